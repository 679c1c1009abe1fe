import dataclasses
import json
import re

import pytest

from eeca_gym import TASKS, Scenario, evaluate
from eeca_gym.policies.catalogue import POLICIES, TUNED_FILE
from eeca_gym.tasks import SCENARIO_FILES


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")


def groups(printed):
    """The names in the first column under each heading."""
    blocks = (block.partition(":\n") for block in printed.split("\n\n"))
    return {heading: re.findall(r"^  (\S+)", rows, re.MULTILINE) for heading, _, rows in blocks if rows}


def first_values(printed):
    """The first two columns of a table of settings."""
    return dict(re.findall(r"\n  (\w+) +(\S+)", printed.partition("  SETTING ")[2]))


def test_every_task_is_listed_and_every_policy_under_one_role(cli):
    (_, *tasks), scenario_files, *roles, _ = groups(cli("list").out).values()
    assert tasks == list(TASKS) and scenario_files == list(SCENARIO_FILES)
    assert sorted(name for role in roles for name in role) == sorted(POLICIES)
    assert roles[0] == ["auction", "greedy", "fast-matching"]
    assert ["ppo", "ppo-timers", "ppo-ids"] in roles


@pytest.mark.parametrize(
    ("task", "suitable", "unsuitable", "best"),
    [
        ("power-12", {"fixed-power", "wmmse", "ppo"}, {"auction", "dcf", "ppo-timers"}, "fixed-power"),
        ("traffic-16", {"threshold", "ppo-timers"}, {"round-robin", "wmmse"}, "anonymous-round-robin"),
    ],
)
def test_a_task_lists_only_policies_that_are_made_for_it_and_run_there(cli, task, suitable, unsuitable, best):
    printed = cli("list", "--task", task).out
    listed = {name for role in groups(printed).values() for name in role}
    assert suitable <= listed and not unsuitable & listed
    assert f"the best protocol is {best}." in printed
    assert all(evaluate(name, task, episodes=1, users=3).score <= 1.01 for name in suitable)


def test_a_scenario_file_changes_which_policies_suit_and_shows_its_own_settings(cli, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('task = "traffic-16"\nuser_ids = true\naddons = ["own_models:Quota"]\nusers = 5')
    assert "  round-robin " in cli("list", "--task", path).out
    values = first_values(cli("list", "--settings", "--task", path).out)
    assert (values["users"], values["traffic"], values["quota"]) == ("5", "packets", "2")


def test_the_settings_of_a_scenario_are_listed_with_their_defaults(cli):
    values = first_values(cli("list", "--settings").out)
    assert list(values) == [spec.name for spec in dataclasses.fields(Scenario)]
    assert (values["max_distance_m"], values["fading"], values["gains"]) == ("500", "rayleigh", "none")


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_lists_each_setting_with_its_meaning(cli, name):
    printed = cli("list", name).out
    settings = [spec for spec in dataclasses.fields(POLICIES[name]) if spec.init]
    assert list(first_values(printed)) == [spec.name for spec in settings]
    for meaning in (spec.metadata["meaning"] for spec in settings):
        assert meaning in " ".join(printed.split()) and meaning.endswith(".")


def test_on_a_task_a_policy_shows_the_values_that_were_tuned_there(cli):
    tuned = json.loads(TUNED_FILE.read_text())["drift-16"]["soft-auction"]
    values = first_values(cli("list", "Soft_Auction", "--task", "drift-16", "--settings").out)
    assert {name: float(values[name]) for name in tuned} == tuned


def test_a_policy_says_why_it_cannot_run_on_a_task(cli):
    assert "wmmse cannot run on ee-16" in cli("list", "wmmse", "--task", "ee-16").out


@pytest.mark.parametrize("words", ["", "--task spatial-12", "--settings", "soft-auction"])
def test_the_text_fits_a_terminal_of_80_columns(cli, monkeypatch, words):
    monkeypatch.setenv("COLUMNS", "80")
    assert max(map(len, cli("list", *words.split()).out.splitlines())) <= 80
