"""What a policy is, and what the protocols have in common."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from eeca_gym._internal.arrays import ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import check_fields, tunable
from eeca_gym.errors import InputError
from eeca_gym.policies.declaration import unused_settings
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import AnyAction
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.view import View

DEFAULT_RESTART = 16


class Policy:
    """A distributed policy: each radio acts on its own row of the view."""

    def reset(self, view: View) -> None:
        """Called before the first slot of a batch of episodes."""

    def act(self, view: View) -> AnyAction:
        """Called in every slot. Returns an `Action`, or `Timers`."""
        raise InputError(f"{type(self).__name__} must define act(self, view).")


class CentralPolicy:
    """A controller that sees whole networks, and returns an action for every user."""

    def command(self, networks: Networks) -> AnyAction:
        raise NotImplementedError


@dataclass(kw_only=True)
class Tunable(Policy):
    """A policy with checked settings."""

    # These settings have an effect only where the model has the trait.
    settings_need: ClassVar[dict[str, Trait]] = {
        **dict.fromkeys(("prior", "bonus", "taper"), Trait.SAMPLED_GAINS),
        **dict.fromkeys(("persistence", "stages"), Trait.COLLISIONS),
    }

    def __post_init__(self) -> None:
        check_fields(self)

    def unused(self, scenario: Scenario) -> dict[str, str]:
        """Return the settings that have no effect in this scenario, each with the reason."""
        return unused_settings(self.settings_need, scenario)


@dataclass(kw_only=True)
class Protocol(Tunable):
    """One that can forget what it has learned every `restart` slots."""

    restart: int | None = tunable(None, 0, math.inf)  # 0 is never; unset, only if the scenario changes
    memory: int = tunable(0, 0, math.inf, (0, 3))  # slots for which a channel that falls quiet counts as busy

    def starting(self, view: View) -> bool:
        period = DEFAULT_RESTART * view.changing if self.restart is None else self.restart
        return view.slot % period == 0 if period else view.slot == 0

    def recall(self, view: View) -> Array:
        """The onsets that the user believes in. Call it once a slot."""
        if not self.memory:
            return view.onset
        if view.slot == 0:
            self._recalled, self._quiet_slots = view.onset, np.zeros(view.onset.shape, int)
        self._quiet_slots = np.where(view.onset == IDLE, self._quiet_slots + 1, 0)
        doubted = (self._quiet_slots > 0) & (self._quiet_slots <= self.memory)
        self._recalled = np.where(doubted, self._recalled, view.onset)
        return self._recalled


def pick(matrix: Array, channel: Array) -> Array:
    """Each row's entry for its channel."""
    return matrix[np.arange(len(matrix)), channel]


def holders(view: View, persistence: float = 0.0) -> Array:
    """Who still has a usable channel. After a collision each side stands its ground only by chance."""
    holding = view.won
    if persistence:
        holding = holding | (view.collided & (view.random() < persistence))
    return holding & view.present & (pick(view.usable_utility, view.channel) > 0)


def best_two(profit: Array) -> tuple[Array, Array, Array]:
    """Each row's most profitable channel, that profit, and the next best. Spoils `profit`."""
    channel = profit.argmax(axis=1)
    best = pick(profit, channel)
    profit[np.arange(len(profit)), channel] = -np.inf
    return channel, best, profit.max(axis=1)


def best_of_the_others(profit: Array) -> Array:
    """For each channel; -inf if there is no other."""
    channel, best, second = best_two(profit.copy())
    return np.where(channel[:, None] == np.arange(profit.shape[1]), second[:, None], best[:, None])


def bid_backoff(bid: Array, ceiling: float, curve: float) -> Array:
    """Falls as the bid rises. A curve below 1 spends more of the mini-slots on small bids."""
    return 1 - np.clip(bid / ceiling, 0, 1) ** curve


def chosen(view: View, channel: Array) -> Array:
    """Each row's channel as a mask over the channels."""
    return channel[:, None] == np.arange(view.channels)


def draw_channel(view: View, weight: Array) -> Array:
    """For each row a channel with chance in proportion to its weight, or -1 if all weights are 0."""
    total = weight.cumsum(axis=1)
    channel = (total < view.random(1) * total[:, -1:]).sum(axis=1)
    return np.where(total[:, -1] > 0, channel, -1)


def favouring(utility: Array, focus: float) -> Array:
    """Weights on the usable channels: equal at focus 0, and all on the best as it grows."""
    return (utility > 0) * ratio(utility, utility.max(axis=1, keepdims=True)) ** focus
