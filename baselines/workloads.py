"""The workloads that the speed scripts time: speed.py, growth.py and waits.py.

A workload is a function that plays some slots and returns the number of agent-steps that it played. An
agent-step is one slot of one user. Import this module before NumPy, because it limits NumPy to one thread.

waits.py also runs this file as a program. It then reads lines such as "step vector ee-16", calls the
function that the first word names with the other words as arguments, and prints the result. The file uses
only public names of eeca-gym, so that it also runs against earlier releases.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
# The disk cache is switched off, so that no oracle is reused from an earlier run.
os.environ["EECA_GYM_CACHE"] = ""

import itertools
import statistics
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import gymnasium
import numpy as np

import eeca_gym

Workload = Callable[[], int]
DRAWN_ACTIONS = 32  # This many random actions are drawn before the timing starts.
NETWORKS = 256  # A vector environment steps this many networks at once.
SEVEN_TASKS = "ee-16", "epa-32", "drift-16", "realistic-16", "unknown-16", "spatial-12", "traffic-16"


def vector(scenario: eeca_gym.Scenario, networks: int = NETWORKS) -> Workload:
    """Return a workload that plays one episode of a vector environment with random actions.

    The time includes the reset, the checks of the actions and the building of the observations.
    """
    env = gymnasium.make_vec("eeca_gym/Network-v0", networks, task=scenario)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(DRAWN_ACTIONS)]

    def episode() -> int:
        env.reset()
        for action in itertools.islice(itertools.cycle(actions), scenario.slots):
            env.step(action)
        return scenario.slots * networks * scenario.users

    return episode


def fill(scenario: eeca_gym.Scenario) -> Workload:
    """Return a workload in which NumPy only allocates and fills a vector environment's observations.

    No environment can avoid this work, so its time is a lower limit for the time of a step.
    """
    observation_space = gymnasium.make("eeca_gym/Network-v0", task=scenario).observation_space
    shape = NETWORKS, gymnasium.spaces.flatdim(observation_space)

    def episode() -> int:
        for _ in range(scenario.slots):
            np.full(shape, 0.5, np.float32)
        return scenario.slots * NETWORKS * scenario.users

    return episode


def parallel(env: Any) -> Workload:
    """Return a workload that resets a PettingZoo parallel environment and takes `DRAWN_ACTIONS` steps."""
    agents = env.possible_agents
    actions = [{agent: env.action_space(agent).sample() for agent in agents} for _ in range(DRAWN_ACTIONS)]

    def episode() -> int:
        env.reset()
        for action in actions:
            env.step(action)
        return len(actions) * len(agents)

    return episode


def rates(workloads: dict[Any, Workload], rounds: int, seconds: float = 0.1) -> dict[Any, float]:
    """Return the median number of agent-steps per second of each workload.

    Each workload first runs once without being timed, which compiles it. Then, in every round, each workload
    runs for at least `seconds`. Because they take turns, a busy machine slows all of them alike.
    """
    samples: dict[Any, list[float]] = {name: [] for name in workloads}
    for workload in workloads.values():
        workload()
    for _ in range(rounds):
        for name, workload in workloads.items():
            start, steps = time.perf_counter(), 0
            while time.perf_counter() - start < seconds:
                steps += workload()
            samples[name].append(steps / (time.perf_counter() - start))
    return {name: statistics.median(values) for name, values in samples.items()}


def _step_and_score(scenario: eeca_gym.Scenario) -> None:
    """Use a scenario in three ways: step it in PettingZoo, step it as a vector, and score a policy on it."""
    parallel(eeca_gym.parallel_env(scenario))()
    env = gymnasium.make_vec("eeca_gym/Network-v0", NETWORKS, task=scenario, reward="difference")
    env.reset()
    env.step(env.action_space.sample())
    eeca_gym.evaluate("greedy", scenario, episodes=20)


def first_use() -> float:
    """Return the CPU seconds that this process takes to import eeca-gym and to use seven tasks once."""
    for task in SEVEN_TASKS:
        _step_and_score(eeca_gym.TASKS[task])
    return time.process_time()


def new_channel_count() -> float:
    """Return the CPU seconds to use a task with a new number of channels. Call it after `first_use`."""
    start = time.process_time()
    _step_and_score(eeca_gym.make_scenario("ee-16", channels=11))
    return time.process_time() - start


def whole_episodes() -> float:
    """Return the CPU seconds to play two vector episodes of the seven tasks. Call it after `first_use`.

    That is enough work for some kernels to be compiled a second time, for their number of channels.
    """
    start = time.process_time()
    for task in SEVEN_TASKS:
        for _ in range(2):
            vector(eeca_gym.TASKS[task])()
    return time.process_time() - start


@cache
def _workload(kind: str, task: str, reward: str) -> Workload:
    scenario = eeca_gym.make_scenario(task, reward=reward)
    if kind == "PettingZoo":
        return parallel(eeca_gym.parallel_env(scenario))
    return fill(scenario) if kind == "fill" else vector(scenario)


def step(kind: str, task: str, reward: str = "individual") -> float:
    """Return the microseconds that one step takes, including its share of the resets.

    `kind` is "PettingZoo", "vector" or "fill".
    """
    agents = eeca_gym.TASKS[task].users * (1 if kind == "PettingZoo" else NETWORKS)
    return 1e6 * agents / rates({kind: _workload(kind, task, reward)}, rounds=1)[kind]


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = line.split()
        print(globals()[name](*arguments), flush=True)
