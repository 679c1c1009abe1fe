"""Files written by each released format version. Never regenerate them: add a folder for a new version."""

import json
import shutil

import numpy as np
import pytest
from helpers import ROOT, checkpoint, csv_rows

from eeca_gym import Action, Policy, evaluate, sweep
from eeca_gym.learning.monitor import Monitor
from eeca_gym.storage.formats import write_archive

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
        assert rebuilt["throughput_bps"] == evaluate(saved["policy"], "scenario.toml", 4).throughput_bps


def test_a_stored_lean_run_scores_the_same(v2):
    small = {"users": 3, "channels": 3, "slots": 4}
    assert evaluate("lean-ppo", small, episodes=50).score == pytest.approx(0.63943, abs=1e-4)


def test_a_stored_mappo_run_scores_the_same():
    score = evaluate(ROOT / "tests/formats/v3/seeds/seed-0", "spatial-12", 50, users=4, slots=6).score
    assert score == pytest.approx(0.81202, abs=1e-3)


@pytest.mark.parametrize(
    ("stored", "flags"),
    [
        ("v1/ppo", []),
        ("v1/ppo", ["--recipe", ROOT / "tests/formats/v1/recipe.toml"]),
        ("v2/lean-ppo", []),
        ("v3/seeds", ["--workers", 1]),
        ("0.3.0/power", []),
        ("0.3.0/timers", []),
        *((f"v3/trainers/{name}", []) for name in ("lean-ppo", "lean-mappo", "ppo", "a2c", "dqn")),
    ],
)
@pytest.mark.lengthy
def test_a_stored_run_continues_from_its_weights_and_optimiser(stored, flags, tmp_path, cli, monkeypatch):
    out = shutil.copytree(ROOT / "tests/formats" / stored, tmp_path / "run")
    run = next(out.rglob("checkpoint.npz")).parent
    saved, curve, watch, first = checkpoint(run), csv_rows(run / "curve.csv"), Monitor.watch, {}

    def spy(monitor, steps):
        if not first:  # before any further update
            state = {name: np.array(array) for name, array in monitor._learner.state().items()}
            first.update(steps=steps, state=state, score=monitor._validate(monitor._learner.policy()).score)
        return watch(monitor, steps)

    monkeypatch.setattr(Monitor, "watch", spy)
    cli("train", "--out", out, "--resume", "--steps", int(curve[-1]["steps"]) + 1000, *flags)

    learned = [name for name in saved if not name.startswith(("best/", "running/"))]
    assert {"policy", "optimizer"} <= {name.partition("/")[0] for name in learned}
    for name in learned:
        np.testing.assert_array_equal(first["state"][name], saved[name], name)
    assert first["steps"] == int(curve[-1]["steps"])
    assert first["score"] == pytest.approx(float(curve[-1]["score"]), abs=2e-3)
    *kept, last = csv_rows(run / "curve.csv")
    assert kept[: len(curve)] == curve and int(last["steps"]) >= first["steps"] + 1000
    assert any((checkpoint(run)[name] != saved[name]).any() for name in learned if name.startswith("policy/"))


@pytest.mark.parametrize(("name", "power_w"), [("lean-mappo", 0.02339), ("ppo", 0.006363)])
def test_v4_weights_keep_their_own_power_levels(name, power_w):
    result = evaluate(ROOT / f"tests/formats/v4/{name}.npz", "power-12", 10, users=3, slots=4)
    assert result.power_w == pytest.approx(power_w, rel=1e-3)


def test_a_benchmark_with_parts_of_format_3_is_rebuilt_without_playing(tmp_path, cli, monkeypatch):
    out = shutil.copytree(ROOT / "tests/formats/v4/benchmark", tmp_path / "benchmark")
    monkeypatch.setattr("eeca_gym.benchmark.suite.play", None)
    before = json.loads((out / "results.json").read_text())["tasks"]
    cli(
        "benchmark",
        "priced-response",
        "--task",
        "cells-20",
        "--slots",
        2,
        "--episodes",
        2,
        "--out",
        out,
        "--resume",
    )
    assert json.loads((out / "results.json").read_text())["tasks"][0]["results"][0][
        "throughput_bps"
    ] == pytest.approx(before[0]["results"][0]["throughput_bps"])


