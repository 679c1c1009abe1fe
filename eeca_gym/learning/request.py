"""What to train, from all the places in which a user can say it."""

from pathlib import Path
from typing import Any

from eeca_gym.errors import warn
from eeca_gym.learning.recipe import Recipe, read_recipe
from eeca_gym.readers.scenarios import Task, make_scenario, matrix_settings, task_settings
from eeca_gym.scenario import MATRICES, Scenario
from eeca_gym.storage.run_folder import read_settings


def matrix_file(folder: Path, name: str) -> Path:
    """Where a run keeps its gains or its utilities."""
    return folder / f"{name}.npy"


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
    if recipe_file:
        fields, base, settings = read_recipe(recipe_file)
    elif resumed:
        fields, base, settings = _saved_run(resumed)
    if task is not None:
        base, stated = task_settings(task)
        settings = (settings if recipe_file else {}) | stated
    settings |= changes
    scenario = make_scenario(base, **settings)

    fields |= keys
    if "reward" in settings or scenario.reward != Scenario.reward:  # asked for, so it overrides the recipe's
        fields["reward"] = scenario.reward
    seed = fields.pop("seed", 0)
    recipe = Recipe(**fields)
    _warn_if_actions_are_idle(scenario, recipe, settings)
    return scenario, recipe, seed


def _saved_run(folder: Path) -> tuple[dict[str, Any], Scenario, dict[str, Any]]:
    saved = read_settings(folder, "train")
    settings = saved["scenario"]
    # Every scenario has a reward and actions, so the saved ones do not show that they were asked for.
    base = Scenario(**{name: settings.pop(name) for name in ("reward", "actions")})
    for name in filter(settings.get, MATRICES):
        settings |= matrix_settings(name, matrix_file(folder, name))
    return saved["recipe"] | {"seed": saved["seed"]}, base, settings


def _warn_if_actions_are_idle(scenario: Scenario, recipe: Recipe, stated: dict[str, Any]) -> None:
    """Idle backoff_levels get their warning when the training environment is built."""
    if "actions" in stated and scenario.actions != recipe.actions:
        warn(
            f"actions={scenario.actions} has no effect: train runs {recipe.algorithm} on {recipe.actions} "
            "actions. Leave it out, or train your own model on SharedPolicyVecEnv."
        )
