"""Measure how long a user waits for compiling, scoring, stepping and training.

    python baselines/waits.py [compiling] [scoring] [stepping] [training] [tasks] [--against COMMIT]

The script times both the present code and an earlier commit, which shows whether a change has slowed
anything. The two versions take turns, so that a busy machine slows both alike. Each printed time is the
median over several rounds. Each ratio is the median of the rounds' ratios, so it need not equal the ratio of
the two printed times. docs/speed.md quotes the column "now". Everything runs on one core, except the oracles.
"""

import argparse
import csv
import itertools
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from eeca_gym import TASKS
from eeca_gym.benchmark.tables import markdown_table

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "d441b93"  # This commit is release 0.3.0.
GOOD_SCORE = 0.89  # A training on spatial-12 is timed until it reaches this score.
FIVE_POLICIES = "optimum", "polite-reuse", "least-interference", "soft-auction", "random"
# A row holds the name of a measurement and its rounds. Each round is [earlier version, present version].
Row = tuple[str, list[list[float]]]


class Version:
    """One version of the package, which runs in other processes and has its own caches.

    Args:
        source: The folder that contains this version's `eeca_gym`.
        folder: A temporary folder in which the caches and the runs are created.
    """

    def __init__(self, source: Path, folder: Path) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=folder))
        paths = {"PYTHONPATH": source, "NUMBA_CACHE_DIR": self.folder, "EECA_GYM_CACHE": self.folder}
        self._env = os.environ | {name: str(path) for name, path in paths.items()}
        self._env |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}

    def seconds(self, *arguments: str) -> float:
        """Run an `eeca-gym` command with this version, and return the seconds that it took."""
        command = [sys.executable, "-m", "eeca_gym", *arguments]
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=self._env, cwd=self.folder)
        return time.perf_counter() - start

    def worker(self, compiled: bool = True) -> "subprocess.Popen[str]":
        """Start workloads.py with this version. With `compiled=False`, its kernel cache is empty."""
        env = self._env | ({} if compiled else {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=self.folder)})
        command = [sys.executable, str(ROOT / "baselines/workloads.py")]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=env)


