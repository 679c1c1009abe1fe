"""The training loop."""

import pkgutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym.errors import require_extra, warn
from eeca_gym.evaluation.checks import warn_if_irrelevant
from eeca_gym.evaluation.fingerprint import fingerprint
from eeca_gym.evaluation.leakage import warn_unless_held_out
from eeca_gym.learning.checkpoint import CHECKPOINT_FILE, Progress, load_checkpoint
from eeca_gym.learning.learner import Learner, planned_steps
from eeca_gym.learning.mappo import LeanMappo
from eeca_gym.learning.monitor import Monitor
from eeca_gym.learning.ppo import LeanPPO
from eeca_gym.learning.recipe import LEAN, MAPPO, Recipe
from eeca_gym.learning.request import matrix_file
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import atomic
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings, run_folder, write_settings


def _learner(scenario: Scenario, recipe: Recipe, seed: int, folder: Path, quiet: bool) -> Learner:
    if recipe.algorithm == LEAN:
        return LeanPPO(scenario, recipe, seed)
    if recipe.algorithm == MAPPO:
        return LeanMappo(scenario, recipe, seed)
    require_extra("train", "tensorboard")
    return pkgutil.resolve_name("eeca_gym.integrations.sb3.learner:SB3Learner")(
        scenario, recipe, seed, resuming=(folder / CHECKPOINT_FILE).exists(), quiet=quiet
    )


def checked_learner(scenario: Scenario, recipe: Recipe, seed: int, folder: Path, quiet: bool) -> Learner:
    """Whatever can be wrong with the input shows here, before the folder is claimed."""
    learner = _learner(scenario, recipe, seed, folder, quiet)
    if (steps := planned_steps(learner, recipe)) > 1.1 * recipe.steps:
        warn(
            f"This trains for {steps:,} steps, not {recipe.steps:,}, since {recipe.algorithm} learns from "
            f"whole rollouts of {learner.rollout_steps:,}. For shorter ones, lower agents in the recipe."
        )
    warn_if_irrelevant(scenario)
    warn_unless_held_out(scenario)
    return learner


@contextmanager
def claimed(
    folder: Path, scenario: Scenario, recipe: Recipe, seeds: dict[str, Any], steps: int, resume: bool
) -> Iterator[None]:
    """The folder with its settings written. `seeds` holds a run's seed, or the seeds of a folder of runs."""
    stored = asdict(recipe) | {"reward": str(recipe.reward)}
    settings = {"command": "train", **seeds, "steps": steps, "scenario": scenario.as_dict(), "recipe": stored}
    begun = settings = settings | fingerprint(scenario)
    if resume and (folder / SETTINGS_FILE).exists():  # resuming may also add steps or seeds
        saved = read_settings(folder, "train")
        begun = settings | {"recipe": stored | {"steps": min(saved["recipe"]["steps"], recipe.steps)}}
        begun["steps"] = saved.get("steps")
        if "seeds" in saved.keys() & seeds.keys() and set(saved["seeds"]) <= set(seeds["seeds"]):
            begun["seeds"] = saved["seeds"]
    with run_folder(folder, begun, resume=resume):
        write_settings(folder, settings)
        for name, values in scenario.matrices.items():
            with atomic(matrix_file(folder, name)) as file:
                np.save(file, values)
        yield


def run_training(
    scenario: Scenario,
    recipe: Recipe,
    folder: Path,
    seed: int = 0,
    *,
    resume: bool = False,
    quiet: bool = False,
    on_saved: Callable[[], None] = lambda: None,
) -> Progress:
    learner = checked_learner(scenario, recipe, seed, folder, quiet)
    steps = planned_steps(learner, recipe)
    with claimed(folder, scenario, recipe, {"seed": seed}, steps, resume), learner.threads():
        progress = load_checkpoint(folder, learner) if (folder / CHECKPOINT_FILE).exists() else Progress()
        monitor = Monitor(folder, scenario, recipe, learner, progress, quiet)

        def watch(steps: int) -> dict[str, float]:
            if figures := monitor.watch(steps):
                on_saved()
            return figures

        learner.learn(watch, folder / "logs")
        monitor.finish()
    on_saved()
    return progress
