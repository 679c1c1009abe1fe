"""Run the benchmarks behind the leaderboard, and print its tables.

    python baselines/leaderboard.py [open] [assignment] [elsewhere] --out runs/leaderboard

It resumes when run again.
"""

import argparse
import csv
import json
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from eeca_gym import TASKS
from eeca_gym.benchmark.tables import markdown_table
from eeca_gym.benchmark.views import signed_span
from eeca_gym.tasks import OPEN_TASKS

EPISODES_ELSEWHERE = 200
STANDARD_DCF = "dcf:window=16,stages=6"  # IEEE 802.11's CWmin of 15 and CWmax of 1023
LEADS = "learner", "over the earlier protocol", "over the rule"
# A task's learner, the rule written after it, and the best protocol before that.
RIVALS = {
    "unknown-16": ("seeds/ppo", "stake-auction", "ucb-auction"),
    "spatial-12": ("seeds/ppo", "stake-reuse", "polite-reuse"),
    "spatial-48": ("seeds/ppo", "stake-reuse", "polite-reuse"),
    "traffic-16": ("seeds/ppo", "urgent-first", "deadline-index"),
    "drift-16": ("seeds/ppo-timers", "relative-timers", "timer-auction"),
    "realistic-16": ("seeds/ppo-timers", "relative-timers", "timer-auction"),
}
# Another size at the same load, and then another load.
ELSEWHERE = dict.fromkeys(RIVALS, ("users=32 channels=32", "users=24")) | {
    "spatial-12": ("users=48 area_m=1400", "users=18"),
    "spatial-48": ("users=12 area_m=700", "users=64"),
    "traffic-16": ("users=32 channels=8", "arrival_probability=0.35"),
}


def benchmark(out: Path, *words: str) -> str:
    command = [sys.executable, "-m", "eeca_gym", "benchmark", *words, "--out", str(out.resolve()), "--resume"]
    if failure := subprocess.run(command, cwd=Path(__file__).parent, stdout=subprocess.DEVNULL).returncode:
        sys.exit(failure)
    return (out / "table.md").read_text()


def repeated(flag: str, values: Iterable[str]) -> list[str]:
    return [word for value in values for word in (flag, value)]


def against_its_rivals(out: Path, task: str) -> Iterator[str]:
    learner, rule, earlier = RIVALS[task]
    [report] = (
        each for each in json.loads((out / "results.json").read_text())["tasks"] if each["task"] == task
    )
    yield next(f"{result['score']:.3f}" for result in report["results"] if result["policy"] == learner)
    with (out / "paired.csv").open() as file:
        pairs = {(row["task"], row["policy"], row["against"]): row for row in csv.DictReader(file)}
    for rival in (earlier, rule):
        difference, low, high = (
            float(pairs[task, learner, rival][key]) for key in ("difference", "low", "high")
        )
        yield f"{difference:+.4f} ({signed_span(low, high)})"


def leaderboard(out: Path, second_algorithm: str, tasks: list[str]) -> str:
    flags = repeated("--task", tasks)
    tables = benchmark(out, "seeds/ppo", second_algorithm, STANDARD_DCF, "--baselines", *flags)
    tables = tables.replace("| dcf |", "| dcf (tuned) |")
    rows = [[task, *RIVALS[task][:0:-1], *against_its_rivals(out, task)] for task in tasks if task in RIVALS]
    return f"{markdown_table([['task', 'earlier protocol', 'rule', *LEADS], *rows])}\n{tables}"


def open_tasks(out: Path) -> str:
    return leaderboard(out, "seeds/deaf", list(OPEN_TASKS))


def assignment(out: Path) -> str:
    return leaderboard(out, "seeds/ppo-timers", [task for task in TASKS if task not in OPEN_TASKS])


def elsewhere(out: Path) -> str:
    rows = [["trained on", "scored with", *LEADS]]
    for task, changes in ELSEWHERE.items():
        for kind, settings in zip(("size", "load"), changes, strict=True):
            folder, flags = out / f"{task}-{kind}", repeated("--set", settings.split())
            benchmark(folder, *RIVALS[task], "--task", task, "--episodes", str(EPISODES_ELSEWHERE), *flags)
            rows.append([task, settings, *against_its_rivals(folder, task)])
    return markdown_table(rows)


def main() -> None:
    parts = {"open": open_tasks, "assignment": assignment, "elsewhere": elsewhere}
    parser = argparse.ArgumentParser(description="Run the leaderboard's benchmarks.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; default: all")
    parser.add_argument("--out", type=Path, required=True, help="a folder for all their files")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    for name in args.parts or parts:
        print(parts[name](args.out / name), flush=True)


if __name__ == "__main__":
    main()
