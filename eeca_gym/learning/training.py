"""The training loop."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
from stable_baselines3.common.logger import CSVOutputFormat, Logger, TensorBoardOutputFormat

from eeca_gym.errors import require_extra
from eeca_gym.evaluation.fingerprint import fingerprint
from eeca_gym.evaluation.relevance import warn_if_irrelevant
from eeca_gym.learning.checkpoint import CHECKPOINT_FILE, Progress, load_checkpoint
from eeca_gym.learning.imitation import imitate, require_imitable
from eeca_gym.learning.model import build_model
from eeca_gym.learning.monitor import Monitor
from eeca_gym.learning.recipe import Recipe
from eeca_gym.learning.request import matrix_file
from eeca_gym.policies.registry import population
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import atomic
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings, run_folder, write_settings


def run_training(
    scenario: Scenario,
    recipe: Recipe,
    folder: Path,
    seed: int = 0,
    *,
    resume: bool = False,
    quiet: bool = False,
) -> Progress:
    require_extra("train", "tensorboard")
    # Whatever can be wrong with the input shows before the folder is claimed.
    model = build_model(scenario, recipe, seed)
    imitating = recipe.imitate and not (folder / CHECKPOINT_FILE).exists()
    teacher = population(recipe.imitate, scenario) if imitating else None
    if teacher:
        require_imitable(teacher, scenario)
    warn_if_irrelevant(scenario)

    stored = asdict(recipe) | {"reward": str(recipe.reward)}
    settings = {"command": "train", "seed": seed, "scenario": scenario.as_dict(), "recipe": stored}
    settings |= fingerprint(scenario)
    begun = settings
    if resume and (folder / SETTINGS_FILE).exists():  # resuming may also make a run longer
        steps = min(read_settings(folder, "train")["recipe"]["steps"], recipe.steps)
        begun = settings | {"recipe": stored | {"steps": steps}}
    with run_folder(folder, begun, resume=resume):
        write_settings(folder, settings)
        for name, values in scenario.matrices.items():
            with atomic(matrix_file(folder, name)) as file:
                np.save(file, values)
        resuming = (folder / CHECKPOINT_FILE).exists()
        progress = load_checkpoint(folder, model) if resuming else Progress()
        monitor = Monitor(folder, scenario, recipe, progress, quiet)
        if teacher and not resuming:
            imitate(model, teacher, model.env.scenario, recipe.imitation_steps, seed, quiet)

        # An episode takes more than one step, so a resumed run meets none of its earlier episodes.
        model.env.set_options({"episode": model.num_timesteps})
        model.set_logger(_logger(folder / "logs", model.num_timesteps))
        try:
            model.learn(max(recipe.steps - model.num_timesteps, 0), monitor, reset_num_timesteps=False)
        finally:
            model.logger.close()
    return progress


def _logger(folder: Path, steps: int) -> Logger:
    """A resumed run logs to a new file, named after the step at which it starts."""
    folder.mkdir(exist_ok=True)
    table = CSVOutputFormat(str(folder / (f"progress-{steps}.csv" if steps else "progress.csv")))
    return Logger(str(folder), [table, TensorBoardOutputFormat(str(folder))])
