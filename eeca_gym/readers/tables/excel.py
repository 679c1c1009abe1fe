"""A sheet of a workbook as delimited text, so that it is read as any table is."""

import csv
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError, require_extra, unknown
from eeca_gym.readers.tables.cells import is_number
from eeca_gym.readers.tables.rows import Rows
from eeca_gym.storage.formats import DAMAGE

_BYTES_PER_XML_BYTE = 8


def read_sheet(data: bytes, path: Path, name: str | None, setting: str) -> Rows:
    """Return the sheet of this name, or else the one named like the setting, or else the only one in use."""
    require_extra("files", "openpyxl")
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require_memory(unpacked * _BYTES_PER_XML_BYTE, f"The workbook {path}")
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _chosen(book.worksheets, path, name or (setting if setting in book.sheetnames else None))
            rows = [_trimmed(row) for row in _rows(sheet)]
        with zipfile.ZipFile(io.BytesIO(data)) as archive:  # openpyxl finds merged cells only if it may write
            _fill_merged(rows, archive.read(sheet._worksheet_path))
    except InputError:
        raise
    except (*DAMAGE, AttributeError) as error:
        raise InputError(f"{path} is damaged or is not a .xlsx file ({error}). Save it again.") from None
    width, text = max(map(len, rows), default=0), io.StringIO()
    require_memory(width * len(rows) * _BYTES_PER_XML_BYTE, f"The sheet {sheet.title} of {path}")
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    table = Rows(text.getvalue().encode(), path, ",")
    table.title = sheet.title
    return table


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs state them wrongly
    return sheet.iter_rows(values_only=True)


def _trimmed(row: tuple[Any, ...]) -> list[str]:
    cells = ["" if value is None else " ".join(str(value).split()) for value in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _fill_merged(rows: list[list[str]], xml: bytes) -> None:
    """A label merged down its column, as pandas writes an outer index, holds for each of those rows."""
    from openpyxl.utils import column_index_from_string

    done = dict[int, int]()
    ranges = re.findall(rb'mergeCell ref="([A-Z]{1,3})(\d+):\1(\d+)"', xml)
    for letters, first, last in sorted((letters, int(a), int(b)) for letters, a, b in ranges):
        column = column_index_from_string(letters.decode()) - 1
        if done.get(column, 0) < first <= len(rows) and column < len(rows[first - 1]):
            for row in (row for row in rows[first:last] if column < len(row)):
                row[column] = rows[first - 1][column]
            done[column] = last


def _chosen(sheets: list[Any], path: Path, name: str | None) -> Any:
    by_title = {sheet.title: sheet for sheet in sheets}
    if name is not None:
        if name not in by_title:
            raise unknown(f"sheet of {path}:", name, by_title)
        return by_title[name]
    used = [sheet for sheet in sheets if any(any(map(_is_number, row)) for row in _rows(sheet))]
    if len(used) > 1:
        titles = ", ".join(sheet.title for sheet in used)
        raise InputError(
            f"{path} has several sheets: {titles}. Pick one with --array NAME (array= in Python)."
        )
    return (used or sheets)[0]


def _is_number(value: Any) -> bool:
    return value is not None and is_number(str(value).strip())
