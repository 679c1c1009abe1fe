"""The options that settle how a file is read, and what came of reading it."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from eeca_gym.errors import InputError, check_names

AXES = ("snapshot", "user", "channel")
OPTIONS = ("array", "axes", "columns", "missing", "repeats")
LOG = logging.getLogger("eeca_gym.readers")
IF_MISSING = "If that link cannot be used, add --missing outage (missing= in Python)"
_ROLES = (*AXES, "value", "ignore", "header")


class Reading(NamedTuple):
    kind: str = "matrix"  # or gains, or utility
    array: str | None = None
    axes: tuple[str, ...] = ()
    columns: Mapping[str, tuple[str, ...]] = {}  # by role
    outage: bool = False  # a missing value is read as NaN, and not refused
    averaged: bool = False

    @classmethod
    def checked(cls, kind: str, options: Mapping[str, Any]) -> "Reading":
        array, axes, columns, missing, repeats = map(options.get, OPTIONS)
        chosen = _is("missing", missing, "outage"), _is("repeats", repeats, "mean")
        return cls(kind, None if array is None else str(array), _axes(axes), _columns(columns), *chosen)

    def refuse_table_options(self, label: str) -> None:
        for name, given in (("columns", self.columns), ("repeats", self.averaged)):
            if given:
                raise InputError(f"{name} is for tables, but {label} is an array. Leave it out, or see axes.")


class Found(NamedTuple):
    values: np.ndarray
    label: str  # what to call it in messages
    source: str = ""  # which parts of a file became which axes; empty for an array in memory
    named: bool = False  # the file or an option says which axis holds the users

    def report(self, units: str) -> None:
        """In one line, which the commands print."""
        if not self.source:
            return
        values, finite = self.values, np.isfinite(self.values)
        shape = (1, *values.shape)[-3:]
        sizes = " x ".join(
            f"{size} {axis}{'s' * (size != 1)}" for size, axis in zip(shape, AXES, strict=True)
        )
        low, high = values.min(where=finite, initial=np.inf), values.max(where=finite, initial=-np.inf)
        span = f"from {low:.6g} to {high:.6g}" if finite.any() else "none of them finite"
        gaps = f", {count} missing" if (count := int(np.isnan(values).sum())) else ""
        LOG.info(f"Read {self.label}: {sizes} ({self.source}), {units} {span}{gaps}.")


def in_our_order(values: np.ndarray, axes: tuple[str, ...]) -> np.ndarray:
    """As (snapshots, users, channels), or as (users, channels) if it has no snapshots."""
    wanted = AXES if "snapshot" in axes else AXES[1:]
    axes += tuple(axis for axis in wanted if axis not in axes)
    return values.reshape(values.shape + (1,) * (len(axes) - values.ndim)).transpose(
        [*map(axes.index, wanted)]
    )


def without_spare_axes(values: np.ndarray, reading: Reading) -> np.ndarray:
    """Ray tracers keep axes of length 1, for antennas and the like."""
    return values.squeeze() if values.ndim > (len(reading.axes) or len(AXES)) else values


def with_axes(values: np.ndarray, reading: Reading, label: str) -> np.ndarray:
    if not reading.axes:
        return values
    if len(reading.axes) != values.ndim:
        raise InputError(
            f"axes names {len(reading.axes)} axes, but {label} has shape {values.shape}. Name each."
        )
    return in_our_order(values, reading.axes)


def _is(name: str, value: Any, choice: str) -> bool:
    value = "refuse" if value is None else str(value).lower()
    check_names(f"value of {name}:", [value], ["refuse", choice])
    return value == choice


def _singular(word: Any) -> str:
    return str(word).strip().lower().removesuffix("s")


def _axes(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    axes = tuple(map(_singular, given if isinstance(given, list | tuple) else str(given).split(",")))
    check_names("axis", [f"{axis}s" for axis in axes], [f"{axis}s" for axis in AXES])
    if not axes or len(set(axes)) < len(axes):
        raise InputError(f"axes names each axis once, as in users,channels,snapshots, not {given!r}.")
    return axes


def _columns(given: Any) -> dict[str, tuple[str, ...]]:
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
        check_names("role in columns:", [_singular(role)], _ROLES)
        columns[_singular(role)] = listed
    return columns
