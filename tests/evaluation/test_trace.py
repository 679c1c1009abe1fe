import io

import numpy as np
import pandas as pd
import pytest
from helpers import random_settings
from reference import COLLIDED, DEFERRED, SILENT, WON

import eeca_gym
from eeca_gym import Action, InputError, Policy, evaluate, trace

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")


class Scripted(Policy):
    def act(self, view):
        return Action([0, 0, -1] if view.slot else [1, 0, 0], [0.5, 0.25, 1], [False, True, False])


def test_the_rows_worked_by_hand():
    columns = trace(Scripted, episodes=1, slots=2, utility=[[0.5, 0.1], [0.8, 0.6], [0.2, 0]], reward="team")
    assert {name: values.tolist() for name, values in columns.items()} == {
        "episode": [0] * 6,
        "slot": [0, 0, 0, 1, 1, 1],
        "user": [0, 1, 2] * 2,
        "policy": ["Scripted"] * 6,
        "present": [True] * 6,
        "channel": [1, 0, 0, 0, 0, -1],
        "backoff": [0.5, 0.25, 1] * 2,
        "defer_any": [False, True, False] * 2,
        "outcome": [WON, WON, DEFERRED, DEFERRED, WON, SILENT],
        "utility": [0.1, 0.8, 0, 0, 0.8, 0],
        "yardstick_utility": [0.5, 0.6, 0] * 2,
        "reward": pytest.approx([0.3] * 3 + [0.8 / 3] * 3),
    }


@pytest.mark.parametrize("seed", range(12))
def test_its_sums_equal_evaluates(seed):
    arguments = {"episodes": 5, "seed": seed, "others": "random", **random_settings(seed)}
    result, rows = evaluate("auction", **arguments), pd.DataFrame(trace("auction", batch_size=2, **arguments))
    served = rows.utility > 0
    rows = rows.assign(served=served, collided=rows.outcome == COLLIDED, watts=rows.power_w * served)
    sums = rows.groupby("episode").sum(numeric_only=True)
    for name, values in {
        "score": (sums.utility / sums.yardstick_utility).fillna(1),
        "gee_bit_per_j": sums.bits / sums.joules,
        "power_w": sums.watts / sums.served,
        "share_served": sums.served / sums.present,
        "collision_share": sums.collided / sums.present,
    }.items():
        np.testing.assert_allclose(values, result.per_episode[name], err_msg=name)
    np.testing.assert_allclose(rows.groupby("user").utility.mean(), result.user_utility)
    assert set(rows.policy[rows.user == 0]) == {"auction"} and set(rows.policy[rows.user > 0]) <= {"random"}


@pytest.mark.parametrize("reward", ["difference", "own_code:thrift"])
def test_its_rewards_are_the_environments(reward):
    def act(observation):
        return [observation[:16].argmax(), 3, 0]

    env, rewards = eeca_gym.parallel_env("realistic-16", reward=reward, slots=5), []
    observations = env.reset(seed=2)[0]
    while env.agents:
        observations, given, *_ = env.step({agent: act(each) for agent, each in observations.items()})
        rewards += given.values()
    assert trace(lambda rows: list(map(act, rows)), env.scenario, 1, 2)["reward"].tolist() == rewards


@pytest.mark.lengthy
def test_the_command_writes_the_same_table(cli, tmp_path):
    command = "trace", "2*greedy+auction:epsilon=0.1,restart=2", "--task", "realistic-16", "--seed", 3
    command, file = (*command, "--episodes", 100), tmp_path / "new/rows.csv"  # more than one part
    assert "102,400 rows" in cli(*command, "--out", file).out
    expected = pd.DataFrame(trace(command[1], "realistic-16", 100, 3))
    pd.testing.assert_frame_equal(pd.read_csv(file, float_precision="round_trip"), expected, check_exact=True)
    assert len(pd.read_csv(io.StringIO(cli("trace", "greedy", "--slots", 2).out))) == 320

    assert "already exists" in cli(*command, "--out", file, code=2).err
    assert "with .csv" in cli(*command, "--out", tmp_path / "rows.xlsx", code=2).err
    assert (
        "episodes must be" in cli("trace", "greedy", "--episodes", 0, "--out", tmp_path / "a.csv", code=2).err
    )
    assert [path.name for path in tmp_path.iterdir()] == ["new"]


def test_too_long_a_trace_is_refused_before_it_is_played():
    with pytest.raises(InputError, match=r"A trace of 512,000,000 rows .* memory limit"):
        trace("greedy", episodes=10**6)
