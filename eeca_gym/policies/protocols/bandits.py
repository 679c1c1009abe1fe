"""Protocols for users that do not know their gains, and must learn them from samples.

A user gets a sample of a channel's gain only by sending on that channel, as in a multi-armed bandit. Every
protocol here first explores for some slots, and then settles on channels by its estimates. Several are
*optimistic*: they overrate a channel with few samples, as an upper confidence bound (UCB) does.
docs/protocols/unknown-gains.md has the steps.
"""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting_like, tunable
from eeca_gym.policies.base import (
    Tunable,
    at_channel,
    best_on_other_channels,
    bid_backoff,
    channel_mask,
    draw_channel,
    holders,
)
from eeca_gym.policies.protocols.auctions import Auction, SoftAuction, TimerAuction
from eeca_gym.policies.protocols.matching import channel_ranks
from eeca_gym.simulation.actions import Action, AnyAction
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View

_DECISIVE = 2  # A bonus or a penalty of this size outweighs any difference in profit.


def explore_in_step(view: View) -> Action:
    """Return an action with which all users cycle through the channels together, to sample each one.

    Every winner moves on to the next channel, so two winners never meet. Any other user draws a channel that
    no winner is about to reach, which is one that follows an idle channel.
    """
    will_be_free = np.roll(view.onset == IDLE, 1, axis=1)
    # The tiny weight lets a user draw from all channels when none will be free.
    free_channel = draw_channel(view, will_be_free + 1e-9)
    channel = np.where(view.won, (view.channel + 1) % view.channels, free_channel)
    return Action(np.where(view.queue > 0, channel, -1), _backoff_with_holders_first(view, view.won))


def shrinkage(view: View, prior: float) -> tuple[Array, Array]:
    """Work out how to pull each estimated gain towards the user's mean gain over all channels.

    The mean gain counts as `prior` extra samples of each channel.

    Returns:
        The factor by which to multiply each estimated gain, and the weight that the mean gain has in the
        result. Both are (rows, channels).
    """
    prior_weight = prior / (view.samples + prior)
    gain_factor = 1 - prior_weight + prior_weight * view.mean_gain[:, None] / np.maximum(view.gain, 1e-300)
    return gain_factor, prior_weight


def scaled_utility(utility: Array, gain_factor: Array) -> Array:
    """Approximate the utilities that links would have if their gains were multiplied by `gain_factor`.

    The odds u / (1 - u) of a utility u grow roughly in proportion to the gain. Scaling the odds is much
    faster than working out the exact utility.
    """
    return utility * gain_factor / (utility * gain_factor + 1 - utility)


def optimistic_utility(view: View, prior: float, bonus: float, taper: float) -> Array:
    """Return the estimated utilities plus a bonus for exploring, as (rows, channels).

    The bonus is large where a channel has few samples, and while many slots remain. It is also large for
    utilities near 0.5, where the utility rises most steeply with the gain. Known gains get no bonus. The
    arguments are the settings of `StakeAuction` with the same names.
    """
    if np.isinf(view.samples).all():
        return view.usable_utility
    gain_factor, _ = shrinkage(view, prior)
    utility = scaled_utility(view.usable_utility, gain_factor)
    optimism = bonus * (1 - view.slot / view.slots) ** taper / np.sqrt(view.samples + 1)
    return utility + optimism * 4 * utility * (1 - utility)


def _backoff_with_holders_first(view: View, holding: Array) -> Array:
    return np.where(holding, 0, 0.1 + 0.9 * view.random())


@dataclass(kw_only=True)
class MusicalChairs(Tunable):
    """Each user explores, then tries one of its best few free channels, and keeps the first that it wins.

    A user that holds a channel starts its tone at once, so no other user can take the channel from it.
    """

    explore: int = tunable(
        16,
        "The number of slots at the start in which the users cycle through the channels to sample them. At "
        "0, there is no such phase.",
        allowed=(0, 10**7),
        search=(0, 48),
        symbol=r"T_{\mathrm{explore}}",
    )
    chairs: int = tunable(
        2,
        "The number of its best free channels from which a user without a channel picks one at random.",
        allowed=(1, 10**9),
        search=(1, 8),
        symbol="C",
    )

    def act(self, view: View) -> Action:
        if view.slot < self.explore:
            return explore_in_step(view)
        # In the first slot after exploring, no user holds a channel, and every channel counts as free.
        game_has_begun = view.slot > self.explore
        holding = holders(view) & game_has_begun
        free_utility = view.usable_utility * ((view.onset == IDLE) | (not game_has_begun))
        new_channel = draw_channel(view, (free_utility > 0) & (channel_ranks(free_utility) < self.chairs))
        channel = np.where(holding, view.channel, new_channel)
        return Action(channel, _backoff_with_holders_first(view, holding))


@dataclass(kw_only=True)
class ExploreAuction(Auction):
    """Users explore the channels, and then run the paper's auction on their estimated utilities.

    The protocol follows Zafaruddin et al. (arXiv:1902.06353). The estimates keep improving during the
    auction, since every slot that a user wins gives it another sample.
    """

    explore: int = setting_like(MusicalChairs, "explore")

    def act(self, view: View) -> Action:
        if view.slot < self.explore:
            return explore_in_step(view)
        afresh = view.slot == self.explore or self.starts_afresh(view)
        return self.bid(view, self.remembered_onsets(view), afresh)


