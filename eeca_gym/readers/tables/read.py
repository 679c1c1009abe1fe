"""A table's values as an array. docs/own-data.md describes the layouts."""

import itertools
from pathlib import Path

import numpy as np

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.checks import anomalies, counts_up, is_long_table
from eeca_gym.readers.labels import Labels, pattern
from eeca_gym.readers.reading import Found, Reading, in_our_order, with_axes
from eeca_gym.readers.tables.cells import is_number
from eeca_gym.readers.tables.grid import Axis, KeyColumn, axis_of, equal_blocks, on_grid
from eeca_gym.readers.tables.heading import Heading, find_heading
from eeca_gym.readers.tables.names import meaning
from eeca_gym.readers.tables.roles import Columns, RoleFinder, Roles
from eeca_gym.readers.tables.rows import Rows
from eeca_gym.readers.tables.times import with_times
from eeca_gym.readers.tables.values import Body, Numbers


def read_table(rows: Rows, reading: Reading) -> Found:
    path = rows.path
    if not any(is_number(cell) for row in rows.head for cell in row.cells):
        raise InputError(f"{path} holds no numbers. Expected a row for each user and a column per channel.")
    if not reading.columns and (matrix := _or_library(rows, reading)) is not None:
        return Found(matrix, str(path), "OR-Library's format")
    heading = find_heading(rows, reading.columns.get("header", [None])[0])
    columns = Columns(path, heading, reading)
    roles = RoleFinder(columns, reading).roles()
    _require_distinct_names(path, heading, roles)
    keys = {
        column: KeyColumn(columns.name(column), f"{axis}={columns.terms(each)}", axis in reading.columns)
        for axis, each in roles.keys.items()
        for column in each
    }
    values, lines = Body(rows, heading.columns, keys, roles.values, reading).read(heading.data[0].line)
    if roles.split_complex:
        values = values[:, :1] + 1j * values[:, 1:]
    _check_values(path, values, lines, heading, roles, reading)

    sources = [f"{axis}s: {columns.listed(each) or 'rows'}" for axis, each in roles.keys.items()]
    sources.append(f"{roles.across or 'value'}s: {columns.listed(roles.values)}")
    labels = Labels()
    if keys:
        # A matrix keeps the order of its rows. Where they count along several axes, that order means nothing.
        ordered = not roles.across or "snapshot" in roles.keys or len(roles.keys) > 1
        axes = [axis_of(name, [keys[c] for c in of], path, lines, ordered) for name, of in roles.keys.items()]
        values = on_grid(values, axes, path, lines, reading)
        labels = _labels(axes, columns, roles)
    elif reading.averaged:
        raise InputError(
            f"{path} has no labels, so no row repeats another. Leave out repeats, or see columns."
        )
    elif not reading.axes:
        _warn_if_stacked(path, lines)
    order = (*roles.keys, roles.across) if roles.across else tuple(roles.keys)
    values = in_our_order(values if roles.across else values[..., 0], order)
    sources += ["repeats averaged"] * reading.averaged
    return Found(values, str(path), "; ".join(sources), _names_its_users(heading, roles), labels=labels)


def _labels(axes: list[Axis], columns: Columns, roles: Roles) -> Labels:
    labels = Labels()
    for axis in axes:
        if axis.name == "user":
            labels = labels._replace(namings=(tuple(axis.labels),), reordered=axis.is_reordered)
        elif axis.name == "snapshot":
            labels = with_times(labels, axis, columns, roles.keys["snapshot"])
    return labels


def _names_its_users(heading: Heading, roles: Roles) -> bool:
    """A bare count of the rows does not."""
    return roles.across != "channel" or any(
        not is_number(heading.data[0].cells[c]) or (heading.names and meaning(heading.names[c]) == "user")
        for c in roles.keys.get("user", ())
    )


def _warn_if_stacked(path: Path, lines: np.ndarray) -> None:
    """Snapshots are often written one below the other, with an empty line or a comment between them."""
    if blocks := equal_blocks(lines):
        warn(
            f"{path} has {blocks} blocks of {len(lines) // blocks} rows, which are read as {len(lines)} "
            "users. If they are snapshots, add a snapshot and a user column; if not, add --axes "
            "users,channels."
        )


