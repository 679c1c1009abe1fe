"""Measure the speed of stepping and of scoring, and print tables for docs/speed.md.

    python baselines/speed.py [large] [steps] [oracles] [networks]

Each argument names one table, and the function of that name describes it. The default is all four tables.
Everything runs on one core, except the oracles.
"""

from workloads import DRAWN_ACTIONS, parallel, rates, vector  # isort: skip

import argparse
import math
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
    """Time a network of 1,000 links that has the density of spatial-48.

    This table must be measured first, because its peak memory is that of the whole process so far.
    """
    scenario = make_scenario("spatial-48", users=1000, area_m=1400 * (1000 / 48) ** 0.5)
    rows = [["work", "time (s)", "peak memory so far (MB)", "score"]]

    def timed(what: str, work: Callable[[], Any]) -> None:
        start = time.perf_counter()
        score = getattr(work(), "score", math.nan)
        seconds = time.perf_counter() - start
        peak_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        rows.append(
            [what, f"{seconds:.2g}", f"{peak_kb / 1e3:.0f}", "" if math.isnan(score) else f"{score:.3f}"]
        )

    for policy in ("stake-reuse", "ppo"):  # These calls compile the code, so that the timed ones do not.
        eeca_gym.evaluate(policy, "spatial-48", 1)
    for reward in ("individual", "marginal"):
        env = eeca_gym.parallel_env(scenario, reward=reward)
        env.reset(seed=0)
        step = partial(env.step, {agent: env.action_space(agent).sample() for agent in env.agents})
        step()
        timed(f"a PettingZoo step with the {reward} reward", step)
    without_oracle = partial(eeca_gym.evaluate, "stake-reuse", scenario, 1, oracle=False)
    timed("measuring stake-reuse on one episode, without the oracle", without_oracle)
    for policy in ("stake-reuse", "ppo"):
        timed(f"scoring {policy} on one episode", partial(eeca_gym.evaluate, policy, scenario, 1))
    return rows


def steps() -> Table:
    """Time each task's environments in thousands of agent-steps per second, and compare them with mpe2."""
    spread = parallel(simple_spread_v4.parallel_env(N=16, max_cycles=DRAWN_ACTIONS))
    rows = [["task", "PettingZoo", "PettingZoo / mpe2", "vector", "vector / mpe2", "vector, marginal reward"]]
    for task, scenario in TASKS.items():
        workloads = {
            "mpe2": spread,
            "PettingZoo": parallel(eeca_gym.parallel_env(task)),
            "vector": vector(scenario),
            "marginal": vector(make_scenario(task, reward="marginal")),
        }
        rate = rates(workloads, rounds=5)
        cells = (
            rate["PettingZoo"] / 1e3,
            rate["PettingZoo"] / rate["mpe2"],
            rate["vector"] / 1e3,
            rate["vector"] / rate["mpe2"],
            rate["marginal"] / 1e3,
        )
        rounded = (float(f"{cell:.2g}") for cell in cells)
        rows.append([task, *(f"{cell:,.0f}" for cell in rounded)])
    return rows


def oracles() -> Table:
    """Time the scoring of a simple policy twice: when the oracle must be solved, and when it is cached."""
    rows = [["task", "first policy (s)", "each later policy (s)"]]
    for task in ("ee-16", *OPEN_TASKS):
        policy = "dcf" if TASKS[task].carrier_sense else "aloha"
        eeca_gym.evaluate(policy, task, 2, seed=1)  # This call compiles the code, on other episodes.
        times = timeit.repeat(partial(eeca_gym.evaluate, policy, task, seed=2), number=1, repeat=2)
        rows.append([task, *(f"{seconds:.2g}" for seconds in times)])
    return rows


def networks() -> Table:
    """Time networks that a user supplies as arrays, relative to the randomly drawn networks of spatial-12."""
    given = eeca_gym.draw_network("spatial-12")
    scenarios = {
        "drawn": TASKS["spatial-12"],
        "positions": make_scenario("spatial-12", positions=given["positions"]),
        "positions, no fading": make_scenario("spatial-12", positions=given["positions"], fading="none"),
        "cross gains": make_scenario("spatial-12", **given, axes="receivers,transmitters,channels"),
        "munich-12": TASKS["munich-12"],
    }
    vector_rates = rates({name: vector(scenario) for name, scenario in scenarios.items()}, rounds=25)
    parallel_rates = rates(
        {name: parallel(eeca_gym.parallel_env(scenario)) for name, scenario in scenarios.items()}, rounds=25
    )
    rows = [["network", "relative speed, vector", "relative speed, PettingZoo"]]
    for name in scenarios:
        rows.append([name, *(f"{rate[name] / rate['drawn']:.2f}" for rate in (vector_rates, parallel_rates))])
    return rows


def main() -> None:
    warnings.simplefilter("ignore", eeca_gym.ScenarioWarning)
    tables = {table.__name__: table for table in (large, steps, oracles, networks)}
    parser = argparse.ArgumentParser(description="Measure the speed of stepping and of scoring.")
    parser.add_argument(
        "tables", nargs="*", metavar="TABLE", help=f"the tables to print: {', '.join(tables)} (default: all)"
    )
    names = parser.parse_args().tables
    if unknown := set(names) - set(tables):
        parser.error(f"unknown table {unknown.pop()}; choose from {', '.join(tables)}")
    for name in names or tables:
        print(markdown_table(tables[name]()), flush=True)


if __name__ == "__main__":
    main()
