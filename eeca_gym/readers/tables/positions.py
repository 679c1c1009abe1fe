"""A table of positions: its coordinates, the names of its links, and its snapshots."""

import re

import numpy as np

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.labels import Labels, listed, namings_of
from eeca_gym.readers.reading import Found
from eeca_gym.readers.tables.grid import Axis, equal_blocks, is_time, on_grid
from eeca_gym.readers.tables.names import RECEIVING, meaning, words
from eeca_gym.readers.tables.roles import Columns
from eeca_gym.readers.tables.table import Table
from eeca_gym.readers.tables.times import with_times
from eeca_gym.readers.tables.units import (
    ANY_UNIT,
    PROJECT_THEM,
    SHORT_UNITS,
    metres_per_unit,
    unit_column,
    units_in_notes,
)

_END = r"(?P<end>tx|transmitter|sender|src|source|rx|receiver|dst|dest|destination)"
_AXIS = r"(?P<axis>[xyz])"
_HEADERS = [
    re.compile(rf"{first} ?{second}(?:(?: in)? (?P<unit>{ANY_UNIT}))?")
    for first, second in ((_END, _AXIS), (_AXIS, _END))
]
_FILLERS = {"pos", "position", "coord", "coordinate"}
_AS_SNAPSHOTS = (
    "If the rows are snapshots of links that move, give them a column named time and one named link"
)


def read_positions(table: Table) -> Found:
    """Read the positions in metres, as (links, 4 or 6), or as (snapshots, links, 4 or 6)."""
    columns = table.columns
    coordinates = _coordinates(columns)
    units = unit_column(columns)
    others = [column for column in range(len(columns.names)) if column not in (*coordinates, units)]
    times = [column for column in others if _holds_times(columns, column)]
    links = _link_columns(columns, [column for column in others if column not in times], bool(times))
    if times and not links:
        raise InputError(f"{table.path} has a column of times. Add one named link, to say whose row it is.")

    unread = [column for column in others if column not in (*times, *links)]
    keys = {"snapshot": times, "link": links, "unit": [] if units is None else [units]}
    keys = {axis: of_axis for axis, of_axis in keys.items() if of_axis}
    values, found = table.read(keys, list(coordinates), sort=bool(times))
    axes = dict(zip(keys, found, strict=True))
    if np.iscomplexobj(values):
        raise InputError(f"{table.path} has a complex coordinate. Give x and y a column each.")
    for_all = {unit.lower() for unit in axes["unit"].labels} if "unit" in axes else set()
    if not (for_all or all(unit or columns.unit(column) for column, unit in coordinates.items())):
        for_all = units_in_notes(table.heading.notes, table.path)
    factors = metres_per_unit(columns, coordinates, for_all)
    values = values * factors
    _warn_of_thousands(table, list(coordinates))

    if times:
        values = on_grid(values, [axes["snapshot"], axes["link"]], table.path, table.lines, table.reading)
        labels = Labels(namings_of(*_split(axes["link"].labels, columns, links)), axes["link"].is_reordered)
        labels = with_times(labels, axes["snapshot"], columns, times)
    else:
        labels = _row_labels(table, axes.get("link"), links, unread)
    _warn_of_unread_columns(columns, unread)
    source = ",".join(map(columns.name, coordinates)) + "; converted" * (set(factors) != {1})
    return Found(values, str(table.path), source, named=True, labels=labels)


def _coordinate(name: str) -> tuple[str, str]:
    """Return the coordinate and the unit that a header names, such as tx_x and km, or two empty strings."""
    plain = " ".join(word for word in re.findall(r"[^\W_]+|°", name.lower()) if word not in _FILLERS)
    for header in _HEADERS:
        if found := header.fullmatch(plain):
            return f"{'rx' if found['end'] in RECEIVING else 'tx'}_{found['axis']}", found["unit"] or ""
    return "", ""


def _coordinates(table: Columns) -> dict[int, str]:
    """Return the columns of the coordinates in our order, each with the unit in its name."""
    parsed = list(map(_coordinate, table.names))
    axes = "xyz" if any(coordinate.endswith("z") for coordinate, _ in parsed) else "xy"
    wanted, found = [f"{end}_{axis}" for end in ("tx", "rx") for axis in axes], {}
    for name in wanted:
        exact = [column for column, header in enumerate(table.names) if header.lower() == name]
        matches = exact or [column for column, (coordinate, _) in enumerate(parsed) if coordinate == name]
        if len(matches) != 1:
            geographic = any({"lat", "latitude"} & set(words(header)) for header in table.names)
            headers = f"Its headers are {listed(table.names)}." if table.names else "It has no header."
            fix = f"Head one each with {','.join(wanted)}, in metres unless a header states {SHORT_UNITS}."
            fix += f" {PROJECT_THEM}" * geographic
            raise InputError(f"{table.path} has {len(matches)} columns named {name}. {headers} {fix}")
        found[matches[0]] = parsed[matches[0]][1]
    return found


