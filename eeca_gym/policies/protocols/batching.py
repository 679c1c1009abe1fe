"""Policies for users that have a queue and choose their power.

With more power, a user sends more packets in one slot. Those packets are called a *batch*. A large batch
shares the energy of being awake, but its power grows exponentially with its size. Three of the distributed
protocols share the steps of `LeastPower.act`, and differ in what a batch is worth to them and in their
backoff.

A receiver's *noise rise* is its noise plus interference, divided by the noise alone.
docs/protocols/queues.md has the steps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting_like, tunable
from eeca_gym.oracles.base import best_assignment, on_assigned_channel
from eeca_gym.policies.base import CentralPolicy, Tunable, at_channel, bid_backoff, channel_mask
from eeca_gym.policies.protocols.central import scheduled_action
from eeca_gym.simulation.actions import Action, AnyAction, WithPower
from eeca_gym.simulation.addons.battery import affordable_power_w
from eeca_gym.simulation.mac.tones import IDLE, OUTSIDE
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.view import View

_HIGHEST_NOISE_RISE_DB = 60  # A primary user makes the rise infinite, so it is cut off here.
_SMOOTHING = 0.2  # A new measurement has this weight in the running mean of a channel's noise rise.


def _best_batches(
    view: View,
    noise_rise: Any,
    limit_w: Array,
    most_packets: int,
    worth_of: Callable[[int, Array, Array], Array],
) -> tuple[Array, Array]:
    """Return the worth and the power of each user's best batch on each channel, both as (rows, channels).

    Both are 0 where no batch is worth more than 0.

    Args:
        view: What the users know.
        noise_rise: The linear noise rise to plan for.
        limit_w: Each user's highest power, as (rows, 1).
        most_packets: The size of the largest batch to consider.
        worth_of: A function from a batch's size, utility and power to its worth.
    """
    best_worth, best_power_w = np.zeros((2, view.rows, view.channels))
    can_try = (view.onset != OUTSIDE) & view.present[:, None]
    for count in range(1, min(view.queue.max(), most_packets) + 1):
        wanted_w = view.power_for_packets_w(count, noise_rise)
        is_possible = can_try & (wanted_w <= limit_w) & (view.queue >= count)[:, None]
        if not is_possible.any():
            break
        power_w = np.minimum(wanted_w, limit_w)
        worth = worth_of(count, view.utility_under(noise_rise, power_w), power_w)
        is_better = is_possible & (worth > best_worth)
        best_worth = np.where(is_better, worth, best_worth)
        best_power_w = np.where(is_better, power_w, best_power_w)
    return best_worth, best_power_w


def _backoff_for(view: View, worth: Array, ceiling: float, spread: float) -> Array:
    """Return a backoff that shrinks as the worth rises to `ceiling`. The share `spread` of it is random."""
    return (1 - spread) * bid_backoff(worth, ceiling, 1) + spread * view.random()


@dataclass(kw_only=True)
class LeastPower(Tunable):
    """Each user sends all of its packets at once, with the least power that it expects to be enough.

    It takes the channel that needs the least power, and a random backoff. If the maximum power is not enough
    for the whole queue, it sends as many packets as it can.
    """

    margin_db: float = tunable(
        1.0,
        "The power in dB that a user adds in case the interference is higher than it expects.",
        allowed=(0, 60),
        search=(0, 15),
        symbol=r"L_{\mathrm{margin}}",
    )
    wariness: float = tunable(
        0.3,
        "The share of its mean measured noise rise, in dB, that a user expects to meet. Below 1, it counts "
        "on carrier sensing to keep some of the interferers away.",
        allowed=(0, 2),
        search=(0, 1.2),
        symbol=r"w_{\mathrm{wariness}}",
    )
    most_packets: int = tunable(
        100,
        "The most packets that a user sends in one slot.",
        allowed=(1, 10_000),
        search=(1, 5),
        symbol=r"m_{\max}",
    )

    def act(self, view: View) -> WithPower:
        noise_rise = self._expected_noise_rise(view)
        best_worth, best_power_w = _best_batches(
            view, noise_rise, view.max_power_w[:, None], self.most_packets, partial(self._worth, view)
        )
        best_worth = self._discounted(view, best_worth)
        worth = best_worth.max(axis=1)
        channel = np.where(worth > 0, best_worth.argmax(axis=1), -1)
        return WithPower(Action(channel, self._backoff(view, worth)), at_channel(best_power_w, channel))

    def _expected_noise_rise(self, view: View) -> Array:
        """Update the running mean of the measured noise rises, and return the rises to plan for."""
        if view.slot == 0:
            self._mean_rise_db: Array = np.zeros((view.rows, view.channels))
        measured_db = np.minimum(10 * np.log10(view.noise_rise), _HIGHEST_NOISE_RISE_DB)
        was_awake = view.feature("slept")[:, None] == 0
        self._mean_rise_db = self._mean_rise_db + _SMOOTHING * was_awake * (measured_db - self._mean_rise_db)
        return 10 ** ((self.wariness * self._mean_rise_db + self.margin_db) / 10)

    def _worth(self, view: View, count: int, utility: Array, power_w: Array) -> Array:
        """Return what a batch of `count` packets is worth on each channel. A user sends only above 0.

        The batch would earn `utility` at `power_w`. These two and the result are (rows, channels).
        """
        return count + 1 - power_w / view.max_power_w[:, None]

    def _discounted(self, view: View, worth: Array) -> Array:
        """Return the worth of each channel's best batch, less anything for what the user has heard there."""
        return worth

    def _backoff(self, view: View, worth: Array) -> Array:
        return view.random()


