"""Train one seed: check the input, claim the output folder, and run the training loop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.workers import RunOptions
from eeca_gym.errors import warn
from eeca_gym.evaluation.checks import check_scenario
from eeca_gym.evaluation.fingerprint import fingerprint
from eeca_gym.evaluation.leakage import warn_unless_held_out
from eeca_gym.learning.config import ALGORITHMS, Recipe
from eeca_gym.learning.learner import Learner
from eeca_gym.learning.monitor import CHECKPOINT_FILE, Monitor, Progress, load_checkpoint
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import atomic
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings, run_folder, write_settings


def matrix_file(folder: Path, name: str) -> Path:
    """Return the path at which a run stores one of the user's matrices, such as `gains` or `utility`."""
    return folder / f"{name}.npy"


def checked_learner(scenario: Scenario, recipe: Recipe, seed: int, folder: Path) -> Learner:
    """Create the recipe's learner, and raise any errors and warnings about the input.

    Call this before claiming the folder, so that bad input leaves nothing behind on disk.
    """
    learner_class = ALGORITHMS[recipe.algorithm].learner_class()
    learner = learner_class(scenario, recipe, seed)
    if not (folder / CHECKPOINT_FILE).exists():
        learner.prepare(scenario)
    if learner.planned_steps > 1.1 * recipe.steps:
        warn(
            f"This trains for {learner.planned_steps:,} steps, not {recipe.steps:,}, because "
            f"{recipe.algorithm} learns from whole rollouts of {learner.rollout_steps:,} steps. For shorter "
            "rollouts, lower agents in the recipe."
        )
    check_scenario(scenario)
    warn_unless_held_out(scenario)
    return learner


@contextmanager
def claimed_folder(
    run: RunOptions, scenario: Scenario, recipe: Recipe, seeds: dict[str, Any], steps: int
) -> Iterator[None]:
    """Lock the output folder while the context lasts, and write the run's settings and matrices into it.

    A folder that already holds a run is refused, unless `run.resume` is true and the settings are the same.
    A resumed run may add steps or seeds.

    Args:
        run: The output folder, and whether to resume.
        scenario: The scenario to store.
        recipe: The recipe to store.
        seeds: `{"seed": n}` for a single run, or `{"seeds": [...]}` for a folder that holds several runs.
        steps: The number of agent-steps that each run will really take.
    """
    folder = run.out
    recipe_fields = asdict(recipe) | {"reward": str(recipe.reward)}
    settings = {
        "command": "train",
        **seeds,
        "steps": steps,
        "scenario": scenario.as_dict(),
        "recipe": recipe_fields,
        **fingerprint(scenario),
    }
    expected = settings
    if run.resume and (folder / SETTINGS_FILE).exists():
        # `run_folder` refuses a folder whose settings differ from the expected ones. Taking the steps and
        # the seeds from the stored run, wherever they have only grown, lets those two changes pass.
        stored = read_settings(folder, "train")
        fewer_steps = min(stored["recipe"]["steps"], recipe.steps)
        expected = settings | {"recipe": recipe_fields | {"steps": fewer_steps}, "steps": stored.get("steps")}
        if "seeds" in stored and "seeds" in seeds and set(stored["seeds"]) <= set(seeds["seeds"]):
            expected["seeds"] = stored["seeds"]
    with run_folder(folder, expected, resume=run.resume):
        write_settings(folder, settings)
        for name, values in scenario.arrays.items():
            with atomic(matrix_file(folder, name)) as file:
                np.save(file, values)
        yield


def run_training(
    scenario: Scenario, recipe: Recipe, seed: int, run: RunOptions, on_saved: Callable[[], Any] = lambda: None
) -> Progress:
    """Train one seed in the folder `run.out`, continuing from its checkpoint if it has one.

    Args:
        scenario: The scenario on which the policy is validated. The recipe may change its reward, its action
            space and its number of slots for training.
        recipe: The settings of the training.
        seed: The run's seed.
        run: The output folder, and the options for resuming and progress.
        on_saved: A function to call whenever the run has updated its files.

    Returns:
        The run's learning curve and its best weights.
    """
    folder = run.out
    learner = checked_learner(scenario, recipe, seed, folder)
    with claimed_folder(run, scenario, recipe, {"seed": seed}, learner.planned_steps), learner.threads():
        progress = load_checkpoint(folder, learner) if (folder / CHECKPOINT_FILE).exists() else Progress()
        monitor = Monitor(run, scenario, learner, progress)

        def watch(steps: int) -> dict[str, float]:
            figures = monitor.watch(steps)
            if figures:  # The monitor returns figures only when it has validated and saved the run.
                on_saved()
            return figures

        learner.learn(watch, folder / "logs", run.quiet)
        monitor.finish()
    on_saved()
    return progress
