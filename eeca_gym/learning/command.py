"""`train`, for Python and for the command line."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from eeca_gym.errors import InputError, check_names
from eeca_gym.learning.checkpoint import Progress
from eeca_gym.learning.recipe import HYPERPARAMETERS, Recipe
from eeca_gym.learning.request import requested_run
from eeca_gym.learning.training import run_training
from eeca_gym.readers.scenarios import SETTINGS, Task
from eeca_gym.storage.run_folder import SETTINGS_FILE

_RECIPE_KEYS = ("seed", *(spec.name for spec in fields(Recipe)))


def train(
    task: Task | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    recipe: str | os.PathLike[str] | None = None,
    resume: bool = False,
    quiet: bool = False,
    **settings: Any,
) -> Path:
    """Train one policy that all users share, as `eeca-gym train` does. Returns `out`, which is a policy.

    `settings` are recipe keys, such as `steps` and `seed`, and scenario settings. They override `task`,
    which overrides the `recipe` file. Without a task, it is the recipe's, the resumed run's, or ee-16.
    """
    if not isinstance(out, str | os.PathLike):
        raise InputError(
            f'out must be a folder to write to, as in train("ee-16", "runs/a"), not {out!r:.60}.'
        )
    if not isinstance(recipe, str | os.PathLike | None):
        raise InputError("recipe is the path of a TOML file. Pass a recipe's keys as keywords instead.")
    if name := min(settings.keys() & set().union(*HYPERPARAMETERS.values()), default=None):
        raise InputError(f"{name} is a hyperparameter of the algorithm. Pass it as sb3={{{name!r}: ...}}.")
    check_names("setting", settings, (*_RECIPE_KEYS, *SETTINGS))
    changes = {name: value for name, value in settings.items() if name in SETTINGS}
    keys = {name: value for name, value in settings.items() if name not in SETTINGS}
    recipe_file = None if recipe is None else Path(recipe)
    run_command(task, Path(out), changes, keys, recipe_file, resume=resume, quiet=quiet)
    return Path(out)


def run_command(
    task: Task | None,
    out: Path,
    changes: dict[str, Any],
    keys: dict[str, Any],
    recipe_file: Path | None,
    *,
    resume: bool,
    quiet: bool,
) -> Progress:
    resumed = out if resume and (out / SETTINGS_FILE).exists() else None
    scenario, recipe, seed = requested_run(task, changes, keys, recipe_file, resumed)
    return run_training(scenario, recipe, out, seed, resume=resume, quiet=quiet)
