"""Reading a table of positions, in which each row holds the two ends of one link.

The coordinates are found by their headers, such as tx_x and rx_y, or tx_lat and rx_lon. Other columns may
hold the names of the links, the unit of length, and times. A table with times describes links that move, and
has one row for each time and link. A table with a row for each node is read by the package `nodes`.
"""

import re

import numpy as np

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.labels import Labels, first_few, namings_of, numbered_nodes
from eeca_gym.readers.reading import LoadedArray
from eeca_gym.readers.tables.grid import Axis, count_equal_blocks, place_on_grid
from eeca_gym.readers.tables.names import DEGREES, RECEIVER_WORDS, meaning_of, words_in
from eeca_gym.readers.tables.projection import projected
from eeca_gym.readers.tables.roles import Columns
from eeca_gym.readers.tables.table import Table
from eeca_gym.readers.tables.times import with_times
from eeca_gym.readers.tables.units import (
    UNIT_LIST,
    UNIT_PATTERN,
    factors_to_metres,
    find_unit_column,
    units_in_notes,
)

# A header names an end of the link and an axis, in either order, and may then name a unit: "tx x in km".
_END = r"(?P<end>tx|transmitter|sender|src|source|rx|receiver|dst|dest|destination)"
_AXIS = r"(?P<axis>[xyz]|lat|latitude|lon|lng|long|longitude|alt|altitude)"
_AXIS_BY_SPELLING = {"latitude": "lat", "lng": "lon", "long": "lon", "longitude": "lon", "altitude": "alt"}
_COORDINATE_HEADERS = [
    re.compile(rf"{first} ?{second}(?:(?: in)? (?P<unit>{UNIT_PATTERN}))?")
    for first, second in ((_END, _AXIS), (_AXIS, _END))
]
_IGNORED_WORDS = {"pos", "position", "coord", "coordinate"}  # With these, "tx_pos_x" is read as "tx_x".
_SNAPSHOTS_HINT = (
    "If the rows are snapshots of links that move, give them a column named time and one named link."
)


def read_positions(table: Table) -> LoadedArray:
    """Read positions in metres, with the shape (links, 4 or 6), or (snapshots, links, 4 or 6)."""
    columns = table.columns
    header_units = _find_coordinate_columns(columns)
    coordinate_columns = list(header_units)
    unit_column = find_unit_column(columns)
    others = [
        column for column in range(len(columns.names)) if column not in (*coordinate_columns, unit_column)
    ]
    time_columns = [column for column in others if columns.holds_times(column)]
    others = [column for column in others if column not in time_columns]
    has_times = bool(time_columns)
    link_columns = _find_link_columns(columns, others, has_times)
    if has_times and not link_columns:
        raise InputError(
            f"{table.path} has a column of times, but no column that says which link each row belongs to. "
            "Add one named link."
        )
    unread_columns = [column for column in others if column not in link_columns]

    keys = {}
    if time_columns:
        keys["snapshot"] = time_columns
    if link_columns:
        keys["link"] = link_columns
    if unit_column is not None:  # Reading the units as labels is a simple way to collect the distinct ones.
        keys["unit"] = [unit_column]
    values, axis_list = table.read(keys, coordinate_columns, sort=has_times)
    axes = {axis.name: axis for axis in axis_list}
    if np.iscomplexobj(values):
        raise InputError(f"{table.path} has a complex coordinate. Give x and y a column each.")
    values, conversion = _in_metres(
        table, values, header_units, axes["unit"].labels if "unit" in axes else None
    )
    _warn_of_thousands_separators(table, coordinate_columns)

    if has_times:
        link_axis, snapshot_axis = axes["link"], axes["snapshot"]
        values = place_on_grid(values, [snapshot_axis, link_axis], table.path, table.lines, table.reading)
        namings = namings_of(*_labels_by_column(link_axis.labels, columns, link_columns))
        labels = with_times(
            Labels(namings, link_axis.is_reordered), snapshot_axis.labels, columns, time_columns
        )
        link_names = link_axis.labels
    else:
        link_names = axes["link"].row_labels if link_columns else []
        labels = _labels_of_fixed_links(table, axes.get("link"), link_columns, unread_columns)
    _warn_of_unread_columns(columns, unread_columns)

    layout = ",".join(map(columns.name, coordinate_columns)) + conversion
    implied = _named_nodes(
        values, _labels_by_column(link_names, columns, link_columns), columns, link_columns
    )
    return LoadedArray(values, str(table.path), layout, layout_is_stated=True, labels=labels, implied=implied)


