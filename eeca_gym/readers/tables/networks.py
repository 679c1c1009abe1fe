"""Reading tables of cross gains, and tables of which transmitters hear each other.

There are two layouts. A matrix has a row and a column for each link. A long table of cross gains has one row
for each value, with columns for its transmitter and its receiver. The layout of cross gains is never guessed,
because the numbers cannot show which end is which. The user states it with the option `axes` or `columns`.
"""

import re
from collections.abc import Sequence

import numpy as np

from eeca_gym.errors import InputError, check_names, warn
from eeca_gym.readers.containers import require_array_fits
from eeca_gym.readers.labels import Labels, first_few, matching_order, namings_of, numbered_nodes
from eeca_gym.readers.reading import LoadedArray, ReadingOptions, apply_axes_option, in_standard_order
from eeca_gym.readers.tables.grid import Axis, place_on_grid, sort_keys
from eeca_gym.readers.tables.names import RECEIVER_WORDS, TRANSMITTER_WORDS, words_in
from eeca_gym.readers.tables.rows import Rows
from eeca_gym.readers.tables.table import Table
from eeca_gym.readers.tables.times import with_times

_EXAMPLE_OPTION = "--columns transmitter=src,receiver=dst,channel=channel,value=rssi"
_LINKS_HINT = "If the labels name nodes, say which pairs are the links, as in --links 0:18,7:3."
_LONG_TABLE_AXES: tuple[str, ...] = ("receiver", "transmitter", "channel", "snapshot")
_WORDS_BY_AXIS = {
    "transmitter": {*TRANSMITTER_WORDS, "transmitters"},
    "receiver": {*RECEIVER_WORDS, "receivers"},
    "sender": {"sender", "senders", "talker"},
    "listener": {"listener", "listeners"},
}
# R, MATLAB and spreadsheets give names such as V1 or Var1 to columns that have none.
_DEFAULT_COLUMN_NAME = re.compile(r"(v|x|var|col|column) ?\d+", re.IGNORECASE)


def read_network_table(rows: Rows, reading: ReadingOptions) -> LoadedArray:
    """Read a table of cross gains or of hearing, according to `reading.kind`."""
    table = Table(rows.with_booleans_as_numbers() if reading.kind == "hears" else rows, reading)
    has_stated_roles = bool(reading.columns.keys() - {"header", "ignore"})
    return _read_long_table(table) if has_stated_roles else _read_matrix(table)


def _read_matrix(table: Table) -> LoadedArray:
    """Read a square matrix, whose columns and rows may have names. The rows set the order of the links."""
    columns, reading = table.columns, table.reading
    fits_a_matrix = len(reading.axes) == 2 and not reading.averages_repeats and not reading.links
    if reading.kind == "cross_gains" and not fits_a_matrix:
        raise InputError(
            f"Say how {table.path} is laid out. If it has a row for each value, name its columns as in "
            f"{_EXAMPLE_OPTION}. If it is a matrix, name its rows and columns as in --axes "
            "receivers,transmitters, and leave out repeats and links."
        )
    has_row_names = columns.is_text(0) or columns.meaning(0) == "index"
    value_columns = [column for column in columns.unclaimed if column != 0 or not has_row_names]
    values, axes = table.read({"link": [0]} if has_row_names else {}, value_columns, sort=False)

    row_names = axes[0].row_labels if has_row_names else []
    column_names = [columns.names[column] for column in value_columns] if columns.names else []
    if set(column_names) != set(row_names) and all(map(_DEFAULT_COLUMN_NAME.fullmatch, column_names)):
        column_names = []
    if len(row_names) == len(column_names) > 0:
        order = _column_order(table, row_names, column_names)
        values = values[:, order]
        column_names = [column_names[column] for column in order]

    # Only hearing comes without the option `axes`. Its rows are the listeners, unless its names disagree.
    row_axis, column_axis = reading.axes or reading.standard_axes[1:]
    corner = columns.names[0] if has_row_names and columns.names else ""
    if _row_axis_from_names(corner, row_names, column_names, reading) == column_axis:
        if reading.axes:
            raise InputError(
                f"The names in {table.path} say that its rows are {column_axis}s, but axes says that they "
                f"are {row_axis}s. Give --axes {column_axis}s,{row_axis}s, or correct the names."
            )
        values = values.T
        row_axis, column_axis = column_axis, row_axis

    # A link's full name has its transmitter first. Equal names at both ends count as one name.
    ends = (row_names, column_names) if row_axis == "transmitter" else (column_names, row_names)
    distinct_ends = dict.fromkeys(tuple(names) for names in ends if len(names) == len(values))
    values = apply_axes_option(values, reading, str(table.path))
    layout = f"{row_axis}s: rows; {column_axis}s: columns"
    return LoadedArray(values, str(table.path), layout, labels=Labels(namings_of(*distinct_ends)))