def ask(worker: "subprocess.Popen[str]", question: str) -> float:
    """Send a line to a worker, which names a function of workloads.py, and return the measurement."""
    assert worker.stdin and worker.stdout
    print(question, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def split_rows(rounds: Sequence[Sequence[tuple[float, ...]]], *names: str) -> Iterator[Row]:
    """Turn rounds that measured several things at once into one row for each of the names."""
    for index, name in enumerate(names):
        yield name, [[pair[index] for pair in one_round] for one_round in rounds]


def compiling(versions: list[Version]) -> Iterator[Row]:
    """Time the first use of several tasks, when no kernel has been compiled yet."""

    def with_empty_cache(version: Version) -> tuple[float, ...]:
        with version.worker(compiled=False) as worker:
            return tuple(ask(worker, work) for work in ("first_use", "new_channel_count", "whole_episodes"))

    # This command creates Python's bytecode files, which an installation would already have.
    for version in versions:
        version.seconds("evaluate", "random", "--episodes", "1")
    rounds = [[with_empty_cache(version) for version in versions] for _ in range(3)]
    yield from split_rows(
        rounds,
        "first use of seven tasks, CPU s",
        "then a new number of channels, CPU s",
        "then two vector episodes of each task, CPU s",
    )


def scoring(versions: list[Version]) -> Iterator[Row]:
    """Time `evaluate` commands that must solve their oracles, and one that finds the answers on disk."""

    def timed(task: str, seed: str, *arguments: str) -> list[float]:
        return [
            version.seconds("evaluate", *arguments, "--task", task, "--seed", seed) for version in versions
        ]

    # The commands with seed 3 only compile the code. They solve none of the oracles that are timed.
    timed("spatial-48", "3", *FIVE_POLICIES, "--episodes", "100")
    for task in ("power-12", "cells-20", "spatial-48"):
        timed(task, "3", "dcf", "--episodes", "100")
        yield f"the first scoring on {task}, s", [timed(task, seed, "dcf") for seed in "012"]
    yield (
        "then five more policies on spatial-48, s",
        [timed("spatial-48", seed, *FIVE_POLICIES) for seed in "012"],
    )


def stepping(versions: list[Version]) -> Iterator[Row]:
    """Time single steps. A vector step is given in fills, which is the time to fill its observations."""
    with ExitStack() as stack:
        workers = [stack.enter_context(version.worker()) for version in versions]

        def one_round(workload: str, unit_us: float = 1) -> list[float]:
            return [ask(worker, f"step {workload}") / unit_us for worker in workers]

        yield "a PettingZoo step of ee-16, µs", [one_round("PettingZoo ee-16") for _ in range(51)]
        for workload in ("ee-16", "ee-16 difference", "drift-16", "realistic-16"):
            fill = f"step fill {workload}"
            rounds = [one_round(f"vector {workload}", ask(workers[-1], fill)) for _ in range(31)]
            yield f"a vector step of {workload}, fills", rounds
        yield "a vector step of cells-20, ms", [one_round("vector cells-20", 1e3) for _ in range(9)]


def tasks(versions: list[Version]) -> Iterator[Row]:
    """Time both kinds of step on every task, which shows whether a change has slowed any of them."""
    with ExitStack() as stack:
        workers = [stack.enter_context(version.worker()) for version in versions]
        for task, kind in itertools.product(TASKS, ("PettingZoo", "vector")):
            rounds = [[ask(worker, f"step {kind} {task}") for worker in workers] for _ in range(21)]
            yield f"a {kind} step of {task}, µs", rounds


def until_score(version: Version, out: str, score: float, *arguments: str) -> tuple[float, float]:
    """Run a training, and return the seconds until it first reached the score and until it ended."""
    total_s = version.seconds("train", *arguments, "--out", out)
    curve = list(csv.DictReader((version.folder / out / "curve.csv").read_text().splitlines()))
    times_at_score = [float(row["seconds"]) for row in curve if float(row["score"]) >= score]
    # The learning curve's clock leaves out some of the command's time, such as starting Python.
    overhead_s = total_s - float(curve[-1]["seconds"])
    return overhead_s + min(times_at_score, default=math.inf), total_s


def training(versions: list[Version]) -> Iterator[Row]:
    """Time two trainings with their default settings, on the seeds 0, 1 and 2."""
    for algorithm, task, score in (("lean-mappo", "spatial-12", GOOD_SCORE), ("lean-ppo", "ee-16", 0.965)):
        flags = "--algorithm", algorithm, "--task", task
        for version in versions:
            version.seconds("train", *flags, "--steps", "1", "--out", f"{algorithm}-compiles")
        rounds = []
        for seed in "012":
            out = f"{algorithm}-{seed}"
            rounds.append([until_score(version, out, score, *flags, "--seed", seed) for version in versions])
        yield from split_rows(rounds, f"{algorithm} to {score} on {task}, s", "the whole run, s")


def main() -> None:
    waits = {wait.__name__: wait for wait in (compiling, scoring, stepping, training, tasks)}
    parser = argparse.ArgumentParser(description="Time common jobs with this code and an earlier commit.")
    parser.add_argument(
        "waits", nargs="*", metavar="WAIT", help=f"what to time: {', '.join(waits)} (default: the first four)"
    )
    parser.add_argument(
        "--against", default=RELEASE, metavar="COMMIT", help="the earlier commit (default: release 0.3.0)"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.waits) - set(waits):
        parser.error(f"unknown wait {unknown.pop()}; choose from {', '.join(waits)}")
    earlier = subprocess.run(["git", "archive", arguments.against, "eeca_gym"], cwd=ROOT, capture_output=True)
    if earlier.returncode:
        parser.error(f"git does not find {arguments.against}. Name a commit, in a clone with its history.")
    table = [["wait", arguments.against, "now", "ratio"]]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=earlier.stdout, check=True)
        versions = [Version(source, Path(folder)) for source in (Path(folder), ROOT)]
        for name in arguments.waits or [*waits][:4]:
            for wait, rounds in waits[name](versions):
                before, now = map(statistics.median, zip(*rounds, strict=True))
                ratio = statistics.median(new / old for old, new in rounds)
                rounded = (float(f"{value:.3g}") for value in (before, now))
                table.append([wait, *(f"{value:g}" for value in rounded), f"{ratio:.2f}"])
                print(*table[-1], rounds if len(rounds) <= 3 else "", file=sys.stderr)
    print(markdown_table(table))


if __name__ == "__main__":
    main()
