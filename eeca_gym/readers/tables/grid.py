"""Ordering the labels of a table's rows, and putting each row's values at their place in an array.

While a table is read, a `KeyColumn` collects the labels of one column. One or more key columns then become
an `Axis`, which gives each row an index along that axis. Finally, `place_on_grid` uses the indices of all the
axes to build the array. Throughout, `lines` holds each row's line in the file, for messages.
"""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError, warn
from eeca_gym.readers.labels import name_pattern, plain_label
from eeca_gym.readers.reading import ReadingOptions
from eeca_gym.readers.tables.cells import is_missing, is_real
from eeca_gym.readers.tables.names import SECONDS_PER_UNIT, meaning_of
from eeca_gym.storage.formats import BYTES_PER_VALUE

_DAY_OR_MONTH_FIRST = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-]\d\d(\d\d)?\b")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# The comment beside each alternative is an example of what it matches.
_TIME = re.compile(
    r"\d{4}[/.-]\d\d?[/.-]\d\d?([ t].*)?"  # 2024-05-31 13:00
    r"|\d\d?[/.-]\d\d?[/.-](\d{4}|(?<=/)\d\d)( .*)?"  # 31.05.2024 or 5/31/24
    r"|\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?"  # 13:00:00.5 or 1:00 pm
    rf"|.*\b({_MONTHS})[a-z]*\b.*\d{{4}}.*"  # 31 May 2024
    rf"|\d\d?-({_MONTHS})-\d\d.*"  # 31-May-24
    rf"|({_MONTHS}) +\d\d? \d\d:\d\d.*",  # May 31 13:00:00
    re.IGNORECASE,
)
_DURATION = re.compile(r"(\d+(?:\.\d+)?) ?(ns|us|ms|s|sec)|(\d+) days?,? (\d\d?):(\d\d):(\d\d(?:\.\d+)?)")
_SUMMARY_LABEL = re.compile(r".* Total|(?i:(grand )?totals?|sum|mean|average|avg|all|overall|median|std)")
_SHORTEST_SERIES = 2  # A label can only stand out from at least this many others.
_DIGITS_WHEN_PADDED = 20
_BYTES_PER_LABEL = 400  # This covers a label's text, its entry in a dict, and its key for sorting.
# If a table has rows for less than this share of its grid, a misread column is likelier than real outages.
_SPARSE_SHARE = 0.5


class _NaturalKey(NamedTuple):
    """A key that sorts names in natural order, so that "run9" comes before "run10".

    Attributes:
        padded: The name with its numbers padded with zeros.
        plain: The name itself, which keeps "run01" and "run1" apart.
    """

    padded: str
    plain: str


def _find_summary_label(labels: list[str]) -> int | None:
    """Return the index of a label that marks a summary row, such as "Total", or None.

    "Max" could be a person's name. It counts as a summary only beside "Min", or beside a series of labels
    such as UE1 and UE2.
    """
    odd_one = _find_odd_label(labels)
    if odd_one is not None and meaning_of(labels[odd_one]) == "summary":
        return odd_one
    lowercase = [label.lower() for label in labels]
    if "min" in lowercase and "max" in lowercase:
        return min(lowercase.index("min"), lowercase.index("max"))
    return next((index for index, label in enumerate(labels) if _SUMMARY_LABEL.fullmatch(label)), None)


def _find_odd_label(labels: list[str]) -> int | None:
    """Return the index of the last or the first label if it has no number, while the others form a series."""
    for index, others in ((len(labels) - 1, labels[:-1]), (0, labels[1:])):
        if len(others) < _SHORTEST_SERIES or re.search(r"\d", labels[index]):
            continue
        patterns = set(map(name_pattern, others))
        if len(patterns) == 1 and "0" in patterns.pop():
            return index
    return None


def is_time(cell: str) -> bool:
    """Return whether a cell looks like a date or a time of day."""
    return len(cell) < 100 and _TIME.fullmatch(cell) is not None


def duration_s(label: str) -> float | None:
    """Return the seconds in a label such as "500 ms" or pandas' "0 days 00:00:01.5", or else None."""
    match = _DURATION.fullmatch(label)
    if not match:
        return None
    amount, unit, days, hours, minutes, seconds = match.groups()
    if unit:
        return float(amount) * SECONDS_PER_UNIT[unit]
    return sum((float(days) * 86_400, float(hours) * 3600, float(minutes) * 60, float(seconds)))


