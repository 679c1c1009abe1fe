"""What the speed benchmarks share. Import it before NumPy, which it holds to one thread."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import itertools
import statistics
import time
from collections.abc import Callable
from typing import Any

import gymnasium

import eeca_gym

Workload = Callable[[], int]  # plays whole episodes and returns the agent-steps
DRAWN_ACTIONS = 32


def vector(scenario: eeca_gym.Scenario, networks: int) -> Workload:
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
