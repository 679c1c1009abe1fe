"""The learners' action spaces, built from the components' named parts. `Scenario.actions` names a kind."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision, require, whole_numbers
from eeca_gym.simulation.mac.tones import tone_times
from eeca_gym.simulation.model import model_of

ACTION_SETTINGS = ("actions", "backoff_levels", "power_levels")
_OF_THE_MAC = ("channel", "backoff", "defer_any")  # these come first, and any further parts follow


class ActionKind:
    """A whole number for each part."""

    has_levels = True  # whether its backoff is a level, which takes a random draw to place

    def __init__(self, scenario: Scenario) -> None:
        self._channels = scenario.channels
        self._sizes = model_of(scenario).action_parts
        self._highest = np.array([*self._sizes.values()]) - 1
        self._further = [name for name in self._sizes if name not in _OF_THE_MAC]

    @property
    def width(self) -> int:
        """How many numbers one user's action has."""
        return len(self._sizes)

    def space(self, users: int | None = None) -> spaces.Space[Any]:
        """One user's space, or the joint space of several."""
        return spaces.MultiDiscrete([*self._sizes.values()] * (users or 1))

    def decode(self, values: Array, jitter: Any) -> Decision:
        """From one row per user. `jitter` is uniform on (0, 1), and places a backoff within its level.

        The parts take its shape.
        """
        values, shape, highest = whole_numbers(values), jitter.shape, self._highest
        channel, backoff, defer_any = np.empty(shape, int), np.empty(shape), np.empty(shape, bool)
        if not _unpack(values, jitter, highest, channel, backoff, defer_any):
            valid = ((values >= 0) & (values <= highest)).all(axis=1)
            require(valid, values, f"[{', '.join(self._sizes)}] runs from 0 to {highest.tolist()}")
        further = {}
        for at, name in enumerate(self._further, len(_OF_THE_MAC)):
            further[name] = (values[:, at] / highest[at]).reshape(shape)
        return Decision(channel, backoff, defer_any, further)

    def encode(self, decision: Decision) -> Array:
        """The rows that come nearest to it. Its further parts run from 0 to 1."""
        sizes, levels = self._sizes, self._sizes["backoff"] - 1
        level = np.rint(tone_times(decision.backoff, levels) * levels)
        further = (np.rint(decision.further[name] * (sizes[name] - 1)) for name in self._further)
        parts = decision.channel % sizes["channel"], level, decision.defer_any, *further
        return np.column_stack(parts).astype(np.int64)


class _Discrete(ActionKind):
    """One number for all the parts."""

    width = 1

    def space(self, users: int | None = None) -> spaces.Space[Any]:
        count = math.prod(self._sizes.values())
        return spaces.MultiDiscrete([count] * users) if users else spaces.Discrete(count)

    def decode(self, values: Array, jitter: Any) -> Decision:
        values, count = whole_numbers(values), math.prod(self._sizes.values())
        require((values >= 0) & (values < count), values, f"discrete actions run from 0 to {count - 1}")
        parts = np.unravel_index(values[:, 0], [*self._sizes.values()])
        return super().decode(np.column_stack(parts), jitter)

    def encode(self, decision: Decision) -> Array:
        return np.ravel_multi_index(tuple(super().encode(decision).T), [*self._sizes.values()])


class _Box(ActionKind):
    """A score for each channel and for silence, and then a number for each other part, all in [-1, 1]."""

    has_levels = False
    _RULE = "box actions run from -1 to 1"

    def _widths(self) -> dict[str, int]:
        return dict.fromkeys(self._sizes, 1) | {"channel": self._sizes["channel"]}

    @property
    def width(self) -> int:
        return sum(self._widths().values())

    def space(self, users: int | None = None) -> spaces.Space[Any]:
        return spaces.Box(-1, 1, (self.width * (users or 1),), np.float32)

    def decode(self, values: Array, jitter: Any) -> Decision:
        require(np.abs(values) <= 1, values, f"{self._RULE}; clip them first")
        parts = {}
        for name, width in self._widths().items():
            parts[name], values = values[:, :width], values[:, width:]
        return Decision(*self._of_the_mac(parts), {name: _share(parts[name][:, 0]) for name in self._further})

    def _of_the_mac(self, parts: dict[str, Array]) -> tuple[Any, Array, Array]:
        choice = parts["channel"].argmax(axis=1)
        channel = np.where(choice == self._channels, -1, choice)
        return channel, _share(parts["backoff"][:, 0]), parts["defer_any"][:, 0] > 0

    def encode(self, decision: Decision) -> Array:
        parts = *self._mac_shares(decision), *(decision.further[name] for name in self._further)
        exact = 2 * np.column_stack(parts) - 1
        rounded = exact.astype(np.float32)
        # Upwards, so that a backoff at the start of a mini-slot stays in it.
        return np.where(rounded < exact, np.nextafter(rounded, np.float32(1)), rounded)

    def _mac_shares(self, decision: Decision) -> tuple[Array, ...]:
        return np.eye(self._channels + 1)[decision.channel], decision.backoff, decision.defer_any


class _Timers(_Box):
    """A backoff for each channel, and then a number for each further part."""

    _RULE = "timers run from -1 to 1, where 1 is no timer"

    def _widths(self) -> dict[str, int]:
        return {"backoff": self._channels} | dict.fromkeys(self._further, 1)

    def _of_the_mac(self, parts: dict[str, Array]) -> tuple[Any, Array, Array]:
        backoff = np.where(parts["backoff"] < 1, _share(parts["backoff"]), np.inf)
        return None, np.ascontiguousarray(backoff), np.zeros(len(backoff), bool)

    def _mac_shares(self, decision: Decision) -> tuple[Array, ...]:
        backoff = decision.as_timers(self._channels).backoff
        return (np.where(backoff > 1, 1, np.minimum(backoff, 1 - 2**-24)),)  # since 1 is no timer


ACTION_KINDS = {"multidiscrete": ActionKind, "discrete": _Discrete, "box": _Box, "timers": _Timers}


def power_levels(scenario: Scenario) -> int:
    """Return the number of power levels in a learner's action, which is 0 if the action has no power."""
    return model_of(scenario).action_parts.get("power", 0)


def action_kind(scenario: Scenario) -> ActionKind:
    return ACTION_KINDS[scenario.actions](scenario)


def action_space(scenario: Scenario, users: int | None = None) -> spaces.Space[Any]:
    return action_kind(scenario).space(users)


def _share(values: Array) -> Array:
    return (values.astype(float) + 1) / 2


@kernel
def _unpack(
    values: Array, jitter: Array, highest: Array, channel: Array, backoff: Array, defer_any: Array
) -> bool:
    """Returns whether every value was in range."""
    valid, channels, levels = True, highest[0], highest[1]
    level_width = 1 / levels
    for row in range(len(values)):
        choice, level, defer = values[row, 0], values[row, 1], values[row, 2]
        valid &= (min(choice, level, defer) >= 0) & (choice <= channels) & (level <= levels) & (defer <= 1)
        channel.flat[row] = -1 if choice == channels else choice
        backoff.flat[row] = min((level + jitter.flat[row]) * level_width, 1.0)
        defer_any.flat[row] = defer == 1
        for part in range(len(_OF_THE_MAC), len(highest)):
            valid &= (values[row, part] >= 0) & (values[row, part] <= highest[part])
    return valid
