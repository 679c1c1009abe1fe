"""`train`, and what to train, from all the places in which a user can say it."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from eeca_gym._internal.plugins import is_plugin
from eeca_gym._internal.workers import RunOptions
from eeca_gym.errors import InputError, check_names, warn, whole_number
from eeca_gym.learning.config import (
    HYPERPARAMETERS,
    LEAN,
    MAPPO,
    RECIPE_KEYS,
    Recipe,
    hyperparameter_types,
    recipe_for,
    with_further_defaults,
)
from eeca_gym.learning.monitor import Progress
from eeca_gym.learning.seeds import checked_seeds, train_seeds
from eeca_gym.learning.training import matrix_file, run_training
from eeca_gym.readers.scenarios import (
    SETTINGS,
    Task,
    make_scenario,
    named_task,
    scenario_settings,
    setting_names,
    task_settings,
    with_addons_joined,
    without_replaced_code,
)
from eeca_gym.readers.settings import combine, read_toml
from eeca_gym.readers.sources import Stored
from eeca_gym.scenario import MATRICES, PLUGGABLE, Scenario
from eeca_gym.simulation.action_spaces import power_levels
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings

# Without an algorithm these keys, like a recipe file, mean Stable-Baselines3's PPO.
_ASKS_FOR_SB3 = {"sb3", "imitate", "copies"}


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
    keys = {name: value for name, value in settings.items() if name in RECIPE_KEYS and name not in SETTINGS}
    changes = {name: value for name, value in settings.items() if name not in keys}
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
    if seeds is None:
        if run.workers not in (None, 1) or run.ray is not None:
            raise InputError(
                "workers and ray spread several seeds, and a single run uses one process. Add --seeds, or "
                "seeds= in Python."
            )
        return {run.out: run_training(scenario, recipe, seed, run)}
    if "seed" in keys:
        raise InputError("seed is for a single run, but this is a folder of seeds. List them all in seeds.")
    return train_seeds(scenario, recipe, checked_seeds(seeds), run)


def requested_run(
    task: Task | None,
    changes: dict[str, Any],
    keys: dict[str, Any],
    recipe_file: Path | None,
    resumed: Path | None,
) -> tuple[Scenario, Recipe, int]:
    """The scenario, recipe and seed.

    `changes` to the scenario and recipe `keys` override the task, which overrides the recipe file. Without
    such a file, the run in the `resumed` folder stands in for it.
    """
    fields: dict[str, Any] = {}
    base, settings = task_settings("ee-16")
    own_code: dict[str, str] = {}
    if recipe_file:
        fields, base, settings = read_recipe(recipe_file)
    elif resumed:
        fields, base, settings, own_code = _saved_run(resumed)
    if task is not None:
        base, stated = task_settings(task)
        settings = (settings if recipe_file else {}) | stated
    changes = with_addons_joined(base, settings, changes)
    if not_named := {
        name: own for name, own in own_code.items() if not _names_code(name, base, settings | changes)
    }:
        raise _name_them_again(not_named)
    known = setting_names(base, settings | changes)
    hyperparameters = (HYPERPARAMETERS.keys() & changes.keys()) - set(known)
    check_names("setting", [name for name in changes if name not in hyperparameters], (*RECIPE_KEYS, *known))
    for name in keys.keys() & set(known) - set(SETTINGS):
        raise InputError(f"{name} is both a key of the recipe and a setting of your own code. Rename yours.")
    stated = {name: value for name, value in changes.items() if name not in hyperparameters}
    settings = without_replaced_code(base, settings, stated) | stated
    scenario = make_scenario(base, **settings)

    for table in ("sb3", "mappo"):
        if all(isinstance(each.get(table), dict) for each in (fields, keys)):
            keys = keys | {table: fields[table] | keys[table]}
    if not (recipe_file or resumed or keys.keys() & _ASKS_FOR_SB3):
        beyond_lean = scenario.actions == "timers" or power_levels(scenario)
        fields["algorithm"] = MAPPO if "mappo" in keys or beyond_lean else LEAN
    fields |= keys
    if misplaced := min(HYPERPARAMETERS.keys() & {*fields, *hyperparameters}, default=None):
        raise _where_it_goes(misplaced, str(fields.get("algorithm", Recipe.algorithm)).lower())
    if "reward" in settings or scenario.reward != Scenario.reward:  # asked for, so it overrides the recipe's
        fields["reward"] = scenario.reward
    elif is_plugin(fields.get("reward")):  # validation needs it too
        scenario = replace(scenario, reward=fields["reward"])
        fields["reward"] = scenario.reward
    seed = whole_number("seed", fields.pop("seed", 0), 0, 2**32 - 1)
    recipe = recipe_for(
        scenario, fields if recipe_file or resumed else with_further_defaults(scenario, fields)
    )
    if "actions" in settings and scenario.actions != (used := recipe.actions_on(scenario)):
        warn(
            f"actions={scenario.actions} has no effect: train runs {recipe.algorithm} on {used} "
            "actions. Leave it out, or train your own model on SharedPolicyVecEnv."
        )
    return scenario, recipe, seed


def _names_code(name: str, base: Scenario, settings: dict[str, Any]) -> bool:
    """Return whether the scenario will have code of the user's in this setting."""
    value = settings.get(name, getattr(base, name))
    return bool(value) if name == "addons" else is_plugin(value)


