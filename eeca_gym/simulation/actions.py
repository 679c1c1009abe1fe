"""What users do in a slot, and the checks on it."""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError


class Action(NamedTuple):
    """What a `Policy` does in a slot. Each part has an entry for each radio, or one value for all.

    Attributes:
        channel: The channel to try, or -1 for silence.
        backoff: How long to wait before starting its tone, in [0, 1].
        defer_any: Whether to give way also to a tone that begins on another channel before time 1.
    """

    channel: Any
    backoff: Any
    defer_any: Any = False


class Timers(NamedTuple):
    """A timer for each channel. A user takes the first channel whose timer ends while that is still quiet.

    Attributes:
        backoff: As (rows, channels), in [0, 1], or inf where no timer runs.
        defer_any: As in `Action`.
    """

    backoff: Any
    defer_any: Any = False


AnyAction = Action | Timers


def by_network(action: AnyAction, users: int) -> AnyAction:
    """From one row per user to (networks, users)."""
    if isinstance(action, Timers):
        channels = action.backoff.shape[-1]
        return Timers(action.backoff.reshape(-1, users, channels), action.defer_any.reshape(-1, users))
    return Action(*(part.reshape(-1, users) for part in action))


def as_timers(action: AnyAction, channels: int) -> Timers:
    if isinstance(action, Timers):
        return action
    chosen = action.channel[..., None] == np.arange(channels)
    return Timers(np.where(chosen, action.backoff[..., None], np.inf), action.defer_any)


def is_silent(action: AnyAction) -> Array:
    return (action.backoff > 1).all(axis=-1) if isinstance(action, Timers) else action.channel < 0


def silenced(action: AnyAction, silent: Array) -> AnyAction:
    if isinstance(action, Timers):
        return action._replace(backoff=np.where(silent[..., None], np.inf, action.backoff))
    return action._replace(channel=action.channel | -silent.view(np.int8))  # -1 has every bit set


def with_users(whole: AnyAction, users: Any, part: AnyAction, channels: int) -> AnyAction:
    """Writes some users' actions into everyone's, both by network. If either has timers, the result has."""
    if isinstance(whole, Timers) or isinstance(part, Timers):
        whole, part = as_timers(whole, channels), as_timers(part, channels)
    for everyone, some in zip(whole, part, strict=True):
        everyone[:, users] = some
    return whole


def of_users(action: AnyAction, users: Any) -> AnyAction:
    """Some users' share of an action that is by network."""
    return type(action)(*(part[:, users] for part in action))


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


def checked(action: Any, channels: int, rows: int) -> AnyAction:
    """A policy's action as full arrays."""
    if isinstance(action, Timers):
        backoff = np.array(
            as_numbers(action.backoff, (rows, channels), "The timers' backoff"), float, order="C"
        )
        valid = (backoff >= 0) & ((backoff <= 1) | (backoff == np.inf))
        require(valid, backoff, "a timer's backoff runs from 0 to 1, or is inf for none")
        return Timers(backoff, _flags(action.defer_any, rows))
    if not isinstance(action, tuple) or len(action) not in (2, 3):
        raise InputError(
            f"act() must return Action(channel, backoff, defer_any) or Timers(backoff), not {action!r:.60}."
        )
    given = Action(*action)
    channel = whole_numbers(_for_each("channel", given.channel, rows))
    backoff = np.array(_for_each("backoff", given.backoff, rows), float)
    require((channel >= -1) & (channel < channels), channel, f"channel runs from -1 to {channels - 1}")
    require((backoff >= 0) & (backoff <= 1), backoff, "backoff runs from 0 to 1")
    return Action(channel.copy(), backoff, _flags(given.defer_any, rows))


def _for_each(name: str, values: Any, rows: int) -> Array:
    part = as_numbers(values, what=f"The action's {name}")
    return as_numbers(part, (rows,), f"The action's {name}") if part.ndim else np.full(rows, part)


def _flags(defer_any: Any, rows: int) -> Array:
    flags = _for_each("defer_any", defer_any, rows)
    require((flags == 0) | (flags == 1), flags, "defer_any is true or false")
    return flags.astype(bool)
