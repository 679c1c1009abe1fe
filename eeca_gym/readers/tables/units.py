"""The units of length that a table of positions may state, and the places where it may state them."""

import re
from collections.abc import Iterable

from eeca_gym.errors import InputError
from eeca_gym.readers.tables.names import DEGREES, METRES
from eeca_gym.readers.tables.roles import Columns

ANY_UNIT = "|".join(sorted([*METRES, *DEGREES], key=len, reverse=True))
PROJECT_THEM = "Project latitudes and longitudes to metres first, for example to UTM."
_SUBJECT = r"(?:units?|positions?|coordinates?|coords|distances?|lengths?|values|all)"
# Such as "units: km", "all positions are in feet" and "Coordinates (km)", but not "speeds in km/h".
_IN_A_NOTE = re.compile(rf"\b{_SUBJECT}\b(?:\W+(?:are|is|given|in))*\W+({ANY_UNIT})(?![\w/])")


def unit_column(table: Columns) -> int | None:
    """Return the column that holds the unit of every row, if there is one."""
    return next((at for at, name in enumerate(table.names) if name.lower() in ("unit", "units")), None)


def units_in_notes(notes: Iterable[str]) -> set[str]:
    """Return the units that the titles and comments above a table give for its positions."""
    return {unit for note in notes for unit in _IN_A_NOTE.findall(note.lower())}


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
    fix = PROJECT_THEM if unit in DEGREES else "Use m, km, cm, mm, ft, yd or mi."
    raise InputError(f"{table.path} gives {table.name(column)} in {unit:.40}, which cannot be used. {fix}")
