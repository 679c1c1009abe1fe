"""The built-in add-on that tells each radio its own weight."""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.simulation.addons.base import AddOn
from eeca_gym.simulation.addons.coming_slot import ComingSlot
from eeca_gym.simulation.welfare import relative_weights


class UserWeights(AddOn):
    """The add-on with which each radio observes its entry in `user_weights`, divided by the largest entry.

    It runs where the weights apply to a mean over the users. Elsewhere a radio sees them in its utilities.
    """

    features = ("weight",)

    def start(self, slot: ComingSlot) -> None:
        self._weights = np.broadcast_to(relative_weights(slot.scenario), slot.shape)

    def observe(self, slot: ComingSlot) -> dict[str, Array]:
        return {"weight": self._weights}
