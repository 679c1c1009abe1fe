"""Provide `train`, and work out which run the user has asked for.

A run is defined by a scenario, a `Recipe` and a seed. The user can state their settings in three places.
Each place in this list overrides the ones below it:

1. Keywords of `train`, or flags of `eeca-gym train`.
2. The task, which may be a scenario file.
3. A recipe file. Without one, the stored settings of a run that is resumed take its place.

`requested_run` merges these. `training.py` then trains one seed, and `seeds.py` trains several.
"""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from eeca_gym._internal.plugins import is_plugin
from eeca_gym._internal.workers import RunOptions
from eeca_gym.errors import InputError, check_names, warn, whole_number
from eeca_gym.learning.config import (
    ALGORITHM_OF_HYPERPARAMETER,
    LEAN_PPO,
    MAPPO,
    RECIPE_KEYS,
    Recipe,
    hyperparameter_types,
    needs_memory,
    recipe_for,
    refuse_recipe_keys,
    with_mappo_scenario_defaults,
)
from eeca_gym.learning.monitor import Progress
from eeca_gym.learning.seeds import checked_seeds, train_seeds
from eeca_gym.learning.training import matrix_file, run_training
from eeca_gym.readers.scenarios import (
    SETTINGS,
    Task,
    make_scenario,
    named_task,
    setting_names,
    settings_from_toml_table,
    task_settings,
    with_addons_joined,
    without_settings_of_replaced_code,
)
from eeca_gym.readers.settings import merge_settings, read_toml
from eeca_gym.readers.sources import Stored
from eeca_gym.scenario import ARRAYS, PLUGGABLE, Scenario
from eeca_gym.simulation.action_spaces import power_levels
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings

# If the user names no algorithm, any of these keys selects Stable-Baselines3's PPO, as a recipe file does.
_KEYS_THAT_SELECT_SB3 = {"sb3", "imitate", "copies"}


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
    """Train one policy that all users share, and save it in a folder.

    This does the same as the command `eeca-gym train`. The policy is scored on validation episodes several
    times during the run, and the folder keeps the weights that did best.

    Args:
        task: The scenario to train on, as a task's name, a scenario file, a `Scenario` or a dict of settings.
            The default is the recipe file's task, or else the resumed run's task, or else `ee-16`.
        out: The folder to write to, which is required. It must be new or empty, unless `resume` is true.
        recipe: The path of a recipe, which is a TOML file of training settings. `task` and `settings`
            override what it says.
        seeds: The number of seeds to train, or a list of seeds. Each seed then gets its own run in a
            subfolder of `out`, such as `seed-0`. For a single run, pass `seed` instead.
        workers: The number of processes on which the `seeds` train. By default all cores are used.
        ray: The address of a Ray cluster on which the `seeds` train, in place of local processes.
        resume: Whether to continue the run that is in `out`.
        quiet: Whether to hide the progress bar.
        **settings: Keys of a recipe, such as `algorithm`, `steps` and `seed`, and settings of the scenario,
            such as `users`. They override `task`. Pass hyperparameters in a dict, as `mappo={...}` for
            `lean-mappo` and as `sb3={...}` for every other algorithm.

    Returns:
        The folder `out`. `evaluate` and `load_policy` accept the folder of a single run as a policy.

    Raises:
        InputError: If a setting is unknown or has a bad value, if `out` holds other files or a different
            run, or if training diverges.
        MissingExtraError: If the algorithm needs the `train` extra, or `ray` needs the `ray` extra, and that
            extra is not installed.

    Examples:
        This run is far too short to learn much. Leave out `steps` for a real one.

        >>> import eeca_gym
        >>> from eeca_gym.learning import train
        >>> folder = train("ee-16", "runs/first", steps=3000, users=4, evaluation_episodes=5, quiet=True)
        >>> (folder / "weights.npz").exists()
        True
        >>> result = eeca_gym.evaluate(folder, "ee-16", users=4, episodes=5)
        >>> 0 < result.score <= 1
        True
    """
    if not isinstance(out, str | os.PathLike):
        raise InputError(
            f'out must be a folder to write to, as in train("ee-16", "runs/a"), not {out!r:.60}.'
        )
    if not isinstance(recipe, str | os.PathLike | None):
        raise InputError(
            f"recipe must be the path of a TOML file, not {recipe!r:.60}. To train without a file, pass the "
            "recipe's keys as keywords, such as steps=100_000."
        )
    # `reward` is both a key of a recipe and a setting of a scenario. Here it counts as the setting.
    recipe_keys = {
        name: value for name, value in settings.items() if name in RECIPE_KEYS and name not in SETTINGS
    }
    changes = {name: value for name, value in settings.items() if name not in recipe_keys}
    options = RunOptions(Path(out), resume, quiet, workers, ray)
    recipe_file = None if recipe is None else Path(recipe)
    train_runs(task, changes, recipe_keys, recipe_file, seeds, options)
    return options.out


