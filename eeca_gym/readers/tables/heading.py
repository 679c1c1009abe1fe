"""Finding the header of a table, and the line on which its data begins.

The heading is everything above the data. Besides the header, which names the columns, it may hold titles,
notes and a row of units:

    Survey of June          <- a title
    Tx power,0,dBm          <- a note
    node,ch1,ch2,ch3        <- the header
    ,dBm,dBm,dBm            <- a row of units
    5,-101.5,-110,-104      <- the first row of data

Each part is optional. The hard case is a header that consists of channel numbers, such as `node,11,12,13`,
because it looks like a row of data. Only the first rows of the file, `Rows.head`, are examined.
"""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.labels import name_pattern
from eeca_gym.readers.reading import GAIN_AXES
from eeca_gym.readers.tables.cells import as_real, is_label, is_missing, is_number, is_real
from eeca_gym.readers.tables.names import METRES_PER_UNIT, UNITS, meaning_of, series_meaning_of, words_in
from eeca_gym.readers.tables.rows import Row, Rows

_KEY_MEANINGS = (*GAIN_AXES, "index")  # A column whose name has one of these meanings holds labels.


class Heading(NamedTuple):
    """The parts that were found at the top of a table.

    Attributes:
        names: The name of each column. The list is empty if the table has no header.
        first_rows: The first rows of data, with only the cells in `used_columns`.
        used_columns: The file's columns, without any empty ones at the left or the right. Other modules
            count columns from the start of this range.
        last_line: The line of the last row above the data.
        is_stated: Whether the header's line, or the absence of a header, was given and not guessed here.
        units: The cells of a row of units above or below the header. The list is empty if there is none.
        notes: The text of the titles, the comments and the sheet's name.
    """

    names: list[str]
    first_rows: list[Row]
    used_columns: range
    last_line: int
    is_stated: bool
    units: list[str]
    notes: list[str]


def find_heading(rows: Rows, header: str | None) -> Heading:
    """Separate the heading of a table from its data.

    Args:
        rows: The table.
        header: The value of `--columns header=...`, which is a line number or "none". If this is None, the
            header is guessed.
    """
    head, first_column = _without_empty_sides(rows)
    if header is None:
        heading_size = _count_heading_rows(head, rows)
    else:
        header_line = _parse_header_line(header, head, rows)
        heading_size = sum(row.line <= header_line for row in head)
    heading_rows, data_rows = head[:heading_size], head[heading_size:]
    if not data_rows:
        raise InputError(
            f"{rows.path} has a header but no rows of values. A value must be a plain number, without a unit "
            "or a letter in its cell."
        )

    width = Counter(len(row.cells) for row in data_rows).most_common(1)[0][0]
    if header is None:
        names, rows_without_values = _guess_names(rows, heading_rows, data_rows, width)
        data_rows = rows_without_values + data_rows
    else:
        names = _stated_names(rows, header_line, heading_rows, width)
    data_rows = [Row(row.line, rows.cells_within(range(width), row)) for row in data_rows]
    if header is None and not names:
        _refuse_lone_label(rows, data_rows)

    first_data_line = data_rows[0].line
    return Heading(
        names=names,
        first_rows=data_rows,
        used_columns=range(first_column, first_column + width),
        last_line=max((row.line for row in head if row.line < first_data_line), default=first_data_line - 1),
        is_stated=bool(header),
        units=_find_units(heading_rows, width),
        notes=_find_notes(rows, heading_rows, names),
    )


def _parse_header_line(header: str, head: list[Row], rows: Rows) -> int:
    """Return the line that the user named as the header, or 0 if the user said that there is none."""
    if header.lower() == "none":
        return 0
    allowed_lines = (0, *(row.line for row in head), *dict(rows.comments))
    if not header.isdecimal() or int(header) not in allowed_lines:
        raise InputError(
            f"header={header} names no line near the top of {rows.path}. Give the number of the header's "
            "line, or header=none if there is no header."
        )
    return int(header)


def _refuse_lone_label(rows: Rows, data_rows: list[Row]) -> None:
    """Refuse a first column that has one label above numbers. It is a typo, or an unrecognised header."""
    top_cell, *cells_below = (row.cells[0] for row in data_rows)
    if is_label(top_cell) and cells_below and all(map(is_number, cells_below)):
        line = data_rows[0].line
        raise InputError(
            f"{rows.path}, line {line}, column 1: {top_cell[:60]!r} is not a number. Put one there, "
            f"or, if this row is a header, add --columns header={line}."
        )


