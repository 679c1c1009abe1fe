"""Auctions: the paper's Table I, and our own, whose prices are read from the tones' onsets."""

import math
from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import tunable
from eeca_gym.policies.base import (
    Protocol,
    Tunable,
    best_of_the_others,
    best_two,
    bid_backoff,
    chosen,
    holders,
    pick,
)
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, AnyAction, Timers
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class Auction(Protocol):
    """Table I: each user raises its own private prices, and its backoff carries the bid."""

    epsilon: float = tunable(0.01, 1e-15, math.inf, (0.003, 0.8))
    persistence: float = tunable(0.5, 0, 1, (0, 0.75))
    curve: float = tunable(1.0, 0.01, 100, (0.1, 4))

    def reset(self, view: View) -> None:
        self._price = np.zeros((view.rows, view.channels))

    def act(self, view: View) -> Action:
        return self.bid(view, self.recall(view), afresh=self.starting(view))

    def bid(self, view: View, onset: np.ndarray, afresh: bool | np.ndarray) -> Action:
        """One round. Users marked `afresh` begin it unassigned and with prices of zero."""
        afresh = afresh | ~view.present
        assigned = holders(view, self.persistence) & ~afresh
        # Beyond the table: an idle channel has lost its holder. On the ideal medium it never had one.
        self._price[afresh[:, None] | (onset == IDLE)] = 0

        # Steps 1 and 2. Silence is worth 0, like the paper's artificial channels when N > K.
        users = np.flatnonzero(~assigned)
        wanted, best, second = best_two(view.usable_utility[users] - self._price[users])
        # Step 3.
        self._price[users, wanted] += np.where(best > 0, best - np.maximum(second, 0) + self.epsilon, 0)
        # Step 4. The medium is step 5.
        channel = view.channel.copy()
        channel[users] = np.where(best > 0, wanted, -1)
        return Action(channel, bid_backoff(pick(self._price, channel), 1 + self.epsilon, self.curve))


FIRST_EPSILON = 0.05  # where epsilon scaling starts


def scaling_plan(epsilon: float, scaling: float, users: int, channels: int) -> tuple[bool, float, float]:
    """Whether to scale, the first epsilon, and the highest bid there can be.

    Scaling carries prices from phase to phase, which keeps the guarantee only if every channel ends up
    taken. So it needs N = K, and nobody stays silent; bids can then pass 1.
    """
    if scaling > 1 and users == channels > 1 and epsilon < FIRST_EPSILON:
        return True, FIRST_EPSILON, 3 * (1 + FIRST_EPSILON)
    return False, epsilon, 1 + epsilon


