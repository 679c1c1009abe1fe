"""Train each seed of the leaderboard's learners whose weights are missing.

    python baselines/train_all.py [TASK...] --out runs/seeds

The weights of the shipped learners go into eeca_gym/policies/weights. Four other kinds go into
baselines/seeds:

- "deaf" is the control, which senses nothing.
- "scratch" imitates no protocol, on a task whose shipped learner does.
- "retuned" has a second recipe, on a task whose shipped learner must keep its released score.
- "dlma" is trained for one DLMA case. On the task dlma-mix, it is trained for a mix of legacy protocols.

An interrupted run resumes when you repeat the command. To train a seed from the start again, delete both its
folder under --out and the folder of its weights.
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
from eeca_gym.tasks import OPEN_TASKS, SCENARIO_FILES

RECIPES = Path(__file__).parent / "recipes"
NOT_SHIPPED = Path(__file__).parent / "seeds"
SHIPPED = Path(__file__).parents[1] / "eeca_gym/policies/weights"
# A task has one of these learners if a recipe is named after the task with the learner's suffix.
RECIPE_SUFFIXES = {"ppo": "", "ppo-timers": "-timers", "ppo-ids": "-ids"}
RECIPE_SUFFIXES |= {"scratch": "-scratch", "retuned": "-retuned"}
DLMA_MIX = "dlma-mix"
DLMA_TASKS = [*(name for name in SCENARIO_FILES if name.startswith("dlma-")), DLMA_MIX]
# The deaf learner is trained on these tasks.
CONTROL_TASKS = ["unknown-16", "spatial-12", "spatial-48", "traffic-16", "munich-12", "power-12", "cells-20"]
# The deaf learner does not get these observations. They are everything that a radio hears of the other
# radios, and everything that its own outcomes would tell it about them.
HIDDEN_FROM_DEAF = {"busy", "bid", "average_bid", "losses", "won", "lost", "collided"}
HIDDEN_FROM_DEAF |= {"interference", "interfered_utility", "power", "rate"}


class Run(NamedTuple):
    """One training: a seed of one learner, such as "ppo-timers" or "deaf", on one task."""

    seed: int
    algorithm: str
    task: str
    recipe: Path

    def folder(self, root: Path) -> Path:
        """Return this run's folder under `root`, which is root/algorithm/task/seed-N."""
        return seed_folder(root / self.algorithm / self.task, self.seed)

    @property
    def kept_in(self) -> Path:
        """The folder in the repository that keeps this run's weights."""
        return self.folder(SHIPPED if self.algorithm.startswith("ppo") else NOT_SHIPPED)


def runs(task: str) -> Iterator[Run]:
    """Yield all the trainings that the leaderboard has for a task."""
    if task in DLMA_TASKS:
        recipe = RECIPES / f"{DLMA_MIX if task == DLMA_MIX else 'dlma'}.toml"
        yield from (Run(seed, "dlma", task, recipe) for seed in range(3 if task == DLMA_MIX else 5))
        return
    seeds = range(5 if task in OPEN_TASKS else 3)
    for learner, suffix in RECIPE_SUFFIXES.items():
        recipe = RECIPES / f"{task}{suffix}.toml"
        if recipe.exists():
            yield from (Run(seed, learner, task, recipe) for seed in seeds)
    if task in CONTROL_TASKS:
        yield from (Run(seed, "deaf", task, RECIPES / f"{task}.toml") for seed in range(3))


def train_and_keep(run: Run, out: Path) -> None:
    """Train one run under `out`, and copy its settings, learning curve and weights into the repository."""
    changes: dict[str, Any] = {}
    if run.algorithm == "dlma" and run.task != DLMA_MIX:
        changes["task"] = run.task
    if run.algorithm == "deaf":
        # The deaf learner has the usual recipe, but it ignores more observations and keeps no memory of them.
        usual = tomllib.loads(run.recipe.read_text())["mappo"]
        layout = layout_of(TASKS[run.task])
        ignored = HIDDEN_FROM_DEAF.intersection(layout.rows + layout.own).union(usual.get("ignore", ()))
        changes["mappo"] = {"ignore": sorted(ignored)}
        if "memory" in usual:
            changes["mappo"]["memory"] = {
                name: rates for name, rates in usual["memory"].items() if name not in ignored
            }
    train(out=run.folder(out), recipe=run.recipe, seed=run.seed, resume=True, quiet=True, **changes)
    run.kept_in.mkdir(parents=True, exist_ok=True)
    for name in (SETTINGS_FILE, "curve.csv", WEIGHTS_FILE):
        shutil.copyfile(run.folder(out) / name, run.kept_in / name)


def main() -> None:
    parser = argparse.ArgumentParser(description="Train the leaderboard's seeds.")
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="the tasks to train on (default: all)")
    parser.add_argument("--out", type=Path, required=True, help="a folder for the complete training runs")
    parser.add_argument("--workers", type=int, help="the number of trainings at once (default: one per core)")
    args = parser.parse_args()
    all_tasks = [*TASKS, *DLMA_TASKS]
    if unknown := set(args.tasks) - set(all_tasks):
        parser.error(f"unknown task {unknown.pop()}; choose from {', '.join(all_tasks)}")
    wanted = sorted(run for task in args.tasks or all_tasks for run in runs(task))
    missing = [run for run in wanted if not (run.kept_in / WEIGHTS_FILE).exists()]
    jobs = {str(run.folder(args.out)): partial(train_and_keep, run, args.out) for run in missing}
    for folder, _ in runner(args.workers)(jobs):
        print(f"Trained {folder}", flush=True)


if __name__ == "__main__":
    main()
