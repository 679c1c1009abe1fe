"""What users do in a slot, and the checks on it."""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym.compiled import Array
from eeca_gym.errors import InputError


class Action(NamedTuple):
    """One entry per user; a single value stands for all."""

    channel: Any  # -1 is silence
    backoff: Any  # in [0, 1]
    defer_any: Any = False  # also give way to a tone that begins on another channel before time 1


def as_numbers(values: Any, shape: tuple[int, ...] | None = None, what: str = "The action") -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths. Give it a regular shape.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must be numbers, not {values!r:.60}.")
    if shape is not None and array.shape != shape:
        raise InputError(f"{what} has shape {array.shape}. Give it shape {shape}.")
    return array


def require(valid: Any, values: Array, rule: str) -> None:
    if not valid.all():
        raise InputError(f"Invalid action {values[~valid][0].tolist()}: {rule}.")


def whole_numbers(values: Array) -> Array:
    if values.dtype.kind == "f":
        whole = (values == np.floor(values)) & (np.abs(values) < 2**31)
        require(whole, values, "expected a whole number within the action space")
    return np.ascontiguousarray(values, np.int64)


def checked(action: Any, channels: int, rows: int) -> Action:
    """A policy's action as three full arrays."""
    if not isinstance(action, tuple) or len(action) not in (2, 3):
        raise InputError(f"act() must return Action(channel, backoff, defer_any), not {action!r:.60}.")
    parts = []
    for name, values in zip(Action._fields, Action(*action), strict=True):
        part = as_numbers(values, what=f"The action's {name}")
        parts.append(as_numbers(part, (rows,), f"The action's {name}") if part.ndim else np.full(rows, part))
    channel, backoff, defer_any = whole_numbers(parts[0]), np.array(parts[1], float), parts[2]
    require((channel >= -1) & (channel < channels), channel, f"channel runs from -1 to {channels - 1}")
    require((backoff >= 0) & (backoff <= 1), backoff, "backoff runs from 0 to 1")
    require((defer_any == 0) | (defer_any == 1), defer_any, "defer_any is true or false")
    return Action(channel.copy(), backoff, defer_any.astype(bool))
