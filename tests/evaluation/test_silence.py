"""Settings that were tuned on one network can silence a baseline on another."""

import json
import warnings

import pytest

from eeca_gym import TASKS, ScenarioWarning, evaluate, sweep
from eeca_gym.evaluation.result import score_policies
from eeca_gym.learning import train
from eeca_gym.policies.catalogue import baselines_for
from eeca_gym.policies.specs import population
from eeca_gym.readers.scenarios import make_scenario

pytestmark = pytest.mark.filterwarnings("error:These baselines", "ignore:Some policies run with settings")
FAR = {"task": "spatial-12", "positions": [[0, 0, 430, 0], [4000, 0, 4000, 460]], "slots": 8}


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        ("dcf", r"dcf \(floor=0.822\)"),
        ("dcf:window=16,stages=6", "floor=0.822"),
        ("stake-reuse", r"stake-reuse \(floor="),
        ("1*greedy+aloha", r"network: aloha \(floor=0.852"),
        ("ppo", r"ppo \(its weights\)"),
    ],
)
def test_a_baseline_that_almost_never_sends_is_named_with_the_setting(policy, cause):
    with pytest.warns(ScenarioWarning, match=f"almost never send.*{cause}.*eeca-gym tune"):
        evaluate(policy, episodes=10, **FAR)


@pytest.mark.parametrize("policy", ["greedy", "random", "dcf:floor=0", "aloha:floor=0"])
def test_one_that_sends_is_not(policy):
    assert evaluate(policy, episodes=10, **FAR).score > 0.3


@pytest.mark.parametrize("task", TASKS)
def test_no_baseline_is_named_on_a_task_that_has_barely_changed(task):
    scenario = make_scenario(task, slots=33)
    with_floors = [
        name for name in baselines_for(scenario) if "floor" in population(name, scenario).groups[0].settings
    ]
    assert score_policies([population(name, scenario) for name in ["random", *with_floors]], scenario, 1, 0)


def test_sweeps_and_trainings_warn_too(tmp_path):
    with pytest.warns(ScenarioWarning, match="almost never send.*seeds/ppo"):
        sweep("seeds/ppo", vary={"channels": [2]}, episodes=4, workers=1, quiet=True, **FAR)
    with pytest.warns(ScenarioWarning, match="almost never send.*stake-reuse"):
        train(out=tmp_path, steps=100, agents=4, evaluations=1, evaluation_episodes=4, quiet=True, **FAR)


def test_a_benchmark_also_runs_the_standard_protocols_without_a_floor(cli, tmp_path, monkeypatch):
    warnings.simplefilter("always", ScenarioWarning)
    monkeypatch.setattr("eeca_gym.benchmark.charts.save_figure", lambda figure, path: None)
    words = "--set", f"positions={FAR['positions']}", "--slots", 8, "--episodes", 4, "--workers", 1
    assert cli("benchmark", *words, "--out", tmp_path).err.count("almost never send") == 1
    results = json.loads((tmp_path / "results.json").read_text())["tasks"][0]["results"]
    scores = {result["policy"]: result["score"] for result in results}
    assert scores["dcf"] < 0.1 and scores["aloha"] < 0.1
    assert scores["dcf:floor=0"] > 0.8 and scores["aloha:floor=0"] > 0.3