@dataclass(kw_only=True)
class DriftPlusPenalty(LeastPower):
    """Each user sends the batch that maximises its backlog times the packets, less a weight times the energy.

    This is Neely's drift-plus-penalty rule. A user with a short queue waits unless its channel is very good.
    The more a batch is worth, the shorter is the backoff, so that the medium tends to serve the highest.
    """

    penalty: float = tunable(
        4.0,
        "The weight V of energy against backlog. Energy is counted in units of packet_price_j.",
        allowed=(1e-3, 1e6),
        search=(0.1, 20),
        symbol="V",
    )
    ceiling: float = tunable(
        16.0,
        "The worth of a batch that gets the shortest backoff.",
        allowed=(1e-3, 1e6),
        search=(1, 40),
        symbol=r"x_{\max}",
    )
    spread: float = tunable(
        0.3,
        "The share of the backoff that is random, which keeps users with equal queues apart.",
        allowed=(0, 1),
        symbol=r"w_{\mathrm{spread}}",
    )

    def _worth(self, view: View, count: int, utility: Array, power_w: Array) -> Array:
        energy = count - utility
        return view.queue[:, None] * count - self.penalty * energy

    def _backoff(self, view: View, worth: Array) -> Array:
        return _backoff_for(view, worth, self.ceiling, self.spread)


def waiting_value(urgency: Array, patience: float, steepness: float) -> Array:
    """Return what a packet is expected to earn if it waits, which falls to 0 at an urgency of 1."""
    return patience * (1 - urgency**steepness)


@dataclass(kw_only=True)
class BatchIndex(DriftPlusPenalty):
    """Each user sends the batch that earns the most beyond what its packets could earn by waiting.

    A packet that has time left is expected to go in a later and larger batch, so sending it now gains little.
    A packet at its deadline gains its whole worth. The more a batch gains, the shorter is the backoff.
    """

    penalty: float = setting_like(
        DriftPlusPenalty,
        "penalty",
        default=1.0,
        meaning="The factor on the price of energy. Above 1, it counts the harm to others too.",
        search=(0.3, 3),
    )
    ceiling: float = setting_like(DriftPlusPenalty, "ceiling", default=1.5, search=(0.2, 4))
    patience: float = tunable(
        0.7,
        "The utility that a packet which has just arrived is expected to earn if it waits.",
        allowed=(0, 1),
        symbol=r"v_0",
    )
    steepness: float = tunable(
        4.0,
        "The exponent with which that value falls as the deadline comes nearer. A high value keeps it up "
        "until the last slots.",
        allowed=(0.1, 100),
        search=(1, 12),
        symbol=r"\gamma",
    )
    caution: float = tunable(
        0.1,
        "The share of its gain that a user gives up on a channel where it heard another user's tone in the "
        "last slot. A tone that began later counts for less.",
        allowed=(0, 1),
        symbol=r"w_{\mathrm{caution}}",
    )

    def act(self, view: View) -> WithPower:
        # A user observes only how old its two oldest packets are. The others are spread evenly below those.
        rank = np.arange(max(view.queue.max(), 2))
        queue = view.queue[:, None]
        urgency = (
            view.feature("next_urgency")[:, None] * np.maximum(queue - rank, 0) / np.maximum(queue - 1, 1)
        )
        urgency[:, 0] = view.feature("urgency")
        self._waiting_value_of_batch = waiting_value(urgency, self.patience, self.steepness).cumsum(axis=1)
        return super().act(view)

    def _worth(self, view: View, count: int, utility: Array, power_w: Array) -> Array:
        energy = count - utility
        return count - self.penalty * energy - self._waiting_value_of_batch[:, count - 1, None]

    def _discounted(self, view: View, worth: Array) -> Array:
        own_tone = channel_mask(view, view.channel) & view.won[:, None]
        return worth * (1 - self.caution * np.clip(1 - view.onset, 0, 1) * ~own_tone)


