import re

import pytest

import eeca_gym
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym.evaluation.result import measure
from eeca_gym.policies.specs import population

pytestmark = pytest.mark.lengthy


def train(cli, folder, task, settings, *flags):
    """The rows of the table that a tiny training ends with."""
    recipe = folder / "recipe.toml"
    recipe.write_text('algorithm = "lean-mappo"\nsteps = 1\nagents = 32\nevaluation_episodes = 6')
    changes = [f"--set={name}={value}" for name, value in settings.items()]
    words = "train", "--recipe", recipe, "--task", task, *changes, *flags, "--out", folder / "run"
    table = cli(*words).out.partition("Scores on the same 6 validation episodes:\n")[2]
    return {label: float(score) for label, score in re.findall(r"  (.*?) +(-?\d\.\d{4})\n", table)}


def validation_score(policy, task, settings):
    scenario = eeca_gym.make_scenario(task, **settings)
    return pytest.approx(
        measure(population(policy, scenario), scenario, 6, 0, TUNING_EPISODES).score, abs=1e-4
    )


@pytest.mark.parametrize(
    ("task", "settings", "rule"),
    [
        ("spatial-12", {"slots": 8}, "stake-reuse"),
        ("ee-16", {"slots": 8, "actions": "timers"}, "timer-auction"),
    ],
)
def test_training_ends_beside_the_best_rule_for_the_same_kind_of_radio(cli, tmp_path, task, settings, rule):
    rows = train(cli, tmp_path, task, settings)
    assert rows["the trained policy"] == validation_score(tmp_path / "run", task, settings)
    assert rows[f"{rule} (the best rule on {task})"] == validation_score(rule, task, settings)


def test_a_learner_with_ids_is_shown_the_rule_with_ids_that_beats_the_tasks_best(cli, tmp_path):
    rows = train(cli, tmp_path, "traffic-16", {"user_ids": True})
    with_ids = rows["round-robin (the best of 6 rules on these episodes)"]
    assert with_ids == validation_score("round-robin", "traffic-16", {"user_ids": True})
    assert with_ids > rows["anonymous-round-robin (the best rule on traffic-16)"]


def test_several_seeds_show_their_mean_and_a_rule_that_no_longer_suits_is_left_out(cli, tmp_path):
    settings = {"power": "chosen", "users": 4, "channels": 2, "slots": 8}
    rows = train(cli, tmp_path, "ee-16", settings, "--seeds", 2, "--workers", 1)
    seeds = [validation_score(tmp_path / f"run/seed-{seed}", "ee-16", settings).expected for seed in (0, 1)]
    assert rows.pop("the trained policy (mean of 2 seeds)") == pytest.approx(sum(seeds) / 2, abs=1e-4)
    rules = [
        validation_score(name, "ee-16", settings).expected
        for name in ("priced-response", "best-response", "full-power")
    ]
    assert list(rows.values()) == [pytest.approx(max(rules), abs=1e-4)]
