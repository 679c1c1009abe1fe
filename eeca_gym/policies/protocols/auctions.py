"""Auctions for channels, in which a user bids by starting its tone early.

A higher *bid* becomes a shorter backoff, so carrier sensing gives each channel to its highest bidder. A
channel's *price* is what a user expects to have to bid there. The user's *profit* on a channel is its utility
minus that price. Silence has a profit of 0.

`Auction` is Table I of the paper (Naparstek et al., arXiv:1401.1671), in which prices are private. The other
auctions are ours, and read the prices from the onsets of the tones. docs/protocols/auctions.md has the steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting_like, tunable
from eeca_gym.policies.base import (
    Protocol,
    Tunable,
    at_channel,
    best_on_other_channels,
    best_two,
    bid_backoff,
    channel_mask,
    holders,
)
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, AnyAction, Timers
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class Auction(Protocol):
    """Each user bids for its most profitable channel, and raises its own private prices until it wins one.

    This is the distributed auction in Table I of Naparstek et al. A higher bid means a shorter backoff, so
    the highest bidder wins each channel. A user without a channel raises its bid by what it would lose on
    its second-best channel, plus epsilon. A user that holds a channel repeats its bid.
    """

    epsilon: float = tunable(
        0.01,
        "The least amount by which a bid rises, in units of utility. A smaller value ends closer to the best "
        "assignment, but takes more slots.",
        allowed=(1e-15, math.inf),
        search=(0.003, 0.8),
        symbol=r"\varepsilon",
    )
    persistence: float = tunable(
        0.5,
        "The probability that a user still treats a channel as its own after it has collided there.",
        allowed=(0, 1),
        search=(0, 0.75),
        symbol=r"p_{\mathrm{persist}}",
    )
    curve: float = tunable(
        1.0,
        "The exponent that turns a bid into a backoff. At 1 the backoff falls linearly with the bid, and "
        "below 1 more of the mini-slots go to small bids.",
        allowed=(0.01, 100),
        search=(0.1, 4),
        symbol=r"\gamma",
    )

    def reset(self, view: View) -> None:
        self._price = np.zeros((view.rows, view.channels))

    def act(self, view: View) -> Action:
        return self.bid(view, self.remembered_onsets(view), afresh=self.starts_afresh(view))

    def bid(self, view: View, onset: np.ndarray, afresh: bool | np.ndarray) -> Action:
        """Play one round of the auction. The comments number the steps as the paper's Table I does.

        Args:
            view: What the users know.
            onset: The onsets that the users believe in, as (rows, channels).
            afresh: Which users begin the round without a channel and with prices of 0. It is one value for
                all users, or (rows,).
        """
        afresh = afresh | ~view.present
        assigned = holders(view, self.persistence) & ~afresh
        # The table lacks this rule: an idle channel has lost its holder, so its price returns to 0. On the
        # ideal medium the rule changes nothing, because a channel that is idle there never had a holder.
        self._price[afresh[:, None] | (onset == IDLE)] = 0

        # Steps 1 and 2: each unassigned user finds its best and its second-best profit.
        bidders = np.flatnonzero(~assigned)
        wanted, best, second = best_two(view.usable_utility[bidders] - self._price[bidders])
        # Step 3: it raises the price of its best channel. Silence has a profit of 0, like the artificial
        # channels that the paper adds when there are more users than channels.
        self._price[bidders, wanted] += np.where(best > 0, best - np.maximum(second, 0) + self.epsilon, 0)
        # Step 4: all users bid. Carrier sensing then does step 5, which picks the highest bidders.
        channel = view.channel.copy()
        channel[bidders] = np.where(best > 0, wanted, -1)
        return Action(channel, bid_backoff(at_channel(self._price, channel), 1 + self.epsilon, self.curve))


FIRST_EPSILON = 0.05  # Epsilon scaling starts from this value.


def scaling_plan(epsilon: float, scaling: float, users: int, channels: int) -> tuple[bool, float, float]:
    """Return whether the sensing auction uses epsilon scaling, its first epsilon, and its highest bid.

    Epsilon scaling runs the auction in phases, each with a smaller epsilon, and carries the prices from one
    phase to the next. That keeps the auction's guarantee only if every channel ends up taken. So scaling
    needs as many users as channels, and no user may stay silent. Bids can then be higher than 1.
    """
    if scaling > 1 and users == channels > 1 and epsilon < FIRST_EPSILON:
        return True, FIRST_EPSILON, 3 * (1 + FIRST_EPSILON)
    return False, epsilon, 1 + epsilon


@dataclass(kw_only=True)
class SensingAuction(Protocol):
    """Each user reads the winning bids from the times at which tones begin, and bids against those prices.

    In the paper's auction, a user learns a channel's price only by losing there again and again. Here the
    start of a tone reveals the winning bid to every listener, so the auction ends in far fewer slots.
    """

    epsilon: float = setting_like(Auction, "epsilon")
    scaling: float = tunable(
        1.0,
        f"Above 1, epsilon starts at {FIRST_EPSILON} and is divided by this factor whenever all users have a "
        "channel. That needs as many users as channels, fixed conditions and no mini-slots.",
        allowed=(1, math.inf),
        symbol="s",
    )
    decay: float = tunable(
        0.0,
        "The fraction by which the prices fall in each slot, which helps where conditions change.",
        allowed=(0, 1),
        search=(0, 0.5),
        symbol=r"\lambda_{\mathrm{decay}}",
    )
    margin: float = tunable(
        0.1,
        "Where conditions change, a user gives up its channel once the profit there trails its best profit "
        "by more than epsilon plus this much utility.",
        allowed=(0, 1),
        symbol=r"w_{\mathrm{margin}}",
    )
    # No restarts are needed, because a holder moves by itself once its channel falls behind.
    restart: int | None = setting_like(Protocol, "restart", default=0)
    persistence: float = setting_like(Auction, "persistence")
    curve: float = setting_like(Auction, "curve")

    def unused(self, scenario: Scenario) -> dict[str, str]:
        unused = super().unused(scenario)
        if not scenario.changing:
            unused["margin"] = "unless the scenario changes over time"
        uses_scaling = scaling_plan(self.epsilon, self.scaling, scenario.users, scenario.channels)[0]
        if scenario.changing or scenario.minislots or not uses_scaling:
            unused["scaling"] = (
                "without N = K (as many users as channels), fixed conditions, no mini-slots and an epsilon "
                f"below {FIRST_EPSILON}"
            )
        return unused

    def reset(self, view: View) -> None:
        scaling = 1.0 if view.changing or view.minislots else self.scaling
        self._uses_scaling, first_epsilon, self._highest_bid = scaling_plan(
            self.epsilon, scaling, view.users, view.channels
        )
        self._price = np.zeros((view.rows, view.channels))
        self._phase_epsilon = np.full(view.rows, first_epsilon)

    def act(self, view: View) -> Action:
        assigned = view.won.copy() if self._uses_scaling else holders(view, self.persistence)
        # A holder moves if its profit trails its best profit by more than this tolerance. A user that has
        # just won trails by exactly epsilon, so the tolerance must be larger than that.
        tolerance = np.full(view.rows, self.epsilon + self.margin if view.changing else np.inf)
        onset = self.remembered_onsets(view)
        if self.starts_afresh(view):
            self.reset(view)
            assigned[:] = False
        else:
            self._hear_prices(onset)
            if self._uses_scaling:
                tolerance = self._next_phase(view)

        profit = view.usable_utility - self._price
        own_profit = at_channel(profit, view.channel)
        wanted, best, second = best_two(profit)
        assigned &= own_profit >= best - tolerance
        if not self._uses_scaling:  # Silence is then an option, with a profit of 0.
            second = np.maximum(second, 0)
            wanted = np.where(best > 0, wanted, -1)

        channel = np.where(assigned, view.channel, wanted)
        bid = at_channel(self._price, channel) + np.where(assigned, 0, best - second + self._phase_epsilon)
        return Action(channel, bid_backoff(bid, self._highest_bid, self.curve))

    def _hear_prices(self, onset: Array) -> None:
        """Set each channel's price from the bid that its onset stands for, by inverting `bid_backoff`."""
        heard_bid = np.clip(1 - onset, 0, 1) ** (1 / self.curve) * self._highest_bid
        if self._uses_scaling:  # A channel that is given up between two phases keeps its price.
            heard_bid = np.where(onset < IDLE, heard_bid, self._price)
        self._price = heard_bid * (1 - self.decay)

    def _next_phase(self, view: View) -> Array:
        """Shrink epsilon for the users that hear every channel taken, and return each holder's tolerance.

        The tolerance, as (rows,), is how far a holder's profit may trail its best profit before it moves.
        """
        phase_ended = (view.onset < IDLE).all(axis=1) & (self._phase_epsilon > self.epsilon)
        smaller_epsilon = self._phase_epsilon[phase_ended] / self.scaling
        self._phase_epsilon[phase_ended] = np.maximum(smaller_epsilon, self.epsilon)
        # Only the differences between prices matter. Lowering them all keeps the bids within their range.
        self._price[phase_ended] -= self._price[phase_ended].min(axis=1, keepdims=True)
        return np.where(phase_ended, self._phase_epsilon, np.inf)


