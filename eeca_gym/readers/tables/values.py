"""Parsing the rows of data in a table into numbers.

The rows are read in blocks, and there are two ways to parse a block. The careful way goes cell by cell in
Python. It accepts every notation, and gives exact error messages. The fast way uses `numpy.loadtxt`, and
gives up on anything unusual. The first block is always parsed carefully. Each later block is tried the fast
way first.
"""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from eeca_gym.errors import InputError
from eeca_gym.readers.reading import ReadingOptions
from eeca_gym.readers.tables.cells import is_missing, is_number
from eeca_gym.readers.tables.grid import KeyColumn
from eeca_gym.readers.tables.rows import Rows

_SMALL_INTEGER = re.compile(r"0|[1-9][0-9]{0,8}")  # Such a label fits in an int32, and has no leading zeros.
# NumPy parses integer labels only in tables of up to this many columns. In a wider table, the values take
# most of the time anyway.
_MOST_COLUMNS_FOR_INTEGER_KEYS = 16
_MAYBE_THOUSANDS = re.compile(r"\+?[1-9]\d{0,2},\d{3}")  # "1,234" could be 1234 or 1.234.
# This turns a decimal comma into a point. A point or an underscore becomes "?", so that `float` fails on it.
_FROM_DECIMAL_COMMA = str.maketrans(",._", ".??")

# A locator takes the index of a cell, and returns its file, line and column as text for a message.
Locator = Callable[[int], str]


class NumberParser:
    """A parser for the values of one file, which may use decimal points or decimal commas, but not both.

    The parser remembers what it has seen, so that the whole file can be checked at the end.
    """

    def __init__(self, reading: ReadingOptions) -> None:
        self._reading = reading
        # For "." and for ",", this holds the location and the text of the first cell that contains the mark.
        self._first_cell_with: dict[str, tuple[str, str]] = {}
        self._commas_may_mark_thousands = True
        self._has_seen_missing = False

    def parse(self, cells: list[str], locate: Locator) -> np.ndarray:
        """Parse cells the careful way, and return their real or complex values with the shape (cells,).

        A missing value becomes NaN if the user's options allow that, and is refused otherwise.
        """
        all_text = "".join(cells)
        for mark in ".,":
            if mark in all_text and mark not in self._first_cell_with:
                index = next(index for index, cell in enumerate(cells) if mark in cell)
                self._first_cell_with[mark] = locate(index), cells[index].strip()
        cells_with_points = cells
        if "," in all_text:
            if not all(_MAYBE_THOUSANDS.fullmatch(cell.strip()) for cell in cells if "," in cell):
                self._commas_may_mark_thousands = False
            cells_with_points = [cell.replace(",", ".") for cell in cells]

        try:
            values = np.fromiter(map(float, cells_with_points), float, len(cells_with_points))
        except ValueError:  # Some cell is complex, missing or mistyped.
            values = np.array(list(map(_number_or_nan, cells_with_points)))
        if "_" in all_text:  # Python would read the typo 1_0 as 10.
            values[["_" in cell for cell in cells]] = np.nan

        for index in np.flatnonzero(np.isnan(values)).tolist():
            cell = cells[index].strip()
            if not is_missing(cell):
                raise InputError(
                    f"{locate(index)}: {cell[:60]!r} is not a number. Put one there, or, if the column holds "
                    "no values, name it as in --columns ignore=NAME."
                )
            if not self._reading.allows_missing:
                fix = self._reading.missing_hint or " Fill it in."
                raise InputError(f"{locate(index)}: a value is missing or NaN.{fix}")
            self._has_seen_missing = True
        return values

    def fast_converter(self) -> Callable[[str], float] | None:
        """Return a function with which NumPy can convert further cells like the ones that were seen so far.

        The result is None if NumPy's own conversion is enough. The function raises a `ValueError` on any new
        notation, which sends the block back to `parse`.
        """
        if "," in self._first_cell_with and not self._commas_may_mark_thousands:
            return lambda cell: float(cell.translate(_FROM_DECIMAL_COMMA) or "nan")
        if self._has_seen_missing:
            return lambda cell: float(cell.replace("_", "?") or "nan")
        return None

    def accepts_fast_result(self, values: np.ndarray) -> bool:
        """Return whether values that were parsed the fast way can be used.

        They cannot if they include the file's first fraction or its first missing value, because `parse` must
        record or refuse those.
        """
        if not self._first_cell_with and (values != values.round()).any():
            return False
        return self._has_seen_missing or not np.isnan(values).any()

    def require_clear_decimal_mark(self) -> None:
        """Refuse a file in which a comma could be a thousands separator. Call this after the last cell."""
        if "," not in self._first_cell_with:
            return
        location, cell_with_comma = self._first_cell_with[","]
        if "." in self._first_cell_with:
            _, cell_with_point = self._first_cell_with["."]
            raise InputError(
                f"{location}: {cell_with_comma!r} has a comma, but {cell_with_point!r} has a point. "
                "Use one decimal mark and no thousands separators."
            )
        if self._commas_may_mark_thousands:
            raise InputError(
                f"{location}: the comma in {cell_with_comma!r} could mark decimals or thousands. "
                "Use decimal points and no thousands separators."
            )


