"""A user's network, wherever a scenario goes."""

import json

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import csv_rows
from pettingzoo.test import parallel_api_test
from PIL import Image

import eeca_gym
from eeca_gym import draw_network, evaluate, make_scenario

DRAWN, AXES = draw_network(users=6, area_m=400), "receivers,transmitters,channels"
MODULE = """
def places(rng, users):
    return 100 * rng.random((users, 4))

def law(transmitters, receivers):
    return 60 + abs(transmitters - receivers).sum(axis=-1) / 4

def gains(rng, shape):
    return 1e-10 * rng.random(shape) ** 8
"""
NETWORKS = {
    "whole": DRAWN | {"axes": AXES},
    "gains alone": {"cross_gains": DRAWN["cross_gains"], "axes": AXES, "users": 4},
    "moving": {"positions": [DRAWN["positions"] + 3 * slot for slot in range(5)], "drift": True},
    "named loss": {"path_loss": "itu-1411", "hears": "none", "users": 3},
}


@pytest.mark.filterwarnings("ignore:This trains on all")
@pytest.mark.parametrize("name", NETWORKS)
def test_every_environment_runs_and_draws_it(name):
    given = NETWORKS[name] | {"task": "spatial-12", "slots": 4}
    parallel_api_test(eeca_gym.parallel_env(**given), 10)
    assert gymnasium.make_vec("eeca_gym/Network-v0", 3, **given).reset(seed=0)[0].shape[0] == 3
    for kind, mode in (("Network-v0", "rgb_array"), ("User-v0", "ansi"), ("EPyMARL-v0", None)):
        env = gymnasium.make(f"eeca_gym/{kind}", render_mode=mode, **given)
        env.reset(seed=0)
        env.step(env.action_space.sample())
        assert mode is None or len(env.render()) > 100
        assert gymnasium.make(EnvSpec.from_json(env.spec.to_json())).scenario == env.scenario


def test_a_reset_can_bring_another_network():
    env = eeca_gym.parallel_env("spatial-12", users=6)
    env.reset(options={"positions": DRAWN["positions"]})
    assert np.array_equal(env.scenario.positions[0], DRAWN["positions"])


@pytest.fixture(params=["files", "functions", "gains of a function"])
def flags(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_network.py").write_text(MODULE)
    np.savez("net.npz", **DRAWN)
    words = {
        "files": f"--positions net.npz --cross-gains net.npz --hears net.npz --axes {AXES}",
        "functions": "--positions my_network:places --path-loss my_network:law --users 4",
        "gains of a function": "--cross-gains my_network:gains --hears none --users 4",
    }
    return ["--task", "spatial-12", "--slots", 4, *words[request.param].split()]


def test_a_benchmark_equals_evaluate_records_the_network_and_resumes_on_no_other(cli, flags, tmp_path):
    scored = json.loads(cli("evaluate", "dcf", "--episodes", 6, "--json", *flags).out)
    cli("benchmark", "dcf", "optimum", "--episodes", 6, "--out", "b", "--workers", 1, *flags[2:])
    (stored,) = json.loads((tmp_path / "b/results.json").read_text())["tasks"]
    assert stored["scenario"] == scored["scenario"] != make_scenario("spatial-12", slots=4).as_dict()
    assert stored["results"][0]["score"] == scored["results"][0]["score"]
    np.savez("net.npz", **DRAWN | {"positions": DRAWN["positions"] + 1})
    if "net.npz" in flags:
        again = cli("benchmark", "dcf", "optimum", "--episodes", 6, "--out", "b", "--resume", *flags, code=2)
        assert "holds a different run (its sha256" in again.err


@pytest.mark.lengthy
def test_it_is_traced_and_rendered(cli, flags, tmp_path):
    cli("trace", "stake-reuse", "--episodes", 1, "--out", "t.csv", *flags)
    assert any(float(row["bits"]) for row in csv_rows(tmp_path / "t.csv"))
    cli("render", "optimum", "--out", "a.gif", *flags)
    assert Image.open("a.gif").n_frames >= 2


@pytest.mark.lengthy
def test_training_resumes_from_its_own_copy_but_imports_no_code_by_itself(cli, flags, tmp_path):
    cli("train", "--algorithm", "lean-mappo", "--steps", 1, "--out", "run", *flags)
    cli("train", "--out", "run", "--resume", *flags[2:])
    (tmp_path / "net.npz").unlink()
    if "net.npz" in flags:
        assert "Kept the weights" in cli("train", "--out", "run", "--resume").out
        assert evaluate(tmp_path / "run", "spatial-12", 2, **NETWORKS["whole"]).score > 0
    else:
        assert " ".join(flags[4:6]) in cli("train", "--out", "run", "--resume", code=2).err
