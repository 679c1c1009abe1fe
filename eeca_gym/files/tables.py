"""Text tables: a users-by-channels matrix, a long table, or OR-Library's assignment format."""

import itertools
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from eeca_gym.errors import InputError
from eeca_gym.files.cells import Row, is_label, is_missing, is_number, read_numbers, read_rows

_AXES = ("snapshot", "user", "channel")
_INDEX_HEADINGS = {"", "#", "user", "users", "id", "index", "pair", "link", "name", "label", "row"}


def read_table(path: Path) -> np.ndarray:
    rows = read_rows(path)
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise InputError(f"{path} holds no numbers. Expected a row for each user and a column per channel.")
    if _is_or_library(rows):
        values = [read_numbers(path, [row], range(len(row.cells)))[0] for row in rows[1:]]
        return np.concatenate(values).reshape(int(rows[0].cells[0]), -1)
    for index, row in enumerate(rows[:20]):
        names = [_heading(cell) for cell in row.cells]
        if "user" in names and "channel" in names and names.count("channel") == 1:
            return _read_long(path, names, rows[index + 1 :])
    return _read_matrix(path, rows)


def _heading(cell: str) -> str:
    return re.sub(r"(s|[ _]?(id|index))$", "", cell.lower())


def _is_or_library(rows: list[Row]) -> bool:
    """The size n alone on the first line, then n x n values wrapped over any number of lines."""
    wrapped = any(len(row.cells) > 1 for row in rows)
    size = rows[0].cells[0]
    count = sum(len(row.cells) for row in rows[1:])
    return wrapped and len(rows[0].cells) == 1 and size.isdecimal() and count == int(size) ** 2


def _require_width(path: Path, rows: list[Row], width: int) -> None:
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{path}, line {row.line}: this row has {len(row.cells)} cells, not {width}. "
                "Give every row the same number."
            )


def _counts_up(cells: list[str], *, starts: tuple[int, ...] | None = None) -> bool:
    """Whether the cells are consecutive whole numbers, as indices are."""
    if len(cells) < 2 or not all(cell.isdecimal() for cell in cells):
        return False
    first = int(cells[0])
    consecutive = [int(cell) for cell in cells] == list(range(first, first + len(cells)))
    return consecutive and (starts is None or first in starts)


def _is_heading_row(row: Row) -> bool:
    """Whether a row above the data is a title or a header, rather than a user's values."""
    cells = row.cells
    if not any(is_number(cell) for cell in cells):
        # A label followed by "NaN" is a user without data, which must be reported.
        return any(map(is_label, cells)) and not any(cell and is_missing(cell) for cell in cells)
    corner = cells[0].lower()
    named_corner = corner in _INDEX_HEADINGS or re.match(r"users?\W+channels?", corner)
    return bool(named_corner) and all(cell.isdecimal() for cell in cells[1:]) and len(cells) > 1


def _read_matrix(path: Path, rows: list[Row]) -> np.ndarray:
    headings = list(itertools.takewhile(_is_heading_row, rows))
    data = rows[len(headings) :]
    if not data:
        raise InputError(f"{path} has a header but no rows of values.")
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    _require_width(path, data, width)
    headers = [row for row in headings if sum(map(bool, row.cells)) > 1]
    header = headers[-1].cells if headers and len(headers[-1].cells) in (width, width - 1) else None

    first_column = [row.cells[0] for row in data]
    labelled = not any(map(is_number, first_column)) and any(map(is_label, first_column))
    if header and width > 1:
        # R writes one heading fewer than there are columns; pandas leaves the corner empty.
        labelled |= len(header) < width or header[0].lower() in _INDEX_HEADINGS or "user" in header[0].lower()
    if labelled:
        _require_distinct_labels(path, data)
    if header is None:
        _reject_bare_header(path, data, labelled)
    if not labelled and width > 1 and _counts_up(first_column, starts=(0, 1)):
        _reject_bare_index(path, data)
    return np.array(read_numbers(path, data, range(labelled, width)))


def _require_distinct_labels(path: Path, data: list[Row]) -> None:
    seen: dict[str, int] = {}
    for row in data:
        label = row.cells[0]
        if label.lower() in ("total", "sum", "mean", "average"):
            raise InputError(f"{path}, line {row.line}: {label!r} is a summary, not a user. Delete the row.")
        if seen.setdefault(label, row.line) != row.line:
            raise InputError(
                f"{path}, line {row.line}: duplicate of user {label!r} on line {seen[label]}. Keep one row."
            )


def _reject_bare_header(path: Path, data: list[Row], labelled: bool) -> None:
    first = data[0].cells[labelled:]
    whole_below = all(cell.isdecimal() for row in data[1:] for cell in row.cells[labelled:])
    ascending = all(cell.isdecimal() for cell in first) and all(
        int(a) < int(b) for a, b in itertools.pairwise(first)
    )
    # Among whole numbers a short run such as 1, 2 is too likely to be data.
    suspect = (_counts_up(first) and len(first) > 2) if whole_below else (ascending and len(first) > 1)
    if suspect and len(data) > 1:
        raise InputError(
            f"{path}, line {data[0].line}: this row could be a header of bare channel numbers or a user's "
            "values. If a header, delete it or write it as ch1, ch2, ...; if values, add such a header."
        )


def _reject_bare_index(path: Path, data: list[Row]) -> None:
    whole = all(cell.isdecimal() for row in data for cell in row.cells)
    if len(data) > 2 or not whole:
        raise InputError(
            f"{path}, column 1: these could be user numbers or a channel's values. If user numbers, "
            "head the column 'user'; if values, write them with a decimal point."
        )


def _ordered(labels: list[str]) -> list[str]:
    """Numbers by value and names in natural order, so that the order of rows does not matter."""
    if all(map(is_number, labels)):
        return sorted(set(labels), key=lambda label: float(label.replace(",", ".")))
    return sorted(set(labels), key=lambda label: re.sub(r"\d+", lambda digits: digits[0].zfill(20), label))


def _read_long(path: Path, names: list[str], rows: list[Row]) -> np.ndarray:
    axes = [axis for axis in _AXES if axis in names]
    others = [index for index, name in enumerate(names) if name not in _AXES and name]
    if "value" in names:
        others = [names.index("value")] if names.count("value") == 1 else []
    if len(others) != 1 or len(rows) == 0:
        raise InputError(
            f"{path}: a long table needs rows under the columns snapshot (optional), user, channel and "
            f"value. Its columns are: {', '.join(names)}."
        )
    _require_width(path, rows, len(names))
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
