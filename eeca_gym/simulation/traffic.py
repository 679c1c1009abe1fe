"""Traffic: has a user anything to send?"""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.arrays import largest, of_users
from eeca_gym._internal.compiled import Array, kernel
from eeca_gym._internal.settings import unless
from eeca_gym.errors import InputError, warn
from eeca_gym.radio import power
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.link import Transmission
from eeca_gym.simulation.mac.tones import WON
from eeca_gym.simulation.world import World

_DEADLINES_PER_EPISODE = 4
_ROUNDING = 1e-9  # so that a burst length exactly on its limit is accepted


class Offer:
    """What the users bring to one slot, and what its outcomes are worth to them. It never changes."""

    listening = np.ones((0, 0), bool)  # as (networks, users), unless everyone is

    def __init__(self, decision: Decision, awake: Array, packets: Array) -> None:
        self.decision = decision  # with those silenced who have nothing to send
        self.awake = awake  # who spends circuit power
        self.packets = packets

    def served(self, transmission: Transmission) -> Array:
        return transmission.utility > 0

    def earned(self, transmission: Transmission) -> Array:
        return transmission.utility

    def noticed(self, by_channel: Array, unnoticed: float) -> Array:
        """What the users make of something that they could sense, as (networks, listeners, channels)."""
        return by_channel


class Saturated(Component):
    """Each user has data for as long as it is present."""

    switch, name = "traffic", "saturated"
    saturated = True
    # Of a slot, from the rate and the power; and its mean under block fading.
    utility, expected_utility = staticmethod(power.utilities), staticmethod(power.expected_utilities)

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        of_packets = "arrival_probability", "burst_slots", "deadline_slots", "packet_price_j"
        churn = unless(scenario.leave_probability, "leave_probability is above 0", "join_probability")
        return churn | unless(cls.arrival_chain(scenario), "traffic is packets", *of_packets)

    @classmethod
    def arrival_chain(cls, scenario: Scenario) -> tuple[Any, Any] | None:
        """The probabilities that a run of arrivals starts and stops, if there are any."""
        return None

    def __init__(self, world: World) -> None:
        self._world = world
        self.packets = np.ones((*world.absent.shape, 1), bool)  # whether one of each age is waiting

    def offer(self, decision: Decision) -> Offer:
        absent = self._world.absent
        offered = decision.silenced(absent) if self._world.scenario.leave_probability else decision
        return Offer(offered, ~absent, self.packets)

    def settle(self, offer: Offer, transmission: Transmission) -> None:
        """Called after each slot, once the world has moved on."""


class Packets(Saturated):
    """A won slot delivers the oldest packet. One that passes its deadline is dropped."""

    name, saturated, is_random = "packets", False, True
    own = ("queue", "urgency", "next_urgency", "slept")
    utility = staticmethod(power.packet_utilities)
    expected_utility = staticmethod(power.expected_packet_utilities)

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        cls.require_radio(scenario)
        if scenario.objective != "ee":
            raise InputError(
                f"traffic=packets has a utility of its own, so objective={scenario.objective} cannot apply. "
                "Leave objective out, and weigh energy with packet_price_j."
            )
        rate, burst = largest(scenario.arrival_probability), scenario.burst_slots
        if burst and (burst < 1 or burst * (1 - rate) < rate * (1 - _ROUNDING)):
            raise InputError(
                f"burst_slots is {burst:g}, but runs of arrivals must average at least 1 slot, and at least "
                "p / (1 - p) to reach an arrival_probability of p. Raise burst_slots, or set it to 0."
            )

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        slots, deadline = scenario.slots, largest(scenario.deadline_slots)
        if slots < (enough := _DEADLINES_PER_EPISODE * deadline):
            warn(
                f"Episodes of {slots} slots are too short for deadline_slots={deadline}. Queues start empty "
                "and the last packets count as lost, so delays and the delivery ratio come out too low. Set "
                f"slots to {enough} or more."
            )

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        return scenario.slots * (scenario.channels * 8 + 32) + 4 * largest(scenario.deadline_slots)

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        waiting, last = queues(networks.traffic.packets), networks.last
        deadline = of_users(networks.scenario.deadline_slots)
        return {
            "queue": waiting.length / deadline,
            "urgency": (waiting.oldest_age + 1) / deadline,
            "next_urgency": (waiting.next_age + 1) / deadline,
            "slept": np.ones(waiting.length.shape) if last is None else ~last.offer.awake,
        }

    @classmethod
    def arrival_chain(cls, scenario: Scenario) -> tuple[Any, Any]:
        rate, burst = of_users(scenario.arrival_probability), scenario.burst_slots
        return (rate / (1 - rate) / burst, 1 / burst) if burst else (rate, 1 - rate)

    def __init__(self, world: World) -> None:
        self._world = world
        self.packets = np.zeros((*world.absent.shape, largest(world.scenario.deadline_slots)), bool)
        self.packets[..., 0] = world.arrived

    def offer(self, decision: Decision) -> Offer:
        return _PacketOffer(decision, self._world.absent, self.packets)

    def settle(self, offer: Offer, transmission: Transmission) -> None:
        assert isinstance(offer, _PacketOffer)
        waiting, delivered = self.packets.copy(), offer.served(transmission)
        waiting[delivered, offer.queues.oldest_age[delivered]] = False
        self.packets = np.roll(waiting, 1)  # those at their deadline land where the arrivals go
        self.packets[..., 0] = self._world.arrived
        if isinstance(deadlines := self._world.scenario.deadline_slots, tuple):
            self.packets &= np.arange(max(deadlines)) < np.array(deadlines)[:, None]


class _PacketOffer(Offer):
    """Silence is sleep. A user that acts with an empty queue sends no tone, but listens and pays for it."""

    def __init__(self, decision: Decision, absent: Array, packets: Array) -> None:
        self.queues = queues(packets)
        idle = absent | (self.queues.length == 0)
        super().__init__(decision.silenced(idle), ~decision.silent & ~absent, packets)
        self.listening = self.awake

    def served(self, transmission: Transmission) -> Array:
        return (transmission.outcome == WON) & (transmission.power_w > 0)

    def earned(self, transmission: Transmission) -> Array:
        scenario, network = transmission.moment.scenario, transmission.access.network
        spent = power.energy_j(scenario, transmission.power_w)
        spent *= self.awake if network is None else self.awake[network]
        spent /= scenario.packet_price_j
        return np.subtract(self.served(transmission), spent, out=spent)

    def noticed(self, by_channel: Array, unnoticed: float) -> Array:
        return np.where(self.awake[..., None], by_channel, unnoticed)


class Queues(NamedTuple):
    """An age is -1 where there is no such packet."""

    length: Array
    oldest_age: Array
    next_age: Array


def queues(packets: Array) -> Queues:
    """From whether a packet of each age is waiting, on the last axis."""
    found = np.empty((3, *packets.shape[:-1]), np.int32)
    _survey(packets.reshape(-1, packets.shape[-1]), found.reshape(3, -1))
    return Queues(*found)


@kernel
def _survey(packets: Array, found: Array) -> None:
    for user in range(len(packets)):
        count, top, below = 0, 0, 0
        for age in range(packets.shape[1]):
            waiting = packets[user, age]
            count += waiting
            top, below = max(top, waiting * (age + 1)), max(below, waiting * top)
        found[0, user], found[1, user], found[2, user] = count, top - 1, below - 1
