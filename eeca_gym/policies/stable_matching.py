"""The stable matching in one contention window (Leshem, Zehavi and Yaffe, IEEE JSAC 30(1), 2012)."""

from dataclasses import dataclass

import numpy as np

from eeca_gym.policies.base import Tunable, bid_backoff, chosen, setting
from eeca_gym.simulation.actions import Timers
from eeca_gym.simulation.tones import IDLE
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class StableMatching(Tunable):
    """A timer on each channel that falls with utility; settles within a slot."""

    curve: float = setting(1.0, 0.01, 100, (0.1, 4))
    # Without these, two users whose timers share a mini-slot would collide for ever.
    jitter: float = setting(0.0, 0, 1, (0, 0.5))
    loyalty: float = setting(0.0, 0, 1)
    floor: float = setting(0.0, 0, 1)

    def act(self, view: View) -> Timers:
        backoff = bid_backoff(view.utility, 1.0, self.curve)
        if self.jitter:
            backoff += self.jitter * (view.random(view.channels) - 0.5) * ~view.won[:, None]
        backoff -= self.loyalty * backoff * chosen(view, view.channel) * view.won[:, None]
        running = (view.utility > self.floor) & (view.queue > 0)[:, None]
        return Timers(np.where(running, np.clip(backoff, 0, 1), IDLE))
