"""A table's cells as numbers. NumPy reads the regular blocks, and the rest go cell by cell."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from eeca_gym.errors import InputError
from eeca_gym.readers.reading import Reading
from eeca_gym.readers.tables.cells import is_missing, is_number
from eeca_gym.readers.tables.grid import KeyColumn
from eeca_gym.readers.tables.rows import Rows

_COUNT = re.compile(r"0|[1-9][0-9]{0,8}")
_WIDEST_WITH_COUNTS = 16  # columns; in a wider table the values take the time
_MAYBE_THOUSANDS = re.compile(r"\+?[1-9]\d{0,2},\d{3}")
_DECIMAL_COMMA = str.maketrans(",._", ".??")
Place = Callable[[int], str]  # where a cell of a list is in its file


class Numbers:
    """Reads one file's values, which may have decimal points or decimal commas but not both."""

    def __init__(self, reading: Reading) -> None:
        self._reading, self._marks, self._maybe_thousands = reading, dict[str, tuple[str, str]](), True
        self._had_gaps = False

    def read(self, cells: list[str], place: Place) -> np.ndarray:
        text = "".join(cells)
        for mark in (mark for mark in ".," if mark in text and mark not in self._marks):
            index = next(index for index, cell in enumerate(cells) if mark in cell)
            self._marks[mark] = place(index), cells[index].strip()
        plain = cells
        if "," in text:
            self._maybe_thousands &= all(_MAYBE_THOUSANDS.fullmatch(c.strip()) for c in cells if "," in c)
            plain = [cell.replace(",", ".") for cell in cells]
        try:
            values = np.fromiter(map(float, plain), float, len(plain))
        except ValueError:
            values = np.array(list(map(_number, plain)))
        if "_" in text:  # Python would take 1_0 for 10
            values[["_" in cell for cell in cells]] = np.nan
        for index in np.flatnonzero(np.isnan(values)).tolist():
            if not is_missing(cell := cells[index].strip()):
                raise InputError(
                    f"{place(index)}: {cell[:60]!r} is not a number. Put one there, or, if the column holds "
                    "no values, name it as in --columns ignore=NAME."
                )
            if not self._reading.outage:
                raise InputError(
                    f"{place(index)}: a value is missing or NaN.{self._reading.if_missing or ' Fill it in.'}"
                )
            self._had_gaps = True
        return values

    def parser(self) -> Callable[[str], float] | None:
        """For further cells like those so far, if NumPy's own will not do. It fails on anything new."""
        if "," in self._marks and not self._maybe_thousands:
            return lambda cell: float(cell.translate(_DECIMAL_COMMA) or "nan")
        return (lambda cell: float(cell.replace("_", "?") or "nan")) if self._had_gaps else None

    def accept(self, values: np.ndarray) -> bool:
        """Whether what `parser` gave holds nothing that `read` must see."""
        if not self._marks and (values != values.round()).any():
            return False
        return self._had_gaps or not np.isnan(values).any()

    def require_clear_decimals(self) -> None:
        if "," not in self._marks:
            return
        place, cell = self._marks[","]
        if "." in self._marks:
            raise InputError(
                f"{place}: {cell!r} has a comma, but {self._marks['.'][1]!r} has a point. "
                "Use one decimal mark and no thousands separators."
            )
        if self._maybe_thousands:
            raise InputError(
                f"{place}: the comma in {cell!r} could mark decimals or thousands. "
                "Use decimal points and no thousands separators."
            )


def _number(cell: str) -> float | complex:
    """NaN for what is none."""
    try:
        return float(cell)
    except ValueError:
        if not is_number(cell := cell.strip()):
            return np.nan
        return complex(re.sub(r"[iI]$", "j", re.sub(r"[ ()]", "", cell)).replace("+-", "-"))


