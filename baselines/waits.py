"""Measure what users wait for, beside an earlier commit in the same run, on one core.

python baselines/waits.py [compiling] [scoring] [stepping] [training] [tasks] [--against COMMIT]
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
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from eeca_gym import TASKS
from eeca_gym.benchmark.tables import markdown_table

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "a2138b5"  # 0.2.0
GOOD_SCORE = 0.89
FIVE_POLICIES = "optimum", "polite-reuse", "least-interference", "soft-auction", "random"
Row = tuple[str, list[list[float]]]  # a wait, and in each round the earlier version's figure and ours


class Version:
    """A copy of the package, with caches of its own."""

    def __init__(self, source: Path, folder: Path) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=folder))
        paths = {"PYTHONPATH": source, "NUMBA_CACHE_DIR": self.folder, "EECA_GYM_CACHE": self.folder}
        self._env = os.environ | {name: str(path) for name, path in paths.items()}
        self._env |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}

    def seconds(self, *words: str) -> float:
        start, command = time.perf_counter(), [sys.executable, "-m", "eeca_gym", *words]
        subprocess.run(command, check=True, capture_output=True, env=self._env, cwd=self.folder)
        return time.perf_counter() - start

    def worker(self, compiled: bool = True) -> "subprocess.Popen[str]":
        env = self._env | ({} if compiled else {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=self.folder)})
        command = [sys.executable, str(ROOT / "baselines/workloads.py")]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=env)


def ask(worker: "subprocess.Popen[str]", question: str) -> float:
    assert worker.stdin and worker.stdout
    print(question, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def compiling(versions: list[Version]) -> Iterator[Row]:
    def cold(version: Version) -> tuple[float, float]:
        with version.worker(compiled=False) as worker:
            return ask(worker, "first_use"), ask(worker, "new_channel_count")

    for version in versions:
        version.seconds("evaluate", "random", "--episodes", "1")  # Python's own compiling is an install's
    rounds = [[cold(version) for version in versions] for _ in range(3)]
    for place, wait in enumerate(("first use of seven tasks, CPU s", "then a new K, CPU s")):
        yield wait, [[figures[place] for figures in each] for each in rounds]


def scoring(versions: list[Version]) -> Iterator[Row]:
    def timed(seed: str, *words: str) -> list[float]:
        return [each.seconds("evaluate", *words, "--task", "spatial-48", "--seed", seed) for each in versions]

    timed("3", "stake-reuse", *FIVE_POLICIES, "--episodes", "100")  # compiles
    commands = {
        "scoring a policy on spatial-48, s": ("soft-auction",),
        "then another policy, s": ("stake-reuse",),
        "then five policies, s": FIVE_POLICIES,
    }
    for wait, policies in commands.items():
        yield wait, [timed(seed, *policies) for seed in "012"]


def stepping(versions: list[Version]) -> Iterator[Row]:
    with ExitStack() as stack:
        workers = [stack.enter_context(version.worker()) for version in versions]

        def in_turns(workload: str, rounds: int) -> list[list[float]]:
            return [[ask(worker, f"step {workload}") for worker in workers] for _ in range(rounds)]

        yield "a PettingZoo step of ee-16, µs", in_turns("PettingZoo ee-16", 51)
        marginal = in_turns("vector spatial-48 marginal", 9)
        yield (
            "a vector step of spatial-48 with marginal, ms",
            [[t / 1e3 for t in each] for each in marginal],
        )
        steps, fills = in_turns("vector realistic-16", 31), in_turns("fill realistic-16", 15)
        fill = statistics.median(t for each in fills for t in each)
        yield "a vector step of realistic-16, in fills", [[t / fill for t in each] for each in steps]
        yield "a vector step of ee-16, µs", in_turns("vector ee-16", 31)


def tasks(versions: list[Version]) -> Iterator[Row]:
    """Time both kinds of step on every task, which shows whether a change has slowed any of them."""
    with ExitStack() as stack:
        workers = [stack.enter_context(version.worker()) for version in versions]
        for task, kind in itertools.product(TASKS, ("PettingZoo", "vector")):
            rounds = [[ask(worker, f"step {kind} {task}") for worker in workers] for _ in range(21)]
            yield f"a {kind} step of {task}, µs", rounds


def until_score(version: Version, out: str, score: float, *words: str) -> tuple[float, float]:
    """A training's seconds until a validation reaches that score, and until its end."""
    whole = version.seconds("train", *words, "--out", out)
    curve = list(csv.DictReader((version.folder / out / "curve.csv").read_text().splitlines()))
    good = [float(row["seconds"]) for row in curve if float(row["score"]) >= score]
    return whole - float(curve[-1]["seconds"]) + min(good, default=math.inf), whole


def training(versions: list[Version]) -> Iterator[Row]:
    for algorithm, task, score in (("lean-mappo", "spatial-12", GOOD_SCORE), ("lean-ppo", "ee-16", 0.965)):
        words = "--algorithm", algorithm, "--task", task
        for version in versions:
            version.seconds("train", *words, "--steps", "1", "--out", f"{algorithm}-compiles")
        runs = [
            [
                until_score(version, f"{algorithm}-{seed}", score, *words, "--seed", seed)
                for version in versions
            ]
            for seed in "012"
        ]
        for place, wait in enumerate((f"{algorithm} to {score} on {task}, s", "the whole run, s")):
            yield wait, [[figures[place] for figures in each] for each in runs]


def main() -> None:
    waits = {wait.__name__: wait for wait in (compiling, scoring, stepping, training, tasks)}
    parser = argparse.ArgumentParser(description="Measure the waits, beside an earlier commit.")
    parser.add_argument(
        "waits", nargs="*", metavar="WAIT", help=f"of {', '.join(waits)}; default: the first four"
    )
    parser.add_argument("--against", default=RELEASE, metavar="COMMIT", help="default: release 0.2.0")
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
                ratio = statistics.median(ours / theirs for theirs, ours in rounds)
                table.append([wait, *(f"{float(f'{each:.3g}'):g}" for each in (before, now)), f"{ratio:.2f}"])
                print(*table[-1], rounds if len(rounds) <= 3 else "", file=sys.stderr)
    print(markdown_table(table))


if __name__ == "__main__":
    main()
