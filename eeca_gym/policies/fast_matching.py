"""The paper's fast matching (Table III)."""

from dataclasses import dataclass

import numpy as np

from eeca_gym import theory
from eeca_gym._internal.compiled import Array
from eeca_gym.policies.auction import Auction
from eeca_gym.policies.base import pick
from eeca_gym.policies.matching import Matching, early_tones
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.tones import IDLE
from eeca_gym.simulation.view import View


def fallback_slot(users: int) -> int:
    return max((users - 1) ** 2, users)


@dataclass(kw_only=True)
class FastMatching(Matching):
    """Table III: one user a slot claims its least-claimed good channel; falls back to the auction."""

    epsilon: float = 0.01  # of the fallback
    good: str = "best"  # the ceil(m ln N) best channels, or "quantile" for those above a threshold

    def reset(self, view: View) -> None:
        super().reset(view)
        self._auction = Auction(epsilon=self.epsilon)
        self._auction.reset(view)
        self._began = 0
        self._in_auction = np.zeros(view.rows, bool)
        self.fell_back = np.zeros(view.rows, bool)

    def act(self, view: View) -> Action:
        assigned = self.listen(view)
        good = self._good_channels(view)
        assigned &= pick(good, view.channel)  # under drift, a channel can stop being good

        # Step 1: claim at a random time, unless anyone claims anywhere before that.
        users = np.flatnonzero(~assigned)
        channel = view.channel.copy()
        channel[users], _ = self.least_claimed(view, users, good[users])
        # Step 2: holders send last, and so give way to a claim on their channel.
        claim = Action(channel, np.where(assigned, 1.0, view.random()), ~assigned)
        return self._unless_fallen_back(view, claim)

    def _good_channels(self, view: View) -> Array:
        if self.good == "best" or view.users == 1:
            return self._rank < theory.good_channel_count(view.users, self.m, view.channels)
        threshold = view.mean_gain * theory.gain_threshold(view.users, self.m, view.channels)
        return (view.gain >= threshold[:, None]) | (self._rank == 0)

    def _unless_fallen_back(self, view: View, claim: Action) -> Action:
        if self.starting(view):
            self._began = view.slot
            self._in_auction = np.zeros(view.rows, bool)
        due = view.slot - self._began == fallback_slot(view.users)
        if due:
            # Everyone can hear that it is unfinished: claims go on, and fewer than N channels are in use.
            in_use = ((view.onset >= 0) & (view.onset < IDLE)).sum(axis=1)
            self._in_auction = early_tones(view).any(axis=1) & (in_use < view.users)
            self.fell_back |= self._in_auction
        if not self._in_auction.any():
            return claim
        bid = self._auction.bid(view, self._onset, afresh=due)
        return Action(*(np.where(self._in_auction, *pair) for pair in zip(bid, claim, strict=True)))