def _require_distinct_names(path: Path, heading: Heading, roles: Roles) -> None:
    numbered = [
        name for c in roles.values if heading.names and any(map(str.isdigit, name := heading.names[c]))
    ]
    if len(set(numbered)) < len(numbered):
        twice = next(name for name in numbered if numbered.count(name) > 1)
        raise InputError(f"{path} has two columns named {twice}. Pick the values, as in --columns value=2:5.")


def _check_values(
    path: Path, values: np.ndarray, lines: np.ndarray, heading: Heading, roles: Roles, reading: Reading
) -> None:
    """What could be read in two ways is refused, and what only looks odd gets a warning."""
    if roles.values_guessed:
        _check_columns(path, values, heading, roles, reading)
    cells = [[row.cells[column] for column in roles.values] for row in heading.data]
    bare = not (heading.names or heading.stated)
    as_header = f"If it is a header, add --columns header={lines[0]}; if it holds values, header=none."
    if bare and len(cells) > 1 and all(map(str.isdecimal, cells[0])) and len(cells[0]) > 1:
        # Among whole numbers a short run such as 1, 2 is too likely to be data.
        whole = all(cell.isdecimal() for row in cells[1:] for cell in row)
        if (counts_up(cells[0]) and len(cells[0]) > 2) if whole else (np.diff(values[0].real) > 0).all():
            raise InputError(f"{path}, line {lines[0]}: these could be bare channel numbers. {as_header}")
    if not roles.across or heading.stated or len(values) > 100_000:
        return
    labelled = any(roles.keys.values())
    for row, reason, certain in anomalies(values.T, reading.kind):
        if row == 0 and bare:
            return _voice(f"{path}, line {lines[0]}: this row {reason}. {as_header}", certain)
        if certain or (row and not (labelled and _is_named_like_the_rest(heading, roles, row))):
            stated = "header=none" if bare else f"header={heading.line}"
            fix = f"If it is no measurement, delete it; if it is one, add --columns {stated}."
            return _voice(f"{path}, line {lines[row]}: this row {reason}. {fix}", certain)


def _is_named_like_the_rest(heading: Heading, roles: Roles, row: int) -> bool:
    rows = heading.data[: row + 1]
    return len({tuple(pattern(r.cells[c]) for each in roles.keys.values() for c in each) for r in rows}) == 1


def _check_columns(path: Path, values: np.ndarray, heading: Heading, roles: Roles, reading: Reading) -> None:
    as_values = "If it holds values, add --columns value=rest."
    if is_long_table(values):
        example = ",".join(
            map("{1}={0}".format, range(1, 5), ["snapshot", "user", "channel", "value"][-values.shape[1] :])
        )
        raise InputError(
            f"{path}, line {heading.data[0].line}: this looks like a long table without a header that names "
            f"its axes. Name them by position, as in --columns {example}. For a matrix, add --columns "
            "value=rest."
        )
    first = [row.cells[roles.values[0]] for row in heading.data]
    whole = all(row.cells[column].isdecimal() for row in heading.data for column in roles.values)
    short = len(first) == 2 and (whole or reading.kind == "utility")
    if roles.values[0] == 0 and len(roles.values) > 1 and counts_up(first, (0, 1)) and not short:
        raise InputError(
            f"{path}, column 1: these could be user numbers. If so, add --columns user=1. {as_values}"
        )
    for index, reason, certain in anomalies(values, reading.kind):
        column = roles.values[index] + 1
        fix = f"If it labels the users, add --columns user={column}; to leave it out, ignore={column}."
        return _voice(f"{path}, column {column} {reason}. {fix} {as_values}", certain)


def _voice(message: str, certain: bool) -> None:
    if certain:
        raise InputError(message)
    warn(message)


def _or_library(rows: Rows, reading: Reading) -> np.ndarray | None:
    """The size n alone on the first line, then n x n values wrapped over any number of lines."""
    size, *others = rows.head[0].cells
    if others or not (size.isdecimal() and len(size) < 9) or all(len(row.cells) == 1 for row in rows.head):
        return None
    numbers, parts = Numbers(reading), [np.empty(0)]

    def place(index: int) -> str:
        return f"{rows.path}, line {row.line}, column {index + 1}"

    for row in itertools.islice(rows.all(), 1, None):
        parts.append(numbers.read(row.cells, place))
    numbers.require_clear_decimals()
    if len(values := np.concatenate(parts)) != int(size) ** 2:
        return None
    reading.refuse_table_options(str(rows.path))
    return with_axes(values.reshape(int(size), -1), reading, str(rows.path))
