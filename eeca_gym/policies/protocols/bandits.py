"""Protocols for gains that must be learned: first explore, and then settle."""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import tunable
from eeca_gym.policies.base import (
    Tunable,
    best_of_the_others,
    bid_backoff,
    chosen,
    draw_channel,
    holders,
    pick,
)
from eeca_gym.policies.protocols.auctions import Auction, SoftAuction, TimerAuction
from eeca_gym.policies.protocols.matching import ranks
from eeca_gym.simulation.actions import Action, AnyAction
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View


def explore_in_step(view: View) -> Action:
    """Winners move on to the next channel, and so never meet again. Losers look for a gap in that round."""
    gaps = np.roll(view.onset == IDLE, 1, axis=1)
    channel = np.where(view.won, (view.channel + 1) % view.channels, draw_channel(view, gaps + 1e-9))
    return Action(np.where(view.queue > 0, channel, -1), _newcomers_later(view, view.won))


def shrinkage(view: View, prior: float) -> tuple[Array, Array]:
    """The factor on each gain if the mean over channels counts as `prior` samples, and that mean's weight."""
    weight = prior / (view.samples + prior)
    return 1 - weight + weight * view.mean_gain[:, None] / np.maximum(view.gain, 1e-300), weight


def scaled_utility(utility: Array, factor: Array) -> Array:
    """The odds of a utility grow about as the gain does, and this is much faster than the exact form."""
    return utility * factor / (utility * factor + 1 - utility)


def optimistic_utility(view: View, prior: float, bonus: float, taper: float) -> Array:
    """With a bonus for few samples, for many slots to come, and where utility rises steeply with the gain."""
    if np.isinf(view.samples).all():
        return view.usable_utility
    utility = scaled_utility(view.usable_utility, shrinkage(view, prior)[0])
    optimism = bonus * (1 - view.slot / view.slots) ** taper / np.sqrt(view.samples + 1)
    return utility + optimism * 4 * utility * (1 - utility)


def _newcomers_later(view: View, seated: Array) -> Array:
    return np.where(seated, 0, 0.1 + 0.9 * view.random())


@dataclass(kw_only=True)
class MusicalChairs(Tunable):
    """Explore, then try your best few free channels at random, and keep the first that you win."""

    explore: int = tunable(16, 0, 10**7, (0, 48))
    chairs: int = tunable(2, 1, 10**9, (1, 8))

    def act(self, view: View) -> Action:
        if view.slot < self.explore:
            return explore_in_step(view)
        begun = view.slot > self.explore
        seated = holders(view) & begun
        free = view.usable_utility * ((view.onset == IDLE) | (not begun))
        chair = draw_channel(view, (free > 0) & (ranks(free) < self.chairs))
        return Action(np.where(seated, view.channel, chair), _newcomers_later(view, seated))


@dataclass(kw_only=True)
class ExploreAuction(Auction):
    """Explore, then run the paper's auction on the estimates."""

    explore: int = tunable(16, 0, 10**7, (0, 48))

    def act(self, view: View) -> Action:
        if view.slot < self.explore:
            return explore_in_step(view)
        return self.bid(view, self.recall(view), afresh=view.slot == self.explore or self.starting(view))


@dataclass(kw_only=True)
class UcbAuction(SoftAuction):
    """Ours: the soft auction on optimistic estimates, whose optimism fades towards the end."""

    explore: int = tunable(16, 0, 10**7, (0, 24))
    prior: float = tunable(1.0, 0.01, 100, (0.05, 3))
    bonus: float = tunable(2.0, 0, 100, (0, 5))
    taper: float = tunable(1.0, 0, 100, (0, 4))

    def act(self, view: View) -> AnyAction:
        if view.slot < self.explore:
            return explore_in_step(view)
        return self.bid(view, self._index(view), view.slot == self.explore)

    def _index(self, view: View) -> Array:
        utility = view.usable_utility
        if np.isinf(view.samples).all():
            return utility
        factor, weight = shrinkage(view, self.prior)
        factor *= 1 + self.bonus * (1 - view.slot / view.slots) ** self.taper * np.sqrt(weight)
        return scaled_utility(utility, factor)


@dataclass(kw_only=True)
class UcbTimers(UcbAuction, TimerAuction):
    """Ours: ucb-auction with a timer on each channel."""


@dataclass(kw_only=True)
class StakeAuction(Tunable):
    """Ours, after ppo: a tone's onset tells what its sender has at stake, and who has more takes over."""

    explore: int = tunable(16, 0, 10**7, (0, 24))
    prior: float = tunable(0.7, 0.01, 100, (0.05, 3))
    bonus: float = tunable(0.5, 0, 100, (0, 1.2))
    taper: float = tunable(1.0, 0, 100, (0, 3))
    share: float = tunable(0.7, 0, 2, (0, 1.2))
    ceiling: float = tunable(0.6, 0.01, 100, (0.2, 1.2))
    curve: float = tunable(0.7, 0.01, 100, (0.2, 1.5))
    discount: float = tunable(0.7, 0, 1)
    caution: float = tunable(0.03, 0, 1, (0, 0.2))
    lead: float = tunable(0.06, 0, 1, (0, 0.25))
    margin: float = tunable(0.03, 0, 1, (0, 0.2))
    hop: float = tunable(0.5, 0, 1)
    persistence: float = tunable(0.5, 0, 1)

    def act(self, view: View) -> Action:
        if view.slot < self.explore:
            return explore_in_step(view)
        worth, priced = optimistic_utility(view, self.prior, self.bonus, self.taper), view.slot > self.explore
        holding, tried = holders(view, self.persistence) & priced, chosen(view, view.channel)
        held = tried & holding[:, None]
        busy = (view.onset < IDLE) & priced & ~held
        price = busy * self.ceiling * np.clip(1 - view.onset, 0, 1) ** (1 / self.curve)
        profit = worth - (1 - self.discount) * price - self.caution * busy

        stake = worth - self.share * np.maximum(best_of_the_others(profit), 0)
        backoff = bid_backoff(stake, self.ceiling, self.curve)
        hopeless = busy & ((backoff + self.lead > view.onset) | (tried & view.collided[:, None]))
        # 2 outweighs any difference in profit.
        staying = held * np.where(view.random() < self.hop, self.margin, 2)[:, None]
        channel = np.where(worth > 0, profit - 2 * hopeless + staying, -np.inf).argmax(axis=1)
        return Action(np.where(pick(worth, channel) > 0, channel, -1), pick(backoff, channel))
