"""Ordering the rows' labels, and putting each row's values in their place."""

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
from eeca_gym.readers.labels import pattern
from eeca_gym.readers.reading import Reading
from eeca_gym.readers.tables.cells import is_missing, is_real
from eeca_gym.readers.tables.names import SECONDS, meaning
from eeca_gym.storage.formats import BYTES_PER_VALUE

_DAY_OR_MONTH_FIRST = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-]\d\d(\d\d)?\b")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_TIME = re.compile(
    rf"\d{{4}}[/.-]\d\d?[/.-]\d\d?([ t].*)?|\d\d?[/.-]\d\d?[/.-](\d{{4}}|(?<=/)\d\d)( .*)?"
    rf"|\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?|.*\b({_MONTHS})[a-z]*\b.*\d{{4}}.*|\d\d?-({_MONTHS})-\d\d.*"
    rf"|({_MONTHS}) +\d\d? \d\d:\d\d.*",
    re.IGNORECASE,
)
_DURATION = re.compile(r"(\d+(?:\.\d+)?) ?(ns|us|ms|s|sec)|(\d+) days?,? (\d\d?):(\d\d):(\d\d(?:\.\d+)?)")
_SUMMARY = re.compile(r".* Total|(?i:(grand )?totals?|sum|mean|average|avg|all|overall|median|std)")
_FEWEST_ALIKE = 2


class Name(NamedTuple):
    """A label that sorts in natural order."""

    padded: str
    plain: str


def summary_among(labels: list[str]) -> int | None:
    """Max may be a user among names, but not beside Min, nor among UE1 and UE2."""
    lower, odd = [label.lower() for label in labels], stranger_among(labels)
    if odd is not None and meaning(labels[odd]) == "summary":
        return odd
    if "min" in lower and "max" in lower:
        return min(lower.index("min"), lower.index("max"))
    return next((at for at, label in enumerate(labels) if _SUMMARY.fullmatch(label)), None)


def stranger_among(labels: list[str]) -> int | None:
    """The last or the first label, if it alone has no number, and the others differ only in theirs."""
    for end, others in ((len(labels) - 1, labels[:-1]), (0, labels[1:])):
        if len(others) < _FEWEST_ALIKE or re.search(r"\d", labels[end]):
            continue
        if len(shapes := set(map(pattern, others))) == 1 and "0" in shapes.pop():
            return end
    return None


def is_time(cell: str) -> bool:
    return len(cell) < 100 and _TIME.fullmatch(cell) is not None


def duration_s(label: str) -> float | None:
    """Return the seconds in a label such as "500 ms" or pandas' "0 days 00:00:01.5", or else None."""
    if not (found := _DURATION.fullmatch(label)):
        return None
    amount, unit, *clock = found.groups()
    if unit:
        return float(amount) * SECONDS[unit]
    return sum(float(part) * seconds for part, seconds in zip(clock, (86_400, 3600, 60, 1), strict=True))


def sort_keys(labels: list[str], where: str) -> list[Any]:
    """Numbers by value, times in order, and names in natural order. Like labels get equal keys."""
    if all(map(is_real, labels)):
        return [Decimal(label.replace(",", ".")) for label in labels]
    if all(map(_DURATION.fullmatch, labels)):
        return list(map(duration_s, labels))
    if all(map(is_time, labels)):
        return _times(labels, where)
    if any(map(is_time, labels)) and (odd := next(label for label in labels if not is_time(label))):
        raise InputError(f"{where} holds times, but {odd!r} is none. Correct it.")
    plain = (re.sub(r"^(\d+)[.,]0+$", r"\1", label.lower()) for label in labels)
    return [Name(re.sub(r"\d+(?:\.\d+)?", _padded, label), label) for label in plain]


def _padded(number: re.Match[str]) -> str:
    whole, point, rest = number[0].partition(".")
    # Only a lone number has decimals: those of 10.0.0.2 count on their own.
    return whole.zfill(20) + point + (rest if number.string.count(".") == 1 else rest.zfill(20))


