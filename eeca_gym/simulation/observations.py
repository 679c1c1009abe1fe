"""The layout of a learner's float32 observation: rows of per-channel features, then the user's own."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import as_numbers


class Row(IntEnum):
    """One number for each channel. docs/environments.md defines them."""

    UTILITY = 0
    RELATIVE_GAIN = 1
    INVERSE_RANK = 2
    BUSY = 3
    BID = 4
    AVERAGE_BID = 5
    OUTSIDE = 6
    TREND = 7
    LOSSES = 8
    WON = 9
    LOST = 10


class Own(IntEnum):
    """One number about the user, after the rows."""

    ELAPSED = 0
    PRESENT = 1
    COLLIDED = 2
    BACKOFF = 3
    LOAD = 4


class Layout(NamedTuple):
    """The names in an observation. A model's further rows and numbers follow those that all models have."""

    rows: tuple[str, ...] = tuple(map(str.lower, Row.__members__))
    own: tuple[str, ...] = tuple(map(str.lower, Own.__members__))

    def size(self, channels: int) -> int:
        return len(self.rows) * channels + len(self.own)

    def split(self, observations: Any) -> tuple[Any, Any]:
        """Views of an array or tensor, as (..., rows, channels) and (..., own)."""
        rows = observations[..., : -len(self.own)]
        return rows.reshape(*rows.shape[:-1], len(self.rows), -1), observations[..., -len(self.own) :]

    def select(self, observations: Array, wanted: "Layout") -> tuple[Array, Array]:
        """As `split` would give them in a layout that has only some of these names."""
        rows, own = self.split(observations)
        if wanted == self:
            return rows, own
        return rows[:, [*map(self.rows.index, wanted.rows)]], own[:, [*map(self.own.index, wanted.own)]]

    def named(self, observations: Array) -> dict[str, Array]:
        """The same views, one for each name."""
        rows, own = self.split(observations)
        by_channel = {name: rows[..., place, :] for place, name in enumerate(self.rows)}
        return by_channel | {name: own[..., place] for place, name in enumerate(self.own)}


def layout_of(scenario: Scenario) -> Layout:
    rows, own = Layout()
    for component in scenario.model:
        rows, own = rows + component.rows, own + component.own
    return Layout(rows, own)


def observation_size(scenario: Scenario) -> int:
    return layout_of(scenario).size(scenario.channels)


def observation_space(scenario: Scenario, users: int = 1) -> spaces.Box:
    low = np.zeros(observation_size(scenario), np.float32)
    layout_of(scenario).named(low)["trend"][:] = -1
    return spaces.Box(np.tile(low, users), np.float32(1), dtype=np.float32)


def state_space(scenario: Scenario) -> spaces.Box:
    users, channels = scenario.users, scenario.channels
    size = 2 * users * channels + users + 2 * channels + 1
    size += users * (observation_size(scenario) - Layout().size(channels))
    size += sum(component.state_size(scenario) for component in scenario.model)
    return spaces.Box(0, 1, (size,), np.float32)


def split_observation(observation: Any, scenario: Scenario) -> dict[str, Array]:
    """An observation's parts by name. Leading axes stay, and Network-v0's gains one for the users."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"Give split_observation a Scenario, such as env.scenario, not {scenario!r:.60}.")
    values, size = as_numbers(observation, what="The observation"), observation_size(scenario)
    if values.shape[-1:] not in ((size,), (scenario.users * size,)):
        raise InputError(
            f"The observation has shape {values.shape}, but a user of this scenario observes {size} "
            "numbers. Give the scenario of the environment that it came from."
        )
    if values.shape[-1] != size:
        values = values.reshape(*values.shape[:-1], scenario.users, size)
    return layout_of(scenario).named(values)