def _find_notes(rows: Rows, heading_rows: list[Row], names: list[str]) -> list[str]:
    """Return the titles and comments, without the header, which may itself be written as a comment."""
    texts = [" ".join(row.cells) for row in heading_rows]
    texts += [comment for _, comment in rows.comments]
    texts.append(rows.title)
    return [text for text in texts if not all(name in text for name in names)]


def _find_units(heading_rows: list[Row], width: int) -> list[str]:
    """Return the cells of the lowest row of units that has more than dashes in it, or an empty list."""
    for row in reversed(heading_rows):
        names_a_unit = any(re.search(r"[^\W\d]|°", cell) for cell in row.cells)
        if names_a_unit and _is_row_of_units(row) and len(row.cells) >= width - 1:
            return row.cells
    return []


def _without_empty_sides(rows: Rows) -> tuple[list[Row], int]:
    """Return the first rows without the empty columns at either side, and the first column that is kept."""
    filled_columns = [column for row in rows.head for column, cell in enumerate(row.cells) if cell]
    first, last = min(filled_columns), max(filled_columns)
    if first or all(len(row.cells) > last + 1 for row in rows.head):
        empty_column = 1 if first else last + 2  # Messages count columns from 1.
        warn(f"{rows.path}, column {empty_column} is empty in every row, so it is left out.")
    return [Row(row.line, row.cells[first : last + 1]) for row in rows.head], first


def _count_heading_rows(head: list[Row], rows: Rows) -> int:
    """Return how many of the first rows are titles, notes, JSON, headers or units, and not data.

    The rows are examined from the top. A note such as "Tx power,0" looks like data at first. It is only
    recognised as part of the heading once a wider header turns up below it.
    """
    heading_size = 0
    has_header = False
    for index, row in enumerate(head):
        _refuse_matlab_scale_factor(row, rows)
        rows_below = head[index + 1 :]
        data_width = next((len(below.cells) for below in rows_below if any(map(is_number, below.cells))), 0)
        fits_the_data = len(row.cells) in (data_width, data_width - 1)  # A header may lack its corner.

        # The rows since the last heading row looked like data. This row can only extend the heading if they
        # could all be notes, which start with a label and are narrower than this row.
        skipped_rows = head[heading_size:index]
        could_be_notes = all(
            is_label(note.cells[0]) and note.filled_count < row.filled_count for note in skipped_rows
        )
        if skipped_rows and not (fits_the_data and could_be_notes):
            continue

        is_mostly_words = sum(map(is_label, row.cells)) > max(row.filled_count / 2, 1)
        is_title = is_mostly_words and not fits_the_data
        is_text = _has_only_labels(row) or is_title or row.cells[0].startswith("{")
        is_units = (
            has_header
            and not skipped_rows
            and _is_row_of_units(row)
            and (any(map(words_in, row.cells)) or _is_row_of_dashes(row, rows_below))
        )
        # The only second header that is accepted is the row of channel numbers that pandas writes.
        may_be_header = fits_the_data and (not has_header or meaning_of(row.cells[0]) == "channel")
        if is_text or is_units or (may_be_header and _is_numbered_header(row, rows_below, rows)):
            heading_size = index + 1
            spans_the_data = fits_the_data and row.filled_count > 1 and row.cells[-1] != ""
            if spans_the_data and _count_recognised(row.cells) > 0:
                has_header = True
    return heading_size


def _refuse_matlab_scale_factor(row: Row, rows: Rows) -> None:
    """Refuse a line such as "1.0e+02 *", which MATLAB prints as a common factor above a matrix."""
    if re.fullmatch(r"[\d.]+e[+-]\d+ ?\*", " ".join(row.cells).strip()):
        raise InputError(
            f"{rows.path}, line {row.line}: this is a scale factor that MATLAB has taken out of the values "
            "below it, and it cannot be read. Save the matrix with writematrix instead."
        )


def _has_only_labels(row: Row) -> bool:
    """Return whether a row has labels and no values. A label followed by NaN is a user without data."""
    has_values = any(is_number(cell) or (cell and is_missing(cell)) for cell in row.cells)
    return any(map(is_label, row.cells)) and not has_values


