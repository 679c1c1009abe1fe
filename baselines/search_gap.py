"""Measure how far the oracles that use a search fall short of the best schedule.

    python baselines/search_gap.py

The gap is the share of the best known utility that the oracle's search misses. On small networks with the
density of spatial-12, the best utility is the exact optimum. On spatial-48 and on the tasks with chosen
power, the exact optimum is out of reach, so a far longer search takes its place. docs/tasks/spatial.md and
docs/tasks/power.md report the results.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from eeca_gym import TASKS, Scenario, make_scenario
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym.benchmark.tables import markdown_table
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.oracles.powers import THOROUGH, earned_with, power_problems, schedule_of, searched_powers
from eeca_gym.oracles.sender_search import ROUNDS_PER_USER, search_sender_sets
from eeca_gym.oracles.sender_sets import ReuseProblem, best_sender_sets
from eeca_gym.oracles.spatial import earned_together, reuse_problems
from eeca_gym.simulation.network import Networks

LONGER = 20  # The reference search runs this many times as long.


def search(problem: ReuseProblem, times: int = 1) -> Array:
    """Return each user's channel as the oracle's search finds it, with `times` the usual number of rounds."""
    return search_sender_sets(problem, times * ROUNDS_PER_USER * len(problem.weight))


def row(scenario: Scenario, episodes: int, rival: Callable[[ReuseProblem], Array], name: str) -> list[str]:
    """Return the table row that compares the oracle's search with `rival`, a solver called `name`."""
    world = Networks(scenario, 0, TUNING_EPISODES + np.arange(episodes)).world
    choices = (np.array(list(map(solver, reuse_problems(world)))) for solver in (search, rival))
    searched, best = (earned_together(world, channel).sum(axis=1) for channel in choices)
    return [str(scenario.users), name, *figures(1 - searched / best, 1e-9)]


def figures(gap: Array, rounding: float) -> list[str]:
    """Summarise the gaps as table cells: their number, the share below `rounding`, the mean and the worst."""
    return [str(len(gap)), f"{np.mean(gap < rounding):.1%}", f"{gap.mean():.3%}", f"{gap.max():.1%}"]


def power_row(task: str, episodes: int, objective: str, **changes: Any) -> list[str]:
    """Return the table row for a task with chosen power, measured in the eighth slot of each episode.

    The longer search continues from the oracle's answer. The better of the two results counts as the best.
    """
    networks = Networks(
        make_scenario(task, objective=objective, **changes), 0, TUNING_EPISODES + np.arange(episodes)
    )
    for _ in range(7):
        oracle_for(networks).plan()
        networks.world.advance()
    world, plan = networks.world, oracle_for(networks).plan()
    starts = np.stack([plan.channel, plan.power_w / world.scenario.max_power_w], axis=1)
    problems = zip(starts, power_problems(world), strict=True)
    longer = [searched_powers(THOROUGH * LONGER, 0, start, *problem) for start, problem in problems]
    channel, power_w = schedule_of(world, np.array(longer))
    best = earned_with(world, channel, power_w).sum(axis=1)
    searched = plan.utility.sum(axis=1)
    gap = 1 - searched / np.maximum(searched, best)
    label = f"{task}, {objective}" + (", under drift" if changes else "")
    return [label, f"{LONGER} times the moves of a thorough search", *figures(gap, 1e-4)]


def main() -> None:
    rows = [["N", "against", "episodes", "as good", "mean gap", "worst gap"]]
    for users, episodes in ((12, 1000), (16, 200), (18, 100)):
        scenario = make_scenario("spatial-12", users=users, area_m=700 * math.sqrt(users / 12))
        rows.append(row(scenario, episodes, best_sender_sets, "the exact optimum"))
    longer = f"a search {LONGER} times as long"
    rows.append(row(TASKS["spatial-48"], 100, lambda problem: search(problem, LONGER), longer))
    rows += [power_row("power-12", 200, objective) for objective in ("ee", "rate", "gee")]
    drifting = {"drift": True, "speed_kmh": 30}
    rows += [power_row("power-12", 200, objective, **drifting) for objective in ("ee", "rate", "gee")]
    print(markdown_table([*rows, power_row("cells-20", 100, "rate")]))


if __name__ == "__main__":
    main()
