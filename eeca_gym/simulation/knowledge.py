"""What does a radio know of its channels? Views and observations take their links from here alone."""

from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World


class Knowledge:
    """Each radio knows its own links exactly."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.links = self.previous_links = world.links  # as the radios believe them, now and a slot ago

    def learn(self, slot: Slot) -> None:
        """Called after each slot, once the world has moved on. New beliefs must be a new object."""
        self.links, self.previous_links = self._world.links, self.links
