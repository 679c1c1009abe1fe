"""Deciding which columns of a table hold labels, and which hold values.

The user may give any column a role with the option `columns`. `Columns` applies that option, and answers
questions about single columns. `RoleFinder` then guesses the roles of the remaining columns, for a table of
gains or utilities. Columns are identified by their index from 0, but messages count them from 1.

The docstring of this package defines key columns, long and wide tables, and series. names.py lists the
meanings that a column's name can have.
"""

import shlex
from collections import defaultdict
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from eeca_gym.errors import InputError, unknown, warn
from eeca_gym.readers.checks import CLEARLY_DB
from eeca_gym.readers.labels import name_pattern
from eeca_gym.readers.reading import GAIN_AXES, ReadingOptions
from eeca_gym.readers.tables.cells import as_real, is_label, is_number, is_real
from eeca_gym.readers.tables.grid import is_time
from eeca_gym.readers.tables.heading import Heading
from eeca_gym.readers.tables.names import (
    RECEIVER_WORDS,
    count_lettered_columns,
    meaning_of,
    run_along_two_axes,
    series_meaning_of,
    words_in,
)

_EXAMPLE_OPTION = "--columns user=src+dst,channel=channel,value=rssi"
_UNKNOWN_AXIS = "unknown"  # This stands for an axis that the table has, but that nothing has named yet.

Keys = dict[str, list[int]]  # For each axis, this lists the columns that hold its labels.


def _columns_flag(role: str, names: str) -> str:
    """Return the flag that gives some columns a role, quoted so that it can be pasted into a shell."""
    return f"--columns {shlex.quote(f'{role}={names}')}"


