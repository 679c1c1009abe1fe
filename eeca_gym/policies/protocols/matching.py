"""Protocols that give each user one of its good channels, without weighing the utilities further.

A user's *good* channels are its best few. A user without a channel *claims* a good one by starting its tone
before time 1. Holders start at time 1, so a claim displaces the channel's holder. Every user counts the
claims that it hears on each channel, which the paper calls h, and claims the channel with the fewest.

`FastMatching` is Table III of the paper (Naparstek et al., arXiv:1401.1671), and `ParallelMatching` is our
form of it. docs/protocols/matchings.md has the steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from eeca_gym import theory
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting, setting_like, tunable
from eeca_gym.policies.base import Protocol, at_channel, holders
from eeca_gym.policies.protocols.auctions import Auction
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View

_SORTS_LAST = np.iinfo(np.int64).max


def claims_heard(view: View) -> Array:
    """Return where each user heard a tone begin before time 1 in the last slot, as (rows, channels)."""
    return (view.onset >= 0) & (view.onset < 1)


def channel_ranks(utility: Array) -> Array:
    """Rank each row's channels by utility, from 0 for the best. Of two equal channels, the lower is first."""
    order = np.argsort(-utility, axis=1, kind="stable")
    rank = np.empty_like(order)
    np.put_along_axis(rank, order, np.arange(utility.shape[1]), axis=1)
    return rank


@dataclass(kw_only=True)
class Matching(Protocol):
    """The base of the two matching protocols, which ranks the channels and counts the claims on them."""

    m: float = tunable(
        2.5,
        "The factor that sets how many of its best channels a user counts as good. Their number is m times "
        "the natural logarithm of the number of users, rounded up.",
        allowed=(1e-9, 1e9),
        search=(0.5, 10),
        symbol="m",
    )
    # No restarts are needed, because the good channels and the counts of claims follow changes by themselves.
    restart: int | None = setting_like(Protocol, "restart", default=0)

    def reset(self, view: View) -> None:
        self._claims = np.zeros((view.rows, view.channels), np.int64)
        self._rank = channel_ranks(view.utility)

    def listen(self, view: View) -> Array:
        """Count the last slot's claims, and return whether each user holds a channel, as (rows,)."""
        self._onset = self.remembered_onsets(view)
        if view.changing:
            self._rank = channel_ranks(view.usable_utility)
        if self.starts_afresh(view):
            self._claims[:] = 0
            return np.zeros(view.rows, bool)
        self._claims += claims_heard(view)
        # The paper's table lacks this rule: an idle channel is free again, so its count returns to 0. On the
        # ideal medium the rule changes nothing, because a channel that is idle there was never claimed.
        self._claims[self._onset == IDLE] = 0
        return holders(view)

    def least_claimed(self, view: View, users: Array, good: Array) -> tuple[Array, Array]:
        """Find each of some users' good channel with the fewest claims. Ties go to the better channel.

        Args:
            view: What the users know.
            users: The row numbers of the users.
            good: Which channels are good for these users, as (len(users), channels).

        Returns:
            Each user's channel, or -1 if no good channel is usable, and the count of claims on that channel.
        """
        usable = good & (view.usable_utility[users] > 0)
        sort_key = np.where(usable, self._claims[users] * view.channels + self._rank[users], _SORTS_LAST)
        channel = sort_key.argmin(axis=1)
        return np.where(usable.any(axis=1), channel, -1), at_channel(self._claims[users], channel)


def fallback_slot(users: int) -> int:
    """Return the number of slots after which an unfinished fast matching switches to the auction.

    The paper's limit is (N - 1) ** 2 for N users, but placing N users takes at least N slots.
    """
    return max((users - 1) ** 2, users)


