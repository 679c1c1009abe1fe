"""How far the yardstick of large spatial networks falls short: python baselines/search_gap.py

Small networks have the density of spatial-12, and an exact optimum to compare with. spatial-48 has only a
far longer search.
"""

import math
from collections.abc import Callable

import numpy as np

from eeca_gym import TASKS, Scenario, make_scenario
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym.benchmark.tables import markdown_table
from eeca_gym.oracles.sender_search import ROUNDS_PER_USER, search_sender_sets
from eeca_gym.oracles.sender_sets import Reuse, best_sender_sets
from eeca_gym.oracles.spatial import reuse_problems
from eeca_gym.simulation.link import send_together
from eeca_gym.simulation.network import Networks

LONGER = 20


def search(problem: Reuse, times: int = 1) -> Array:
    return search_sender_sets(problem, times * ROUNDS_PER_USER * len(problem.weight))


def row(scenario: Scenario, episodes: int, rival: Callable[[Reuse], Array], name: str) -> list[str]:
    world = Networks(scenario, 0, TUNING_EPISODES + np.arange(episodes)).world
    choices = (np.array(list(map(solver, reuse_problems(world)))) for solver in (search, rival))
    found, best = (send_together(scenario, world.links, channel)[1].sum(axis=1) for channel in choices)
    gap = 1 - found / best
    figures = f"{np.mean(gap < 1e-9):.1%}", f"{gap.mean():.3%}", f"{gap.max():.1%}"
    return [str(scenario.users), name, str(episodes), *figures]


def main() -> None:
    rows = [["N", "against", "episodes", "as good", "mean gap", "worst gap"]]
    for users, episodes in ((12, 1000), (16, 200), (18, 100)):
        scenario = make_scenario("spatial-12", users=users, area_m=700 * math.sqrt(users / 12))
        rows.append(row(scenario, episodes, best_sender_sets, "the exact optimum"))
    longer = f"a search {LONGER} times as long"
    rows.append(row(TASKS["spatial-48"], 100, lambda problem: search(problem, LONGER), longer))
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
