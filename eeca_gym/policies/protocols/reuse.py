"""Protocols for the spatial medium, where many links can share a channel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import tunable
from eeca_gym.policies.base import Tunable, best_of_the_others, chosen, draw_channel, favouring, pick
from eeca_gym.simulation.actions import Action, Timers
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class StayOrHop(Tunable):
    """Stay after a success, and hop to a random channel after a failure."""

    floor: float = tunable(0.3, 0, 1)
    hop: float = tunable(0.7, 0, 1)
    retry: float = tunable(0.3, 0, 1)
    focus: float = tunable(4.0, 0, 1000, (0, 100))
    wait: float = tunable(0.5, 0, 1)

    def act(self, view: View) -> Action:
        earned = pick(view.utility_under(view.noise_rise), view.channel)
        staying = view.won & (earned > self.floor) & (view.queue > 0)
        chance = np.where(view.channel >= 0, self.hop, self.retry) if view.slot else 1
        utility = view.usable_utility * (view.utility > self.floor)
        other = np.where(view.random() < chance, draw_channel(view, favouring(utility, self.focus)), -1)
        return Action(np.where(staying, view.channel, other), self.wait * view.random() * ~staying)


@dataclass(kw_only=True)
class LeastInterference(Tunable):
    """Now and then move to the channel that needs the least power, or fall silent if that is too much."""

    hop: float = tunable(0.4, 0, 1)
    floor: float = tunable(0.6, 0, 1)
    wait: float = tunable(0.6, 0, 1)

    def act(self, view: View) -> Action:
        utility = view.utility_under(view.noise_rise) * (view.usable_utility > 0)
        best = np.where(utility.max(axis=1) > self.floor, utility.argmax(axis=1), -1)
        channel = np.where((view.random() < self.hop) | (view.slot == 0), best, view.channel)
        staying = view.won & (channel == view.channel)
        backoff = self.wait * (1 - pick(utility, channel)) * ~staying
        return Action(np.where(view.queue > 0, channel, -1), backoff)


@dataclass(kw_only=True)
class PoliteReuse(Tunable):
    """Ours: least interference that charges itself for harm to others, remembers regrets, and cools down."""

    floor: float = tunable(0.5, 0, 1)
    toll: float = tunable(0.2, 0, 1, (0, 0.6))
    crowding: float = tunable(0.06, 0, 1, (0, 0.3))
    caution: float = tunable(0.3, 0, 1, (0, 0.8))
    regret: float = tunable(0.3, 0, 10, (0, 2))
    forgetting: float = tunable(0.2, 0, 1, (0, 0.6))
    margin: float = tunable(0.3, 0, 1, (0, 0.8))
    inertia: float = tunable(0.05, 0, 1, (0, 0.5))
    hop: float = tunable(0.4, 0, 1)
    flee: float = tunable(0.5, 0, 1)
    retry: float = tunable(0.7, 0, 1)
    heat: float = tunable(0.3, 0, 10, (0, 1))
    cooling: float = tunable(0.06, 0, 1, (0, 0.3))
    wait: float = tunable(0.6, 0, 1)
    smoothing: float = tunable(0.7, 0.01, 1)

    def reset(self, view: View) -> None:
        self._regret, self._foreseen = np.zeros((2, view.rows, view.channels))
        self._usual = view.utility

    def act(self, view: View) -> Any:
        sent, usable = view.won | view.collided, view.usable_utility > 0
        here = chosen(view, view.channel) & sent[:, None]
        measured = view.utility_under(view.noise_rise) * usable
        # If a channel got worse when this user joined, the others there had to raise their power.
        self._regret = (1 - self.forgetting) * self._regret + here * np.maximum(self._foreseen - measured, 0)
        # A passing clash makes a channel look worse than it is, so a user judges by a running average.
        self._usual = self._usual + self.smoothing * (measured - self._usual)
        utility = self._usual * usable

        worth = self._worths = self._worth(view, utility, here)
        noise = self.heat * (1 - self.cooling) ** view.slot * (view.random(view.channels) - 0.5)
        wanted = np.where(utility > 0, worth + noise * (view.slot > 0), -1)
        best = np.where(wanted.max(axis=1) > 0, wanted.argmax(axis=1), -1)
        chance = np.where(sent, np.where(pick(worth, view.channel) > 0, self.hop, self.flee), self.retry)
        channel = np.where(
            (view.random() < chance) | (view.slot == 0), best, np.where(sent, view.channel, -1)
        )

        staying = sent & (channel == view.channel)
        self._foreseen = measured * ~staying[:, None]
        return Action(np.where(view.queue > 0, channel, -1), self._backoff(view, utility, channel, staying))

    def _backoff(self, view: View, utility: Array, channel: Array, staying: Array) -> Array:
        return self.wait * (1 - pick(utility, channel)) * ~staying

    def _worth(self, view: View, utility: Array, here: Array) -> Array:
        """Of each channel, over that of silence."""
        loudness = -np.log(np.maximum(utility, 1e-3))  # it grows with the power needed
        harm = self.toll * loudness + self.crowding * np.log(np.minimum(view.noise_rise, 1e9))
        worth = utility - self.floor - harm - self.regret * self._regret
        worth += np.where(here, self.margin, -self.caution * (view.onset < IDLE))
        # The margin keeps a sender from falling silent, but only the inertia keeps it from a good move.
        good_move = here.any(axis=1, keepdims=True) & ~here & (worth > 0) & (view.onset == IDLE)
        return worth + good_move * (self.margin - self.inertia)


@dataclass(kw_only=True)
class StakeReuse(PoliteReuse):
    """Ours, after ppo: polite-reuse where a holder with little at stake starts late, and may be evicted."""

    wait: float = tunable(0.2, 0, 1)
    slope: float = tunable(1.2, 0, 100, (0, 3))
    share: float = tunable(0.5, 0, 2, (0, 1.2))
    sure: float = tunable(0.45, -2, 2, (0, 1.4))
    lead: float = tunable(0.1, -1, 1, (-0.1, 0.5))
    hope: float = tunable(0.6, 0, 1)
    shyness: float = tunable(0.15, 0, 1, (0, 0.45))
    warming: float = tunable(0.2, 0, 1, (0, 0.6))
    opening: float = tunable(1.5, 0, 100, (0, 3))

    def _worth(self, view: View, utility: Array, here: Array) -> Array:
        # An evicted neighbour takes its interference away with it.
        busy = (view.onset < IDLE) & ~here
        hoped = utility + self.hope * (view.usable_utility - utility)
        otherwise = np.maximum(best_of_the_others(utility), 0)
        stake = np.where(busy, hoped, utility) - self.share * otherwise
        self._backoffs = self.slope * (self.sure - stake) + self.lead * ~here
        evicting = busy & (np.maximum(self._backoffs, 0) + 0.5 / max(view.minislots, 1) < view.onset)
        worth = super()._worth(view, np.where(evicting, hoped, utility), here)
        # The strongest links join first, since joining all at once drives everyone's power up.
        return worth - ~here * self.shyness * (1 - self.warming) ** view.slot

    def _backoff(self, view: View, utility: Array, channel: Array, staying: Array) -> Array:
        if view.slot == 0:
            return np.minimum(self.opening * np.sqrt(1 - pick(utility, channel)), 1)
        polite = super()._backoff(view, utility, channel, staying)
        return np.clip(np.maximum(pick(self._backoffs, channel), 0) + polite, 0, 1)


@dataclass(kw_only=True)
class ReuseTimers(StakeReuse):
    """Ours: stake-reuse with later timers on the other channels that are worth enough under interference."""

    fallback: float = tunable(0.9, 0, 2, (0, 1.4))
    stagger: float = tunable(0.8, 0, 10, (0, 2))

    def act(self, view: View) -> Timers:
        channel, backoff, _ = super().act(view)
        later = backoff[:, None] + (self.stagger + 1e-3) * (1 - self._worths).clip(0.01)
        running = (channel >= 0)[:, None] & (self._worths.clip(max=1) > 1 - self.fallback) & (later <= 1)
        others = np.where(running & (view.usable_utility > 0), later, IDLE)
        return Timers(np.where(chosen(view, channel), backoff[:, None], others))
