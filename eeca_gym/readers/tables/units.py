"""Finding the unit of length in a table of positions, so that the coordinates can be converted to metres.

One column's unit may be stated in its header, or in a row of units. The whole table's unit may be stated in
a column of units, or in a note such as "# units: km". If no unit is stated anywhere, it is the metre.
"""

import re
from pathlib import Path

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.tables.names import DEGREES, METRES_PER_UNIT
from eeca_gym.readers.tables.roles import Columns

# Longer spellings come first, so that "mm" is not matched as "m". Degrees are matched only to be refused.
UNIT_PATTERN = "|".join(sorted([*METRES_PER_UNIT, *DEGREES], key=len, reverse=True))
UNIT_LIST = "m, km, dm, cm, mm, in, ft, yd or mi"
DEGREES_HINT = "For degrees, name the columns lat and lon, or tx_lat, tx_lon, rx_lat and rx_lon."
_SUBJECT = r"(?:units?|positions?|coordinates?|coords|distances?|lengths?|values|all)"
# This matches a note that is only a unit, and notes such as "All positions are in feet" or
# "Coordinates (km)". It does not match "positions in the lab" or "all mm-wave links".
_CLEAR_UNIT_NOTE = re.compile(
    rf"(?:^\W*(?=\w+\W*$)|\b{_SUBJECT}\b(?:\W+(?:are|is|given|in))*\W+)(?!in )({UNIT_PATTERN})(?![\w/-])"
)
# This matches a note in other words that ends in a unit other than metres, such as "Einheit: cm". It also
# matches a note that states an unknown unit, such as "units: pixels".
_POSSIBLE_UNIT_NOTE = re.compile(
    rf"(?:[:=(\[]|\bin )\s*(?!m\b|met)({UNIT_PATTERN})\W*$|\bunits?\s*[:=](?!\s*si\b)"
)


def find_unit_column(columns: Columns) -> int | None:
    """Return the column that holds the unit of every row, or None if there is no such column."""
    for column, name in enumerate(columns.names):
        if name.lower() in ("unit", "units") or all(
            cell in METRES_PER_UNIT for cell in columns.cells[column]
        ):
            return column
    return None


def units_in_notes(notes: list[str], path: Path) -> set[str]:
    """Return the units that the titles and comments above a table give for its positions.

    If no note gives a unit clearly, but one may give a unit in other words, the user gets a warning.
    """
    units = {unit for note in notes for unit in _CLEAR_UNIT_NOTE.findall(note.lower())}
    unclear_notes = [note.strip() for note in notes if _POSSIBLE_UNIT_NOTE.search(note.lower())]
    if unclear_notes and not units:
        warn(
            f"{path}: the note {unclear_notes[0]!r:.60} may give a unit, but it is not used. State the unit "
            f"in each header, as in tx_x (km), or in a note such as '# units: km'. It may be {UNIT_LIST}."
        )
    return units


def factors_to_metres(columns: Columns, header_units: dict[int, str], table_units: set[str]) -> list[float]:
    """Return the factor that converts each coordinate to metres, in the order of `header_units`.

    Args:
        columns: The table's columns.
        header_units: For each column of coordinates, the unit in its name, or an empty string.
        table_units: The units that were stated for the whole table. A column's own unit overrides them.
    """
    factors = {}  # The factor is None for a column that has no stated unit.
    for column, header_unit in header_units.items():
        unit_in_row = columns.unit(column).strip("()[]-\u2013\u2014 ").lower()  # A dash means no unit.
        own_units = {header_unit, unit_in_row} - {""}
        factor_by_unit = {
            unit: _metres_in(unit, columns, column) for unit in sorted(own_units or table_units)
        }
        if len(set(factor_by_unit.values())) > 1:
            raise InputError(
                f"{columns.path} gives {columns.name(column)} in {' and in '.join(factor_by_unit)}. State "
                "one unit."
            )
        factors[column] = next(iter(factor_by_unit.values()), None)

    unstated_columns = [column for column, factor in factors.items() if factor is None]
    uses_other_units = any(factor not in (None, 1.0) for factor in factors.values())
    if unstated_columns and uses_other_units:
        raise InputError(
            f"{columns.path} states a unit other than metres for some coordinates, and none for "
            f"{columns.name(unstated_columns[0])}. State the unit of each, as in tx_x (km)."
        )
    return [factor or 1.0 for factor in factors.values()]


def _metres_in(unit: str, columns: Columns, column: int) -> float:
    """Return the number of metres in one unit, or refuse a unit that is not a known length."""
    if unit in METRES_PER_UNIT:
        return METRES_PER_UNIT[unit]
    fix = DEGREES_HINT if unit in DEGREES else f"Use {UNIT_LIST}."
    raise InputError(
        f"{columns.path} gives {columns.name(column)} in {unit:.40}, which cannot be used. {fix}"
    )
