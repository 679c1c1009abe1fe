"""Reading a table of gains or utilities as an array. docs/own-data.md describes the accepted layouts.

The layout is guessed wherever the user has not stated it. A table that could be read in two ways is refused,
and a table that only looks odd gets a warning. Either message names the option that settles the question.
The docstring of this package defines the terms that are used here.
"""

import itertools
from functools import partial
from pathlib import Path

import numpy as np

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.checks import counts_up, is_long_table, suspicious_columns
from eeca_gym.readers.labels import Labels, name_pattern
from eeca_gym.readers.reading import LoadedArray, ReadingOptions, apply_axes_option, in_standard_order
from eeca_gym.readers.tables.cells import is_number
from eeca_gym.readers.tables.grid import Axis, KeyColumn, axis_from_keys, count_equal_blocks, place_on_grid
from eeca_gym.readers.tables.heading import Heading, find_heading
from eeca_gym.readers.tables.names import meaning_of
from eeca_gym.readers.tables.roles import Columns, RoleFinder, Roles
from eeca_gym.readers.tables.rows import Rows
from eeca_gym.readers.tables.times import with_times
from eeca_gym.readers.tables.values import Body, NumberParser

_MOST_ROWS_CHECKED = 100_000  # The search for suspicious rows is skipped in a longer table.


def read_table(rows: Rows, reading: ReadingOptions) -> LoadedArray:
    """Read a table as an array of shape (users, channels), or (snapshots, users, channels)."""
    path = rows.path
    if not any(is_number(cell) for row in rows.head for cell in row.cells):
        raise InputError(f"{path} holds no numbers. Give a row for each user and a column for each channel.")
    if not reading.columns:
        matrix = _read_or_library_format(rows, reading)
        if matrix is not None:
            return LoadedArray(matrix, str(path), "OR-Library's format")

    heading = find_heading(rows, reading.columns["header"][0] if "header" in reading.columns else None)
    columns = Columns(path, heading, reading)
    roles = RoleFinder(columns, reading).roles()
    _require_distinct_names(path, heading, roles)

    key_columns = {}
    for axis_name, columns_of_axis in roles.keys.items():
        option = f"{axis_name}={columns.as_option(columns_of_axis)}"
        for column in columns_of_axis:
            key_columns[column] = KeyColumn(columns.name(column), option, axis_name in reading.columns)
    body = Body(rows, heading.used_columns, key_columns, roles.value_columns, reading)
    values, lines = body.read(heading.first_rows[0].line)
    if roles.is_split_complex:
        values = values[:, :1] + 1j * values[:, 1:]
    if roles.values_are_guessed:
        _check_value_columns(path, values, heading, roles, reading)
    _check_rows(path, values, lines, heading, roles, reading)

    labels = Labels()
    if key_columns:
        # A plain matrix keeps the order of its rows. Snapshots are always sorted. So are the labels of rows
        # that run along several axes, because the order of such rows means nothing.
        sort = not roles.column_axis or "snapshot" in roles.keys or len(roles.keys) > 1
        axes = [
            axis_from_keys(axis_name, [key_columns[column] for column in columns_of_axis], path, lines, sort)
            for axis_name, columns_of_axis in roles.keys.items()
        ]
        values = place_on_grid(values, axes, path, lines, reading)
        labels = _collect_labels(axes, columns, roles)
    elif reading.averages_repeats:
        raise InputError(
            f"{path} has no column of labels, so no row can repeat another. Leave out the option repeats, or "
            "name the column of labels with --columns."
        )
    elif not reading.axes:
        _warn_if_stacked(path, lines)

    if roles.column_axis:
        values = in_standard_order(values, (*roles.keys, roles.column_axis))
    else:  # A long table has a single column of values, which is not an axis.
        values = in_standard_order(values[..., 0], tuple(roles.keys))
    layout = _describe_layout(columns, roles, reading)
    return LoadedArray(values, str(path), layout, _identifies_its_users(heading, roles), labels=labels)


