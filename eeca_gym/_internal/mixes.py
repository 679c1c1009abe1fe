"""Parsing a *mix*, a text that gives different policies to different users, as in "4*ppo+auction"."""

import re
from typing import Any

from eeca_gym._internal.settings import is_none
from eeca_gym.errors import InputError


def is_mix(spec: Any) -> bool:
    """Return whether the value is a text that begins with a count, as "4*ppo+auction" does."""
    return isinstance(spec, str) and bool(re.match(r"\d+\*", spec))


def mix_terms(mix: str) -> list[tuple[int | None, str]]:
    """Return the count and the policy of each term of a mix. The count is None if the term has none."""
    terms: list[tuple[int | None, str]] = []
    for term in re.split(r"(?<!\de)\+", mix):  # The plus sign in a number such as 1e+3 separates nothing.
        counted = re.fullmatch(r"(\d{1,18})\*(.+)", term.strip())
        terms.append((int(counted[1]), counted[2]) if counted else (None, term.strip()))
    return terms


def users_in(mix: str) -> int:
    """Return the sum of the counts in a mix."""
    return sum(count or 0 for count, _ in mix_terms(mix))


def checked_legacy(name: str, value: Any) -> str | tuple[str, ...] | None:
    """Check the setting `legacy`, which is None, a mix with a count in every term, or a list of those."""
    if is_none(value):
        return None
    mixes = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not mixes or not all(isinstance(mix, str) for mix in mixes):
        raise InputError(
            f'{name} must be a mix of policies such as "1*tdma+2*aloha:p=0.1", or a list of such texts, not '
            f"{value!r:.60}. Name a policy of your own as module:object."
        )
    mixes = tuple(mix.strip() for mix in mixes)
    for mix in mixes:
        if mix.startswith("[") or re.search(r",\s*\d+\*", mix):
            raise InputError(
                f"{name} got {mix!r:.60}, which is neither a mix nor a list. Join radios that run together "
                'as in 1*tdma+1*aloha. To draw one mix in each episode, write ["1*tdma","1*aloha"], '
                "with the double quotes."
            )
        for count, policy in mix_terms(mix):
            if not count:
                raise InputError(
                    f"Every term of {name} needs a count of at least 1, but {policy!r:.60} has none. Write a "
                    'mix such as "1*tdma+2*aloha:p=0.1", or a list of them such as ["1*tdma", "1*aloha"].'
                )
        if users_in(mix) != users_in(mixes[0]):
            raise InputError(
                f"The mixes in {name} differ in size: {mixes[0]:.60} has {users_in(mixes[0])} radios, and "
                f"{mix:.60} has {users_in(mix)}. Give them all the same number, so that every episode has "
                "the same agents."
            )
    return mixes if len(mixes) > 1 else mixes[0]