@dataclass(kw_only=True)
class BatchRhythm(Tunable):
    """Each user sends again on the same channel after a fixed number of slots, and breaks in only if it must.

    Users that keep this rhythm stay out of each other's way, so few of them wake up in vain. They take the
    longest backoff, which lets a user with a long queue or an urgent packet take their place.
    """

    period: int = tunable(
        3,
        "The number of slots from a user's transmission to its next turn.",
        allowed=(1, 10**7),
        search=(1, 6),
        symbol="F",
    )
    margin_db: float = setting_like(LeastPower, "margin_db", default=0.5)
    penalty: float = setting_like(BatchIndex, "penalty", default=1.6)
    threshold: float = tunable(
        1.8,
        "The worth that a batch must have for the user to send it out of turn.",
        allowed=(0, 1e6),
        search=(0, 4),
        symbol=r"x_{\min}",
    )
    haste: float = tunable(
        0.95,
        "The worth that is added when the oldest packet has reached its last slot.",
        allowed=(0, 1e6),
        search=(0, 2),
        symbol=r"w_{\mathrm{haste}}",
    )
    caution: float = tunable(
        0.1,
        "The worth that is subtracted on a channel where the user heard a tone in the last slot.",
        allowed=(0, 1e6),
        search=(0, 1),
        symbol=r"w_{\mathrm{caution}}",
    )
    ceiling: float = setting_like(BatchIndex, "ceiling", default=1.8)
    spread: float = setting_like(BatchIndex, "spread", default=0.2)

    def reset(self, view: View) -> None:
        self._next_turn = np.full(view.rows, -1)
        self._own_channel = np.full(view.rows, -1)

    def act(self, view: View) -> WithPower:
        self._next_turn = np.where(view.won, view.slot - 1 + self.period, self._next_turn)
        self._own_channel = np.where(view.won, view.channel, self._own_channel)
        worth, power_w = _best_batches(
            view,
            10 ** (self.margin_db / 10),
            view.max_power_w[:, None],
            view.packets.shape[1],
            lambda count, utility, _: count - self.penalty * (count - utility),
        )
        keeps_turn = (view.slot == self._next_turn) & (at_channel(worth, self._own_channel) > 0)

        is_last_chance = view.feature("urgency")[:, None] >= 1
        surplus = worth + self.haste * is_last_chance - self.caution * (view.onset != IDLE) - self.threshold
        surplus = np.where(worth > 0, surplus, 0)
        best_surplus = surplus.max(axis=1)
        out_of_turn = np.where(best_surplus > 0, surplus.argmax(axis=1), -1)
        backoff = _backoff_for(view, best_surplus, self.ceiling, self.spread)

        channel = np.where(keeps_turn, self._own_channel, out_of_turn)
        return WithPower(Action(channel, np.where(keeps_turn, 1, backoff)), at_channel(power_w, channel))


@dataclass(kw_only=True)
class CentralMaxWeight(Tunable, CentralPolicy):
    """A central controller gives each channel to the user whose batch has the most weight, less its energy.

    A packet's weight is what it earns now, less what it could earn by waiting. The controller knows each
    user's queue and gains as the user does, and nothing of the future. It is not distributed.
    """

    patience: float = setting_like(BatchIndex, "patience")
    steepness: float = setting_like(BatchIndex, "steepness")
    backlog: float = tunable(
        0.0,
        "The share by which a packet's value of waiting shrinks for each packet in its queue.",
        allowed=(0, 1),
        search=(0, 0.2),
        symbol=r"w_{\mathrm{backlog}}",
    )

    def command(self, networks: Networks) -> AnyAction:
        view = View(networks)
        shape = -1, view.users, view.channels
        limit_w = affordable_power_w(networks.scenario, networks.model.link, view.charge_j.reshape(shape[:2]))
        # The episode's end is a deadline too.
        deadline, slots_left = view.deadline_slots[:, None], view.slots - view.slot - 1
        urgency = np.maximum(np.arange(view.packets.shape[1]) + 1, deadline - slots_left) / deadline
        values = (
            waiting_value(urgency, self.patience, self.steepness) * (1 - self.backlog) ** view.queue[:, None]
        )
        place_in_queue = view.packets[:, ::-1].cumsum(axis=1)[:, ::-1]  # The oldest packet has the place 1.

        def weight(count: int, utility: Array, power_w: Array) -> Array:
            given_up = (values * view.packets * (place_in_queue <= count)).sum(axis=1, keepdims=True)
            return utility - given_up

        weights, power_w = _best_batches(view, 1.0, limit_w.reshape(-1, 1), view.queue.max(), weight)
        priorities = networks.welfare.priorities()
        channel = best_assignment(weights.reshape(shape) * priorities)
        return scheduled_action(channel, on_assigned_channel(power_w.reshape(shape), channel))