def _times(labels: list[str], where: str) -> list[Any]:
    try:
        return [_in_utc(datetime.fromisoformat(label)) for label in labels]
    except ValueError:
        pass
    dates = [found for found in map(_DAY_OR_MONTH_FIRST.match, labels) if found]
    # The day comes first only if each second number could be a month, and the other way round.
    orders = [day_first for day_first in (False, True) if all(int(d[1 + day_first]) <= 12 for d in dates)]
    readings = [_parsed(labels, day_first, where) for day_first in (orders if dates else [False])]
    sequences = {tuple(sorted(range(len(labels)), key=times.__getitem__)) for times in readings}
    if len(sequences) != 1:
        raise InputError(
            f"{where}: in dates such as {dates[-1][0]}, the day or the month could come first, and the order "
            "depends on it. Write them as 2024-05-31."
        )
    return readings[0]


def _parsed(labels: list[str], day_first: bool, where: str) -> list[Any]:
    from dateutil import parser

    try:
        times = [
            _in_utc(parser.parse(label, default=datetime(2000, 1, 1), dayfirst=day_first)) for label in labels
        ]
    except (ValueError, OverflowError) as error:
        raise InputError(f"{where}: cannot read a time ({error}). Write it as 2024-05-31 13:00:00.") from None
    falls = [at for at in range(1, len(times)) if times[at] < times[at - 1]]
    dated = any(re.search(r"[/-]|\d{4}", label) for label in labels)
    if len(falls) == 1 and times[-1] < times[0] and not dated:
        return [(at >= falls[0], time) for at, time in enumerate(times)]  # a clock that passed midnight
    return times


def _in_utc(time: datetime) -> datetime:
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


_BYTES_PER_LABEL = 400  # as text, in a dict, and as a key to sort by
_SPARSE = 0.5  # the share of links below which a wrong column is likelier than outages


class KeyColumn:
    """A column of labels, as a number for each row."""

    def __init__(self, name: str, option: str, stated: bool) -> None:
        """`option` is the term of `columns` that gives it its role, which the user may have `stated`."""
        self.name, self._option, self._stated, self._parts = name, option, stated, list[np.ndarray]()
        self._codes: dict[str, int] = defaultdict(itertools.count().__next__)
        self.code = self._codes.__getitem__

    @property
    def has_blank(self) -> bool:
        return "" in self._codes

    def add(self, codes: np.ndarray) -> None:
        self._parts.append(codes.astype(np.int32))
        require_memory(len(self._codes) * _BYTES_PER_LABEL, f"The labels in {self.name}")

    def ranked(self, path: Path, lines: np.ndarray, in_order: bool) -> tuple[np.ndarray, list[str]]:
        """Each row's place among the labels, sorted or as they first appear, and those labels."""
        codes, used = np.concatenate(self._parts), np.zeros(len(self._codes), bool)
        self._parts.clear()
        used[codes] = True  # a block that was read twice may have left others
        codes = (used.cumsum(dtype=np.int32) - 1)[codes]
        labels = [label.strip() for label in itertools.compress(self._codes, used)]
        self._check(labels, in_order, lambda code: f"{path}, line {lines[np.argmax(codes == code)]}")
        keys = sort_keys(labels, f"{path}, {self.name}") if in_order else labels
        shown = dict(zip(keys, labels, strict=True))
        places = {key: place for place, key in enumerate(sorted(shown) if in_order else shown)}
        named_times = self._option.startswith("snapshot") and not self._stated and isinstance(keys[0], Name)
        if named_times and list(places) != list(shown) and len(set(map(pattern, labels))) > 1:
            warn(
                f"{path}: {self.name} holds names, so snapshots are put in alphabetical order. "
                f"For another order, number them; for this one, add --columns {self._option}."
            )
        return np.array([places[key] for key in keys], np.int32)[codes], [shown[key] for key in places]

    def _check(self, labels: list[str], in_order: bool, where: Callable[[int], str]) -> None:
        for code, label in enumerate(labels):
            # NA and None can be names, but not beside numbers or in a long table.
            if not label or (in_order and is_missing(label)):
                raise InputError(
                    f"{where(code)}: its {self.name} is missing. Fill it in, or, if this row is a header, "
                    "give its line as in --columns header=1."
                )
        if (at := summary_among(labels)) is not None:
            raise InputError(f"{where(at)}: {labels[at]!r} is a summary, not a measurement. Delete the row.")
        if not self._stated and (at := stranger_among(labels)) is not None:
            warn(
                f"{where(at)}: {labels[at]!r} is not named like the other rows. If it is no measurement, "
                f"delete it; if it is one, add --columns {self._option}."
            )


