"""The actions that a policy returns, the checks on them, and the form that the simulation uses.

A `Policy` returns an `Action`, `Timers` or `WithPower`. `decision_of` checks that action and converts it to a
`Decision`, which is the only form that the simulation accepts. The actions of learners become a `Decision`
in `action_spaces.py`.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.arrays import on_channel
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError

NO_CHOICE_OF_POWER = "The policy chooses a power, but here each link just meets its target. Set power=chosen."


class Action(NamedTuple):
    """The action of radios that each try one channel in a slot. `Policy.act` returns it.

    A radio listens until its backoff ends, and then claims its channel with a signal, called a tone. If it
    hears another tone on that channel first, it defers, which means that it gives up for this slot.

    Each part is an array with shape (rows,), with an entry for each radio of the `View`, or a single value
    for all of them. With `carrier_sense=False` a radio sends at once, so only `channel` counts. Write
    `Action(channel, 0)` there.

    Attributes:
        channel: The channel to try, from 0 to `view.channels - 1`, or -1 to stay silent.
        backoff: How long to wait before starting the tone, from 0 to 1. A shorter wait has priority.
        defer_any: Whether to defer also to an earlier tone on any other channel, if that tone begins before
            time 1.

    Examples:
        Each radio tries its best channel, and waits less if that channel is worth more:

        >>> import eeca_gym
        >>> class BestChannel(eeca_gym.Policy):
        ...     def act(self, view):
        ...         return eeca_gym.Action(view.utility.argmax(axis=1), 1 - view.utility.max(axis=1))
        >>> result = eeca_gym.evaluate(BestChannel(), utility=[[0.9, 0.1], [0.2, 0.8]], episodes=1)
        >>> round(result.score, 2)
        1.0
    """

    channel: Any
    backoff: Any
    defer_any: Any = False


class Timers(NamedTuple):
    """The action of radios that sense all channels at once, and run a backoff timer for each channel.

    A radio takes the first channel whose timer ends while that channel is still quiet. So a radio that loses
    its favourite channel can still win another in the same slot.

    Attributes:
        backoff: The time at which each timer ends, from 0 to 1, with shape (rows, channels). Give `inf` for
            a channel that has no timer. A radio without any timer is silent.
        defer_any: Whether to defer also to an earlier tone on any other channel, if that tone begins before
            time 1. Give an array with shape (rows,), or a single value for all radios.
    """

    backoff: Any
    defer_any: Any = False


class WithPower(NamedTuple):
    """An action together with its transmit power, for a scenario with `power="chosen"`.

    Attributes:
        action: An `Action` or `Timers`, which says where and when each radio tries to send.
        power_w: The transmit power in watts, from 0 to `view.max_power_w`. Give an array with shape (rows,),
            or a single value for all radios.
    """

    action: Action | Timers
    power_w: Any


AnyAction = Action | Timers | WithPower
# A power may exceed the maximum by this share, because a policy may have rounded it to float32.
_POWER_TOLERANCE = 1e-6


class Decision(NamedTuple):
    """The checked actions of many users for one slot.

    All the arrays, which are called its parts, begin with the same axes. Those are (networks, users), or one
    axis that lists the users network after network.

    Attributes:
        channel: Each user's channel, or -1 for silence. It is None if the users have a timer on each channel.
        backoff: Each user's backoff, from 0 to 1. With timers it has a last axis of channels, and is inf
            where no timer runs.
        defer_any: Whether each user also defers to tones on other channels.
        further: The parts that belong to components other than medium access, such as the power, by name. An
            entry is NaN if that user did not state the part.
    """

    channel: Any
    backoff: Array
    defer_any: Array
    further: Mapping[str, Array] = {}

    @classmethod
    def all_silent(cls, shape: tuple[int, ...]) -> "Decision":
        """Return a decision whose parts have this shape, and in which no user tries a channel."""
        return cls(np.full(shape, -1), np.ones(shape), np.zeros(shape, bool))

    @property
    def has_timers(self) -> bool:
        """Whether each user has a backoff for every channel, and not one chosen channel."""
        return self.channel is None

    @property
    def silent(self) -> Array:
        """Whether each user tries no channel at all."""
        return np.all(self.backoff > 1, axis=-1) if self.has_timers else self.channel < 0

    @property
    def first_channel(self) -> Array:
        """The channel that each user tries first, or -1 for silence."""
        return np.where(self.silent, -1, self.backoff.argmin(axis=-1)) if self.has_timers else self.channel

    def map_parts(self, transform: Callable[..., Any], *others: "Decision") -> "Decision":
        """Return a decision in which every part has been passed through a function.

        Args:
            transform: A function from a part of this decision to the new part.
            *others: More decisions with the same parts. The matching part of each is passed to `transform`
                as a further argument.
        """
        channels, backoffs, defer_flags, further_parts = zip(self, *others, strict=True)
        further = {}
        for name in self.further:
            further[name] = transform(*[parts[name] for parts in further_parts])
        channel = None if self.has_timers else transform(*channels)
        return Decision(channel, transform(*backoffs), transform(*defer_flags), further)

    def by_network(self, users: int) -> "Decision":
        """Return the decision with the leading axes (networks, users), given the users in one network."""
        if self.defer_any.ndim == 2:
            return self
        if self.has_timers or self.further:
            return self.map_parts(lambda part: part.reshape(-1, users, *part.shape[1:]))
        shape = -1, users  # The usual case is written out, because it is several times faster.
        return Decision(
            self.channel.reshape(shape), self.backoff.reshape(shape), self.defer_any.reshape(shape)
        )

    def of_users(self, users: Any) -> "Decision":
        """Select some users, by a slice or by indices, from a decision with the axes (networks, users)."""
        return self.map_parts(lambda part: part[:, users])

    def as_timers(self, channels: int) -> "Decision":
        """Return the same decision as timers, of which only the one on each user's chosen channel runs."""
        if self.has_timers:
            return self
        is_chosen = self.channel[..., None] == np.arange(channels)
        return self._replace(channel=None, backoff=np.where(is_chosen, self.backoff[..., None], np.inf))

    def silenced(self, silent: Array) -> "Decision":
        """Return the decision with the users silent for whom the boolean array `silent` is true."""
        if self.has_timers:
            return self._replace(backoff=np.where(silent[..., None], np.inf, self.backoff))
        # This is a fast form of np.where(silent, -1, channel). It works because -1 has every bit set.
        channel = self.channel | -silent.view(np.int8)
        return Decision(channel, self.backoff, self.defer_any, self.further)

    def without_channels(self, blocked: Array) -> "Decision":
        """Return the decision with every attempt on a blocked channel removed.

        Args:
            blocked: Whether each channel is blocked for each user, with shape (networks, users, channels).
        """
        if self.has_timers:
            return self._replace(backoff=np.where(blocked, np.inf, self.backoff))
        return self.silenced(on_channel(blocked, self.channel, self.channel >= 0) > 0)

    def with_users(self, users: Any, replacement: "Decision", channels: int) -> "Decision":
        """Return the decision with the actions of some users replaced. This decision's arrays may be edited.

        Both decisions have the axes (networks, users). If either has timers, the result has timers.

        Args:
            users: The users to replace, as a slice or as indices.
            replacement: The decision of those users alone.
            channels: The number of channels.
        """

        def overwrite(part: Array, new_values: Array) -> Array:
            part[:, users] = new_values
            return part

        return self._combined(overwrite, replacement, channels)

    def with_networks(self, replaced: Array, replacement: "Decision", channels: int) -> "Decision":
        """Return the decision with the actions of some networks taken from another decision of its shape.

        `replaced` is true for those networks. This decision's arrays may be edited.
        """

        def overwrite(part: Array, new_values: Array) -> Array:
            part[replaced] = new_values[replaced]
            return part

        return self._combined(overwrite, replacement, channels)

    def _combined(self, combine: Callable[..., Array], other: "Decision", channels: int) -> "Decision":
        """Give two decisions the same parts, and then pass each pair of parts through a function."""
        first, second = self, other
        if first.has_timers or second.has_timers:
            first, second = first.as_timers(channels), second.as_timers(channels)
        names = {*first.further, *second.further}
        return first._with_further_parts(names).map_parts(combine, second._with_further_parts(names))

    def _with_further_parts(self, names: set[str]) -> "Decision":
        """Return the decision with all these further parts. The parts that it lacks are filled with NaN."""
        if not names:
            return self
        unstated = {name: np.full(self.defer_any.shape, np.nan) for name in names}
        return self._replace(further={**unstated, **self.further})


