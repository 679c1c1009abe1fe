"""The action spaces of learners, and the conversions between their actions and a `Decision`.

An action has named parts, which the components declare. Medium access gives the first ones. Those are
`channel`, `backoff` and `defer_any`, or without carrier sensing only `channel`. Any others, such as `power`,
are called further parts. The setting `actions` picks one of four kinds of space, each of which writes the
parts as numbers in its own way:

- `multidiscrete` has one whole number for each part.
- `discrete` packs those whole numbers into one.
- `box` has numbers from -1 to 1, with a score for each channel.
- `timers` has numbers from -1 to 1, with a backoff for each channel.
"""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from eeca_gym._internal.compiled import Array, in_place_kernel
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision, require_valid, whole_numbers
from eeca_gym.simulation.mac.tones import tone_times
from eeca_gym.simulation.model import model_of

ACTION_SETTINGS = ("actions", "backoff_levels", "power_levels")  # These settings shape the action space.
_MAC_PARTS = ("channel", "backoff", "defer_any")  # These come first, and any further parts follow.
_LARGEST_TIMER_BACKOFF = 1 - 2**-24  # This is the largest float32 below 1, since 1 itself means no timer.


class ActionKind:
    """The `multidiscrete` kind of action, which is also the base class of the other kinds.

    Each part is a whole number. With K channels, the channel K means silence. With L backoff levels, a level
    l below L means a random backoff between l / L and (l + 1) / L, and the level L means exactly 1.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._channels = scenario.channels
        self._part_sizes = model_of(scenario).action_parts
        self._highest_values = np.array([*self._part_sizes.values()]) - 1
        # This maps the name of each further part to its place among all the parts.
        self._further_parts = {name: i for i, name in enumerate(self._part_sizes) if name not in _MAC_PARTS}
        self._has_backoff = "backoff" in self._part_sizes

    @property
    def has_levels(self) -> bool:
        """Whether the action gives its backoff as a level, so that `decode` needs random draws."""
        return self._has_backoff

    @property
    def width(self) -> int:
        """The count of numbers in one user's action."""
        return len(self._part_sizes)

    def space(self, users: int | None = None) -> spaces.Space[Any]:
        """Return the Gymnasium space of one user's action, or the joint space of this many users."""
        return spaces.MultiDiscrete([*self._part_sizes.values()] * (users or 1))

    def decode(self, values: Array, jitter: Any) -> Decision:
        """Check actions of this kind, and convert them to a decision.

        Args:
            values: The actions, with shape (radios, width).
            jitter: A uniform draw on (0, 1) for each radio, which places its backoff within its level. The
                parts of the decision get the shape of this array. A kind without levels ignores it, and gives
                its parts one axis of radios.

        Raises:
            InputError: If an action is outside the space.
        """
        values = whole_numbers(values)
        highest = self._highest_values
        if self._has_backoff:
            shape = jitter.shape
            channel, backoff, defer_any = np.empty(shape, int), np.empty(shape), np.empty(shape, bool)
            all_valid = _decode_mac_parts(values, jitter, highest, channel, backoff, defer_any)
        else:
            shape = (len(values),)
            channel, backoff, defer_any = np.empty(shape, int), np.zeros(shape), np.zeros(shape, bool)
            all_valid = _decode_channels(values, highest, channel)
        if not all_valid:
            valid = ((values >= 0) & (values <= highest)).all(axis=1)
            require_valid(valid, values, f"[{', '.join(self._part_sizes)}] runs from 0 to {highest.tolist()}")
        further = {}
        for name, column in self._further_parts.items():
            further[name] = (values[:, column] / highest[column]).reshape(shape)  # It now runs from 0 to 1.
        return Decision(channel, backoff, defer_any, further)

    def encode(self, decision: Decision) -> Array:
        """Return the actions of this kind that come nearest to a decision, with one row for each radio.

        The decision must have one axis of radios, and its further parts must run from 0 to 1.
        """
        sizes = self._part_sizes
        columns = [decision.channel % sizes["channel"]]  # This turns silence, -1, into the last value.
        if self._has_backoff:
            levels = sizes["backoff"] - 1
            level = np.rint(tone_times(decision.backoff, levels) * levels)  # Levels round as mini-slots do.
            columns += [level, decision.defer_any]
        columns += [np.rint(decision.further[name] * (sizes[name] - 1)) for name in self._further_parts]
        return np.column_stack(columns).astype(np.int64)


