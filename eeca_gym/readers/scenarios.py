"""Building a `Scenario` from a task and the user's changes to it.

A task may be a name, a TOML file, a dict or a `Scenario`. `task_settings` splits any of those into a base
scenario and the settings that the task itself states. The caller's overrides are applied on top of both.

"Own code" means the user's add-ons, objective and rate function. Such code may declare settings of its own.
The user gives those by name, like any other setting, and the scenario keeps them in `own_settings`.
"""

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
from eeca_gym.readers.nodes.link_file import names_a_file
from eeca_gym.readers.settings import read_toml
from eeca_gym.readers.sources import Stored, is_data, with_sizes, with_sources_read
from eeca_gym.readers.text import is_stream
from eeca_gym.scenario import (
    ARRAYS,
    BOTH_MATRICES,
    CONFIGURABLE,
    MATRICES,
    OF_A_NETWORK,
    READING,
    YIELDING_SETTINGS,
    Scenario,
    listed_addons,
    own_code_in,
)
from eeca_gym.simulation.model import model_of
from eeca_gym.tasks import SCENARIO_FILES, TASKS

Task = str | os.PathLike[str] | Scenario | Mapping[str, Any]
# These are the built-in keywords of `make_scenario`: a scenario's fields, and the options for reading files.
SETTINGS = (*(spec.name for spec in fields(Scenario)), *READING)


class FurtherAddOns(list[str]):
    """A list of add-ons' names that are added to the task's add-ons. A plain list would replace those."""


def make_scenario(task: Task = "ee-16", **overrides: Any) -> Scenario:
    """Build the scenario of a task, with some of its settings changed.

    A scenario holds every setting of a simulation. This function checks the settings, reads any data files,
    and takes the numbers of users and channels from the data. You can pass the result wherever a task is
    expected. Settings that can be simulated but are probably a mistake give a `ScenarioWarning`.

    Args:
        task: The task to start from. It may be a task's name, the path of a TOML scenario file, a
            `Scenario`, or a dict of settings. A dict starts from the task "ee-16".
        **overrides: The settings to change. `eeca-gym list --settings` describes them all. You can also set,
            by name, the settings that your own add-ons, objective and rate function declare.

            Five settings take your own data, as an array or as the path of a file. `gains` and `utility`
            have the shape (users, channels). `cross_gains` has the axes that you name in `axes`, such as
            (receivers, transmitters, channels). `positions` is in metres, and has the shape (links, 4), or
            (links, 6) with heights. `hears` has the shape (listeners, senders). Each may also have a first
            axis of snapshots, which holds the data at several times. Two more settings take a trace:
            `harvest` has watts as (slots, users), and `outside` has busy channels as (slots, channels).

            `units` says whether gains are in "db" or "linear". The options `array`, `axes`, `columns`,
            `missing` and `repeats` say how the data is laid out. `positions` may also be a table of nodes or
            a trace from SUMO, whose nodes `links` pairs up, as in "a:b,c:d" or "sta:nearest-ap".

    Returns:
        The checked scenario, which is frozen. Its gains are linear power gains, and each of its arrays has a
        first axis of snapshots.

    Raises:
        InputError: If the task or a setting is unknown, a value is out of range, two settings conflict, a
            file cannot be understood, or the network would exceed the memory limit.
        MissingExtraError: If a workbook or a MATLAB 7.3 file is given, and the `files` extra is not
            installed.

    Examples:
        Change one setting of a named task:

        >>> import eeca_gym
        >>> scenario = eeca_gym.make_scenario("spatial-12", users=6)
        >>> scenario.users, scenario.channels
        (6, 3)

        Use measured gains of two users on three channels:

        >>> gains_db = [[-101.5, -110, -104], [-112, -103.5, -109]]
        >>> scenario = eeca_gym.make_scenario(gains=gains_db, units="db")
        >>> scenario.gains.shape  # (snapshots, users, channels)
        (1, 2, 3)
    """
    base, stated_by_task = task_settings(task)
    overrides = with_addons_joined(base, stated_by_task, overrides)
    changes = without_settings_of_replaced_code(base, stated_by_task, overrides) | overrides
    changes = _with_own_settings_gathered(base, changes)
    _refuse_conflicting_sources(base, changes)
    changes, labels = with_sources_read(changes, base)
    changes = with_sizes(changes, base)
    scenario = replace(base, **changes) if changes else base
    scenario.labels.update(labels)

    model = model_of(scenario)
    require_memory(
        model.network_bytes, f"A network of {scenario.users} users and {scenario.channels} channels"
    )
    state_assumed_order(scenario, changed=changes)
    warn_if_times_are_ignored(scenario)
    model.warn(named_task(vars(scenario)))
    return scenario


