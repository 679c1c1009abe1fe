"""The built-in add-on that gives each radio an id, and a way for radios with ids to take turns.

Without ids, radios that share a policy can differ only by what they observe and by their random draws.
"""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.simulation.addons.base import AddOn
from eeca_gym.simulation.addons.coming_slot import ComingSlot

# Repeated steps of this share of a circle, the golden section, spread most evenly around the circle.
GOLDEN_SECTION = (3 - 5**0.5) / 2
NO_USER_IDS = "The policy reads its user id, but these radios have none. Set user_ids=true."


class UserIds(AddOn):
    """The add-on with which each radio observes its own index, divided by the number of users."""

    features = ("user_id",)

    def start(self, slot: ComingSlot) -> None:
        networks, users = slot.shape
        self._scaled_ids = np.tile(np.arange(users) / users, (networks, 1))

    def observe(self, slot: ComingSlot) -> dict[str, Array]:
        return {"user_id": self._scaled_ids}


def round_robin(user_id: Array, slot: int, users: int, channels: int) -> Array:
    """Return each radio's place in a rotating order on each channel, as a number between 0 and 1.

    Radios with different ids never share a place on a channel, so they can use their places to avoid
    collisions. The order rotates from slot to slot, and is shifted from channel to channel.

    Args:
        user_id: Each radio's id, from 0 to `users - 1`, with shape (radios,).
        slot: The slot's number.
        users: The number of different ids.
        channels: The number of channels.

    Returns:
        The places, with shape (radios, channels). Each is the middle of one of `users` equal intervals.
    """
    slot_shift = int(slot * GOLDEN_SECTION * users)
    channel_shift = np.arange(channels) * users // channels
    place = (user_id[:, None] + (slot_shift + channel_shift)) % users
    return (place + 0.5) / users
