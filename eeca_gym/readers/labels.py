"""The labels that a table gives to its links and snapshots, and the matching of two tables' labels.

A link can often be named in several ways. In a table with the columns `src` and `dst`, one link may be
known as "AP1:STA1", as "AP1" or as "STA1". One such way is called a naming here. A naming is a tuple with a
different name for each link.
"""

import itertools
import os
import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from eeca_gym.readers.checks import counts_up

Naming = tuple[str, ...]
_MOST_NAMES_SHOWN = 6


class Labels(NamedTuple):
    """The names of an input's links and snapshots, in the order of the array that was read.

    Attributes:
        namings: Each way in which the input names its links, such as by pair, by sender and by receiver.
            The fullest naming comes first. The tuple is empty if the links have no labels.
        reordered: Whether the links are now in another order than in the file.
        times: The label of each snapshot.
        seconds_per_unit: The number of seconds in one unit of `times`, or 0 if they only count snapshots.
    """

    namings: tuple[Naming, ...] = ()
    reordered: bool = False
    times: tuple[str, ...] = ()
    seconds_per_unit: float = 0.0

    def in_order(self, order: Sequence[int]) -> "Labels":
        """Return the labels after the links have been rearranged so that link `order[n]` becomes link n."""
        namings = tuple(tuple(names[link] for link in order) for names in self.namings)
        return self._replace(namings=namings, reordered=self.reordered or list(order) != sorted(order))


def namings_of(*columns: Sequence[str]) -> tuple[Naming, ...]:
    """Return the namings that can be made from some columns of labels, with the fullest first.

    The candidates are all the columns together, each pair of neighbouring columns, and each column alone.
    A candidate is kept only if it gives every link a different name.
    """
    groups = [columns, *itertools.pairwise(columns), *((column,) for column in columns)]
    namings = []
    for group in groups:
        names = tuple(":".join(parts) for parts in zip(*group, strict=True))
        if names and len(set(names)) == len(names) and names not in namings:
            namings.append(names)
    return tuple(namings)


def numbered_nodes(ends: Sequence[tuple[Hashable, Hashable]]) -> np.ndarray:
    """Return the setting `link_nodes`, given what identifies each link's transmitter and its receiver."""
    number_of: dict[Hashable, int] = {}
    return np.array([[[number_of.setdefault(end, len(number_of)) for end in link] for link in ends]])


def matching_order(wanted: Sequence[Naming], offered: Sequence[Naming]) -> list[int] | None:
    """Return, for each link of one input, the index of the same link in another input.

    The names are first compared exactly, and then in ever looser ways, until some namings match. A match of
    the two fullest namings settles the order. If only other namings match, such as the senders and the
    receivers, they must all give the same order.

    Args:
        wanted: The namings of the input whose order is kept, with the fullest first.
        offered: The namings of the input that is to be rearranged, with the fullest first.

    Returns:
        The indices into the offered links, or None if the names do not match.
    """
    pairs = list(itertools.product(wanted, offered))
    for to_keys in (list, _as_words, _as_numbers, _without_shared_ends):
        orders = [_order_of_keys(to_keys(first), to_keys(second)) for first, second in pairs]
        matches = [order for order in orders if order is not None]
        if matches:
            fullest_match = orders[0] is not None
            all_agree = all(order == matches[0] for order in matches)
            return matches[0] if fullest_match or all_agree else None
    return None


def _order_of_keys(wanted: list[Any], offered: list[Any]) -> list[int] | None:
    """Return the index in `offered` of each wanted key, or None unless the keys match one to one."""
    index_of = {key: index for index, key in enumerate(offered)}
    if wanted and len(index_of) == len(offered) == len(wanted) and index_of.keys() == set(wanted):
        return [index_of[key] for key in wanted]
    return None


def are_row_numbers(names: Naming) -> bool:
    """Return whether the names merely number the rows, from 0 or from 1."""
    return names in (("0",), ("1",)) or counts_up(list(names), (0, 1))


def first_few(names: Sequence[str]) -> str:
    """Return the first few names as text for a message, followed by the number of any others."""
    shown = ", ".join(f"{name:.40}" for name in names[:_MOST_NAMES_SHOWN])
    hidden_count = len(names) - _MOST_NAMES_SHOWN
    return f"{shown} and {hidden_count} more" if hidden_count > 0 else shown


def _as_words(names: Naming) -> list[Any]:
    """Return keys that ignore case, punctuation and leading zeros, so that "AP 01" matches "ap_1"."""
    keys = []
    for name in names:
        words = re.findall(r"\d+|[^\W\d_]+", plain_label(name))
        keys.append(tuple(word.lstrip("0") for word in words))
    return keys


def _as_numbers(names: Naming) -> list[Any]:
    """Return keys that hold only the numbers in the names, so that "AP3" matches "STA3".

    The list is empty unless the names differ in nothing but their numbers.
    """
    if len(set(map(name_pattern, names))) > 1 or not re.search(r"\d", names[0]):
        return []
    return [tuple(word for word in words if not word.isalpha()) for words in _as_words(names)]


def _without_shared_ends(names: Naming) -> list[Any]:
    """Return keys without the letters that begin or end every name, so that "tx_anna" matches "Anna RX"."""
    if len(names) < 2:
        return []
    keys = ["".join(words) for words in _as_words(names)]
    for _ in range(2):  # Each pass strips the start and reverses the keys, so two passes strip both ends.
        shared_start = os.path.commonprefix(keys)  # noqa: RUF071 (these are not paths)
        shared_letters = re.sub(r"\d.*", "", shared_start)
        keys = [key[len(shared_letters) :][::-1] for key in keys]
    return keys


def plain_label(label: str) -> str:
    """Return a label in lower case, and write a whole number such as "7.0" as "7"."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", label.lower())


def name_pattern(name: str) -> str:
    """Return a name in lower case with each number replaced by 0, so that Ch1 and Ch25 both give "ch0"."""
    return re.sub(r"(^-)?\d+([.,_]\d+)?(e[+-]?\d+)?", "0", name.lower())
