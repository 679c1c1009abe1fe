"""Measure how time and memory grow with ten times the users, the slots, or the networks or episodes.

    python baselines/growth.py [TASK...]

It prints the last two tables of docs/speed.md: one for stepping a vector environment, and one for `evaluate`.
Each cell is the factor by which the time or the peak memory grows.
"""

from workloads import Workload, rates, vector  # isort: skip

import argparse
import itertools
import math
import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np

from eeca_gym import TASKS, Scenario, ScenarioWarning, evaluate, make_scenario
from eeca_gym.benchmark.tables import markdown_table

FAMILIES = ("ee-16", "realistic-16", "drift-16", "unknown-16", "spatial-12", "traffic-16")
# The starting point has this many networks or episodes, so that fixed costs do not hide the growth.
BATCH = 100
# This type of function builds a workload from a scenario and a number of networks or episodes.
MakeWorkload = Callable[[Scenario, int], Workload]
_seeds = itertools.count()


def scoring(scenario: Scenario, episodes: int) -> Workload:
    """Return a workload that scores `greedy` on this many episodes."""

    def fresh_episodes() -> int:
        # Each call has a new seed, because the oracle's answers for earlier episodes are cached.
        evaluate("greedy", scenario, episodes, next(_seeds))
        return scenario.slots * episodes * scenario.users

    return fresh_episodes


def more_users(scenario: Scenario) -> Scenario:
    """Return the scenario with ten times the users, and ten times the channels or the area to match."""
    if scenario.spatial:
        return make_scenario(scenario, users=10 * scenario.users, area_m=math.sqrt(10) * scenario.area_m)
    return make_scenario(scenario, users=10 * scenario.users, channels=10 * scenario.channels)


def peak_bytes(workload: Workload) -> int:
    """Run a workload once, and return the most memory that it had allocated at any moment."""
    tracemalloc.start()
    workload()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def row(task: str, make: MakeWorkload) -> list[str]:
    """Return a task's table row: the growth of time and of memory with users, slots and batch size."""
    scenario = make_scenario(task, reward="difference") if make is vector else TASKS[task]
    longer = make_scenario(scenario, slots=10 * scenario.slots)
    # The first case is the starting point. One network with ten times the users has 100 times the gains,
    # which is as many as the whole batch has, so the second case needs only one network.
    cases = (scenario, BATCH), (more_users(scenario), 1), (longer, BATCH), (scenario, 10 * BATCH)
    workloads = {case: make(*case) for case in cases}
    rate = rates(workloads, rounds=3)
    seconds = np.array([size.users * size.slots * count / rate[size, count] for size, count in cases])
    peaks = np.array([peak_bytes(workload) for workload in workloads.values()], float)

    # The growth with users is for one network, so its time is scaled up and its memory has its own baseline.
    time_factors = seconds[1:] / seconds[0] * [BATCH, 1, 1]
    one_network = make(scenario, 1)
    one_network()
    memory_factors = peaks[1:] / [peak_bytes(one_network), peaks[0], peaks[0]]
    cells = [task]
    for time_factor, memory_factor in zip(time_factors, memory_factors, strict=True):
        cells += [f"{time_factor:.0f}", f"{memory_factor:.1f}"]
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure how time and memory grow.")
    parser.add_argument(
        "tasks", nargs="*", metavar="TASK", help="the tasks to measure (default: one of each kind)"
    )
    tasks = parser.parse_args().tasks or FAMILIES
    if unknown := set(tasks) - set(TASKS):
        parser.error(f"unknown task {unknown.pop()}; choose from {', '.join(TASKS)}")
    warnings.simplefilter("ignore", ScenarioWarning)
    for title, make, unit in (("stepping", vector, "networks"), ("evaluate", scoring, "episodes")):
        heading = [f"task ({title})"]
        for quantity in ("users", "slots", unit):
            heading += [f"{quantity}: time", f"{quantity}: memory"]
        print(markdown_table([heading, *(row(task, make) for task in tasks)]), flush=True)


if __name__ == "__main__":
    main()
