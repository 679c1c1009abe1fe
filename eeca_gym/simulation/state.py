"""The whole network's state, for central critics."""

import numpy as np
from gymnasium import spaces

from eeca_gym._internal.compiled import Array, ratio
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import Layout, observation_size


def state_space(scenario: Scenario) -> spaces.Box:
    users, channels = scenario.users, scenario.channels
    size = 2 * users * channels + users + 2 * channels + 1
    size += users * (observation_size(scenario) - Layout().size(channels))
    size += scenario.sampled * users * channels
    size += scenario.spatial * users * users * (1 + channels)
    return spaces.Box(0, 1, (size,), np.float32)


def global_state(networks: Networks) -> Array:
    """docs/environments.md lists its parts."""
    world, last, scenario = networks.world, networks.last, networks.scenario
    held, bids = np.zeros(world.links.utility.shape, bool), np.zeros(world.outside.shape)
    if last is not None:
        held = last.assignment[..., None] == np.arange(scenario.channels)
        bids = np.clip(1 - last.onset, 0, 1)
    elapsed = np.full(len(held), world.slot / scenario.slots)
    parts = [world.links.foreseeable, held, ~world.absent, bids, world.outside, elapsed]
    parts += networks.further_features().values()
    if scenario.sampled:
        parts.append(networks.csi.links.utility)
    if scenario.spatial:
        cross_gain = world.links.cross_gain
        parts += world.links.places.hears, ratio(cross_gain, cross_gain + world.links.gain[:, None])
    return np.hstack([part.reshape(len(held), -1) for part in parts], dtype=np.float32)
