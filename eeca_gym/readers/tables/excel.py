"""Converting one sheet of an Excel workbook to CSV text, so that it can be read like any other table."""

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

_MEMORY_PER_XML_BYTE = 8  # A workbook is a zip archive of XML files, which take more memory once parsed.


def read_sheet(data: bytes, path: Path, sheet_name: str | None, setting: str) -> Rows:
    """Return the rows of one sheet of a workbook.

    Args:
        data: The contents of the .xlsx file.
        path: The file's name, for messages.
        sheet_name: The sheet that the user asked for, if any.
        setting: The setting that is being read. If the user named no sheet, a sheet with this name is taken.
            If there is none, the only sheet that holds numbers is taken.
    """
    require_extra("files", "openpyxl")
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked_bytes = sum(member.file_size for member in archive.infolist())
        require_memory(unpacked_bytes * _MEMORY_PER_XML_BYTE, f"The workbook {path}")
        # openpyxl warns about styles that it does not support, but they do not affect the values.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            default_name = setting if setting in book.sheetnames else None
            sheet = _choose_sheet(book.worksheets, path, sheet_name or default_name)
            rows = [_as_cells(row) for row in _values_by_row(sheet)]
        # In read-only mode, openpyxl does not report merged cells, so they are looked up in the sheet's XML.
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _fill_merged_cells(rows, archive.read(sheet._worksheet_path))
    except InputError:
        raise
    except (*DAMAGE, AttributeError) as error:
        raise InputError(f"{path} is damaged or is not a .xlsx file ({error}). Save it again.") from None

    width = max(map(len, rows), default=0)
    require_memory(width * len(rows) * _MEMORY_PER_XML_BYTE, f"The sheet {sheet.title} of {path}")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    table = Rows(text.getvalue().encode(), path, ",")
    table.title = sheet.title
    return table


def _values_by_row(sheet: Any) -> Any:
    sheet.reset_dimensions()  # Some programs record a wrong size for the sheet.
    return sheet.iter_rows(values_only=True)


def _as_cells(row: tuple[Any, ...]) -> list[str]:
    """Convert a row's values to single lines of text, and drop the empty cells at its end."""
    cells = ["" if value is None else " ".join(str(value).split()) for value in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _fill_merged_cells(rows: list[list[str]], xml: bytes) -> None:
    """Copy each label that is merged down a column into all the rows that it spans.

    pandas writes the outer level of an index in that way, and only the top cell then holds the label.
    """
    from openpyxl.utils import column_index_from_string

    matches = re.findall(rb'mergeCell ref="([A-Z]{1,3})(\d+):\1(\d+)"', xml)
    merged_ranges = sorted((letters, int(first), int(last)) for letters, first, last in matches)
    filled_down_to: dict[int, int] = {}  # A range that overlaps an earlier one in its column is skipped.
    for letters, first_row, last_row in merged_ranges:  # Excel counts rows from 1.
        column = column_index_from_string(letters.decode()) - 1
        if filled_down_to.get(column, 0) < first_row <= len(rows) and column < len(rows[first_row - 1]):
            for row in rows[first_row:last_row]:
                if column < len(row):
                    row[column] = rows[first_row - 1][column]
            filled_down_to[column] = last_row


def _choose_sheet(sheets: list[Any], path: Path, name: str | None) -> Any:
    """Return the sheet with this name. Without a name, return the only sheet that holds numbers."""
    if name is not None:
        sheet_by_title = {sheet.title: sheet for sheet in sheets}
        if name not in sheet_by_title:
            raise unknown(f"sheet of {path}:", name, sheet_by_title)
        return sheet_by_title[name]
    numeric_sheets = [sheet for sheet in sheets if _holds_a_number(sheet)]
    if len(numeric_sheets) > 1:
        titles = ", ".join(sheet.title for sheet in numeric_sheets)
        raise InputError(
            f"{path} has several sheets: {titles}. Pick one with --array NAME (array= in Python)."
        )
    return (numeric_sheets or sheets)[0]


def _holds_a_number(sheet: Any) -> bool:
    values = (value for row in _values_by_row(sheet) for value in row)
    return any(value is not None and is_number(str(value).strip()) for value in values)
