"""Reading a table of nodes, in which each row has a node's id, its coordinates and perhaps a time.

Each column that is read has a role. The roles are found from the headers, unless the user states them with
the option `columns`. A table without a header has the columns id, x, y and perhaps z.
"""

import re
from functools import partial

import numpy as np

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.labels import Labels, first_few
from eeca_gym.readers.nodes.tracks import Nodes, Sightings
from eeca_gym.readers.tables.cells import as_real, is_missing, is_real
from eeca_gym.readers.tables.grid import sort_keys
from eeca_gym.readers.tables.names import DEGREES, words_in
from eeca_gym.readers.tables.positions import has_link_headers, units_of_table
from eeca_gym.readers.tables.projection import projected
from eeca_gym.readers.tables.roles import Columns
from eeca_gym.readers.tables.rows import Row
from eeca_gym.readers.tables.table import Table
from eeca_gym.readers.tables.times import seconds_of, with_times
from eeca_gym.readers.tables.units import UNIT_PATTERN, factors_to_metres, find_unit_column
from eeca_gym.readers.tables.values import NumberParser

_DEVICE = "node|mote|device|sensor|vehicle|veh|station|radio|host|agent|user|ue"
_ID = "id|name|code|label|number|no|nr|uid"
_PLACE = f"pos|position|coord|coords|coordinate|loc|location|gps|wgs|{_DEVICE}"


def _coordinate_header(names: str) -> str:
    """Return a pattern for a header such as "x", "pos x", "xpos" or "x in km"."""
    return rf"(?:(?:{_PLACE}) ?)?(?:{names})(?: ?(?:{_PLACE}))?(?:(?: in)? (?:{UNIT_PATTERN}))?"


# A header is compared in lower case, with one space between its words. For each role, the first pattern that
# matches any header is used.
_HEADERS_BY_ROLE = {
    "x": [_coordinate_header("x|easting|east")],
    "y": [_coordinate_header("y|northing|north")],
    "z": [
        _coordinate_header("z"),
        _coordinate_header("height"),
        _coordinate_header("alt|altitude|elevation|ele"),
    ],
    "longitude": [_coordinate_header("longitude|lon|lng|long")],
    "latitude": [_coordinate_header("latitude|lat")],
    "type": [rf"(?:(?:{_DEVICE}) ?)?(?:type|role|kind|class)"],
    "cell": [rf"(?:bss|wlan|cell|cluster|network|ssid)(?: ?(?:{_ID}))?"],
    "node": [
        rf"(?:{_DEVICE})s?(?: ?id)?|id",
        rf"(?:(?:{_DEVICE}) ?)?(?:{_ID})",
        r"(?:mac|eui|ip|network)(?: ?(?:address|addr))?|address|hostname",
    ],
}
_PLANES = ("x", "y"), ("longitude", "latitude")
_IMPLAUSIBLE_SECONDS = 1e11  # Unix times are far below this in seconds, and far above it in milliseconds.
_ROLES_EXAMPLE = "--columns node=1,x=2,y=3"


def holds_nodes(table: Table) -> bool:
    """Return whether a table of positions has a row for each node, and not for each link."""
    columns = table.columns
    if columns.stated.keys() - {"ignore"}:
        return True
    if has_link_headers(columns):
        return False
    if not columns.names:  # Four columns could also be the two ends of a link.
        return len(columns.unclaimed) == 3 or bool(table.reading.links)
    roles = (role for plane in _PLANES for role in plane)
    return bool(table.reading.links) or any(_columns_named_for(columns, role) for role in roles)


