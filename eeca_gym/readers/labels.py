"""The names and times that a table gives its links and snapshots, and how two inputs' labels match."""

import itertools
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from eeca_gym.readers.checks import counts_up

Names = tuple[str, ...]  # one name for each link
_MOST_NAMES_SHOWN = 6


class Labels(NamedTuple):
    """What an input calls its links and snapshots, in the order of the array that was read.

    Attributes:
        namings: Each way in which the input names its links, such as by pair, by sender and by receiver.
        reordered: Whether the links now come in another order than in the file.
        times: The label of each snapshot.
        seconds_per_unit: The length of one unit of those labels, or 0 if they only count snapshots.
    """

    namings: tuple[Names, ...] = ()
    reordered: bool = False
    times: tuple[str, ...] = ()
    seconds_per_unit: float = 0.0

    def in_order(self, order: Sequence[int]) -> "Labels":
        """Return the labels of the same links after they have been put in this order."""
        namings = tuple(tuple(names[link] for link in order) for names in self.namings)
        return self._replace(namings=namings, reordered=self.reordered or list(order) != sorted(order))


def namings_of(*columns: Sequence[str]) -> tuple[Names, ...]:
    """Return the ways in which these columns tell the links apart: together, as a pair, or each alone."""
    groups = [columns, *itertools.pairwise(columns), *((column,) for column in columns)]
    joined = (tuple(map(":".join, zip(*group, strict=True))) for group in groups)
    return tuple(names for names in dict.fromkeys(joined) if names and len(set(names)) == len(names))


def matching_order(wanted: Sequence[Names], offered: Sequence[Names]) -> list[int] | None:
    """Return the offered link that matches each wanted link, or None if their names do not match.

    Each side lists its ways of naming the links, the fullest first. If only parts of the names match, such
    as the senders and the receivers, they must all give the same order.
    """
    pairs = list(itertools.product(wanted, offered))
    for comparable in (_as_written, _as_words, _as_numbers, _without_shared_ends):
        orders = [_order(comparable(first), comparable(second)) for first, second in pairs]
        if found := [order for order in orders if order is not None]:
            return found[0] if orders[0] is not None or found == found[:1] * len(found) else None
    return None


def _order(wanted: list[Any], offered: list[Any]) -> list[int] | None:
    place = {key: link for link, key in enumerate(offered)}
    if wanted and len(place) == len(offered) == len(wanted) and place.keys() == set(wanted):
        return [place[key] for key in wanted]
    return None


def only_counts(names: Names) -> bool:
    """Whether the names merely number the rows, from 0 or from 1."""
    return names in (("0",), ("1",)) or counts_up(list(names), (0, 1))


def listed(names: Sequence[str]) -> str:
    """Return the first few names, for a message."""
    shown = ", ".join(f"{name:.40}" for name in names[:_MOST_NAMES_SHOWN])
    return shown + f" and {len(names) - _MOST_NAMES_SHOWN} more" * (len(names) > _MOST_NAMES_SHOWN)


def _as_written(names: Names) -> list[Any]:
    return list(names)


def _as_words(names: Names) -> list[Any]:
    """Ignore case, punctuation and padding with zeros, so that "AP 01" matches "ap_1"."""
    without_decimals = (re.sub(r"^(\d+)[.,]0+$", r"\1", name.lower()) for name in names)
    words = (re.findall(r"\d+|[^\W\d_]+", name) for name in without_decimals)
    return [tuple(word.lstrip("0") for word in each) for each in words]


def _as_numbers(names: Names) -> list[Any]:
    """Keep only the numbers of names that differ in nothing else, so that "AP3" matches "STA3"."""
    if len(set(map(pattern, names))) > 1 or not re.search(r"\d", names[0]):
        return []
    return [tuple(word for word in words if not word.isalpha()) for words in _as_words(names)]


def _without_shared_ends(names: Names) -> list[Any]:
    """Drop the letters with which all names begin or end, so that "tx_anna" matches "Anna RX"."""
    if len(names) < 2:
        return []
    plain = ["".join(words) for words in _as_words(names)]
    for _ in range(2):  # each pass strips one end, and turns the names round
        shared = re.sub(r"\d.*", "", os.path.commonprefix(plain))  # noqa: RUF071 (these are no paths)
        plain = [name[len(shared) :][::-1] for name in plain]
    return plain


def pattern(name: str) -> str:
    """Return a text that is the same for names that differ in their numbers only, as ch1 and ch2 do."""
    return re.sub(r"(^-)?\d+([.,_]\d+)?(e[+-]?\d+)?", "0", name.lower())
