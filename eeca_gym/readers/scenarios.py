"""Building a scenario from a task's name, a file or a dict, plus overrides."""

import base64
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym.errors import InputError, check_names, unknown
from eeca_gym.idle_settings import warn_if_idle
from eeca_gym.readers.gains import load_gains
from eeca_gym.readers.settings import read_toml
from eeca_gym.readers.text import is_stream
from eeca_gym.scenario import Scenario
from eeca_gym.tasks import TASKS

Task = str | os.PathLike[str] | Scenario | Mapping[str, Any]
SETTINGS = (*(spec.name for spec in fields(Scenario)), "units", "array")


def make_scenario(task: Task = "ee-16", **overrides: Any) -> Scenario:
    """A task's scenario with some settings changed.

    `task` is a name, a TOML file, a Scenario or a dict of settings. `gains` may be an array or a file;
    `units` says whether it is in "db" or "linear", and `array` picks one of several arrays in the file.
    """
    check_names("setting", overrides, SETTINGS)
    base, settings = task_settings(task)
    overrides = settings | overrides

    units, array = overrides.pop("units", None), overrides.pop("array", None)
    if overrides.get("gains") is not None:
        gains = overrides["gains"] = load_gains(overrides["gains"], units, array)
        overrides = {"users": gains.shape[1], "channels": gains.shape[2]} | overrides
    elif units or array:
        raise InputError("units and array describe measured gains. Give gains too, or leave them out.")
    measured = overrides.get("gains", base.gains)
    if measured is not None:
        for name, size in zip(("users", "channels"), measured.shape[1:], strict=True):
            if overrides.get(name, size) != size:
                raise InputError(f"The gains have {size} {name}, not {overrides[name]}. Leave {name} out.")
    scenario = replace(base, **overrides) if overrides else base
    warn_if_idle(scenario, TASKS.get(scenario.name, TASKS["ee-16"]))
    return scenario


def task_settings(task: Task) -> tuple[Scenario, dict[str, Any]]:
    """The scenario that a task starts from, and the settings that it states itself."""
    if isinstance(task, Scenario):
        return task, {}
    if isinstance(task, Mapping):
        check_names("setting", task, SETTINGS)
        return TASKS["ee-16"], dict(task) | _unpacked_gains(task.get("gains"))
    if isinstance(task, str) and task.lower() in TASKS:
        return TASKS[task.lower()], {}
    if isinstance(task, os.PathLike) or str(task).lower().endswith(".toml") or is_stream(Path(str(task))):
        return scenario_settings(read_toml(Path(task)), Path(task))
    raise unknown("task", task, TASKS)


def portable_task(scenario: Scenario) -> dict[str, Any]:
    """The whole scenario as JSON values, measured gains included. It works as a task."""
    settings = scenario.as_dict()
    if scenario.gains is not None:
        settings["gains"]["base64"] = base64.b64encode(scenario.gains.astype("<f8").data).decode()
    return settings


def _unpacked_gains(gains: Any) -> dict[str, Any]:
    if not isinstance(gains, Mapping):
        return {}
    if "base64" not in gains:
        raise InputError("These settings hold only a checksum of their gains. Put the gains in its place.")
    values = np.frombuffer(base64.b64decode(gains["base64"]), "<f8")
    return {"gains": values.reshape(gains["shape"]), "units": "linear"}


def scenario_settings(table: dict[str, Any], file: Path) -> tuple[Scenario, dict[str, Any]]:
    """The base task and the overrides in a table of a TOML file."""
    settings = dict(table)
    task = str(settings.pop("task", "ee-16")).lower()
    check_names(f"task in {file}:", [task], TASKS)
    check_names(f"setting in {file}:", settings, SETTINGS)
    if isinstance(settings.get("gains"), str):
        settings["gains"] = file.parent / settings["gains"]
    return TASKS[task], settings
