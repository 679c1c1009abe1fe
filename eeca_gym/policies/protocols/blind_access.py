"""Protocols for radios that hear little or nothing, apart from whether their own data has arrived.

docs/protocols/little-feedback.md has the steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting, setting_like, tunable
from eeca_gym.errors import InputError
from eeca_gym.policies.base import Policy, Tunable, able_to_send, draw_channel
from eeca_gym.policies.protocols.random_access import DCF
from eeca_gym.simulation.actions import Action, AnyAction, WithPower
from eeca_gym.simulation.view import View


def sending_on(view: View, channel: Array, backoff: float | Array = 0.0) -> AnyAction:
    """Return the action in which the users that have data try these channels, at their maximum power."""
    action = Action(np.where(able_to_send(view), channel, -1), backoff)
    return WithPower(action, view.max_power_w) if view.chooses_power else action


def usable_channel(view: View) -> Array:
    """Draw for each user one of the channels on which it is not in outage, or -1 if there is none."""
    return draw_channel(view, view.utility > 0)


@dataclass(kw_only=True)
class AdaptiveAloha(Tunable):
    """Each user sends with a probability that rises after a success, and falls after a collision.

    This is slotted ALOHA with multiplicative increase and decrease. It adapts to a number of users that the
    radios do not know.
    """

    p: float = tunable(
        0.3, "The probability that a user sends in the first slot.", allowed=(0, 1), symbol="p_0"
    )
    increase: float = tunable(
        1.1,
        "The factor on the probability after a success.",
        allowed=(1, 1e6),
        search=(1, 2),
        symbol="a",
    )
    decrease: float = tunable(
        0.95, "The factor on the probability after a collision.", allowed=(0, 1), search=(0.5, 1), symbol="b"
    )
    lowest: float = tunable(
        0.02, "The lowest value of the probability.", allowed=(0, 1), search=(0, 0.5), symbol=r"p_{\min}"
    )
    highest: float = tunable(0.7, "The highest value of the probability.", allowed=(0, 1), symbol=r"p_{\max}")

    def reset(self, view: View) -> None:
        self._probability = np.full(view.rows, self.p)

    def act(self, view: View) -> AnyAction:
        factor = np.select([view.won, view.collided], [self.increase, self.decrease], 1.0)
        self._probability = np.clip(self._probability * factor, self.lowest, self.highest)
        return sending_on(view, np.where(view.random() < self._probability, usable_channel(view), -1))


@dataclass(kw_only=True)
class Tdma(Tunable):
    """Each user sends in the same slots of every frame, on one channel, whatever happens.

    This is time-division multiple access (TDMA). The users do not coordinate their slots, so two users that
    draw the same slot and channel collide in every frame.
    """

    frame: int = tunable(5, "The number of slots in a frame.", allowed=(1, 1e7), search=(1, 16), symbol="F")
    count: int = setting(
        1, "The number of consecutive slots of each frame in which a user sends.", 0, 1e7, symbol="c"
    )
    offset: int | None = setting(
        None,
        "The first of those slots, counted from 0. If it is None, each user draws it in each episode.",
        0,
        1e7,
        symbol="o",
    )
    channel: int | None = setting(
        None,
        "The channel on which a user sends. If it is None, each user draws it in each episode.",
        0,
        1e9,
        symbol="k",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.count > self.frame or (self.offset or 0) >= self.frame:
            raise InputError(
                f"tdma has a frame of {self.frame} slots, so count can be at most {self.frame}, and offset "
                f"at most {self.frame - 1}. Lower them, or raise frame. To tune frame, give it a --range."
            )

    def reset(self, view: View) -> None:
        if (self.channel or 0) >= view.channels:
            raise InputError(
                f"tdma has channel={self.channel}, but the channels here run from 0 to {view.channels - 1}. "
                "Choose one of those."
            )
        self._offset = self._given_or_drawn(view, self.offset, self.frame)
        self._channel = self._given_or_drawn(view, self.channel, view.channels)

    @staticmethod
    def _given_or_drawn(view: View, given: int | None, choices: int) -> Array:
        drawn = (view.random() * choices).astype(int)
        return drawn if given is None else np.full(view.rows, given)

    def act(self, view: View) -> AnyAction:
        has_its_turn = (view.slot - self._offset) % self.frame < self.count
        return sending_on(view, np.where(has_its_turn, self._channel, -1))


@dataclass(kw_only=True)
class WindowAloha(Tunable):
    """Each user waits for a random number of slots after an attempt, from a window that a collision doubles.

    With stages=0 this is fixed-window ALOHA, and otherwise it is exponential-backoff ALOHA. A user draws a
    new channel for each attempt.
    """

    window: int = tunable(
        4,
        "The size of the window after a success, in slots. A user draws its wait uniformly below that size.",
        allowed=(1, 65536),
        search=(1, 16),
        symbol="W",
    )
    stages: int = setting_like(DCF, "stages", default=2)

    def reset(self, view: View) -> None:
        self._doublings = np.zeros(view.rows, int)
        self._slots_to_wait = self._draw_wait(view)

    def act(self, view: View) -> AnyAction:
        self._doublings = np.where(view.won, 0, np.minimum(self._doublings + view.collided, self.stages))
        wait = np.where(view.channel >= 0, self._draw_wait(view), self._slots_to_wait)
        self._slots_to_wait = np.maximum(wait - 1, 0)
        return sending_on(view, np.where(wait == 0, usable_channel(view), -1))

    def _draw_wait(self, view: View) -> Array:
        return (view.random() * (self.window << self._doublings)).astype(int)


@dataclass
class Myopic(Policy):
    """Each user stays on its channel while it wins, and otherwise tries the one that it left longest ago.

    This is the myopic rule of opportunistic spectrum access, for a radio that senses one channel in a slot.
    If the channels are alike, and each tends to stay busy or free, the rule picks the channel that is most
    likely to be free.
    """

    def reset(self, view: View) -> None:
        # The random start gives each user its own order of channels, so that users do not hop in step.
        self._last_failure = -view.random(view.channels)

    def act(self, view: View) -> AnyAction:
        failed = np.flatnonzero((view.channel >= 0) & ~view.won)
        self._last_failure[failed, view.channel[failed]] = view.slot
        is_usable = view.utility > 0
        channel = np.where(is_usable, self._last_failure, math.inf).argmin(axis=1)
        return sending_on(view, np.where(is_usable.any(axis=1), channel, -1), view.random())
