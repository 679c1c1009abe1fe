"""The stable matching, reached by backoffs that fall with utility.

In one contention window it is that of Leshem, Zehavi and Yaffe (IEEE JSAC 30(1), 2012).
"""

import math
from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.settings import tunable
from eeca_gym.policies.base import Protocol, Tunable, bid_backoff, chosen, holders, pick
from eeca_gym.simulation.actions import Action, Timers
from eeca_gym.simulation.mac.tones import IDLE, tone_times
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class Greedy(Protocol):
    """Take the best channel on which your tone would have come first."""

    # It remembers one slot only, so it follows changes by itself.
    restart: int | None = tunable(0, 0, math.inf)
    margin: float = tunable(0.0, 0, 1)  # how much better another channel must be for a holder to move
    persistence: float = tunable(0.5, 0, 1, (0, 0.75))
    curve: float = tunable(1.0, 0.01, 100, (0.1, 4))

    def act(self, view: View) -> Action:
        backoff = bid_backoff(view.utility, 1.0, self.curve)
        within_reach = (tone_times(backoff, view.minislots) < self.recall(view)) | self.starting(view)
        holding = np.flatnonzero(holders(view, self.persistence))
        within_reach[holding, view.channel[holding]] = True

        offers = np.where(within_reach, view.utility, 0.0)
        offers[holding, view.channel[holding]] += self.margin
        channel = offers.argmax(axis=1)
        return Action(
            np.where((pick(offers, channel) > 0) & (view.queue > 0), channel, -1), pick(backoff, channel)
        )


@dataclass(kw_only=True)
class StableMatching(Tunable):
    """A timer on each channel that falls with utility; settles within a slot."""

    curve: float = tunable(1.0, 0.01, 100, (0.1, 4))
    # Without these, two users whose timers share a mini-slot would collide for ever.
    jitter: float = tunable(0.0, 0, 1, (0, 0.5))
    loyalty: float = tunable(0.0, 0, 1)
    floor: float = tunable(0.0, 0, 1)

    def act(self, view: View) -> Timers:
        backoff = bid_backoff(view.utility, 1.0, self.curve)
        if self.jitter:
            backoff += self.jitter * (view.random(view.channels) - 0.5) * ~view.won[:, None]
        backoff -= self.loyalty * backoff * chosen(view, view.channel) * view.won[:, None]
        running = (view.utility > self.floor) & (view.queue > 0)[:, None]
        return Timers(np.where(running, np.clip(backoff, 0, 1), IDLE))