class _Discrete(ActionKind):
    """The `discrete` kind of action, which numbers all the combinations of the `multidiscrete` parts."""

    width = 1

    def space(self, users: int | None = None) -> spaces.Space[Any]:
        count = math.prod(self._part_sizes.values())
        return spaces.MultiDiscrete([count] * users) if users else spaces.Discrete(count)

    def decode(self, values: Array, jitter: Any) -> Decision:
        values = whole_numbers(values)
        count = math.prod(self._part_sizes.values())
        require_valid((values >= 0) & (values < count), values, f"discrete actions run from 0 to {count - 1}")
        parts = np.unravel_index(values[:, 0], [*self._part_sizes.values()])
        return super().decode(np.column_stack(parts), jitter)

    def encode(self, decision: Decision) -> Array:
        parts = tuple(super().encode(decision).T)
        return np.ravel_multi_index(parts, [*self._part_sizes.values()])


class _Box(ActionKind):
    """The `box` kind of action, in which every number runs from -1 to 1.

    It begins with a score for each channel and one for silence, of which the highest is chosen. One number
    follows for each other part.
    """

    has_levels = False
    _RANGE_RULE = "box actions run from -1 to 1"

    def _part_widths(self) -> dict[str, int]:
        """Return how many numbers each part takes, in the order of the parts."""
        widths = dict.fromkeys(self._part_sizes, 1)
        widths["channel"] = self._part_sizes["channel"]
        return widths

    @property
    def width(self) -> int:
        return sum(self._part_widths().values())

    def space(self, users: int | None = None) -> spaces.Space[Any]:
        return spaces.Box(-1, 1, (self.width * (users or 1),), np.float32)

    def decode(self, values: Array, jitter: Any) -> Decision:
        require_valid(np.abs(values) <= 1, values, f"{self._RANGE_RULE}. Clip your actions to that range")
        parts, start = {}, 0
        for name, width in self._part_widths().items():
            parts[name] = values[:, start : start + width]
            start += width
        channel, backoff, defer_any = self._decode_mac(parts)
        further = {name: _to_unit_interval(parts[name][:, 0]) for name in self._further_parts}
        return Decision(channel, backoff, defer_any, further)

    def _decode_mac(self, parts: dict[str, Array]) -> tuple[Any, Array, Array]:
        """Return a decision's channel, backoff and defer_any, given the columns of each part."""
        choice = parts["channel"].argmax(axis=1)
        channel = np.where(choice == self._channels, -1, choice)
        if not self._has_backoff:
            return channel, np.zeros(len(choice)), np.zeros(len(choice), bool)
        return channel, _to_unit_interval(parts["backoff"][:, 0]), parts["defer_any"][:, 0] > 0

    def encode(self, decision: Decision) -> Array:
        further = [decision.further[name] for name in self._further_parts]
        exact = 2 * np.column_stack([*self._encode_mac(decision), *further]) - 1
        rounded = exact.astype(np.float32)
        # The values are rounded upwards, so that a backoff at the start of a mini-slot stays in it.
        return np.where(rounded < exact, np.nextafter(rounded, np.float32(1)), rounded)

    def _encode_mac(self, decision: Decision) -> tuple[Array, ...]:
        """Return the columns for a decision's channel, backoff and defer_any, on a scale from 0 to 1."""
        one_hot_channel = np.eye(self._channels + 1)[decision.channel]  # Silence, -1, gets the last column.
        if not self._has_backoff:
            return (one_hot_channel,)
        return one_hot_channel, decision.backoff, decision.defer_any


