"""Where a table's values begin, and what heads its columns."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.labels import pattern
from eeca_gym.readers.reading import AXES
from eeca_gym.readers.tables.cells import as_real, is_label, is_missing, is_number, is_real
from eeca_gym.readers.tables.names import METRES, UNITS, meaning, series_meaning, words
from eeca_gym.readers.tables.rows import Row, Rows

_KEYS = (*AXES, "index")


class Heading(NamedTuple):
    names: list[str]  # of the columns; empty without a header
    data: list[Row]  # the first rows under it
    columns: range  # those of the file that hold anything
    line: int  # of the last row above the data
    stated: bool  # the user has said where the header is, or that there is none
    units: list[str]  # the cells of a row of units beside the header; empty without one
    notes: list[str]  # the titles and comments


def find_heading(rows: Rows, header: str | None) -> Heading:
    head, first = _without_empty_sides(rows)
    if header is None:
        above = _rows_above_the_data(head, rows)
    else:
        line = 0 if header.lower() == "none" else int(header) if header.isdecimal() else None
        lines = [row.line for row in head]
        if (line and line not in (*lines, *dict(rows.comments))) or line is None:
            raise InputError(f"header={header} is no line near the top of {rows.path}. Give one, or none.")
        above = sum(each <= line for each in lines)
    headings, data = head[:above], head[above:]
    if not data:
        raise InputError(f"{rows.path} has a header but no rows of values.")
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    if header is None:
        names, more_data = _names(rows, headings, data, width)
        data = more_data + data
    else:
        names = _stated_names(rows, line or 0, headings, width)
    for row in data:
        rows.within(range(width), *row)
    corner, *labels = (row.cells[0] for row in data)
    if header is None and not names and is_label(corner) and labels and all(map(is_number, labels)):
        raise InputError(
            f"{rows.path}, line {data[0].line}, column 1: {corner[:60]!r} is not a number. Put one there, "
            f"or, if this row is a header, add --columns header={data[0].line}."
        )
    return Heading(
        names,
        [Row(r.line, r.cells[:width]) for r in data],
        range(first, first + width),
        max((r.line for r in head if r.line < data[0].line), default=data[0].line - 1),
        bool(header),
        _units(headings, width),
        _notes(rows, headings, names),
    )


def _notes(rows: Rows, headings: list[Row], names: list[str]) -> list[str]:
    """Return the titles and comments, without the header, which may itself be written as a comment."""
    texts = [*(" ".join(row.cells) for row in headings), *dict(rows.comments).values(), rows.title]
    return [text for text in texts if not all(name in text for name in names)]


def _units(headings: list[Row], width: int) -> list[str]:
    rows = (row.cells for row in reversed(headings) if _is_units(row) and len(row.cells) >= width - 1)
    return next((cells for cells in rows if any(re.search(r"[^\W\d]|°", cell) for cell in cells)), [])


def _without_empty_sides(rows: Rows) -> tuple[list[Row], int]:
    filled = [[index for index, cell in enumerate(row.cells) if cell] for row in rows.head]
    first, last = min(each[0] for each in filled), max(each[-1] for each in filled)
    if first or all(len(row.cells) > last + 1 for row in rows.head):
        warn(f"{rows.path}, column {1 if first else last + 2} is empty in every row, so it is left out.")
    return [Row(row.line, row.cells[first : last + 1]) for row in rows.head], first


def _is_text(row: Row) -> bool:
    """A label followed by NaN is a user without data."""
    cells = row.cells
    return any(map(is_label, cells)) and not any(is_number(c) or (c and is_missing(c)) for c in cells)


def _numbered(row: Row) -> list[float]:
    """The channel numbers or frequencies of a header such as src,dst,11,12,All; none for another row."""
    corner = list(itertools.takewhile(lambda cell: not is_real(cell), row.cells))
    rest = [
        cell for cell in row.cells[len(corner) :] if not (is_label(cell) and (meaning(cell) or any(corner)))
    ]
    if not (
        corner and all(meaning(cell) in (*_KEYS, "other") for cell in corner) and all(map(is_real, rest))
    ):
        return []
    numbers = list(map(as_real, rest))
    keyed = any(meaning(cell) in _KEYS for cell in corner)
    distinct = len(set(numbers)) == len(numbers) or corner[0]
    return numbers if keyed and distinct and (min(numbers, default=-1) >= 0 or _are_tones(numbers)) else []


def _are_tones(numbers: list[float]) -> bool:
    """Subcarriers are numbered from the band's centre, which may be left out."""
    steps = {b - a for a, b in itertools.pairwise(numbers) if not a < 0 < b}
    return len(numbers) > 2 and all(map(float.is_integer, numbers)) and len(steps) == 1 and min(steps) > 0


def _is_numbered_header(row: Row, below: list[Row], rows: Rows) -> bool:
    if not (numbers := _numbered(row)):
        return False
    if row.cells[0]:
        return numbers == sorted(numbers) or meaning(row.cells[0]) in ("user", "index", "channel")
    if row.cells[:2] == ["", ""] and row.cells[-2:] == ["", "0"] and all(each.filled > 2 for each in below):
        return True  # pandas' name for a stacked column
    # An empty corner, unless a first value is missing.
    labels = [each.cells[0] for each in below]
    if numbers not in (sorted(numbers), sorted(numbers, reverse=True)):
        return False
    if not any(map(is_number, labels)):
        return True
    if not all(map(is_real, labels)) or sorted(set(ids := list(map(as_real, labels)))) != ids or ids[0] < 0:
        return False
    values = [cell for each in below for cell in each.cells[1:]]
    alike = all(map(str.isdecimal, values)) or not all(map(str.isdecimal, labels))
    if alike and not (ids[0] <= 1 and ids[-1] - ids[0] == len(ids) - 1 and numbers[0] <= 1):
        warn(
            f"{rows.path}, line {row.line}: its corner is empty, so this row and the first column are read "
            f"as labels. If so, add --columns header=" + f"{row.line}. If a value is missing there, fill it "
            "in."
        )
    return True


