"""Slotted ALOHA, on several channels."""

from dataclasses import dataclass

import numpy as np

from eeca_gym.policies.base import Tunable, draw_channel, favouring, setting
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class Aloha(Tunable):
    """Send with chance p at the start of the slot, without sensing first."""

    p: float = setting(0.5, 0, 1)
    focus: float = setting(4.0, 0, 1000, (0, 100))
    floor: float = setting(0.0, 0, 1)

    def act(self, view: View) -> Action:
        utility = view.usable_utility
        channel = draw_channel(view, favouring(utility * (utility >= self.floor), self.focus))
        return Action(np.where(view.random() < self.p, channel, -1), 0.0)
