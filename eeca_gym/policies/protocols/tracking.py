"""Protocols for conditions that change within an episode, so that no assignment stays the best for long.

Both protocols judge a channel relative to the user's other channels. Both also estimate the competition for
a channel from its *heard bid*, which is 1 minus the onset of its tone, or 0 if it was idle.
docs/protocols/changing-channels.md has the steps.
"""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.arrays import ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting_like, tunable
from eeca_gym.policies.base import Tunable, at_channel, channel_mask, focus_weights, holders
from eeca_gym.policies.protocols.auctions import SoftAuction
from eeca_gym.simulation.actions import Action, Timers
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View

# `RelativeTimers` measures heard bids from this value, so that changing their weights does not shift every
# timer in the same direction.
_TYPICAL_BID = 0.7


@dataclass(kw_only=True)
class _TrackingBids(Tunable):
    """The base of the two protocols, which keeps a running mean of the bids heard on each channel."""

    smoothing: float = tunable(
        0.25,
        "The weight of the last slot in a user's running mean of the bids that it hears on each channel. At "
        "1, only the last slot counts.",
        allowed=(0.01, 1),
        symbol=r"\lambda_{\mathrm{smooth}}",
    )
    curve: float = setting_like(SoftAuction, "curve", default=0.5, search=(0.1, 1.2))
    share: float = tunable(
        0.6,
        "The share of its mean utility over all channels that a user takes off its bid. At 0, a user bids "
        "the channel's whole utility.",
        allowed=(0, 2),
        search=(0, 1.2),
        symbol=r"\alpha",
    )
    loyalty: float = tunable(
        0.03,
        "The amount by which a user shortens its backoff on the channel that it holds. Backoffs run from 0 "
        "to 1.",
        allowed=(-1, 1),
        search=(-0.1, 0.2),
        symbol=r"b_{\mathrm{loyalty}}",
    )
    persistence: float = setting_like(SoftAuction, "persistence")

    def reset(self, view: View) -> None:
        self._mean_bid = np.zeros((view.rows, view.channels))

    def heard_bids(self, view: View) -> tuple[Array, Array]:
        """Return the last slot's bids and their running mean, as (rows, channels). Call this once a slot."""
        last_bid = np.clip(1 - view.onset, 0, 1)
        self._mean_bid = self._mean_bid + self.smoothing * (last_bid - self._mean_bid)
        return last_bid, self._mean_bid

    def held_channels(self, view: View) -> Array:
        """Return a (rows, channels) mask of the channel that each user holds."""
        return channel_mask(view, view.channel) & holders(view, self.persistence)[:, None]


@dataclass(kw_only=True)
class RelativeBidder(_TrackingBids):
    """Each user weighs a channel against its own best channel, and against the bids lately heard there.

    A user also favours channels that are improving, and avoids those on which it has lately lost. It starts
    earlier the more the channel stands out from its mean utility. The rule was written after studying what
    ppo learned.
    """

    relative: float = tunable(
        0.8,
        "The bonus, in units of utility, for a user's best channel. Any other channel gets a part of it, "
        "roughly in proportion to its gain.",
        allowed=(0, 10),
        search=(0, 2),
        symbol=r"w_{\mathrm{relative}}",
    )
    caution: float = tunable(
        0.7,
        "The weight with which a user avoids a channel where another user's tone began early in the last "
        "slot.",
        allowed=(0, 10),
        search=(0, 1.5),
        symbol=r"w_{\mathrm{caution}}",
    )
    habit: float = tunable(
        0.4,
        "The weight with which a user avoids a channel where tones have begun early over the recent slots.",
        allowed=(0, 10),
        search=(0, 1.2),
        symbol=r"w_{\mathrm{habit}}",
    )
    trend: float = tunable(
        0.3,
        "The weight with which a user favours a channel whose utility has risen since the last slot.",
        allowed=(0, 10),
        search=(0, 1),
        symbol=r"w_{\mathrm{trend}}",
    )
    margin: float = tunable(
        0.1,
        "The bonus, in units of utility, with which a user favours the channel that it holds.",
        allowed=(0, 10),
        search=(0, 0.8),
        symbol=r"w_{\mathrm{margin}}",
    )
    scatter: float = tunable(
        0.15,
        "The penalty, in units of utility, for each recent loss that a user has had on a channel.",
        allowed=(0, 10),
        search=(0, 0.6),
        symbol=r"w_{\mathrm{scatter}}",
    )
    forgetting: float = tunable(
        0.5,
        "The fraction of its count of losses that a user forgets in each slot.",
        allowed=(0, 1),
        symbol=r"\lambda_{\mathrm{forget}}",
    )

    def reset(self, view: View) -> None:
        super().reset(view)
        self._last_utility = view.utility
        self._losses = np.zeros((view.rows, view.channels))

    def act(self, view: View) -> Action:
        utility = view.usable_utility
        held = self.held_channels(view)
        last_bid, mean_bid = self.heard_bids(view)
        rise = view.utility - self._last_utility
        self._last_utility = view.utility
        just_lost = channel_mask(view, view.channel) & ~held
        self._losses = (1 - self.forgetting) * self._losses + just_lost

        # The odds of a utility grow roughly as the gain does. The 1.001 keeps them finite at a utility of 1.
        odds = utility / (1.001 - utility)
        appeal = utility + self.relative * ratio(odds, odds.max(axis=1, keepdims=True)) + self.trend * rise
        appeal += np.where(held, self.margin, -self.caution * last_bid) - self.habit * mean_bid
        channel = np.where(utility > 0, appeal - self.scatter * self._losses, -np.inf).argmax(axis=1)

        stake = np.maximum(utility - self.share * utility.mean(axis=1, keepdims=True), 0)
        backoff = 1 - at_channel(stake**self.curve + self.loyalty * held, channel)
        return Action(np.where(at_channel(utility, channel) > 0, channel, -1), backoff.clip(0, 1))


