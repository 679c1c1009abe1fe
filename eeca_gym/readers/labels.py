"""The labels of users, channels and snapshots: their order, and those that do not belong."""

import re
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, NamedTuple

from eeca_gym.errors import InputError
from eeca_gym.readers.cells import is_real
from eeca_gym.readers.names import meaning, pattern

_DAY_OR_MONTH_FIRST = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-]\d\d(\d\d)?\b")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_TIME = re.compile(
    rf"\d{{4}}[/.-]\d\d?[/.-]\d\d?([ t].*)?|\d\d?[/.-]\d\d?[/.-](\d{{4}}|(?<=/)\d\d)( .*)?"
    rf"|\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?|.*\b({_MONTHS})[a-z]*\b.*\d{{4}}.*|\d\d?-({_MONTHS})-\d\d.*"
    rf"|({_MONTHS}) +\d\d? \d\d:\d\d.*",
    re.IGNORECASE,
)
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


def sort_keys(labels: list[str], where: str) -> list[Any]:
    """Numbers by value, times in order, and names in natural order. Like labels get equal keys."""
    if all(map(is_real, labels)):
        return [Decimal(label.replace(",", ".")) for label in labels]
    if all(map(is_time, labels)):
        return _times(labels, where)
    if (
        odd := next((label for label in labels if not is_time(label)), None)
        if any(map(is_time, labels))
        else None
    ):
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
    if (
        len(falls) == 1
        and times[-1] < times[0]
        and not any(re.search(r"[/-]|\d{4}", each) for each in labels)
    ):
        return [(at >= falls[0], time) for at, time in enumerate(times)]  # a clock that passed midnight
    return times


def _in_utc(time: datetime) -> datetime:
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
