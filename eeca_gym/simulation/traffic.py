"""Traffic: has a user anything to send?"""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.arrays import largest, of_users
from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.errors import warn
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.moment import Moment, Offer
from eeca_gym.simulation.world import World

_DEADLINES_PER_EPISODE = 4


class Saturated(Component):
    """Each user has data for as long as it is present."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        of_packets = "arrival_probability", "burst_slots", "deadline_slots", "packet_price_j"
        return dict.fromkeys(of_packets, "unless traffic is packets")

    @classmethod
    def arrival_chain(cls, scenario: Scenario) -> tuple[Any, Any] | None:
        """Return the probabilities that a run of arrivals starts and that it stops, if there are arrivals."""
        return None

    @classmethod
    def deadline_slots(cls, scenario: Scenario) -> Any:
        """Return in how many slots a packet can be sent, for all users or for each."""
        return 1

    @classmethod
    def why_nothing_is_sent(cls, scenario: Scenario) -> str:
        """Explain why no user ever has data, if that is so."""
        return ""

    def __init__(self, world: World) -> None:
        self._world = world
        self.packets = np.ones((*world.absent.shape, 1), bool)  # whether one of each age is waiting

    def offer(self, moment: Moment, decision: Decision) -> Offer:
        """Return what the users bring to the slot. Users that have nothing to send are silenced."""
        offered = decision.silenced(moment.absent) if moment.has_absences else decision
        return Offer(offered, ~moment.absent, self.packets)

    def settle(self, slot: Any) -> None:
        """Update the queues from the played slot, once the world has moved on."""


class Packets(Saturated):
    """A won slot delivers the oldest packet. A packet that passes its deadline is dropped."""

    own = ("queue", "urgency", "next_urgency", "slept")

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return {}

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        return ["the arrivals"]

    @classmethod
    def deadline_slots(cls, scenario: Scenario) -> Any:
        return scenario.deadline_slots

    @classmethod
    def why_nothing_is_sent(cls, scenario: Scenario) -> str:
        arrives = largest(scenario.arrival_probability)
        return "" if arrives else "No packet ever arrives. Raise arrival_probability."

    @classmethod
    def records(cls, slot: Any) -> dict[str, Array]:
        waiting, awake = slot.offer.packets, slot.offer.awake
        return {"arrived": waiting[..., 0], "queue": waiting.sum(axis=2), "awake": awake, "delay": slot.delay}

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

    def offer(self, moment: Moment, decision: Decision) -> Offer:
        """Return what the users bring to the slot. A user that chooses silence sleeps.

        A user that acts with an empty queue sends no tone, but pays for listening.
        """
        self._queues = queues(self.packets)
        awake = ~decision.silent & ~moment.absent
        return Offer(
            decision.silenced(moment.absent | (self._queues.length == 0)), awake, self.packets, awake
        )

    def settle(self, slot: Any) -> None:
        waiting, delivered = self.packets.copy(), slot.served
        waiting[delivered, self._queues.oldest_age[delivered]] = False
        self.packets = np.roll(waiting, 1)  # those at their deadline land where the arrivals go
        self.packets[..., 0] = self._world.arrived
        if isinstance(deadlines := self._world.scenario.deadline_slots, tuple):
            self.packets &= np.arange(max(deadlines)) < np.array(deadlines)[:, None]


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
