"""What does a radio know of its channels? Views and observations take their links from here alone."""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.radio import power
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World


class ExactCSI:
    """Each radio knows its own links exactly."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.links = self.previous_links = world.links  # as the radios believe them, now and a slot ago
        self.samples = np.broadcast_to(np.inf, world.links.utility.shape)  # behind each belief

    def learn(self, slot: Slot) -> None:
        """Called after each slot, once the world has moved on. New beliefs must be a new object."""
        self.links, self.previous_links = self._world.links, self.links

    def utility_at(self, rate: Array, needed_w: Array) -> Array:
        """What a radio would expect of links that it believed to need these powers."""
        return power.utilities(self._world.scenario, rate, needed_w)
