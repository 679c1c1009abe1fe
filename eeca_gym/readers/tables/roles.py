"""Which columns of a table say where a value belongs, and which hold values."""

from collections import defaultdict
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from eeca_gym.errors import InputError, unknown, warn
from eeca_gym.readers.checks import PLAINLY_DB
from eeca_gym.readers.labels import pattern
from eeca_gym.readers.reading import AXES, Reading
from eeca_gym.readers.tables.cells import as_real, is_label, is_number, is_real
from eeca_gym.readers.tables.grid import is_time
from eeca_gym.readers.tables.heading import Heading
from eeca_gym.readers.tables.names import (
    RECEIVING,
    count_along_two_axes,
    lettered,
    meaning,
    series_meaning,
    words,
)

_EXAMPLE = "--columns user=src+dst,channel=channel,value=rssi"


class Columns:
    def __init__(self, path: Path, heading: Heading, reading: Reading) -> None:
        self.path, self.names, self._units = path, heading.names, heading.units
        self.cells = list(zip(*(row.cells for row in heading.data), strict=True))
        self._first_lettered = len(self.names) - lettered(self.names)
        self.unclaimed = dict.fromkeys(range(len(self.cells)))
        self.stated = {
            role: self._claim(terms) for role, terms in reading.columns.items() if role != "header"
        }

    def name(self, column: int) -> str:
        return (self.names and self.names[column]) or f"column {column + 1}"

    def names_receivers(self, column: int) -> bool:
        return bool(RECEIVING & set(words(self.name(column))))

    def unit(self, column: int) -> str:
        """Return what a row of units under the header says for this column, or an empty string."""
        return self._units[column] if column < len(self._units) else ""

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


class Roles(NamedTuple):
    keys: dict[str, list[int]]  # by axis, in the file's order. Without columns, the axis runs down the rows.
    values: list[int]
    across: str  # the axis that the value columns run along; none in a long table
    values_guessed: bool  # neither a name nor the user says which columns hold them
    split_complex: bool = False  # the two value columns are one number's parts


