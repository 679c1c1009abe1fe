import json
import re
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, played_episodes
from own_code import Persistent

from eeca_gym import InputError, evaluate, load_policy, sweep
from eeca_gym.benchmark.tuning import Tuning
from eeca_gym.policies.protocols.random_access import Aloha

ALOHA = {"channels": 1, "minislots": 1, "fading": "none", "min_distance_m": 50, "max_distance_m": 50}


@pytest.fixture(autouse=True)
def short_blocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("eeca_gym.benchmark.tuning.USER_SLOTS", 5000)


def points(file="a.json"):
    return json.loads(Path(file).read_text())["points"]


@pytest.mark.lengthy
def test_our_own_tuning_keeps_off_the_evaluation_episodes(monkeypatch):
    met = played_episodes(monkeypatch, 32)
    tuned = runpy.run_path(ROOT / "baselines/tune.py")["_entry"]("crowded-32", "aloha")[1]["aloha"]
    assert tuned.keys() == {"p", "focus", "floor"} and tuned != {name: getattr(Aloha, name) for name in tuned}
    assert min(met) == 2**41


@pytest.mark.lengthy
def test_the_users_rule_finds_alohas_best_chance_at_each_point_and_is_a_policy(cli, monkeypatch):
    met, fixed = played_episodes(monkeypatch, 8), [f"--set={name}={value}" for name, value in ALOHA.items()]
    words = "own_code:Persistent", "--range", "p=0,1", "--vary", "users=2,5", "--slots", 8, "--workers", 1
    assert "users=5: Score from 0.00" in cli("tune", *words, *fixed, "--out", "a.json").out
    assert min(met) == 2**41
    for users, point in zip((2, 5), points(), strict=True):
        assert point["settings"]["p"] == pytest.approx(1 / users, abs=0.05)
        assert point["score"] == pytest.approx((1 - 1 / users) ** (users - 1), abs=0.02)

    columns = sweep("a.json", "ee-16", {"users": [5, 2]}, 4, slots=8, workers=1, quiet=True, **ALOHA)
    assert not columns["tuned_elsewhere"].any()
    rule = Persistent(**points()[1]["settings"])
    for named in (rule, Path("a.json"), "2*a.json+a.json", load_policy("a.json", users=5, slots=8, **ALOHA)):
        assert evaluate(named, episodes=4, users=5, slots=8, **ALOHA).score == columns["score"][0]
    with pytest.raises(InputError, match="tuned only at users=2; users=5"):
        evaluate("a.json", users=3)


def test_a_functions_whole_number_is_tuned_and_its_file_can_be_tuned_again(cli):
    np.save("u.npy", [[0.1, 0.2, 0.3, 0.9, 0.4]])
    common = "--utility", "u.npy", "--slots", 2, "--trials", 30
    cli("tune", "own_code:one_channel", "--range", "channel=0,4", *common, "--out", "a.json")
    assert (points()[0]["settings"], points()[0]["score"]) == ({"channel": 3}, 1)
    assert points()[0]["score_before"] == pytest.approx(1 / 9)
    cli("tune", "a.json", "--range", "channel=0,2", *common, "--out", "b.json")
    assert (points("b.json")[0]["settings"], points("b.json")[0]["score_before"]) == ({"channel": 2}, 1)


@pytest.mark.lengthy
def test_one_of_ours_keeps_its_given_settings_and_repeats_with_its_seed(cli):
    words = "tune", "aloha:floor=0.25", "--users", 40, "--channels", 2, "--slots", 4, "--trials", 20
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        cli(*words, "--set", "minislots=4", "--seed", seed, "--out", f"{name}.json")
    (point,) = points()
    assert point["settings"]["floor"] == 0.25 and point["score"] > point["score_before"] + 0.1
    assert points("b.json") == [point] != points("c.json")
    assert evaluate("a.json", episodes=1).groups[0]["settings"] == point["settings"]
    assert "already exists" in cli(*words, "--out", "a.json", code=2).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("own_code:Persistent", "--range floor=0.1,0.9"),
        ("hungarian", "nothing to tune"),
        ("ppo", "a mix or a trained policy"),
        ("4*aloha+dcf", "a mix or a trained policy"),
        ("own_code:Persistent --range q=0,1", "Unknown setting of own_code:Persistent: 'q'"),
        ("own_code:Persistent --range name=0,1", "not a number"),
        ("own_code:Persistent --range channel=0,16", "Invalid action 16"),
        ("aloha --range p=1,0", "lowest and then a higher"),
        ("aloha --range p=0,1,log", "A log scale cannot reach 0"),
        ("aloha --range p=0,2", "p must be a number from 0 to 1"),
        ("aloha:p=1 --range p=0,1", "both a value and a range"),
        ("aloha --vary users=2,0", "At users=0"),
        ("aloha --trials 0", "trials must be"),
        ("aloha --out a.toml", "End a.toml with .json"),
    ],
)
def test_what_cannot_be_tuned_is_refused(words, message, cli):
    assert message in cli("tune", "--out", "a.json", *words.split(), code=2).err
    assert not [*Path().iterdir()]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "Upgrade"),
        ({"points": []}, "holds no tuned policy"),
        ({"points": [{"settings": 3, "scenario": {}}]}, "holds no tuned policy"),
        ({"policy": "alohaa"}, "Did you mean 'aloha'"),
        ({"policy": "greedy"}, "Unknown setting of greedy"),
        (
            {"policy": "os:system", "points": [{"settings": {"command": "x"}, "scenario": {}}]},
            "must be a number",
        ),
    ],
)
def test_a_damaged_file_is_refused(changes, message):
    Path("a.json").write_text(
        json.dumps(json.loads((ROOT / "tests/formats/v4/tuned.json").read_text()) | changes)
    )
    with pytest.raises(InputError, match=message):
        evaluate("a.json", users=4)


