"""How time and memory grow with ten times the users, slots, networks and episodes.

    python baselines/growth.py [TASK...]

Each cell has the factor by which the time grows, and then that of the peak memory.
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
BATCH = 100  # networks or episodes: enough for fixed costs not to hide the growth
Make = Callable[[Scenario, int], Workload]
_seeds = itertools.count()


def scoring(scenario: Scenario, episodes: int) -> Workload:
    def fresh_episodes() -> int:  # or the oracle would be remembered
        evaluate("greedy", scenario, episodes, next(_seeds))
        return scenario.slots * episodes * scenario.users

    return fresh_episodes


def more_users(scenario: Scenario) -> Scenario:
    """At the same load, or on the spatial medium at the same density."""
    if scenario.spatial:
        return make_scenario(scenario, users=10 * scenario.users, area_m=math.sqrt(10) * scenario.area_m)
    return make_scenario(scenario, users=10 * scenario.users, channels=10 * scenario.channels)


def peak_bytes(workload: Workload) -> int:
    tracemalloc.start()
    workload()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def row(task: str, make: Make) -> list[str]:
    scenario = make_scenario(task, reward="difference") if make is vector else TASKS[task]
    longer = make_scenario(scenario, slots=10 * scenario.slots)
    # One network with ten times the users has as many gains as the whole batch.
    sizes = (scenario, BATCH), (more_users(scenario), 1), (longer, BATCH), (scenario, 10 * BATCH)
    workloads = {size: make(*size) for size in sizes}
    rate = rates(workloads, rounds=3)
    seconds = np.array([each.users * each.slots * count / rate[each, count] for each, count in sizes])
    peaks = np.array([peak_bytes(workload) for workload in workloads.values()], float)
    times = seconds[1:] / seconds[0] * [BATCH, 1, 1]
    (alone := make(scenario, 1))()
    memory = peaks[1:] / [peak_bytes(alone), peaks[0], peaks[0]]
    return [task, *(f"{time:.0f}, {peak:.1f}" for time, peak in zip(times, memory, strict=True))]


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure how time and memory grow.")
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="default: one of each kind")
    if unknown := set(tasks := parser.parse_args().tasks or FAMILIES) - set(TASKS):
        parser.error(f"unknown task {unknown.pop()}; choose from {', '.join(TASKS)}")
    warnings.simplefilter("ignore", ScenarioWarning)
    for title, make, unit in (("stepping", vector, "networks"), ("evaluate", scoring, "episodes")):
        heading = [title, "users (100 times the gains)", "slots", unit]
        print(markdown_table([heading, *(row(task, make) for task in tasks)]), flush=True)


if __name__ == "__main__":
    main()
