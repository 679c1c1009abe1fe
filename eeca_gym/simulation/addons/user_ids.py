"""User ids. Without them, radios that share a policy can differ only by what they observe and draw."""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.simulation.addons.base import AddOn
from eeca_gym.simulation.addons.coming_slot import ComingSlot

_GOLDEN_SECTION = (3 - 5**0.5) / 2  # its multiples spread most evenly round a circle
NO_USER_IDS = "The policy reads its user id, but these radios have none. Set user_ids=true."


class UserIds(AddOn):
    """Each radio observes its own index, divided by the number of users."""

    features = ("user_id",)

    def start(self, slot: ComingSlot) -> None:
        networks, users = slot.shape
        self._ids = np.tile(np.arange(users) / users, (networks, 1))

    def observe(self, slot: ComingSlot) -> dict[str, Array]:
        return {"user_id": self._ids}


def round_robin(user_id: Array, slot: int, users: int, channels: int) -> Array:
    """Return each radio's turn on each channel, from 0 to 1. No two are equal, and they rotate."""
    shift = int(slot * _GOLDEN_SECTION * users) + np.arange(channels) * users // channels
    return ((user_id[:, None] + shift) % users + 0.5) / users
