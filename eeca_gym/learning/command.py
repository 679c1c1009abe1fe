"""`train`, for Python and for the command line."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from eeca_gym._internal.workers import RunOptions
from eeca_gym.errors import InputError, check_names
from eeca_gym.learning.checkpoint import Progress
from eeca_gym.learning.config import HYPERPARAMETERS, RECIPE_KEYS
from eeca_gym.learning.request import requested_run
from eeca_gym.learning.seeds import checked_seeds, train_seeds
from eeca_gym.learning.training import run_training
from eeca_gym.readers.scenarios import SETTINGS, Task
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings


def train(
    task: Task | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    recipe: str | os.PathLike[str] | None = None,
    seeds: int | Iterable[int] | None = None,
    workers: int | None = None,
    ray: str | None = None,
    resume: bool = False,
    quiet: bool = False,
    **settings: Any,
) -> Path:
    """Train one policy that all users share, as `eeca-gym train` does. Returns `out`, which is a policy.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings. By default it is the
            recipe's, the resumed run's, or ee-16.
        out: The folder to write to.
        recipe: A recipe file. `task` overrides it.
        seeds: A count or a list. `out` then gets a run for each.
        workers: On how many processes the seeds train.
        ray: The address of a Ray cluster to train them on instead.
        resume: Whether to continue the run in `out`.
        quiet: Whether to hide the progress.
        **settings: Recipe keys, such as `algorithm`, `steps` and `seed`, and scenario settings. They
            override `task`.
    """
    if not isinstance(out, str | os.PathLike):
        raise InputError(
            f'out must be a folder to write to, as in train("ee-16", "runs/a"), not {out!r:.60}.'
        )
    if not isinstance(recipe, str | os.PathLike | None):
        raise InputError("recipe is the path of a TOML file. Pass a recipe's keys as keywords instead.")
    check_names(
        "setting", [name for name in settings if name not in HYPERPARAMETERS], (*RECIPE_KEYS, *SETTINGS)
    )
    changes = {name: value for name, value in settings.items() if name in SETTINGS}
    keys = {name: value for name, value in settings.items() if name not in SETTINGS}
    options = RunOptions(Path(out), resume, quiet, workers, ray)
    train_runs(task, changes, keys, None if recipe is None else Path(recipe), seeds, options)
    return options.out


def train_runs(
    task: Any, changes: dict[str, Any], keys: dict[str, Any], file: Path | None, seeds: Any, run: RunOptions
) -> dict[Path, Progress]:
    """By the folder of each. `requested_run` describes the first four."""
    resumed = run.out if run.resume and (run.out / SETTINGS_FILE).exists() else None
    scenario, recipe, seed = requested_run(task, changes, keys, file, resumed)
    if seeds is None and resumed:
        seeds = read_settings(resumed, "train").get("seeds")
    if run.workers is not None and run.ray is not None:
        raise InputError("workers are local processes, and Ray has its own. Give one of the two.")
    if seeds is None:
        if run.workers is not None or run.ray is not None:
            raise InputError("workers and ray spread several seeds. Add --seeds, or seeds= in Python.")
        return {run.out: run_training(scenario, recipe, seed, run)}
    if "seed" in keys:
        raise InputError("seed is for a single run, but this is a folder of seeds. List them all in seeds.")
    return train_seeds(scenario, recipe, checked_seeds(seeds), run)
