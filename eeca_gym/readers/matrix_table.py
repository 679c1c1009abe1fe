"""A table with a row per user and a column per channel, and perhaps a title, a header and labels."""

import itertools
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from eeca_gym.errors import InputError
from eeca_gym.readers.cells import Row, is_label, is_missing, is_number, read_numbers, require_width

_LABEL_HEADING = re.compile(
    r"#|id|index|name|label|row|(user|pair|link|node)s?([\W_]*(id|index|name|channels?))?", re.IGNORECASE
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
    # Channel numbers, after a corner that is empty or names the label column.
    return _names_labels(cells[0]) if cells[0] else _ascending(cells[1:])


def _names_labels(heading: str) -> bool:
    return _LABEL_HEADING.fullmatch(heading) is not None


def _ascending(cells: list[str]) -> bool:
    return all(cell.isdecimal() for cell in cells) and all(
        int(a) < int(b) for a, b in itertools.pairwise(cells)
    )


def _has_labels(header: list[str] | None, first_column: list[str], width: int) -> bool:
    if not any(map(is_number, first_column)):
        return any(map(is_label, first_column))
    if header is None or width == 1:
        return False
    if len(header) < width:  # R leaves out the corner; but this may also be a title with commas in it
        return _ascending(first_column) and _alike(header)
    if not header[0] or _names_labels(header[0]):
        return True
    return all(map(str.isdecimal, first_column)) and _alike(header[1:]) and not _alike(header)


def _alike(headings: list[str]) -> bool:
    """Whether the headings differ in their numbers only, as ch1, ch2 and ch3 do."""
    return len({re.sub(r"\d+", "0", heading) for heading in headings}) == 1


def _header(path: Path, headings: list[Row], width: int) -> Row | None:
    """The row that heads the columns, as opposed to titles."""
    wide = [row for row in headings if sum(map(bool, row.cells)) > 1]
    if not wide:
        return None
    header = wide[-1]
    if len(header.cells) not in (width, width - 1):
        if len(header.cells) > 2 and _alike(header.cells[1:]):
            require_width(path, [header], width)
        return None
    if header is not headings[-1] and len(headings[-1].cells) == width > 1:
        read_numbers(path, headings[-1:], range(1, width))  # a user without values, which this reports
    if all(re.fullmatch(r"user\W?_?\d+", heading, re.IGNORECASE) for heading in header.cells[1:]):
        raise InputError(f"{path}, line {header.line}: users head the columns. Transpose it: a row per user.")
    return header


def read_matrix(path: Path, rows: list[Row]) -> np.ndarray:
    headings = list(itertools.takewhile(_is_heading_row, rows))
    data = rows[len(headings) :]
    if not data:
        raise InputError(f"{path} has a header but no rows of values.")
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    require_width(path, data, width)
    header_row = _header(path, headings, width)
    header = header_row.cells if header_row else None

    first_column = [row.cells[0] for row in data]
    if header and not header[0] and is_number(header[1]) and not _may_be_labels(first_column):
        read_numbers(path, headings[-1:], range(1))  # no header after all: this reports the missing value
    labelled = _has_labels(header, first_column, width)
    if labelled:
        _require_distinct_labels(path, data)
    if not (header and all(re.search(r"\d", heading) for heading in header[1:])):
        _reject_bare_long_table(path, data)
    if header is None or (len(header) < width and not labelled):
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


def _may_be_labels(cells: list[str]) -> bool:
    return _ascending(cells) or not any(map(is_number, cells))


def _reject_bare_long_table(path: Path, data: list[Row]) -> None:
    keys = {tuple(row.cells[:-1]) for row in data}
    sizes = [len(set(column)) for column in zip(*keys, strict=True)]
    whole = all(
        is_number(cell) and float(cell.replace(",", ".")).is_integer() for key in keys for cell in key
    )
    if whole and len(sizes) in (2, 3) and min(sizes[-2:]) > 1 and math.prod(sizes) == len(keys) == len(data):
        raise InputError(
            f"{path}, line {data[0].line}: this looks like a long table without the right header. Use "
            "snapshot,user,channel,value; or, if it is a matrix, ch1, ch2, ..."
        )


def _reject_bare_header(path: Path, data: list[Row], labelled: bool) -> None:
    first = data[0].cells[labelled:]
    whole_below = all(cell.isdecimal() for row in data[1:] for cell in row.cells[labelled:])
    # Among whole numbers a short run such as 1, 2 is too likely to be data.
    suspect = (
        (_counts_up(first) and len(first) > 2) if whole_below else (_ascending(first) and len(first) > 1)
    )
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
