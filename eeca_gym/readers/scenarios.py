"""Building a scenario from a task's name, a file or a dict, plus overrides."""

import base64
import itertools
import os
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.own_settings import ARGUMENT_NAMES, Configurable
from eeca_gym.errors import InputError, check_names, unknown
from eeca_gym.readers.joining import state_assumed_order, warn_if_times_are_ignored
from eeca_gym.readers.settings import read_toml
from eeca_gym.readers.sources import Stored, is_data, with_sizes, with_sources_read
from eeca_gym.readers.text import is_stream
from eeca_gym.scenario import (
    BOTH_MATRICES,
    CONFIGURABLE,
    MATRICES,
    OF_A_NETWORK,
    READING,
    Scenario,
    listed_addons,
    own_code_in,
)
from eeca_gym.simulation.model import model_of
from eeca_gym.tasks import TASKS

Task = str | os.PathLike[str] | Scenario | Mapping[str, Any]
SETTINGS = (*(spec.name for spec in fields(Scenario)), *READING)


class FurtherAddOns(list[str]):
    """Names of add-ons that join the task's own, where a plain list would replace them."""


def make_scenario(task: Task = "ee-16", **overrides: Any) -> Scenario:
    """A task's scenario with some settings changed.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        **overrides: Scenario settings. `gains`, `utility`, `cross_gains`, `positions` and `hears` may be
            an array or a file, and `units` says whether gains are in "db" or "linear". `array`, `axes`,
            `columns`, `missing`, `repeats` and `links` settle how they are read. The settings that your own
            add-ons, objective and rate function declare are given by name too.
    """
    base, settings = task_settings(task)
    overrides = with_addons_joined(base, settings, overrides)
    overrides = _with_own_settings_gathered(
        base, without_replaced_code(base, settings, overrides) | overrides
    )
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
    model = model_of(scenario)
    require_memory(
        model.network_bytes, f"A network of {scenario.users} users and {scenario.channels} channels"
    )
    state_assumed_order(scenario, changed=overrides)
    warn_if_times_are_ignored(scenario)
    model.warn(named_task(vars(scenario)))
    return scenario


def with_addons_joined(base: Scenario, settings: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """Return the overrides, with the task's add-ons in front of any `FurtherAddOns`."""
    if not isinstance(further := overrides.get("addons"), FurtherAddOns):
        return overrides
    of_the_task = listed_addons(settings.get("addons", base.addons))
    names = [str(each) for each in of_the_task]
    return overrides | {"addons": [*of_the_task, *(name for name in further if name not in names)]}


def setting_names(base: Scenario, changes: Mapping[str, Any]) -> list[str]:
    """Return the names that can be set once these changes are made: ours, and those of the user's code."""
    return [*SETTINGS, *(name for code in _own_code_after(base, changes) for name in code.declared)]


def refuse_argument_names(names: Iterable[str]) -> None:
    """Refuse settings that would be taken for an argument, before they are passed on as keywords."""
    check_names("setting", [name for name in names if name in ARGUMENT_NAMES], SETTINGS)


def _own_code_after(base: Scenario, changes: Mapping[str, Any]) -> list[Configurable]:
    found, _ = own_code_in(vars(base) | dict(changes))
    return [*found.pop("addons", ()), *found.values()]


def without_replaced_code(
    base: Scenario, settings: dict[str, Any], overrides: dict[str, Any]
) -> dict[str, Any]:
    """Return a task's settings without those of any code that the overrides replace or reconfigure."""
    if not overrides.keys() & {"addons", *CONFIGURABLE}:
        return settings
    before, after = (set(setting_names(base, each)) for each in (settings, settings | overrides))
    outdated = (before - after) | own_code_in(overrides)[1].keys()
    kept = {name: value for name, value in settings.items() if name not in outdated}
    if isinstance(stated := settings.get("own_settings"), Mapping):
        kept["own_settings"] = {name: value for name, value in stated.items() if name not in outdated}
    return kept


def _with_own_settings_gathered(base: Scenario, changes: dict[str, Any]) -> dict[str, Any]:
    """Return the changes with the settings of the user's code moved into `own_settings`.

    A value given by name overrides that of an instance, which overrides the base scenario's.
    """
    code, of_instances = own_code_in(changes)
    changes = changes | code
    known, all_code = setting_names(base, changes), _own_code_after(base, changes)
    for each, name in itertools.product(all_code, changes.keys() - known):
        if hasattr(each.source, name):
            raise each.refusal(f"has {name}, but not as a setting. Annotate it, as in {name}: float = 0.5.")
    check_names("setting", changes, known)
    by_name = {name: changes.pop(name) for name in list(changes) if name not in SETTINGS}
    if not (by_name or changes.keys() & {"addons", "own_settings", *CONFIGURABLE}):
        return changes
    stated = changes.get("own_settings") or {}
    if not isinstance(stated, Mapping):
        raise InputError(f"own_settings must be a table of names and values, not {stated!r:.60}.")
    staying = (each for each in all_code if each in base.own_code)
    kept = {name: base.own_settings[name] for each in staying for name in each.declared}
    return changes | {"own_settings": {**kept, **stated, **of_instances, **by_name}}


def task_settings(task: Task) -> tuple[Scenario, dict[str, Any]]:
    """The scenario that a task starts from, and the settings that it states itself."""
    if isinstance(task, Scenario):
        return task, {}
    if isinstance(task, Mapping):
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
    settings["addons"] = [each.name if each.importable else each for each in scenario.addons]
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
    check_names(f"setting in {file}:", settings, setting_names(TASKS[task], settings))
    for name in MATRICES:
        if isinstance(settings.get(name), str) and is_data(name, settings[name]):
            settings[name] = file.parent / settings[name]
    return TASKS[task], settings
