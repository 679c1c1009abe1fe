"""Protocols for the spatial medium, where links that are far enough apart can share a channel.

Interference makes a link spend more power to meet its target rate, which lowers its utility and in turn
harms its neighbours. A receiver's *noise rise* is its noise plus interference, divided by the noise alone.
A channel's *measured utility* is its utility under the noise rise of the last slot.
docs/protocols/spatial-reuse.md has the steps.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting_like, tunable
from eeca_gym.policies.base import (
    Tunable,
    at_channel,
    best_on_other_channels,
    channel_mask,
    draw_channel,
    focus_weights,
)
from eeca_gym.policies.protocols.random_access import Aloha
from eeca_gym.simulation.actions import Action, Timers
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class StayOrHop(Tunable):
    """Each user stays on its channel after a success, and hops to a random channel after a failure.

    A slot is a success if the user got through, and its utility under the interference was above a floor.
    """

    floor: float = tunable(
        0.3,
        "The utility under interference that a user must exceed to stay on its channel. It also never draws "
        "a channel whose utility without interference is this low.",
        allowed=(0, 1),
        symbol=r"u_{\mathrm{floor}}",
    )
    hop: float = tunable(
        0.7,
        "The probability that a user draws a channel after a failure. Otherwise it falls silent.",
        allowed=(0, 1),
        symbol=r"p_{\mathrm{hop}}",
    )
    retry: float = tunable(
        0.3,
        "The probability that a user draws a channel after a slot in which it was silent.",
        allowed=(0, 1),
        symbol=r"p_{\mathrm{retry}}",
    )
    focus: float = setting_like(Aloha, "focus")
    wait: float = tunable(
        0.5,
        "The longest backoff of a user that joins a channel. At 0, it sends without listening first.",
        allowed=(0, 1),
        symbol=r"b_{\mathrm{wait}}",
    )

    def act(self, view: View) -> Action:
        measured_utility = at_channel(view.utility_under(view.noise_rise), view.channel)
        staying = view.won & (measured_utility > self.floor) & (view.queue > 0)
        try_probability = np.where(view.channel >= 0, self.hop, self.retry) if view.slot else 1
        tries_a_channel = view.random() < try_probability
        utility = view.usable_utility * (view.utility > self.floor)
        new_channel = np.where(tries_a_channel, draw_channel(view, focus_weights(utility, self.focus)), -1)
        return Action(np.where(staying, view.channel, new_channel), self.wait * view.random() * ~staying)


@dataclass(kw_only=True)
class LeastInterference(Tunable):
    """Each user now and then moves to the channel on which it needs the least power.

    The power that a channel needs follows from its gain and from the interference measured there in the last
    slot. If even the best channel needs too much, the user falls silent.
    """

    hop: float = tunable(
        0.4,
        "The probability in each slot that a user chooses its channel again. Below 1, it keeps the users "
        "from all moving at once.",
        allowed=(0, 1),
        symbol=r"p_{\mathrm{hop}}",
    )
    floor: float = tunable(
        0.6,
        "The utility under interference that a user's best channel must exceed. Otherwise the user falls "
        "silent.",
        allowed=(0, 1),
        symbol=r"u_{\mathrm{floor}}",
    )
    wait: float = setting_like(StayOrHop, "wait", default=0.6)

    def act(self, view: View) -> Action:
        utility = view.utility_under(view.noise_rise) * (view.usable_utility > 0)
        best_channel = np.where(utility.max(axis=1) > self.floor, utility.argmax(axis=1), -1)
        chooses_again = (view.random() < self.hop) | (view.slot == 0)
        channel = np.where(chooses_again, best_channel, view.channel)
        staying = view.won & (channel == view.channel)
        backoff = self.wait * (1 - at_channel(utility, channel)) * ~staying
        return Action(np.where(view.queue > 0, channel, -1), backoff)


@dataclass(kw_only=True)
class PoliteReuse(Tunable):
    """Each user picks the channel that is worth the most after a charge for the harm that it does to others.

    This extends least-interference. A user charges itself for sending with much power, for joining a crowded
    channel, and for channels that got worse when it joined them before. Its choices are partly random at
    first, and become less so as the episode goes on.
    """

    floor: float = tunable(
        0.5,
        "The utility that a channel must offer, after all charges and bonuses, to be better than silence.",
        allowed=(0, 1),
        symbol=r"u_{\mathrm{floor}}",
    )
    toll: float = tunable(
        0.2,
        "The weight of the charge for sending with much power. The charge grows as the channel's utility "
        "falls.",
        allowed=(0, 1),
        search=(0, 0.6),
        symbol=r"w_{\mathrm{toll}}",
    )
    crowding: float = tunable(
        0.06,
        "The weight of the charge for using a channel on which the user measures much interference.",
        allowed=(0, 1),
        search=(0, 0.3),
        symbol=r"w_{\mathrm{crowding}}",
    )
    caution: float = tunable(
        0.3,
        "The charge, in units of utility, for joining a channel on which the user heard a neighbour's tone.",
        allowed=(0, 1),
        search=(0, 0.8),
        symbol=r"w_{\mathrm{caution}}",
    )
    regret: float = tunable(
        0.3,
        "The weight of a user's regret about a channel, which is the utility that the channel lost when the "
        "user joined it before.",
        allowed=(0, 10),
        search=(0, 2),
        symbol=r"w_{\mathrm{regret}}",
    )
    forgetting: float = tunable(
        0.2,
        "The fraction of its regrets that a user forgets in each slot.",
        allowed=(0, 1),
        search=(0, 0.6),
        symbol=r"\lambda_{\mathrm{forget}}",
    )
    margin: float = tunable(
        0.3,
        "The bonus, in units of utility, for the channel on which a user has just sent. It keeps a sender "
        "from falling silent too readily.",
        allowed=(0, 1),
        search=(0, 0.8),
        symbol=r"w_{\mathrm{margin}}",
    )
    inertia: float = tunable(
        0.05,
        "The amount of utility by which a quiet channel must be better before a sender moves to it.",
        allowed=(0, 1),
        search=(0, 0.5),
        symbol=r"w_{\mathrm{inertia}}",
    )
    hop: float = tunable(
        0.4,
        "The probability that a sender chooses again while its channel is better than silence.",
        allowed=(0, 1),
        symbol=r"p_{\mathrm{hop}}",
    )
    flee: float = tunable(
        0.5,
        "The probability that a sender chooses again while its channel is no better than silence.",
        allowed=(0, 1),
        symbol=r"p_{\mathrm{flee}}",
    )
    retry: float = tunable(
        0.7,
        "The probability that a user chooses again after a slot in which it did not send.",
        allowed=(0, 1),
        symbol=r"p_{\mathrm{retry}}",
    )
    heat: float = tunable(
        0.3,
        "The width, in units of utility, of the random noise that a user adds to each channel's worth early "
        "in the episode. At 0, there is no noise.",
        allowed=(0, 10),
        search=(0, 1),
        symbol=r"w_{\mathrm{heat}}",
    )
    cooling: float = tunable(
        0.06,
        "The fraction by which the random noise on each channel's worth shrinks in each slot.",
        allowed=(0, 1),
        search=(0, 0.3),
        symbol=r"\lambda_{\mathrm{cool}}",
    )
    wait: float = setting_like(StayOrHop, "wait", default=0.6)
    smoothing: float = tunable(
        0.7,
        "The weight of the last slot in a user's running mean of each channel's utility under interference. "
        "At 1, only the last slot counts.",
        allowed=(0.01, 1),
        symbol=r"\lambda_{\mathrm{smooth}}",
    )

    def reset(self, view: View) -> None:
        self._regret = np.zeros((view.rows, view.channels))
        self._utility_before_joining = np.zeros((view.rows, view.channels))
        self._mean_utility = view.utility

    # The return type is open because `ReuseTimers` overrides this method and returns `Timers`.
    def act(self, view: View) -> Any:
        sent = view.won | view.collided
        sent_on = channel_mask(view, view.channel) & sent[:, None]
        usable = view.usable_utility > 0
        measured_utility = view.utility_under(view.noise_rise) * usable
        # If a channel got worse when this user joined it, the other users there had to raise their power.
        drop_on_joining = sent_on * np.maximum(self._utility_before_joining - measured_utility, 0)
        self._regret = (1 - self.forgetting) * self._regret + drop_on_joining
        # A passing clash makes a channel look worse than it is, so a user judges by a running mean.
        self._mean_utility = self._mean_utility + self.smoothing * (measured_utility - self._mean_utility)
        utility = self._mean_utility * usable

        worth = self._worth(view, utility, sent_on)
        self._latest_worth = worth  # `ReuseTimers` sets its further timers by this.
        noise = self.heat * (1 - self.cooling) ** view.slot * (view.random(view.channels) - 0.5)
        noisy_worth = np.where(utility > 0, worth + noise * (view.slot > 0), -1)
        best_channel = np.where(noisy_worth.max(axis=1) > 0, noisy_worth.argmax(axis=1), -1)

        sender_probability = np.where(at_channel(worth, view.channel) > 0, self.hop, self.flee)
        choice_probability = np.where(sent, sender_probability, self.retry)
        chooses_again = (view.random() < choice_probability) | (view.slot == 0)
        channel = np.where(chooses_again, best_channel, np.where(sent, view.channel, -1))

        staying = sent & (channel == view.channel)
        self._utility_before_joining = measured_utility * ~staying[:, None]
        return Action(np.where(view.queue > 0, channel, -1), self._backoff(view, utility, channel, staying))

    def _backoff(self, view: View, utility: Array, channel: Array, staying: Array) -> Array:
        """Return each user's backoff on its chosen channel, as (rows,). A user that stays starts at once."""
        return self.wait * (1 - at_channel(utility, channel)) * ~staying

    def _worth(self, view: View, utility: Array, sent_on: Array) -> Array:
        """Return how much better each channel is than silence, after all charges and bonuses.

        Args:
            view: What the users know.
            utility: The utility that each user expects under interference, as (rows, channels).
            sent_on: A (rows, channels) mask of the channel on which each user sent in the last slot.
        """
        loudness = -np.log(np.maximum(utility, 1e-3))  # This grows with the power that the user needs.
        harm = self.toll * loudness + self.crowding * np.log(np.minimum(view.noise_rise, 1e9))
        worth = utility - self.floor - harm - self.regret * self._regret
        worth += np.where(sent_on, self.margin, -self.caution * (view.onset < IDLE))
        # The margin should keep a sender from falling silent, but not from moving to a good quiet channel.
        # So such channels get the margin too, and only the inertia holds the sender back.
        good_move = sent_on.any(axis=1, keepdims=True) & ~sent_on & (worth > 0) & (view.onset == IDLE)
        return worth + good_move * (self.margin - self.inertia)


