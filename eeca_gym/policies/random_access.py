"""The floor: no coordination at all."""

from dataclasses import dataclass

import numpy as np

from eeca_gym.policies.base import Policy
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.view import View


@dataclass
class RandomAccess(Policy):
    """A random channel and backoff in every slot in which it has something to send."""

    def act(self, view: View) -> Action:
        channel = (view.random() * view.channels).astype(int)
        return Action(np.where(view.queue > 0, channel, -1), view.random())
