"""The checks that stored formats share: their version, and the limits of settings in TOML or JSON."""

import itertools
import re
from pathlib import Path

from eeca_gym.errors import InputError

SETTINGS_BYTES_PER_BYTE = 400  # at most, once parsed; the default memory limit thus allows 10 MB
_DEEPEST, _LONGEST_WORD = 16, 200
_STRINGS_AND_COMMENTS = re.compile(
    r'"""(?:\\.|(?!""").)*+"{0,5}|"(?:\\.|[^"\\\n])*+"?' r"|'''(?:(?!''').)*+'{0,5}|'[^'\n]*+'?|#[^\n]*",
    re.DOTALL,
)


def require_shallow(text: str, label: object) -> None:
    """Before parsing, which recurses into brackets and takes quadratic time on dotted keys."""
    bare = _STRINGS_AND_COMMENTS.sub("_", text)
    depths = itertools.accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare))
    if max(depths, default=0) > _DEEPEST or re.search(rf"(\.[\w \t-]*+){{{_DEEPEST}}}", bare):
        raise InputError(f"{label} nests more than {_DEEPEST} deep, which no setting does. Flatten it.")
    if re.search(rf"\b\w{{{_LONGEST_WORD + 1}}}", bare):
        raise InputError(f"{label} has a number or a name of over {_LONGEST_WORD} characters. Shorten it.")


def check_format(found: object, newest: int, path: Path) -> None:
    if isinstance(found, str):
        raise InputError(f"{path} has format {found!r}, which is text. Write a number, without quotes.")
    if found not in range(1, newest + 1):
        raise InputError(
            f"{path} has format {found!r}, and this eeca-gym reads formats up to {newest}. Upgrade eeca-gym."
        )