@dataclass(kw_only=True)
class RelativeTimers(_TrackingBids):
    """Each user runs a timer on each channel, which ends sooner the more the channel beats its other ones.

    Under stable-matching, the strongest user picks first, although it loses the least by taking another
    channel. Here the user that needs a channel most tends to pick first. The rule was written after studying
    what ppo-timers learned.
    """

    curve: float = setting_like(
        _TrackingBids,
        "curve",
        meaning="The exponent that turns a channel's utility into its worth. Below 1, differences between "
        "small utilities count for more.",
    )
    share: float = setting_like(
        _TrackingBids,
        "share",
        meaning="The share of a user's mean worth over its channels that it takes off each channel's worth. "
        "At 0, a channel is judged without regard to the others.",
    )
    start: float = tunable(
        0.45,
        "The value of a timer before the channel's worth and the bids heard are counted. A larger value "
        "makes all timers end later.",
        allowed=(0, 1),
        search=(0.2, 0.9),
        symbol=r"b_{\mathrm{start}}",
    )
    slope: float = tunable(
        1.5,
        "The amount by which a timer is shortened for each unit of the channel's worth.",
        allowed=(0.01, 100),
        search=(0.4, 3),
        symbol=r"w_{\mathrm{slope}}",
    )
    focus: float = tunable(
        1.0,
        "The exponent with which a user's mean worth favours its better channels. At 0, all usable channels "
        "count equally.",
        allowed=(0, 100),
        search=(0, 3),
        symbol=r"\phi",
    )
    caution: float = setting_like(RelativeBidder, "caution", default=0.1, search=(0, 0.8))
    habit: float = setting_like(RelativeBidder, "habit", default=0.1, search=(0, 0.6))
    delay: float = tunable(
        0.05,
        "The amount by which a user lengthens its timer on a channel where it heard another user's bid in "
        "the last slot.",
        allowed=(-1, 1),
        search=(-0.2, 0.4),
        symbol=r"b_{\mathrm{delay}}",
    )
    move: float = setting_like(
        SoftAuction,
        "move",
        default=0.7,
        meaning="The fraction of the way from its old timer to its new timer that a channel's holder moves "
        "in each slot. At 0, it repeats its old timer.",
    )

    def act(self, view: View) -> Timers:
        held = self.held_channels(view)
        last_bid, mean_bid = self.heard_bids(view)
        worth = view.usable_utility**self.curve
        weight = focus_weights(view.usable_utility, self.focus)
        mean_worth = ratio((weight * worth).sum(axis=1), weight.sum(axis=1))[:, None]

        stake = worth - self.share * mean_worth
        timer = self.start - self.slope * stake + self.habit * (mean_bid - _TYPICAL_BID)
        newcomer_delay = self.delay * (last_bid > 0) + self.caution * (last_bid - _TYPICAL_BID)
        timer += np.where(held, -self.loyalty, newcomer_delay)
        # The tanh squeezes the timers into the range from 0 to 1. Unlike clipping, it keeps their order.
        timer = (1 + np.tanh(2 * timer - 1)) / 2
        # A holder moves only part of the way from its last backoff to the new timer.
        timer -= held * (1 - self.move) * (timer - view.backoff[:, None])
        return Timers(np.where(worth > 0, timer.clip(0, 1), IDLE))
