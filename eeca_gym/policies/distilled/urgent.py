"""After ppo on traffic-16."""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.policies.base import chosen, setting
from eeca_gym.policies.deadlines import DeadlineIndex, slots_to_spare
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class UrgentFirst(DeadlineIndex):
    """Ours, after ppo: deadline-index with a later mini-slot for holders, and urgent packets before it."""

    seat: float = setting(0.4, 0, 1)
    delay: float = setting(0.3, -1, 1, (-0.3, 0.8))
    hurry: float = setting(0.2, 0, 10, (0, 0.8))
    pressure: float = setting(0.05, 0, 10, (0, 0.3))
    claim: float = setting(0.3, 0, 1)
    scatter: float = setting(0.02, 0, 1, (0, 0.3))

    def amended(self, view: View, appeal: Array) -> Array:
        return appeal - self.scatter * (chosen(view, view.channel) & ~view.won[:, None])

    def backoffs(self, view: View, advantage: Array, held: Array) -> Array:
        levels = max(view.minislots, 2)
        urgency = self.hurry / (1 + slots_to_spare(view, view.packets)) + self.pressure * (view.queue - 1)
        lateness = self.delay + (1 - self.delay) * self.lateness(view, advantage) - urgency[:, None]
        level, seat = np.clip(lateness * levels, 0, levels - 1).astype(int), int(self.seat * (levels - 1))
        seated = held & (lateness > self.seat - self.claim)
        return np.minimum((np.where(seated, seat, level + (level >= seat)) + 0.5) / levels, 1)
