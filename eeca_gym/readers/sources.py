"""From the settings that give arrays or files to the arrays that a scenario holds, and its size."""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.matrices import AXES
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.plugins import OBJECT_NAME
from eeca_gym.errors import InputError, unwarned, whole_number
from eeca_gym.readers.joining import joined_by_label
from eeca_gym.readers.labels import Labels
from eeca_gym.readers.matrices import load_gains, load_utility
from eeca_gym.readers.networks import load_cross_gains, load_hears, load_positions
from eeca_gym.readers.reading import OPTIONS, Found
from eeca_gym.scenario import MATRICES, PLUGGABLE, READING, Scenario

_USES = {"utility": OPTIONS, "positions": ("array",), "hears": ("array",)}  # gains use them all


class Stored(NamedTuple):
    """A scenario's own array, or a file of it, which needs no options."""

    source: Any
    labels: Labels = Labels()


def is_data(name: str, value: Any) -> bool:
    """As opposed to nothing, a function, or a name."""
    if isinstance(value, str):
        code = name in PLUGGABLE and (OBJECT_NAME.fullmatch(value) or value.startswith("<"))
        return not (code or (name == "hears" and value.isalpha()))
    return not (value is None or (callable(value) and name in PLUGGABLE))


def with_sources_read(settings: dict[str, Any], base: Scenario) -> tuple[dict[str, Any], dict[str, Labels]]:
    """Return the settings with an array in place of each source, and the labels of the labelled arrays.

    The options for reading describe the first source, in the order of MATRICES.
    """
    options = {name: value for name in READING if (value := settings.pop(name, None)) is not None}
    final = vars(base) | settings
    labels = {name: kept for name, kept in base.labels.items() if name not in settings}
    for name in MATRICES:
        if not is_data(name, source := settings.get(name)):
            continue
        if isinstance(source, Stored):
            axes = AXES[name] if "channel" in AXES[name] else None
            with unwarned():  # it was checked when it was first read
                settings[name] = _read(name, source.source, {"units": "linear", "axes": axes}, final).values
            labels[name] = source.labels
            continue
        for option in options.keys() - _USES.get(name, READING):
            kind = "utilities have none" if name == "utility" else f"not {name}"
            raise InputError(f"{option} describes measured gains, and {kind}. Leave it out.")
        found, options = _read(name, source, options, final), {}
        settings[name], labels[name] = found.values, found.labels
    for option in options:
        raise InputError(
            f"{option} describes measured gains. Give gains or cross_gains too, or leave it out."
        )
    return joined_by_label(settings, labels)


def _read(name: str, source: Any, options: dict[str, Any], final: dict[str, Any]) -> Found:
    if name == "gains":
        return load_gains(source, options.get("units"), options)
    if name == "cross_gains":
        unplaced = final["positions"] is None and final["hears"] is None
        note = " Without positions or hears, all radios hear each other." * unplaced
        return load_cross_gains(source, options.get("units"), options, note)
    return {"utility": load_utility, "positions": load_positions, "hears": load_hears}[name](source, options)


def with_sizes(settings: dict[str, Any], base: Scenario) -> dict[str, Any]:
    """N and K come from the arrays, but a network may have more links than the users that are asked for."""
    for name in MATRICES:
        if not isinstance(values := settings.get(name, getattr(base, name)), np.ndarray):
            continue
        for axis in ("user", "channel"):
            if axis in AXES[name]:
                _take_size(settings, base, name, axis)
        if "user" not in AXES[name] and not (base.matrices and values.shape[1] == base.link_count):
            users = settings.setdefault("users", values.shape[1])
            if base.has_link_pool and values.shape[1] == users:  # that holdout was for the other links
                settings.setdefault("holdout", 0)
    return settings


def _take_size(settings: dict[str, Any], base: Scenario, name: str, axis: str) -> None:
    """One user's trace can be shared, and so can one channel's cross gains."""
    values, size, place = settings.get(name, getattr(base, name)), f"{axis}s", AXES[name].index(axis)
    if values.shape[place] == 1 and size in settings and (axis == "user" or name == "cross_gains"):
        count = whole_number(size, settings[size], 1)
        require_memory(2 * count * values.nbytes, f"A trace for each of {count} {size}")
        values = settings[name] = values.repeat(count, axis=place)
    if settings.get(size, found := values.shape[place]) != found:
        what = name.replace("utility", "utilities")
        raise InputError(f"The {what} have {found} {size}, not {settings[size]}. Leave {size} out.")
    if found != getattr(base, size):
        settings[size] = found
