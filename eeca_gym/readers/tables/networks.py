"""Tables of cross gains and of who hears whom. Their layouts are stated, and not guessed."""

import re
from typing import Any

import numpy as np

from eeca_gym._internal.matrices import FULL_DUPLEX
from eeca_gym.errors import InputError, check_names, warn
from eeca_gym.readers.containers import require_fits
from eeca_gym.readers.labels import Labels, listed, matching_order, namings_of
from eeca_gym.readers.reading import Found, Reading, in_our_order, with_axes
from eeca_gym.readers.tables.grid import Axis, on_grid, sort_keys
from eeca_gym.readers.tables.names import RECEIVING, words
from eeca_gym.readers.tables.positions import read_positions
from eeca_gym.readers.tables.rows import Rows
from eeca_gym.readers.tables.table import Table
from eeca_gym.readers.tables.times import with_times

_LONG = "--columns transmitter=src,receiver=dst,channel=channel,value=rssi"
_LINKS = "If they are nodes, say which pairs are the links, as in --links 0:18,7:3."
_AXIS_WORDS = {
    "transmitter": {"tx", "transmitter", "transmitters", "sender", "src", "source", "from"},
    "receiver": {*RECEIVING, "receivers"},
    "sender": {"sender", "senders", "talker"},
    "listener": {"listener", "listeners"},
}
# What R, MATLAB and spreadsheets call columns that were given no names.
_DEFAULT_HEADER = re.compile(r"(v|x|var|col|column) ?\d+", re.IGNORECASE)


def read_network_table(rows: Rows, reading: Reading) -> Found:
    table = Table(rows.with_flags_as_numbers() if reading.kind == "hears" else rows, reading)
    if reading.kind == "positions":
        return read_positions(table)
    return _long(table) if reading.columns.keys() - {"header", "ignore"} else _matrix(table)


def _matrix(table: Table) -> Found:
    """Read a square matrix, whose columns and rows may have names. The rows set the order of the links."""
    columns, reading = table.columns, table.reading
    if reading.kind == "cross_gains" and (len(reading.axes) != 2 or reading.averaged or reading.links):
        raise InputError(
            f"Say how {table.path} is laid out. For a row per value, name its columns as in {_LONG}. For a "
            "matrix, name its rows and columns, as in --axes receivers,transmitters, and no other option."
        )
    keys = {"link": [0]} if columns.is_text(0) or columns.meaning(0) == "index" else {}
    kept = [column for column in columns.unclaimed if column or not keys]
    values, labelled = table.read(keys, kept, sort=False)
    row_names = labelled[0].row_labels if labelled else []
    column_names = [columns.names[column] for column in kept] if columns.names else []
    if set(column_names) != set(row_names) and all(map(_DEFAULT_HEADER.fullmatch, column_names)):
        column_names = []
    if len(row_names) == len(column_names) > 0:
        order = _column_order(table, row_names, column_names)
        values, column_names = values[:, order], [column_names[column] for column in order]
    rows, across = reading.axes or reading.order[1:]
    stated = _axis_of_the_rows(
        columns.names[0] if keys and columns.names else "", row_names, column_names, reading
    )
    if stated == across and reading.axes:
        raise InputError(
            f"The names in {table.path} say that its rows are {across}s, but axes says that they are "
            f"{rows}s. Give --axes {across}s,{rows}s, or correct the names."
        )
    if stated == across:
        values, rows, across = values.T, across, rows
    ends = (row_names, column_names) if rows == "transmitter" else (column_names, row_names)
    named_ends = dict.fromkeys(tuple(names) for names in ends if len(names) == len(values))
    values, source = with_axes(values, reading, str(table.path)), f"{rows}s: rows; {across}s: columns"
    return Found(values, str(table.path), source, labels=Labels(namings_of(*named_ends)))


def _axis_of_the_rows(corner: str, row_names: list[str], column_names: list[str], reading: Reading) -> str:
    """Return the axis that runs down the rows, if the names or a corner such as "tx/rx" say so."""
    first, second = reading.order[1:3]
    corner_of_rows, corner_of_columns = [*re.split(r"[\\/|]", corner), ""][:2]

    def all_name(axis: str, texts: list[str]) -> bool:
        return bool(texts) and all(
            _AXIS_WORDS[axis] & {*words(text), *re.findall("^[tr]x", text.lower())} for text in texts
        )

    votes = {
        axis
        for axis, other in ((first, second), (second, first))
        if all_name(axis, [corner_of_rows])
        or all_name(axis, row_names)
        or all_name(other, [corner_of_columns])
        or all_name(other, column_names)
    }
    return votes.pop() if len(votes) == 1 else ""


