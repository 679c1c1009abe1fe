"""Measure speed side by side in one run, on one core, and print the table of docs/speed.md.

    python baselines/speed.py

Environments get valid random actions drawn beforehand. Fresh observation arrays and resets are timed too.
Rivals take turns in short rounds, so that a busy machine slows them alike; each figure is a median.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from mpe2 import simple_spread_v4

import eeca_gym
from eeca_gym.benchmark.tables import markdown_table
from eeca_gym.learning.model import build_model
from eeca_gym.learning.recipe import Recipe

Workload = Callable[[], int]  # plays whole episodes and returns the agent-steps
SLOTS = 32


def vector(networks: int, size: int) -> Workload:
    env = gymnasium.make_vec("eeca_gym/Network-v0", networks, users=size, channels=size)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(SLOTS)]

    def episode() -> int:
        env.reset()
        for action in actions:
            env.step(action)
        return SLOTS * networks * size

    return episode


def fill() -> Workload:
    shape = gymnasium.make_vec("eeca_gym/Network-v0", 256).observation_space.shape

    def episode() -> int:
        for _ in range(SLOTS):
            np.full(shape or (), 0.5, np.float32)
        return SLOTS * 256 * 16

    return episode


def parallel(env: Any) -> Workload:
    actions = [
        {agent: env.action_space(agent).sample() for agent in env.possible_agents} for _ in range(SLOTS)
    ]

    def episode() -> int:
        env.reset()
        for action in actions:
            env.step(action)
        return SLOTS * len(env.possible_agents)

    return episode


def rates(workloads: dict[str, Workload], rounds: int = 15, seconds: float = 0.3) -> dict[str, float]:
    samples: dict[str, list[float]] = {name: [] for name in workloads}
    for _ in range(rounds):
        for name, workload in workloads.items():
            workload()
            start, steps = time.perf_counter(), 0
            while time.perf_counter() - start < seconds:
                steps += workload()
            samples[name].append(steps / (time.perf_counter() - start))
    return {name: statistics.median(values) for name, values in samples.items()}


def peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def command_seconds(*words: str) -> float:
    def once() -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "eeca_gym", *words], check=True, capture_output=True)
        return time.perf_counter() - start

    once()
    return statistics.median(once() for _ in range(3))


def environment_share_of_training() -> float:
    model = build_model(eeca_gym.make_scenario(), Recipe(), seed=0)
    model.learn(1)
    step, spent = model.env.step, []

    def timed_step(actions: Any) -> Any:
        start = time.perf_counter()
        result = step(actions)
        spent.append(time.perf_counter() - start)
        return result

    model.env.step = timed_step
    start = time.perf_counter()
    model.learn(100_000)
    return sum(spent) / (time.perf_counter() - start)


def main() -> None:
    workloads = {
        "NumPy allocating and filling the vector's observation array": fill(),
        "vector environment, 256 networks, N = K = 16": vector(256, 16),
        "PettingZoo Parallel, N = K = 16": parallel(eeca_gym.parallel_env()),
        "mpe2 simple_spread, 16 agents": parallel(simple_spread_v4.parallel_env(N=16, max_cycles=SLOTS)),
        **{
            f"vector environment, batch of {networks}, N = K = {size}": vector(networks, size)
            for networks in (1, 4)
            for size in (64, 640)
        },
    }
    measured = rates(workloads)
    print(
        markdown_table(
            [
                ["", "agent-steps/s"],
                *([name, f"{float(f'{rate:.3g}'):,.0f}"] for name, rate in measured.items()),
            ]
        )
    )

    filling, batched, single, spread, small, large, four_small, four_large = measured.values()
    memory = [peak_bytes(lambda size=size: vector(4, size)()) for size in (64, 640)]  # type: ignore[misc]
    evaluation = [peak_bytes(lambda n=n: eeca_gym.evaluate("greedy", episodes=n)) for n in (1000, 10_000)]  # type: ignore[misc]
    paper_policies = "hungarian", "auction", "fast-matching", "greedy", "random"
    rows = [
        ["", "measured", "target"],
        ["vector step / NumPy fill, in time", f"{filling / batched:.1f}", "at most 4"],
        ["vector / simple_spread", f"{batched / spread:,.0f}", "at least 2,000"],
        ["PettingZoo / simple_spread", f"{single / spread:.0f}", "at least 50"],
        ["environment's share of PPO's time", f"{environment_share_of_training():.1%}", "under 10%"],
        [
            "evaluate, five policies, 1,000 episodes",
            f"{command_seconds('evaluate', *paper_policies):.1f} s",
            "under 3 s",
        ],
        ["eeca-gym --help", f"{command_seconds('--help'):.2f} s", ""],
        ["time per step, N = K = 640 / 64, one network", f"{10 * small / large:.0f}", "at most 100"],
        ["the same for a batch of 4", f"{10 * four_small / four_large:.0f}", "at most 100"],
        ["peak memory, N = K = 640 / 64", f"{memory[1] / memory[0]:.0f}", "at most 100"],
        [
            "peak memory of evaluate, 10,000 / 1,000 episodes",
            f"{evaluation[1] / evaluation[0]:.2f}",
            "about 1",
        ],
    ]
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