def read_nodes(table: Table) -> Nodes:
    """Read a table for which `holds_nodes` is true."""
    columns = table.columns
    roles = _find_roles(columns)
    plane = next(plane for plane in _PLANES if set(plane) <= roles.keys())
    axes = [role for role in (*plane, "z") if role in roles]
    unit_column = find_unit_column(columns)
    sightings, points, row_units = _read_rows(table, roles, [roles[axis] for axis in axes], unit_column)

    is_geographic = plane != ("x", "y")
    first_length = 2 if is_geographic else 0
    header_units = {roles[axis]: _unit_in_header(columns, roles[axis]) for axis in axes[first_length:]}
    table_units = units_of_table(table, header_units, row_units)
    if is_geographic:  # A note about degrees does not apply to the heights.
        table_units -= set(DEGREES)
        points[:, :2] = projected(points[:, :2], table.path)
    factors = factors_to_metres(columns, header_units, table_units)
    points[:, first_length:] *= factors

    described = [
        f"{role}: {columns.name(roles[role])}" for role in ("node", "type", "cell", "time") if role in roles
    ]
    described.append(",".join(columns.name(roles[axis]) for axis in axes))
    if is_geographic or set(factors) != {1}:
        described.append("projected" if is_geographic else "converted")
    times, in_seconds = _values_of_times(table, sightings, roles.get("time"))
    nodes = Nodes(sightings, points, times, "; ".join(described), in_seconds)
    if seen_once := nodes.seen_once:
        warn(
            f"In {table.path}, these nodes have a row at one time only, so they are absent at all other "
            f"times: {first_few(seen_once)}. For a node that stands still, leave its time empty."
        )
    return nodes


def _plain_header(columns: Columns, column: int) -> str:
    """Return a header's words in lower case, without any remark or unit in brackets."""
    name = re.split(r"[(\[]", columns.names[column])[0] if columns.names else ""
    return " ".join(words_in(name) + re.findall("°", name))


def _columns_named_for(columns: Columns, role: str) -> list[int]:
    """Return the columns without a stated role whose headers suit a role best."""
    for pattern in _HEADERS_BY_ROLE[role]:
        if found := [
            column for column in columns.unclaimed if re.fullmatch(pattern, _plain_header(columns, column))
        ]:
            return found
    return []


def _unit_in_header(columns: Columns, column: int) -> str:
    """Return the unit with which the header of a coordinate ends, or an empty text."""
    header = _plain_header(columns, column)
    in_brackets = re.search(r"[(\[]\s*([^\W\d]+|°)\s*[)\]]", columns.name(column))
    ending = re.search(rf" ({UNIT_PATTERN})$", header)
    unit = in_brackets or ending
    return unit[1].lower() if unit else ""


def _find_roles(columns: Columns) -> dict[str, int]:
    """Return the column of each role that the table has, and refuse a table that lacks a needed one."""
    found = {role: stated for role, stated in columns.stated.items() if role != "ignore"}
    if columns.names:
        stated_planes = [plane for plane in _PLANES if found.keys() & set(plane)]
        named_planes = [
            plane for plane in _PLANES if all(_columns_named_for(columns, role) for role in plane)
        ]
        plane = next(iter(stated_planes + named_planes), _PLANES[0])
        named = {role: _columns_named_for(columns, role) for role in (*plane, "z", "type", "cell", "node")}
        named["time"] = [column for column in columns.unclaimed if columns.holds_times(column)]
        taken = {column for candidates in named.values() for column in candidates}
        if not named["node"] and 0 in columns.unclaimed.keys() - taken:
            named["node"] = [0] if columns.is_text(0) or columns.meaning(0) in ("index", "user") else []
        found = {role: candidates for role, candidates in named.items() if candidates} | found
    elif not found:
        found = _roles_without_header(columns)

    headers = f"Its headers are {first_few(columns.names)}." if columns.names else "It has no header."
    if not any(set(plane) <= found.keys() for plane in _PLANES):
        raise InputError(
            f"{columns.path} has no columns for x and y, or for latitude and longitude. {headers} Name them "
            f"so, or say which they are, as in {_ROLES_EXAMPLE}."
        )
    if all(found.keys() & set(plane) for plane in _PLANES):
        raise InputError("The option columns gives both x or y, and a latitude or longitude. Keep one pair.")
    if "node" not in found:
        raise InputError(
            f"{columns.path} has no column with the ids of its nodes. {headers} Add one named id, or say "
            "which it is, as in --columns node=NAME."
        )
    for role, candidates in found.items():
        if len(candidates) > 1:
            raise InputError(
                f"In {columns.path}, the {role} could be in any of the columns "
                f"{first_few([columns.name(column) for column in candidates])}. Choose one, as in --columns "
                f"{role}={columns.as_option(candidates[:1])}."
            )
    return {role: candidates[0] for role, candidates in found.items()}


