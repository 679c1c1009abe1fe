"""The options that settle how a file is read, and what came of reading it."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal import matrices
from eeca_gym.errors import InputError, check_names
from eeca_gym.readers.labels import Labels
from eeca_gym.scenario import READING

AXES = matrices.AXES["gains"]
OPTIONS = tuple(name for name in READING if name != "units")
LOG = logging.getLogger("eeca_gym.readers")
IF_MISSING = "If that link cannot be used, add --missing outage (missing= in Python)"


class Reading(NamedTuple):
    kind: str = "matrix"  # or the setting that it is for
    array: str | None = None
    axes: tuple[str, ...] = ()
    columns: Mapping[str, tuple[str, ...]] = {}  # by role
    outage: bool = False  # a missing value is read as NaN, and not refused
    averaged: bool = False
    links: tuple[tuple[str, ...], ...] = ()  # a transmitter's label and a receiver's

    @classmethod
    def checked(cls, kind: str, options: Mapping[str, Any]) -> "Reading":
        array, axes, columns, missing, repeats, links = map(options.get, OPTIONS)
        chosen, order = (_is("missing", missing, "outage"), _is("repeats", repeats, "mean")), cls(kind).order
        if links is not None and kind != "cross_gains":
            raise InputError("links is for a table of cross_gains. Leave it out.")
        named = None if array is None else str(array), _axes(axes, order), _columns(columns, order)
        return cls(kind, *named, *chosen, _links(links))

    @property
    def order(self) -> tuple[str, ...]:
        """Of the axes, once it is read."""
        return matrices.AXES.get(self.kind, AXES)

    @property
    def if_missing(self) -> str:
        return f" {IF_MISSING}." * ("channel" in self.order)

    def refuse_table_options(self, label: str) -> None:
        for name, given in (("columns", self.columns), ("repeats", self.averaged), ("links", self.links)):
            if given:
                raise InputError(f"{name} is for tables, but {label} is an array. Leave it out, or see axes.")


class Found(NamedTuple):
    values: np.ndarray
    label: str  # what to call it in messages
    source: str = ""  # which parts of a file became which axes; empty for an array in memory
    named: bool = False  # the file or an option says which axis holds the users
    order: tuple[str, ...] = AXES
    labels: Labels = Labels()

    def report(self, units: str, note: str = "") -> None:
        """In one line, which the commands print."""
        if not (self.source or note):
            return
        values, finite = self.values, np.isfinite(self.values)
        shape = (1, *values.shape)[-len(self.order) :]
        sizes = " x ".join(
            f"{size} {axis}{'s' * (size != 1)}" for size, axis in zip(shape, self.order, strict=True)
        )
        low, high = values.min(where=finite, initial=np.inf), values.max(where=finite, initial=-np.inf)
        span = f"from {low:.6g} to {high:.6g}" if finite.any() else "none of them finite"
        gaps = f", {count} missing" if (count := int(np.isnan(values).sum())) else ""
        LOG.info(f"Read {self.label}: {sizes} ({self.source or 'in memory'}), {units} {span}{gaps}.{note}")


def in_our_order(values: np.ndarray, axes: tuple[str, ...], order: tuple[str, ...] = AXES) -> np.ndarray:
    """With all the axes of that order, except for snapshots if it has none."""
    wanted = order if "snapshot" in axes else order[1:]
    axes += tuple(axis for axis in wanted if axis not in axes)
    return values.reshape(values.shape + (1,) * (len(axes) - values.ndim)).transpose(
        [*map(axes.index, wanted)]
    )


def without_spare_axes(values: np.ndarray, reading: Reading) -> np.ndarray:
    """Ray tracers keep axes of length 1, for antennas and the like."""
    return values.squeeze() if values.ndim > (len(reading.axes) or len(reading.order)) else values


def with_axes(values: np.ndarray, reading: Reading, label: str) -> np.ndarray:
    if reading.kind == "cross_gains" and not {"receiver", "transmitter"} <= set(reading.axes):
        raise InputError(
            f"Tools differ on whether the transmitter or the receiver comes first, so name the axes of "
            f"{label}, of shape {values.shape}, as in --axes receivers,transmitters,channels "
            "(axes= in Python)."
        )
    if not reading.axes:
        return values
    if len(reading.axes) != values.ndim:
        raise InputError(
            f"axes names {len(reading.axes)} axes, but {label} has shape {values.shape}. Name each."
        )
    return in_our_order(values, reading.axes, reading.order)


def _is(name: str, value: Any, choice: str) -> bool:
    value = "refuse" if value is None else str(value).lower()
    check_names(f"value of {name}:", [value], ["refuse", choice])
    return value == choice


def _singular(word: Any) -> str:
    return str(word).strip().lower().removesuffix("s")


def _axes(given: Any, order: tuple[str, ...]) -> tuple[str, ...]:
    if given is None:
        return ()
    axes = tuple(map(_singular, given if isinstance(given, list | tuple) else str(given).split(",")))
    check_names("axis", [f"{axis}s" for axis in axes], [f"{axis}s" for axis in order])
    if not axes or len(set(axes)) < len(axes):
        raise InputError(
            f"axes names each axis once, as in {'s,'.join(order[1:])}s,snapshots, not {given!r}."
        )
    return axes


def _columns(given: Any, order: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    if given is None:
        return {}
    terms = given if isinstance(given, list | tuple) else str(given).split(",")
    pairs = given.items() if isinstance(given, Mapping) else [str(t).partition("=")[::2] for t in terms]
    columns: dict[str, tuple[str, ...]] = {}
    for role, names in pairs:
        listed = names if isinstance(names, list | tuple) else str(names).split("+")
        listed = tuple(str(name).strip() for name in listed)
        if not (listed and all(listed)) or _singular(role) in columns:
            raise InputError(
                f"columns gives each role its columns once, as in user=src+dst,value=rssi, not {given!r}."
            )
        check_names("role in columns:", [_singular(role)], (*order, "value", "ignore", "header"))
        columns[_singular(role)] = listed
    return columns


def _links(given: Any) -> tuple[tuple[str, ...], ...]:
    if given is None:
        return ()
    terms = given if isinstance(given, list | tuple | np.ndarray) else str(given).split(",")
    pairs = [term if np.ndim(term) else str(term).split(":") for term in terms]
    if {len(pair) for pair in pairs} != {2}:
        raise InputError(
            f"links pairs each transmitter with its receiver, as in 0:18,7:3, not {given!r:.60}."
        )
    return tuple(tuple(str(end).strip() for end in pair) for pair in pairs)