@dataclass(kw_only=True)
class UcbAuction(SoftAuction):
    """Users explore the channels, and then run soft-auction on optimistic estimates of their utilities.

    A user overrates a channel of which it has few samples, as an upper confidence bound (UCB) does, and so
    keeps trying such channels. The optimism fades towards the end of the episode.
    """

    explore: int = setting_like(MusicalChairs, "explore", search=(0, 24))
    prior: float = tunable(
        1.0,
        "The number of samples that a user's mean gain over all channels counts as, in its estimate of each "
        "channel. A larger value trusts the first samples less.",
        allowed=(0.01, 100),
        search=(0.05, 3),
        symbol="n_0",
    )
    bonus: float = tunable(
        2.0,
        "The strength of the optimism about channels with few samples. At 0, there is no optimism.",
        allowed=(0, 100),
        search=(0, 5),
        symbol=r"w_{\mathrm{bonus}}",
    )
    taper: float = tunable(
        1.0,
        "The exponent with which the optimism fades over the episode. At 0 it does not fade, and at 1 it "
        "falls linearly to nothing.",
        allowed=(0, 100),
        search=(0, 4),
        symbol=r"\tau",
    )

    def act(self, view: View) -> AnyAction:
        if view.slot < self.explore:
            return explore_in_step(view)
        return self.bid(view, self._utility_at_optimistic_gain(view), view.slot == self.explore)

    def _utility_at_optimistic_gain(self, view: View) -> Array:
        utility = view.usable_utility
        if np.isinf(view.samples).all():  # The gains are known.
            return utility
        gain_factor, prior_weight = shrinkage(view, self.prior)
        gain_factor *= 1 + self.bonus * (1 - view.slot / view.slots) ** self.taper * np.sqrt(prior_weight)
        return scaled_utility(utility, gain_factor)


@dataclass(kw_only=True)
class UcbTimers(UcbAuction, TimerAuction):
    """Users run ucb-auction with a timer on each channel, so a loser can take another channel at once.

    After exploring, the users run timer-auction on the optimistic estimates of ucb-auction.
    """


@dataclass(kw_only=True)
class StakeAuction(Tunable):
    """Users explore, and then a user takes a channel over if it has more at stake there than the holder.

    A user's stake in a channel is its optimistic utility there, minus a share of its best profit elsewhere.
    A higher stake means an earlier tone, so every listener learns the holder's stake. A user challenges a
    holder only where it would start clearly earlier. The rule was written after studying what ppo learned.
    """

    explore: int = setting_like(UcbAuction, "explore")
    prior: float = setting_like(UcbAuction, "prior", default=0.7)
    bonus: float = setting_like(UcbAuction, "bonus", default=0.5, search=(0, 1.2))
    taper: float = setting_like(UcbAuction, "taper", search=(0, 3))
    share: float = setting_like(SoftAuction, "share", default=0.7)
    ceiling: float = tunable(
        0.6,
        "The bid, in units of utility, at and above which a user starts its tone without any backoff.",
        allowed=(0.01, 100),
        search=(0.2, 1.2),
        symbol=r"x_{\max}",
    )
    curve: float = setting_like(SoftAuction, "curve", search=(0.2, 1.5))
    discount: float = setting_like(SoftAuction, "discount", default=0.7)
    caution: float = setting_like(SoftAuction, "caution", default=0.03)
    lead: float = tunable(
        0.06,
        "A user challenges a channel's holder only if its own backoff is shorter than the holder's by at "
        "least this much. Backoffs run from 0 to 1.",
        allowed=(0, 1),
        search=(0, 0.25),
        symbol=r"b_{\mathrm{lead}}",
    )
    margin: float = setting_like(SoftAuction, "margin", default=0.03, search=(0, 0.2))
    hop: float = tunable(
        0.5,
        "The probability in each slot that a user which holds a channel considers moving to another one.",
        allowed=(0, 1),
        symbol=r"p_{\mathrm{hop}}",
    )
    persistence: float = setting_like(SoftAuction, "persistence")

    def act(self, view: View) -> Action:
        if view.slot < self.explore:
            return explore_in_step(view)
        utility = optimistic_utility(view, self.prior, self.bonus, self.taper)
        # The tones of the last exploring slot were not bids, so they give no holders and no prices.
        tones_were_bids = view.slot > self.explore
        holding = holders(view, self.persistence) & tones_were_bids
        tried = channel_mask(view, view.channel)
        held = tried & holding[:, None]
        held_by_others = (view.onset < IDLE) & tones_were_bids & ~held
        price = held_by_others * self.ceiling * np.clip(1 - view.onset, 0, 1) ** (1 / self.curve)
        profit = utility - (1 - self.discount) * price - self.caution * held_by_others

        stake = utility - self.share * np.maximum(best_on_other_channels(profit), 0)
        backoff = bid_backoff(stake, self.ceiling, self.curve)
        too_late = backoff + self.lead > view.onset
        hopeless = held_by_others & (too_late | (tried & view.collided[:, None]))
        considers_moving = view.random() < self.hop
        staying_bonus = held * np.where(considers_moving, self.margin, _DECISIVE)[:, None]
        appeal = profit - _DECISIVE * hopeless + staying_bonus
        channel = np.where(utility > 0, appeal, -np.inf).argmax(axis=1)
        return Action(np.where(at_channel(utility, channel) > 0, channel, -1), at_channel(backoff, channel))