def _number_or_nan(cell: str) -> float | complex:
    try:
        return float(cell)
    except ValueError:
        cell = cell.strip()
        if not is_number(cell):
            return np.nan
        # Python only accepts the form 1+2j, but other programs write "1 + 2i", "(1+2j)" or "1+-2j".
        compact = re.sub(r"[ ()]", "", cell)
        return complex(re.sub(r"[iI]$", "j", compact).replace("+-", "-"))


class Body:
    """The rows of data in a table, below its heading.

    Args:
        rows: The text of the table.
        used_columns: The file's columns, without any empty ones at the left or the right. The indices in
            `key_columns` and `value_columns` count from the start of this range.
        key_columns: For the index of each column of labels, the `KeyColumn` that collects those labels.
        value_columns: The indices of the columns to parse as numbers.
        reading: The user's options.
    """

    def __init__(
        self,
        rows: Rows,
        used_columns: range,
        key_columns: dict[int, KeyColumn],
        value_columns: list[int],
        reading: ReadingOptions,
    ) -> None:
        self._rows = rows
        self._used_columns = used_columns
        self._key_columns = key_columns
        self._value_columns = value_columns
        self._parser = NumberParser(reading)
        # A careful parse sets these two for the fast parses that follow it.
        self._file_width = 0  # This is the number of cells in a line, including any empty ones at its sides.
        self._integer_keys: list[int] = []  # These key columns held only small whole numbers.

    def read(self, first_line: int) -> tuple[np.ndarray, np.ndarray]:
        """Read every row from `first_line` onwards, and add its labels to the key columns.

        Returns:
            The values, with the shape (rows, value columns), and each row's line, with the shape (rows,).
        """
        parsed_blocks = []
        for lines_before, block in self._rows.blocks(first_line, len(self._used_columns)):
            # The fast way needs the decimal mark and the width, which only a careful parse can find.
            parsed = self._parse_fast(lines_before, block) if self._file_width else None
            if parsed is None:
                parsed = self._parse_carefully(lines_before, block)
            parsed_blocks.append(parsed)
        self._parser.require_clear_decimal_mark()
        values_by_block, lines_by_block = zip(*parsed_blocks, strict=True)
        return np.concatenate(values_by_block), np.concatenate(lines_by_block)

    def _parse_carefully(self, lines_before: int, block: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """Parse a block cell by cell, and return its values and its line numbers."""
        rows = list(self._rows.split(block, lines_before))
        cells_by_row = [self._rows.cells_within(self._used_columns, row) for row in rows]
        if rows:
            self._file_width = len(rows[-1].cells)
        self._integer_keys = []
        is_narrow = self._file_width <= _MOST_COLUMNS_FOR_INTEGER_KEYS
        for column, key in self._key_columns.items():
            labels = [cells[column] for cells in cells_by_row]
            key.add(np.array([key.code_of(label) for label in labels]))
            if is_narrow and all(map(_SMALL_INTEGER.fullmatch, labels)):
                self._integer_keys.append(column)

        def locate(index: int) -> str:
            row_index, value_index = divmod(index, len(self._value_columns))
            file_column = self._used_columns[self._value_columns[value_index]]
            return f"{self._rows.path}, line {rows[row_index].line}, column {file_column + 1}"

        value_cells = [cells[column] for cells in cells_by_row for column in self._value_columns]
        values = self._parser.parse(value_cells, locate)
        return values.reshape(-1, len(self._value_columns)), np.array([row.line for row in rows], np.int32)

    def _parse_fast(self, lines_before: int, block: list[str]) -> tuple[np.ndarray, np.ndarray] | None:
        """Parse a block with NumPy, and return its values and line numbers, or None if it is unusual."""
        table = self._load_with_numpy(block)
        if table is None or table.shape != (len(block), self._file_width):
            return None
        offset = self._used_columns.start
        values = table[:, [offset + column for column in self._value_columns]]
        has_text_at_sides = table[:, :offset].any() or table[:, self._used_columns.stop :].any()
        if has_text_at_sides or not self._parser.accepts_fast_result(values):
            return None
        # A row without any value and without a label is an empty row, which only the careful way skips.
        may_lack_labels = not self._key_columns or any(key.has_blank for key in self._key_columns.values())
        if may_lack_labels and np.isnan(values).all(axis=1).any():
            return None

        for column, key in self._key_columns.items():
            if column in self._integer_keys:
                key.add(_codes_of_integers(table[:, offset + column].astype(np.int64), key))
            else:
                key.add(table[:, offset + column])
        first_line = lines_before + 1
        return values, np.arange(first_line, first_line + len(block), dtype=np.int32)

    def _load_with_numpy(self, block: list[str]) -> np.ndarray | None:
        """Return every cell of a block as a float, with the shape (lines, cells), or None if NumPy fails.

        A label becomes its code, except that an integer label stays itself. A cell in an unused column
        becomes its length, so that an empty cell is 0.
        """
        if self._rows.delimiter + ' "' in block[0]:  # NumPy would keep a quote that follows a space.
            return None
        offset = self._used_columns.start
        converters: dict[Any, Any] = dict.fromkeys(range(self._file_width), len)
        value_converter = self._parser.fast_converter()
        for column in self._value_columns:
            converters[offset + column] = value_converter
        for column, key in self._key_columns.items():
            converters[offset + column] = None if column in self._integer_keys else key.code_of
        # NumPy parses the columns that have no converter by itself, which is much faster.
        converters = {column: converter for column, converter in converters.items() if converter}

        dtype = "f8"
        if self._integer_keys:
            integer_columns = {offset + column for column in self._integer_keys}
            dtype = ",".join(
                "i4" if column in integer_columns else "f8" for column in range(self._file_width)
            )
        options: dict[str, Any] = {"delimiter": self._rows.delimiter, "quotechar": '"', "comments": None}
        try:
            with warnings.catch_warnings(action="ignore"):  # NumPy warns about a block of empty lines.
                table = np.loadtxt(block, np.dtype(dtype), converters=converters, ndmin=2, **options)
            # With mixed types, NumPy returns one record for each line.
            return structured_to_unstructured(table[:, 0], float) if self._integer_keys else table
        except ValueError:
            return None


def _codes_of_integers(integers: np.ndarray, key: KeyColumn) -> np.ndarray:
    """Return the code of each row's integer label, looking up each distinct label only once.

    New labels must get their codes in the order in which they first appear, because a matrix keeps the order
    of its rows.
    """
    row_count = len(integers)
    low, high = integers.min(), integers.max()
    if high - low < row_count:  # A short range can be listed in full, which avoids the sort in `np.unique`.
        labels, label_of_row = np.arange(low, high + 1), integers - low
    else:
        labels, label_of_row = np.unique(integers, return_inverse=True)
    first_row_of_label = np.full(len(labels), row_count)  # A label that never appears keeps this value.
    np.minimum.at(first_row_of_label, label_of_row, np.arange(row_count))
    in_file_order = label_of_row[np.sort(first_row_of_label[first_row_of_label < row_count])]
    code_of_label = np.empty(len(labels), np.int32)
    code_of_label[in_file_order] = [key.code_of(str(label)) for label in labels[in_file_order].tolist()]
    return code_of_label[label_of_row]
