"""Splitting delimited text, such as CSV, into rows of cells. Python's csv module does the splitting."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError
from eeca_gym.readers.text import decode_text

# The head of a table has up to 200 rows. In a wide table, it ends once it has 12 rows and 20,000 cells.
_MOST_HEAD_ROWS = 200
_FEWEST_HEAD_ROWS = 12
_ENOUGH_HEAD_CELLS = 20_000
_CELLS_PER_BLOCK = 16_384  # The rest of the table is parsed in blocks of this size, which saves memory.
# These estimate the memory that each row and each cell takes, and each cell that is kept as a Python string.
_BYTES_PER_ROW = 48
_BYTES_PER_CELL = 16
_BYTES_PER_STRING = 80
_PLAIN_MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")  # This replaces the Unicode minus and the en dash.
# A comment starts with "#" or "%". Excel's line "sep=;" is removed like a comment. A "#" does not start a
# comment if it is a whole cell, begins a label such as "#1", or begins a spreadsheet's error such as "#N/A".
_COMMENT = re.compile(rb"^[ \t]*(?:(?:#(?![,;\t\d]|[A-Z/0]+[!?]|N/A)|%(?![,;\t]))(.*)|sep=.$)", re.MULTILINE)


class Row(NamedTuple):
    """One row of a table.

    Attributes:
        line: The row's line in the file, counting from 1.
        cells: The text of each cell, without surrounding spaces.
    """

    line: int
    cells: list[str]

    @property
    def filled_count(self) -> int:
        """The number of cells that are not empty."""
        return sum(map(bool, self.cells))


class Rows:
    """The text of a table, which is split into rows on demand.

    The layout of a table is guessed from its first rows alone, which are called its head. A large file is
    therefore never held as Python strings all at once.

    Args:
        data: The contents of the file, in any supported encoding.
        path: The file's name, for messages.
        delimiter: The delimiter, for text that eeca-gym wrote itself from a sheet or a data frame. Such text
            has no comments. If this is empty, the delimiter is guessed and comments are removed.

    Attributes:
        head: The first rows that are not empty.
        comments: The line number and the text of each comment near the top of the file.
        delimiter: The character between cells. A space stands for any run of white space.
        title: The name of the sheet, if the table came from a workbook.
    """

    title = ""

    def __init__(self, data: bytes, path: Path, delimiter: str = "") -> None:
        self.path = path
        self.comments: list[tuple[int, str]] = []
        self._stated_delimiter = delimiter
        data = _as_utf8(data, path)
        if not delimiter and (b"#" in data or b"%" in data or b"sep=" in data[:100]):
            self.comments = _first_comments(data)
            data = _COMMENT.sub(b"", data)  # The emptied lines stay, so that line numbers do not change.
        self.delimiter = delimiter or _guess_delimiter(data)
        if self.delimiter == " " and b"i" in data:
            # MATLAB prints a complex number as "1 + 2i". Without its spaces, it stays one cell.
            data = re.sub(rb"(?<=\d) ([+-]) +(?=[\d.]+(e[+-]\d+)?i\b)", rb"\1", data)
        self._data = data
        self._require_memory()
        self.head = self._read_head()

    def _read_head(self) -> list[Row]:
        head = []
        cell_count = 0
        for row in self.all():
            head.append(row)
            cell_count += len(row.cells)
            if len(head) >= (_MOST_HEAD_ROWS if cell_count < _ENOUGH_HEAD_CELLS else _FEWEST_HEAD_ROWS):
                break
        return head

    def with_booleans_as_numbers(self) -> "Rows":
        """Return the same table with 1 for true and 0 for false."""
        data = re.sub(
            rb"(?i)\b(true|false)\b", lambda word: b"1" if word[1].lower() == b"true" else b"0", self._data
        )
        return self if data == self._data else Rows(data, self.path, self._stated_delimiter)

    def _require_memory(self) -> None:
        """Estimate the memory that parsing the table will take, and refuse a table that is too large."""
        line_count = self._data.count(b"\n")
        delimiter_count = self._data.count(self.delimiter.encode())
        if self.delimiter == " ":  # Aligned columns have many spaces, so a cell is taken to need 8 bytes.
            delimiter_count = min(delimiter_count, len(self._data) // 8)
        cell_count = line_count + delimiter_count
        head_cell_count = min(cell_count, cell_count * (_FEWEST_HEAD_ROWS + 2) // (line_count + 1))
        size = (
            len(self._data)
            + line_count * _BYTES_PER_ROW
            + cell_count * _BYTES_PER_CELL
            + head_cell_count * _BYTES_PER_STRING
        )
        require_memory(size, f"The table in {self.path}")

    def _lines(self) -> Iterator[str]:
        """Iterate over the lines. If spaces are the delimiter, each run of white space becomes one space."""
        lines = io.TextIOWrapper(io.BytesIO(self._data), "utf-8", newline="\n")
        return map(" ".join, map(str.split, lines)) if self.delimiter == " " else lines

    def split(self, lines: Iterable[str], lines_before: int = 0) -> Iterator[Row]:
        """Split some lines into cells, and yield the rows that are not empty.

        `lines_before` is the number of lines that come before these lines in the file.
        """
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:
            for raw_cells in reader:
                cells = list(map(str.strip, raw_cells))
                if any(cells):
                    yield Row(lines_before + reader.line_num, cells)
        except csv.Error as error:
            raise InputError(
                f"{self.path}, line {lines_before + reader.line_num}: {error}. Check the quotes."
            ) from None

    def all(self) -> Iterator[Row]:
        """Iterate over all the rows that are not empty."""
        return self.split(self._lines())

    def blocks(self, first_line: int, width: int) -> Iterator[tuple[int, list[str]]]:
        """Yield the lines from `first_line` onwards in blocks, as (number of lines before it, block).

        `width` is the number of cells in a row, which sets how many lines make a block.
        """
        lines_before = first_line - 1
        lines = itertools.islice(self._lines(), lines_before, None)
        lines_per_block = max(_CELLS_PER_BLOCK // width, 1)
        while block := list(itertools.islice(lines, lines_per_block)):
            yield lines_before, block
            lines_before += len(block)

    def cells_within(self, columns: range, row: Row) -> list[str]:
        """Return a row's cells in these columns. Refuse a row that is too short or has text outside them."""
        cells = row.cells
        if len(cells) < columns.stop or any(cells[: columns.start]) or any(cells[columns.stop :]):
            raise self.width_error(row.line, len(cells) - columns.start, len(columns))
        return cells[columns.start : columns.stop]

    def width_error(self, line: int, width: int, expected_width: int) -> InputError:
        """Return the error for a row that has the wrong number of cells."""
        return InputError(
            f"{self.path}, line {line}: this row has {width} cells, not {expected_width}. Give every row the "
            "same number."
        )


