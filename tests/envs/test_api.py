"""The libraries' own checks, with warnings as errors."""

import subprocess
import sys
import warnings

import gymnasium
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import (
    api_test,
    parallel_api_test,
    parallel_seed_test,
    render_test,
    seed_test,
    state_test,
)
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import eeca_gym

pytestmark = [pytest.mark.api, pytest.mark.filterwarnings("error", "ignore:Episodes of .* too short")]
CONFIGURATIONS = [
    {},
    {"actions": "discrete", "users": 3, "channels": 5, "reward": "team"},
    {"actions": "box", "users": 5, "channels": 2, "reward": "gee"},
    {"actions": "timers", "users": 4, "channels": 3, "reward": "marginal"},
    {"users": 1, "channels": 1},
    {"task": "realistic-16", "reward": "difference", "slots": 8},
    {"task": "drift-16", "slots": 8},
    {"task": "unknown-16", "slots": 8, "reward": "team"},
    {"task": "spatial-12", "slots": 8, "reward": "difference", "actions": "box"},
    {"task": "spatial-48", "slots": 3, "actions": "discrete"},
    {"task": "traffic-16", "slots": 8, "reward": "marginal", "actions": "timers"},
    {"task": "realistic-16", "users": 3, "knowledge": "sampled", "medium": "spatial", "traffic": "packets"},
    {"utility": [[0.9, 0.8, 0], [0.7, 0.1, 0.2]], "minislots": 4},
    {"fading": "own_code:rician", "reward": "own_code:worst_off", "drift": True, "slots": 8},
]
IDS = ["eeca_gym/Network-v0", "eeca_gym/User-v0"]


@pytest.mark.parametrize("settings", CONFIGURATIONS)
@pytest.mark.parametrize("env_id", IDS)
def test_gymnasium_and_sb3(env_id, settings):
    check_env(gymnasium.make(env_id, **settings).unwrapped, skip_render_check=bool(settings))
    sb3_check_env(gymnasium.make(env_id, **settings))


@pytest.mark.parametrize("settings", CONFIGURATIONS)
def test_pettingzoo(settings):
    if "actions" not in settings:  # api_test remarks on every MultiDiscrete space
        warnings.filterwarnings("ignore", "Action space for each agent probably should be")
    parallel_api_test(eeca_gym.parallel_env(**settings), num_cycles=20)
    api_test(eeca_gym.env(**settings), num_cycles=20)
    parallel_seed_test(lambda: eeca_gym.parallel_env(**settings))
    seed_test(lambda: eeca_gym.env(**settings))
    state_test(eeca_gym.env(**settings), eeca_gym.parallel_env(**settings))


@pytest.mark.lengthy
def test_pettingzoo_rendering():
    render_test(lambda **settings: eeca_gym.env(users=2, **settings))


@pytest.mark.parametrize("kind", ["aec", "parallel"])
def test_pettingzoos_registry(kind):
    env = pettingzoo.make(kind, "eeca_gym/Users-v0", users=3, max_cycles=5)
    assert (len(env.possible_agents), env.max_cycles) == (3, 5)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.lengthy
def test_each_id_runs_in_a_fresh_process_without_heavy_imports(env_id):
    program = f"""
import sys, gymnasium
env = gymnasium.make("eeca_gym:{env_id}")
env.reset(seed=0)
steps = [env.step(env.action_space.sample()) for _ in range(32)]
assert [step[3] for step in steps] == [False] * 31 + [True]
assert not {{"torch", "matplotlib"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-W", "error", "-c", program], check=True)
