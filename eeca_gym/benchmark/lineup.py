"""Which tasks a benchmark has, and which policies run on each."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from eeca_gym.errors import InputError, ScenarioWarning
from eeca_gym.policies.catalogue import POLICIES, baselines_for
from eeca_gym.policies.registry import population
from eeca_gym.readers.scenarios import make_scenario, matrix_settings
from eeca_gym.scenario import Scenario
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings
from eeca_gym.tasks import OPEN_TASKS, TASKS
from eeca_gym.version import __version__


class Lineup(NamedTuple):
    tasks: dict[str, Scenario]
    policies: dict[str, list[str]]  # by task
    left_out: dict[str, str]  # default tasks that cannot run as asked, with the reason


def lineup(
    listed: Sequence[str], baselines: bool, named_tasks: Sequence[str], changes: dict[str, Any], folder: Path
) -> Lineup:
    """`changes` apply to every task. With `baselines`, each task's own are added to the `listed` policies."""
    if len(set(listed)) < len(listed):
        raise InputError("A policy is listed twice. List each once.")
    default_tasks, default_policies = _defaults(folder)
    if "utility" in changes:  # without their radios and sizes, most tasks would be the same
        default_tasks = ["ee-16"]
    found, changes = Lineup({}, {}, {}), dict(changes)
    for task in named_tasks or default_tasks:
        if not named_tasks and task in OPEN_TASKS and (reason := _refusal(task, changes, listed)):
            found.left_out[task] = reason
            continue
        scenario = found.tasks[task] = make_scenario(task, **changes)
        for name in changes.keys() & scenario.matrices.keys():  # read once only, since it may be a pipe
            changes |= matrix_settings(name, scenario.matrices[name])
        own = baselines_for(scenario) if baselines else []
        found.policies[task] = [
            *listed,
            *(name for name in default_policies if name in own and name not in listed),
        ]
    return found


def _defaults(folder: Path) -> tuple[list[str], list[str]]:
    """All tasks and policies; for a run that an earlier release began, those that it had."""
    if (folder / SETTINGS_FILE).exists():
        saved = read_settings(folder, "benchmark")
        if saved.get("version") != __version__:
            begun = [task["task"] for task in saved["tasks"]]
            return [task for task in begun if task in TASKS] or list(TASKS), saved["policies"]
    return list(TASKS), list(POLICIES)


def _refusal(task: str, changes: dict[str, Any], policies: Sequence[str]) -> str:
    try:
        with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
            scenario = make_scenario(task, **changes)
            for policy in policies:
                population(policy, scenario)
    except InputError as error:
        return str(error)
    return ""
