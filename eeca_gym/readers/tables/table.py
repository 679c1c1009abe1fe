"""A table of a network, with its header found and its columns ready to be read."""

import numpy as np

from eeca_gym.errors import InputError
from eeca_gym.readers.reading import Reading
from eeca_gym.readers.tables.grid import Axis, KeyColumn, axis_of
from eeca_gym.readers.tables.heading import find_heading
from eeca_gym.readers.tables.roles import Columns
from eeca_gym.readers.tables.rows import Rows
from eeca_gym.readers.tables.values import Body


def _header_of_ids(rows: Rows) -> str | None:
    """Return the first line if it has an empty corner, and then the same ids that begin the other rows."""
    first, *others = rows.head
    ids = [row.cells[0] for row in others]
    matches = not first.cells[0] and 0 < len(ids) == len(set(ids)) and set(ids) <= set(first.cells[1:])
    return str(first.line) if matches else None


class Table:
    def __init__(self, rows: Rows, reading: Reading) -> None:
        if not rows.head:
            raise InputError(f"{rows.path} is empty. Check the file.")
        self.rows, self.reading, self.path = rows, reading, rows.path
        self.heading = find_heading(rows, reading.columns.get("header", [_header_of_ids(rows)])[0])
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
