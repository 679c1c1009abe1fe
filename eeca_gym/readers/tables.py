"""Text tables: a users-by-channels matrix, a long table, or OR-Library's assignment format."""

import re
from pathlib import Path

import numpy as np

from eeca_gym.errors import InputError
from eeca_gym.readers.cells import Row, is_number, read_numbers, read_rows
from eeca_gym.readers.long_table import read_long
from eeca_gym.readers.matrix_table import read_matrix


def read_table(data: bytes, path: Path) -> np.ndarray:
    rows = read_rows(data, path)
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise InputError(f"{path} holds no numbers. Expected a row for each user and a column per channel.")
    if _is_or_library(rows):
        values = [read_numbers(path, [row], range(len(row.cells)))[0] for row in rows[1:]]
        return np.concatenate(values).reshape(int(rows[0].cells[0]), -1)
    for index, row in enumerate(rows[:20]):
        names = [_heading(cell) for cell in row.cells]
        if "user" in names and "channel" in names and names.count("channel") == 1:
            return read_long(path, names, rows[index + 1 :])
    return read_matrix(path, rows)


def _heading(cell: str) -> str:
    return re.sub(r"(s|[ _]?(id|index))$", "", cell.lower())


def _is_or_library(rows: list[Row]) -> bool:
    """The size n alone on the first line, then n x n values wrapped over any number of lines."""
    wrapped = any(len(row.cells) > 1 for row in rows)
    size = rows[0].cells[0]
    count = sum(len(row.cells) for row in rows[1:])
    return wrapped and len(rows[0].cells) == 1 and size.isdecimal() and count == int(size) ** 2