@dataclass(kw_only=True)
class StakeReuse(PoliteReuse):
    """Users run polite-reuse, but a user with little at stake starts late, so a neighbour can evict it.

    A user's stake in a channel is its utility there, minus a share of its best utility elsewhere. A neighbour
    with a higher stake starts earlier, and so takes the channel over without a clash. The strongest links
    join first. The rule was written after studying what ppo learned.
    """

    wait: float = setting_like(
        PoliteReuse,
        "wait",
        default=0.2,
        meaning="The longest extra backoff of a user that joins a channel, on top of the backoff that its "
        "stake sets.",
    )
    slope: float = tunable(
        1.2,
        "The backoff that is added for each unit of utility by which a user's stake falls short of the "
        "setting sure. At 0, the stake does not affect the backoff.",
        allowed=(0, 100),
        search=(0, 3),
        symbol=r"w_{\mathrm{slope}}",
    )
    share: float = tunable(
        0.5,
        "The share of its best utility on another channel that a user takes off its stake in a channel.",
        allowed=(0, 2),
        search=(0, 1.2),
        symbol=r"\alpha",
    )
    sure: float = tunable(
        0.45,
        "The stake, in units of utility, at and above which a user that stays on its channel starts at once.",
        allowed=(-2, 2),
        search=(0, 1.4),
        symbol=r"x_{\mathrm{sure}}",
    )
    lead: float = tunable(
        0.1,
        "The extra backoff on a channel on which the user did not send in the last slot. It gives a "
        "channel's present senders a head start.",
        allowed=(-1, 1),
        search=(-0.1, 0.5),
        symbol=r"b_{\mathrm{lead}}",
    )
    hope: float = tunable(
        0.6,
        "The fraction of the utility lost to interference that a user expects to regain by evicting a "
        "neighbour.",
        allowed=(0, 1),
        symbol=r"\lambda_{\mathrm{hope}}",
    )
    shyness: float = tunable(
        0.15,
        "The charge, in units of utility, for joining a channel in the first slot. It makes the strongest "
        "links join first.",
        allowed=(0, 1),
        search=(0, 0.45),
        symbol=r"w_{\mathrm{shyness}}",
    )
    warming: float = tunable(
        0.2,
        "The fraction by which the first slot's charge for joining a channel shrinks in each later slot.",
        allowed=(0, 1),
        search=(0, 0.6),
        symbol=r"\lambda_{\mathrm{warm}}",
    )
    opening: float = tunable(
        1.5,
        "The scale of the backoffs in the first slot, in which a user with a higher utility starts earlier. "
        "At 0, all users start at once.",
        allowed=(0, 100),
        search=(0, 3),
        symbol=r"b_{\mathrm{opening}}",
    )

    def _worth(self, view: View, utility: Array, sent_on: Array) -> Array:
        used_by_neighbour = (view.onset < IDLE) & ~sent_on
        # A neighbour that is evicted takes its interference away with it.
        hoped_utility = utility + self.hope * (view.usable_utility - utility)
        best_alternative = np.maximum(best_on_other_channels(utility), 0)
        stake = np.where(used_by_neighbour, hoped_utility, utility) - self.share * best_alternative
        self._stake_backoffs = self.slope * (self.sure - stake) + self.lead * ~sent_on
        half_a_minislot = 0.5 / max(view.minislots, 1)
        would_evict = used_by_neighbour & (np.maximum(self._stake_backoffs, 0) + half_a_minislot < view.onset)
        worth = super()._worth(view, np.where(would_evict, hoped_utility, utility), sent_on)
        # The strongest links should join first, because joining all at once drives everyone's power up.
        return worth - ~sent_on * self.shyness * (1 - self.warming) ** view.slot

    def _backoff(self, view: View, utility: Array, channel: Array, staying: Array) -> Array:
        if view.slot == 0:
            return np.minimum(self.opening * np.sqrt(1 - at_channel(utility, channel)), 1)
        joining_backoff = super()._backoff(view, utility, channel, staying)
        return np.clip(np.maximum(at_channel(self._stake_backoffs, channel), 0) + joining_backoff, 0, 1)


