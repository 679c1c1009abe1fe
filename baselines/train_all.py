"""Train the leaderboard's missing seeds: the controls into baselines/seeds, and the rest into the package.

    python baselines/train_all.py [TASK...] --out runs/seeds

It resumes when run again. To train a seed afresh, delete its folder in both places.
"""

import argparse
import shutil
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from eeca_gym import TASKS
from eeca_gym._internal.workers import runner
from eeca_gym.learning import train
from eeca_gym.policies.learned import WEIGHTS_FILE
from eeca_gym.simulation.observations import layout_of
from eeca_gym.storage.run_folder import SETTINGS_FILE, seed_folder
from eeca_gym.tasks import OPEN_TASKS

RECIPES, CONTROLS = Path(__file__).parent / "recipes", Path(__file__).parent / "seeds"
SHIPPED = Path(__file__).parents[1] / "eeca_gym/policies/weights"
# All that a radio hears of the others, and all that its own outcomes would tell it of them.
OF_THE_OTHERS = {"busy", "bid", "average_bid", "losses", "won", "lost", "collided"}
OF_THE_OTHERS |= {"interference", "interfered_utility", "power", "rate"}


class Run(NamedTuple):
    seed: int
    algorithm: str
    task: str
    recipe: Path

    def folder(self, root: Path) -> Path:
        return seed_folder(root / self.algorithm / self.task, self.seed)

    @property
    def kept_in(self) -> Path:
        return self.folder(CONTROLS if self.algorithm == "deaf" else SHIPPED)


def runs(task: str) -> Iterator[Run]:
    for suffix in ("", "-timers", "-ids"):
        if (recipe := RECIPES / f"{task}{suffix}.toml").exists():
            yield from (
                Run(seed, f"ppo{suffix}", task, recipe) for seed in range(5 if task in OPEN_TASKS else 3)
            )
    if task in OPEN_TASKS and (recipe := RECIPES / f"{task}.toml").exists():
        yield from (Run(seed, "deaf", task, recipe) for seed in range(3))


def train_and_keep(run: Run, out: Path) -> None:
    changes: dict[str, Any] = {}
    if run.algorithm == "deaf":
        usual, layout = tomllib.loads(run.recipe.read_text())["mappo"], layout_of(TASKS[run.task])
        ignored = OF_THE_OTHERS.intersection(layout.rows + layout.own).union(usual.get("ignore", ()))
        changes["mappo"] = {"ignore": sorted(ignored)}
        if "memory" in usual:
            changes["mappo"]["memory"] = {
                name: each for name, each in usual["memory"].items() if name not in ignored
            }
    train(out=run.folder(out), recipe=run.recipe, seed=run.seed, resume=True, quiet=True, **changes)
    run.kept_in.mkdir(parents=True, exist_ok=True)
    for name in (SETTINGS_FILE, "curve.csv", WEIGHTS_FILE):
        shutil.copyfile(run.folder(out) / name, run.kept_in / name)


def main() -> None:
    parser = argparse.ArgumentParser(description="Train the leaderboard's seeds.")
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="default: all")
    parser.add_argument("--out", type=Path, required=True, help="a folder for the whole runs")
    parser.add_argument("--workers", type=int, help="default: one per core")
    args = parser.parse_args()
    if unknown := set(args.tasks) - set(TASKS):
        parser.error(f"unknown task {unknown.pop()}; choose from {', '.join(TASKS)}")
    wanted = sorted(run for task in args.tasks or TASKS for run in runs(task))
    missing = [run for run in wanted if not (run.kept_in / WEIGHTS_FILE).exists()]
    jobs = {str(run.folder(args.out)): partial(train_and_keep, run, args.out) for run in missing}
    for folder, _ in runner(args.workers)(jobs):
        print(f"Trained {folder}", flush=True)


if __name__ == "__main__":
    main()