def _column_order(table: Table, row_names: list[str], column_names: list[str]) -> list[int]:
    """Return the column that belongs to each row. Names that have nothing in common pair up as they stand."""
    if (order := matching_order([tuple(row_names)], [tuple(column_names)])) is not None:
        return order
    in_rows, in_columns = ({name.lower() for name in names} for names in (row_names, column_names))
    if row_names != column_names and in_rows & in_columns:
        raise InputError(
            f"The rows of {table.path} are named {listed(row_names)}, but its columns "
            f"{listed(column_names)}. Give each link one name, and use that name once for its row and once "
            "for its column."
        )
    return list(range(len(row_names)))


def _long(table: Table) -> Found:
    stated, reading = table.columns.stated, table.reading
    if reading.axes or any(len(stated.get(role, ())) != 1 for role in ("transmitter", "receiver", "value")):
        raise InputError(f"Name one column of {table.path} for each role, as in {_LONG}, and leave out axes.")
    keys = {axis: stated[axis] for axis in (*reading.order[1:], reading.order[0]) if axis in stated}
    values, (receivers, transmitters, *others) = table.read(keys, stated["value"])
    ends = list(zip(*(reading.links or _links(table, transmitters.labels, receivers.labels)), strict=True))
    for axis, named in zip((transmitters, receivers), ends, strict=True):
        check_names(f"{axis.name} in {table.path}:", named if reading.links else (), axis.labels)
    # One node may serve several links, so the grid is one of nodes, from which the links are then taken.
    nodes = [list(dict.fromkeys(named)) for named in ends[::-1]]
    places = [
        _places(axis.labels, kept)[axis.place]
        for axis, kept in zip((receivers, transmitters), nodes, strict=True)
    ]
    used = (places[0] >= 0) & (places[1] >= 0)
    axes = [Axis(name, place[used], kept) for name, place, kept in zip(keys, places, nodes, strict=False)]
    axes += [axis._replace(place=axis.place[used]) for axis in others]
    grid = on_grid(values[used], axes, table.path, table.lines[used], reading)[..., 0]
    require_fits((len(ends[0]), len(ends[0]), *grid.shape[2:]), table.path)
    grid = grid[np.ix_(*map(_places, ends[::-1], nodes))]
    if np.isnan(np.einsum("nn...->n...", grid)).all():
        warn(
            f"{table.path} has no row from a link's transmitter to its own receiver, so none works. {_LINKS}"
        )
    source = [
        f"{axis}s: {table.columns.listed(each)}" for axis, each in (keys | {"value": stated["value"]}).items()
    ]
    source += [f"the first link is {ends[0][0]} to {ends[1][0]}"] + ["repeats averaged"] * reading.averaged
    _warn_of_two_way_nodes(table, *ends)
    named_ends = dict.fromkeys(ends)  # equal labels at both ends are one name
    labels = Labels(namings_of(*named_ends), reordered=not reading.links and axes[1].is_reordered)
    if "snapshot" in keys:
        labels = with_times(labels, axes[-1], table.columns, keys["snapshot"])
    return Found(
        in_our_order(grid, tuple(keys), reading.order), str(table.path), "; ".join(source), labels=labels
    )


def _warn_of_two_way_nodes(table: Table, transmitters: tuple[str, ...], receivers: tuple[str, ...]) -> None:
    # A label that stands at both ends of one link names that link, and not a node.
    senders = [sender for sender, receiver in zip(transmitters, receivers, strict=True) if sender != receiver]
    if nodes := [node for node in dict.fromkeys(senders) if node in receivers]:
        warn(f"In {table.path}, these nodes both send and receive: {listed(nodes)}. {FULL_DUPLEX}")


def _places(labels: Any, among: list[str]) -> np.ndarray:
    known = {label: place for place, label in enumerate(among)}
    return np.array([known.get(label, -1) for label in labels])


def _links(table: Table, transmitters: list[str], receivers: list[str]) -> list[tuple[str, str]]:
    """Pair each transmitter with the receiver whose label is equal, or matches as AP1 and STA1 do."""
    order = matching_order([tuple(transmitters)], [tuple(receivers)])
    if order is not None and set(transmitters) != set(receivers):
        return [(transmitter, receivers[at]) for transmitter, at in zip(transmitters, order, strict=True)]
    if set(transmitters) & set(receivers):
        labels = [*dict.fromkeys(transmitters + receivers)]
        return [
            (label, label)
            for _, label in sorted(zip(sort_keys(labels, str(table.path)), labels, strict=True))
        ]
    numbers = [[tuple(re.findall(r"\d+", label)) for label in labels] for labels in (transmitters, receivers)]
    if numbers[0] != numbers[1] or len(set(numbers[0])) < len(transmitters):
        raise InputError(
            f"The {len(transmitters)} transmitters and {len(receivers)} receivers of {table.path} do not "
            f"pair up into a square matrix by their labels. {_LINKS}"
        )
    return list(zip(transmitters, receivers, strict=True))