@dataclass(kw_only=True)
class SensingAuction(Protocol):
    """Ours: a tone's onset reveals the winning bid, so everyone bids against the true prices."""

    epsilon: float = tunable(0.01, 1e-15, math.inf, (0.003, 0.8))
    # Above 1, epsilon starts coarse and shrinks by this factor whenever all are placed.
    scaling: float = tunable(1.0, 1, math.inf)
    # The share by which prices fall in each slot, for changing scenarios.
    decay: float = tunable(0.0, 0, 1, (0, 0.5))
    # How far a holder's profit may trail its best before it moves, in such scenarios.
    margin: float = tunable(0.1, 0, 1)
    # Holders move on by themselves once their channel falls behind.
    restart: int | None = tunable(0, 0, math.inf)
    persistence: float = tunable(0.5, 0, 1, (0, 0.75))
    curve: float = tunable(1.0, 0.01, 100, (0.1, 4))

    def unused(self, scenario: Scenario) -> dict[str, str]:
        unused = super().unused(scenario)
        if not scenario.changing:
            unused["margin"] = "unless the scenario changes over time"
        scales = scaling_plan(self.epsilon, self.scaling, scenario.users, scenario.channels)[0]
        if scenario.changing or scenario.minislots or not scales:
            unused["scaling"] = (
                f"without N = K, fixed conditions, no mini-slots and epsilon below {FIRST_EPSILON}"
            )
        return unused

    def reset(self, view: View) -> None:
        scaling = 1.0 if view.changing or view.minislots else self.scaling
        self._scaled, self._first, self._ceiling = scaling_plan(
            self.epsilon, scaling, view.users, view.channels
        )
        self._price = np.zeros((view.rows, view.channels))
        self._step = np.full(view.rows, self._first)

    def act(self, view: View) -> Action:
        assigned = view.won.copy() if self._scaled else holders(view, self.persistence)
        # A fresh winner trails its best profit by exactly epsilon, so it must take more to move it.
        tolerance = np.full(view.rows, self.epsilon + self.margin if view.changing else np.inf)
        onset = self.recall(view)
        if self.starting(view):
            self.reset(view)
            assigned[:] = False
        else:
            self._hear_prices(onset)
            if self._scaled:
                tolerance = self._next_phase(view)

        profit = view.usable_utility - self._price
        own = pick(profit, view.channel)
        wanted, best, second = best_two(profit)
        assigned &= own >= best - tolerance
        if not self._scaled:  # silence is worth 0
            second = np.maximum(second, 0)
            wanted = np.where(best > 0, wanted, -1)

        channel = np.where(assigned, view.channel, wanted)
        bid = pick(self._price, channel) + np.where(assigned, 0, best - second + self._step)
        return Action(channel, bid_backoff(bid, self._ceiling, self.curve))

    def _hear_prices(self, onset: Array) -> None:
        heard = np.clip(1 - onset, 0, 1) ** (1 / self.curve) * self._ceiling
        if self._scaled:  # a channel let go between phases keeps its price
            heard = np.where(onset < IDLE, heard, self._price)
        self._price = heard * (1 - self.decay)

    def _next_phase(self, view: View) -> Array:
        """Shrink epsilon once every channel is taken. Returns how far a holder may trail its best profit."""
        ended = (view.onset < IDLE).all(axis=1) & (self._step > self.epsilon)
        self._step[ended] = np.maximum(self._step[ended] / self.scaling, self.epsilon)
        self._price[ended] -= self._price[ended].min(axis=1, keepdims=True)
        return np.where(ended, self._step, np.inf)


@dataclass(kw_only=True)
class SoftAuction(Tunable):
    """Ours: bid your utility less a share of your second-best profit, against the bids last heard."""

    share: float = tunable(0.85, 0, 2, (0, 1.2))
    first_share: float = tunable(0.8, 0, 2, (0, 1.2))
    step: float = tunable(0.01, 0, 1, (0, 0.2))
    discount: float = tunable(0.25, 0, 1)
    reach: float = tunable(0.9, 0, 2, (0, 1.5))
    caution: float = tunable(0.01, 0, 1, (0, 0.2))
    move: float = tunable(0.6, 0, 1)
    margin: float = tunable(0.4, 0, 1)
    loyalty: float = tunable(0.01, 0, 1, (0, 0.2))
    persistence: float = tunable(0.5, 0, 1)
    curve: float = tunable(0.7, 0.01, 100, (0.05, 2))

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

    fallback: float = tunable(0.8, 0, 1)

    def _action(self, view: View, worth: Array, channel: Array, bids: Array) -> AnyAction:
        first_choice = chosen(view, channel)
        ceiling = np.where(channel >= 0, pick(bids, channel), np.inf)[:, None]
        # Other channels come after the first choice, and bids below 0 keep the order of their worth.
        lower = np.maximum(self.fallback * np.minimum(bids, ceiling), 0) + 1e-6 * (worth - 1)
        bids = np.where(first_choice, np.maximum(bids, 0), lower) + 2e-6
        return Timers(np.where(worth > 0, bid_backoff(bids, 1 + self.step, self.curve), IDLE))
