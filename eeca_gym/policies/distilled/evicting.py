"""After ppo on the spatial tasks."""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.policies.base import best_of_the_others, pick, setting
from eeca_gym.policies.reuse import PoliteReuse
from eeca_gym.simulation.tones import IDLE
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class StakeReuse(PoliteReuse):
    """Ours, after ppo: polite-reuse where a holder with little at stake starts late, and may be evicted."""

    wait: float = setting(0.2, 0, 1)
    slope: float = setting(1.2, 0, 100, (0, 3))
    share: float = setting(0.5, 0, 2, (0, 1.2))
    sure: float = setting(0.45, -2, 2, (0, 1.4))
    lead: float = setting(0.1, -1, 1, (-0.1, 0.5))
    hope: float = setting(0.6, 0, 1)
    shyness: float = setting(0.15, 0, 1, (0, 0.45))
    warming: float = setting(0.2, 0, 1, (0, 0.6))
    opening: float = setting(1.5, 0, 100, (0, 3))

    def _worth(self, view: View, utility: Array, here: Array) -> Array:
        # An evicted neighbour takes its interference away with it.
        busy = (view.onset < IDLE) & ~here
        hoped = utility + self.hope * (view.usable_utility - utility)
        otherwise = np.maximum(best_of_the_others(utility), 0)
        stake = np.where(busy, hoped, utility) - self.share * otherwise
        self._backoffs = self.slope * (self.sure - stake) + self.lead * ~here
        evicting = busy & (np.maximum(self._backoffs, 0) + 0.5 / max(view.minislots, 1) < view.onset)
        worth = super()._worth(view, np.where(evicting, hoped, utility), here)
        # The strongest links join first, since joining all at once drives everyone's power up.
        return worth - ~here * self.shyness * (1 - self.warming) ** view.slot

    def _backoff(self, view: View, utility: Array, channel: Array, staying: Array) -> Array:
        if view.slot == 0:
            return np.minimum(self.opening * np.sqrt(1 - pick(utility, channel)), 1)
        polite = super()._backoff(view, utility, channel, staying)
        return np.clip(np.maximum(pick(self._backoffs, channel), 0) + polite, 0, 1)