def train_runs(
    task: Any,
    changes: dict[str, Any],
    recipe_keys: dict[str, Any],
    recipe_file: Path | None,
    seeds: Any,
    run: RunOptions,
) -> tuple[Scenario, Recipe, dict[Path, Progress]]:
    """Train a single run, or one run for each of several seeds. `train` and the command both call this.

    Args:
        task: The task that the user named, or None.
        changes: The settings of the scenario that the user gave as keywords or flags.
        recipe_keys: The keys of the recipe that the user gave as keywords or flags.
        recipe_file: The path of a recipe file, or None.
        seeds: A number of seeds or a list of seeds. None asks for a single run, unless the folder that is
            resumed holds several seeds.
        run: The output folder, and the options for resuming, progress and workers.

    Returns:
        The scenario, the recipe, and a dict from each run's folder to its `Progress`, which holds its
        learning curve.
    """
    resumed = run.out if run.resume and (run.out / SETTINGS_FILE).exists() else None
    scenario, recipe, seed = requested_run(task, changes, recipe_keys, recipe_file, resumed)
    if seeds is None and resumed:
        seeds = read_settings(resumed, "train").get("seeds")
    if seeds is None:
        if run.workers not in (None, 1) or run.ray is not None:
            raise InputError(
                "workers and ray train several seeds side by side, but a single run uses one process. "
                "Add --seeds (seeds= in Python), or leave out workers and ray."
            )
        return scenario, recipe, {run.out: run_training(scenario, recipe, seed, run)}
    if "seed" in recipe_keys:
        raise InputError(
            "seed is for a single run, but this training has a run for each of its seeds. List them all in "
            "seeds, and leave out seed."
        )
    return scenario, recipe, train_seeds(scenario, recipe, checked_seeds(seeds), run)


