"""What users do in a slot, and the three ways in which a learner can say it."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from eeca_gym.compiled import Array, kernel
from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario


class Action(NamedTuple):
    """One entry per user; a single value stands for all."""

    channel: Any  # -1 is silence
    backoff: Any  # in [0, 1]
    defer_any: Any = False  # also give way to a tone that begins on another channel before time 1


def action_space(scenario: Scenario, users: int | None = None) -> spaces.Space[Any]:
    """One user's space, or the joint space of several."""
    sizes = [scenario.channels + 1, scenario.backoff_levels + 1, 2]
    if scenario.actions == "multidiscrete":
        return spaces.MultiDiscrete(sizes * (users or 1))
    if scenario.actions == "box":
        return spaces.Box(-1, 1, ((scenario.channels + 3) * (users or 1),), np.float32)
    count = int(np.prod(sizes))
    return spaces.MultiDiscrete([count] * users) if users else spaces.Discrete(count)


def action_width(scenario: Scenario, kind: str | None = None) -> int:
    """How many numbers one user's action has."""
    return {"multidiscrete": 3, "discrete": 1, "box": scenario.channels + 3}[kind or scenario.actions]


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


def _require(valid: Any, values: Array, rule: str) -> None:
    if not valid.all():
        raise InputError(f"Invalid action {values[~valid][0].tolist()}: {rule}.")


def _whole(values: Array) -> Array:
    if values.dtype.kind == "f":
        whole = (values == np.floor(values)) & (np.abs(values) < 2**31)
        _require(whole, values, "expected a whole number within the action space")
    return np.ascontiguousarray(values, np.int64)


def checked(action: Any, channels: int, rows: int) -> Action:
    """A policy's action as three full arrays."""
    if not isinstance(action, tuple) or len(action) not in (2, 3):
        raise InputError(f"act() must return Action(channel, backoff, defer_any), not {action!r:.60}.")
    parts = []
    for name, values in zip(Action._fields, Action(*action), strict=True):
        part = as_numbers(values, what=f"The action's {name}")
        parts.append(as_numbers(part, (rows,), f"The action's {name}") if part.ndim else np.full(rows, part))
    channel, backoff, defer_any = _whole(parts[0]), np.array(parts[1], float), parts[2]
    _require((channel >= -1) & (channel < channels), channel, f"channel runs from -1 to {channels - 1}")
    _require((backoff >= 0) & (backoff <= 1), backoff, "backoff runs from 0 to 1")
    _require((defer_any == 0) | (defer_any == 1), defer_any, "defer_any is true or false")
    return Action(channel.copy(), backoff, defer_any.astype(bool))


def decode(scenario: Scenario, values: Array, jitter: Array) -> Action:
    """Learners' actions, one row per user. The row's width tells the three spaces apart.

    `jitter` is uniform on (0, 1) and places a discrete backoff within its level.
    """
    channels, levels = scenario.channels, scenario.backoff_levels
    if values.shape[1] == channels + 3:
        _require(np.abs(values) <= 1, values, "box actions run from -1 to 1; clip them first")
        choice = values[:, : channels + 1].argmax(axis=1)
        backoff = (values[:, -2].astype(float) + 1) / 2
        return Action(np.where(choice == channels, -1, choice), backoff, values[:, -1] > 0)

    values = _whole(values)
    if values.shape[1] == 1:
        count = (channels + 1) * (levels + 1) * 2
        _require((values >= 0) & (values < count), values, f"discrete actions run from 0 to {count - 1}")
        values = np.column_stack(np.unravel_index(values[:, 0], (channels + 1, levels + 1, 2)))
    rows = len(values)
    action = Action(np.empty(rows, np.int64), np.empty(rows), np.empty(rows, bool))
    if not _unpack(values, jitter, channels, levels, *action):
        valid = ((values >= 0) & (values <= (channels, levels, 1))).all(axis=1)
        _require(valid, values, f"[channel, backoff level, defer] runs from 0 to [{channels}, {levels}, 1]")
    return action


@kernel
def _unpack(
    values: Array, jitter: Array, channels: int, levels: int, channel: Array, backoff: Array, defer_any: Array
) -> bool:
    """Returns whether every value was in range."""
    valid = True
    level_width = 1 / levels
    for row in range(len(values)):
        choice, level, defer = values[row, 0], values[row, 1], values[row, 2]
        valid &= (min(choice, level, defer) >= 0) & (choice <= channels) & (level <= levels) & (defer <= 1)
        channel[row] = -1 if choice == channels else choice
        backoff[row] = min((level + jitter[row]) * level_width, 1.0)
        defer_any[row] = defer == 1
    return valid