def _refuse_conflicting_sources(base: Scenario, changes: dict[str, Any]) -> None:
    """Refuse settings that describe the channels in two incompatible ways, before any file is read."""
    given = [name for name in (*MATRICES, "path_loss") if changes.get(name, getattr(base, name)) is not None]
    if {"gains", "utility"} <= set(given):
        raise InputError(BOTH_MATRICES)
    for_spatial_medium = [name for name in given if name in OF_A_NETWORK]
    for_shared_medium = [name for name in given if name in ("gains", "utility")]
    if str(changes.get("medium")).lower() == "shared":
        for_shared_medium.append("medium=shared")
    if for_spatial_medium and for_shared_medium:
        raise InputError(
            f"{for_spatial_medium[0]} is for the spatial medium, and {for_shared_medium[0]} is not. Leave "
            "one of them out."
        )


def with_addons_joined(base: Scenario, settings: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """Return the overrides, with the task's add-ons put in front of any `FurtherAddOns` among them.

    `base` and `settings` describe the task, as `task_settings` returns them.
    """
    further_addons = overrides.get("addons")
    if not isinstance(further_addons, FurtherAddOns):
        return overrides
    task_addons = listed_addons(settings.get("addons", base.addons))
    task_addon_names = [str(addon) for addon in task_addons]
    new_addons = [name for name in further_addons if name not in task_addon_names]
    return overrides | {"addons": [*task_addons, *new_addons]}


def setting_names(base: Scenario, changes: Mapping[str, Any]) -> list[str]:
    """Return the names of all the settings that exist once the changes are made to the base scenario.

    They are the built-in settings, followed by the settings that the user's own code declares.
    """
    return [*SETTINGS, *_own_setting_names(base, changes)]


def _own_setting_names(base: Scenario, changes: Mapping[str, Any]) -> list[str]:
    return [name for code in _own_code_after(base, changes) for name in code.declared]


def refuse_argument_names(names: Iterable[str]) -> None:
    """Refuse a setting that is named like an argument of a public function, such as `seed`.

    Call this before passing settings on as keywords, where such a name would be taken for the argument.
    """
    check_names("setting", [name for name in names if name in ARGUMENT_NAMES], SETTINGS)


def _own_code_after(base: Scenario, changes: Mapping[str, Any]) -> list[Configurable]:
    """Return the user's add-ons, objective and rate function that are in use once the changes are made."""
    code_by_setting, _ = own_code_in(vars(base) | dict(changes))
    addons = code_by_setting.pop("addons", ())
    return [*addons, *code_by_setting.values()]


def without_settings_of_replaced_code(
    base: Scenario, settings: dict[str, Any], overrides: dict[str, Any]
) -> dict[str, Any]:
    """Return a task's settings, without the ones that belong to code that the overrides replace.

    Suppose that a scenario file lists an add-on and sets one of that add-on's settings. If the overrides
    remove the add-on, the setting no longer exists, and must be dropped. It is also dropped if the overrides
    give an instance of the add-on, because an instance brings its own values.

    `base` and `settings` describe the task, as `task_settings` returns them.
    """
    if not overrides.keys() & {"addons", *CONFIGURABLE}:
        return settings
    names_before = set(_own_setting_names(base, settings))
    names_after = set(_own_setting_names(base, settings | overrides))
    _, instance_values = own_code_in(overrides)
    outdated = (names_before - names_after) | instance_values.keys()

    kept = {name: value for name, value in settings.items() if name not in outdated}
    own_settings = settings.get("own_settings")
    if isinstance(own_settings, Mapping):
        kept["own_settings"] = {name: value for name, value in own_settings.items() if name not in outdated}
    return kept


def _with_own_settings_gathered(base: Scenario, changes: dict[str, Any]) -> dict[str, Any]:
    """Return the changes, with the settings of the user's own code moved into `own_settings`.

    Such a setting can get its value from four places. From the weakest to the strongest, they are the base
    scenario, a given `own_settings` table, an instance of the code, and a keyword with the setting's name.
    """
    code_by_setting, instance_values = own_code_in(changes)
    changes = changes | code_by_setting
    known_names = setting_names(base, changes)
    own_code = _own_code_after(base, changes)
    for code, name in itertools.product(own_code, changes.keys() - known_names):
        if hasattr(code.source, name):
            raise code.refusal(f"has {name}, but not as a setting. Annotate it, as in {name}: float = 0.5.")
    for name in {"oracle", "no_oracle"} & (changes.keys() - known_names):
        raise InputError(
            f"There is no setting {name}. To skip the oracle, give evaluate or sweep the flag --no-oracle, "
            "or in Python the argument oracle=False."
        )
    check_names("setting", changes, known_names)

    built_in_names = {*SETTINGS} - {*YIELDING_SETTINGS}.intersection(_own_setting_names(base, changes))
    is_a_record = changes.keys() >= {"name", "own_settings"}
    if (
        is_a_record
    ):  # The result of `Scenario.as_dict` keeps the user's settings apart from the built-in ones.
        built_in_names |= {*YIELDING_SETTINGS}.intersection(changes["own_settings"] or ())
    keyword_values = {name: changes.pop(name) for name in list(changes) if name not in built_in_names}
    if not (keyword_values or changes.keys() & {"addons", "own_settings", *CONFIGURABLE}):
        return changes
    table_values = changes.get("own_settings") or {}
    if not isinstance(table_values, Mapping):
        raise InputError(f"own_settings must be a table of names and values, not {table_values!r:.60}.")
    base_values = {}
    for code in own_code:
        if code in base.own_code:
            base_values.update({name: base.own_settings[name] for name in code.declared})
    return changes | {"own_settings": {**base_values, **table_values, **instance_values, **keyword_values}}


def task_settings(task: Task) -> tuple[Scenario, dict[str, Any]]:
    """Return the scenario that a task starts from, and the settings that the task changes in it.

    Only a dict and a scenario file change any settings. A name or a `Scenario` gives an empty dict.
    """
    if isinstance(task, Scenario):
        return task, {}
    if isinstance(task, Mapping):
        return TASKS["ee-16"], dict(task) | _unpacked_matrices(task)
    if isinstance(task, str) and task.lower() in TASKS:
        return TASKS[task.lower()], {}
    if isinstance(task, str) and task.lower() in SCENARIO_FILES:
        task = SCENARIO_FILES[task.lower()]
    if isinstance(task, os.PathLike) or str(task).lower().endswith(".toml") or is_stream(Path(str(task))):
        return settings_from_toml_table(read_toml(Path(task)), Path(task))
    raise unknown("task", task, [*TASKS, *SCENARIO_FILES])


def portable_task(scenario: Scenario) -> dict[str, Any]:
    """Return a dict of settings from which `make_scenario` can rebuild the scenario, also in another process.

    `Scenario.as_dict` records only the shape and the checksum of an array. This function adds the values in
    base64, unless the array ships with eeca-gym. The result can be saved as JSON, unless the scenario has
    code that cannot be imported by name, such as a lambda. Such code stays in the dict as an object.
    """
    settings = scenario.as_dict()
    for name, values in scenario.arrays.items():
        is_shipped = settings[name] == named_task(settings).as_dict()[name]
        if not is_shipped:
            settings[name]["base64"] = base64.b64encode(values.astype("<f8").data).decode()
    settings["addons"] = [addon.name if addon.importable else addon for addon in scenario.addons]
    return settings | {name: plugin for name, plugin in scenario.plugins.items() if not plugin.importable}


def named_task(settings: Mapping[str, Any]) -> Scenario:
    """Return the shipped task that the setting `name` refers to, or "ee-16" if there is no such task."""
    return TASKS.get(str(settings.get("name")), TASKS["ee-16"])


def _unpacked_matrices(task: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arrays that `portable_task` or `Scenario.as_dict` recorded in a dict, by setting."""
    unpacked = {}
    for name in ARRAYS:
        record = task.get(name)
        if not isinstance(record, Mapping):
            continue
        if "base64" in record:
            values = np.frombuffer(base64.b64decode(record["base64"]), "<f8").reshape(record["shape"])
        elif record == named_task(task).as_dict()[name]:
            values = getattr(named_task(task), name)
        else:
            raise InputError(
                f"These settings hold only a checksum of their {name}, and not the values. Replace that "
                "checksum with the array or its file."
            )
        unpacked[name] = Stored(values)
    return unpacked


def settings_from_toml_table(table: dict[str, Any], file: Path) -> tuple[Scenario, dict[str, Any]]:
    """Return the scenario that a TOML table starts from, and the settings that the table changes in it.

    Args:
        table: The parsed table. Its key `task` names the task or the shipped scenario file to start from,
            and defaults to "ee-16".
        file: The TOML file. The paths of data files are taken relative to its folder.
    """
    settings = dict(table)
    task = str(settings.pop("task", "ee-16")).lower()
    if task.endswith(".toml"):
        raise InputError(
            f"The task in {file} is another file, but it must be the name of a shipped task. Copy that "
            "file's settings into this one. With a recipe, you can also give the scenario file to --task."
        )
    check_names(f"task in {file}:", [task], [*TASKS, *SCENARIO_FILES])
    base, inherited = task_settings(task)
    check_names(f"setting in {file}:", settings, setting_names(base, settings))
    for name in ARRAYS:
        if isinstance(settings.get(name), str) and is_data(name, settings[name]):
            settings[name] = file.parent / settings[name]
    if names_a_file(settings.get("links")):
        settings["links"] = file.parent / settings["links"]
    return base, inherited | settings
