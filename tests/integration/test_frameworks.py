import re
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from helpers import ROOT, run_example

pytestmark = pytest.mark.integration


@pytest.mark.parametrize(
    ("script", "steps", "measure"),
    [
        ("rllib_ppo", 20_000, ""),
        ("torchrl_mappo", 20_000, ""),
        ("sb3_user", 10_000, ", utility among greedy"),
        ("zoo", 10_000, ", utility among greedy"),
    ],
)
def test_the_example_beats_random(script, steps, measure, short_run, loopback, tmp_path):
    printed = run_example(f"frameworks/{script}.py", *short_run, "--steps", steps, cwd=tmp_path, env=loopback)
    assert steps <= printed["agent-steps"] < 1.1 * steps
    assert printed[f"learned{measure}"] > 1.2 * printed[f"random{measure}"]


def test_zoo_picks_its_best_model_on_validation_episodes(short_run, tmp_path):
    command = [sys.executable, ROOT / "baselines/frameworks/zoo.py", *map(str, short_run), "--steps", "1"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert re.search(r"^env_kwargs=.*small.toml.*'split': 'train'", printed, re.MULTILINE)
    assert re.search(r"^eval_env_kwargs=.*small.toml.*'split': 'validation'", printed, re.MULTILINE)


def test_the_jax_recipe_learns_and_plays_the_same_episodes_as_a_plain_loop():
    page = (ROOT / "docs/frameworks.md").read_text()
    recipe = {}
    exec(re.search(r"## JAX\n.*?```python3\n(.*?)```", page, re.DOTALL)[1], recipe)
    scenario, channels, rewards = (recipe[name] for name in ("scenario", "channels", "rewards"))

    envs = gymnasium.make_vec("eeca_gym/Network-v0", 64, task=scenario, split="train")
    observations, _ = envs.reset(seed=0, options={"episode": 100 * 64})
    for slot in range(scenario.slots):
        assert np.array_equal(observations.ravel(), recipe["observations"][slot].ravel())
        actions = np.asarray(channels[slot])[..., None] * [1, 0, 0]
        observations, expected, *_ = envs.step(actions.reshape(64, -1))
        assert np.asarray(rewards[slot]) == pytest.approx(expected, rel=1e-6)
    _, _, untrained = recipe["play_episodes"](0 * recipe["weights"], recipe["key"])
    assert rewards.mean() > 1.3 * untrained.mean()
