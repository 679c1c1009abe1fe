"""Tune every protocol on every task, and write the settings that bare policy names use.

    python baselines/tune.py [TASK...]

The search changes one setting at a time, over its whole grid, until no change helps. It runs from the
defaults and from two other starting points, on the tuning episodes, which no evaluation seed reaches.
"""

import argparse
import json
from functools import cache
from typing import Any

import numpy as np
from joblib import delayed

from eeca_gym import TASKS, Scenario
from eeca_gym.benchmark.jobs import worker_pool
from eeca_gym.evaluation.result import measure
from eeca_gym.policies.registry import POLICIES, TUNED_FILE, population
from eeca_gym.randomness import TUNING_EPISODES
from eeca_gym.storage.output import write_json

PROTOCOLS = ("auction", "fast-matching", "greedy", "parallel-matching", "sensing-auction")
USER_SLOTS = 150_000  # simulated for each trial: 292 episodes of ee-16
GRIDS: dict[str, list[Any]] = {
    "epsilon": [0.003, 0.01, 0.02, 0.03, 0.045, 0.06, 0.08, 0.1, 0.13, 0.17, 0.22, 0.3, 0.5, 0.8],
    "m": [0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0, 10.0],
    "patience": [1, 2, 3, 5],
    "scaling": [1.0, 3.0],
    "restart": [0, 2, 3, 4, 6, 8, 12, 16, 24, 32],
    "decay": [0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5],
    "margin": [0.0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0],
    "memory": [0, 1, 2, 3],
    "persistence": [0.0, 0.25, 0.5, 0.75],
    "curve": [0.15, 0.25, 0.35, 0.5, 0.7, 1.0, 1.5],
}


def grids(protocol: str, scenario: Scenario) -> dict[str, list[Any]]:
    """The protocol's settings that can matter in this scenario."""
    names = ["epsilon", "m", "patience"]
    names += ["restart", "decay", "margin"] if scenario.changing else ["scaling"]
    names += ["memory"] if scenario.sensing_errors else []
    names += ["persistence", "curve"] if scenario.minislots else []
    if protocol == "fast-matching":
        names.remove("epsilon")  # no task is long enough to reach its fallback
    return {name: GRIDS[name] for name in names if hasattr(POLICIES[protocol], name)}


def tune(task: str, protocol: str) -> dict[str, Any]:
    scenario = TASKS[task]
    space = grids(protocol, scenario)
    episodes = USER_SLOTS // (scenario.users * scenario.slots)

    @cache
    def score(**settings: Any) -> float:
        players = population(POLICIES[protocol](**settings), scenario)
        return measure(players, scenario, episodes, 0, TUNING_EPISODES).score

    def climb(best: dict[str, Any]) -> dict[str, Any]:
        start = None
        while best != start:
            start = best
            for name, values in space.items():
                best = max([best, *(best | {name: value} for value in values)], key=lambda s: score(**s))
        return best

    rng = np.random.default_rng(0)
    starts = [{name: getattr(POLICIES[protocol], name) for name in space}]
    starts += [{name: values[rng.integers(len(values))] for name, values in space.items()} for _ in range(2)]
    best = max(map(climb, starts), key=lambda settings: score(**settings))
    print(
        f"{task:13} {protocol:18} {score(**best):.4f} after {score.cache_info().currsize:3} trials: {best}",
        flush=True,
    )
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description="Tune the protocols.")
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="default: all")
    parser.add_argument("--workers", type=int, default=-1)
    args = parser.parse_args()
    if unknown := set(args.tasks) - set(TASKS):
        parser.error(f"unknown task {unknown.pop()}; choose from {', '.join(TASKS)}")
    jobs = [(task, protocol) for task in args.tasks or TASKS for protocol in PROTOCOLS]
    tuned = json.loads(TUNED_FILE.read_text())
    for (task, protocol), best in zip(
        jobs, worker_pool(args.workers)(delayed(tune)(*job) for job in jobs), strict=True
    ):
        tuned.setdefault(task, {})[protocol] = best
    write_json(TUNED_FILE, tuned)


if __name__ == "__main__":
    main()
