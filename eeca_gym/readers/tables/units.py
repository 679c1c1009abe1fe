"""The units of length that a table of positions may state, and the places where it may state them."""

import re
from pathlib import Path

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.tables.names import DEGREES, METRES
from eeca_gym.readers.tables.roles import Columns

ANY_UNIT = "|".join(sorted([*METRES, *DEGREES], key=len, reverse=True))
SHORT_UNITS = "m, km, dm, cm, mm, in, ft, yd or mi"
PROJECT_THEM = "Project latitudes and longitudes to metres first, for example to UTM."
_SUBJECT = r"(?:units?|positions?|coordinates?|coords|distances?|lengths?|values|all)"
# "All positions are in feet" and "Coordinates (km)", but not "positions in the lab" or "all mm-wave links".
_STATED = re.compile(
    rf"(?:^\W*(?=\w+\W*$)|\b{_SUBJECT}\b(?:\W+(?:are|is|given|in))*\W+)(?!in )({ANY_UNIT})(?![\w/-])"
)
# A note in other words that ends in a unit, or one about units that names none of ours.
_PERHAPS_STATED = re.compile(rf"(?:[:=(\[]|\bin )\s*(?!m\b|met)({ANY_UNIT})\W*$|\bunits?\s*[:=](?!\s*si\b)")


def unit_column(table: Columns) -> int | None:
    """Return the column that holds the unit of every row, if there is one."""
    for column, name in enumerate(table.names):
        if name.lower() in ("unit", "units") or all(cell in METRES for cell in table.cells[column]):
            return column
    return None


def units_in_notes(notes: list[str], path: Path) -> set[str]:
    """Return the units that the titles and comments above a table give for its positions."""
    units = {unit for note in notes for unit in _STATED.findall(note.lower())}
    unclear = [note.strip() for note in notes if _PERHAPS_STATED.search(note.lower())]
    if unclear and not units:
        warn(
            f"{path}: the note {unclear[0]!r:.60} may give a unit, but it is not used. State the unit in "
            f"each header, as in tx_x (km), or in a note such as '# units: km'. It may be {SHORT_UNITS}."
        )
    return units


def metres_per_unit(table: Columns, in_headers: dict[int, str], for_all: set[str]) -> list[float]:
    """Return the factor that converts each coordinate to metres.

    Args:
        table: The table's columns.
        in_headers: For each column of coordinates, the unit in its name, or an empty string.
        for_all: The units that were stated for the whole table. A column's own unit overrides them.
    """
    factors = {}
    for column, in_header in in_headers.items():
        own = {in_header, table.unit(column).strip("()[]-\u2013\u2014 ").lower()} - {""}
        stated = {unit: _metres(unit, table, column) for unit in sorted(own or for_all)}
        if len(set(stated.values())) > 1:
            raise InputError(
                f"{table.path} gives {table.name(column)} in {' and in '.join(stated)}. State one unit."
            )
        factors[column] = next(iter(stated.values()), None)
    unstated = [column for column, factor in factors.items() if factor is None]
    if unstated and set(factors.values()) - {None, 1.0}:
        raise InputError(
            f"{table.path} states a unit other than metres for some coordinates, and none for "
            f"{table.name(unstated[0])}. State the unit of each, as in tx_x (km)."
        )
    return [factor or 1.0 for factor in factors.values()]


def _metres(unit: str, table: Columns, column: int) -> float:
    if unit in METRES:
        return METRES[unit]
    fix = PROJECT_THEM if unit in DEGREES else f"Use {SHORT_UNITS}."
    raise InputError(f"{table.path} gives {table.name(column)} in {unit:.40}, which cannot be used. {fix}")