@pytest.mark.parametrize(
    ("name", "task", "score"), [("power", "power-12", 0.46007), ("timers", "traffic-16", 0.50561)]
)
def test_v5_weights_with_a_recurrent_layer_score_the_same(name, task, score):
    settings = {"users": 3, "slots": 32, "user_ids": name == "timers"}
    assert evaluate(ROOT / f"tests/formats/v5/{name}.npz", task, 10, **settings).score == pytest.approx(
        score, abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "score", "power_w"), [("timers", 0.51513, 0.004556), ("fallbacks", 0.24281, 0.005298)]
)
def test_v6_weights_with_timers_and_a_power_score_the_same(name, score, power_w):
    result = evaluate(ROOT / f"tests/formats/v6/{name}.npz", "power-12", 10, users=3, slots=8)
    assert (result.score, result.power_w) == pytest.approx((score, power_w), rel=1e-3)


def test_v6_weights_with_a_history_logarithms_and_a_countdown_earn_the_same():
    result = evaluate(ROOT / "tests/formats/v6/history.npz", "harvest-16", 10, users=4, slots=16)
    assert result.throughput_bps == pytest.approx(1710000, rel=5e-3)


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Works in a copy of the files that release 0.3.0 wrote."""
    monkeypatch.chdir(folder := shutil.copytree(ROOT / "tests/formats/0.3.0", tmp_path / "released"))
    return folder


def test_the_weights_and_tuned_settings_of_0_3_0_earn_the_same(released):
    power = evaluate("power", "power-12", 10, users=3, slots=4)
    timers = evaluate("timers", "traffic-16", 10, users=3, slots=32, user_ids=True)
    tuned = evaluate("tuned.json", "spatial-12", 10, users=4, slots=8)
    assert power.throughput_bps == pytest.approx(1170703, rel=1e-3)
    assert timers.score == pytest.approx(0.36747, abs=1e-3)
    assert tuned.score == pytest.approx(0.8156487738, rel=1e-9)


def test_a_benchmark_of_0_3_0_is_rebuilt_without_playing(released, cli, monkeypatch):
    def results():
        return json.loads((released / "benchmark/results.json").read_text())["tasks"][0]["results"]

    before = results()
    monkeypatch.setattr("eeca_gym.benchmark.suite.play", None)
    small = "--task", "spatial-12", "--users", 3, "--slots", 8, "--episodes", 4
    cli("benchmark", "dcf", "random", *small, "--out", "benchmark", "--resume")
    for saved, rebuilt in zip(before, results(), strict=True):
        assert saved.items() <= rebuilt.items()


class Best(Policy):
    """The stored sweep names this class."""

    def act(self, view):
        return Action(view.utility.argmax(axis=1), view.random())


@pytest.mark.filterwarnings("ignore:Some policies run with settings")
@pytest.mark.lengthy
def test_a_sweep_of_0_3_0_with_the_users_own_policy_is_rebuilt(released):
    before = csv_rows(released / "sweep/sweep.csv")
    run = {"out": "sweep", "resume": True, "workers": 1, "quiet": True}
    sweep({"mine": Best(), "dcf": "dcf"}, "spatial-12", {"users": [3]}, 4, slots=8, **run)
    for saved, rebuilt in zip(before, csv_rows(released / "sweep/sweep.csv"), strict=True):
        assert saved.items() <= rebuilt.items()


@pytest.mark.parametrize("older_part", ["0-0-0.npz", "0-0-250.npz"])
def test_a_sweep_that_began_before_a_metric_existed_resumes_without_that_metric(tmp_path, older_part):
    run = {"out": tmp_path, "resume": True, "workers": 1, "quiet": True, "users": 2, "channels": 2}
    whole = sweep("random", "ee-16", {"slots": [2, 3]}, 251, **run)
    with np.load(tmp_path / "parts" / older_part) as stored:
        header = json.loads(stored["header"].tobytes())
        arrays = {name: stored[name] for name in header.pop("arrays") if "_age_" not in name}
    write_archive(tmp_path / "parts" / older_part, header.pop("format"), header, arrays)
    resumed = sweep("random", "ee-16", {"slots": [2, 3]}, 251, **run)
    assert resumed["score"].tolist() == whole["score"].tolist()
    assert (
        np.isnan(resumed["mean_age_slots"][0]) and resumed["mean_age_slots"][1] == whole["mean_age_slots"][1]
    )


def test_an_onnx_file_of_format_1_scores_as_the_weights_that_it_came_from():
    exported, original = (
        evaluate(ROOT / "tests/formats" / name, "power-12", 10, users=3, slots=4).score
        for name in ("onnx-1/policy.onnx", "v6/fallbacks.npz")
    )
    assert exported == pytest.approx(original, abs=1e-4)