class Columns:
    """The columns of a table, as far as they can be seen in its header and its first rows.

    Attributes:
        path: The file's name, for messages.
        names: The name of each column. The list is empty if the table has no header.
        cells: For each column, its cells in the first rows of data.
        stated: For each role that the user assigned, such as "user" or "ignore", the columns that have it.
        unclaimed: The columns to which the user gave no role. They are the keys of a dict, which serves as an
            ordered set.
    """

    def __init__(self, path: Path, heading: Heading, reading: ReadingOptions) -> None:
        self.path = path
        self.names = heading.names
        self._units = heading.units
        self.cells = list(zip(*(row.cells for row in heading.first_rows), strict=True))
        self._first_lettered_column = len(self.names) - count_lettered_columns(self.names)
        self.unclaimed = dict.fromkeys(range(len(self.cells)))
        self.stated = {
            role: self._claim(terms) for role, terms in reading.columns.items() if role != "header"
        }

    def name(self, column: int) -> str:
        """Return the column's name, or text such as "column 3" if it has none."""
        if self.names and self.names[column]:
            return self.names[column]
        return f"column {column + 1}"

    def names_receivers(self, column: int) -> bool:
        """Return whether the column's name, such as "dst" or "rx", says that it lists receivers."""
        return bool(RECEIVER_WORDS & set(words_in(self.name(column))))

    def unit(self, column: int) -> str:
        """Return the column's cell in the row of units, or an empty string."""
        return self._units[column] if column < len(self._units) else ""

    def describe(self, columns: list[int]) -> str:
        """Return a short description of some columns for a message, such as "src+dst" or "ch1 to ch16"."""
        names = list(map(self.name, columns))
        if len(names) > 1 and not self.names and columns == list(range(columns[0], columns[-1] + 1)):
            return f"columns {columns[0] + 1} to {columns[-1] + 1}"
        return "+".join(names) if len(names) < 4 else f"{names[0]} to {names[-1]}"

    def as_option(self, columns: list[int]) -> str:
        """Return the text that selects these columns in `--columns`, such as "src+dst" or "1+2"."""
        terms = []
        for column in columns:
            name = self.name(column)
            terms.append(name if name.isidentifier() else str(column + 1))
        return "+".join(terms)

    def _claim(self, terms: tuple[str, ...]) -> list[int]:
        """Return the columns that the user's terms select, and remove them from `unclaimed`."""
        claimed = []
        for term in terms:
            for column in self._select(term):
                if column not in self.unclaimed:
                    raise InputError(f"The option columns gives {self.name(column)} two roles. Keep one.")
                del self.unclaimed[column]
                claimed.append(column)
        return claimed

    def _select(self, term: str) -> list[int]:
        """Return the columns for one term: a name, a pattern, a position, a range such as 2:17, or "rest"."""
        columns = self._matching(term)
        if not columns and term.count(":") == 1:
            first, last = map(self._matching, term.split(":"))
            if first and last:
                columns = list(range(first[0], last[0] + 1))
        if not columns and term.lower() == "rest":
            columns = [column for column in self.unclaimed if not self.is_text(column)]
        if not columns:
            raise unknown(f"column of {self.path}:", term, self.names or [f"1 to {len(self.cells)}"])
        return columns

    def _matching(self, term: str) -> list[int]:
        """Return the columns that match a term, or [].

        The term is tried as an exact name, as a name in any case, as a pattern, and then as a position.
        """
        for matches in (str.__eq__, lambda name, term: name.lower() == term.lower(), fnmatchcase):
            if columns := [column for column, name in enumerate(self.names) if matches(name, term)]:
                return columns
        return [int(term) - 1] if term.isdecimal() and 1 <= int(term) <= len(self.cells) else []

    def is_text(self, column: int) -> bool:
        """Return whether the column holds labels and no numbers."""
        cells = self.cells[column]
        return not any(map(is_number, cells)) and any(map(is_label, cells))

    def looks_measured(self, column: int) -> bool:
        """Return whether the column holds numbers that look like measurements, and not like labels.

        Labels are usually whole numbers that are not negative. Other labels, such as times or the numbers of
        subcarriers, at least come in order, and are not all low enough to be gains in dB.
        """
        cells = self.cells[column]
        if not all(map(is_real, cells)):
            return False
        numbers = list(dict.fromkeys(map(as_real, cells)))
        are_in_order = numbers in (sorted(numbers), sorted(numbers, reverse=True))
        are_ordered_labels = are_in_order and max(numbers) > CLEARLY_DB
        are_ids = all(number >= 0 and number.is_integer() for number in numbers)
        return not (are_ordered_labels or are_ids)

    def meaning(self, column: int) -> str:
        """Return the meaning of the column's name, or "". Names that only run from A to H have no meaning."""
        return meaning_of(self.names[column]) if self.names and column < self._first_lettered_column else ""

    def holds_times(self, column: int) -> bool:
        """Return whether a column is named for snapshots, or has a time in every cell."""
        return self.meaning(column) == "snapshot" or all(map(is_time, self.cells[column]))

    def axis_of_labels(self, column: int) -> str:
        """Return the axis that the column's cells suggest, such as "user" for UE1 and UE2, or else ""."""
        cells = self.cells[column]
        if all(map(is_time, cells)):
            return "snapshot"
        return _shared_axis({series_meaning_of(cell) for cell in cells}) if self.is_text(column) else ""

    def counts_rows(self, column: int) -> bool:
        """Return whether the column merely numbers the rows, from 0 or from 1."""
        cells = self.cells[column]
        return any(cells == tuple(map(str, range(first, first + len(cells)))) for first in (0, 1))


def _shared_axis(series_meanings: set[str]) -> str:
    """Return the axis that some names run along if their meanings all agree on one, or else ""."""
    if len(series_meanings) == 1 and series_meanings <= set(GAIN_AXES):
        return next(iter(series_meanings))
    return ""