def _header_numbers(row: Row) -> list[float]:
    """Return the channel numbers or frequencies in a row that could be a header, such as src,dst,11,12,All.

    The list is empty unless the row starts with the names of key columns. An empty cell counts as one.
    """
    leading_names = list(itertools.takewhile(lambda cell: not is_real(cell), row.cells))
    # Further names, such as a total's, are skipped. After an empty corner, only known names are skipped.
    number_cells = [
        cell
        for cell in row.cells[len(leading_names) :]
        if not (is_label(cell) and (meaning_of(cell) or any(leading_names)))
    ]
    meanings = [meaning_of(name) for name in leading_names]
    names_a_key = any(meaning in _KEY_MEANINGS for meaning in meanings)
    names_nothing_else = all(meaning in (*_KEY_MEANINGS, "other") for meaning in meanings)
    if not (names_a_key and names_nothing_else and all(map(is_real, number_cells))):
        return []
    numbers = list(map(as_real, number_cells))
    if not leading_names[0] and len(set(numbers)) < len(numbers):
        return []  # Repeated numbers after an empty cell are data with a missing first value.
    return numbers if min(numbers, default=-1) >= 0 or _are_subcarrier_numbers(numbers) else []


def _are_subcarrier_numbers(numbers: list[float]) -> bool:
    """Return whether whole numbers rise in equal steps, except that they may skip 0, as -2, -1, 1, 2 do.

    Subcarriers are numbered from the centre of the band, and the centre itself is often unused.
    """
    steps = {after - before for before, after in itertools.pairwise(numbers) if not before < 0 < after}
    return len(numbers) > 2 and all(map(float.is_integer, numbers)) and len(steps) == 1 and min(steps) > 0


def _is_numbered_header(row: Row, rows_below: list[Row], rows: Rows) -> bool:
    """Return whether a row is a header of channel numbers, and warn if that is a close call."""
    numbers = _header_numbers(row)
    if not numbers:
        return False
    if row.cells[0]:
        return numbers == sorted(numbers) or meaning_of(row.cells[0]) in ("user", "index", "channel")
    # pandas heads a stacked frame with ",,0", because its two levels have no names and its column is named 0.
    is_like_a_stack = row.cells[:2] == ["", ""] and row.cells[-2:] == ["", "0"]
    if is_like_a_stack and all(below.filled_count > 2 for below in rows_below):
        return True

    # The first cell is empty. It is either the corner of a header, or a missing value in a row of data. For a
    # header, the numbers must be in order, and the first column must hold names or rising ids.
    if numbers not in (sorted(numbers), sorted(numbers, reverse=True)):
        return False
    first_column = [below.cells[0] for below in rows_below]
    if not any(map(is_number, first_column)):
        return True
    if not all(map(is_real, first_column)):
        return False
    ids = list(map(as_real, first_column))
    if ids != sorted(set(ids)) or ids[0] < 0:
        return False

    values = [cell for below in rows_below for cell in below.cells[1:]]
    only_ids_are_whole = all(map(str.isdecimal, first_column)) and not all(map(str.isdecimal, values))
    both_count_from_start = ids[0] <= 1 and ids[-1] - ids[0] == len(ids) - 1 and numbers[0] <= 1
    if not (only_ids_are_whole or both_count_from_start):
        warn(
            f"{rows.path}, line {row.line}: the first cell is empty, so this row and the first column are "
            f"read as labels. If that is right, add --columns header={row.line}. If a value is missing "
            "there, fill it in."
        )
    return True


def _count_recognised(cells: list[str]) -> int:
    """Return how many cells look like the names of columns, by having a known meaning or a number in them."""
    return sum(bool(cell and (meaning_of(cell) or re.search(r"\d", cell))) for cell in cells)


def _is_row_of_units(row: Row) -> bool:
    """Return whether a row has no numbers, and only known units, text in brackets, or punctuation."""
    if any(map(is_number, row.cells)):
        return False
    # Four units of length must belong to the coordinates of a link, whatever the other cells say.
    if sum(cell.lower() in METRES_PER_UNIT for cell in row.cells) >= 4:
        return True
    unbracketed = [cell for cell in row.cells if not re.fullmatch(r"\(.*\)|\[.*\]", cell)]
    return all(set(words_in(cell)) <= UNITS for cell in unbracketed)


