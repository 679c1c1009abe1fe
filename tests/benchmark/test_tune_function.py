"""`eeca_gym.tune`, and tuning for other metrics than the score."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

from eeca_gym import Action, AddOn, InputError, Metric, Policy, evaluate, make_scenario, tune

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
FOUR_ON_ONE_CHANNEL = {"utility": [[1]] * 4, "carrier_sense": False}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("eeca_gym.benchmark.tuning.USER_SLOTS", 12_000)


@dataclass
class Coin(Policy):
    p: float = 0.9

    def act(self, view):
        return Action(np.where(view.random() < self.p, 0, -1), 0)


class Attempts(AddOn):
    metrics = (Metric("attempts"),)

    def measure(self, slot):
        return {"attempts": slot.sent}


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("metric", "options", "best_p", "value"),
    [
        ("share_served", {}, 0.25, 0.25 * 0.75**3),
        ("collision_share", {}, 0.1, 0.1 * (1 - 0.9**3)),
        ("collision_share", {"minimize": False}, 0.95, 0.95 * (1 - 0.05**3)),
        ("attempts", {"minimize": True, "addons": [Attempts]}, 0.1, 0.1),
    ],
)
def test_the_search_finds_the_known_optimum_of_each_metric(metric, options, best_p, value):
    tuned = tune(
        Coin, FOUR_ON_ONE_CHANNEL, metric, ranges={"p": (0.1, 0.95)}, trials=24, quiet=True, **options
    )
    assert tuned.settings["p"] == pytest.approx(best_p, abs=0.04)
    assert tuned.value == pytest.approx(value, abs=0.004)
    scenario = make_scenario(FOUR_ON_ONE_CHANNEL, addons=[Attempts])
    assert evaluate(tuned.policy, scenario, 500)[metric] == pytest.approx(value, abs=0.006)


@pytest.mark.lengthy
def test_the_function_and_the_command_write_the_same_file(tmp_path, cli):
    tuned = tune("aloha", "ack-8", "mean_age_slots", trials=9, out=tmp_path / "a.json", quiet=True, slots=32)
    flags = "--task", "ack-8", "--slots", 32, "--trials", 9, "--metric", "mean_age_slots"
    printed = cli("tune", "aloha", *flags, "--out", tmp_path / "b.json").out
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    assert f"from {tuned.value_before:.5g} to {tuned.value:.5g}" in printed
    (point,) = json.loads((tmp_path / "a.json").read_text())["points"]
    assert 1 < point["value"] <= point["value_before"] and 0 < point["score"] < 1
    scores = [evaluate(policy, "ack-8", 5, slots=32).score for policy in (tuned.policy, tmp_path / "a.json")]
    assert scores[0] == scores[1]


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("dcf", {"metric": "throughput"}, "Did you mean 'throughput_bps'"),
        ("dcf", {"metric": "mean_delay_slots"}, "does not have the metric mean_delay_slots"),
        ("dcf", {"metric": "attempts", "addons": [Attempts]}, "--minimize or --maximize"),
        ("dcf", {"ranges": {"floor": 3}}, "is not a range for floor"),
        (Coin(), {"ranges": {"p": (0, 1)}}, "Give the class or the function itself"),
        (
            lambda rows, p=0: np.zeros(len(rows), int),
            {"ranges": {"p": (0, 1)}, "out": "a.json"},
            "Move it to a",
        ),
    ],
)
def test_what_cannot_be_tuned_is_refused(policy, options, message):
    with pytest.raises(InputError, match=message):
        tune(policy, **options)