@dataclass(kw_only=True)
class SoftAuction(Tunable):
    """Each user bids a channel's utility minus a share of the profit that it could make on another channel.

    A user reads each channel's price from the time at which its first tone began. With a share of 0 the
    protocol is close to greedy, and with a share of 1 it is close to sensing-auction. A user that holds a
    channel keeps adjusting its bid, so the protocol also follows conditions that change.
    """

    share: float = tunable(
        0.85,
        "The share of its best profit on another channel that a user takes off its bid. At 0, a user bids "
        "the channel's whole utility.",
        allowed=(0, 2),
        search=(0, 1.2),
        symbol=r"\alpha",
    )
    first_share: float = tunable(
        0.8,
        "The value that replaces the setting share in the auction's first slot, when no prices have been "
        "heard yet.",
        allowed=(0, 2),
        search=(0, 1.2),
        symbol=r"\alpha_0",
    )
    step: float = tunable(
        0.01,
        "The amount of utility that is added to every bid, like the epsilon of the paper's auction.",
        allowed=(0, 1),
        search=(0, 0.2),
        symbol=r"\delta",
    )
    discount: float = tunable(
        0.25,
        "The fraction of a channel's price that a user ignores when it works out its profit there. At 1, "
        "profits do not depend on prices.",
        allowed=(0, 1),
        symbol=r"\lambda_{\mathrm{discount}}",
    )
    reach: float = tunable(
        0.9,
        "A user skips a channel that it does not hold if its utility there is at most this multiple of the "
        "price. At 0, no price is too high to try.",
        allowed=(0, 2),
        search=(0, 1.5),
        symbol=r"w_{\mathrm{reach}}",
    )
    caution: float = tunable(
        0.01,
        "The amount of utility that a user takes off its profit on a busy channel that it does not hold.",
        allowed=(0, 1),
        search=(0, 0.2),
        symbol=r"w_{\mathrm{caution}}",
    )
    move: float = tunable(
        0.6,
        "The fraction of the way from its old bid to its new bid that a channel's holder moves in each slot. "
        "At 0, it repeats its old bid.",
        allowed=(0, 1),
        symbol=r"\lambda_{\mathrm{move}}",
    )
    margin: float = tunable(
        0.4,
        "The amount of utility by which another channel must be more profitable before a user leaves the "
        "channel that it holds.",
        allowed=(0, 1),
        symbol=r"w_{\mathrm{margin}}",
    )
    loyalty: float = tunable(
        0.01,
        "The amount of utility that a user adds to its bid for the channel that it holds.",
        allowed=(0, 1),
        search=(0, 0.2),
        symbol=r"w_{\mathrm{loyalty}}",
    )
    persistence: float = setting_like(Auction, "persistence", search=(0, 1))
    curve: float = setting_like(Auction, "curve", default=0.7, search=(0.05, 2))

    def reset(self, view: View) -> None:
        self._bids = np.zeros((view.rows, view.channels))

    def act(self, view: View) -> AnyAction:
        return self.bid(view, view.usable_utility, view.slot == 0)

    def bid(self, view: View, utility: Array, first_round: bool) -> AnyAction:
        """Play one round of the auction.

        Args:
            view: What the users know.
            utility: What each channel is worth to each user, as (rows, channels).
            first_round: Whether the auction begins now, so that no channel has a holder or a price yet.
        """
        tried = channel_mask(view, view.channel)
        held = tried & (holders(view, self.persistence) & (not first_round))[:, None]
        busy = (view.onset < IDLE) & (not first_round)
        price = busy * np.clip(1 - view.onset, 0, 1) ** (1 / self.curve) * (1 + self.step)
        profit = utility - (1 - self.discount) * price - self.caution * (busy & ~held)
        # A user does not try where it expects to lose, nor where it has just given way after a collision.
        hopeless = (utility <= self.reach * price) | (tried & view.collided[:, None])
        profit[(utility <= 0) | (hopeless & ~held)] = -np.inf

        best_alternative = np.maximum(best_on_other_channels(profit), 0)
        share = self.first_share if first_round else self.share
        new_bids = utility - share * best_alternative + self.step
        self._bids = np.where(held, self._bids + self.move * (new_bids - self._bids), new_bids)

        profit += self.margin * held
        channel = profit.argmax(axis=1)
        channel[at_channel(profit, channel) <= 0] = -1
        return self._action(view, utility, channel, self._bids + self.loyalty * held)

    def _action(self, view: View, utility: Array, channel: Array, bids: Array) -> AnyAction:
        """Turn each user's chosen channel and its (rows, channels) bids into an action."""
        return Action(channel, bid_backoff(at_channel(bids, channel), 1 + self.step, self.curve))


