"""Dataclass fields that describe and check themselves.

A *setting* is a field of a scenario, a training recipe or a policy. The functions `setting`, `per_user`,
`per_channel`, `tunable` and `setting_like` declare such fields. They store these keys in the field's
`metadata`:

- "meaning": plain text that the command line and the tables in the docs show.
- "allowed": the choices of a text setting, or the lowest and the highest value of a number.
- "check": a function that replaces the usual check for the field's type, if there is one.
- "search": for a `tunable` only, the range of values that tuning tries.
- "symbol": for a policy's setting only, its LaTeX symbol in the docs' formulas, without dollar signs.

`check_fields` checks the values of an instance. `warn_unused` warns about settings that have no effect.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import field, fields
from typing import Any

import numpy as np

from eeca_gym.errors import InputError, real_number, unknown, warn, whole_number

# A check is called as check(name, value, *allowed). It returns the value to keep, or raises an InputError.
Check = Callable[..., Any]


def setting(default: Any, meaning: str, *allowed: Any, check: Check | None = None, symbol: str = "") -> Any:
    """Declare a dataclass field with a meaning and with limits on its value.

    Args:
        default: The default value. A list or a dict is copied for each instance.
        meaning: What the setting does, in plain text.
        *allowed: The choices of a text setting, or the lowest and the highest value of a number.
        check: The function that checks a value. By default, the field's type annotation picks one.
        symbol: The setting's LaTeX symbol, if the docs' formulas use one.
    """
    metadata = {"meaning": meaning, "allowed": allowed, "check": check, "symbol": symbol}
    if isinstance(default, list | dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


def is_none(value: Any) -> bool:
    """Return whether a value is None, or the word "none", which stands for None in files and flags."""
    return value is None or (isinstance(value, str) and value.lower() == "none")


def per_user(default: float | None, meaning: str, *allowed: float) -> Any:
    """Declare a field that holds one number for all users, or a tuple with one number for each user.

    If the default is None, the field may also be None.
    """
    return _one_for_all_or_each("user", default, meaning, *allowed)


def per_channel(default: float, meaning: str, *allowed: float) -> Any:
    """Declare a field that holds one number for all channels, or a tuple with one number for each channel."""
    return _one_for_all_or_each("channel", default, meaning, *allowed)


def _one_for_all_or_each(item: str, default: float | None, meaning: str, *allowed: float) -> Any:
    check_number = _CHECK_BY_TYPE[float if default is None else type(default)]

    def check(name: str, value: Any, *allowed: float) -> Any:
        if default is None and is_none(value):
            return None
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, list | tuple):
            return tuple(check_number(name, number, *allowed) for number in value)
        if isinstance(value, str) and re.fullmatch(r"[^][,]+(,[^][,]+)+", value):
            raise InputError(
                f"{name} got the text {value!r:.60}. Put a list in brackets, as in [{value:.60}]."
            )
        return check_number(name, value, *allowed)

    meaning = (
        f"{meaning.removesuffix('.')}. Give one value for all {item}s, or a list with one for each {item}."
    )
    return setting(default, meaning, *allowed, check=check)


def tunable(
    default: Any,
    meaning: str,
    *,
    allowed: tuple[float, float],
    search: tuple[float, float] | None = None,
    symbol: str = "",
) -> Any:
    """Declare a numeric setting of a protocol, which tuning may change.

    Args:
        default: The untuned value.
        meaning: What the setting does, in plain sentences that make sense without a formula.
        allowed: The lowest and the highest value that a user may give.
        search: The part of that range which tuning tries. By default, tuning tries all of it.
        symbol: The setting's LaTeX symbol, if the docs' formulas use one.
    """
    metadata = {"meaning": meaning, "allowed": allowed, "search": search or allowed, "symbol": symbol}
    return field(default=default, metadata=metadata)


def setting_like(owner: Any, name: str, **changes: Any) -> Any:
    """Declare a field that copies another dataclass's setting, so that its meaning is written only once.

    Args:
        owner: The dataclass that has the setting.
        name: The name of the setting in `owner`.
        **changes: What differs in the copy: its `default`, or any key of its metadata, such as `search`.
    """
    original = owner.__dataclass_fields__[name]
    default = changes.pop("default", original.default)
    return field(default=default, metadata={**original.metadata, **changes})


def flag(name: str, value: Any) -> bool:
    """Return the value of the setting `name` as a bool, and refuse anything but true or false."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, *allowed: str) -> str:
    """Return the value of the setting `name` as text, and refuse one that is not among the allowed choices.

    A choice may be written in any case, and is returned in lower case. If no choices are listed, any text
    is accepted and keeps its case.
    """
    if not allowed:
        return str(value)
    if str(value).lower() not in allowed:
        raise unknown(name, value, allowed)
    return str(value).lower()


def _whole_number_or_none(name: str, value: Any, *allowed: float) -> int | None:
    return None if is_none(value) else whole_number(name, value, *allowed)


def _real_number_or_none(name: str, value: Any, *allowed: float) -> float | None:
    return None if is_none(value) else real_number(name, value, *allowed)


_CHECK_BY_TYPE: dict[Any, Check] = {
    bool: flag,
    str: choice,
    int: whole_number,
    int | None: _whole_number_or_none,
    float: real_number,
    float | None: _real_number_or_none,
}


def check_fields(owner: Any) -> None:
    """Check each field of a dataclass instance, and store the value that the check returns.

    The instance may be frozen. A field is skipped if it has no check of its own and its type has no usual
    check. The dataclass must check such a field itself.
    """
    for spec in fields(owner):
        check = spec.metadata.get("check") or _CHECK_BY_TYPE.get(spec.type)
        if check:
            value = check(spec.name, getattr(owner, spec.name), *spec.metadata.get("allowed", ()))
            object.__setattr__(owner, spec.name, value)


def unless(used: Any, condition: str, *names: str) -> dict[str, str]:
    """Return the reasons, for `warn_unused`, why some settings have no effect unless a condition holds.

    Args:
        used: Whether the condition holds. If it does, the result is empty.
        condition: The condition in words. It completes the sentence "NAME has no effect unless ...".
        *names: The settings that need the condition.
    """
    return {} if used else dict.fromkeys(names, f"unless {condition}")


def warn_unused(reasons: Mapping[str, str], given: Mapping[str, Any], usual: Mapping[str, Any]) -> None:
    """Warn about each setting that the user changed although it has no effect.

    Args:
        reasons: For each setting without an effect, words that complete "NAME has no effect ...".
        given: The values that the user gave, by name.
        usual: The values that hold if none is given. A given value that equals its usual one gets no warning.
    """
    for name, reason in reasons.items():
        if name in given and given[name] != usual.get(name):
            warn(f"{name} has no effect {reason}. Leave it out.")
