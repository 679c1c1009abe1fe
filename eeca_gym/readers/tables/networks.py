"""Tables of positions, of cross gains, and of who hears whom. Their layouts are stated, and not guessed."""

import re
from typing import Any

import numpy as np

from eeca_gym.errors import InputError, check_names, warn
from eeca_gym.readers.containers import require_fits
from eeca_gym.readers.reading import Found, Reading, in_our_order, with_axes
from eeca_gym.readers.tables.grid import Axis, KeyColumn, axis_of, on_grid, sort_keys
from eeca_gym.readers.tables.heading import find_heading
from eeca_gym.readers.tables.roles import Columns
from eeca_gym.readers.tables.rows import Rows
from eeca_gym.readers.tables.values import Body

_LONG = "--columns transmitter=src,receiver=dst,channel=channel,value=rssi"
_LINKS = "If they are nodes, say which pairs are the links, as in --links 0:18,7:3."


class _Table:
    def __init__(self, rows: Rows, reading: Reading) -> None:
        if not rows.head:
            raise InputError(f"{rows.path} is empty. Check the file.")
        self.rows, self.reading, self.path = rows, reading, rows.path
        self.heading = find_heading(rows, reading.columns.get("header", [None])[0])
        self.columns = Columns(rows.path, self.heading, reading)

    def read(
        self, keys: dict[str, list[int]], values: list[int], sort: bool = True
    ) -> tuple[np.ndarray, list[Axis]]:
        """The values as (rows, columns), and each row's place on the axes that have keys."""
        coded = {c: KeyColumn(self.columns.name(c), axis, True) for axis, each in keys.items() for c in each}
        body = Body(self.rows, self.heading.columns, coded, values, self.reading)
        numbers, self.lines = body.read(self.heading.data[0].line)
        by_axis = ((axis, [coded[column] for column in each]) for axis, each in keys.items())
        return numbers, [axis_of(axis, of, self.path, self.lines, sort) for axis, of in by_axis]


def read_network_table(rows: Rows, reading: Reading) -> Found:
    table, long = _Table(rows, reading), reading.columns.keys() - {"header", "ignore"}
    values, source = (_positions if reading.kind == "positions" else _long if long else _matrix)(table)
    return Found(values, str(rows.path), source)


def _positions(table: _Table) -> tuple[np.ndarray, str]:
    columns, names = table.columns, [name.lower() for name in table.heading.names]
    axes = "xyz" if {"tx_z", "rx_z"} & set(names) else "xy"
    wanted = [f"{end}_{axis}" for end in ("tx", "rx") for axis in axes]
    if odd := [name for name in wanted if names.count(name) != 1]:
        raise InputError(
            f"{table.path} has {names.count(odd[0])} columns named {odd[0]}. Head one each with "
            f"{','.join(wanted)}, in metres."
        )
    said = {column: columns.meaning(column) for column, name in enumerate(names) if name not in wanted}
    for column, meaning in said.items():
        if meaning not in ("snapshot", "user", "index") and not columns.is_text(column):
            warn(f"{table.path}: {columns.name(column)} is not read. Heights go in columns tx_z and rx_z.")
    times, links = ([column for column in said if said[column] == each] for each in ("snapshot", "user"))
    coordinates, source = [*map(names.index, wanted)], ",".join(wanted)
    if not times:  # names order nothing, but show a row of totals
        return table.read({"link": [0]} if columns.is_text(0) else {}, coordinates, sort=False)[0], source
    if not links:
        raise InputError(f"{table.path} has a column of times. Add one named link, to say whose row it is.")
    values, found = table.read({"snapshot": times, "link": links}, coordinates)
    return on_grid(values, found, table.path, table.lines, table.reading), source


def _matrix(table: _Table) -> tuple[np.ndarray, str]:
    """It may have a header, and names in its first column. If those are the same, the rows set the order."""
    columns, reading = table.columns, table.reading
    if reading.kind == "cross_gains" and (len(reading.axes) != 2 or reading.averaged or reading.links):
        raise InputError(
            f"Say how {table.path} is laid out. For a row per value, name its columns as in {_LONG}. For a "
            "matrix, name its rows and columns, as in --axes receivers,transmitters, and no other option."
        )
    keys = {"link": [0]} if columns.is_text(0) or columns.meaning(0) == "index" else {}
    kept = [column for column in columns.unclaimed if column or not keys]
    values, labelled = table.read(keys, kept, sort=False)
    names = list(map(columns.name, kept))
    if labelled and sorted(labelled[0].labels) == sorted(names):
        values = values[:, _places(labelled[0].labels, names)]
    rows, across = reading.axes or reading.order[1:]
    return with_axes(values, reading, str(table.path)), f"{rows}s: rows; {across}s: columns"


def _long(table: _Table) -> tuple[np.ndarray, str]:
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
    return in_our_order(grid, tuple(keys), reading.order), "; ".join(source)


def _places(labels: Any, among: list[str]) -> np.ndarray:
    known = {label: place for place, label in enumerate(among)}
    return np.array([known.get(label, -1) for label in labels])


def _links(table: _Table, transmitters: list[str], receivers: list[str]) -> list[tuple[str, str]]:
    """Equal labels name a link. If none are equal, equal numbers in them do, as in AP1 and STA1."""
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
