"""The layout of a learner's float32 observation: rows of per-channel features, then the user's own."""

from enum import IntEnum
from typing import Any

import numpy as np
from gymnasium import spaces

from eeca_gym.compiled import Array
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


def observation_size(channels: int) -> int:
    return len(Row) * channels + len(Own)


def observation_space(scenario: Scenario, users: int = 1) -> spaces.Box:
    low = np.zeros(observation_size(scenario.channels), np.float32)
    rows_and_own(low)[0][Row.TREND] = -1
    return spaces.Box(np.tile(low, users), np.float32(1), dtype=np.float32)


def rows_and_own(observations: Any) -> tuple[Any, Any]:
    """Views of an array or tensor, as (..., rows, channels) and (..., own)."""
    rows = observations[..., : -len(Own)]
    return rows.reshape(*rows.shape[:-1], len(Row), -1), observations[..., -len(Own) :]


def split_observation(observation: Any, scenario: Scenario) -> dict[str, Array]:
    """An observation's parts by name. Leading axes stay, and Network-v0's gains one for the users."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"Give split_observation a Scenario, such as env.scenario, not {scenario!r:.60}.")
    values, size = as_numbers(observation, what="The observation"), observation_size(scenario.channels)
    if values.shape[-1:] not in ((size,), (scenario.users * size,)):
        raise InputError(
            f"The observation has shape {values.shape}, but a user of this scenario observes {size} "
            "numbers. Give the scenario of the environment that it came from."
        )
    if values.shape[-1] != size:
        values = values.reshape(*values.shape[:-1], scenario.users, size)
    rows, own = rows_and_own(values)
    by_channel = {row.name.lower(): rows[..., row, :] for row in Row}
    return by_channel | {each.name.lower(): own[..., each] for each in Own}
