"""The named tasks, and building a scenario from a name or a file plus overrides."""

import os
from dataclasses import fields, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

from eeca_gym.errors import InputError, check_names, unknown
from eeca_gym.files.gains import load_gains
from eeca_gym.files.settings import read_toml
from eeca_gym.files.text import is_stream
from eeca_gym.scenario import Scenario

Task = str | os.PathLike[str] | Scenario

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

    `task` is a name, a TOML file or a Scenario. `gains` may be an array or a file; `units` says whether
    it is in "db" or "linear", and `array` picks one of several arrays in the file.
    """
    check_names("setting", overrides, SETTINGS)
    if isinstance(task, Scenario):
        base = task
    elif str(task).lower() in TASKS:
        base = TASKS[str(task).lower()]
    elif str(task).lower().endswith(".toml") or is_stream(Path(str(task))):
        base, settings = scenario_settings(read_toml(Path(task)), Path(task))
        overrides = settings | overrides
    else:
        raise unknown("task", task, TASKS)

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
    return replace(base, **overrides) if overrides else base


def scenario_settings(table: dict[str, Any], file: Path) -> tuple[Scenario, dict[str, Any]]:
    """The base task and the overrides in a table of a TOML file."""
    settings = dict(table)
    task = str(settings.pop("task", "ee-16")).lower()
    check_names(f"task in {file}:", [task], TASKS)
    check_names(f"setting in {file}:", settings, SETTINGS)
    if isinstance(settings.get("gains"), str):
        settings["gains"] = file.parent / settings["gains"]
    return TASKS[task], settings