class _Timers(_Box):
    """The `timers` kind of action, which has a backoff for each channel and a number for each further part.

    Every number runs from -1 to 1. A value of exactly 1 for a channel means that it has no timer.
    """

    _RANGE_RULE = "timers run from -1 to 1, where 1 is no timer"

    def _part_widths(self) -> dict[str, int]:
        return {"backoff": self._channels} | dict.fromkeys(self._further_parts, 1)

    def _decode_mac(self, parts: dict[str, Array]) -> tuple[Any, Array, Array]:
        backoff = np.where(parts["backoff"] < 1, _to_unit_interval(parts["backoff"]), np.inf)
        return None, np.ascontiguousarray(backoff), np.zeros(len(backoff), bool)

    def _encode_mac(self, decision: Decision) -> tuple[Array, ...]:
        backoff = decision.as_timers(self._channels).backoff
        is_off = backoff > 1
        return (np.where(is_off, 1, np.minimum(backoff, _LARGEST_TIMER_BACKOFF)),)


ACTION_KINDS = {"multidiscrete": ActionKind, "discrete": _Discrete, "box": _Box, "timers": _Timers}


def power_levels(scenario: Scenario) -> int:
    """Return the number of power levels in a learner's action, which is 0 if the action has no power."""
    return model_of(scenario).action_parts.get("power", 0)


def backoff_levels(scenario: Scenario) -> int:
    """Return the number of backoff levels below 1 in a discrete action, which is 0 if it has no backoff."""
    return model_of(scenario).action_parts.get("backoff", 1) - 1


def action_kinds(scenario: Scenario) -> dict[str, ActionKind]:
    """Return every kind of action that the scenario's radios could use, by its name."""
    has_backoff = backoff_levels(scenario) > 0
    return {name: kind(scenario) for name, kind in ACTION_KINDS.items() if has_backoff or name != "timers"}


def action_kind(scenario: Scenario) -> ActionKind:
    """Return the object that encodes and decodes the kind of action named by the setting `actions`."""
    return ACTION_KINDS[scenario.actions](scenario)


def action_space(scenario: Scenario, users: int | None = None) -> spaces.Space[Any]:
    """Return the Gymnasium space of one user's action, or the joint space of this many users."""
    return action_kind(scenario).space(users)


def _to_unit_interval(values: Array) -> Array:
    """Map values from [-1, 1] to [0, 1], in float64."""
    return (values.astype(float) + 1) / 2


@in_place_kernel
def _decode_mac_parts(
    values: Array, jitter: Array, highest: Array, channel: Array, backoff: Array, defer_any: Array
) -> bool:
    """Fill in `channel`, `backoff` and `defer_any` from `multidiscrete` actions with shape (radios, parts).

    Return whether every part, further ones included, lies between 0 and its entry in `highest`.
    """
    silence, levels = highest[0], highest[1]
    level_width = 1 / levels
    valid = True
    for row in range(len(values)):
        choice, level, defer = values[row, 0], values[row, 1], values[row, 2]
        valid &= (min(choice, level, defer) >= 0) & (choice <= silence) & (level <= levels) & (defer <= 1)
        channel.flat[row] = -1 if choice == silence else choice
        backoff.flat[row] = min((level + jitter.flat[row]) * level_width, 1.0)
        defer_any.flat[row] = defer == 1
        for part in range(len(_MAC_PARTS), len(highest)):
            valid &= (values[row, part] >= 0) & (values[row, part] <= highest[part])
    return valid


@in_place_kernel
def _decode_channels(values: Array, highest: Array, channel: Array) -> bool:
    """Do the work of `_decode_mac_parts` for actions that have no backoff and no `defer_any`."""
    valid = True
    for part in range(len(highest)):
        for row in range(len(values)):
            valid &= (values[row, part] >= 0) & (values[row, part] <= highest[part])
    for row in range(len(values)):
        channel[row] = -1 if values[row, 0] == highest[0] else values[row, 0]
    return valid
