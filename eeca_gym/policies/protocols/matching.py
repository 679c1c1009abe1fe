"""Matchings on each user's good channels: the paper's Table III, and our parallel form of it."""

import math
from dataclasses import dataclass

import numpy as np

from eeca_gym import theory
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting, tunable
from eeca_gym.policies.base import Protocol, holders, pick
from eeca_gym.policies.protocols.auctions import Auction
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View

NO_CHANNEL = np.iinfo(np.int64).max


def early_tones(view: View) -> Array:
    return (view.onset >= 0) & (view.onset < 1)


def ranks(utility: Array) -> Array:
    """0 for each row's best channel; ties go to the lower index."""
    order = np.argsort(-utility, axis=1, kind="stable")
    rank = np.empty_like(order)
    np.put_along_axis(rank, order, np.arange(utility.shape[1]), axis=1)
    return rank


@dataclass(kw_only=True)
class Matching(Protocol):
    m: float = tunable(2.5, 1e-9, 1e9, (0.5, 10))
    restart: int | None = tunable(0, 0, math.inf)  # good channels and h follow changes by themselves

    def reset(self, view: View) -> None:
        self._h = np.zeros((view.rows, view.channels), np.int64)
        self._rank = ranks(view.utility)

    def listen(self, view: View) -> Array:
        """Count the last slot's claims, and return who is assigned."""
        self._onset = self.recall(view)
        if view.changing:
            self._rank = ranks(view.usable_utility)
        if self.starting(view):
            self._h[:] = 0
            return np.zeros(view.rows, bool)
        self._h += early_tones(view)
        # Beyond the table: an idle channel is free again. On the ideal medium it was never claimed.
        self._h[self._onset == IDLE] = 0
        return holders(view)

    def least_claimed(self, view: View, users: Array, good: Array) -> tuple[Array, Array]:
        """These users' good channel of lowest h, their best among equals (-1 if none), and that h."""
        usable = good & (view.usable_utility[users] > 0)
        key = np.where(usable, self._h[users] * view.channels + self._rank[users], NO_CHANNEL)
        channel = key.argmin(axis=1)
        return np.where(usable.any(axis=1), channel, -1), pick(self._h[users], channel)


def fallback_slot(users: int) -> int:
    return max((users - 1) ** 2, users)


@dataclass(kw_only=True)
class FastMatching(Matching):
    """Table III: one user a slot claims its least-claimed good channel; falls back to the auction."""

    epsilon: float = tunable(0.01, 1e-15, math.inf, (0.003, 0.8))  # of the fallback
    good: str = setting("best", "the ceil(m ln N) best, or those above a threshold", "best", "quantile")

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


@dataclass(kw_only=True)
class ParallelMatching(Matching):
    """Ours: all unassigned users claim at once, and a stuck user widens its good set."""

    # Claims on each of its good channels before a user adds as many channels again.
    patience: int = tunable(3, 1, math.inf, (1, 5))

    def act(self, view: View) -> Action:
        assigned = self.listen(view)
        count = theory.good_channel_count(view.users, self.m, view.channels)
        if view.drift:  # a channel can stop being good
            assigned &= pick(self._rank, view.channel) < count

        users = np.flatnonzero(~assigned)
        rank = self._rank[users]
        _, crowding = self.least_claimed(view, users, rank < count)
        width = count * (1 + crowding // self.patience)
        wanted, claims = self.least_claimed(view, users, rank < width[:, None])

        # No claim can serve one more user if all channels are taken, or h rules out any path to a free one.
        all_taken = (self._onset[users] < IDLE).all(axis=1) & (not self.starting(view))
        hopeless = (width >= view.channels) & (claims >= min(view.users, view.channels))
        channel = view.channel.copy()
        lost_out = all_taken & ~view.collided[users]
        channel[users] = np.where(lost_out | hopeless, -1, wanted)
        return Action(channel, np.where(assigned, 1.0, view.random()))