@dataclass(kw_only=True)
class ReuseTimers(StakeReuse):
    """Users run stake-reuse with later timers on their other good channels, to fall back on at once.

    A channel other than the user's first choice gets a timer only if it is worth enough under the measured
    interference. The less it is worth, the later its timer ends.
    """

    fallback: float = tunable(
        0.9,
        "A channel other than the first choice gets a timer if its worth, in units of utility, is above 1 "
        "minus this value. At 0, no such channel gets one.",
        allowed=(0, 2),
        search=(0, 1.4),
        symbol=r"w_{\mathrm{fallback}}",
    )
    stagger: float = tunable(
        0.8,
        "The delay of another channel's timer after the first choice's, for each unit by which that "
        "channel's worth falls short of 1.",
        allowed=(0, 10),
        search=(0, 2),
        symbol=r"b_{\mathrm{stagger}}",
    )

    def act(self, view: View) -> Timers:
        first_choice, backoff, _ = super().act(view)
        worth = self._latest_worth
        # The two small constants keep every other timer after that of the first choice.
        later_backoffs = backoff[:, None] + (self.stagger + 1e-3) * (1 - worth).clip(0.01)
        worth_enough = worth.clip(max=1) > 1 - self.fallback
        has_timer = (first_choice >= 0)[:, None] & worth_enough & (later_backoffs <= 1)
        other_timers = np.where(has_timer & (view.usable_utility > 0), later_backoffs, IDLE)
        return Timers(np.where(channel_mask(view, first_choice), backoff[:, None], other_timers))
