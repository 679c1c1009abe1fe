"""The errors and warnings that users see."""

import difflib
import importlib.util
import math
import numbers
import sys
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class ScenarioWarning(UserWarning):
    """The scenario runs, but probably does not measure what was meant."""


def warn(message: str) -> None:
    """A ScenarioWarning that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("eeca_gym", "gymnasium")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ScenarioWarning, stacklevel=level)


def unwarned() -> warnings.catch_warnings:
    """For work whose warnings are given elsewhere, such as by a worker's parent."""
    return warnings.catch_warnings(action="ignore", category=ScenarioWarning)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    choices = list(known)
    typed = str(name).lower()
    opposite = {"min": "max", "max": "min"}.get(typed.lstrip("-")[:3])
    alike = [choice for choice in choices if choice.lstrip("-")[:3] != opposite]
    nearest = difflib.get_close_matches(typed, alike, n=1, cutoff=0.5)
    if nearest:
        return InputError(f"Unknown {kind} {name!r}. Did you mean {nearest[0]!r}?")
    return InputError(f"Unknown {kind} {name!r}. Choose from: {', '.join(choices) or '(there are none)'}.")


def check_names(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    choices = list(known)
    for name in names:
        if name not in choices:
            raise unknown(kind, name, choices)


def _limit_text(limit: float) -> str:
    """Return the limit with enough digits that typing it back gives a value that is accepted."""
    return f"{limit:g}" if float(f"{limit:g}") == limit else str(limit)


def _range_text(low: float, high: float) -> str:
    if low == -math.inf and high == math.inf:
        return "that is finite"
    if high == math.inf:
        return f"of at least {_limit_text(low)}"
    return f"from {_limit_text(low)} to {_limit_text(high)}"


def whole_number(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not low <= value <= high:
        raise InputError(f"{name} must be a whole number {_range_text(low, high)}, not {value!r}.")
    return int(value)


def real_number(name: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not math.isfinite(value) or not low <= value <= high:
        raise InputError(f"{name} must be a number {_range_text(low, high)}, not {value!r}.")
    return float(value)


def require_extra(extra: str, *modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(
                f"This needs the '{extra}' extra ({module} is not installed). "
                f'In a clone of eeca-gym, run: pip install ".[{extra}]"'
            )
