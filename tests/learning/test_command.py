"""Training from Python, and with the user's own functions."""

import json
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import csv_rows
from own_code import rician, thrift

from eeca_gym import InputError, ScenarioWarning, evaluate
from eeca_gym.learning import train
from eeca_gym.policies.learned import WEIGHTS_FORMAT, Learned
from eeca_gym.storage.formats import read_archive

SMALL = {"users": 4, "channels": 4, "slots": 8}
QUICK = {"steps": 2000, "agents": 64, "evaluations": 1, "evaluation_episodes": 5, "quiet": True}


def stored(folder):
    return json.loads((folder / "settings.json").read_text())


@pytest.mark.lengthy
def test_python_and_the_command_train_the_same_policy(cli, tmp_path):
    (recipe := tmp_path / "r.toml").write_text("steps = 9\nevaluation_episodes = 5\n[sb3]\nn_steps = 4")
    flags = "--task", "gee-16", "--users", 4, "--steps", 3000, "--seed", 5, "--recipe", recipe
    cli("train", *flags, "--out", tmp_path / "a")
    folder = train("gee-16", str(tmp_path / "b"), recipe=recipe, users=4, steps=3e3, seed=np.int64(5))
    assert folder == tmp_path / "b" and stored(folder) == stored(tmp_path / "a")
    assert Learned.load(folder).checksum == Learned.load(tmp_path / "a").checksum

    with pytest.raises(InputError, match="resume=True"):
        train("gee-16", folder, recipe=recipe, users=4, steps=3000, seed=5)
    train(out=folder, resume=True, steps=6000)
    assert int(csv_rows(folder / "curve.csv")[-1]["steps"]) >= 6000


