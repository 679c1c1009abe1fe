"""One run: its checks, its folder and its loop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.workers import RunOptions
from eeca_gym.errors import warn
from eeca_gym.evaluation.checks import warn_if_irrelevant
from eeca_gym.evaluation.fingerprint import fingerprint
from eeca_gym.evaluation.leakage import warn_unless_held_out
from eeca_gym.learning.config import ALGORITHMS, Recipe
from eeca_gym.learning.learner import Learner
from eeca_gym.learning.monitor import CHECKPOINT_FILE, Monitor, Progress, load_checkpoint
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import atomic
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings, run_folder, write_settings


def matrix_file(folder: Path, name: str) -> Path:
    """Where a run keeps its gains or its utilities."""
    return folder / f"{name}.npy"


def checked_learner(scenario: Scenario, recipe: Recipe, seed: int, folder: Path) -> Learner:
    """Whatever can be wrong with the input shows here, before the folder is claimed."""
    learner = ALGORITHMS[recipe.algorithm].learner()(scenario, recipe, seed)
    if not (folder / CHECKPOINT_FILE).exists():
        learner.prepare(scenario)
    if (steps := learner.planned_steps) > 1.1 * recipe.steps:
        warn(
            f"This trains for {steps:,} steps, not {recipe.steps:,}, since {recipe.algorithm} learns from "
            f"whole rollouts of {learner.rollout_steps:,}. For shorter ones, lower agents in the recipe."
        )
    warn_if_irrelevant(scenario)
    warn_unless_held_out(scenario)
    return learner


@contextmanager
def claimed(
    run: RunOptions, scenario: Scenario, recipe: Recipe, seeds: dict[str, Any], steps: int
) -> Iterator[None]:
    """The folder with its settings written. `seeds` holds a run's seed, or the seeds of a folder of runs."""
    folder, stored = run.out, asdict(recipe) | {"reward": str(recipe.reward)}
    settings = {"command": "train", **seeds, "steps": steps, "scenario": scenario.as_dict(), "recipe": stored}
    begun = settings = settings | fingerprint(scenario)
    if run.resume and (folder / SETTINGS_FILE).exists():  # resuming may also add steps or seeds
        saved = read_settings(folder, "train")
        begun = settings | {"recipe": stored | {"steps": min(saved["recipe"]["steps"], recipe.steps)}}
        begun["steps"] = saved.get("steps")
        if "seeds" in saved.keys() & seeds.keys() and set(saved["seeds"]) <= set(seeds["seeds"]):
            begun["seeds"] = saved["seeds"]
    with run_folder(folder, begun, resume=run.resume):
        write_settings(folder, settings)
        for name, values in scenario.matrices.items():
            with atomic(matrix_file(folder, name)) as file:
                np.save(file, values)
        yield


def run_training(
    scenario: Scenario, recipe: Recipe, seed: int, run: RunOptions, on_saved: Callable[[], Any] = lambda: None
) -> Progress:
    folder = run.out
    learner = checked_learner(scenario, recipe, seed, folder)
    with claimed(run, scenario, recipe, {"seed": seed}, learner.planned_steps), learner.threads():
        progress = load_checkpoint(folder, learner) if (folder / CHECKPOINT_FILE).exists() else Progress()
        monitor = Monitor(run, scenario, learner, progress)

        def watch(steps: int) -> dict[str, float]:
            if figures := monitor.watch(steps):
                on_saved()
            return figures

        learner.learn(watch, folder / "logs", run.quiet)
        monitor.finish()
    on_saved()
    return progress