class Axis(NamedTuple):
    name: str
    place: np.ndarray  # of each row
    labels: list[str]

    @property
    def row_labels(self) -> list[str]:
        return [self.labels[place] for place in self.place]

    @property
    def is_reordered(self) -> bool:
        """Whether the labels first appear in the file in another order than they have here."""
        highest_so_far = np.maximum.accumulate(self.place)
        return bool((np.diff(highest_so_far, prepend=-1) > 1).any())


def equal_blocks(lines: np.ndarray) -> int:
    """Return the number of equal blocks into which empty lines or comments split the rows, or else 0."""
    sizes = np.diff([0, *(np.flatnonzero(np.diff(lines) > 1) + 1), len(lines)])
    return len(sizes) if len(sizes) > 1 and sizes.min() == sizes.max() > 1 else 0


def axis_of(name: str, columns: list[KeyColumn], path: Path, lines: np.ndarray, in_order: bool) -> Axis:
    """Several columns make one label, as a sender and a receiver make a link."""
    place, labels = columns[0].ranked(path, lines, in_order)
    for column in columns[1:]:
        minor, more = column.ranked(path, lines, in_order)
        pairs, first, place = np.unique(place.astype(np.int64) * len(more) + minor, True, True)
        if not in_order:
            order = first.argsort()
            pairs, place = pairs[order], order.argsort()[place]
        labels = [f"{labels[pair // len(more)]}+{more[pair % len(more)]}" for pair in pairs.tolist()]
    return Axis(name, place, labels)


def on_grid(
    values: np.ndarray, axes: list[Axis], path: Path, lines: np.ndarray, reading: Reading
) -> np.ndarray:
    """From (rows, columns) to (*axes, columns)."""
    shape = [len(axis.labels) for axis in axes]
    size, sizes = math.prod(shape), " x ".join(f"{len(axis.labels)} {axis.name}s" for axis in axes)
    # A clock that ticks in every row makes as many snapshots as rows.
    timed = " If the rows are not sweeps in time, leave that column out with --columns ignore=NAME."
    timed *= (
        any(axis.name == "snapshot" for axis in axes)
        and len(values) < _SPARSE * size
        and reading.kind != "positions"
    )
    try:
        require_memory(size * values.shape[1] * BYTES_PER_VALUE, f"The {sizes} of {path}")
    except InputError as error:
        raise InputError(f"{error}{timed}") from None
    cell = np.zeros(len(values), np.int64)
    for axis in axes:
        cell *= len(axis.labels)
        cell += axis.place

    def named(flat: int) -> str:
        places = np.unravel_index(flat, shape)
        return ", ".join(f"{axis.name} {axis.labels[at]}" for axis, at in zip(axes, places, strict=True))

    filled = np.zeros(size, bool)
    filled[cell] = True
    count = int(filled.sum())
    if count < len(cell) and not reading.averaged:
        first, second = lines[cell == (repeated := int(np.argmax(np.bincount(cell) > 1)))][:2]
        raise InputError(
            f"{path}, line {second}: duplicate of line {first} ({named(repeated)}). To average such rows, "
            "add --repeats mean (repeats= in Python). If a column tells them apart, name it as in --columns "
            "snapshot=NAME."
        )
    if count < size and not reading.outage:
        fix = reading.if_missing or " Add it."
        raise InputError(f"{path}: the row for {named(int(filled.argmin()))} is missing.{fix}{timed}")
    if count < _SPARSE * size and reading.kind != "cross_gains":  # most pairs are out of range
        warn(f"{path} has rows for only {count / size:.1%} of its {sizes}. The rest are in outage.{timed}")
    if count < len(cell):
        return _means(values, cell, size).reshape(*shape, -1)
    grid = np.full((size, values.shape[1]), np.nan, values.dtype)
    grid[cell] = values
    return grid.reshape(*shape, -1)


def _means(values: np.ndarray, cell: np.ndarray, size: int) -> np.ndarray:
    """Of the values that are there. Complex ones are averaged in power, since their phases would cancel."""
    if np.iscomplexobj(values):
        return np.sqrt(_means(np.abs(values) ** 2, cell, size)).astype(complex)
    sums, counts, there = *np.zeros((2, size, values.shape[1])), ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        np.add.at(sums, cell, np.where(there, values, 0))
        np.add.at(counts, cell, there.astype(float))
        return sums / counts
