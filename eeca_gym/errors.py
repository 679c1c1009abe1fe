"""The errors and warnings that users see, and small checks that raise them with consistent messages."""

import difflib
import importlib.util
import math
import numbers
import sys
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """An error for a setting, argument, file or function of yours that eeca-gym cannot use.

    The message says what is wrong and how to fix it. The class is a subclass of `ValueError`. The command
    line prints the message without a traceback, and exits with status 2.

    Examples:
        >>> import eeca_gym
        >>> try:
        ...     eeca_gym.make_scenario("spatial-12", user=8)
        ... except eeca_gym.InputError as error:
        ...     print(error)
        Unknown setting 'user'. Did you mean 'users'?
    """


class MissingExtraError(ImportError):
    """An error for a feature that needs an optional dependency which is not installed."""


class ScenarioWarning(UserWarning):
    """A warning that a scenario can run, but probably does not measure what you meant.

    For example, a setting may have no effect, or positions may seem to be in kilometres instead of metres.
    The class is a subclass of `UserWarning`, so Python's usual filters apply. To stop at the first such
    warning, call `warnings.simplefilter("error", eeca_gym.ScenarioWarning)`. To hide them, use `"ignore"`.
    """


def warn(message: str) -> None:
    """Issue a `ScenarioWarning` that points at the nearest calling line outside eeca-gym and Gymnasium."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("eeca_gym", "gymnasium")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ScenarioWarning, stacklevel=level)


def scenario_warnings_hidden() -> warnings.catch_warnings:
    """Return a context manager that hides every `ScenarioWarning`.

    Use it where the same warnings are already shown elsewhere, as in a worker whose parent has shown them.
    """
    return warnings.catch_warnings(action="ignore", category=ScenarioWarning)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Build the error for an unknown name. It suggests the closest known name, or else lists them all.

    Args:
        kind: The kind of thing that was named, such as "task" or "setting".
        name: The name that the user gave.
        known: The valid names.
    """
    choices = list(known)
    typed = str(name).lower()
    # A name that starts with "max" looks like its twin with "min", but suggesting that twin would mislead.
    opposite_prefix = {"min": "max", "max": "min"}.get(typed.lstrip("-")[:3])
    candidates = [choice for choice in choices if choice.lstrip("-")[:3] != opposite_prefix]
    nearest = difflib.get_close_matches(typed, candidates, n=1, cutoff=0.5)
    if nearest:
        return InputError(f"Unknown {kind} {name!r}. Did you mean {nearest[0]!r}?")
    return InputError(f"Unknown {kind} {name!r}. Choose from: {', '.join(choices) or '(there are none)'}.")


def check_names(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    """Raise the error from `unknown` for the first of the names that is not among the known ones."""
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
    """Return the value as an int, or raise `InputError` unless it is a whole number from `low` to `high`.

    A float such as 3.0 is accepted, but a bool is not. The message calls the value `name`.
    """
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not low <= value <= high:
        raise InputError(f"{name} must be a whole number {_range_text(low, high)}, not {value!r}.")
    return int(value)


def real_number(name: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    """Return the value as a float, or raise `InputError` unless it is a finite number from `low` to `high`.

    A bool is not accepted. The message calls the value `name`.
    """
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not math.isfinite(value) or not low <= value <= high:
        raise InputError(f"{name} must be a number {_range_text(low, high)}, not {value!r}.")
    return float(value)


def require_extra(extra: str, *modules: str) -> None:
    """Raise `MissingExtraError` if one of the modules is missing, and name the pip extra that installs it."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(
                f"This needs the '{extra}' extra ({module} is not installed). Install eeca-gym again with "
                f'that extra. In a clone of eeca-gym, run: pip install ".[{extra}]"'
            )
