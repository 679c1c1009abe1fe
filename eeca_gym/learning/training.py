"""The training loop."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from eeca_gym.errors import require_extra
from eeca_gym.evaluation.fingerprint import fingerprint
from eeca_gym.evaluation.relevance import warn_if_irrelevant
from eeca_gym.learning.checkpoint import CHECKPOINT_FILE, Progress, load_checkpoint
from eeca_gym.learning.lean.ppo import LeanPPO
from eeca_gym.learning.learner import Learner
from eeca_gym.learning.monitor import Monitor
from eeca_gym.learning.recipe import LEAN, Recipe
from eeca_gym.learning.request import matrix_file
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import atomic
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings, run_folder, write_settings


def _learner(scenario: Scenario, recipe: Recipe, seed: int, folder: Path, quiet: bool) -> Learner:
    if recipe.algorithm == LEAN:
        return LeanPPO(scenario, recipe, seed)
    require_extra("train", "tensorboard")
    from eeca_gym.learning.sb3_learner import SB3Learner

    return SB3Learner(scenario, recipe, seed, resuming=(folder / CHECKPOINT_FILE).exists(), quiet=quiet)


def run_training(
    scenario: Scenario,
    recipe: Recipe,
    folder: Path,
    seed: int = 0,
    *,
    resume: bool = False,
    quiet: bool = False,
) -> Progress:
    # Whatever can be wrong with the input shows before the folder is claimed.
    learner = _learner(scenario, recipe, seed, folder, quiet)
    warn_if_irrelevant(scenario)

    stored = asdict(recipe) | {"reward": str(recipe.reward)}
    settings = {"command": "train", "seed": seed, "scenario": scenario.as_dict(), "recipe": stored}
    settings |= fingerprint(scenario)
    begun = settings
    if resume and (folder / SETTINGS_FILE).exists():  # resuming may also make a run longer
        steps = min(read_settings(folder, "train")["recipe"]["steps"], recipe.steps)
        begun = settings | {"recipe": stored | {"steps": steps}}
    with run_folder(folder, begun, resume=resume), learner.threads():
        write_settings(folder, settings)
        for name, values in scenario.matrices.items():
            with atomic(matrix_file(folder, name)) as file:
                np.save(file, values)
        progress = load_checkpoint(folder, learner) if (folder / CHECKPOINT_FILE).exists() else Progress()
        monitor = Monitor(folder, scenario, recipe, learner, progress, quiet)
        learner.learn(monitor.watch, folder / "logs")
        monitor.finish()
    return progress