def sort_keys(labels: list[str], where: str) -> list[Any]:
    """Return a key for each label, which sorts numbers by value, times by time, and names in natural order.

    Labels that mean the same, such as "7" and "7.0", get equal keys. `where` names the file and the column in
    error messages.
    """
    if all(map(is_real, labels)):
        # A float would round timestamps in nanoseconds, so that different ones became equal.
        return [Decimal(label.replace(",", ".")) for label in labels]
    if all(map(_DURATION.fullmatch, labels)):
        return list(map(duration_s, labels))
    if all(map(is_time, labels)):
        return _time_keys(labels, where)
    if any(map(is_time, labels)):
        not_a_time = next(label for label in labels if not is_time(label))
        if not_a_time:
            raise InputError(f"{where} holds times, but {not_a_time!r} is not a time. Correct it.")
    names = map(plain_label, labels)
    return [_NaturalKey(re.sub(r"\d+(?:\.\d+)?", _pad_with_zeros, name), name) for name in names]


def _pad_with_zeros(number: re.Match[str]) -> str:
    whole, point, after_point = number[0].partition(".")
    # A name with one point has a decimal fraction. In an address such as 10.0.0.2, each part is a number.
    if number.string.count(".") != 1:
        after_point = after_point.zfill(_DIGITS_WHEN_PADDED)
    return whole.zfill(_DIGITS_WHEN_PADDED) + point + after_point


def _time_keys(labels: list[str], where: str) -> list[Any]:
    """Return keys that sort dates and times.

    A date such as 1/2/2024 may have its day or its month first. Every possible reading is tried, and the
    labels are refused if the readings put them in different orders.
    """
    try:
        return [_in_utc(datetime.fromisoformat(label)) for label in labels]
    except ValueError:
        pass
    dates = [match for match in map(_DAY_OR_MONTH_FIRST.match, labels) if match]
    day_first_options = []
    if all(int(date[1]) <= 12 for date in dates):  # Each first number could be a month.
        day_first_options.append(False)
    if dates and all(int(date[2]) <= 12 for date in dates):  # Each second number could be a month.
        day_first_options.append(True)
    readings = [_parse_times(labels, day_first, where) for day_first in day_first_options]
    orders = {tuple(sorted(range(len(labels)), key=times.__getitem__)) for times in readings}
    if len(orders) != 1:
        raise InputError(
            f"{where}: in dates such as {dates[-1][0]}, the day or the month could come first, and the order "
            "depends on it. Write them as 2024-05-31."
        )
    return readings[0]


def _parse_times(labels: list[str], day_first: bool, where: str) -> list[Any]:
    """Return a datetime for each label.

    If the labels are times of day that pass midnight once, each key is (is past midnight, datetime) instead.
    """
    from dateutil import parser

    try:
        times = [
            _in_utc(parser.parse(label, default=datetime(2000, 1, 1), dayfirst=day_first)) for label in labels
        ]
    except (ValueError, OverflowError) as error:
        raise InputError(f"{where}: cannot read a time ({error}). Write it as 2024-05-31 13:00:00.") from None
    steps_back = [index for index in range(1, len(times)) if times[index] < times[index - 1]]
    has_dates = any(re.search(r"[/-]|\d{4}", label) for label in labels)
    passes_midnight = len(steps_back) == 1 and times[-1] < times[0] and not has_dates
    if passes_midnight:
        return [(index >= steps_back[0], time) for index, time in enumerate(times)]
    return times


def _in_utc(time: datetime) -> datetime:
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


