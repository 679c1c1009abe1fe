"""A table's columns: their names, their first cells, and the roles that the user gave them."""

from fnmatch import fnmatchcase
from pathlib import Path

from eeca_gym.errors import InputError, unknown
from eeca_gym.readers.cells import as_real, is_label, is_number, is_real
from eeca_gym.readers.doubts import PLAINLY_DB
from eeca_gym.readers.heading import Heading
from eeca_gym.readers.labels import is_time
from eeca_gym.readers.names import lettered, meaning, series_meaning
from eeca_gym.readers.reading import AXES, Reading


class Columns:
    def __init__(self, path: Path, heading: Heading, reading: Reading) -> None:
        self.path, self.names = path, heading.names
        self.cells = list(zip(*(row.cells for row in heading.data), strict=True))
        self._first_lettered = len(self.names) - lettered(self.names)
        self.unclaimed = dict.fromkeys(range(len(self.cells)))
        self.stated = {
            role: self._claim(terms) for role, terms in reading.columns.items() if role != "header"
        }

    def name(self, column: int) -> str:
        return (self.names and self.names[column]) or f"column {column + 1}"

    def listed(self, columns: list[int]) -> str:
        names = list(map(self.name, columns))
        if len(names) > 1 and not self.names and columns == list(range(columns[0], columns[-1] + 1)):
            return f"columns {columns[0] + 1} to {columns[-1] + 1}"
        return "+".join(names) if len(names) < 4 else f"{names[0]} to {names[-1]}"

    def terms(self, columns: list[int]) -> str:
        """As `columns` takes them."""
        return "+".join(name if (name := self.name(c)).isidentifier() else str(c + 1) for c in columns)

    def _claim(self, terms: tuple[str, ...]) -> list[int]:
        """By name, pattern, position or range. A column has one role only."""
        claimed = []
        for term in terms:
            ends = [self._matching(end) for end in term.split(":")]
            columns = self._matching(term) or (
                len(ends) == 2 and all(ends) and range(ends[0][0], ends[1][0] + 1)
            )
            if term.lower() == "rest" and not columns:
                columns = [column for column in self.unclaimed if not self.is_text(column)]
            if not columns:
                raise unknown(f"column of {self.path}:", term, self.names or [f"1 to {len(self.cells)}"])
            for column in columns:
                if self.unclaimed.pop(column, True):
                    raise InputError(f"columns gives {self.name(column)} two roles. Keep one.")
                claimed.append(column)
        return claimed

    def _matching(self, term: str) -> list[int]:
        for same in (str.__eq__, lambda name, term: name.lower() == term.lower(), fnmatchcase):
            if found := [column for column, name in enumerate(self.names) if same(name, term)]:
                return found
        return [int(term) - 1] if term.isdecimal() and 1 <= int(term) <= len(self.cells) else []

    def is_text(self, column: int) -> bool:
        cells = self.cells[column]
        return not any(map(is_number, cells)) and any(map(is_label, cells))

    def is_measured(self, column: int) -> bool:
        """Labels that are fractions or negative, such as times or subcarriers, come in order."""
        cells = self.cells[column]
        if not all(map(is_real, cells)):
            return False
        numbers = list(dict.fromkeys(map(as_real, cells)))
        ordered = numbers in (sorted(numbers), sorted(numbers, reverse=True)) and max(numbers) > PLAINLY_DB
        return not (ordered or all(number >= 0 and number.is_integer() for number in numbers))

    def meaning(self, column: int) -> str:
        return meaning(self.names[column]) if self.names and column < self._first_lettered else ""

    def axis_of_labels(self, column: int) -> str:
        cells = self.cells[column]
        series = {series_meaning(cell) for cell in cells} if self.is_text(column) else set()
        return (
            "snapshot" if all(map(is_time, cells)) else min(series & {*AXES}, default="") * (len(series) == 1)
        )

    def counts_rows(self, column: int) -> bool:
        cells = self.cells[column]
        return any(cells == tuple(map(str, range(first, first + len(cells)))) for first in (0, 1))
