"""Reading the table of a trace, which has a row for each slot and a column for each user or channel.

The layout is fixed, and is not guessed. One further column may hold slots or times, if its header says so.
The option `columns` can name that column, and any columns to ignore. A harvest is in watts, unless the
headers or a row of units state another unit. Busy channels are 1 and 0, or true and false.
"""

import re

import numpy as np

from eeca_gym.errors import InputError
from eeca_gym.readers.reading import LoadedArray, ReadingOptions
from eeca_gym.readers.tables.cells import as_real, is_real
from eeca_gym.readers.tables.names import meaning_of
from eeca_gym.readers.tables.roles import Columns
from eeca_gym.readers.tables.rows import Rows
from eeca_gym.readers.tables.table import Table

# Units are looked up in lower case, with "u" for micro.
_WATTS_PER_UNIT = {"w": 1.0, "watt": 1.0, "watts": 1.0, "kw": 1e3, "mw": 1e-3, "uw": 1e-6, "nw": 1e-9}
_UNITS_THAT_ARE_NO_POWER = ("dbm", "dbw", "db", "j", "mj", "uj", "wh", "mwh", "ma", "ua", "lux")


def read_trace_table(rows: Rows, reading: ReadingOptions) -> LoadedArray:
    """Read harvested watts with the shape (slots, users), or busy flags with the shape (slots, channels)."""
    holds_watts = reading.kind == "harvest"
    _, item = reading.standard_axes
    table = Table(rows if holds_watts else rows.with_booleans_as_numbers(), reading)
    columns = table.columns
    if item in columns.stated:
        raise InputError(
            f"A table for {reading.kind} has a column for each {item}. Name those columns with the role "
            "value."
        )
    slot_columns = columns.stated.get("slot") or _find_slot_column(columns)
    value_columns = columns.stated.get("value") or [
        column for column in columns.unclaimed if column not in slot_columns
    ]
    values, axes = table.read({"slot": slot_columns} if slot_columns else {}, value_columns)
    if axes:
        if len(axes[0].labels) < len(values):
            raise InputError(
                f"{table.path} repeats a value in its column {columns.describe(slot_columns)}. Give one row "
                f"for each slot, with a column for each {item}."
            )
        _require_sortable(axes[0].labels, f"The column {columns.describe(slot_columns)} of {table.path}")
        values = values[np.argsort(axes[0].indices)]
    factors = _factors_to_watts(columns, value_columns, table.heading.notes) if holds_watts else [1.0]
    layout = columns.describe(value_columns) + ("" if set(factors) == {1} else "; converted")
    return LoadedArray(values * factors, str(table.path), layout, layout_is_stated=True)


def _require_sortable(labels: list[str], column: str) -> None:
    """Refuse slots that are partly numbers and partly other text, since their order would be a guess."""
    others = [label for label in labels if not (is_real(label) and np.isfinite(as_real(label)))]
    if 0 < len(others) < len(labels):
        raise InputError(
            f"{column} holds {others[0]!r:.40} among numbers, so the rows cannot be sorted. Correct it."
        )


def _find_slot_column(columns: Columns) -> list[int]:
    """Return a list with the only column whose header names slots or times, or else an empty list."""
    named = [column for column in columns.unclaimed if columns.names]
    found = [
        column for column in named if meaning_of(columns.names[column] or "index") in ("snapshot", "index")
    ]
    return found if len(found) == 1 < len(named) else []


def _stated_unit(text: str) -> str:
    """Return the unit with which a header or a note ends, such as "mw" for "node 1 (mW)", or ""."""
    words = re.findall(r"[^\W_]+", re.sub("[\u00b5\u03bc]", "u", text.lower()))
    return words[-1] if words and words[-1] in (*_WATTS_PER_UNIT, *_UNITS_THAT_ARE_NO_POWER) else ""


def _factors_to_watts(columns: Columns, value_columns: list[int], notes: list[str]) -> list[float]:
    """Return the factor that converts each column to watts. A column's own unit overrides a title's."""
    unit_of_table = next(filter(None, map(_stated_unit, notes)), "")
    units = [
        _stated_unit(columns.unit(column)) or _stated_unit(columns.name(column)) or unit_of_table
        for column in value_columns
    ]
    for column, unit in zip(value_columns, units, strict=True):
        if unit in _UNITS_THAT_ARE_NO_POWER:
            raise InputError(
                f"{columns.path} gives {columns.name(column)} in {unit}, which cannot be used. Convert the "
                "values to a power in W, kW, mW, uW or nW."
            )
        if not unit and any(_WATTS_PER_UNIT.get(other, 1) != 1 for other in units):
            raise InputError(
                f"{columns.path} states a unit for some columns, and none for {columns.name(column)}. State "
                "the unit of each, as in user 1 (mW)."
            )
    return [_WATTS_PER_UNIT[unit or "w"] for unit in units]