def _as_utf8(data: bytes, path: Path) -> bytes:
    """Return a table's text as UTF-8, with Unix line ends and plain minus signs."""
    # Plain ASCII needs no decoding, which saves time and memory on large files.
    if not data.isascii() or b"\0" in data or b"\x1a" in data:
        return decode_text(data, path, accept_legacy_encoding=True).translate(_PLAIN_MINUS_SIGNS).encode()
    if b"\r" in data:
        return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _first_comments(data: bytes) -> list[tuple[int, str]]:
    comments = []
    for line, text in enumerate(itertools.islice(io.BytesIO(data), _MOST_HEAD_ROWS), 1):
        if comment := _COMMENT.match(text):
            comments.append((line, (comment[1] or b"").decode().strip()))
    return comments


def _guess_delimiter(data: bytes) -> str:
    """Return the delimiter that most of the last lines use. A space stands for any run of white space.

    The last lines are used because the first ones may be titles and notes.
    """
    last_lines = data[-1_000_000:].rstrip().rsplit(b"\n", 50)[-50:]
    # A quoted cell may contain any character, so it is replaced with a plain number.
    unquoted = [re.sub(r'"[^"]*"', "0", line[:2000].decode(errors="ignore")) for line in last_lines]
    lines_with_numbers = [line for line in unquoted if re.search(r"\d", line)]
    sample = lines_with_numbers or list(filter(str.strip, unquoted))  # A list of links may have only names.
    for candidate in ";\t|":
        if sum(candidate in line for line in sample) > (len(sample) - 1) / 2:
            return candidate

    # A comma may be the delimiter or a decimal mark. "1,5 2,5" is two numbers with decimal commas, but
    # "1, 5, 2" is three numbers, and "2024-05-01 10:00,5" is a time followed by a number.
    last_two = sample[-2:]
    words_with_commas = [word for line in last_two for word in line.split() if "," in word]
    are_decimals = all(re.fullmatch(r"[+-]?\d*,\d+([eE][+-]?\d+)?", word) for word in words_with_commas)
    spaces_separate_numbers = are_decimals and all(re.search(r"\d +[+-]?\d", line) for line in last_two)
    return "," if words_with_commas and not spaces_separate_numbers else " "
