"""Has a user anything to send?"""

import numpy as np

from eeca_gym.compiled import Array
from eeca_gym.simulation.world import World


class Traffic:
    """Each user has data for as long as it is present. Arrays are (networks, users)."""

    def __init__(self, world: World) -> None:
        self._world = world

    def offer(self, channel: Array) -> Array:
        """The channels that the users contend for: -1 for those with nothing to send."""
        world = self._world
        return np.where(world.absent, -1, channel) if world.scenario.leave_probability else channel

    def settle(self, delivered: Array) -> Array:
        """What the users earn, given the utility of the links that got through. Called once a slot."""
        return delivered