def _holds_times(table: Columns, column: int) -> bool:
    return table.meaning(column) == "snapshot" or all(map(is_time, table.cells[column]))


def _link_columns(table: Columns, candidates: list[int], timed: bool) -> list[int]:
    """Return the columns that say which link a row belongs to."""
    filled = [column for column in candidates if timed or column == 0 or all(table.cells[column])]
    of_users = [column for column in filled if _names_a_link_or_a_node(table, column)]
    of_rows = [column for column in filled if table.meaning(column) == "index"]
    names = [column for column in of_rows if not table.counts_rows(column)]
    text = [column for column in filled if table.is_text(column) and not table.meaning(column)][:1]
    if timed:  # beside the links' own column, an index would only number the rows
        return of_users or names or text
    if any(words(table.name(column))[0] == "link" for column in of_users):
        return of_users
    return sorted(of_users + names) or text or of_rows[:1]


def _names_a_link_or_a_node(table: Columns, column: int) -> bool:
    """Numbers under a header such as h_tx describe a node, and do not name it."""
    only_naming_words = all(meaning(word) in ("user", "index") for word in words(table.name(column)))
    return table.meaning(column) == "user" and (table.is_text(column) or only_naming_words)


def _split(labels: list[str], table: Columns, columns: list[int]) -> list[list[str]]:
    """Take apart the labels that several columns made together. The receivers' column comes last."""
    parts = [label.split("+") for label in labels]
    if len(columns) == 1 or any(len(each) != len(columns) for each in parts):
        return [labels]
    order = sorted(range(len(columns)), key=lambda at: table.names_receivers(columns[at]))
    return [[each[at] for each in parts] for at in order]


def _row_labels(table: Table, axis: Axis | None, links: list[int], unread: list[int]) -> Labels:
    """Return the labels of a table that has one row for each link, and check that it is such a table."""
    columns, names = table.columns, axis.row_labels if axis else []
    if namings := namings_of(*_split(names, columns, links)):
        return Labels(namings)
    # Several links may well share an access point or a room, but not a name.
    named_for_links = len(links) > 1 or any(_is_named_for_links(columns, column) for column in links)
    if named_for_links or (links and any(_counts_snapshots(columns, column, links[0]) for column in unread)):
        first, second = _first_repeat(names)
        raise InputError(
            f"{table.path}, line {table.lines[second]}: the label {names[second]!r:.60} repeats line "
            f"{table.lines[first]}. {_AS_SNAPSHOTS}. If they are different links, give each its own label."
        )
    distinct = list(dict.fromkeys(names))
    cycles = len(distinct) > 1 and names == distinct * (len(names) // len(distinct))
    if (cycles and not columns.meaning(links[0])) or equal_blocks(table.lines):
        warn(
            f"The rows of {table.path} come in equal blocks, and are read as {len(table.lines)} links. "
            f"{_AS_SNAPSHOTS}. If they are different links, give each its own name in a column named link."
        )
    return Labels()


def _is_named_for_links(table: Columns, column: int) -> bool:
    return table.meaning(column) == "index" or bool({"link", "pair", "user"} & set(words(table.name(column))))


def _counts_snapshots(table: Columns, column: int, labels: int) -> bool:
    """Whether a column of unknown meaning has each of its values once beside each label, as a time would."""
    own, names = table.cells[column], table.cells[labels]
    is_full_grid = len(set(own)) * len(set(names)) == len(set(zip(own, names, strict=True))) == len(own)
    return is_full_grid and len(set(names)) > 1 and not (table.meaning(column) or table.is_text(column))


def _first_repeat(names: list[str]) -> tuple[int, int]:
    """Return the row in which a repeated name first stands, and the row that repeats it."""
    first_row: dict[str, int] = {}
    return next(
        (first_row[name], row) for row, name in enumerate(names) if first_row.setdefault(name, row) != row
    )


def _warn_of_thousands(table: Table, coordinates: list[int]) -> None:
    """Where the comma marks decimals, a spreadsheet saves 1200 as 1.200 and leaves 800 as it is."""
    cells = [cell for column in coordinates for cell in table.columns.cells[column]]
    pointed = [cell for cell in cells if "." in cell]
    grouped = all(re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", cell) for cell in pointed)
    if grouped and 0 < len(pointed) < len(cells) and any(cell.endswith("0") for cell in pointed):
        warn(
            f"{table.path}: the point in {pointed[0]!r} is read as a decimal point. If it separates "
            "thousands, save the file without such separators."
        )


def _warn_of_unread_columns(table: Columns, columns: list[int]) -> None:
    for column in columns:
        is_a_name = _names_a_link_or_a_node(table, column) or table.meaning(column) == "index"
        is_derived = {"distance", "dist", "length"} & set(words(table.name(column)))
        if not (is_a_name or is_derived or table.is_text(column)):
            warn(
                f"{table.path}: {table.name(column)} is not read. Heights go in columns named tx_z and rx_z, "
                "and the times of links that move in a column named time."
            )
