"""A table with a row for each snapshot, user and channel."""

import itertools
import math
import re
from pathlib import Path

import numpy as np

from eeca_gym.errors import InputError
from eeca_gym.readers.cells import Row, is_missing, is_number, read_numbers, require_width

_AXES = ("snapshot", "user", "channel")


def _ordered(labels: list[str]) -> list[str]:
    """Numbers by value and names in natural order, so that the order of rows does not matter."""
    if all(map(is_number, labels)):
        return sorted(set(labels), key=lambda label: float(label.replace(",", ".")))
    return sorted(set(labels), key=lambda label: re.sub(r"\d+", lambda digits: digits[0].zfill(20), label))


def read_long(path: Path, names: list[str], rows: list[Row]) -> np.ndarray:
    axes = [axis for axis in _AXES if axis in names]
    others = [index for index, name in enumerate(names) if name not in _AXES and name]
    if "value" in names:
        others = [names.index("value")] if names.count("value") == 1 else []
    if len(others) != 1 or len(rows) == 0:
        raise InputError(
            f"{path}: a long table needs rows under the columns snapshot (optional), user, channel and "
            f"value. Its columns are: {', '.join(names)}."
        )
    require_width(path, rows, len(names))
    values = read_numbers(path, rows, range(others[0], others[0] + 1))
    columns = [names.index(axis) for axis in axes]

    def place(key: tuple[str, ...]) -> str:
        return ", ".join(f"{axis} {label}" for axis, label in zip(axes, key, strict=True))

    found: dict[tuple[str, ...], tuple[int, float]] = {}
    for row, (value,) in zip(rows, values, strict=True):
        key = tuple(re.sub(r"^(\d+)[.,]0+$", r"\1", row.cells[column].lower()) for column in columns)
        if any(map(is_missing, key)):
            raise InputError(f"{path}, line {row.line}: its {' or '.join(axes)} is missing. Fill it in.")
        if key in found:
            raise InputError(
                f"{path}, line {row.line}: duplicate of line {found[key][0]} ({place(key)}). Keep one."
            )
        found[key] = row.line, value
    labels = [_ordered([key[axis] for key in found]) for axis in range(len(axes))]
    shape = [len(axis) for axis in labels]
    if math.prod(shape) != len(found):
        gap = next(key for key in itertools.product(*labels) if key not in found)
        raise InputError(f"{path}: the row for {place(gap)} is missing. Add it.")
    return np.array([found[key][1] for key in itertools.product(*labels)]).reshape(shape)
