"""The soft auction, between greedy and the sensing auction: eeca-gym's own protocol, not the paper's."""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.policies.base import Tunable, best_of_the_others, bid_backoff, chosen, holders, pick, setting
from eeca_gym.simulation.actions import Action, AnyAction, Timers
from eeca_gym.simulation.tones import IDLE
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class SoftAuction(Tunable):
    """Ours: bid your utility less a share of your second-best profit, against the bids last heard."""

    share: float = setting(0.85, 0, 2, (0, 1.2))
    first_share: float = setting(0.8, 0, 2, (0, 1.2))
    step: float = setting(0.01, 0, 1, (0, 0.2))
    discount: float = setting(0.25, 0, 1)
    reach: float = setting(0.9, 0, 2, (0, 1.5))
    caution: float = setting(0.01, 0, 1, (0, 0.2))
    move: float = setting(0.6, 0, 1)
    margin: float = setting(0.4, 0, 1)
    loyalty: float = setting(0.01, 0, 1, (0, 0.2))
    persistence: float = setting(0.5, 0, 1)
    curve: float = setting(0.7, 0.01, 100, (0.05, 2))

    def reset(self, view: View) -> None:
        self._bids = np.zeros((view.rows, view.channels))

    def act(self, view: View) -> AnyAction:
        return self.bid(view, view.usable_utility, view.slot == 0)

    def bid(self, view: View, worth: Array, first: bool) -> AnyAction:
        """One round, for channels that are worth this much. In the `first`, nothing has a price yet."""
        held = chosen(view, view.channel) & (holders(view, self.persistence) & (not first))[:, None]
        busy = (view.onset < IDLE) & (not first)
        price = busy * np.clip(1 - view.onset, 0, 1) ** (1 / self.curve) * (1 + self.step)
        profit = worth - (1 - self.discount) * price - self.caution * (busy & ~held)
        # A user does not try where it expects to lose, nor where it has just given way after a collision.
        beaten = (worth <= self.reach * price) | (chosen(view, view.channel) & view.collided[:, None])
        profit[(worth <= 0) | (beaten & ~held)] = -np.inf

        otherwise = np.maximum(best_of_the_others(profit), 0)
        bids = worth - (self.first_share if first else self.share) * otherwise + self.step
        self._bids = np.where(held, self._bids + self.move * (bids - self._bids), bids)

        profit += self.margin * held
        channel = profit.argmax(axis=1)
        channel[pick(profit, channel) <= 0] = -1
        return self._action(view, worth, channel, self._bids + self.loyalty * held)

    def _action(self, view: View, worth: Array, channel: Array, bids: Array) -> AnyAction:
        return Action(channel, bid_backoff(pick(bids, channel), 1 + self.step, self.curve))


@dataclass(kw_only=True)
class TimerAuction(SoftAuction):
    """Ours: the soft auction with a timer on each channel, so that a loser falls back within the slot."""

    fallback: float = setting(0.8, 0, 1)

    def _action(self, view: View, worth: Array, channel: Array, bids: Array) -> AnyAction:
        first_choice = chosen(view, channel)
        ceiling = np.where(channel >= 0, pick(bids, channel), np.inf)[:, None]
        # Other channels come after the first choice, and bids below 0 keep the order of their worth.
        lower = np.maximum(self.fallback * np.minimum(bids, ceiling), 0) + 1e-6 * (worth - 1)
        bids = np.where(first_choice, np.maximum(bids, 0), lower) + 2e-6
        return Timers(np.where(worth > 0, bid_backoff(bids, 1 + self.step, self.curve), IDLE))
