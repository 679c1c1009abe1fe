"""Delimited text as rows, split by Python's csv module."""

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

_HEAD_ROWS, _FEWEST_HEAD_ROWS, _HEAD_CELLS = 200, 12, 20_000
_BLOCK_CELLS = 16_384
_BYTES_PER_ROW, _BYTES_PER_CELL, _BYTES_PER_STRING = 48, 16, 80
_MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")
# A "#" that is a whole cell, a label such as "#1" or a spreadsheet's error starts no comment.
_COMMENT = re.compile(rb"^[ \t]*(?:(?:#(?![,;\t\d]|[A-Z/0]+[!?]|N/A)|%(?![,;\t]))(.*)|sep=.$)", re.MULTILINE)


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


class Rows:
    """`head` holds the first rows that have anything in them, and `comments` the first comments."""

    title = ""  # of a workbook's sheet

    def __init__(self, data: bytes, path: Path, delimiter: str = "") -> None:
        self.path, self.comments, self._stated_delimiter = path, list[tuple[int, str]](), delimiter
        if not data.isascii() or b"\0" in data or b"\x1a" in data:
            data = decode_text(data, path, labels_matter=False).translate(_MINUS_SIGNS).encode()
        elif b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not delimiter and (b"#" in data or b"%" in data or b"sep=" in data[:100]):
            for line, text in enumerate(itertools.islice(io.BytesIO(data), _HEAD_ROWS), 1):
                if comment := _COMMENT.match(text):
                    self.comments.append((line, (comment[1] or b"").decode().strip()))
            data = _COMMENT.sub(b"", data)
        self.delimiter = delimiter or _delimiter(data)
        if self.delimiter == " " and b"i" in data:  # MATLAB prints 1 + 2i
            data = re.sub(rb"(?<=\d) ([+-]) +(?=[\d.]+(e[+-]\d+)?i\b)", rb"\1", data)
        self._data = data
        self._require_memory()
        self.head, cells = list[Row](), 0
        for row in self.all():
            self.head.append(row)
            cells += len(row.cells)
            if len(self.head) >= (_HEAD_ROWS if cells < _HEAD_CELLS else _FEWEST_HEAD_ROWS):
                break

    def with_flags_as_numbers(self) -> "Rows":
        """Return the same table with 1 for true and 0 for false."""
        data = re.sub(rb"(?i)\b(true|false)\b", lambda flag: b"%d" % (len(flag[1]) == 4), self._data)
        return self if data == self._data else Rows(data, self.path, self._stated_delimiter)

    def _require_memory(self) -> None:
        lines, marks = (self._data.count(mark.encode()) for mark in ("\n", self.delimiter))
        cells = lines + min(marks, len(self._data) // (8 if self.delimiter == " " else 1))
        in_head = min(cells, cells * (_FEWEST_HEAD_ROWS + 2) // (lines + 1))
        size = (
            len(self._data) + lines * _BYTES_PER_ROW + cells * _BYTES_PER_CELL + in_head * _BYTES_PER_STRING
        )
        require_memory(size, f"The table in {self.path}")

    def _lines(self) -> Iterator[str]:
        lines = io.TextIOWrapper(io.BytesIO(self._data), "utf-8", newline="\n")
        return map(" ".join, map(str.split, lines)) if self.delimiter == " " else lines

    def split(self, lines: Iterable[str], before: int = 0) -> Iterator[Row]:
        """Those that hold anything, of lines that come after so many others."""
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if any(cells := list(map(str.strip, cells))):
                    yield Row(before + reader.line_num, cells)
        except csv.Error as error:
            raise InputError(
                f"{self.path}, line {before + reader.line_num}: {error}. Check the quotes."
            ) from None

    def all(self) -> Iterator[Row]:
        return self.split(self._lines())

    def blocks(self, first_line: int, width: int) -> Iterator[tuple[int, list[str]]]:
        """The lines from that one on, each block with the number of lines before it."""
        lines, before = itertools.islice(self._lines(), first_line - 1, None), first_line - 1
        while block := list(itertools.islice(lines, max(_BLOCK_CELLS // width, 1))):
            yield before, block
            before += len(block)

    def within(self, columns: range, line: int, cells: list[str]) -> list[str]:
        if len(cells) < columns.stop or any(cells[: columns.start]) or any(cells[columns.stop :]):
            raise InputError(
                f"{self.path}, line {line}: this row has {len(cells) - columns.start} cells, not "
                f"{len(columns)}. Give every row the same number."
            )
        return cells[columns.start : columns.stop]


def _delimiter(data: bytes) -> str:
    """The separator of most of the last lines; a space stands for any white space."""
    tail = data[-1_000_000:].rstrip().rsplit(b"\n", 50)[-50:]
    lines = (re.sub(r'"[^"]*"', "0", line[:2000].decode(errors="ignore")) for line in tail)
    sample = [line for line in lines if re.search(r"\d", line)]
    for candidate in ";\t|":
        if sum(candidate in line for line in sample) > (len(sample) - 1) / 2:
            return candidate
    # "1,5 2,5" is two numbers with decimal commas; "1, 5, 2" is three, and "2024-05-01 10:00,5" two cells.
    words = [word for line in sample[-2:] for word in line.split() if "," in word]
    decimals = all(re.fullmatch(r"[+-]?\d*,\d+([eE][+-]?\d+)?", word) for word in words)
    spaced = decimals and all(re.search(r"\d +[+-]?\d", line) for line in sample[-2:])
    return "," if words and not spaced else " "