class RoleFinder:
    def __init__(self, table: Columns, reading: Reading) -> None:
        self._table, self._reading, self._free = table, reading, dict(table.unclaimed)
        self._path, self._names, self._stated = table.path, table.names, table.stated

    def roles(self) -> Roles:
        keys = self._keys()
        values = self._stated.get("value") or self._values(keys)
        parts = len(values) == 2 and sorted(map(self._table.meaning, values)) == ["imaginary", "real"]
        values = sorted(values, key=lambda column: self._table.meaning(column) != "real") if parts else values
        kinds = {series_meaning(self._names[column]) for column in values} if self._names else {""}
        across = min(kinds & {*AXES}, default="") * (len(kinds) == 1)
        named = self._names and "value" not in self._stated
        gridded = named and count_along_two_axes([self._names[column] for column in values])
        if gridded or ("several axes" in kinds and len(values) > 1):
            raise InputError(
                f"{self._path}: columns such as {self._table.name(values[0])} count along two axes. Give "
                "each a column of its own, with a row for each value."
            )
        long = "channel" in keys and (parts or (len(values) == 1 and (not across or across in keys)))
        keys, across = self._axes(keys, "" if long or parts else across or "unnamed", values)
        values_guessed = "value" not in self._stated and not long and not parts and not kinds & {*AXES}
        return Roles(keys, values, across, values_guessed, parts)

    def _keys(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = defaultdict(list)
        leading = True
        for column in list(self._free):
            said, text = self._table.meaning(column), self._table.is_text(column)
            if said == "index" and not (
                self._names[column] or (leading and not self._table.is_measured(column))
            ):
                continue  # a value column that has lost its name
            leading &= text or (bool(said) and said != "value")
            if said in ("", "index") and ((text and leading) or said):
                said = self._table.axis_of_labels(column) or ("index" if said else "unnamed")
            if said in (*AXES, "index", "unnamed"):
                found[said].append(column)
                del self._free[column]
        stated = {axis: self._stated[axis] for axis in AXES if axis in self._stated}
        if {"user", "channel", "value"} <= self._stated.keys():
            return stated
        keys = {axis: self._plainest(found[axis], axis) for axis in AXES if found[axis]} | stated
        if "user" not in keys:
            others = [self._table.cells[column] for columns in keys.values() for column in columns]
            needed = not others or len(set(zip(*others, strict=True))) < len(others[0])
            named = [c for c in found["index"] if self._names[c] and not self._table.counts_rows(c)]
            if labels := found["unnamed"] or named or (found["index"][-1:] if needed else []):
                keys["user"] = sorted({*labels, *named, *found["index"] * (not others)})
                self._warn_if_nested(keys["user"])
        return dict(sorted(keys.items(), key=lambda item: item[1]))

    def _warn_if_nested(self, columns: list[int]) -> None:
        """The levels of an index without names could be a link's ends, or two axes."""
        unnamed = [column for column in columns if not (self._names and self._names[column])]
        if len(unnamed) > 1 and len(set(labels := self._table.cells[unnamed[0]])) < len(labels):
            first, second = unnamed[0] + 1, unnamed[1] + 1
            warn(
                f"{self._path}: columns {first} and {second} have no names, and together label the users. If "
                f"so, add --columns user={first}+{second}; if not, say what they are, as in --columns "
                f"snapshot={first},user={second}."
            )

    def _plainest(self, columns: list[int], axis: str) -> list[int]:
        """Beside a column named for its axis, others only repeat it, as a frequency does a channel."""
        exact = [c for c in columns if self._names and words(self._names[c])[:1] in ([axis], [f"{axis}s"])]
        if axis == "user":  # links sort by their sender, whichever column comes first
            return sorted(columns, key=self._table.names_receivers)
        return exact or columns

    def _values(self, keys: dict[str, list[int]]) -> list[int]:
        if not self._free:
            raise InputError(f"{self._path} has no column of values. Name one, as in {_EXAMPLE}.")
        if not self._names:
            return list(self._free)
        series: dict[str, list[int]] = defaultdict(list)
        for column in self._free:
            if "0" in (shape := pattern(self._names[column])) and series_meaning(shape) != "other":
                series[shape].append(column)
        alone = {shape for shape, columns in series.items() if len(columns) == 1}
        series = {s: c for s, c in series.items() if s not in alone or series_meaning(s) == "channel"}
        named_value = any(self._table.meaning(column) in ("value", "real") for column in self._free)
        if "channel" in keys and (named_value or ("user" in keys and not series)):
            return self._long_value()
        measures = {frozenset(words(shape)) - {"ch", "chan", "channel"} for shape in series}
        if len(measures) > 1 and any(map(series_meaning, series)):
            first = self._names[next(iter(series.values()))[0]].rstrip("0123456789.")
            raise InputError(
                f"{self._path} has several series of columns: "
                f"{', '.join(map(self._table.listed, series.values()))}. Pick the values, as in --columns "
                f"'value={first}*'."
            )
        return self._wide_values(keys, {column for columns in series.values() for column in columns})

    def _long_value(self) -> list[int]:
        numeric = [column for column in self._free if not self._table.is_text(column)]
        by_meaning = {
            said: [c for c in numeric if self._table.meaning(c) == said] for said in ("real", "imaginary", "")
        }
        if len(by_meaning["real"]) == len(by_meaning["imaginary"]) == 1:
            return by_meaning["real"] + by_meaning["imaginary"]
        exact = [column for column in numeric if self._names[column].lower() in ("value", "values")]
        named = [column for column in numeric if self._table.meaning(column) == "value"]
        chosen = exact or named or by_meaning[""] or numeric or list(self._free)
        if len(chosen) > 1:
            raise InputError(
                f"{self._path}: a long table needs one column of values, and "
                f"{' and '.join(map(self._table.name, chosen))} could each be it. Pick one, as in --columns "
                f"value={self._table.name(chosen[0])}."
            )
        if not (exact or named) and (len(numeric) > 1 or self._table.meaning(chosen[0]) == "other"):
            name = self._table.name(chosen[0])
            warn(
                f"{self._path}: {name} is read as the values. Confirm or change that with --columns "
                f"value={name}."
            )
        return chosen

    def _wide_values(self, keys: dict[str, list[int]], series: set[int]) -> list[int]:
        said = {
            c: self._table.meaning(c) or series_meaning(self._names[c]) for c in self._free if c not in series
        }
        kept = [column for column in self._free if said.get(column) != "other"]
        for column, kind in said.items():
            if (
                kind == "summary" or (kind == "value" and "0" not in pattern(self._table.name(column)))
            ) and len(kept) > 1:
                name = self._table.name(column)
                raise InputError(
                    f"{self._path}: the column {name} is a summary or another measure, not a channel. Delete "
                    f"it, or add --columns ignore={name}; or name the channels with value=."
                )
        if not kept:
            kept, strangers = list(self._free), list(self._free)
        else:
            strangers = [column for column in kept if series and column not in series]
        if (
            strangers[:1] == [0]
            and series
            and "user" not in keys
            and all(map(str.isdecimal, self._table.cells[0]))
        ):
            keys["user"], kept, strangers = [0], kept[1:], strangers[1:]
        if left_out := [
            column for column in self._free if said.get(column) == "other" and column not in kept
        ]:
            names = "+".join(map(self._table.name, left_out))
            warn(f"{self._path}: {names} left out, as not channels. Add --columns ignore={names} to confirm.")
        if strangers := [column for column in strangers if not self._table.is_text(column)]:
            names = "+".join(map(self._table.name, strangers))
            warn(
                f"{self._path}: {names} read as channels, though not named like one. If that is wrong, add "
                f"--columns ignore={names}; if it is right, name the channels with value=."
            )
        return kept

    def _axes(
        self, keys: dict[str, list[int]], across: str, values: list[int]
    ) -> tuple[dict[str, list[int]], str]:
        """With the axis of each group of keys, and of the value columns, settled."""
        stated, path = self._reading.axes, self._path
        if (
            stated
            and len(stated) == 2
            and across
            and len(keys) <= 1
            and not self._stated.keys() & {*AXES} - {stated[0]}
        ):
            return {stated[0]: next(iter(keys.values()), [])}, stated[1]
        if across == "unnamed":
            across = next((axis for axis in AXES[::-1] if axis not in keys), "")
            numbered = self._names and all(is_real(self._names[column]) for column in values)
            if list(keys) == ["channel"] and "channel" not in self._stated and numbered:
                across = "" if self._table.axis_of_labels(keys["channel"][0]) != "channel" else across
            if not across:
                raise self._unclear(values)
        if across in keys or (across and not keys and across != "channel"):
            raise self._unclear(values)
        keys = keys or {"user": []}
        if stated and stated != (*keys, *filter(None, [across])):
            raise InputError(
                f"The columns of {path} name its axes as {','.join(f'{a}s' for a in (*keys, across) if a)}. "
                f"Leave out axes, and give any other roles as in {_EXAMPLE}."
            )
        if across and len(values) == 1 and self._table.meaning(values[0]) == "value" and not self._stated:
            warn(f"{path} has no column of channels, so K is 1. If it has one, name it as in {_EXAMPLE}.")
        return keys, across

    def _unclear(self, values: list[int]) -> InputError:
        return InputError(
            f"{self._path}: it is not clear which axis the rows are, and which the columns "
            f"{self._table.listed(values)}. Say so, rows first, as in --axes channels,users or --axes "
            "snapshots,users."
        )