def _is_row_of_dashes(row: Row, rows_below: list[Row]) -> bool:
    """Return whether a row consists of dashes that stand for "no unit", or that underline the header.

    In a table without labels, a row with a single "-" in each column is a user without data instead.
    """
    filled_cells = [cell for cell in row.cells if cell]
    table_has_labels = bool(rows_below) and any(map(is_label, rows_below[0].cells))
    could_be_data = row.cells[0] != "" and not table_has_labels and set(filled_cells) == {"-"}
    return not could_be_data and all(
        re.fullmatch(r"[-\u2013\u2014]+|[(\[]-[)\]]", cell) for cell in filled_cells
    )


def _guess_names(
    rows: Rows, heading_rows: list[Row], data_rows: list[Row], width: int
) -> tuple[list[str], list[Row]]:
    """Pick the header among the heading's rows.

    Returns:
        Two lists. The first holds the names of the columns, and is empty if there is no header. The second
        holds any rows below the header that are data after all, because they belong to a user whose values
        are all empty.
    """
    index_names: list[str] = []
    if len(heading_rows) > 1:  # pandas may write the names of an index in a row of their own.
        last_row = heading_rows[-1]
        leading_names = list(itertools.takewhile(bool, last_row.cells))
        is_otherwise_empty = len(leading_names) == last_row.filled_count < width
        if is_otherwise_empty and all(meaning_of(name) in _KEY_MEANINGS for name in leading_names):
            index_names, heading_rows = leading_names, heading_rows[:-1]

    candidates = [
        row
        for row in heading_rows
        if (row.filled_count > 1 or _header_numbers(row)) and not _is_row_of_units(row)
    ]
    if not candidates:
        return _names_in_a_comment(rows, data_rows[0].line, width), []
    header = candidates[-1]
    names = index_names + header.cells[len(index_names) :]
    is_series = len(set(map(name_pattern, names[1:]))) == 1

    # R leaves out the corner, so its header is one cell short. A title with commas can look the same.
    if len(names) == width - 1:
        first_column = [row.cells[0] for row in data_rows]
        holds_names = not any(map(is_number, first_column))
        holds_ids = all(map(str.isdecimal, first_column)) and len(set(first_column)) == len(first_column)
        if holds_names or (holds_ids and (is_series or _count_recognised(names) == len(names))):
            names = ["", *names]
    if len(names) != width:
        if len(names) > 2 and (is_series or _count_recognised(names) == len(names)):
            raise rows.width_error(header.line, len(names), width)
        return [], []  # The row was only a title.

    rows_below = [row for row in heading_rows if row.line > header.line and len(row.cells) == width > 1]
    return names, [row for row in rows_below if not _is_row_of_units(row)]


def _split_comment(comment: str, rows: Rows) -> list[str]:
    """Split a comment into names, at the table's delimiter, at commas, at semicolons or else at spaces."""
    for delimiter in (rows.delimiter, ",", ";"):
        if delimiter != " " and delimiter in comment:
            return [name.strip() for name in comment.split(delimiter)]
    return comment.split()


def _names_in_a_comment(rows: Rows, first_data_line: int, width: int) -> list[str]:
    """Return the names in a header that is written as a comment, as `numpy.savetxt` does, or else []."""
    comments_above = [comment for line, comment in rows.comments if line < first_data_line]
    for comment in reversed(comments_above):
        names = _split_comment(comment, rows)
        known_count = sum(bool(meaning_of(name) or series_meaning_of(name)) for name in names)
        is_convincing = known_count > width / 2 or (known_count and _count_recognised(names) == width)
        if len(names) == width and is_convincing:
            return names
    return []


def _stated_names(rows: Rows, header_line: int, heading_rows: list[Row], width: int) -> list[str]:
    """Return the names on the line that the user gave as the header. Line 0 means that there is none."""
    if not header_line:
        return []
    comments = dict(rows.comments)
    names = _split_comment(comments[header_line], rows) if header_line in comments else heading_rows[-1].cells
    if len(names) == width - 1:  # The corner has been left out.
        return ["", *names]
    return rows.cells_within(range(width), Row(header_line, names))
