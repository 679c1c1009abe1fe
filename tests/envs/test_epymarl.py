"""EPyMARL is not on PyPI, so these make the calls that its `gymma` wrapper and runners make."""

import logging
import re
import warnings

import gymnasium
import numba
import numpy as np
import pytest
import yaml
from gymnasium.utils.env_checker import check_env
from helpers import ROOT

import eeca_gym

KEY = "eeca_gym:eeca_gym/EPyMARL-v0"


def play(env, actions):
    """An episode, as its runners see it: the steps, up to the first that ends it."""
    steps = []
    while not (steps and (steps[-1][2] or steps[-1][3])):
        steps.append(env.step([int(action) for action in actions[len(steps)]]))
    return steps


@pytest.mark.parametrize("task", eeca_gym.TASKS)
def test_our_config_plays_whole_training_episodes_with_the_last_reward(task):
    arguments = yaml.safe_load((ROOT / "baselines/frameworks/epymarl.yaml").read_text())["env_args"]
    key, limit, _ = map(arguments.pop, ("key", "time_limit", "pretrained_wrapper"))
    arguments["task"] = task
    env = gymnasium.wrappers.TimeLimit(gymnasium.make(key, **arguments), limit)
    users = eeca_gym.parallel_env(actions="discrete", split="train", **arguments)
    count, slots = env.unwrapped.n_agents, users.scenario.slots
    powers = 15 if users.scenario.power == "chosen" else 1
    backoffs = 10 if users.scenario.carrier_sense else 1
    assert [space.n for space in env.action_space] == [
        (users.scenario.channels + 1) * backoffs * powers
    ] * count

    for interface in (env, users):
        interface.reset(seed=3)  # as its constructor does; each episode then resets without a seed
        interface.reset(seed=None, options=None)
    actions = np.random.default_rng(0).integers(env.action_space[0].n, size=(slots, count))
    if task == "ack-8":  # Random actions could leave the last slot without a delivery.
        actions[-1] = [0, 1, 2, 2, 2, 2, 2, 2]
    steps = play(env, actions)
    assert [step[2] for step in steps] == [False] * (slots - 1) + [True]
    for (observations, rewards, _, _, info), action in zip(steps, actions, strict=True):
        expected = users.step(dict(zip(users.agents, action, strict=True)))
        np.testing.assert_array_equal(observations, list(expected[0].values()))
        assert rewards == list(expected[1].values())
        utility = sum(own["utility"] for own in expected[4].values())
        assert info["utility"] == pytest.approx(utility) and not info["episode_limit"]
    assert any(steps[-1][1]) and steps[-1][0] in env.observation_space


def test_a_truncated_episode_says_so_in_the_key_that_its_runners_read():
    env = gymnasium.make(KEY, users=2, slots=3, horizon="truncate")
    env.reset(seed=0)
    ends = [(step[2], step[3], step[4]["episode_limit"]) for step in play(env, np.zeros((3, 2)))]
    assert ends == [(False, False, False)] * 2 + [(False, True, True)]


@pytest.mark.api
def test_gymnasiums_checks():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*reward returned by")  # it is a list, with one for each user
        check_env(gymnasium.make(KEY, task="spatial-12", slots=4))


@pytest.mark.parametrize("actions", ["multidiscrete", "box", "timers"])
def test_other_actions_are_refused(actions):
    with pytest.raises(eeca_gym.InputError, match=f"no {actions} actions"):
        gymnasium.make(KEY, actions=actions)


def test_a_curriculum_keeps_the_discrete_actions():
    env = gymnasium.make(KEY)
    env.reset(options={"task": "realistic-16"})
    assert (env.scenario.minislots, env.scenario.actions) == (16, "discrete")


def test_compiling_stays_out_of_its_debug_log(caplog):
    logging.getLogger("numba").setLevel(logging.NOTSET)
    with caplog.at_level(logging.DEBUG):
        gymnasium.make(KEY)
        assert numba.njit(lambda: 1)() == 1
    assert not caplog.records


def test_the_documented_command_gives_no_index_and_fits_in_memory():
    command = re.search(r"^python src/main.py .* with (.*)", (ROOT / "docs/frameworks.md").read_text(), re.M)
    stated = dict(word.split("=") for word in command[1].split())
    config = yaml.safe_load((ROOT / "baselines/frameworks/epymarl.yaml").read_text())["env_args"]
    env = gymnasium.make(KEY, task=stated["env_args.task"], backoff_levels=config["backoff_levels"])
    # Each step keeps the observations twice, as such and as the state, and two rows over the actions.
    numbers = 2 * env.n_agents * (env.observation_space[0].shape[0] + env.action_space[0].n)
    assert 4 * numbers * (config["time_limit"] + 1) * int(stated["buffer_size"]) < 2e9
    assert stated["obs_agent_id"] == "False"