def has_link_headers(columns: Columns) -> bool:
    """Return whether a header names a coordinate of one end of a link, as tx_x does."""
    return any(_parse_header(name)[0].endswith(("_x", "_lat")) for name in columns.names)


def _in_metres(
    table: Table, values: np.ndarray, header_units: dict[int, str], row_units: list[str] | None
) -> tuple[np.ndarray, str]:
    """Convert the (rows, 4 or 6) coordinates to metres, and return them with words that say what was done."""
    columns = table.columns
    if not _parse_header(columns.names[next(iter(header_units))])[0].endswith("lon"):
        factors = factors_to_metres(columns, header_units, units_of_table(table, header_units, row_units))
        return values * factors, "" if set(factors) == {1} else "; converted"
    ends = values.reshape(len(values), 2, -1)
    ends[..., :2] = projected(ends[..., :2], table.path)
    if ends.shape[2] == 3:
        height_units = dict(list(header_units.items())[2::3])
        table_units = units_of_table(table, height_units, row_units) - set(DEGREES)
        ends[..., 2] *= factors_to_metres(columns, height_units, table_units)
    return ends.reshape(values.shape), "; projected"


def _named_nodes(
    positions: np.ndarray, names_by_column: list[list[str]], columns: Columns, link_columns: list[int]
) -> dict[str, np.ndarray]:
    """Return the setting `link_nodes` if the table names the transmitters and the receivers, or else {}.

    Two radios are one node only if both their names and their positions are equal, because a table may number
    its transmitters and its receivers separately.
    """
    if len(names_by_column) < 2 or not any(map(columns.names_receivers, link_columns)):
        return {}
    tracks = (positions + 0.0).reshape(-1, positions.shape[-2], 2, positions.shape[-1] // 2)
    ends = [
        (
            (transmitter.lower(), tracks[:, link, 0].tobytes()),
            (receiver.lower(), tracks[:, link, 1].tobytes()),
        )
        for link, (transmitter, receiver) in enumerate(zip(*names_by_column[-2:], strict=True))
    ]
    return {} if any(one == other for one, other in ends) else {"link_nodes": numbered_nodes(ends)}


def units_of_table(table: Table, header_units: dict[int, str], row_units: list[str] | None) -> set[str]:
    """Return the units that are stated for the whole table, in a column of units or else in its notes."""
    if row_units is not None:
        return {unit.lower() for unit in row_units}
    if all(unit or table.columns.unit(column) for column, unit in header_units.items()):
        return set()  # Every coordinate has a unit of its own, so the notes do not matter.
    return units_in_notes(table.heading.notes, table.path)


def _parse_header(name: str) -> tuple[str, str]:
    """Return the coordinate and the unit that a header names, such as ("tx_x", "km"). Either may be ""."""
    words = re.findall(r"[^\W_]+|°", name.lower())
    plain_name = " ".join(word for word in words if word not in _IGNORED_WORDS)
    for header in _COORDINATE_HEADERS:
        if match := header.fullmatch(plain_name):
            end = "rx" if match["end"] in RECEIVER_WORDS else "tx"
            return f"{end}_{_AXIS_BY_SPELLING.get(match['axis'], match['axis'])}", match["unit"] or ""
    return "", ""


def _find_coordinate_columns(columns: Columns) -> dict[int, str]:
    """Return the column of each coordinate, mapped to the unit in its header or to "".

    The columns are in the order tx_x, tx_y, tx_z, rx_x, rx_y, rx_z, without the heights if there are none.
    In a table of degrees, the longitude takes the place of x, and the latitude that of y.
    """
    parsed_headers = list(map(_parse_header, columns.names))
    coordinates = [coordinate for coordinate, _ in parsed_headers]
    named_axes = {coordinate[3:] for coordinate in coordinates}
    in_degrees = bool(named_axes & {"lat", "lon"}) and not named_axes & {"x", "y"}
    axes = ["lon", "lat"] if in_degrees else ["x", "y"]
    if "z" in named_axes or (in_degrees and "alt" in named_axes):
        axes.append("z" if "z" in named_axes else "alt")
    required = [f"{end}_{axis}" for end in ("tx", "rx") for axis in axes]
    header_units = {}
    for wanted in required:
        exact_matches = [column for column, name in enumerate(columns.names) if name.lower() == wanted]
        matches = exact_matches or [column for column, name in enumerate(coordinates) if name == wanted]
        if len(matches) != 1:
            raise _coordinate_error(columns, wanted, len(matches), required)
        _, unit = parsed_headers[matches[0]]
        header_units[matches[0]] = unit
    return header_units


def _coordinate_error(columns: Columns, coordinate: str, match_count: int, required: list[str]) -> InputError:
    headers = f"Its headers are {first_few(columns.names)}." if columns.names else "It has no header."
    return InputError(
        f"{columns.path} has {match_count} columns named {coordinate}. {headers} Give it exactly one column "
        f"for each of {','.join(required)}. They are in metres unless a header states {UNIT_LIST}. "
        "If its rows are nodes and not links, give it the columns id, x and y, and pair the nodes with "
        "--links."
    )


def _find_link_columns(columns: Columns, candidates: list[int], has_times: bool) -> list[int]:
    """Return the columns that say which link a row belongs to, or [] if there are none.

    The best are columns named for links or nodes, such as "link" or "tx", and columns of ids, such as "name".
    Without those, the first column of text with an unknown name is used.
    """
    if not has_times:  # Labels are optional here, so a later column with empty cells is only a remark.
        candidates = [column for column in candidates if column == 0 or all(columns.cells[column])]
    user_columns = [column for column in candidates if _names_a_link_or_a_node(columns, column)]
    index_columns = [column for column in candidates if columns.meaning(column) == "index"]
    id_columns = [column for column in index_columns if not columns.counts_rows(column)]
    text_columns = [
        column for column in candidates if columns.is_text(column) and not columns.meaning(column)
    ]
    if has_times:  # Each link has many rows here, so a column that numbers the rows cannot name the links.
        return user_columns or id_columns or text_columns[:1]
    if any(words_in(columns.name(column))[0] == "link" for column in user_columns):
        return user_columns
    return sorted(user_columns + id_columns) or text_columns[:1] or index_columns[:1]


def _names_a_link_or_a_node(columns: Columns, column: int) -> bool:
    """Return whether a column holds the names or ids of links or nodes.

    Numbers under a header such as h_tx describe a node, and do not name it.
    """
    only_naming_words = all(meaning_of(word) in ("user", "index") for word in words_in(columns.name(column)))
    return columns.meaning(column) == "user" and (columns.is_text(column) or only_naming_words)


def _labels_by_column(labels: list[str], columns: Columns, link_columns: list[int]) -> list[list[str]]:
    """Split joined labels such as "AP1+STA1" into one list for each column, with the receivers last.

    The labels stay whole if any of them has a "+" of its own.
    """
    split_labels = [label.split("+") for label in labels]
    if len(link_columns) == 1 or any(len(parts) != len(link_columns) for parts in split_labels):
        return [labels]
    order = sorted(range(len(link_columns)), key=lambda index: columns.names_receivers(link_columns[index]))
    return [[parts[index] for parts in split_labels] for index in order]


def _labels_of_fixed_links(
    table: Table, link_axis: Axis | None, link_columns: list[int], unread_columns: list[int]
) -> Labels:
    """Return the labels of a table without times, and check that each of its rows is a different link."""
    columns = table.columns
    names = link_axis.row_labels if link_axis else []
    if namings := namings_of(*_labels_by_column(names, columns, link_columns)):
        return Labels(namings)

    # The labels are absent, or some repeat. Links may well share an access point or a room, but not a name.
    should_be_unique = len(link_columns) > 1 or any(
        _is_named_for_links(columns, column) for column in link_columns
    )
    has_hidden_times = bool(link_columns) and any(
        _counts_snapshots(columns, column, link_columns[0]) for column in unread_columns
    )
    if should_be_unique or has_hidden_times:
        first_row, repeating_row = _first_repeat(names)
        raise InputError(
            f"{table.path}, line {table.lines[repeating_row]}: the label {names[repeating_row]!r:.60} "
            f"repeats line {table.lines[first_row]}. {_SNAPSHOTS_HINT} If they are different links, give "
            "each its own label."
        )
    distinct_names = list(dict.fromkeys(names))
    names_cycle = len(distinct_names) > 1 and names == distinct_names * (len(names) // len(distinct_names))
    if (names_cycle and not columns.meaning(link_columns[0])) or count_equal_blocks(table.lines):
        warn(
            f"The rows of {table.path} come in equal blocks, and are read as {len(table.lines)} links. "
            f"{_SNAPSHOTS_HINT} If they are different links, give each its own name in a column named link."
        )
    return Labels()


def _is_named_for_links(columns: Columns, column: int) -> bool:
    """Return whether a column's name, such as "id" or "link", promises a different label for each link."""
    mentions_links = bool({"link", "pair", "user"} & set(words_in(columns.name(column))))
    return columns.meaning(column) == "index" or mentions_links


def _counts_snapshots(columns: Columns, column: int, link_column: int) -> bool:
    """Return whether a numeric column of unknown meaning has each value once for each link, as time would."""
    cells, link_names = columns.cells[column], columns.cells[link_column]
    pair_count = len(set(zip(cells, link_names, strict=True)))
    is_full_grid = len(set(cells)) * len(set(link_names)) == pair_count == len(cells)
    is_unknown_number = not columns.meaning(column) and not columns.is_text(column)
    return is_full_grid and len(set(link_names)) > 1 and is_unknown_number


def _first_repeat(names: list[str]) -> tuple[int, int]:
    """Return the row in which a repeated name first stands, and the row that repeats it."""
    first_row: dict[str, int] = {}
    return next(
        (first_row[name], row) for row, name in enumerate(names) if first_row.setdefault(name, row) != row
    )


def _warn_of_thousands_separators(table: Table, coordinate_columns: list[int]) -> None:
    """Warn if the points in the coordinates seem to separate thousands.

    In a country that uses decimal commas, a spreadsheet may save 1200 as 1.200, and leave 800 as it is.
    """
    cells = [cell for column in coordinate_columns for cell in table.columns.cells[column]]
    cells_with_point = [cell for cell in cells if "." in cell]
    all_fit_thousands = all(re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", cell) for cell in cells_with_point)
    # A program that writes 800 without decimals would not write a real fraction with a trailing zero.
    has_trailing_zero = any(cell.endswith("0") for cell in cells_with_point)
    if all_fit_thousands and has_trailing_zero and len(cells_with_point) < len(cells):
        warn(
            f"{table.path}: the point in {cells_with_point[0]!r} is read as a decimal point. If it separates "
            "thousands, save the file without such separators."
        )


def _warn_of_unread_columns(columns: Columns, unread_columns: list[int]) -> None:
    """Warn of each unused column of numbers, since it may hold heights or times under an unknown name."""
    for column in unread_columns:
        holds_names = _names_a_link_or_a_node(columns, column) or columns.meaning(column) == "index"
        holds_lengths = {"distance", "dist", "length"} & set(words_in(columns.name(column)))
        if not (holds_names or holds_lengths or columns.is_text(column)):
            warn(
                f"{columns.path}: {columns.name(column)} is not read. Heights go in columns named tx_z and "
                "rx_z, and the times of links that move go in a column named time."
            )
