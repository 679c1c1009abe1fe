"""The ways in which a learner can say its action. `Scenario.actions` names one."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, AnyAction, Timers, require, whole_numbers


class ActionKind:
    has_levels = True  # whether its backoff is a level, which takes a random draw to place

    def width(self, scenario: Scenario) -> int:
        """How many numbers one user's action has."""
        raise NotImplementedError

    def space(self, scenario: Scenario, users: int | None) -> spaces.Space[Any]:
        """One user's space, or the joint space of several."""
        raise NotImplementedError

    def decode(self, scenario: Scenario, values: Array, jitter: Any) -> AnyAction:
        """From one row per user. `jitter` is uniform on (0, 1), and places a backoff within its level."""
        raise NotImplementedError


def _sizes(scenario: Scenario) -> list[int]:
    return [scenario.channels + 1, scenario.backoff_levels + 1, 2]


class _MultiDiscrete(ActionKind):
    def width(self, scenario: Scenario) -> int:
        return 3

    def space(self, scenario: Scenario, users: int | None) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(_sizes(scenario) * (users or 1))

    def decode(self, scenario: Scenario, values: Array, jitter: Any) -> Action:
        channels, levels = scenario.channels, scenario.backoff_levels
        values, rows = whole_numbers(values), len(values)
        action = Action(np.empty(rows, np.int64), np.empty(rows), np.empty(rows, bool))
        if not _unpack(values, jitter, channels, levels, *action):
            valid = ((values >= 0) & (values <= (channels, levels, 1))).all(axis=1)
            rule = f"[channel, backoff level, defer] runs from 0 to [{channels}, {levels}, 1]"
            require(valid, values, rule)
        return action


class _Discrete(_MultiDiscrete):
    def width(self, scenario: Scenario) -> int:
        return 1

    def space(self, scenario: Scenario, users: int | None) -> spaces.Space[Any]:
        count = math.prod(_sizes(scenario))
        return spaces.MultiDiscrete([count] * users) if users else spaces.Discrete(count)

    def decode(self, scenario: Scenario, values: Array, jitter: Any) -> Action:
        values, count = whole_numbers(values), math.prod(_sizes(scenario))
        require((values >= 0) & (values < count), values, f"discrete actions run from 0 to {count - 1}")
        return super().decode(
            scenario, np.column_stack(np.unravel_index(values[:, 0], _sizes(scenario))), jitter
        )


class _Box(ActionKind):
    has_levels = False

    def width(self, scenario: Scenario) -> int:
        return scenario.channels + 3

    def space(self, scenario: Scenario, users: int | None) -> spaces.Space[Any]:
        return spaces.Box(-1, 1, (self.width(scenario) * (users or 1),), np.float32)

    def decode(self, scenario: Scenario, values: Array, jitter: Any) -> AnyAction:
        require(np.abs(values) <= 1, values, "box actions run from -1 to 1; clip them first")
        choice = values[:, : scenario.channels + 1].argmax(axis=1)
        backoff = (values[:, -2].astype(float) + 1) / 2
        return Action(np.where(choice == scenario.channels, -1, choice), backoff, values[:, -1] > 0)


class _Timers(_Box):
    def width(self, scenario: Scenario) -> int:
        return scenario.channels

    def decode(self, scenario: Scenario, values: Array, jitter: Any) -> AnyAction:
        require(np.abs(values) <= 1, values, "timers run from -1 to 1, where 1 is no timer; clip them first")
        backoff = np.where(values < 1, (values.astype(float) + 1) / 2, np.inf)
        return Timers(np.ascontiguousarray(backoff), np.zeros(len(values), bool))


ACTION_KINDS = {
    "multidiscrete": _MultiDiscrete(),
    "discrete": _Discrete(),
    "box": _Box(),
    "timers": _Timers(),
}


def action_space(scenario: Scenario, users: int | None = None) -> spaces.Space[Any]:
    return ACTION_KINDS[scenario.actions].space(scenario, users)


def decode(scenario: Scenario, values: Array, jitter: Array) -> AnyAction:
    return ACTION_KINDS[scenario.actions].decode(scenario, values, jitter)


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