def _describe_layout(columns: Columns, roles: Roles, reading: ReadingOptions) -> str:
    """Return text such as "users: node; channels: ch1+ch2", for the line that says what was read."""
    parts = [
        f"{axis_name}s: {columns.describe(columns_of_axis) or 'rows'}"
        for axis_name, columns_of_axis in roles.keys.items()
    ]
    parts.append(f"{roles.column_axis or 'value'}s: {columns.describe(roles.value_columns)}")
    if reading.averages_repeats:
        parts.append("repeats averaged")
    return "; ".join(parts)


def _collect_labels(axes: list[Axis], columns: Columns, roles: Roles) -> Labels:
    labels = Labels()
    for axis in axes:
        if axis.name == "user":
            labels = labels._replace(namings=(tuple(axis.labels),), reordered=axis.is_reordered)
        elif axis.name == "snapshot":
            labels = with_times(labels, axis.labels, columns, roles.keys["snapshot"])
    return labels


def _identifies_its_users(heading: Heading, roles: Roles) -> bool:
    """Return whether the table shows which axis holds the users. Merely numbering the rows does not."""
    if roles.column_axis != "channel":
        return True
    for column in roles.keys.get("user", ()):
        holds_names = not is_number(heading.first_rows[0].cells[column])
        if holds_names or (heading.names and meaning_of(heading.names[column]) == "user"):
            return True
    return False


def _warn_if_stacked(path: Path, lines: np.ndarray) -> None:
    """Warn if the rows may be snapshots, one below the other with an empty line or a comment between them."""
    block_count = count_equal_blocks(lines)
    if block_count:
        warn(
            f"{path} has {block_count} blocks of {len(lines) // block_count} rows, which are read as "
            f"{len(lines)} users. If the blocks are snapshots, add a snapshot column and a user column. If "
            "not, add --axes users,channels."
        )


def _require_distinct_names(path: Path, heading: Heading, roles: Roles) -> None:
    """Refuse two value columns with the same numbered name, such as ch1."""
    if not heading.names:
        return
    names = [heading.names[column] for column in roles.value_columns]
    numbered_names = [name for name in names if any(map(str.isdigit, name))]
    if len(set(numbered_names)) < len(numbered_names):
        repeated = next(name for name in numbered_names if numbered_names.count(name) > 1)
        raise InputError(
            f"{path} has two columns named {repeated}. Pick the columns of values, as in --columns value=2:5."
        )


def _check_rows(
    path: Path, values: np.ndarray, lines: np.ndarray, heading: Heading, roles: Roles, reading: ReadingOptions
) -> None:
    """Refuse, or warn of, the first row that seems to be a header or a summary instead of a measurement."""
    seems_headerless = not (heading.names or heading.is_stated)
    header_fix = f"If it is a header, add --columns header={lines[0]}; if it holds values, header=none."
    if seems_headerless and _first_row_may_number_channels(values, heading, roles):
        raise InputError(f"{path}, line {lines[0]}: this row could be bare channel numbers. {header_fix}")
    if not roles.column_axis or heading.is_stated or len(values) > _MOST_ROWS_CHECKED:
        return

    rows_have_labels = any(roles.keys.values())
    for row, reason, certain in suspicious_columns(values.T, reading.kind):
        if row == 0 and seems_headerless:
            _refuse_or_warn(f"{path}, line {lines[0]}: this row {reason}. {header_fix}", certain)
            return
        # A row is trusted if it comes right after a header, or if it is labelled like the rows above it.
        is_trusted = row == 0 or (rows_have_labels and _is_labelled_like_rows_above(heading, roles, row))
        if certain or not is_trusted:
            option = "header=none" if seems_headerless else f"header={heading.last_line}"
            fix = f"If it is not a measurement, delete it. If it is one, add --columns {option}."
            _refuse_or_warn(f"{path}, line {lines[row]}: this row {reason}. {fix}", certain)
            return