class Roles(NamedTuple):
    """The layout of a table of gains or utilities.

    Attributes:
        keys: The axes that run down the rows, each with the columns that hold its labels. An axis with no
            columns has one entry for each row.
        value_columns: The columns that hold the measurements.
        column_axis: The axis that the value columns run along. It is "" in a long table.
        values_are_guessed: Whether neither the names nor the user said which columns hold the values.
        is_split_complex: Whether the two value columns are the real and the imaginary part of one number.
    """

    keys: Keys
    value_columns: list[int]
    column_axis: str
    values_are_guessed: bool
    is_split_complex: bool = False


class RoleFinder:
    """The rules that guess the layout of one table of gains or utilities. Call `roles` once to apply them."""

    def __init__(self, columns: Columns, reading: ReadingOptions) -> None:
        self._columns = columns
        self._reading = reading
        self._path = columns.path
        self._names = columns.names
        self._stated = columns.stated
        # A column is removed from this ordered set once it is found to hold labels.
        self._remaining = dict(columns.unclaimed)

    def roles(self) -> Roles:
        """Find the key columns, then the value columns, and then the axis that the value columns form."""
        keys = self._find_keys()
        value_columns = self._stated.get("value") or self._find_values(keys)
        is_split_complex = sorted(map(self._columns.meaning, value_columns)) == ["imaginary", "real"]
        if is_split_complex and self._columns.meaning(value_columns[0]) != "real":
            value_columns = value_columns[::-1]

        value_names = [self._names[column] for column in value_columns] if self._names else []
        series_meanings = set(map(series_meaning_of, value_names))
        names_form_a_grid = "value" not in self._stated and run_along_two_axes(value_names)
        if names_form_a_grid or ("several axes" in series_meanings and len(value_columns) > 1):
            raise InputError(
                f"{self._path}: columns such as {self._columns.name(value_columns[0])} count along two axes. "
                "Give each axis a column of labels, and give each value a row of its own."
            )

        named_axis = _shared_axis(series_meanings)
        has_one_plain_value = len(value_columns) == 1 and (not named_axis or named_axis in keys)
        is_long = is_split_complex or ("channel" in keys and has_one_plain_value)
        column_axis = "" if is_long else named_axis or _UNKNOWN_AXIS
        keys, column_axis = self._settle_axes(keys, column_axis, value_columns)
        values_are_known = "value" in self._stated or is_long or bool(series_meanings & set(GAIN_AXES))
        return Roles(keys, value_columns, column_axis, not values_are_known, is_split_complex)

    def _find_keys(self) -> Keys:
        """Return the key columns of each axis, with the axes in the order of their columns in the file."""
        label_columns = self._take_label_columns()
        stated_keys = {axis: self._stated[axis] for axis in GAIN_AXES if axis in self._stated}
        if {"user", "channel", "value"} <= self._stated.keys():  # The user has described the whole table.
            return stated_keys
        keys = {
            axis: self._best_key_columns(label_columns[axis], axis)
            for axis in GAIN_AXES
            if label_columns[axis]
        }
        keys |= stated_keys
        if "user" not in keys and (user_columns := self._guess_user_columns(keys, label_columns)):
            keys["user"] = user_columns
            self._warn_if_nested(user_columns)
        return dict(sorted(keys.items(), key=lambda axis_and_columns: axis_and_columns[1]))

    def _take_label_columns(self) -> dict[str, list[int]]:
        """Remove the columns that hold labels from the remaining columns, and return them in groups.

        A column's group is its axis, if its name or its cells show one. Otherwise the group is "index" for a
        column named like an index, and `_UNKNOWN_AXIS` for a column of text to the left of the values.
        """
        groups: dict[str, list[int]] = defaultdict(list)
        is_left_of_values = True
        for column in list(self._remaining):
            meaning = self._columns.meaning(column)
            is_text = self._columns.is_text(column)
            # An empty name usually marks an index, but it may also belong to a column of values.
            has_empty_name = meaning == "index" and not self._names[column]
            if has_empty_name and (not is_left_of_values or self._columns.looks_measured(column)):
                continue
            if not is_text and meaning in ("", "value"):
                is_left_of_values = False

            if meaning in GAIN_AXES:
                group = meaning
            elif meaning == "index":
                group = self._columns.axis_of_labels(column) or "index"
            elif not meaning and is_text and is_left_of_values:
                group = self._columns.axis_of_labels(column) or _UNKNOWN_AXIS
            else:
                continue
            groups[group].append(column)
            del self._remaining[column]
        return groups

    def _guess_user_columns(self, keys: Keys, label_columns: dict[str, list[int]]) -> list[int]:
        """Return the columns that label the users in a table where none is named for users, or else []."""
        index_columns = label_columns["index"]
        # An index with a name and ids of its own says more than one that only numbers the rows.
        id_columns = [
            column
            for column in index_columns
            if self._names[column] and not self._columns.counts_rows(column)
        ]
        key_cells = [self._columns.cells[column] for columns in keys.values() for column in columns]
        if not key_cells:  # Nothing else labels the rows, so every index is used.
            return sorted({*label_columns[_UNKNOWN_AXIS], *index_columns})
        if label_columns[_UNKNOWN_AXIS] or id_columns:
            return sorted({*label_columns[_UNKNOWN_AXIS], *id_columns})
        # A plain index is needed only if the other keys do not tell the rows apart.
        other_keys_repeat = len(set(zip(*key_cells, strict=True))) < len(key_cells[0])
        return index_columns[-1:] if other_keys_repeat else []

    def _warn_if_nested(self, user_columns: list[int]) -> None:
        """Warn if two unnamed columns label the users, and the labels in the first one repeat.

        Those columns could be the two ends of a link, but they could also be a snapshot and a user.
        """
        unnamed = [column for column in user_columns if not (self._names and self._names[column])]
        if len(unnamed) < 2:
            return
        outer_labels = self._columns.cells[unnamed[0]]
        if len(set(outer_labels)) < len(outer_labels):
            first, second = unnamed[0] + 1, unnamed[1] + 1
            warn(
                f"{self._path}: columns {first} and {second} have no names, and are read together as the "
                f"labels of the users. If that is right, add --columns user={first}+{second}. If not, say "
                f"what they are, as in --columns snapshot={first},user={second}."
            )

    def _best_key_columns(self, columns: list[int], axis: str) -> list[int]:
        """Return the columns to use as the key of an axis, among all the columns that belong to that axis."""
        if axis == "user":  # Receivers go last, so that links sort by their sender in any order of columns.
            return sorted(columns, key=self._columns.names_receivers)
        # Beside a column that is named "channel", another one such as "frequency" only repeats it.
        named_for_axis = [
            column
            for column in columns
            if self._names and words_in(self._names[column])[:1] in ([axis], [f"{axis}s"])
        ]
        return named_for_axis or columns

    def _find_values(self, keys: Keys) -> list[int]:
        """Return the value columns among the remaining columns. This may add a user column to `keys`."""
        if not self._remaining:
            raise InputError(f"{self._path} has no column of values. Name one, as in {_EXAMPLE_OPTION}.")
        if not self._names:
            return list(self._remaining)
        series = self._find_series()
        has_named_value = any(
            self._columns.meaning(column) in ("value", "real") for column in self._remaining
        )
        if "channel" in keys and (has_named_value or ("user" in keys and not series)):
            return self._values_of_long_table()

        # The series ch1, ch2 and snr1, snr2 measure different things. The series 1, 2 and ch3, ch4 do not.
        quantities = {frozenset(words_in(pattern)) - {"ch", "chan", "channel"} for pattern in series}
        if len(quantities) > 1 and any(map(series_meaning_of, series)):
            first_series = next(iter(series.values()))
            prefix = self._names[first_series[0]].rstrip("0123456789.")
            raise InputError(
                f"{self._path} has several series of columns: "
                f"{', '.join(map(self._columns.describe, series.values()))}. Pick the one that holds the "
                f"values, as in --columns 'value={prefix}*'."
            )
        return self._values_of_wide_table(keys, {column for columns in series.values() for column in columns})

    def _find_series(self) -> dict[str, list[int]]:
        """Group the remaining columns that have numbered names by their pattern, such as "ch0" for ch11.

        A single column counts as a series only if it is named like a channel.
        """
        groups: dict[str, list[int]] = defaultdict(list)
        for column in self._remaining:
            pattern = name_pattern(self._names[column])
            if "0" in pattern and series_meaning_of(pattern) != "other":
                groups[pattern].append(column)
        return {
            pattern: columns
            for pattern, columns in groups.items()
            if len(columns) > 1 or series_meaning_of(pattern) == "channel"
        }

    def _values_of_long_table(self) -> list[int]:
        """Return the one value column of a long table, or its two columns of real and imaginary parts."""
        numeric = [column for column in self._remaining if not self._columns.is_text(column)]

        def with_meaning(meaning: str) -> list[int]:
            return [column for column in numeric if self._columns.meaning(column) == meaning]

        real, imaginary = with_meaning("real"), with_meaning("imaginary")
        if len(real) == len(imaginary) == 1:
            return real + imaginary
        literally_named = [column for column in numeric if self._names[column].lower() in ("value", "values")]
        named_as_values = literally_named or with_meaning("value")
        candidates = named_as_values or with_meaning("") or numeric or list(self._remaining)
        name = self._columns.name(candidates[0])
        if len(candidates) > 1:
            raise InputError(
                f"{self._path}: a long table needs one column of values, and "
                f"{' and '.join(map(self._columns.name, candidates))} could each be it. Pick one, as in "
                f"{_columns_flag('value', name)}."
            )
        if not named_as_values and (len(numeric) > 1 or self._columns.meaning(candidates[0]) == "other"):
            warn(
                f"{self._path}: the column {name} is read as the values. Confirm or change that with "
                f"{_columns_flag('value', name)}."
            )
        return candidates

    def _values_of_wide_table(self, keys: Keys, series_columns: set[int]) -> list[int]:
        """Return the value columns of a wide table, and warn of those that are left out or in doubt.

        If the first column turns out to hold the users' numbers, it is added to `keys`.
        """
        meanings = {
            column: self._columns.meaning(column) or series_meaning_of(self._names[column])
            for column in self._remaining
            if column not in series_columns
        }
        value_columns = [column for column in self._remaining if meanings.get(column) != "other"]
        if len(value_columns) > 1:
            self._refuse_summary_columns(meanings)

        if value_columns:
            left_out = [column for column in self._remaining if meanings.get(column) == "other"]
            doubtful = [column for column in value_columns if series_columns and column not in series_columns]
        else:  # Every column is named like something unwanted, so the names are probably misunderstood.
            left_out = []
            value_columns, doubtful = list(self._remaining), list(self._remaining)

        # Whole numbers in a first column with an unknown name, in front of a series, are the users' ids.
        first_may_be_key = doubtful[:1] == [0] and series_columns and "user" not in keys
        if first_may_be_key and all(map(str.isdecimal, self._columns.cells[0])):
            keys["user"] = [0]
            value_columns, doubtful = value_columns[1:], doubtful[1:]

        if left_out:
            names = "+".join(map(self._columns.name, left_out))
            warn(
                f"{self._path}: these columns are left out, because they do not seem to be channels: "
                f"{names}. Add {_columns_flag('ignore', names)} to confirm that."
            )
        # A column of text needs no warning here, because it is refused when its cells are parsed.
        doubtful = [column for column in doubtful if not self._columns.is_text(column)]
        if doubtful:
            names = "+".join(map(self._columns.name, doubtful))
            warn(
                f"{self._path}: these columns are read as channels, although they are not named like "
                f"channels: {names}. If that is wrong, add {_columns_flag('ignore', names)}. If it is "
                "right, name all the channels with --columns value=NAMES."
            )
        return value_columns

    def _refuse_summary_columns(self, meanings: dict[int, str]) -> None:
        """Refuse a column such as "Total" or "mean_rssi" that stands beside the channels of a wide table."""
        for column, meaning in meanings.items():
            name = self._columns.name(column)
            is_unnumbered_value = meaning == "value" and "0" not in name_pattern(name)
            if meaning == "summary" or is_unnumbered_value:
                raise InputError(
                    f"{self._path}: the column {name} is a summary or another measure, not a channel. Delete "
                    f"it, add {_columns_flag('ignore', name)}, or name the channels with --columns "
                    "value=NAMES."
                )

    def _settle_axes(self, keys: Keys, column_axis: str, value_columns: list[int]) -> tuple[Keys, str]:
        """Return the final keys, and the axis that the value columns run along.

        Args:
            keys: The key columns that have been found.
            column_axis: The axis that the names of the value columns suggest. It is `_UNKNOWN_AXIS` if they
                suggest none, and "" for a long table.
            value_columns: The columns that hold the measurements.
        """
        stated_axes = self._reading.axes
        # For a plain matrix, the option `axes` names its rows and its columns, and overrides the guesses.
        if len(stated_axes) == 2 and column_axis and len(keys) <= 1:
            row_axis = stated_axes[0]
            columns_option_disagrees = any(axis in self._stated for axis in GAIN_AXES if axis != row_axis)
            if not columns_option_disagrees:
                return {row_axis: next(iter(keys.values()), [])}, stated_axes[1]

        if column_axis == _UNKNOWN_AXIS:
            # The value columns take the first free axis among channels, users and snapshots.
            column_axis = next((axis for axis in reversed(GAIN_AXES) if axis not in keys), "")
            if not column_axis or self._has_ambiguous_corner(keys, value_columns):
                raise self._unclear_axes_error(value_columns)
        # Unlabelled rows are taken for users, and that is only safe if the columns are channels.
        if column_axis in keys or (column_axis and not keys and column_axis != "channel"):
            raise self._unclear_axes_error(value_columns)

        keys = keys or {"user": []}
        found_axes = (*keys, column_axis) if column_axis else tuple(keys)
        if stated_axes and stated_axes != found_axes:
            raise InputError(
                f"The columns of {self._path} name its axes as "
                f"{','.join(f'{axis}s' for axis in found_axes)}, which differs from the option axes. Leave "
                f"out axes, and give any other roles as in {_EXAMPLE_OPTION}."
            )
        is_like_a_long_table = len(value_columns) == 1 and self._columns.meaning(value_columns[0]) == "value"
        if column_axis and is_like_a_long_table and not self._stated:
            warn(
                f"{self._path} has no column of channels, so it is read as one channel. If it has such a "
                f"column, name it as in {_EXAMPLE_OPTION}."
            )
        return keys, column_axis

    def _has_ambiguous_corner(self, keys: Keys, value_columns: list[int]) -> bool:
        """Return whether the header is like `channel,1,2`, where "channel" may name the rows or the columns.

        Labels such as ch1 and ch2 in the first column settle the question, and so does the option `columns`.
        """
        if list(keys) != ["channel"] or "channel" in self._stated or not self._names:
            return False
        names_are_numbers = all(is_real(self._names[column]) for column in value_columns)
        return names_are_numbers and self._columns.axis_of_labels(keys["channel"][0]) != "channel"

    def _unclear_axes_error(self, value_columns: list[int]) -> InputError:
        return InputError(
            f"{self._path}: it is not clear which axis runs down the rows, and which runs across the values "
            f"({self._columns.describe(value_columns)}). Name both, with the rows first, as in --axes "
            "channels,users or --axes snapshots,users."
        )
