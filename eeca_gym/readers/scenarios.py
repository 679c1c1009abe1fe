"""Building a scenario from a task's name, a file or a dict, plus overrides."""

import base64
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.settings import warn_unused
from eeca_gym.errors import InputError, check_names, unknown
from eeca_gym.readers.joining import state_assumed_order, warn_if_times_are_ignored
from eeca_gym.readers.settings import read_toml
from eeca_gym.readers.sources import READING, Stored, is_data, with_sizes, with_sources_read
from eeca_gym.readers.text import is_stream
from eeca_gym.scenario import BOTH_MATRICES, MATRICES, OF_A_NETWORK, Scenario
from eeca_gym.tasks import TASKS

Task = str | os.PathLike[str] | Scenario | Mapping[str, Any]
SETTINGS = (*(spec.name for spec in fields(Scenario)), *READING)
_FOR_A_NETWORKS_FUNCTION = (  # which may read them, even where we do not
    *("area_m", "min_distance_m", "max_distance_m"),
    *("carrier_hz", "path_loss_exponent", "shadowing_db", "speed_kmh"),
)


def make_scenario(task: Task = "ee-16", **overrides: Any) -> Scenario:
    """A task's scenario with some settings changed.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        **overrides: Scenario settings. `gains`, `utility`, `cross_gains`, `positions` and `hears` may be
            an array or a file, and `units` says whether gains are in "db" or "linear". `array`, `axes`,
            `columns`, `missing`, `repeats` and `links` settle how they are read.
    """
    check_names("setting", overrides, SETTINGS)
    base, settings = task_settings(task)
    overrides = settings | overrides
    given = [
        name for name in (*MATRICES, "path_loss") if overrides.get(name, getattr(base, name)) is not None
    ]
    if {"gains", "utility"} <= set(given):
        raise InputError(BOTH_MATRICES)
    shared = [name for name in given if name in ("gains", "utility")]
    shared += ["medium=shared"] * (str(overrides.get("medium")).lower() == "shared")
    if shared and (network := [name for name in given if name in OF_A_NETWORK]):
        raise InputError(f"{network[0]} is for the spatial medium, and {shared[0]} is not. Leave one out.")
    overrides, labels = with_sources_read(overrides, base)
    overrides = with_sizes(overrides, base)
    scenario = replace(base, **overrides) if overrides else base
    scenario.labels.update(labels)
    state_assumed_order(scenario, changed=overrides)
    warn_if_times_are_ignored(scenario)
    _warn_about(scenario)
    return scenario


def _warn_about(scenario: Scenario) -> None:
    """About what the user changed from the task. A later component's reason overrides an earlier one's."""
    task, model = named_task(vars(scenario)), scenario.model
    unused = {name: reason for component in model for name, reason in component.unused(scenario).items()}
    if any(
        "scenario" in scenario.plugins[name].parameters for name in scenario.plugins.keys() & OF_A_NETWORK
    ):
        unused = {name: reason for name, reason in unused.items() if name not in _FOR_A_NETWORKS_FUNCTION}
    warn_unused(unused, vars(scenario), {spec.name: spec.default for spec in fields(scenario)} | vars(task))
    for component in model:
        component.warn(scenario, task)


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
    """The scenario as a task, with any arrays that do not ship. It is JSON, but for a lambda or the like."""
    settings = scenario.as_dict()
    for name, values in scenario.matrices.items():
        if settings[name] != named_task(settings).as_dict()[name]:
            settings[name]["base64"] = base64.b64encode(values.astype("<f8").data).decode()
    return settings | {name: plugin for name, plugin in scenario.plugins.items() if not plugin.importable}


def named_task(settings: Mapping[str, Any]) -> Scenario:
    return TASKS.get(str(settings.get("name")), TASKS["ee-16"])


def _unpacked_matrices(task: Mapping[str, Any]) -> dict[str, Any]:
    unpacked = {}
    for name in MATRICES:
        if not isinstance(packed := task.get(name), Mapping):
            continue
        if "base64" in packed:
            values = np.frombuffer(base64.b64decode(packed["base64"]), "<f8").reshape(packed["shape"])
        elif packed == named_task(task).as_dict()[name]:
            values = getattr(named_task(task), name)
        else:
            raise InputError(f"These settings hold only a checksum of their {name}. Put the values there.")
        unpacked[name] = Stored(values)
    return unpacked


def scenario_settings(table: dict[str, Any], file: Path) -> tuple[Scenario, dict[str, Any]]:
    """The base task and the overrides in a table of a TOML file."""
    settings = dict(table)
    task = str(settings.pop("task", "ee-16")).lower()
    check_names(f"task in {file}:", [task], TASKS)
    check_names(f"setting in {file}:", settings, SETTINGS)
    for name in MATRICES:
        if isinstance(settings.get(name), str) and is_data(name, settings[name]):
            settings[name] = file.parent / settings[name]
    return TASKS[task], settings