def _first_row_may_number_channels(values: np.ndarray, heading: Heading, roles: Roles) -> bool:
    """Return whether the first row consists of rising whole numbers, such as 11, 12, 13."""
    first_row, *other_rows = (
        [row.cells[column] for column in roles.value_columns] for row in heading.first_rows
    )
    if not other_rows or len(first_row) < 2 or not all(map(str.isdecimal, first_row)):
        return False
    if all(cell.isdecimal() for row in other_rows for cell in row):
        # If the data are whole numbers too, only three or more consecutive numbers are suspicious.
        return counts_up(first_row) and len(first_row) > 2
    return bool((np.diff(values[0].real) > 0).all())


def _is_labelled_like_rows_above(heading: Heading, roles: Roles, row_index: int) -> bool:
    """Return whether the labels of the rows down to this one differ only in their numbers."""
    key_columns = list(itertools.chain.from_iterable(roles.keys.values()))
    patterns = set()
    for row in heading.first_rows[: row_index + 1]:
        patterns.add(tuple(name_pattern(row.cells[column]) for column in key_columns))
    return len(patterns) == 1


def _check_value_columns(
    path: Path, values: np.ndarray, heading: Heading, roles: Roles, reading: ReadingOptions
) -> None:
    """Refuse, or warn of, the first column that was taken for values but seems to hold something else."""
    if is_long_table(values):
        likely_roles = ["snapshot", "user", "channel", "value"][-values.shape[1] :]
        example = ",".join(f"{role}={position}" for position, role in enumerate(likely_roles, 1))
        raise InputError(
            f"{path}, line {heading.first_rows[0].line}: this looks like a long table without a header that "
            f"names its axes. Name them by position, as in --columns {example}. For a matrix, add --columns "
            "value=rest."
        )

    values_fix = "If it holds values, add --columns value=rest."
    value_columns = roles.value_columns
    first_column = [row.cells[value_columns[0]] for row in heading.first_rows]
    counts_the_rows = value_columns[0] == 0 and len(value_columns) > 1 and counts_up(first_column, (0, 1))
    # With only two rows, 0 and 1 or 1 and 2 are quite ordinary among whole numbers or utilities.
    all_whole = all(row.cells[column].isdecimal() for row in heading.first_rows for column in value_columns)
    may_be_chance = len(first_column) == 2 and (all_whole or reading.kind == "utility")
    if counts_the_rows and not may_be_chance:
        raise InputError(
            f"{path}, column 1: these could be user numbers. If so, add --columns user=1. {values_fix}"
        )

    if anomalies := suspicious_columns(values, reading.kind):
        first = anomalies[0]
        position = value_columns[first.column] + 1
        fix = f"If it labels the users, add --columns user={position}; to leave it out, ignore={position}."
        _refuse_or_warn(f"{path}, column {position} {first.reason}. {fix} {values_fix}", first.certain)


def _refuse_or_warn(message: str, is_certainly_wrong: bool) -> None:
    if is_certainly_wrong:
        raise InputError(message)
    warn(message)


def _read_or_library_format(rows: Rows, reading: ReadingOptions) -> np.ndarray | None:
    """Read a square matrix in the format of OR-Library's assignment problems, or return None for other text.

    The first line holds only the size n. It is followed by n * n values, wrapped over any number of lines.
    """
    size, *other_cells = rows.head[0].cells
    is_one_column = all(len(row.cells) == 1 for row in rows.head)
    if other_cells or not (size.isdecimal() and len(size) < 9) or is_one_column:
        return None

    def locate(line: int, column: int) -> str:
        return f"{rows.path}, line {line}, column {column + 1}"

    parser = NumberParser(reading)
    parts = [np.empty(0)]
    for row in itertools.islice(rows.all(), 1, None):
        parts.append(parser.parse(row.cells, partial(locate, row.line)))
    parser.require_clear_decimal_mark()
    values = np.concatenate(parts)
    if len(values) != int(size) ** 2:
        return None
    reading.refuse_table_options(str(rows.path))
    return apply_axes_option(values.reshape(int(size), -1), reading, str(rows.path))
