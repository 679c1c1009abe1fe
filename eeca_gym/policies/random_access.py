"""The floor: no coordination at all."""

from dataclasses import dataclass

from eeca_gym.policies.base import Policy
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.view import View


@dataclass
class RandomAccess(Policy):
    """A random channel and backoff in every slot."""

    def act(self, view: View) -> Action:
        return Action((view.random() * view.channels).astype(int), view.random())
