"""Identity: does a radio know which one it is?"""

from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.simulation.component import Component

_GOLDEN_SECTION = (3 - 5**0.5) / 2  # its multiples spread most evenly round a circle
NO_USER_IDS = "The policy reads its user id, but these radios have none. Set user_ids=true."


class Anonymous(Component):
    """Radios that share a policy can differ only by what they observe and draw."""

    switch, name, known = "user_ids", "anonymous", False


class UserIds(Anonymous):
    name, known, own = "ids", True, ("user_id",)

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        shape = networks.world.absent.shape
        return {"user_id": np.broadcast_to(np.arange(shape[1]) / shape[1], shape)}


def round_robin(user_id: Array, slot: int, users: int, channels: int) -> Array:
    """Each radio's turn on each channel, from 0 to 1. No two share one, and a late one is soon early."""
    shift = int(slot * _GOLDEN_SECTION * users) + np.arange(channels) * users // channels
    return ((user_id[:, None] + shift) % users + 0.5) / users
