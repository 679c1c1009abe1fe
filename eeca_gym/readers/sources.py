"""Replacing the user's data sources with arrays, and taking the numbers of users and channels from those.

A source is the value that the user gives for `gains`, `utility`, `cross_gains`, `positions`, `hears`,
`link_nodes`, `link_present`, `node_positions`, `harvest` or `outside`. It may be a path, a data frame or an
array. In this module, `settings` holds the changes that are being made to the scenario `base`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.matrices import AXES, TRACE_AXES
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.plugins import OBJECT_NAME
from eeca_gym._internal.settings import is_none
from eeca_gym.errors import InputError, scenario_warnings_hidden, whole_number
from eeca_gym.readers.joining import joined_by_label
from eeca_gym.readers.labels import Labels
from eeca_gym.readers.matrices import load_gains, load_utility
from eeca_gym.readers.networks import load_array_of_nodes, load_cross_gains, load_hears, load_positions
from eeca_gym.readers.nodes.link_file import with_file_read
from eeca_gym.readers.reading import LAYOUT_OPTIONS, LoadedArray
from eeca_gym.readers.traces import load_trace, warn_if_headed_by_numbers
from eeca_gym.scenario import MATRICES, PLUGGABLE, READING, Scenario

# These settings accept only some of the options for reading. Gains and cross gains are not restricted here.
_ALLOWED_OPTIONS = {
    "utility": LAYOUT_OPTIONS,
    "positions": ("array", "columns", "links"),
    **dict.fromkeys(("hears", "link_nodes", "link_present"), ("array",)),
}
# A list of nodes implies these settings, so they are outdated when it is replaced.
_SETTINGS_OF_NODES = ("link_nodes", "link_present", "node_positions", "snapshot_s")


class Stored(NamedTuple):
    """A source that came from an earlier scenario, and therefore needs no options for reading.

    Attributes:
        source: The scenario's array, or the file in which it was saved. Its axes are in the standard order,
            and any gains are linear.
        labels: The labels that the array had in that scenario.
    """

    source: Any
    labels: Labels = Labels()


def is_data(name: str, value: Any) -> bool:
    """Return whether the value of the setting `name` is a source of data, such as a path or an array.

    The other possible values are None, a function, the name of a function, and a word such as `hears="all"`.
    """
    if isinstance(value, str):
        # A function that cannot be imported, such as a lambda, is recorded under a name that starts with "<".
        names_a_function = name in PLUGGABLE and (OBJECT_NAME.fullmatch(value) or value.startswith("<"))
        is_a_word = (name == "hears" and value.isalpha()) or (name in TRACE_AXES and is_none(value))
        return not (names_a_function or is_a_word)
    is_a_function = callable(value) and name in PLUGGABLE
    return not (value is None or is_a_function)


def with_sources_read(settings: dict[str, Any], base: Scenario) -> tuple[dict[str, Any], dict[str, Labels]]:
    """Read every source among the settings, and put the links of all the arrays in one order.

    The options for reading, such as `units` and `axes`, apply only to the first source in the order of
    `MATRICES`. Only `links` may apply to both the cross gains and the positions. The dict `settings` is
    changed in the process.

    Returns:
        Two dicts. The first holds the settings, with an array in place of each source and without the
        options for reading. The second holds the labels of each array, by the name of its setting.
    """
    options = {}
    for option in READING:
        value = settings.pop(option, None)
        if value is not None:
            options[option] = value
    sources = {name: settings[name] for name in MATRICES if is_data(name, settings.get(name))}
    given_names = set(settings)
    origin_of_nodes = "positions" if "positions" in base.matrices else "cross_gains"
    if origin_of_nodes in settings.keys() & base.matrices.keys():
        settings |= {
            name: None
            for name in _SETTINGS_OF_NODES
            if name not in settings and getattr(base, name) is not None
        }
    all_settings = vars(base) | settings
    labels = {name: base_labels for name, base_labels in base.labels.items() if name not in settings}
    already_loaded = _with_links_resolved(sources, options)

    for name, source in sources.items():
        if isinstance(source, Stored):
            stored_options = {"units": "linear", "axes": AXES[name] if "channel" in AXES[name] else None}
            with scenario_warnings_hidden():  # Any warnings were given when the array was first read.
                settings[name] = _load(name, source.source, stored_options, all_settings).values
            labels[name] = source.labels
            continue
        _refuse_options_for_gains(name, options)
        loaded = already_loaded.get(name) or _load(name, source, options, all_settings)
        if name == "positions" and "links" in options and not loaded.pairs:
            raise InputError(
                f"The option links pairs up nodes, but each row of {loaded.label} is already a link. Leave "
                "it out."
            )
        settings[name] = loaded.values
        labels[name] = loaded.labels
        for implied_name, value in _needed_implications(loaded, all_settings).items():
            if implied_name not in given_names:
                settings[implied_name] = value
                if implied_name in MATRICES:
                    labels[implied_name] = loaded.labels._replace(times=())
        options = {}  # The first source has used them up.

    tracks = settings.get("node_positions")
    if "node_positions" in given_names and tracks is not None:
        source = tracks.source if isinstance(tracks, Stored) else tracks
        settings["node_positions"] = load_array_of_nodes(
            "node_positions", source, {"missing": "outage"}
        ).values

    for name in TRACE_AXES:
        trace = settings.get(name)
        if is_data(name, trace):
            source = trace.source if isinstance(trace, Stored) else trace
            trace_options = {option: options.pop(option, None) for option in ("array", "columns")}
            settings[name] = load_trace(name, source, trace_options)
            warn_if_headed_by_numbers(name, settings[name], settings.get("slots", base.slots))

    if "links" in options:
        raise InputError(
            "The option links pairs up the nodes of a table, but none was given. Give a table of nodes as "
            "positions, or a table of cross_gains, or leave the option out."
        )
    if options:
        raise InputError(
            f"The option {next(iter(options))} describes measured gains, but none were given. Give gains or "
            "cross_gains too, or leave it out."
        )
    return joined_by_label(settings, labels)


def _with_links_resolved(sources: dict[str, Any], options: dict[str, Any]) -> dict[str, LoadedArray]:
    """Replace the option `links` with its pairs if it is a file, or if it serves two sources.

    Cross gains are read first, but only a list of nodes can turn a rule into pairs. So if both are given, the
    positions are read here, and are returned under their setting's name.
    """
    if "links" not in options:
        return {}
    options["links"] = with_file_read(options["links"])
    both = [sources.get("cross_gains"), sources.get("positions")]
    if any(source is None or isinstance(source, Stored) for source in both):
        return {}
    positions = load_positions(sources["positions"], {"links": options["links"]})
    if "node_positions" in positions.implied:
        raise InputError(
            f"In {positions.label}, the nearest partners change as the nodes move, but cross gains belong to "
            "fixed links. Give the links by name."
        )
    if positions.pairs:
        options["links"] = positions.pairs
        if "axes" in options:  # Such cross gains are already given for each link.
            del options["links"]
    return {"positions": positions}


def _needed_implications(loaded: LoadedArray, all_settings: dict[str, Any]) -> Mapping[str, Any]:
    """Return the settings that an input implies, without nodes that would make no difference.

    A table of links then has the same settings as in releases that knew no nodes, so its runs still resume.
    """
    link_nodes = loaded.implied.get("link_nodes")
    if link_nodes is None or loaded.pairs or not is_none(all_settings["node_power_w"]):
        return loaded.implied
    return loaded.implied if np.isin(*link_nodes.T).any() else {}


def already_read(changes: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """Return the changes from which a scenario was made, with its arrays in place of their sources.

    A source may be a pipe, which can be read only once. The result can be applied to further tasks.
    """
    names = changes.keys() & scenario.arrays.keys()
    if not names:
        return changes
    changes = changes | dict.fromkeys(READING)
    if names & {"positions", "cross_gains"}:
        names |= scenario.arrays.keys() & _SETTINGS_OF_NODES
        if scenario.snapshot_s is not None:
            changes |= {"snapshot_s": scenario.snapshot_s, "drift": scenario.drift}
    return changes | {
        name: Stored(scenario.arrays[name], scenario.labels.get(name, Labels())) for name in names
    }


def _refuse_options_for_gains(name: str, options: dict[str, Any]) -> None:
    """Refuse an option for reading that the setting `name` cannot use."""
    for option in options:
        if option not in _ALLOWED_OPTIONS.get(name, READING):
            contrast = "utilities have none" if name == "utility" else f"not {name}"
            raise InputError(f"The option {option} describes measured gains, and {contrast}. Leave it out.")


def _load(name: str, source: Any, options: dict[str, Any], all_settings: dict[str, Any]) -> LoadedArray:
    """Read the source of the setting `name` with the loader for that setting."""
    if name == "gains":
        return load_gains(source, options.get("units"), options)
    if name == "cross_gains":
        all_hear = all_settings["positions"] is None and all_settings["hears"] is None
        note = " Without positions or hears, all radios hear each other." if all_hear else ""
        return load_cross_gains(source, options.get("units"), options, note)
    if name in _SETTINGS_OF_NODES:
        return load_array_of_nodes(name, source, options)
    loaders = {"utility": load_utility, "positions": load_positions, "hears": load_hears}
    return loaders[name](source, options)


def with_sizes(settings: dict[str, Any], base: Scenario) -> dict[str, Any]:
    """Set `users` and `channels` in the settings to the sizes of the arrays, and return the settings.

    Gains and utilities fix the number of users. A network only gives its default, because the user may ask
    for fewer users than the network has links.
    """
    for name in MATRICES:
        values = settings.get(name, getattr(base, name))
        if not isinstance(values, np.ndarray):
            continue
        for axis in ("user", "channel"):
            if axis in AXES[name]:
                _take_size(settings, base, name, axis)
        if "user" in AXES[name]:
            continue
        link_count = values.shape[1]
        has_same_links_as_base = base.matrices and link_count == base.link_count
        if not has_same_links_as_base:
            users = settings.setdefault("users", link_count)
            # The base scenario's holdout set aside some of its spare links, and this network has none.
            if base.has_link_pool and link_count == users:
                settings.setdefault("holdout", 0)
    return settings


def _take_size(settings: dict[str, Any], base: Scenario, name: str, axis: str) -> None:
    """Set `users` or `channels` to the length of that axis in the array of the setting `name`.

    A different size that the user asked for is refused, with two exceptions. The trace of a single user is
    repeated for every user, and the cross gains of a single channel are repeated on every channel.
    """
    values = settings.get(name, getattr(base, name))
    size_setting = f"{axis}s"
    axis_index = AXES[name].index(axis)
    can_be_repeated = values.shape[axis_index] == 1 and (axis == "user" or name == "cross_gains")
    if can_be_repeated and size_setting in settings:
        count = whole_number(size_setting, settings[size_setting], 1)
        require_memory(2 * count * values.nbytes, f"A trace for each of {count} {size_setting}")
        values = values.repeat(count, axis=axis_index)
        settings[name] = values

    size = values.shape[axis_index]
    if settings.get(size_setting, size) != size:
        plural_name = "utilities" if name == "utility" else name
        raise InputError(
            f"The {plural_name} have {size} {size_setting}, not {settings[size_setting]}. Leave out the "
            f"setting {size_setting}."
        )
    if size != getattr(base, size_setting):
        settings[size_setting] = size