def test_a_stored_file_of_format_1_gives_its_settings_at_each_point():
    for point in points(file := ROOT / "tests/formats/v4/tuned.json"):
        result = evaluate(file, episodes=1, users=point["scenario"]["users"])
        assert result.groups[0]["settings"] == point["settings"]


@pytest.mark.parametrize("ends", ["0,1", "1e-8,1,log"])
@pytest.mark.lengthy
def test_a_best_value_far_below_the_top_of_its_range_is_found(ends, cli):
    """One link alone, whose most efficient power the oracle knows: about 20 microwatts."""
    link = "--users", 1, "--slots", 64, "--channels", 1, "--fading", "none", "--set", "max_distance_m=50"
    link += "--set", "power=chosen", "--set", "circuit_power_w=1e-4"
    cli("tune", "own_code:FixedWatts", "--range", f"power_w={ends}", *link, "--out", "a.json")
    (point,) = points()
    assert 1e-6 < point["settings"]["power_w"] < 1e-4 and point["score"] > 0.999


SEVERAL = "tune", "own_code:Persistent", "--range", "p=0,1", "--channels", 1, "--trials", 9, "--workers", 1


@pytest.fixture
def tuned_points(cli, monkeypatch):
    """Interrupts a tuning after its first point, and lists the sizes that are tuned from then on."""
    run, tuned = Tuning.run, []

    def spy(self, *arguments):
        tuned.append(self._scenario.users)
        if tuned == [8, 16]:
            raise KeyboardInterrupt
        return run(self, *arguments)

    monkeypatch.setattr(Tuning, "run", spy)
    assert "tune" in cli(*SEVERAL, "--vary", "users=8,16", "--out", "a.json", code=130).err
    tuned.clear()
    return tuned


@pytest.mark.lengthy
def test_an_interrupted_tuning_keeps_its_finished_points(cli, tuned_points):
    cli(*SEVERAL, "--vary", "users=16,8", "--out", "a.json", "--resume")
    assert tuned_points == [16] and [path.name for path in Path().iterdir()] == ["a.json"]
    cli(*SEVERAL, "--vary", "users=16,8", "--out", "b.json")
    assert points("a.json") == points("b.json")


@pytest.mark.lengthy
def test_a_finished_point_is_tuned_again_if_the_rule_has_changed(cli, tuned_points, monkeypatch):
    monkeypatch.setattr(Persistent, "act", lambda self, view: (np.where(view.random() < self.p, -1, 0), 0.0))
    cli(*SEVERAL, "--vary", "users=12,8", "--out", "a.json")
    assert tuned_points == [12, 8]


@pytest.mark.lengthy
def test_the_progress_follows_the_work(cli, monkeypatch):
    shares, score_on = [], Tuning._score_on_block

    def spy(self, *arguments):
        shares.append(self._progress.n / self._progress.total)
        return score_on(self, *arguments)

    monkeypatch.setattr(Tuning, "_score_on_block", spy)
    cli("tune", "dcf", "--channels", 2, "--trials", 10, "--out", "a.json")
    assert max(shares) < 1 and shares[-1] > 0.95
    assert np.abs(shares - np.linspace(0, 1, len(shares))).max() < 0.2


def test_the_oldest_optuna_that_we_allow_has_cma_es_for_one_setting():
    """Before 4.5 it fell back to a random search."""
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"][
        "tune"
    ]
    assert tuple(map(int, re.search(r"optuna>=(\d+)\.(\d+)", " ".join(required)).groups())) >= (4, 5)
