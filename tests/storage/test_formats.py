"""Files written by each released format version. Never regenerate them: add a folder for a new version."""

import json
import shutil

import pytest
from helpers import ROOT

from eeca_gym import evaluate

pytestmark = pytest.mark.filterwarnings("ignore:eeca-gym .* began the run")


@pytest.fixture
def v2(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/formats/v2", tmp_path / "v2"))
    return tmp_path / "v2"


@pytest.fixture
def v1(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/formats/v1", tmp_path / "v1"))
    return tmp_path / "v1"


@pytest.mark.parametrize(("policy", "score"), [("ppo/", 0.69050), ("dqn.npz", 0.48120)])
def test_v1_weights_score_the_same_on_a_v1_scenario(v1, policy, score):
    assert evaluate(policy, "scenario.toml", episodes=50).score == pytest.approx(score, abs=1e-4)


@pytest.mark.parametrize("flags", [[], ["--recipe", "recipe.toml"]])
def test_a_v1_training_run_continues(v1, cli, flags):
    before = (v1 / "ppo/curve.csv").read_text()
    cli("train", "--out", "ppo", "--resume", "--steps", 21_000, *flags)
    after = (v1 / "ppo/curve.csv").read_text()
    assert after.startswith(before) and after != before


def test_a_v1_benchmark_is_rebuilt_from_its_parts(v1, cli):
    def result():
        return json.loads((v1 / "benchmark/results.json").read_text())["tasks"][0]["results"][0]

    before = result()
    cli("benchmark", "random", "--task", "scenario.toml", "--episodes", 4, "--out", "benchmark", "--resume")
    assert before.keys() <= result().keys() and result()["score"] == pytest.approx(before["score"])
    assert result()["yardstick_utility"] == evaluate("random", "scenario.toml", 4).yardstick_utility


def test_v2_weights_score_the_same(v2):
    assert evaluate("weights.npz", "scenario.toml", episodes=50).score == pytest.approx(0.32330, abs=1e-4)


def test_a_v2_benchmark_is_rebuilt_from_its_parts(v2, cli):
    def results():
        return json.loads((v2 / "benchmark/results.json").read_text())["tasks"][0]["results"]

    before = results()
    policies = [result["policy"] for result in before]
    cli("benchmark", *policies, "--task", "scenario.toml", "--episodes", 4, "--out", "benchmark", "--resume")
    for saved, rebuilt in zip(before, results(), strict=True):
        assert (rebuilt["radio"], rebuilt["delivery_ratio"]) == (
            saved["radio"],
            pytest.approx(saved["delivery_ratio"]),
        )


def test_a_stored_lean_run_scores_the_same_and_continues(v2, cli):
    small = {"users": 3, "channels": 3, "slots": 4}
    assert evaluate("lean-ppo", small, episodes=50).score == pytest.approx(0.63943, abs=1e-4)
    before = (v2 / "lean-ppo/curve.csv").read_text()
    cli("train", "--out", "lean-ppo", "--resume", "--steps", 3000)
    after = (v2 / "lean-ppo/curve.csv").read_text()
    assert after.startswith(before) and after != before


def test_a_stored_folder_of_mappo_seeds_scores_the_same_and_continues(tmp_path, cli):
    seeds = shutil.copytree(ROOT / "tests/formats/v3/seeds", tmp_path / "seeds")
    score = evaluate(seeds / "seed-0", "spatial-12", 50, users=4, slots=6).score
    assert score == pytest.approx(0.81202, abs=1e-3)
    before = (seeds / "seed-0/curve.csv").read_text()
    cli("train", "--out", seeds, "--resume", "--steps", 5000)
    after = (seeds / "seed-0/curve.csv").read_text()
    assert after.startswith(before) and after != before