class KeyColumn:
    """A column of labels, which is filled block by block while the table is read.

    To save memory, each distinct label is stored once, and each row only stores its label's code. The codes
    count from 0 in the order in which the labels first appear.

    Args:
        name: What messages call the column.
        option: The text for `--columns` that gives the column its role, such as "user=src+dst". Warnings
            suggest it as the way to confirm a guess.
        is_stated: Whether the role of the column is certain, so that no confirmation is needed.

    Attributes:
        code_of: A function that returns a label's code, and gives the next free code to a new label.
    """

    def __init__(self, name: str, option: str, is_stated: bool) -> None:
        self.name = name
        self._option = option
        self._is_stated = is_stated
        self._blocks: list[np.ndarray] = []
        self._code_by_label: dict[str, int] = defaultdict(itertools.count().__next__)
        # This is called for every cell, and the dict's own method is faster than a Python function.
        self.code_of = self._code_by_label.__getitem__

    @property
    def has_blank(self) -> bool:
        """Whether an empty label has been seen."""
        return "" in self._code_by_label

    def add(self, codes: np.ndarray) -> None:
        """Append the codes of the next block of rows."""
        self._blocks.append(codes.astype(np.int32))
        require_memory(len(self._code_by_label) * _BYTES_PER_LABEL, f"The labels in {self.name}")

    def finish(self, path: Path, lines: np.ndarray, sort: bool) -> tuple[np.ndarray, list[str]]:
        """Check and order the labels, once all the rows have been added. This can be called only once.

        Args:
            path: The file's name, for messages.
            lines: Each row's line in the file.
            sort: Whether to sort the labels. Otherwise they keep the order in which they first appear.

        Returns:
            Each row's index into the distinct labels, with the shape (rows,), and those labels.
        """
        codes = np.concatenate(self._blocks)
        self._blocks.clear()
        # A block whose fast parse was abandoned may have left labels that no row uses. They are dropped.
        is_used = np.zeros(len(self._code_by_label), bool)
        is_used[codes] = True
        codes = (is_used.cumsum(dtype=np.int32) - 1)[codes]
        labels = [label.strip() for label in itertools.compress(self._code_by_label, is_used)]
        self._check_labels(labels, sort, lambda code: f"{path}, line {lines[np.argmax(codes == code)]}")

        keys = sort_keys(labels, f"{path}, {self.name}") if sort else labels
        label_by_key = dict(zip(keys, labels, strict=True))  # Labels with equal keys merge into one here.
        ordered_keys = sorted(label_by_key) if sort else list(label_by_key)
        is_guessed_snapshot = self._option.startswith("snapshot") and not self._is_stated
        names_were_reordered = isinstance(keys[0], _NaturalKey) and ordered_keys != list(label_by_key)
        if is_guessed_snapshot and names_were_reordered and len(set(map(name_pattern, labels))) > 1:
            warn(
                f"{path}: {self.name} holds names, so snapshots are put in alphabetical order. "
                f"For another order, number them; for this one, add --columns {self._option}."
            )
        index_by_key = {key: index for index, key in enumerate(ordered_keys)}
        index_by_code = np.array([index_by_key[key] for key in keys], np.int32)
        return index_by_code[codes], [label_by_key[key] for key in ordered_keys]

    def _check_labels(self, labels: list[str], sort: bool, locate: Callable[[int], str]) -> None:
        """Refuse missing labels and summary rows, and warn of a label that is unlike the others.

        `locate` returns the file and the line in which the label with a given code first appears.
        """
        for code, label in enumerate(labels):
            # "NA" and "None" can be the names of rows in a matrix. Among sorted labels, they mean missing.
            if not label or (sort and is_missing(label)):
                raise InputError(
                    f"{locate(code)}: its {self.name} is missing. Fill it in, or, if this row is a header, "
                    "give its line as in --columns header=1."
                )
        summary = _find_summary_label(labels)
        if summary is not None:
            raise InputError(
                f"{locate(summary)}: {labels[summary]!r} is a summary, not a measurement. Delete the row."
            )
        odd_one = None if self._is_stated else _find_odd_label(labels)
        if odd_one is not None:
            warn(
                f"{locate(odd_one)}: {labels[odd_one]!r} is not named like the other rows. If the row is not "
                f"a measurement, delete it. If it is one, add --columns {self._option}."
            )


class Axis(NamedTuple):
    """One axis of the array that a table describes, and the position of each row along that axis.

    Attributes:
        name: The name of the axis, such as "user".
        indices: Each row's index along the axis, with the shape (rows,).
        labels: The label of each index.
    """

    name: str
    indices: np.ndarray
    labels: list[str]

    @property
    def row_labels(self) -> list[str]:
        """The label of each row of the table."""
        return [self.labels[index] for index in self.indices]

    @property
    def is_reordered(self) -> bool:
        """Whether the labels first appear in the file in another order than they have on this axis."""
        # If the orders agree, the highest index so far never jumps by more than 1.
        highest_so_far = np.maximum.accumulate(self.indices)
        return bool((np.diff(highest_so_far, prepend=-1) > 1).any())


def count_equal_blocks(lines: np.ndarray) -> int:
    """Return the number of blocks into which empty lines or comments split the rows.

    The result is 0 unless there are several blocks, which all have the same size of at least two rows.
    """
    block_starts = np.flatnonzero(np.diff(lines) > 1) + 1
    sizes = np.diff([0, *block_starts, len(lines)])
    return len(sizes) if len(sizes) > 1 and sizes.min() == sizes.max() > 1 else 0


def axis_from_keys(name: str, columns: list[KeyColumn], path: Path, lines: np.ndarray, sort: bool) -> Axis:
    """Build an axis from one or more key columns.

    The labels of several columns are joined with "+", so that sender 4 and receiver 7 give the link "4+7".
    Only the combinations that occur are kept. With `sort`, they are sorted by the first column and then by
    the next. Without it, they keep the order in which they first appear.
    """
    indices, labels = columns[0].finish(path, lines, sort)
    for column in columns[1:]:
        next_indices, next_labels = column.finish(path, lines, sort)
        # Each row's pair of indices is packed into one number, so that NumPy can find the distinct pairs.
        base = len(next_labels)
        pairs, first_rows, indices = np.unique(
            indices.astype(np.int64) * base + next_indices, return_index=True, return_inverse=True
        )
        if not sort:
            file_order = first_rows.argsort()
            pairs, indices = pairs[file_order], file_order.argsort()[indices]
        labels = [f"{labels[pair // base]}+{next_labels[pair % base]}" for pair in pairs.tolist()]
    return Axis(name, indices, labels)


