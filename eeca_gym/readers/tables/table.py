"""The steps that are shared by the readers of positions, cross gains and hearing."""

import numpy as np

from eeca_gym.errors import InputError
from eeca_gym.readers.reading import ReadingOptions
from eeca_gym.readers.tables.grid import Axis, KeyColumn, axis_from_keys
from eeca_gym.readers.tables.heading import find_heading
from eeca_gym.readers.tables.roles import Columns
from eeca_gym.readers.tables.rows import Rows
from eeca_gym.readers.tables.values import Body


def _line_of_id_header(rows: Rows) -> str | None:
    """Return the number of the first line, as text, if that line is the header of a square matrix.

    Such a header has an empty corner, followed by the same ids that begin the other rows. The ids may be
    numbers in any order, which `find_heading` would take for data.
    """
    first_row, *other_rows = rows.head
    ids = [row.cells[0] for row in other_rows]
    are_distinct = 0 < len(ids) == len(set(ids))
    is_header = not first_row.cells[0] and are_distinct and set(ids) <= set(first_row.cells[1:])
    return str(first_row.line) if is_header else None


class Table:
    """A table that describes a network. Its header has been found, and its columns are ready to be read.

    Attributes:
        rows: The text of the table.
        reading: The user's options.
        path: The file's name, for messages.
        heading: The header, and the first rows of data.
        columns: The names and first cells of the columns, and the roles that the user gave to them.
        lines: The line in the file of each row of data. It is set by `read`.
    """

    lines: np.ndarray

    def __init__(self, rows: Rows, reading: ReadingOptions) -> None:
        if not rows.head:
            raise InputError(f"{rows.path} is empty. Check the file.")
        self.rows = rows
        self.reading = reading
        self.path = rows.path
        header_line = reading.columns["header"][0] if "header" in reading.columns else None
        self.heading = find_heading(rows, header_line or _line_of_id_header(rows))
        self.columns = Columns(rows.path, self.heading, reading)

    def read(
        self, keys: dict[str, list[int]], value_columns: list[int], sort: bool = True
    ) -> tuple[np.ndarray, list[Axis]]:
        """Read all the rows of data.

        Args:
            keys: For each axis, the indices of the columns that hold its labels.
            value_columns: The indices of the columns that hold numbers.
            sort: Whether to sort the labels. Otherwise they keep the order in which they first appear.

        Returns:
            The numbers, with the shape (rows, value columns), and one `Axis` for each entry of `keys`.
        """
        key_columns = {}
        for axis_name, columns in keys.items():
            for column in columns:
                key_columns[column] = KeyColumn(self.columns.name(column), axis_name, is_stated=True)
        body = Body(self.rows, self.heading.used_columns, key_columns, value_columns, self.reading)
        values, self.lines = body.read(self.heading.first_rows[0].line)
        axes = []
        for axis_name, columns in keys.items():
            columns_of_axis = [key_columns[column] for column in columns]
            axes.append(axis_from_keys(axis_name, columns_of_axis, self.path, self.lines, sort))
        return values, axes
