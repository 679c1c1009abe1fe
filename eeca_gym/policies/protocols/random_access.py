"""Random access: a uniform random choice, slotted ALOHA, and the backoff of IEEE 802.11.

docs/protocols/random-access.md has the steps.
"""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting_like, tunable
from eeca_gym.policies.base import Policy, Tunable, at_channel, draw_channel, focus_weights
from eeca_gym.simulation.actions import Action, AnyAction, WithPower
from eeca_gym.simulation.view import View


@dataclass
class RandomAccess(Policy):
    """Each user that has something to send picks a random channel and a random backoff.

    Both are drawn uniformly, and again in every slot. Where users choose their power, that is drawn
    uniformly in watts, from 0 to the maximum.
    """

    def act(self, view: View) -> AnyAction:
        channel = (view.random() * view.channels).astype(int)
        action = Action(np.where(view.queue > 0, channel, -1), view.random())
        return WithPower(action, view.random() * view.max_power_w) if view.chooses_power else action


@dataclass(kw_only=True)
class Aloha(Tunable):
    """Each user sends at the start of a slot with a fixed probability, without listening first.

    This is slotted ALOHA on several channels. A user draws its channel at random in every slot, and favours
    the channels that are better for it.
    """

    p: float = tunable(0.5, "The probability that a user sends in a slot.", allowed=(0, 1), symbol="p")
    focus: float = tunable(
        4.0,
        "The exponent with which a user favours its better channels when it draws one. At 0 all usable "
        "channels are equally likely, and at a large value it nearly always draws its best.",
        allowed=(0, 1000),
        search=(0, 100),
        symbol=r"\phi",
    )
    floor: float = tunable(
        0.0,
        "The lowest utility at which a user still uses a channel. At 0, it may use any channel on which it "
        "can send.",
        allowed=(0, 1),
        symbol=r"u_{\mathrm{floor}}",
    )

    def act(self, view: View) -> Action:
        utility = view.usable_utility
        channel = draw_channel(view, focus_weights(utility * (utility >= self.floor), self.focus))
        return Action(np.where(view.random() < self.p, channel, -1), 0.0)


@dataclass(kw_only=True)
class DCF(Tunable):
    """Each user counts down a random number of idle mini-slots, from a window that a collision doubles.

    This is the binary exponential backoff of IEEE 802.11's distributed coordination function (DCF), with a
    random choice among several channels. The standard's values are window=16, stages=6 and floor=0.
    """

    window: int = tunable(
        16,
        "The size of the contention window before any collision, in mini-slots. A user draws its counter "
        "uniformly below the window's size.",
        allowed=(1, 65536),
        search=(1, 32),
        symbol="W",
    )
    stages: int = tunable(
        3,
        "The largest number of times that collisions double the window. At 0, the window never grows.",
        allowed=(0, 16),
        search=(0, 5),
        symbol=r"s_{\max}",
    )
    focus: float = setting_like(Aloha, "focus")
    floor: float = setting_like(Aloha, "floor")
    hop: float = tunable(
        0.5,
        "The probability that a user draws its channel again after a try that it did not win.",
        allowed=(0, 1),
        symbol=r"p_{\mathrm{hop}}",
    )
    roam: float = tunable(
        0.0,
        "The probability that a user draws its channel again after a win.",
        allowed=(0, 1),
        symbol=r"p_{\mathrm{roam}}",
    )

    def reset(self, view: View) -> None:
        # The counter falls by one in each tick. The ideal medium has no mini-slots, so there a slot gets
        # enough ticks for the longest counter.
        self._ticks_per_slot = view.minislots or self.window << self.stages
        self._doublings = np.zeros(view.rows, int)
        self._channel = np.full(view.rows, -1)
        self._counter = self._draw_counter(view)
        self._counting = np.zeros(view.rows, bool)

    def act(self, view: View) -> Action:
        self._count_down(view)
        utility = view.usable_utility * (view.usable_utility >= self.floor)
        lost = (view.channel >= 0) & ~view.won
        draws_channel = view.random() < np.where(lost, self.hop, self.roam * view.won)
        draws_channel |= (self._channel < 0) | (at_channel(utility, self._channel) == 0)
        new_channel = draw_channel(view, focus_weights(utility, self.focus))
        self._channel = np.where(draws_channel, new_channel, self._channel)

        self._counting = (self._channel >= 0) & view.present
        ends_in_this_slot = self._counting & (self._counter < self._ticks_per_slot)
        backoff = np.minimum(self._counter / self._ticks_per_slot, 1)
        return Action(np.where(ends_in_this_slot, self._channel, -1), backoff)

    def _count_down(self, view: View) -> None:
        """Update the counters for the last slot, in which each one ran until its channel's first tone."""
        idle_ticks = np.rint(np.clip(at_channel(view.onset, self._channel), 0, 1) * self._ticks_per_slot)
        self._counter = np.maximum(self._counter - self._counting * idle_ticks, 0)
        self._doublings = np.where(view.won, 0, np.minimum(self._doublings + view.collided, self.stages))
        self._counter = np.where(view.won | view.collided, self._draw_counter(view), self._counter)

    def _draw_counter(self, view: View) -> Array:
        return np.floor(view.random() * (self.window << self._doublings))
