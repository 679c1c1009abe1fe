"""Measure each task's speed, and that of large and of given networks, on one core.

python baselines/speed.py [large] [steps] [oracles] [networks]
"""

from workloads import DRAWN_ACTIONS, parallel, rates, vector  # isort: skip

import argparse
import resource
import time
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from mpe2 import simple_spread_v4

import eeca_gym
from eeca_gym import TASKS, make_scenario
from eeca_gym.benchmark.tables import markdown_table
from eeca_gym.tasks import OPEN_TASKS

Table = list[list[str]]


def large() -> Table:
    """1,000 links at the density of spatial-48. It comes first, since the peak memory is the process's."""
    scenario = make_scenario("spatial-48", users=1000, area_m=1400 * (1000 / 48) ** 0.5)
    rows = [["1,000 links", "seconds", "peak MB so far", "score"]]

    def timed(what: str, work: Callable[[], Any]) -> None:
        start, score = time.perf_counter(), getattr(work(), "score", None)
        seconds, peak_kb = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        rows.append([what, f"{seconds:.2g}", f"{peak_kb / 1e3:.0f}", "" if score is None else f"{score:.3f}"])

    for policy in ("stake-reuse", "ppo"):
        eeca_gym.evaluate(policy, "spatial-48", 1)  # compiles
    for reward in ("individual", "marginal"):
        env = eeca_gym.parallel_env(scenario, reward=reward)
        env.reset(seed=0)
        step = partial(env.step, {agent: env.action_space(agent).sample() for agent in env.agents})
        step()
        timed(f"a PettingZoo step with {reward}", step)
    for policy in ("stake-reuse", "ppo"):
        timed(f"scoring {policy} on one episode", partial(eeca_gym.evaluate, policy, scenario, 1))
    return rows


def steps() -> Table:
    spread = parallel(simple_spread_v4.parallel_env(N=16, max_cycles=DRAWN_ACTIONS))
    rows = [["task", "PettingZoo", "times mpe2", "vector", "times mpe2", "vector with marginal"]]
    for task, scenario in TASKS.items():
        workloads = {
            "spread": spread,
            "zoo": parallel(eeca_gym.parallel_env(task)),
            "vector": vector(scenario),
        }
        rate = rates(workloads | {"marginal": vector(make_scenario(task, reward="marginal"))}, rounds=5)
        cells = [rate[name] / unit for name in ("zoo", "vector") for unit in (1e3, rate["spread"])]
        rows.append([task, *(f"{float(f'{cell:.2g}'):,.0f}" for cell in (*cells, rate["marginal"] / 1e3))])
    return rows


def oracles() -> Table:
    rows = [["task", "first policy, s", "each later one, s"]]
    for task in ("ee-16", *OPEN_TASKS):
        eeca_gym.evaluate("dcf", task, 2, seed=1)  # compiles
        times = timeit.repeat(partial(eeca_gym.evaluate, "dcf", task, seed=2), number=1, repeat=2)
        rows.append([task, *(f"{seconds:.2g}" for seconds in times)])
    return rows


def networks() -> Table:
    """A user's fixed network beside drawn ones."""
    given = eeca_gym.draw_network("spatial-12")
    scenarios = {
        "drawn": TASKS["spatial-12"],
        "positions": make_scenario("spatial-12", positions=given["positions"]),
        "positions, no fading": make_scenario("spatial-12", positions=given["positions"], fading="none"),
        "cross gains": make_scenario("spatial-12", **given, axes="receivers,transmitters,channels"),
        "munich-12": TASKS["munich-12"],
    }
    vectors = rates({name: vector(each) for name, each in scenarios.items()}, rounds=25)
    singles = rates(
        {name: parallel(eeca_gym.parallel_env(each)) for name, each in scenarios.items()}, rounds=25
    )
    rows = [["network", "vector's speed", "PettingZoo's speed"]]
    rows += [
        [name, *(f"{rate[name] / rate['drawn']:.2f}" for rate in (vectors, singles))] for name in scenarios
    ]
    return rows


def main() -> None:
    warnings.simplefilter("ignore", eeca_gym.ScenarioWarning)
    tables = {table.__name__: table for table in (large, steps, oracles, networks)}
    parser = argparse.ArgumentParser(description="Measure the speed of stepping and of scoring.")
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)}; default: all")
    if unknown := set(names := parser.parse_args().tables) - set(tables):
        parser.error(f"unknown table {unknown.pop()}; choose from {', '.join(tables)}")
    for name in names or tables:
        print(markdown_table(tables[name]()), flush=True)


if __name__ == "__main__":
    main()