@dataclass(kw_only=True)
class FastMatching(Matching):
    """The matching lets one user without a channel claim its least claimed good channel in each slot.

    This is the fast matching in Table III of Naparstek et al. A user's good channels are its best few. A
    claim displaces the channel's holder, which must then claim another channel. If the claims go on for too
    long, all users switch to the paper's auction.
    """

    epsilon: float = setting_like(
        Auction,
        "epsilon",
        meaning="The least amount by which a bid rises, in units of utility, in the auction that takes over "
        "if the matching does not finish.",
    )
    good: str = setting(
        "best",
        "The rule for a user's good channels. With best they are a fixed number of its best channels, and "
        "with quantile they are its best channel and all whose gain reaches the paper's threshold.",
        "best",
        "quantile",
    )

    def reset(self, view: View) -> None:
        super().reset(view)
        self._auction = Auction(epsilon=self.epsilon)
        self._auction.reset(view)
        self._start_slot = 0
        self._in_auction = np.zeros(view.rows, bool)
        # Evaluation reads this attribute, to report how often the users switched to the auction.
        self.fell_back = np.zeros(view.rows, bool)

    def act(self, view: View) -> Action:
        assigned = self.listen(view)
        good = self._good_channels(view)
        assigned &= at_channel(good, view.channel)  # When the gains drift, a channel can stop being good.

        # Step 1 of Table III: an unassigned user claims at a random time. It gives way to an earlier claim
        # on any channel, so there is one claim in each slot.
        claimants = np.flatnonzero(~assigned)
        channel = view.channel.copy()
        channel[claimants], _ = self.least_claimed(view, claimants, good[claimants])
        # Step 2: a holder starts last, and so gives way to a claim on its channel.
        matching_action = Action(channel, np.where(assigned, 1.0, view.random()), defer_any=~assigned)
        return self._with_auction_fallback(view, matching_action)

    def _good_channels(self, view: View) -> Array:
        """Return which channels are good for each user, as (rows, channels)."""
        if self.good == "best" or view.users == 1:
            return self._rank < theory.good_channel_count(view.users, self.m, view.channels)
        threshold = view.mean_gain * theory.gain_threshold(view.users, self.m, view.channels)
        return (view.gain >= threshold[:, None]) | (self._rank == 0)

    def _with_auction_fallback(self, view: View, matching_action: Action) -> Action:
        """Replace the matching's action by the auction's, for the users that have switched to the auction."""
        if self.starts_afresh(view):
            self._start_slot = view.slot
            self._in_auction = np.zeros(view.rows, bool)
        time_is_up = view.slot - self._start_slot == fallback_slot(view.users)
        if time_is_up:
            # Every user can hear that the matching is unfinished: claims go on, and there are fewer
            # channels in use than users.
            channels_in_use = ((view.onset >= 0) & (view.onset < IDLE)).sum(axis=1)
            self._in_auction = claims_heard(view).any(axis=1) & (channels_in_use < view.users)
            self.fell_back |= self._in_auction
        if not self._in_auction.any():
            return matching_action
        auction_action = self._auction.bid(view, self._onset, afresh=time_is_up)
        return Action(
            np.where(self._in_auction, auction_action.channel, matching_action.channel),
            np.where(self._in_auction, auction_action.backoff, matching_action.backoff),
            np.where(self._in_auction, auction_action.defer_any, matching_action.defer_any),
        )


@dataclass(kw_only=True)
class ParallelMatching(Matching):
    """All users without a channel claim their least-claimed good channels in the same slot.

    This is fast-matching without its limit of one claim in each slot. A user whose good channels are claimed
    again and again counts more of its channels as good, so no switch to an auction is needed.
    """

    patience: int = tunable(
        3,
        "The number of claims on each of a user's good channels after which it adds as many good channels "
        "again as it had at first.",
        allowed=(1, math.inf),
        search=(1, 5),
        symbol=r"h_{\mathrm{patience}}",
    )

    def act(self, view: View) -> Action:
        assigned = self.listen(view)
        good_count = theory.good_channel_count(view.users, self.m, view.channels)
        if view.drift:  # A channel can then stop being good.
            assigned &= at_channel(self._rank, view.channel) < good_count

        claimants = np.flatnonzero(~assigned)
        rank = self._rank[claimants]
        _, fewest_claims = self.least_claimed(view, claimants, rank < good_count)
        widened_count = good_count * (1 + fewest_claims // self.patience)
        wanted, claims = self.least_claimed(view, claimants, rank < widened_count[:, None])

        # A user stays silent if no claim could serve one more user. That is so if all channels are taken.
        # It is also so if the counts are too high for any chain of displacements to end at a free channel.
        all_taken = (self._onset[claimants] < IDLE).all(axis=1) & (not self.starts_afresh(view))
        left_over = all_taken & ~view.collided[claimants]
        out_of_reach = (widened_count >= view.channels) & (claims >= min(view.users, view.channels))
        channel = view.channel.copy()
        channel[claimants] = np.where(left_over | out_of_reach, -1, wanted)
        return Action(channel, np.where(assigned, 1.0, view.random()))