def _row_axis_from_names(
    corner: str, row_names: list[str], column_names: list[str], reading: ReadingOptions
) -> str:
    """Return the axis that runs down the rows, according to names such as tx1 or a corner such as "tx/rx".

    The result is "" if the names say nothing, or if they contradict each other.
    """
    corner_parts = re.split(r"[\\/|]", corner)
    corner_of_rows, corner_of_columns = corner_parts[:1], corner_parts[1:2]
    first_axis, second_axis = reading.standard_axes[1:3]
    suggested = []
    for row_axis, column_axis in ((first_axis, second_axis), (second_axis, first_axis)):
        rows_agree = _all_mention(row_axis, corner_of_rows) or _all_mention(row_axis, row_names)
        columns_agree = _all_mention(column_axis, corner_of_columns) or _all_mention(
            column_axis, column_names
        )
        if rows_agree or columns_agree:
            suggested.append(row_axis)
    return suggested[0] if len(suggested) == 1 else ""


def _all_mention(axis: str, names: list[str]) -> bool:
    """Return whether there are any names, and each has a word for this axis, as "tx_hall" or "txhall" has."""
    return bool(names) and all(
        _WORDS_BY_AXIS[axis] & {*words_in(name), *re.findall("^[tr]x", name.lower())} for name in names
    )


def _column_order(table: Table, row_names: list[str], column_names: list[str]) -> list[int]:
    """Return the index of the column that belongs to the same link as each row.

    If the rows and the columns have no name in common, row n is paired with column n.
    """
    order = matching_order([tuple(row_names)], [tuple(column_names)])
    if order is not None:
        return order
    shared_names = {name.lower() for name in row_names} & {name.lower() for name in column_names}
    if row_names != column_names and shared_names:
        raise InputError(
            f"The rows of {table.path} are named {first_few(row_names)}, but its columns "
            f"{first_few(column_names)}. Give each link one name, and use that name once for its row and "
            "once for its column."
        )
    return list(range(len(row_names)))


