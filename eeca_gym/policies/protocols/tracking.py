"""Protocols for conditions that change within an episode."""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.arrays import ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import tunable
from eeca_gym.policies.base import Tunable, chosen, favouring, holders, pick
from eeca_gym.simulation.actions import Action, Timers
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View

_USUAL_BID = 0.7  # prices count from here, so that their weights do not shift every timer


@dataclass(kw_only=True)
class _Pricing(Tunable):
    smoothing: float = tunable(0.25, 0.01, 1)
    curve: float = tunable(0.5, 0.01, 100, (0.1, 1.2))
    share: float = tunable(0.6, 0, 2, (0, 1.2))
    loyalty: float = tunable(0.03, -1, 1, (-0.1, 0.2))
    persistence: float = tunable(0.5, 0, 1)

    def reset(self, view: View) -> None:
        self._usual = np.zeros((view.rows, view.channels))

    def prices(self, view: View) -> tuple[Array, Array]:
        """How early each channel's tone came in the last slot, and on average. Call it once a slot."""
        heard = np.clip(1 - view.onset, 0, 1)
        self._usual = self._usual + self.smoothing * (heard - self._usual)
        return heard, self._usual

    def held(self, view: View) -> Array:
        return chosen(view, view.channel) & holders(view, self.persistence)[:, None]


@dataclass(kw_only=True)
class RelativeBidder(_Pricing):
    """Ours, after ppo: weigh a channel against your own best, and against the bids usually heard there."""

    relative: float = tunable(0.8, 0, 10, (0, 2))
    caution: float = tunable(0.7, 0, 10, (0, 1.5))
    habit: float = tunable(0.4, 0, 10, (0, 1.2))
    trend: float = tunable(0.3, 0, 10, (0, 1))
    margin: float = tunable(0.1, 0, 10, (0, 0.8))
    scatter: float = tunable(0.15, 0, 10, (0, 0.6))
    forgetting: float = tunable(0.5, 0, 1)

    def reset(self, view: View) -> None:
        super().reset(view)
        self._before, self._losses = view.utility, np.zeros((view.rows, view.channels))

    def act(self, view: View) -> Action:
        utility, held, (heard, usual) = view.usable_utility, self.held(view), self.prices(view)
        rising, self._before = view.utility - self._before, view.utility
        self._losses = (1 - self.forgetting) * self._losses + (chosen(view, view.channel) & ~held)
        odds = utility / (1.001 - utility)  # which grow as the gain does
        appeal = utility + self.relative * ratio(odds, odds.max(axis=1, keepdims=True)) + self.trend * rising
        appeal += np.where(held, self.margin, -self.caution * heard) - self.habit * usual
        channel = np.where(utility > 0, appeal - self.scatter * self._losses, -np.inf).argmax(axis=1)

        stake = np.maximum(utility - self.share * utility.mean(axis=1, keepdims=True), 0)
        backoff = 1 - pick(stake**self.curve + self.loyalty * held, channel)
        return Action(np.where(pick(utility, channel) > 0, channel, -1), backoff.clip(0, 1))


@dataclass(kw_only=True)
class RelativeTimers(_Pricing):
    """Ours, after ppo-timers: stable matching on what a channel is worth over your others."""

    start: float = tunable(0.45, 0, 1, (0.2, 0.9))
    slope: float = tunable(1.5, 0.01, 100, (0.4, 3))
    focus: float = tunable(1.0, 0, 100, (0, 3))
    caution: float = tunable(0.1, 0, 10, (0, 0.8))
    habit: float = tunable(0.1, 0, 10, (0, 0.6))
    delay: float = tunable(0.05, -1, 1, (-0.2, 0.4))
    move: float = tunable(0.7, 0, 1)

    def act(self, view: View) -> Timers:
        held, (heard, usual) = self.held(view), self.prices(view)
        worth, weight = view.usable_utility**self.curve, favouring(view.usable_utility, self.focus)
        fallback = ratio((weight * worth).sum(axis=1), weight.sum(axis=1))[:, None]
        timer = self.start - self.slope * (worth - self.share * fallback) + self.habit * (usual - _USUAL_BID)
        timer += np.where(held, -self.loyalty, self.delay * (heard > 0) + self.caution * (heard - _USUAL_BID))
        # Timers that would fall outside the window keep their order at its edges.
        timer = (1 + np.tanh(2 * timer - 1)) / 2
        timer -= held * (1 - self.move) * (timer - view.backoff[:, None])
        return Timers(np.where(worth > 0, timer.clip(0, 1), IDLE))
