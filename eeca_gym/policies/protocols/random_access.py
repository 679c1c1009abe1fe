"""Random access: uniform, slotted ALOHA, and IEEE 802.11's distributed coordination function."""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import tunable
from eeca_gym.policies.base import Policy, Tunable, draw_channel, favouring, pick
from eeca_gym.simulation.actions import Action, AnyAction, WithPower
from eeca_gym.simulation.view import View


@dataclass
class RandomAccess(Policy):
    """A random channel and backoff whenever it has something to send, and any power uniform in watts."""

    def act(self, view: View) -> AnyAction:
        channel = (view.random() * view.channels).astype(int)
        action = Action(np.where(view.queue > 0, channel, -1), view.random())
        return WithPower(action, view.random() * view.max_power_w) if view.chooses_power else action


@dataclass(kw_only=True)
class Aloha(Tunable):
    """Send with chance p at the start of the slot, without sensing first."""

    p: float = tunable(0.5, 0, 1)
    focus: float = tunable(4.0, 0, 1000, (0, 100))
    floor: float = tunable(0.0, 0, 1)

    def act(self, view: View) -> Action:
        utility = view.usable_utility
        channel = draw_channel(view, favouring(utility * (utility >= self.floor), self.focus))
        return Action(np.where(view.random() < self.p, channel, -1), 0.0)


@dataclass(kw_only=True)
class DCF(Tunable):
    """Count down a random number of idle mini-slots, from a window that doubles after each collision."""

    window: int = tunable(16, 1, 65536, (1, 32))
    stages: int = tunable(3, 0, 16, (0, 5))
    focus: float = tunable(4.0, 0, 1000, (0, 100))
    floor: float = tunable(0.0, 0, 1)
    hop: float = tunable(0.5, 0, 1)
    roam: float = tunable(0.0, 0, 1)

    def reset(self, view: View) -> None:
        # The ideal medium has room for the longest counter.
        self._ticks = view.minislots or self.window << self.stages
        self._stage, self._channel = np.zeros(view.rows, int), np.full(view.rows, -1)
        self._counter, self._counting = self._fresh_counter(view), np.zeros(view.rows, bool)

    def act(self, view: View) -> Action:
        self._count_down(view)
        utility = view.usable_utility * (view.usable_utility >= self.floor)
        lost = (view.channel >= 0) & ~view.won
        moving = view.random() < np.where(lost, self.hop, self.roam * view.won)
        moving |= (self._channel < 0) | (pick(utility, self._channel) == 0)
        self._channel = np.where(moving, draw_channel(view, favouring(utility, self.focus)), self._channel)

        self._counting = (self._channel >= 0) & view.present
        due = self._counting & (self._counter < self._ticks)
        return Action(np.where(due, self._channel, -1), np.minimum(self._counter / self._ticks, 1))

    def _count_down(self, view: View) -> None:
        """The counter ran while the channel was idle, and froze at the first tone."""
        idle_ticks = np.rint(np.clip(pick(view.onset, self._channel), 0, 1) * self._ticks)
        self._counter = np.maximum(self._counter - self._counting * idle_ticks, 0)
        self._stage = np.where(view.won, 0, np.minimum(self._stage + view.collided, self.stages))
        self._counter = np.where(view.won | view.collided, self._fresh_counter(view), self._counter)

    def _fresh_counter(self, view: View) -> Array:
        return np.floor(view.random() * (self.window << self._stage))
