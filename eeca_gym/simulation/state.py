"""The whole network's state, for central critics."""

import numpy as np
from gymnasium import spaces

from eeca_gym.compiled import Array
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World


def state_space(scenario: Scenario) -> spaces.Box:
    users, channels = scenario.users, scenario.channels
    return spaces.Box(0, 1, (2 * users * channels + users + 2 * channels + 1,), np.float32)


def global_state(world: World, last: Slot | None) -> Array:
    """Utilities, the last assignment, who is present, the last bids, outside use, and elapsed time."""
    held, bids = np.zeros(world.links.utility.shape, bool), np.zeros(world.outside.shape)
    if last is not None:
        held = last.assignment[..., None] == np.arange(world.scenario.channels)
        bids = np.clip(1 - last.onset, 0, 1)
    elapsed = np.full(len(held), world.slot / world.scenario.slots)
    parts = world.links.utility, held, ~world.absent, bids, world.outside, elapsed
    return np.hstack([part.reshape(len(held), -1) for part in parts], dtype=np.float32)