def _roles_without_header(columns: Columns) -> dict[str, list[int]]:
    """Return the roles id, x, y and perhaps z in this order, if the first column can hold the ids."""
    unclaimed = list(columns.unclaimed)
    ids = columns.cells[unclaimed[0]] if unclaimed else ()
    has_fractions = any(is_real(cell) and not as_real(cell).is_integer() for cell in ids)
    if len(unclaimed) not in (3, 4) or has_fractions or len(set(ids)) < len(ids):
        raise InputError(
            f"{columns.path} has no header, and its rows do not look like an id followed by x, y and perhaps "
            "z. Add a header, or say what each column holds, as in --columns time=1,node=2,x=3,y=4."
        )
    return {role: [column] for role, column in zip(("node", "x", "y", "z"), unclaimed, strict=False)}


def _read_rows(
    table: Table, roles: dict[str, int], coordinate_columns: list[int], unit_column: int | None
) -> tuple[Sightings, np.ndarray, list[str] | None]:
    """Read every row that has an id or a coordinate.

    Returns:
        The sightings, their coordinates as (sightings, coordinates), and the distinct cells of the column of
        units. The last is None if there is no such column.
    """
    rows, used_columns = table.rows, table.heading.used_columns
    sightings, parser = Sightings(table.path), NumberParser(table.reading)
    label_columns = [roles.get(role) for role in ("node", "time", "type", "cell")]

    def locate(block: list[Row], index: int) -> str:
        row, coordinate = divmod(index, len(coordinate_columns))
        return (
            f"{table.path}, line {block[row].line}, column {used_columns[coordinate_columns[coordinate]] + 1}"
        )

    parts, units = [], set()
    for lines_before, lines in rows.blocks(table.heading.first_rows[0].line, len(used_columns)):
        block = [
            Row(row.line, rows.cells_within(used_columns, row)) for row in rows.split(lines, lines_before)
        ]
        block = [
            row for row in block if any(row.cells[column] for column in (roles["node"], *coordinate_columns))
        ]
        for line, cells in block:
            sightings.add(line, *("" if column is None else cells[column] for column in label_columns))
        if unit_column is not None:
            units |= {row.cells[unit_column] for row in block}
        cells = [row.cells[column] for row in block for column in coordinate_columns]
        parts.append(parser.parse(cells, partial(locate, block)))
        sightings.require_memory()
    parser.require_clear_decimal_mark()
    sightings.require_any()
    points = np.concatenate(parts).reshape(-1, len(coordinate_columns))
    if np.iscomplexobj(points):
        raise InputError(f"{table.path} has a complex coordinate. Give x and y a column each.")
    return sightings, points, None if unit_column is None else sorted(units)


def _values_of_times(table: Table, sightings: Sightings, column: int | None) -> tuple[list[float], bool]:
    """Return a number for each distinct time, or NaN for an empty one, and whether those are seconds."""
    written = [time for time in sightings.time_codes if not is_missing(time)]
    value_of: dict[str, float] = {}
    seconds = None
    if column is not None and written:
        labels = with_times(Labels(), written, table.columns, [column])
        seconds = seconds_of(labels)
        if seconds is None and labels.seconds_per_unit and len(written) > 1:
            not_a_time = next((time for time in written if not is_real(time)), written[0])
            raise InputError(
                f"{table.path} has the time {not_a_time!r:.60}, which cannot be read. Write every time as a "
                "number of seconds, or every time as in 2024-05-31 13:00:00."
            )
        if seconds is not None and np.abs(seconds).min() > _IMPLAUSIBLE_SECONDS:
            raise InputError(
                f"{table.path} has the time {written[0]:.60}, which is too large to be in seconds. State its "
                "unit in the header, as in timestamp (ms)."
            )
        if seconds is None:  # The column only counts or names the snapshots.
            keys = sort_keys(written, str(table.path))
            rank_of = {key: rank for rank, key in enumerate(sorted(set(keys)))}
            value_of = {time: rank_of[key] for time, key in zip(written, keys, strict=True)}
        else:
            value_of = dict(zip(written, seconds, strict=True))
    return [value_of.get(time, np.nan) for time in sightings.time_codes], seconds is not None