def as_numbers(values: Any, shape: tuple[int, ...] | None = None, what: str = "The action") -> Array:
    """Convert a caller's input to an array, and refuse it unless it holds real numbers or booleans.

    Args:
        values: The input.
        shape: The shape that it must have, or None for any shape.
        what: The name of the input, with which an error message begins.
    """
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths. Give every row the same length.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must be numbers, not {values!r:.60}.")
    if shape is not None and array.shape != shape:
        raise InputError(f"{what} has shape {array.shape}. Give it shape {shape}.")
    return array


def require_valid(valid: Any, values: Array, rule: str) -> None:
    """Refuse an action unless `valid` is true everywhere. The error shows the first bad value and `rule`."""
    if not valid.all():
        raise InputError(f"Invalid action {values[~valid][0].tolist()}: {rule}.")


def whole_numbers(values: Array) -> Array:
    """Convert the values of an action to int64, and refuse any that is not a whole number."""
    if values.dtype.kind == "f":
        is_whole = (values == np.floor(values)) & (np.abs(values) < 2**31)
        require_valid(is_whole, values, "this part must be a whole number within the action space")
    return np.ascontiguousarray(values, np.int64)


def decision_of(action: Any, channels: int, rows: int, max_power_w: Array | None = None) -> Decision:
    """Check the action that a policy returned, and convert it to a decision with one entry for each radio.

    Args:
        action: An `Action`, `Timers` or `WithPower`, or a plain tuple with the parts of an `Action`.
        channels: The number of channels.
        rows: The number of radios that the policy acts for.
        max_power_w: Each radio's maximum power in watts, with shape (rows,). It is None if the radios cannot
            choose their power.

    Raises:
        InputError: If the action has a wrong type, shape or value.
    """
    if isinstance(action, WithPower):
        if max_power_w is None:
            raise InputError(NO_CHOICE_OF_POWER)
        power_w = np.array(_one_per_row("power_w", action.power_w, rows), float)
        valid = (power_w >= 0) & (power_w <= max_power_w * (1 + _POWER_TOLERANCE))
        broken_limit_w = max_power_w[valid.argmin()]  # This is the limit of the first invalid row, if any.
        require_valid(valid, power_w, f"power_w runs from 0 to max_power_w, {broken_limit_w:g} W")
        if isinstance(action.action, WithPower):
            raise InputError(
                "The action states its power twice, because it has one WithPower inside another. Put an "
                "Action or Timers in WithPower."
            )
        return decision_of(action.action, channels, rows)._replace(further={"power_w": power_w})

    if isinstance(action, Timers):
        backoff = as_numbers(action.backoff, (rows, channels), "The timers' backoff").astype(float, "C")
        valid = (backoff >= 0) & ((backoff <= 1) | (backoff == np.inf))
        require_valid(valid, backoff, "a timer's backoff runs from 0 to 1, or is inf for a timer that is off")
        return Decision(None, backoff, _checked_defer_any(action.defer_any, rows))

    if not isinstance(action, tuple) or len(action) not in (2, 3):
        raise InputError(
            f"act() must return Action(channel, backoff, defer_any) or Timers(backoff), not {action!r:.60}."
        )
    stated = Action(*action)
    channel = whole_numbers(_one_per_row("channel", stated.channel, rows))
    backoff = np.array(_one_per_row("backoff", stated.backoff, rows), float)
    valid = (channel >= -1) & (channel < channels)
    require_valid(valid, channel, f"channel runs from -1 to {channels - 1}, where -1 is silence")
    require_valid((backoff >= 0) & (backoff <= 1), backoff, "backoff runs from 0 to 1")
    return Decision(channel.copy(), backoff, _checked_defer_any(stated.defer_any, rows))


def _one_per_row(name: str, values: Any, rows: int) -> Array:
    """Return a part of an action as an array with shape (rows,). A single value is repeated."""
    part = as_numbers(values, what=f"The action's {name}")
    return as_numbers(part, (rows,), f"The action's {name}") if part.ndim else np.full(rows, part)


def _checked_defer_any(defer_any: Any, rows: int) -> Array:
    flags = _one_per_row("defer_any", defer_any, rows)
    require_valid((flags == 0) | (flags == 1), flags, "defer_any must be true or false")
    return flags.astype(bool)
