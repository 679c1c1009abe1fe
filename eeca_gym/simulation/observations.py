"""The spaces of observations and of the global state, and an observation's parts by name."""

from typing import Any

import numpy as np
from gymnasium import spaces

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import as_numbers
from eeca_gym.simulation.layout import Layout
from eeca_gym.simulation.model import model_of


def layout_of(scenario: Scenario) -> Layout:
    return model_of(scenario).layout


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
    size += sum(component.state_size(scenario) for component in model_of(scenario).components)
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