@dataclass(kw_only=True)
class TimerAuction(SoftAuction):
    """Users run soft-auction with a timer on each channel, so a loser can take another channel at once.

    A user bids for its first choice as in soft-auction. It also makes lower bids for all of its other usable
    channels, whose timers therefore end later in the same slot.
    """

    fallback: float = tunable(
        0.8,
        "The factor by which a user scales down its bids for the channels other than its first choice. At 0, "
        "it tries them only at the very end of the contention.",
        allowed=(0, 1),
        symbol=r"\lambda_{\mathrm{fallback}}",
    )

    def _action(self, view: View, utility: Array, channel: Array, bids: Array) -> AnyAction:
        is_first_choice = channel_mask(view, channel)
        first_choice_bid = np.where(channel >= 0, at_channel(bids, channel), np.inf)[:, None]
        # The other channels must come after the first choice. The term in 1e-6 orders the bids that are cut
        # off at 0 by their utility, and the 2e-6 then lifts every bid above 0.
        fallback_bids = np.maximum(self.fallback * np.minimum(bids, first_choice_bid), 0)
        fallback_bids += 1e-6 * (utility - 1)
        bids = np.where(is_first_choice, np.maximum(bids, 0), fallback_bids) + 2e-6
        return Timers(np.where(utility > 0, bid_backoff(bids, 1 + self.step, self.curve), IDLE))
