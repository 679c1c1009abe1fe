"""Measure speed side by side in one run, on one core, and print the tables of docs/speed.md.

python baselines/speed.py [steps] [networks] [commands] [training]
"""

from timing import DRAWN_ACTIONS, Workload, rates, vector  # isort: skip

import argparse
import csv
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from mpe2 import simple_spread_v4

import eeca_gym
from eeca_gym import TASKS, Scenario, make_scenario
from eeca_gym.benchmark.tables import markdown_table
from eeca_gym.oracles import spatial
from eeca_gym.policies.catalogue import baselines_for
from eeca_gym.simulation.observations import observation_size
from eeca_gym.tasks import OPEN_TASKS

NETWORKS = 256
REWARDS = ("individual", "difference")
GOOD_SCORE = 0.965
Table = list[list[str]]


def fill(scenario: Scenario) -> Workload:
    """NumPy allocating and filling the vector's observations, which no environment can avoid."""
    shape = NETWORKS, scenario.users * observation_size(scenario)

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


def steps() -> Table:
    spread = parallel(simple_spread_v4.parallel_env(N=16, max_cycles=DRAWN_ACTIONS))
    rows = [["task", "million agent-steps/s", "with difference", "step / fill", "with difference"]]
    rows[0] += ["times simple_spread", "the same for PettingZoo"]
    for task, scenario in TASKS.items():
        workloads = {reward: vector(make_scenario(task, reward=reward), NETWORKS) for reward in REWARDS}
        workloads |= {"fill": fill(scenario), "spread": spread, "zoo": parallel(eeca_gym.parallel_env(task))}
        rate = rates(workloads, rounds=9)
        rows.append([task, *(f"{rate[reward] / 1e6:.2g}" for reward in REWARDS)])
        rows[-1] += [f"{rate['fill'] / rate[reward]:.1f}" for reward in REWARDS]
        rows[-1] += [f"{rate[name] / rate['spread']:,.0f}" for name in ("individual", "zoo")]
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
    vectors = rates({name: vector(each, NETWORKS) for name, each in scenarios.items()}, rounds=25)
    singles = rates(
        {name: parallel(eeca_gym.parallel_env(each)) for name, each in scenarios.items()}, rounds=25
    )
    rows = [["network", "vector's speed", "PettingZoo's speed", "oracles solved in 1,000 episodes"]]
    for name, scenario in scenarios.items():
        with mock.patch.object(spatial, "best_sender_sets", wraps=spatial.best_sender_sets) as solve:
            eeca_gym.evaluate("dcf", scenario, seed=1)
        rows.append(
            [
                name,
                *(f"{rate[name] / rate['drawn']:.2f}" for rate in (vectors, singles)),
                str(solve.call_count),
            ]
        )
    return rows


def seconds(*words: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "eeca_gym", *words], check=True, capture_output=True)
    return time.perf_counter() - start


def commands() -> Table:
    rows = [["command", "seconds"], ["--help", f"{min(seconds('--help') for _ in range(2)):.2f}"]]
    for task in ("ee-16", *OPEN_TASKS):
        own = [name for name in baselines_for(TASKS[task]) if name not in baselines_for(TASKS["ee-16"])]
        policies = ["optimum", *own[:2], "soft-auction", "random", "auction", "greedy"][:5]
        words = "evaluate", *policies, "--task", task
        seconds(*words, "--episodes", "100")  # compiles
        rows.append([" ".join(words), f"{seconds(*words):.1f}"])
    return rows


def training_run(algorithm: str, seed: int, folder: Path) -> tuple[float, float, float]:
    """Seconds until the end and until a good validation score, and the kept policy's score."""
    whole = seconds("train", "--algorithm", algorithm, "--seed", str(seed), "--out", str(folder))
    curve = list(csv.DictReader((folder / "curve.csv").read_text().splitlines()))
    good = [float(row["seconds"]) for row in curve if float(row["score"]) >= GOOD_SCORE]
    outside_the_curve = whole - float(curve[-1]["seconds"])
    return whole, outside_the_curve + min(good, default=np.inf), eeca_gym.evaluate(folder).score


def training() -> Table:
    runs: dict[str, list[tuple[float, float, float]]] = {"lean-ppo": [], "ppo": []}
    with tempfile.TemporaryDirectory() as folder:
        seconds("train", "--steps", "1", "--out", f"{folder}/compiles")
        for seed in range(3):
            for algorithm, results in runs.items():
                results.append(training_run(algorithm, seed, Path(folder, f"{algorithm}-{seed}")))
    rows = [["algorithm", "seconds", f"until {GOOD_SCORE}", "scores of seeds 0, 1 and 2"]]
    for algorithm, results in runs.items():
        whole, good, scores = zip(*results, strict=True)
        medians = (f"{statistics.median(times):.1f}" for times in (whole, good))
        rows.append([algorithm, *medians, ", ".join(f"{score:.4f}" for score in scores)])
    return rows


def main() -> None:
    tables = {table.__name__: table for table in (steps, networks, commands, training)}
    parser = argparse.ArgumentParser(description="Measure the speed of the environments and of training.")
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)}; default: all")
    if unknown := set(names := parser.parse_args().tables) - set(tables):
        parser.error(f"unknown table {unknown.pop()}; choose from {', '.join(tables)}")
    for name in names or tables:
        print(markdown_table(tables[name]()), flush=True)


if __name__ == "__main__":
    main()
