"""Dataclass fields that state what they allow: one check for them all, and one warning about unused ones."""

from collections.abc import Callable, Mapping
from dataclasses import field, fields
from typing import Any

import numpy as np

from eeca_gym.errors import InputError, real_number, unknown, warn, whole_number

Check = Callable[..., Any]  # from a name, a value and what is allowed, to the value that is kept


def setting(default: Any, meaning: str, *allowed: Any, check: Check | None = None) -> Any:
    """`allowed` is its choices, or its lowest and highest value. Its type says how, unless `check` does."""
    metadata = {"meaning": meaning, "allowed": allowed, "check": check}
    if isinstance(default, list | dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


def per_user(default: float, meaning: str, *allowed: float) -> Any:
    """One number for all, or a tuple with one for each user."""
    number = _BY_TYPE[type(default)]

    def check(name: str, value: Any, *allowed: float) -> Any:
        value = value.tolist() if isinstance(value, np.ndarray) else value
        if isinstance(value, list | tuple):
            return tuple(number(name, each, *allowed) for each in value)
        return number(name, value, *allowed)

    return setting(default, f"{meaning}; for all or for each user", *allowed, check=check)


def tunable(default: Any, low: float, high: float, search: tuple[float, float] | None = None) -> Any:
    """A protocol's number, with the range that it allows and the part of that worth tuning over."""
    return field(default=default, metadata={"allowed": (low, high), "search": search or (low, high)})


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, *allowed: str) -> str:
    if allowed and str(value).lower() not in allowed:
        raise unknown(name, value, allowed)
    return str(value).lower() if allowed else str(value)


def _whole_or_none(name: str, value: Any, *allowed: float) -> int | None:
    return None if value is None else whole_number(name, value, *allowed)


_BY_TYPE: dict[Any, Check] = {
    bool: flag,
    str: choice,
    int: whole_number,
    int | None: _whole_or_none,
    float: real_number,
}


def check_fields(owner: Any) -> None:
    """Also of a frozen dataclass. Fields of other types are left to it."""
    for spec in fields(owner):
        if check := spec.metadata.get("check") or _BY_TYPE.get(spec.type):
            value = check(spec.name, getattr(owner, spec.name), *spec.metadata.get("allowed", ()))
            object.__setattr__(owner, spec.name, value)


def unless(used: Any, condition: str, *names: str) -> dict[str, str]:
    """For `warn_unused`: these settings have an effect only under the condition."""
    return {} if used else dict.fromkeys(names, f"unless {condition}")


def warn_unused(reasons: Mapping[str, str], given: Mapping[str, Any], usual: Mapping[str, Any]) -> None:
    """About each setting that has no effect for its reason, if it is `given` a value that is not usual."""
    for name, reason in reasons.items():
        if name in given and given[name] != usual.get(name):
            warn(f"{name} has no effect {reason}. Leave it out.")
