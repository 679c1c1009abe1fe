"""What the speed benchmarks time. Import it before NumPy, which it holds to one thread.

As a program it answers each line of input, a function's name and arguments, with that measurement.
It uses only public names, so that it runs on earlier releases too.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["EECA_GYM_CACHE"] = ""  # or an earlier run's oracles would be found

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

Workload = Callable[[], int]  # plays whole episodes and returns the agent-steps
DRAWN_ACTIONS, NETWORKS = 32, 256
SEVEN_TASKS = "ee-16", "epa-32", "drift-16", "realistic-16", "unknown-16", "spatial-12", "traffic-16"


def vector(scenario: eeca_gym.Scenario, networks: int = NETWORKS) -> Workload:
    """On valid random actions drawn beforehand. Checking them, fresh observations and resets are timed."""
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
    """NumPy allocating and filling the vector's observations, which no environment can avoid."""
    shape = (
        NETWORKS,
        gymnasium.spaces.flatdim(gymnasium.make("eeca_gym/Network-v0", task=scenario).observation_space),
    )

    def episode() -> int:
        for _ in range(scenario.slots):
            np.full(shape, 0.5, np.float32)
        return scenario.slots * NETWORKS * scenario.users

    return episode


def parallel(env: Any) -> Workload:
    agents = env.possible_agents
    actions = [{agent: env.action_space(agent).sample() for agent in agents} for _ in range(DRAWN_ACTIONS)]

    def episode() -> int:
        env.reset()
        for action in actions:
            env.step(action)
        return len(actions) * len(agents)

    return episode


def rates(workloads: dict[Any, Workload], rounds: int, seconds: float = 0.1) -> dict[Any, float]:
    """Median agent-steps a second. Workloads take turns, so that a busy machine slows them alike."""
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


def _use(scenario: eeca_gym.Scenario) -> None:
    parallel(eeca_gym.parallel_env(scenario))()
    env = gymnasium.make_vec("eeca_gym/Network-v0", NETWORKS, task=scenario, reward="difference")
    env.reset()
    env.step(env.action_space.sample())
    eeca_gym.evaluate("greedy", scenario, episodes=20)


def first_use() -> float:
    """CPU seconds, imports included, to step each task in PettingZoo and as a vector, and to score on it."""
    for task in SEVEN_TASKS:
        _use(eeca_gym.TASKS[task])
    return time.process_time()


def new_channel_count() -> float:
    """CPU seconds for the same on one more task, after `first_use`."""
    start = time.process_time()
    _use(eeca_gym.make_scenario("ee-16", channels=11))
    return time.process_time() - start


@cache
def _workload(kind: str, task: str, reward: str) -> Workload:
    scenario = eeca_gym.make_scenario(task, reward=reward)
    if kind == "PettingZoo":
        return parallel(eeca_gym.parallel_env(scenario))
    return fill(scenario) if kind == "fill" else vector(scenario)


def step(kind: str, task: str, reward: str = "individual") -> float:
    """Microseconds, with a share of the resets."""
    agents = eeca_gym.TASKS[task].users * (1 if kind == "PettingZoo" else NETWORKS)
    return 1e6 * agents / rates({kind: _workload(kind, task, reward)}, rounds=1)[kind]


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = line.split()
        print(globals()[name](*arguments), flush=True)