def test_keywords_add_to_a_recipes_hyperparameters_and_leave_torchs_threads_alone(tmp_path):
    (recipe := tmp_path / "r.toml").write_text("[sb3]\nn_steps = 16\ngamma = 0.9")
    threads, sb3 = torch.get_num_threads(), {"gamma": np.float32(0.5)}
    folder = train(SMALL, tmp_path / "a", recipe=recipe, sb3=sb3, threads=threads + 1, **QUICK | {"steps": 1})
    assert {"n_steps": 16, "gamma": 0.5}.items() <= stored(folder)["recipe"]["sb3"].items()
    assert torch.get_num_threads() == threads


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"step": 5}, "Did you mean 'steps'"),
        ({"learning_rate": 0.1}, 'sb3={"learning_rate"'),
        ({"seed": -1}, "seed must be"),
        ({"out": None}, "out must be a folder"),
        ({"recipe": {"steps": 5}}, "as keywords"),
        ({"imitate": print}, "module:object"),
        ({"imitate": Path("greedy")}, "does not exist"),
        ({"reward": "own_code:rician"}, "The reward own_code:rician raised TypeError"),
        ({"fading": "own_code:in_db"}, "The fading own_code:in_db returned -3"),
    ],
)
def test_bad_input_fails_before_anything_is_written(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(**{"task": SMALL, "out": tmp_path / "run"} | settings)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_it_learns_the_own_reward_and_keeps_the_weights_that_earn_most_of_it(tmp_path):
    def worst_channel(slot):
        return slot.channel == slot.link_utility.argmin(axis=2)

    recipe = {"steps": 15_000, "evaluations": 4, "sb3": {"n_steps": 8, "batch_size": 128}}
    folder = train(SMALL, tmp_path, reward=worst_channel, **QUICK | recipe)
    assert evaluate(folder, SMALL, 50, reward=worst_channel).reward > 0.8
    curve = csv_rows(folder / "curve.csv")
    kept = read_archive(folder / "weights.npz", WEIGHTS_FORMAT, "")[0]["steps"]
    by_reward, by_score = (max(curve, key=lambda row, k=key: float(row[k])) for key in ("reward", "score"))
    assert kept == int(by_reward["steps"]) != int(by_score["steps"])


def test_a_run_resumes_only_with_the_same_functions(tmp_path):
    def fading(k):
        return lambda rng, shape: rician(rng, shape, k)

    train(SMALL, tmp_path, fading=fading(4), reward=thrift, **QUICK)
    assert stored(tmp_path)["scenario"]["reward"] == stored(tmp_path)["recipe"]["reward"] == "own_code:thrift"
    resume = partial(train, out=tmp_path, resume=True, steps=4000, quiet=True)
    for settings, message in (
        ({}, r"Pass fading= and reward= to train again\.$"),
        ({"fading": fading(4)}, "add --reward own_code:thrift"),
        ({"fading": rician, "reward": thrift}, "different run .*its fading"),
        ({"fading": fading(9), "reward": thrift}, "different run .*mean fading in a trial"),
    ):
        with pytest.raises(InputError, match=message):
            resume(**settings)
    resume(fading=fading(4), reward="own_code:thrift")
    assert int(csv_rows(tmp_path / "curve.csv")[-1]["steps"]) >= 4000


def test_a_stored_run_never_imports_code(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("watched.py").write_text("from own_code import FirstChannel, rician, thrift")
    Path("r.toml").write_text(
        "steps = 1\nagents = 64\nevaluation_episodes = 2\nreward = 'watched:thrift'\nimitation_steps = 1\n"
        "imitate = 'watched:FirstChannel'\n[scenario]\nslots = 2\nfading = 'watched:rician'"
    )
    assert "earn the most of your reward" in cli("train", "--recipe", "r.toml", "--out", "run").out
    assert stored(Path("run"))["scenario"]["fading"] == "watched:rician"
    del sys.modules["watched"]

    cli("evaluate", "run", "--episodes", 2)
    flags = "--fading watched:rician --reward watched:thrift"
    assert f"add {flags}" in cli("train", "--resume", "--out", "run", code=2).err
    assert "watched" not in sys.modules
    cli("train", "--resume", "--out", "run", *flags.split())


def test_importing_the_package_is_enough():
    program = "import eeca_gym; assert eeca_gym.learning.train and eeca_gym.theory.rate_limit"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


TINY = {"users": 2, "channels": 2, "slots": 4, "agents": 8, "evaluations": 1, "evaluation_episodes": 2}


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch")
@pytest.mark.parametrize(
    ("given", "algorithm"),
    [
        ({"gamma": 0.9}, "lean-ppo"),
        ({"gamma": 0.9, "actions": "timers"}, "lean-mappo"),
        ({"gamma": 0.9, "algorithm": "dqn"}, "dqn"),
        ({"ent_coef": 0.1, "algorithm": "ppo"}, "ppo"),
        ({"critic_width": 3}, "lean-mappo"),
    ],
)
def test_the_advice_on_a_hyperparameter_does_what_was_meant(given, algorithm, tmp_path):
    (name, value), *rest = given.items()
    with pytest.raises(InputError, match=f'pass algorithm="{algorithm}"') as refusal:
        train(out=tmp_path, **given)
    advice = eval(f"dict({re.search(r'pass (.*?}).', str(refusal.value))[1].replace('...', str(value))})")
    train(out=tmp_path, steps=1, quiet=True, **TINY | dict(rest) | advice)
    recipe = json.loads((tmp_path / "settings.json").read_text())["recipe"]
    assert recipe["algorithm"] == algorithm and np.all(
        np.equal((recipe["sb3"] | recipe["mappo"])[name], value)
    )


def test_flags_and_recipe_files_get_that_advice_too(cli, tmp_path):
    (tmp_path / "a.toml").write_text("gamma = 0.9")
    for flags, algorithm in (
        (["--set", "gamma=0.9"], "lean-ppo"),
        (["--recipe", tmp_path / "a.toml"], "ppo"),
    ):
        error = cli("train", *flags, "--out", tmp_path / "run", code=2).err
        assert f"hyperparameter of {algorithm}." in error and "put gamma under [sb3]" in error


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch")
@pytest.mark.parametrize(
    ("algorithm", "seeds", "steps"),
    [("lean-ppo", None, 64), ("lean-mappo", 1, 64), ("ppo", None, 256), ("a2c", None, 64), ("dqn", None, 40)],
)
def test_the_steps_shown_and_stored_are_those_trained(algorithm, seeds, steps, tmp_path, capsys):
    with pytest.warns(ScenarioWarning, match=f"trains for {steps} steps, not 33"):
        train(out=tmp_path, algorithm=algorithm, steps=33, seeds=seeds, **TINY)
    assert re.search(rf"100% {steps}(\.0)?/{steps}", capsys.readouterr().err)
    assert json.loads((tmp_path / "settings.json").read_text())["steps"] == steps
    assert int(csv_rows(next(tmp_path.rglob("curve.csv")))[-1]["steps"]) == steps


def test_a_single_run_takes_one_worker(cli, tmp_path):
    words = "train", "--users", 2, "--channels", 2, "--slots", 2, "--steps", 100, "--quiet", "--out", tmp_path
    assert "a single run uses one process" in cli(*words, "--workers", 2, code=2).err
    cli(*words, "--workers", 1)
    assert (tmp_path / "weights.npz").exists()


def test_a_run_does_not_resume_with_a_function_that_has_only_kept_its_mean(tmp_path):
    def reward(slot):
        return slot.utility.mean(axis=1, keepdims=True) if shared else slot.utility

    brief = {
        "users": 2,
        "channels": 2,
        "slots": 2,
        "steps": 100,
        "agents": 4,
        "reward": reward,
        "quiet": True,
    }
    shared = False
    train("ee-16", tmp_path, **brief)
    train("ee-16", tmp_path, resume=True, **brief)
    shared = True
    with pytest.raises(InputError, match="holds a different run"):
        train("ee-16", tmp_path, resume=True, **brief)
