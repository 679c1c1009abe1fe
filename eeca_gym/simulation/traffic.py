"""Has a user anything to send?"""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.simulation.actions import AnyAction, silenced
from eeca_gym.simulation.mac.contention import Access, Contention
from eeca_gym.simulation.world import World


class Offer:
    """What the users bring to one slot, and what its outcomes are worth to them. It never changes."""

    def __init__(self, action: AnyAction, awake: Array, packets: Array) -> None:
        self.action = action  # with those silenced who have nothing to send
        self.awake = awake  # who spends circuit power
        self.packets = packets

    def served(self, contention: Contention, access: Access) -> Array:
        return access.utility > 0

    def earned(self, contention: Contention, access: Access) -> Array:
        return access.utility

    def noticed(self, by_channel: Array, unnoticed: float) -> Array:
        """What the users make of something that they could sense, as (networks, listeners, channels)."""
        return by_channel


class Traffic:
    """Each user has data for as long as it is present."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.packets = np.ones((*world.absent.shape, 1), bool)  # whether one of each age is waiting

    def offer(self, action: AnyAction) -> Offer:
        absent = self._world.absent
        offered = silenced(action, absent) if self._world.scenario.leave_probability else action
        return Offer(offered, ~absent, self.packets)

    def settle(self, offer: Offer, contention: Contention, access: Access) -> None:
        """Called after each slot, once the world has moved on."""