def _rows_above_the_data(head: list[Row], rows: Rows) -> int:
    """Titles, JSON and headers, and notes such as "power,0" that are narrower than a header below them."""
    above, headed = 0, False
    for index, row in enumerate(head):
        if re.fullmatch(r"[\d.]+e[+-]\d+ ?\*", " ".join(row.cells).strip()):
            raise InputError(f"{rows.path}, line {row.line}: MATLAB has factored this out. Use writematrix.")
        below = head[index + 1 :]
        width = next((len(each.cells) for each in below if any(map(is_number, each.cells))), 0)
        fits = len(row.cells) in (width, width - 1)
        notes = head[above:index]
        if notes and not (fits and all(is_label(n.cells[0]) and n.filled < row.filled for n in notes)):
            continue
        wordy = not fits and sum(map(is_label, row.cells)) > max(row.filled / 2, 1)
        # Under a header, only pandas' row of channel numbers is another.
        numbered = fits and (not headed or (meaning(row.cells[0]) == "channel" and row.cells[0] != ""))
        units = headed and index == above and _is_units(row)
        units = units and (any(map(words, row.cells)) or _is_rule(row, below))
        prose = _is_text(row) or wordy or row.cells[0].startswith("{")
        if prose or units or (numbered and _is_numbered_header(row, below, rows)):
            above = index + 1
            headed |= fits and row.filled > 1 and row.cells[-1] != "" and _recognised(row.cells) > 0
    return above


def _recognised(cells: list[str]) -> int:
    return sum(bool(cell and (meaning(cell) or re.search(r"\d", cell))) for cell in cells)


def _is_units(row: Row) -> bool:
    plain = (cell for cell in row.cells if not re.fullmatch(r"\(.*\)|\[.*\]", cell))
    of_positions = sum(cell.lower() in METRES for cell in row.cells) >= 4  # whatever the other columns say
    return (of_positions or all(set(words(cell)) <= UNITS for cell in plain)) and not any(
        map(is_number, row.cells)
    )


def _is_rule(row: Row, below: list[Row]) -> bool:
    """Dashes for units. In a table without labels, one in each column is a user without data."""
    dashes = [cell for cell in row.cells if cell]
    labels = any(is_label(cell) for each in below[:1] for cell in each.cells)
    labelled = row.cells[0] == "" or labels or set(dashes) != {"-"}
    return labelled and all(re.fullmatch(r"[-\u2013\u2014]+|[(\[]-[)\]]", cell) for cell in dashes)


def _names(rows: Rows, headings: list[Row], data: list[Row], width: int) -> tuple[list[str], list[Row]]:
    """The header's, and any rows under it that are users without a value."""
    index_names: list[str] = []
    if len(headings) > 1:  # pandas writes the names of an index in a row of their own
        leading = list(itertools.takewhile(bool, headings[-1].cells))
        if len(leading) == headings[-1].filled < width and all(meaning(name) in _KEYS for name in leading):
            index_names, headings = leading, headings[:-1]
    wide = [row for row in headings if (row.filled > 1 or _numbered(row)) and not _is_units(row)]
    if not wide:
        return _commented_names(rows, data[0].line, width), []
    header = wide[-1]
    below = [row for row in headings if row.line > header.line and len(row.cells) == width > 1]
    names = index_names + header.cells[len(index_names) :]
    series = len(set(map(pattern, names[1:]))) == 1
    if len(names) == width - 1:  # R leaves out the corner; but this may also be a title with commas in it
        labels = [row.cells[0] for row in data]
        counted = all(map(str.isdecimal, labels)) and len(set(labels)) == len(labels)
        if not any(map(is_number, labels)) or (counted and (series or _recognised(names) == len(names))):
            names = ["", *names]
    if len(names) != width:
        if len(names) > 2 and (series or _recognised(names) == len(names)):
            rows.within(range(width), header.line, ["name"] * len(names))
        return [], []
    return names, [row for row in below if not _is_units(row)]


def _split(comment: str, rows: Rows) -> list[str]:
    for marks in (rows.delimiter, ",", ";"):
        if marks != " " and marks in comment:
            return [name.strip() for name in comment.split(marks)]
    return comment.split()


def _commented_names(rows: Rows, first_line: int, width: int) -> list[str]:
    """numpy.savetxt writes its header as a comment."""
    for _, comment in reversed([each for each in rows.comments if each[0] < first_line]):
        names = _split(comment, rows)
        known = sum(bool(meaning(name) or series_meaning(name)) for name in names)
        if len(names) == width and (known > width / 2 or (known and _recognised(names) == width)):
            return names
    return []


def _stated_names(rows: Rows, line: int, headings: list[Row], width: int) -> list[str]:
    if not line:
        return []
    comments = dict(rows.comments)
    names = _split(comments[line], rows) if line in comments else headings[-1].cells
    return ["", *names] if len(names) == width - 1 else rows.within(range(width), line, names)
