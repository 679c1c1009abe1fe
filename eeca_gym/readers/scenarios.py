"""Building a scenario from a task's name, a file or a dict, plus overrides."""

import base64
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.settings import warn_unused
from eeca_gym.errors import InputError, check_names, real_number, unknown, whole_number
from eeca_gym.readers.matrices import load_gains, load_utility
from eeca_gym.readers.reading import AXES, OPTIONS
from eeca_gym.readers.settings import read_toml
from eeca_gym.readers.text import is_stream
from eeca_gym.scenario import BOTH_MATRICES, MATRICES, Scenario
from eeca_gym.tasks import TASKS

Task = str | os.PathLike[str] | Scenario | Mapping[str, Any]
SETTINGS = (*(spec.name for spec in fields(Scenario)), "units", *OPTIONS)


def make_scenario(task: Task = "ee-16", **overrides: Any) -> Scenario:
    """A task's scenario with some settings changed.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        **overrides: Scenario settings. `gains` and `utility` may be an array or a file, and `units` says
            whether gains are in "db" or "linear". `array`, `axes`, `columns`, `missing` and `repeats`
            settle how a file is read.
    """
    check_names("setting", overrides, SETTINGS)
    base, settings = task_settings(task)
    overrides = settings | overrides
    if all(overrides.get(kind, getattr(base, kind)) is not None for kind in MATRICES):
        raise InputError(BOTH_MATRICES)
    overrides = _with_matrices_read(overrides, base)
    for kind, what in zip(MATRICES, ("gains", "utilities"), strict=True):
        if (values := overrides.get(kind, getattr(base, kind))) is None:
            continue
        if values.shape[1] == 1 and "users" in overrides:  # they share one user's trace
            users = whole_number("users", overrides["users"], 1)
            require_memory(2 * users * values.nbytes, f"A trace for each of {users} users")
            values = overrides[kind] = values.repeat(users, axis=1)
        for name, size in zip(("users", "channels"), values.shape[1:], strict=True):
            if overrides.get(name, size) != size:
                raise InputError(f"The {what} have {size} {name}, not {overrides[name]}. Leave {name} out.")
            if size != getattr(base, name):
                overrides[name] = size
    scenario = replace(base, **overrides) if overrides else base
    _warn_about(scenario)
    return scenario


def _warn_about(scenario: Scenario) -> None:
    """About what the user changed from the task. A later component's reason overrides an earlier one's."""
    task, model = TASKS.get(scenario.name, TASKS["ee-16"]), scenario.model
    unused = {name: reason for component in model for name, reason in component.unused(scenario).items()}
    warn_unused(unused, vars(scenario), {spec.name: spec.default for spec in fields(scenario)} | vars(task))
    for component in model:
        component.warn(scenario, task)


def _with_matrices_read(settings: dict[str, Any], base: Scenario) -> dict[str, Any]:
    units, options = settings.pop("units", None), {name: settings.pop(name, None) for name in OPTIONS}
    gains, utility = map(settings.get, MATRICES)
    if gains is not None:
        figure = real_number("noise_figure_db", settings.get("noise_figure_db", base.noise_figure_db), 0, 200)
        return settings | {"gains": load_gains(gains, units, options, figure)}
    if utility is not None:
        if units:
            raise InputError("units describes measured gains, and utilities have none. Leave it out.")
        return settings | {"utility": load_utility(utility, options)}
    if given := [name for name, value in ({"units": units} | options).items() if value]:
        raise InputError(f"{given[0]} describes measured gains. Give gains too, or leave it out.")
    return settings


def task_settings(task: Task) -> tuple[Scenario, dict[str, Any]]:
    """The scenario that a task starts from, and the settings that it states itself."""
    if isinstance(task, Scenario):
        return task, {}
    if isinstance(task, Mapping):
        check_names("setting", task, SETTINGS)
        return TASKS["ee-16"], dict(task) | _unpacked_matrices(task)
    if isinstance(task, str) and task.lower() in TASKS:
        return TASKS[task.lower()], {}
    if isinstance(task, os.PathLike) or str(task).lower().endswith(".toml") or is_stream(Path(str(task))):
        return scenario_settings(read_toml(Path(task)), Path(task))
    raise unknown("task", task, TASKS)


def portable_task(scenario: Scenario) -> dict[str, Any]:
    """The whole scenario as a task, matrices included. It is JSON, unless it holds a lambda or the like."""
    settings = scenario.as_dict()
    for name, values in scenario.matrices.items():
        settings[name]["base64"] = base64.b64encode(values.astype("<f8").data).decode()
    return settings | {name: plugin for name, plugin in scenario.plugins.items() if not plugin.importable}


def matrix_settings(name: str, source: Any) -> dict[str, Any]:
    """The settings that take a scenario's own gains or utilities back."""
    stated = {name: source, "units": "linear" if name == "gains" else None, "axes": AXES}
    return dict.fromkeys(OPTIONS) | stated


def _unpacked_matrices(task: Mapping[str, Any]) -> dict[str, Any]:
    for name in MATRICES:
        if isinstance(packed := task.get(name), Mapping):
            if "base64" not in packed:
                raise InputError(
                    f"These settings hold only a checksum of their {name}. Put the values there."
                )
            values = np.frombuffer(base64.b64decode(packed["base64"]), "<f8")
            return matrix_settings(name, values.reshape(packed["shape"]))
    return {}


def scenario_settings(table: dict[str, Any], file: Path) -> tuple[Scenario, dict[str, Any]]:
    """The base task and the overrides in a table of a TOML file."""
    settings = dict(table)
    task = str(settings.pop("task", "ee-16")).lower()
    check_names(f"task in {file}:", [task], TASKS)
    check_names(f"setting in {file}:", settings, SETTINGS)
    for name in MATRICES:
        if isinstance(settings.get(name), str):
            settings[name] = file.parent / settings[name]
    return TASKS[task], settings
