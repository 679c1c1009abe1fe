"""The base classes of all policies, and the helper functions that the protocols share.

A distributed policy acts for many radios at once. Every array here has one *row* for each radio, so its shape
is (rows,) or (rows, channels). A radio is also called a *user*. The protocols use these terms throughout:

- The *utility* of a channel is what the user would earn by sending on it, from 0 to 1.
- To claim a channel, a user waits for its *backoff*, from 0 to 1, and then starts a *tone*. A user that hears
  an earlier tone on its channel gives way, so the shortest backoff wins.
- A channel's *onset* is the time at which a tone began on it in the last slot. It is `IDLE`, which is
  infinity, if there was no tone, and -1 if a primary user occupied the channel.
- A *holder* is a user that won its channel in the last slot. Any other user that contends is a *newcomer*.
- The channel number -1 means silence.
"""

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

DEFAULT_RESTART_SLOTS = 16


class Policy:
    """The base class of a distributed policy, in which each radio acts on its own knowledge alone.

    Subclass it and define `act`. One object acts for many radios of many networks at once. It gets a `View`
    with one row for each radio, and it must not let one row affect another. If the policy remembers
    anything between slots, set that state up in `reset`.

    Examples:
        Here a radio that has won a channel keeps it, and the others try their best free channel.

        >>> import numpy as np
        >>> import eeca_gym
        >>> class KeepOrTryFree(eeca_gym.Policy):
        ...     def act(self, view):
        ...         free = np.isinf(view.onset)  # no tone was heard on these channels in the last slot
        ...         best_free = np.where(free, view.utility, 0).argmax(axis=1)
        ...         channel = np.where(view.won, view.channel, best_free)
        ...         return eeca_gym.Action(channel, backoff=np.where(view.won, 0, view.random()))
        >>> round(eeca_gym.evaluate(KeepOrTryFree(), "ee-16", episodes=20).score, 2)
        0.9
    """

    def reset(self, view: View) -> None:
        """Set up the policy's state before the first slot of a batch of episodes.

        By default, this does nothing.

        Args:
            view: What the radios know in the first slot. Its number of rows may differ between batches.
        """

    def act(self, view: View) -> AnyAction:
        """Return what each radio does in the coming slot.

        Args:
            view: What the radios know, with one row for each radio.

        Returns:
            An `Action`, which has a channel and a backoff of shape (rows,), or `Timers`, which has a backoff
            of shape (rows, channels). Where radios choose their power, wrap either in `WithPower`.

        Raises:
            InputError: If the subclass does not define this method.
        """
        raise InputError(f"{type(self).__name__} must define act(self, view).")


class CentralPolicy:
    """The base class of a controller that sees whole networks and decides for all of their users."""

    def command(self, networks: Networks) -> AnyAction:
        """Return the action for the coming slot, with one row for each user of each network."""
        raise NotImplementedError


@dataclass(kw_only=True)
class Tunable(Policy):
    """A policy whose dataclass fields are settings that can be checked, listed and tuned."""

    # A setting with one of these names has an effect only if the scenario's model has the trait.
    settings_need: ClassVar[dict[str, Trait]] = {
        "prior": Trait.SAMPLED_GAINS,
        "bonus": Trait.SAMPLED_GAINS,
        "taper": Trait.SAMPLED_GAINS,
        "persistence": Trait.COLLISIONS,
        "stages": Trait.COLLISIONS,
    }

    def __post_init__(self) -> None:
        check_fields(self)

    def unused(self, scenario: Scenario) -> dict[str, str]:
        """Return the settings that have no effect in this scenario, each with the reason."""
        return unused_settings(self.settings_need, scenario)


