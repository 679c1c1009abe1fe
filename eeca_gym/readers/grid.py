"""Putting each row's values in their place."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError, warn
from eeca_gym.readers.cells import is_missing
from eeca_gym.readers.labels import Name, sort_keys, stranger_among, summary_among
from eeca_gym.readers.names import pattern
from eeca_gym.readers.reading import IF_MISSING, Reading
from eeca_gym.storage.formats import BYTES_PER_VALUE

_BYTES_PER_LABEL = 400  # as text, in a dict, and as a key to sort by
_SPARSE = 0.5  # the share of links below which a wrong column is likelier than outages


class KeyColumn:
    """A column of labels, as a number for each row."""

    def __init__(self, name: str, option: str, stated: bool) -> None:
        """`option` is the term of `columns` that gives it its role, which the user may have `stated`."""
        self.name, self._option, self._stated, self._parts = name, option, stated, list[np.ndarray]()
        self._codes: dict[str, int] = defaultdict(itertools.count().__next__)
        self.code = self._codes.__getitem__

    @property
    def has_blank(self) -> bool:
        return "" in self._codes

    def add(self, codes: np.ndarray) -> None:
        self._parts.append(codes.astype(np.int32))
        require_memory(len(self._codes) * _BYTES_PER_LABEL, f"The labels in {self.name}")

    def ranked(self, path: Path, lines: np.ndarray, in_order: bool) -> tuple[np.ndarray, list[str]]:
        """Each row's place among the labels, sorted or as they first appear, and those labels."""
        codes, used = np.concatenate(self._parts), np.zeros(len(self._codes), bool)
        self._parts.clear()
        used[codes] = True  # a block that was read twice may have left others
        codes = (used.cumsum(dtype=np.int32) - 1)[codes]
        labels = [label.strip() for label in itertools.compress(self._codes, used)]
        self._check(labels, in_order, lambda code: f"{path}, line {lines[np.argmax(codes == code)]}")
        keys = sort_keys(labels, f"{path}, {self.name}") if in_order else labels
        shown = dict(zip(keys, labels, strict=True))
        places = {key: place for place, key in enumerate(sorted(shown) if in_order else shown)}
        named_times = self._option.startswith("snapshot") and not self._stated and isinstance(keys[0], Name)
        if named_times and list(places) != list(shown) and len(set(map(pattern, labels))) > 1:
            warn(
                f"{path}: {self.name} holds names, so snapshots are put in alphabetical order. "
                f"For another order, number them; for this one, add --columns {self._option}."
            )
        return np.array([places[key] for key in keys], np.int32)[codes], [shown[key] for key in places]

    def _check(self, labels: list[str], in_order: bool, where: Callable[[int], str]) -> None:
        for code, label in enumerate(labels):
            # NA and None can be names, but not beside numbers or in a long table.
            if not label or (in_order and is_missing(label)):
                raise InputError(
                    f"{where(code)}: its {self.name} is missing. Fill it in, or, if this row is a header, "
                    "give its line as in --columns header=1."
                )
        if (at := summary_among(labels)) is not None:
            raise InputError(f"{where(at)}: {labels[at]!r} is a summary, not a measurement. Delete the row.")
        if not self._stated and (at := stranger_among(labels)) is not None:
            warn(
                f"{where(at)}: {labels[at]!r} is not named like the other rows. If it is no measurement, "
                f"delete it; if it is one, add --columns {self._option}."
            )


class Axis(NamedTuple):
    name: str
    place: np.ndarray  # of each row
    labels: list[str]


def axis_of(name: str, columns: list[KeyColumn], path: Path, lines: np.ndarray, in_order: bool) -> Axis:
    """Several columns make one label, as a sender and a receiver make a link."""
    place, labels = columns[0].ranked(path, lines, in_order)
    for column in columns[1:]:
        minor, more = column.ranked(path, lines, in_order)
        pairs, first, place = np.unique(place.astype(np.int64) * len(more) + minor, True, True)
        if not in_order:
            order = first.argsort()
            pairs, place = pairs[order], order.argsort()[place]
        labels = [f"{labels[pair // len(more)]}+{more[pair % len(more)]}" for pair in pairs.tolist()]
    return Axis(name, place, labels)


def on_grid(
    values: np.ndarray, axes: list[Axis], path: Path, lines: np.ndarray, reading: Reading
) -> np.ndarray:
    """From (rows, columns) to (*axes, columns)."""
    shape = [len(axis.labels) for axis in axes]
    size, sizes = math.prod(shape), " x ".join(f"{len(axis.labels)} {axis.name}s" for axis in axes)
    # A clock that ticks in every row makes as many snapshots as rows.
    timed = " If the rows are not sweeps in time, leave that column out with --columns ignore=NAME."
    timed *= any(axis.name == "snapshot" for axis in axes) and len(values) < _SPARSE * size
    try:
        require_memory(size * values.shape[1] * BYTES_PER_VALUE, f"The {sizes} of {path}")
    except InputError as error:
        raise InputError(f"{error}{timed}") from None
    cell = np.zeros(len(values), np.int64)
    for axis in axes:
        cell *= len(axis.labels)
        cell += axis.place

    def named(flat: int) -> str:
        places = np.unravel_index(flat, shape)
        return ", ".join(f"{axis.name} {axis.labels[at]}" for axis, at in zip(axes, places, strict=True))

    filled = np.zeros(size, bool)
    filled[cell] = True
    count = int(filled.sum())
    if count < len(cell) and not reading.averaged:
        first, second = lines[cell == (repeated := int(np.argmax(np.bincount(cell) > 1)))][:2]
        raise InputError(
            f"{path}, line {second}: duplicate of line {first} ({named(repeated)}). To average such rows, "
            "add --repeats mean (repeats= in Python). If a column tells them apart, name it as in --columns "
            "snapshot=NAME."
        )
    if count < size and not reading.outage:
        raise InputError(
            f"{path}: the row for {named(int(filled.argmin()))} is missing. {IF_MISSING}.{timed}"
        )
    if count < _SPARSE * size:
        warn(f"{path} has rows for only {count / size:.1%} of its {sizes}. The rest are in outage.{timed}")
    if count < len(cell):
        return _means(values, cell, size).reshape(*shape, -1)
    grid = np.full((size, values.shape[1]), np.nan, values.dtype)
    grid[cell] = values
    return grid.reshape(*shape, -1)


def _means(values: np.ndarray, cell: np.ndarray, size: int) -> np.ndarray:
    """Of the values that are there. Complex ones are averaged in power, since their phases would cancel."""
    if np.iscomplexobj(values):
        return np.sqrt(_means(np.abs(values) ** 2, cell, size)).astype(complex)
    sums, counts, there = *np.zeros((2, size, values.shape[1])), ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        np.add.at(sums, cell, np.where(there, values, 0))
        np.add.at(counts, cell, there.astype(float))
        return sums / counts
