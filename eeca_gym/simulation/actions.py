"""What users do in a slot, and the checks on it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError

NO_CHOICE_OF_POWER = "The policy chooses a power, but here each link just meets its target. Set power=chosen."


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


class WithPower(NamedTuple):
    """An action with its transmit power, for `power="chosen"`.

    Attributes:
        action: An `Action` or `Timers`.
        power_w: From 0 to `view.max_power_w`, for each radio or for all.
    """

    action: Action | Timers
    power_w: Any


AnyAction = Action | Timers | WithPower
_ROUNDING = 1e-6  # of a power in float32


class Decision(NamedTuple):
    """What users do in a slot, once checked. Each part has an entry for each user."""

    channel: Any  # -1 is silence; None with timers, whose backoff has an entry for each channel too
    backoff: Array
    defer_any: Array
    further: Mapping[str, Array] = {}  # other components' parts; NaN where a user gave none

    @property
    def has_timers(self) -> bool:
        return self.channel is None

    @property
    def silent(self) -> Array:
        return np.all(self.backoff > 1, axis=-1) if self.has_timers else self.channel < 0

    def each(self, change: Callable[..., Any], *others: "Decision") -> "Decision":
        """With every part changed, by a function of it and of the same part of any others of its kind."""
        channels, backoffs, defers, furthers = zip(self, *others, strict=True)
        further = {name: change(*(each[name] for each in furthers)) for name in self.further}
        channel = None if self.has_timers else change(*channels)
        return Decision(channel, change(*backoffs), change(*defers), further)

    def by_network(self, users: int) -> "Decision":
        """As (networks, users)."""
        if self.defer_any.ndim == 2:
            return self
        return self.each(lambda part: part.reshape(-1, users, *part.shape[1:]))

    def of_users(self, users: Any) -> "Decision":
        return self.each(lambda part: part[:, users])

    def as_timers(self, channels: int) -> "Decision":
        if self.has_timers:
            return self
        chosen = self.channel[..., None] == np.arange(channels)
        return self._replace(channel=None, backoff=np.where(chosen, self.backoff[..., None], np.inf))

    def silenced(self, silent: Array) -> "Decision":
        if self.has_timers:
            return self._replace(backoff=np.where(silent[..., None], np.inf, self.backoff))
        return Decision(self.channel | -silent.view(np.int8), *self[1:])  # -1 has every bit set

    def without_channels(self, blocked: Array) -> "Decision":
        """Stop every timer on a blocked channel. `blocked` is (networks, users, channels)."""
        if self.has_timers:
            return self._replace(backoff=np.where(blocked, np.inf, self.backoff))
        return self.silenced(np.take_along_axis(blocked, self.channel[..., None], axis=2)[..., 0])

    def with_users(self, users: Any, theirs: "Decision", channels: int) -> "Decision":
        """Writes some users' decisions into these, both by network. If either has timers, the result has."""

        def written(everyone: Array, some: Array) -> Array:
            everyone[:, users] = some
            return everyone

        whole, names = self, {*self.further, *theirs.further}
        if self.has_timers or theirs.has_timers:
            whole, theirs = self.as_timers(channels), theirs.as_timers(channels)
        return whole._with_parts(names).each(written, theirs._with_parts(names))

    def _with_parts(self, names: set[str]) -> "Decision":
        unstated = {name: np.full(self.defer_any.shape, np.nan) for name in names}
        return self._replace(further={**unstated, **self.further}) if names else self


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


def decision_of(action: Any, channels: int, rows: int, max_power_w: Array | None = None) -> Decision:
    """A policy's action as full arrays. `max_power_w` is each row's, where radios choose their power."""
    if isinstance(action, WithPower):
        if max_power_w is None:
            raise InputError(NO_CHOICE_OF_POWER)
        power_w = np.array(_for_each("power_w", action.power_w, rows), float)
        valid = (power_w >= 0) & (power_w <= max_power_w * (1 + _ROUNDING))
        require(valid, power_w, f"power_w runs from 0 to max_power_w, {max_power_w[valid.argmin()]:g} W")
        if isinstance(action.action, WithPower):
            raise InputError("The action states its power twice. Put an Action or Timers in WithPower.")
        return decision_of(action.action, channels, rows)._replace(further={"power_w": power_w})
    if isinstance(action, Timers):
        backoff = as_numbers(action.backoff, (rows, channels), "The timers' backoff").astype(float, "C")
        valid = (backoff >= 0) & ((backoff <= 1) | (backoff == np.inf))
        require(valid, backoff, "a timer's backoff runs from 0 to 1, or is inf for none")
        return Decision(None, backoff, _flags(action.defer_any, rows))
    if not isinstance(action, tuple) or len(action) not in (2, 3):
        raise InputError(
            f"act() must return Action(channel, backoff, defer_any) or Timers(backoff), not {action!r:.60}."
        )
    given = Action(*action)
    channel = whole_numbers(_for_each("channel", given.channel, rows))
    backoff = np.array(_for_each("backoff", given.backoff, rows), float)
    require((channel >= -1) & (channel < channels), channel, f"channel runs from -1 to {channels - 1}")
    require((backoff >= 0) & (backoff <= 1), backoff, "backoff runs from 0 to 1")
    return Decision(channel.copy(), backoff, _flags(given.defer_any, rows))


def _for_each(name: str, values: Any, rows: int) -> Array:
    part = as_numbers(values, what=f"The action's {name}")
    return as_numbers(part, (rows,), f"The action's {name}") if part.ndim else np.full(rows, part)


def _flags(defer_any: Any, rows: int) -> Array:
    flags = _for_each("defer_any", defer_any, rows)
    require((flags == 0) | (flags == 1), flags, "defer_any is true or false")
    return flags.astype(bool)