def requested_run(
    task: Task | None,
    changes: dict[str, Any],
    recipe_keys: dict[str, Any],
    recipe_file: Path | None,
    resumed: Path | None,
) -> tuple[Scenario, Recipe, int]:
    """Merge all that the user has stated, and return the run's scenario, recipe and seed.

    Args:
        task: The task that the user named, or None. It overrides the recipe file.
        changes: The settings of the scenario that the user gave as keywords or flags. They override the task.
        recipe_keys: The keys of the recipe that the user gave as keywords or flags. They override the file.
        recipe_file: The path of a recipe file, or None.
        resumed: The folder of the run to resume, or None. Without a recipe file, that run's stored settings
            take the file's place.
    """
    # The scenario will be `base` with `settings` applied to it, and the recipe will be made from `fields`.
    fields: dict[str, Any] = {}
    base, settings = task_settings("ee-16")
    stored_code: dict[str, str] = {}
    if recipe_file:
        fields, base, settings = read_recipe(recipe_file)
    elif resumed:
        fields, base, settings, stored_code = _read_stored_run(resumed)
    if task is not None:
        base, stated_by_task = task_settings(task)
        # A task adds to a recipe file's settings, but replaces those of a resumed run.
        settings = (settings if recipe_file else {}) | stated_by_task

    changes = with_addons_joined(base, settings, changes)
    missing_code = {
        name: code for name, code in stored_code.items() if not _has_own_code(name, base, settings | changes)
    }
    if missing_code:
        raise _missing_code_error(missing_code)

    # A hyperparameter among the changes is set aside. It is refused further down, where the algorithm is
    # known and the message can say where the hyperparameter belongs.
    known_settings = setting_names(base, settings | changes)
    stray_hyperparameters = (ALGORITHM_OF_HYPERPARAMETER.keys() & changes.keys()) - set(known_settings)
    changes = {name: value for name, value in changes.items() if name not in stray_hyperparameters}
    refuse_recipe_keys(sorted(changes.keys() - known_settings), "a setting of the scenario")
    check_names("setting", changes, (*RECIPE_KEYS, *known_settings))
    ambiguous = recipe_keys.keys() & (set(known_settings) - set(SETTINGS))
    if ambiguous:
        raise InputError(
            f"{min(ambiguous)} is both a key of the recipe and a setting of your own code, so it is unclear "
            "which one you mean. Rename your setting."
        )
    settings = without_settings_of_replaced_code(base, settings, changes) | changes
    scenario = make_scenario(base, **settings)

    # A table of hyperparameters that is given as a keyword adds to the file's table, and does not replace it.
    for table in ("sb3", "mappo"):
        if isinstance(fields.get(table), dict) and isinstance(recipe_keys.get(table), dict):
            recipe_keys = recipe_keys | {table: fields[table] | recipe_keys[table]}
    if not (recipe_file or resumed or recipe_keys.keys() & _KEYS_THAT_SELECT_SB3):
        # This is only a default. An algorithm that the user named replaces it in the next statement.
        lean_ppo_cannot_act = scenario.actions == "timers" or power_levels(scenario)
        suits_mappo = "mappo" in recipe_keys or lean_ppo_cannot_act or needs_memory(scenario)
        fields["algorithm"] = MAPPO if suits_mappo else LEAN_PPO
    fields |= recipe_keys
    misplaced = ALGORITHM_OF_HYPERPARAMETER.keys() & {*fields, *stray_hyperparameters}
    if misplaced:
        algorithm = str(fields.get("algorithm", Recipe.algorithm)).lower()
        raise _misplaced_hyperparameter_error(min(misplaced), algorithm)

    if "reward" in settings or scenario.reward != Scenario.reward:
        # The user asked for this reward in the scenario, so it overrides the recipe's reward.
        fields["reward"] = scenario.reward
    elif is_plugin(fields.get("reward")):
        # Validation picks the weights that earn the most of the user's reward, so the scenario needs it too.
        scenario = replace(scenario, reward=fields["reward"])
        fields["reward"] = scenario.reward

    seed = whole_number("seed", fields.pop("seed", 0), 0, 2**32 - 1)
    if not (recipe_file or resumed):
        fields = with_mappo_scenario_defaults(scenario, fields)
    recipe = recipe_for(scenario, fields)
    actions = recipe.actions_on(scenario)
    if "actions" in settings and scenario.actions != actions:
        warn(
            f"actions={scenario.actions} has no effect, because train runs {recipe.algorithm} on {actions} "
            "actions. Leave it out, or train your own model on SharedPolicyVecEnv."
        )
    return scenario, recipe, seed


def _has_own_code(name: str, base: Scenario, settings: dict[str, Any]) -> bool:
    """Return whether the named setting will hold the user's own code, once `settings` is applied."""
    value = settings.get(name, getattr(base, name))
    return bool(value) if name == "addons" else is_plugin(value)


