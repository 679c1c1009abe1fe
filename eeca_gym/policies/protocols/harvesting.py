"""Protocols for radios with a battery, which must decide whether a slot is worth its energy.

A channel's *cost* is the energy of one slot of sending on it, and the *charge* is the energy in the battery.
Both are shares of the battery's capacity. A silent radio sleeps, so it spends nothing and hears nothing.
docs/protocols/batteries.md has the steps.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting_like, tunable
from eeca_gym.oracles.base import best_assignment
from eeca_gym.policies.base import CentralPolicy, Tunable, at_channel, channel_mask
from eeca_gym.policies.protocols.central import scheduled_action
from eeca_gym.simulation.actions import Action, AnyAction
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.view import View

_COST_SMOOTHING = 0.03  # The latest slot has at least this weight in a user's running mean of its cost.
# A user's costliness is its usual cost divided by twice the cost of being awake, and is at most this.
_HIGHEST_COSTLINESS = 10


def _affordable_costs(view: View) -> Array:
    """Return each channel's cost, as (rows, channels). It is inf if the user cannot use it or pay for it."""
    cost = view.feature("energy_cost").astype(float)
    can_send = (view.usable_utility > 0) & (cost <= view.feature("charge")[:, None]) & (cost < 1)
    return np.where(can_send & view.present[:, None], cost, np.inf)


@dataclass(kw_only=True)
class HarvestThreshold(Tunable):
    """Each user sends on its cheapest channel if that is cheap enough, and otherwise saves its energy.

    With the default settings, a user sends whenever it can pay for it.
    """

    most_cost: float = tunable(
        1.0,
        "The highest cost that a user with an empty battery accepts, as a share of the battery's capacity.",
        allowed=(0, 1),
        search=(0, 0.5),
        symbol=r"c_{\max}",
    )
    generosity: float = tunable(
        0.0,
        "The amount by which that limit rises as the battery goes from empty to full.",
        allowed=(0, 1),
        symbol=r"w_{\mathrm{generosity}}",
    )
    p: float = tunable(
        1.0, "The probability that a user with a cheap enough channel tries it.", allowed=(0, 1), symbol="p"
    )

    def act(self, view: View) -> Action:
        cost = _affordable_costs(view)
        is_cheap = cost.min(axis=1) <= self.most_cost + self.generosity * view.feature("charge")
        tries = is_cheap & (view.random() < self.p)
        return Action(np.where(tries, cost.argmin(axis=1), -1), view.random())


def _end_of_first_minislot(view: View) -> float:
    """Return the shortest backoff of a newcomer, which leaves the first mini-slot to a channel's holder."""
    return 1 / (view.minislots or 1000)


@dataclass(kw_only=True)
class _EnergyPrice(Tunable):
    """The price that a user puts on its energy, which the policies below share."""

    price: float = tunable(
        0.8,
        "The utility that a user with an empty battery demands for a slot at its usual cost, if that cost is "
        "twice the cost of only being awake.",
        allowed=(0, 1e6),
        search=(0, 2.5),
        symbol=r"\lambda_0",
    )
    slope: float = tunable(
        1.5,
        "How fast the price falls as the battery fills. At a full battery, it is lower by the factor "
        "exp(slope).",
        allowed=(0, 50),
        search=(0, 4),
        symbol=r"\sigma",
    )
    equity: float = tunable(
        0.7,
        "How far the price is lowered for a user whose channels are usually costly. At 0 all users pay the "
        "same price, and at 1 each judges a cost only against its own usual cost.",
        allowed=(0, 1),
        symbol=r"\eta",
    )
    horizon: int = tunable(
        24,
        "The number of slots before the episode's end in which the price falls to 0. At 0, it never does.",
        allowed=(0, 10**7),
        search=(0, 80),
        symbol="H",
    )

    def _energy_bills(self, view: View) -> Array:
        """Return the utility that the energy for each channel is worth, as (rows, channels).

        It is inf where the user cannot send. Call this once in each slot.
        """
        cheapest = view.feature("energy_cost").min(axis=1).astype(float)
        log_cheapest = np.log(np.maximum(cheapest, 1e-30))
        if view.slot == 0:
            self._log_usual_cost: Array = log_cheapest
        weight = max(1 / (view.slot + 1), _COST_SMOOTHING)
        self._log_usual_cost = self._log_usual_cost + weight * (log_cheapest - self._log_usual_cost)

        usual_cost = np.exp(self._log_usual_cost)
        costliness = np.minimum(usual_cost * view.battery_j / (2 * view.awake_j), _HIGHEST_COSTLINESS)
        price = self.price * np.exp(-self.slope * view.feature("charge"))
        price *= costliness ** (1 - self.equity) / usual_cost
        price *= self._share_of_price(min((view.slots - view.slot) / max(self.horizon, 1), 1))
        return np.maximum(price, 1e-9)[:, None] * _affordable_costs(view)

    def _share_of_price(self, horizon_left: float) -> float:
        """Return the share of the price that remains while this share of the horizon is still to come."""
        return horizon_left


