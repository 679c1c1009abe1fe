"""The named tasks, and building a scenario from a name or a file plus overrides."""

import base64
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from eeca_gym.errors import InputError, check_names, unknown
from eeca_gym.files.gains import load_gains
from eeca_gym.files.settings import read_toml
from eeca_gym.files.text import is_stream
from eeca_gym.idle_settings import warn_if_idle
from eeca_gym.scenario import Scenario

Task = str | os.PathLike[str] | Scenario | Mapping[str, Any]

_TASKS: dict[str, tuple[str, dict[str, Any]]] = {
    "ee-16": ("Mean energy efficiency on Rayleigh channels and the ideal medium", {}),
    "gee-16": ("Least total power for the target rates", {"objective": "gee"}),
    "goodput-16": (
        "Goodput per joule, with a 1 mW circuit to suit its lower transmit powers",
        {"objective": "goodput", "circuit_power_w": 1e-3},
    ),
    "ee-64": ("ee-16 with four times the users and channels", {"users": 64, "channels": 64}),
    "epa-32": (
        "The paper's EPA channels with 4 dB shadowing: neighbouring channels are alike",
        {"users": 32, "channels": 32, "fading": "epa", "shadowing_db": 4},
    ),
    "crowded-32": ("Twice as many users as channels", {"users": 32}),
    "drift-16": (
        "ETU channels at 30 km/h, which decorrelate in 7 slots",
        {"fading": "etu", "drift": True, "speed_kmh": 30, "slots": 64},
    ),
    "realistic-16": (
        "Collisions, sensing errors and costs, churn and an outside network together",
        {
            "slots": 64,
            "minislots": 16,
            "contention_fraction": 0.15,
            "sensing_power_w": 1e-3,
            "miss_probability": 0.05,
            "false_alarm_probability": 0.02,
            "leave_probability": 0.02,
            "outside_start_probability": 0.01,
        },
    ),
}
TASKS = MappingProxyType({name: Scenario(name=name, **settings) for name, (_, settings) in _TASKS.items()})
DESCRIPTIONS = {name: description for name, (description, _) in _TASKS.items()}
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