@dataclass(kw_only=True)
class Protocol(Tunable):
    """A protocol that can start afresh at regular times, and can remember tones that it no longer hears."""

    restart: int | None = tunable(
        None,
        "The number of slots after which all users start afresh; 0 means never. If it is None, they do so "
        f"every {DEFAULT_RESTART_SLOTS} slots where conditions change, and otherwise never.",
        allowed=(0, math.inf),
    )
    memory: int = tunable(
        0,
        "The number of slots for which a channel that falls quiet still counts as busy, in case its tone was "
        "missed. At 0, it counts as free at once.",
        allowed=(0, math.inf),
        search=(0, 3),
    )

    def starts_afresh(self, view: View) -> bool:
        """Return whether the coming slot is the first of the episode, or one in which all users restart."""
        period = self.restart
        if period is None:
            period = DEFAULT_RESTART_SLOTS if view.changing else 0
        return view.slot % period == 0 if period else view.slot == 0

    def remembered_onsets(self, view: View) -> Array:
        """Return the onsets that each user believes in, as (rows, channels). Call this once in each slot.

        A channel that falls quiet keeps its last onset for `memory` slots.
        """
        if not self.memory:
            return view.onset
        if view.slot == 0:
            self._remembered = view.onset
            self._quiet_slots = np.zeros(view.onset.shape, int)
        self._quiet_slots = np.where(view.onset == IDLE, self._quiet_slots + 1, 0)
        recently_quiet = (self._quiet_slots > 0) & (self._quiet_slots <= self.memory)
        self._remembered = np.where(recently_quiet, self._remembered, view.onset)
        return self._remembered


def able_to_send(view: View) -> Array:
    """Return whether each user is in the network and has a packet waiting, as (rows,)."""
    return view.present & (view.queue > 0)


def at_channel(matrix: Array, channel: Array) -> Array:
    """Select from a (rows, channels) matrix the entry of each row's channel, as (rows,).

    The channel -1, which means silence, selects the last column. Callers must ignore that entry.
    """
    return matrix[np.arange(len(matrix)), channel]


def channel_mask(view: View, channel: Array) -> Array:
    """Return a (rows, channels) mask that is true at each row's channel. A silent row is all false."""
    return channel[:, None] == np.arange(view.channels)


def holders(view: View, persistence: float = 0.0) -> Array:
    """Return whether each user won a channel in the last slot and can still use it, as (rows,).

    A user that collided also counts as a holder, with probability `persistence`. If all colliding users kept
    their channel, they would collide for ever.
    """
    holding = view.won
    if persistence:
        holding = holding | (view.collided & (view.random() < persistence))
    return holding & view.present & (at_channel(view.usable_utility, view.channel) > 0)


def best_two(profit: Array) -> tuple[Array, Array, Array]:
    """Return each row's most profitable channel, the profit there, and the second-highest profit.

    `profit` is (rows, channels), and each result is (rows,). To save a copy, this function overwrites the
    highest entry in each row of `profit` with -inf.
    """
    channel = profit.argmax(axis=1)
    best = at_channel(profit, channel)
    profit[np.arange(len(profit)), channel] = -np.inf
    return channel, best, profit.max(axis=1)


def best_on_other_channels(profit: Array) -> Array:
    """Return for each channel the highest profit on any other channel, as (rows, channels).

    The result is -inf if there is only one channel.
    """
    channel, best, second = best_two(profit.copy())
    is_best = channel[:, None] == np.arange(profit.shape[1])
    return np.where(is_best, second[:, None], best[:, None])


def bid_backoff(bid: Array, ceiling: float, curve: float) -> Array:
    """Convert bids into backoffs, so that a higher bid starts earlier.

    Args:
        bid: The bids, in any shape. A bid of 0 or less gets the backoff 1.
        ceiling: The lowest bid that gets the backoff 0.
        curve: The exponent of the conversion. Below 1, it spends more of the mini-slots on small bids.
    """
    return 1 - np.clip(bid / ceiling, 0, 1) ** curve


def draw_channel(view: View, weight: Array) -> Array:
    """Draw a channel for each row, with probabilities in proportion to (rows, channels) weights.

    A row whose weights are all 0 gets the channel -1.
    """
    cumulative = weight.cumsum(axis=1)
    channel = (cumulative < view.random(1) * cumulative[:, -1:]).sum(axis=1)
    return np.where(cumulative[:, -1] > 0, channel, -1)


def focus_weights(utility: Array, focus: float) -> Array:
    """Return (rows, channels) weights in proportion to utility ** focus, and 0 where the utility is 0.

    At a `focus` of 0, all usable channels weigh the same. As it grows, the weight moves to the best channel.
    """
    return (utility > 0) * ratio(utility, utility.max(axis=1, keepdims=True)) ** focus
