"""`train`, for Python and for the command line."""

import os
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from eeca_gym.errors import InputError, check_names
from eeca_gym.learning.checkpoint import Progress
from eeca_gym.learning.recipe import TUNABLE_IN, Recipe
from eeca_gym.learning.request import requested_run
from eeca_gym.learning.seeds import checked_seeds, train_seeds
from eeca_gym.learning.training import run_training
from eeca_gym.readers.scenarios import SETTINGS, Task
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings

_RECIPE_KEYS = ("seed", *(spec.name for spec in fields(Recipe)))


class Spread(NamedTuple):
    """Which seeds to train, if several, and where."""

    seeds: Any = None
    workers: int | None = None
    ray: str | None = None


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
    check_names("setting", [name for name in settings if name not in TUNABLE_IN], (*_RECIPE_KEYS, *SETTINGS))
    changes = {name: value for name, value in settings.items() if name in SETTINGS}
    keys = {name: value for name, value in settings.items() if name not in SETTINGS}
    recipe_file = None if recipe is None else Path(recipe)
    run_command(
        task, Path(out), changes, keys, recipe_file, Spread(seeds, workers, ray), resume=resume, quiet=quiet
    )
    return Path(out)


def run_command(
    task: Task | None,
    out: Path,
    changes: dict[str, Any],
    keys: dict[str, Any],
    recipe_file: Path | None,
    spread: Spread,
    *,
    resume: bool,
    quiet: bool,
) -> dict[Path, Progress]:
    """By the folder of each run."""
    resumed = out if resume and (out / SETTINGS_FILE).exists() else None
    scenario, recipe, seed = requested_run(task, changes, keys, recipe_file, resumed)
    seeds, workers, ray = spread
    if seeds is None and resumed:
        seeds = read_settings(out, "train").get("seeds")
    if workers is not None and ray is not None:
        raise InputError("workers are local processes, and Ray has its own. Give one of the two.")
    if seeds is None:
        if workers is not None or ray is not None:
            raise InputError("workers and ray spread several seeds. Add --seeds, or seeds= in Python.")
        return {out: run_training(scenario, recipe, out, seed, resume=resume, quiet=quiet)}
    if "seed" in keys:
        raise InputError("seed is for a single run, but this is a folder of seeds. List them all in seeds.")
    options: dict[str, Any] = {"workers": workers, "ray_address": ray, "resume": resume, "quiet": quiet}
    return train_seeds(scenario, recipe, out, checked_seeds(seeds), **options)