class Body:
    def __init__(
        self, rows: Rows, columns: range, keys: dict[int, KeyColumn], values: list[int], reading: Reading
    ) -> None:
        self._rows, self._columns, self._keys, self._values = rows, columns, keys, values
        self._numbers, self._file_width = Numbers(reading), 0

    def read(self, first_line: int) -> tuple[np.ndarray, np.ndarray]:
        """The values as (rows, columns), and each row's line. The keys get each row's label."""
        parts = []
        for before, block in self._rows.blocks(first_line, len(self._columns)):
            # The first block shows the decimal mark and any empty columns.
            parts.append((self._file_width and self._at_once(before, block)) or self._by_cell(before, block))
        self._numbers.require_clear_decimals()
        values, lines = map(np.concatenate, zip(*parts, strict=True))
        return values, lines

    def _by_cell(self, before: int, block: list[str]) -> tuple[np.ndarray, np.ndarray]:
        rows = list(self._rows.split(block, before))
        cells = [self._rows.within(self._columns, *row) for row in rows]
        self._file_width = len(rows[-1].cells) if rows else self._file_width
        for column, key in self._keys.items():
            key.add(np.array([key.code(row[column]) for row in cells]))
        narrow = self._keys if self._file_width <= _WIDEST_WITH_COUNTS else ()
        self._counting = [c for c in narrow if all(_COUNT.fullmatch(row[c]) for row in cells)]

        def place(index: int) -> str:
            row, at = divmod(index, len(self._values))
            return f"{self._rows.path}, line {rows[row].line}, column {self._columns[self._values[at]] + 1}"

        values = self._numbers.read([row[column] for row in cells for column in self._values], place)
        return values.reshape(-1, len(self._values)), np.array([row.line for row in rows], np.int32)

    def _parsed(self, block: list[str]) -> np.ndarray | None:
        """A label becomes its code, and a cell of an unused column its length."""
        if self._rows.delimiter + ' "' in block[0]:  # NumPy would keep such quotes
            return None
        first, parse = self._columns.start, self._numbers.parser()
        converters: dict[Any, Any] = dict.fromkeys(range(self._file_width), len)
        converters |= {first + column: parse for column in self._values}
        converters |= {first + column: key.code for column, key in self._keys.items()}
        counting = {first + column: None for column in self._counting}  # NumPy parses whole numbers faster
        converters = {column: each for column, each in (converters | counting).items() if each}
        kinds = (
            ",".join("i4" if c in counting else "f8" for c in range(self._file_width)) if counting else "f8"
        )
        options: dict[str, Any] = {"delimiter": self._rows.delimiter, "quotechar": '"', "comments": None}
        try:
            with warnings.catch_warnings(action="ignore"):  # about a block of empty lines
                table = np.loadtxt(block, np.dtype(kinds), converters=converters, ndmin=2, **options)
            return structured_to_unstructured(table[:, 0], float) if counting else table
        except ValueError:
            return None

    def _at_once(self, before: int, block: list[str]) -> tuple[np.ndarray, np.ndarray] | None:
        """None for a block with anything odd in it."""
        first, table = self._columns.start, self._parsed(block)
        if table is None or table.shape != (len(block), self._file_width):
            return None
        values = table[:, [first + column for column in self._values]]
        if table[:, :first].any() or table[:, self._columns.stop :].any() or not self._numbers.accept(values):
            return None
        if np.isnan(values).all(axis=1).any() and (
            not self._keys or any(key.has_blank for key in self._keys.values())
        ):
            return None  # it may be an empty row
        for column, key in self._keys.items():
            codes = table[:, first + column]
            key.add(_coded(codes.astype(np.int64), key) if column in self._counting else codes)
        return values, np.arange(before + 1, before + 1 + len(block), dtype=np.int32)


def _coded(numbers: np.ndarray, key: KeyColumn) -> np.ndarray:
    """New labels get their codes in the order of the file, which a matrix keeps."""
    low, high, rows = numbers.min(), numbers.max(), len(numbers)
    if high - low < rows:  # then no sort is needed
        labels, places = np.arange(low, high + 1), numbers - low
    else:
        labels, places = np.unique(numbers, return_inverse=True)
    first, codes = np.full(len(labels), rows), np.empty(len(labels), np.int32)
    np.minimum.at(first, places, np.arange(rows))
    met = places[np.sort(first[first < rows])]
    codes[met] = [key.code(str(label)) for label in labels[met].tolist()]
    return codes[places]