def _read_long_table(table: Table) -> LoadedArray:
    """Read cross gains from a table that has one row for each value.

    The table's labels may name nodes, and one node may serve several links. So the values are first put on a
    grid of (receiving nodes, transmitting nodes), from which each link then takes its row and its column.
    """
    stated, reading = table.columns.stated, table.reading
    if reading.axes or any(len(stated.get(role, ())) != 1 for role in ("transmitter", "receiver", "value")):
        raise InputError(
            f"Name one column of {table.path} for each role, as in {_EXAMPLE_OPTION}, and leave out axes."
        )
    keys = {axis: stated[axis] for axis in _LONG_TABLE_AXES if axis in stated}
    values, (receiver_axis, transmitter_axis, *other_axes) = table.read(keys, stated["value"])

    links = reading.links or _pair_by_label(table, transmitter_axis.labels, receiver_axis.labels)
    transmitters, receivers = zip(*links, strict=True)  # Each holds one label for each link.
    if reading.links:
        check_names(f"transmitter in {table.path}:", transmitters, transmitter_axis.labels)
        check_names(f"receiver in {table.path}:", receivers, receiver_axis.labels)

    # Rows about a node that belongs to no link are dropped.
    receiver_axis = _restricted_to(receiver_axis, receivers)
    transmitter_axis = _restricted_to(transmitter_axis, transmitters)
    is_used = (receiver_axis.indices >= 0) & (transmitter_axis.indices >= 0)
    axes = [
        axis._replace(indices=axis.indices[is_used])
        for axis in (receiver_axis, transmitter_axis, *other_axes)
    ]
    grid = place_on_grid(values[is_used], axes, table.path, table.lines[is_used], reading)[..., 0]

    require_array_fits((len(links), len(links), *grid.shape[2:]), table.path)
    row_of_link = _indices_in(receiver_axis.labels, receivers)
    column_of_link = _indices_in(transmitter_axis.labels, transmitters)
    grid = grid[np.ix_(row_of_link, column_of_link)]
    direct_gains = np.einsum("nn...->n...", grid)
    if np.isnan(direct_gains).all():
        warn(
            f"{table.path} has no row from a link's transmitter to its own receiver, so no link can carry "
            f"data. {_LINKS_HINT}"
        )

    layout = [f"{axis}s: {table.columns.describe(columns)}" for axis, columns in keys.items()]
    layout.append(f"values: {table.columns.describe(stated['value'])}")
    layout.append(f"the first link is {transmitters[0]} to {receivers[0]}")
    if reading.averages_repeats:
        layout.append("repeats averaged")
    distinct_ends = dict.fromkeys((transmitters, receivers))  # Equal labels at both ends count as one name.
    # An order that the user gave with `links` is no surprise, so it does not count as reordered.
    labels = Labels(namings_of(*distinct_ends), reordered=not reading.links and axes[1].is_reordered)
    if "snapshot" in keys:
        labels = with_times(labels, axes[-1].labels, table.columns, keys["snapshot"])
    # A label that stands at both ends of one link names that link, or numbers each kind of end separately.
    labels_name_nodes = all(transmitter != receiver for transmitter, receiver in links)
    ends = [(transmitter, receiver if labels_name_nodes else (receiver,)) for transmitter, receiver in links]
    implied = {"link_nodes": numbered_nodes(ends)}
    grid = in_standard_order(grid, tuple(keys), reading.standard_axes)
    return LoadedArray(grid, str(table.path), "; ".join(layout), labels=labels, implied=implied)


def _restricted_to(axis: Axis, labels: Sequence[str]) -> Axis:
    """Return an axis that has each of these labels once. A row with any other label gets the index -1."""
    distinct_labels = list(dict.fromkeys(labels))
    return Axis(axis.name, _indices_in(distinct_labels, axis.labels)[axis.indices], distinct_labels)


def _indices_in(known_labels: list[str], labels: Sequence[str]) -> np.ndarray:
    """Return the index of each label in `known_labels`, or -1 for a label that is not there."""
    index_of = {label: index for index, label in enumerate(known_labels)}
    return np.array([index_of.get(label, -1) for label in labels])


def _pair_by_label(table: Table, transmitters: list[str], receivers: list[str]) -> list[tuple[str, str]]:
    """Return the links as (transmitter, receiver) pairs, given the sorted labels of each end."""
    # The labels may match one to one without being equal, as AP1 and STA1 do.
    order = matching_order([tuple(transmitters)], [tuple(receivers)])
    if order is not None and set(transmitters) != set(receivers):
        return [
            (transmitter, receivers[index]) for transmitter, index in zip(transmitters, order, strict=True)
        ]
    # If any label is used at both ends, each label names a whole link, even if it appears at one end only.
    if set(transmitters) & set(receivers):
        labels = list(dict.fromkeys(transmitters + receivers))
        keys = sort_keys(labels, str(table.path))
        return [(label, label) for _, label in sorted(zip(keys, labels, strict=True))]
    # Otherwise, both ends must have the same distinct numbers in their labels, in the same order.
    transmitter_numbers = [tuple(re.findall(r"\d+", label)) for label in transmitters]
    receiver_numbers = [tuple(re.findall(r"\d+", label)) for label in receivers]
    if transmitter_numbers != receiver_numbers or len(set(transmitter_numbers)) < len(transmitters):
        raise InputError(
            f"The {len(transmitters)} transmitters and {len(receivers)} receivers of {table.path} do not "
            f"pair up into a square matrix by their labels. {_LINKS_HINT}"
        )
    return list(zip(transmitters, receivers, strict=True))