def place_on_grid(
    values: np.ndarray, axes: list[Axis], path: Path, lines: np.ndarray, reading: ReadingOptions
) -> np.ndarray:
    """Arrange the rows of a table into an array with the given axes.

    Each combination of labels is a point of the grid, and should have exactly one row. The user's options
    decide whether repeated rows are averaged or refused, and whether absent rows become NaN or are refused.

    Args:
        values: The numbers in the table, with the shape (rows, value columns).
        axes: The axes of the result, which give each row its indices.
        path: The file's name, for messages.
        lines: Each row's line in the file.
        reading: The user's options.

    Returns:
        An array with one axis for each entry of `axes`, and a last axis for the value columns.
    """
    shape = [len(axis.labels) for axis in axes]
    grid_size = math.prod(shape)
    shape_text = " x ".join(f"{len(axis.labels)} {axis.name}s" for axis in axes)
    # A log that gives every row its own timestamp has as many snapshots as rows, so its grid is mostly empty.
    has_snapshots = any(axis.name == "snapshot" for axis in axes)
    time_hint = ""
    if has_snapshots and len(values) < _SPARSE_SHARE * grid_size and reading.kind != "positions":
        time_hint = (
            " If the times in the rows do not mark whole snapshots, leave their column out with --columns "
            "ignore=NAME."
        )
    try:
        require_memory(grid_size * values.shape[1] * BYTES_PER_VALUE, f"The {shape_text} of {path}")
    except InputError as error:
        raise InputError(f"{error}{time_hint}") from None

    point_of_row = np.zeros(len(values), np.int64)  # Each entry becomes an index into the flattened grid.
    for axis in axes:
        point_of_row *= len(axis.labels)
        point_of_row += axis.indices

    def describe(point: int) -> str:
        indices = np.unravel_index(point, shape)
        return ", ".join(
            f"{axis.name} {axis.labels[index]}" for axis, index in zip(axes, indices, strict=True)
        )

    is_filled = np.zeros(grid_size, bool)
    is_filled[point_of_row] = True
    filled_count = int(is_filled.sum())
    has_repeats = filled_count < len(point_of_row)
    if has_repeats and not reading.averages_repeats:
        repeated_point = int(np.argmax(np.bincount(point_of_row) > 1))
        first_line, second_line = lines[point_of_row == repeated_point][:2]
        raise InputError(
            f"{path}, line {second_line}: duplicate of line {first_line} ({describe(repeated_point)}). To "
            "average such rows, add --repeats mean (repeats= in Python). If a column tells them apart, name "
            "it as in --columns snapshot=NAME."
        )
    if filled_count < grid_size and not reading.allows_missing:
        fix = reading.missing_hint or " Add it."
        raise InputError(
            f"{path}: the row for {describe(int(is_filled.argmin()))} is missing.{fix}{time_hint}"
        )
    # Sparse cross gains are normal, because most pairs of radios are out of each other's range.
    if filled_count < _SPARSE_SHARE * grid_size and reading.kind != "cross_gains":
        warn(
            f"{path} has rows for only {filled_count / grid_size:.1%} of its {shape_text}. The rest are in "
            f"outage.{time_hint}"
        )

    if has_repeats:
        return _mean_at_each_point(values, point_of_row, grid_size).reshape(*shape, -1)
    grid = np.full((grid_size, values.shape[1]), np.nan, values.dtype)
    grid[point_of_row] = values
    return grid.reshape(*shape, -1)


def _mean_at_each_point(values: np.ndarray, point_of_row: np.ndarray, grid_size: int) -> np.ndarray:
    """Average the rows that share a point of the grid, ignoring NaN, into (grid_size, value columns).

    Complex values are averaged in power, because their phases would otherwise cancel. The result is then the
    amplitude that has that mean power.
    """
    if np.iscomplexobj(values):
        return np.sqrt(_mean_at_each_point(np.abs(values) ** 2, point_of_row, grid_size)).astype(complex)
    sums, counts = np.zeros((2, grid_size, values.shape[1]))
    is_present = ~np.isnan(values)
    with np.errstate(invalid="ignore"):  # A point without any value gives 0 / 0, so it stays missing.
        np.add.at(sums, point_of_row, np.where(is_present, values, 0))
        np.add.at(counts, point_of_row, is_present.astype(float))
        return sums / counts
