"""Splitting delimited text into rows, and reading a cell as a number."""

import csv
import io
import re
import warnings
from pathlib import Path
from typing import NamedTuple

from eeca_gym.errors import InputError
from eeca_gym.readers.text import decode_text

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "?"}
_MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or re.fullmatch(r"#[A-Z/0]+[!?]", cell) is not None


def is_label(cell: str) -> bool:
    """Whether a cell is a name, as opposed to a number, a gap or a mistyped number such as "-7o.5"."""
    return not (is_number(cell) or is_missing(cell) or re.fullmatch(r"[+-]\d.*|[\d.,\s]+|\d*[.,]\d.*", cell))


def _delimiter(lines: list[str]) -> str | None:
    """The separator of most data lines; None for white space."""
    sample = [re.sub(r'"[^"]*"', "0", line) for line in lines[-50:] if re.search(r"\d", line)]
    for candidate in ";\t|":
        if sum(candidate in line for line in sample) > (len(sample) - 1) / 2:
            return candidate
    # "1,5 2,5" is two numbers with decimal commas; "1, 5, 2" is three.
    spaced = all(re.search(r"\d +[+-]?\d", line) for line in sample[-2:])
    return "," if any("," in line for line in sample[-2:]) and not spaced else None


def _without_comment(line: str) -> str:
    # A "#" that is a whole cell, a label such as "#1" or a spreadsheet's error starts no comment.
    if not re.match(r"\s*(#(?![,;\t\d]|[A-Z/0]+[!?]|N/A)|sep=.$)", line):
        return line
    # numpy.savetxt writes the header of a long table as a comment.
    text = line.lstrip("# \t")
    words = re.split(r"[,;\s]+", text.lower().strip())
    return text if len(words) <= 4 and {"user", "channel"} <= set(words) else ""


def read_rows(data: bytes, path: Path) -> list[Row]:
    """The rows that hold anything, without comments or columns that are empty throughout at either side."""
    lines = decode_text(data, path, labels_matter=False).translate(_MINUS_SIGNS).split("\n")
    lines = [_without_comment(line) for line in lines]
    delimiter = _delimiter([line for line in lines if line.strip()])
    if delimiter is None:
        rows = [Row(n, [cell.strip('"') for cell in line.split()]) for n, line in enumerate(lines, 1)]
    else:
        reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}. Check the quotes.") from None
    rows = [row for row in rows if any(row.cells)]
    filled = [[index for index, cell in enumerate(row.cells) if cell] for row in rows]
    first, last = min((f[0] for f in filled), default=0), max((f[-1] for f in filled), default=0)
    if rows and (first or all(len(row.cells) > last + 1 for row in rows)):
        column = 1 if first else last + 2
        warnings.warn(f"{path}, column {column} is empty in every row, so it is left out.", stacklevel=2)
    return [Row(row.line, row.cells[first : last + 1]) for row in rows]


def read_numbers(path: Path, rows: list[Row], columns: range) -> list[list[float]]:
    """These columns of every row, with decimal points or decimal commas but not both."""
    commas, point = [], None
    for row in rows:
        for column in columns:
            cell = row.cells[column]
            if not is_number(cell):
                problem = "a value is missing or NaN" if is_missing(cell) else f"{cell!r} is not a number"
                raise InputError(f"{path}, line {row.line}, column {column + 1}: {problem}. Put one there.")
            if "," in cell:
                commas.append((row.line, cell))
            elif "." in cell:
                point = point or (row.line, cell)
    if commas and point:
        raise InputError(
            f"{path} mixes {point[1]!r} (line {point[0]}) with {commas[0][1]!r} (line {commas[0][0]}). "
            "Use one decimal mark and no thousands separators."
        )
    if commas and all(_MAYBE_THOUSANDS.fullmatch(cell) and cell[0] != "-" for _, cell in commas):
        raise InputError(
            f"{path}, line {commas[0][0]}: the comma in {commas[0][1]!r} could mark decimals or thousands. "
            "Use decimal points and no thousands separators."
        )
    return [[float(row.cells[column].replace(",", ".")) for column in columns] for row in rows]


def require_width(path: Path, rows: list[Row], width: int) -> None:
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{path}, line {row.line}: this row has {len(row.cells)} cells, not {width}. "
                "Give every row the same number."
            )