@dataclass(kw_only=True)
class EnergyIndex(_EnergyPrice):
    """Each user sends where its chance of a delivery is worth more than the energy, and keeps a won channel.

    Energy is dear while the battery is low. A user that has won a channel goes first on it in the next slot.
    So users send in bursts, and fewer of them wake up only to find their channel taken.
    """

    blind: float = tunable(
        0.6,
        "The chance of winning that a user assumes for every channel after it has slept.",
        allowed=(0, 1),
        symbol=r"q_{\mathrm{blind}}",
    )
    busy: float = tunable(
        0.3,
        "The chance that it assumes for a channel on which it heard another user in the last slot.",
        allowed=(0, 1),
        symbol=r"q_{\mathrm{busy}}",
    )
    idle: float = tunable(
        0.8,
        "The chance that it assumes for a channel that it heard idle. For its own channel, it assumes 1.",
        allowed=(0, 1),
        symbol=r"q_{\mathrm{idle}}",
    )
    ordering: float = tunable(
        0.3,
        "The share of a newcomer's backoff that follows from its charge, so that a full battery goes first. "
        "The rest is random.",
        allowed=(0, 1),
        symbol=r"w_{\mathrm{ordering}}",
    )

    def act(self, view: View) -> Action:
        held = channel_mask(view, view.channel) & view.won[:, None]
        heard_chance = np.where(held, 1, np.where(view.onset == IDLE, self.idle, self.busy))
        chance = np.where(view.channel[:, None] < 0, self.blind, heard_chance)
        bills = self._energy_bills(view)
        surplus = chance * view.usable_utility - bills
        channel = np.where(surplus.max(axis=1) > 0, surplus.argmax(axis=1), -1)
        stake = at_channel(np.maximum(view.usable_utility - bills, 0), channel)
        return Action(channel, self._backoff(view, at_channel(held, channel), stake))

    def _backoff(self, view: View, is_holder: Array, stake: Array) -> Array:
        """Return each user's backoff. Its stake is the utility of its channel, less the energy's worth."""
        place = self.ordering * (1 - view.feature("charge")) + (1 - self.ordering) * view.random()
        first_step = _end_of_first_minislot(view)
        return (first_step + (1 - first_step) * place) * ~is_holder


@dataclass(kw_only=True)
class EnergyStake(EnergyIndex):
    """Users choose channels as in energy-index, but a user with little at stake gives way to the others.

    A user's stake is what a delivery is worth to it after paying for the energy. The higher the stake, the
    earlier the user starts. The rule was written after studying what ppo learned.
    """

    # As a class variable, the inherited `ordering` is no longer a setting.
    ordering: ClassVar[float] = 0.0  # type: ignore[misc]
    price: float = setting_like(EnergyIndex, "price", default=1.05)
    slope: float = setting_like(EnergyIndex, "slope", default=0.75)
    equity: float = setting_like(EnergyIndex, "equity", default=0.65)
    horizon: int = setting_like(EnergyIndex, "horizon", default=30)
    blind: float = setting_like(EnergyIndex, "blind", default=0.65)
    idle: float = setting_like(EnergyIndex, "idle", default=0.9)
    haste: float = tunable(
        0.3,
        "The exponent with which the price falls within the horizon. At 1 it falls evenly, and near 0 it "
        "stays high until the very end.",
        allowed=(0, 10),
        search=(0.05, 1),
        symbol=r"\gamma",
    )
    secure: float = tunable(
        0.4,
        "The stake above which a user goes first on the channel that it has just won. With a lower stake it "
        "goes last.",
        allowed=(0, 1),
        symbol=r"s_{\mathrm{secure}}",
    )
    latest: float = tunable(
        1.2,
        "The mean backoff of a newcomer with nothing at stake, before the backoff is cut off at 1.",
        allowed=(0, 10),
        search=(0.5, 2),
        symbol=r"w_{\mathrm{latest}}",
    )
    eagerness: float = tunable(
        1.75,
        "The amount by which a newcomer's backoff falls for each unit of stake.",
        allowed=(0, 100),
        search=(0, 3),
        symbol=r"w_{\mathrm{eagerness}}",
    )
    spread: float = tunable(
        0.5,
        "The width of the random part of a newcomer's backoff.",
        allowed=(0, 1),
        symbol=r"w_{\mathrm{spread}}",
    )

    def _share_of_price(self, horizon_left: float) -> float:
        return horizon_left**self.haste

    def _backoff(self, view: View, is_holder: Array, stake: Array) -> Array:
        of_newcomer = self.latest - self.eagerness * stake + self.spread * (view.random() - 0.5)
        of_holder = np.where(stake > self.secure, 0, 1)
        return np.where(is_holder, of_holder, np.clip(of_newcomer, _end_of_first_minislot(view), 1))


@dataclass(kw_only=True)
class CentralHarvest(_EnergyPrice, CentralPolicy):
    """A central controller assigns the channels so that utility, less the price of energy, is highest.

    It knows each user's charge and gains as the user does, and nothing of the future. No user wakes up in
    vain under it. It is not distributed.
    """

    price: float = setting_like(EnergyIndex, "price", default=1.2)

    def command(self, networks: Networks) -> AnyAction:
        view = View(networks)
        surplus = np.maximum(view.usable_utility - self._energy_bills(view), 0)
        priorities = networks.welfare.priorities()
        return scheduled_action(best_assignment(surplus.reshape(-1, view.users, view.channels) * priorities))
