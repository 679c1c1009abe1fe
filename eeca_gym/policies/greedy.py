"""The stable matching, reached by backoffs that fall with utility."""

from dataclasses import dataclass

import numpy as np

from eeca_gym.policies.base import Protocol, bid_backoff, holders, pick
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.tones import tone_times
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class Greedy(Protocol):
    """Take the best channel on which your tone would have come first."""

    restart: int | None = 0  # it remembers one slot only, so it follows changes by itself
    margin: float = 0.0  # how much better another channel must be for a holder to move
    persistence: float = 0.5
    curve: float = 1.0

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