def _saved_run(folder: Path) -> tuple[dict[str, Any], Scenario, dict[str, Any], dict[str, str]]:
    """As a recipe file would give it, and apart from that the names of the user's functions."""
    saved = read_settings(folder, "train")
    settings, fields = saved["scenario"], saved["recipe"] | {"seed": saved.get("seed", 0)}
    own_code = {name: settings.pop(name) for name in PLUGGABLE if is_plugin(settings.get(name))}
    if addons := settings.pop("addons", None):
        own_code["addons"] = ",".join(addons)
    for name, shipped in named_task(settings).plugins.items():
        if own_code.get(name) == shipped.name:
            settings[name] = shipped
    if is_plugin(fields["reward"]):
        own_code["reward"] = fields.pop("reward")
    # Every scenario has a reward and actions, so the saved ones do not show that they were asked for.
    base = Scenario(**{name: settings.pop(name) for name in ("reward", "actions") if name in settings})
    settings |= {
        name: Stored(matrix_file(folder, name)) for name in MATRICES if isinstance(settings.get(name), dict)
    }
    return fields, base, settings, own_code


def _where_it_goes(name: str, algorithm: str) -> InputError:
    """The advice names the algorithm, since sb3 alone would switch to Stable-Baselines3's."""
    fact = f"{name} is a hyperparameter of {algorithm}"
    if name not in hyperparameter_types(algorithm):
        fact = f"{name} is no hyperparameter of {algorithm}, but of {HYPERPARAMETERS[name]}"
        algorithm = HYPERPARAMETERS[name]
    table = "mappo" if algorithm == MAPPO else "sb3"
    return InputError(
        f'{fact}. In Python, pass algorithm="{algorithm}", {table}={{"{name}": ...}}. In a recipe file, name '
        f"that algorithm, and put {name} under [{table}]."
    )


def _name_them_again(own_code: dict[str, str]) -> InputError:
    used = " and ".join(f"the {name} {own}" for name, own in own_code.items())
    fix = f"Pass {' and '.join(f'{name}=' for name in own_code)} to train again"
    if not any(own.startswith(("<", "__main__:")) for own in own_code.values()):
        flag_of = {name: name.replace("_", "-") for name in own_code} | {"addons": "addon"}
        flags = (f"--{flag_of[name]} {own}" for name, own in own_code.items())
        fix += f", or add {' '.join(flags)} to the command"
    return InputError(f"This run used {used}, and a stored run never imports code by itself. {fix}.")


def read_recipe(path: Path) -> tuple[dict[str, Any], Scenario, dict[str, Any]]:
    """A recipe file's recipe fields, its task, and its changes to that task."""
    table = read_toml(path)
    known = ["task", "scenario", *RECIPE_KEYS]
    check_names(f"setting in {path}:", [name for name in table if name not in HYPERPARAMETERS], known)
    changes = table.pop("scenario", {})
    if not isinstance(changes, dict):
        raise InputError(f"In {path}, scenario must be a table of settings, headed [scenario].")
    # These two can stand in both places.
    twice: dict[str, Any] = {
        name: table[name] for name in ("task", "reward") if name in table and name in changes
    }
    changes = combine(twice, changes)
    task, changes = scenario_settings({"task": table.pop("task", "ee-16")} | changes, path)
    return table, task, changes