def _read_stored_run(folder: Path) -> tuple[dict[str, Any], Scenario, dict[str, Any], dict[str, str]]:
    """Read the settings of a stored run, without importing any of the user's code that they name.

    Returns:
        The three results of `read_recipe`, and then a dict of the user's code that the run used, such as
        `{"reward": "module:object"}`. The user must name that code again in order to resume.
    """
    stored = read_settings(folder, "train")
    settings = stored["scenario"]
    fields = stored["recipe"] | {"seed": stored.get("seed", 0)}

    own_code = {name: settings.pop(name) for name in PLUGGABLE if is_plugin(settings.get(name))}
    addons = settings.pop("addons", None)
    if addons:
        own_code["addons"] = ",".join(addons)
    # Functions that belong to a built-in task, such as those of cells-20, need not be named again.
    for name, shipped in named_task(settings).plugins.items():
        if own_code.get(name) == shipped.name:
            settings[name] = shipped
    if is_plugin(fields["reward"]):
        own_code["reward"] = fields.pop("reward")

    # Every scenario stores a reward and an action space, whether or not the user asked for them. They go into
    # the base scenario, because anything in `settings` counts as the user's request.
    base = Scenario(**{name: settings.pop(name) for name in ("reward", "actions") if name in settings})
    for name in ARRAYS:
        if isinstance(settings.get(name), dict):  # The settings hold only a matrix's shape and checksum.
            settings[name] = Stored(matrix_file(folder, name))
    return fields, base, settings, own_code


def _misplaced_hyperparameter_error(name: str, algorithm: str) -> InputError:
    """Return the error for a hyperparameter that was given outside its table.

    The advice always names the algorithm, because `sb3=` alone would switch to Stable-Baselines3's PPO.
    """
    if name in hyperparameter_types(algorithm):
        problem = f"{name} is a hyperparameter of {algorithm}."
    else:
        owner = ALGORITHM_OF_HYPERPARAMETER[name]
        problem = f"{name} is not a hyperparameter of {algorithm}, but of {owner}."
        algorithm = owner
    table = "mappo" if algorithm == MAPPO else "sb3"
    return InputError(
        f'{problem} It belongs in the {table} table. In Python, pass algorithm="{algorithm}", '
        f'{table}={{"{name}": ...}}. In a recipe file, name that algorithm, and put {name} under [{table}].'
    )


def _missing_code_error(own_code: dict[str, str]) -> InputError:
    """Return the error for resuming a run without naming again the user's code that it used."""
    used = " and ".join(f"the {name} {code}" for name, code in own_code.items())
    keywords = " and ".join(f"{name}=" for name in own_code)
    advice = f"Pass {keywords} to train again"
    # A flag can only name code that can be imported, which rules out lambdas and the main script's functions.
    if not any(code.startswith(("<", "__main__:")) for code in own_code.values()):
        flags = []
        for name, code in own_code.items():
            flag = "addon" if name == "addons" else name.replace("_", "-")
            flags.append(f"--{flag} {code}")
        advice += f", or add {' '.join(flags)} to the command"
    return InputError(f"This run used {used}, and a stored run never imports code by itself. {advice}.")


def read_recipe(path: Path) -> tuple[dict[str, Any], Scenario, dict[str, Any]]:
    """Read a recipe file.

    Returns:
        The keys of the recipe, the scenario that the file's task starts from, and the settings that the file
        changes in that scenario.
    """
    table = read_toml(path)
    # A hyperparameter at the top level passes here, so that `requested_run` can say where it belongs.
    names = [name for name in table if name not in ALGORITHM_OF_HYPERPARAMETER]
    check_names(f"setting in {path}:", names, ["task", "scenario", *RECIPE_KEYS])
    changes = table.pop("scenario", {})
    if not isinstance(changes, dict):
        raise InputError(f"In {path}, scenario must be a table of settings, headed [scenario].")
    # These two may stand both at the top level and under [scenario]. If they disagree, there is a warning.
    given_twice: dict[str, Any] = {
        name: table[name] for name in ("task", "reward") if name in table and name in changes
    }
    changes = merge_settings(given_twice, changes)
    task, changes = settings_from_toml_table({"task": table.pop("task", "ee-16")} | changes, path)
    return table, task, changes
