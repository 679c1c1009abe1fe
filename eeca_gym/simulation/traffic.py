"""The traffic component, which says whether each user has anything to send.

At most one packet arrives for a user in a slot, so a queue is stored as one flag for each age. The array
`packets` has shape (networks, users, ages), and `packets[..., a]` says whether a packet that arrived `a`
slots ago is still waiting.

Before a slot is played, `offer` silences the users that have nothing to send. Afterwards, `settle` updates
the queues.
"""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.arrays import largest, of_users
from eeca_gym._internal.compiled import Array, in_place_kernel
from eeca_gym.errors import warn
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.moment import Moment, Offer
from eeca_gym.simulation.world import World

_MIN_DEADLINES_PER_EPISODE = 4  # An episode that is shorter than this many deadlines gets a warning.


class Saturated(Component):
    """Traffic in which each user always has data, for as long as it is in the network.

    This is also the base class of other kinds of traffic.

    Attributes:
        packets: Whether each user has a waiting packet of each age, with shape (networks, users, ages). A
            saturated user always has one packet, of age 0.
    """

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        packet_settings = "arrival_probability", "burst_slots", "deadline_slots", "packet_price_j"
        return dict.fromkeys(packet_settings, "unless traffic is packets")

    @classmethod
    def arrival_chain(cls, scenario: Scenario) -> tuple[Any, Any] | None:
        """Return the probabilities per slot that a run of arrivals starts and that it stops.

        A two-state Markov chain for each user decides when its packets arrive. The result is None if the
        traffic has no arrivals.
        """
        return None

    @classmethod
    def deadline_slots(cls, scenario: Scenario) -> Any:
        """Return the number of slots in which a packet can be sent, as one number or one for each user."""
        return 1

    @classmethod
    def why_nothing_is_sent(cls, scenario: Scenario) -> str:
        """Explain why no user ever has data to send, or return an empty string if some user does."""
        return ""

    @classmethod
    def delivered(cls, packets: Array, count: Array) -> Array:
        """Return which of the waiting packets were delivered, given how many each user delivered.

        `packets` and the result have shape (networks, users, ages), and `count` has shape (networks, users).
        """
        return count[..., None] > 0

    def __init__(self, world: World) -> None:
        self._world = world
        self.packets = np.ones((*world.absent.shape, 1), bool)

    def offer(self, moment: Moment, decision: Decision) -> Offer:
        """Return what the users bring to the slot. Users that have nothing to send are silenced."""
        if moment.has_absences:
            decision = decision.silenced(moment.absent)
        return Offer(decision, ~moment.absent, self.packets, self.packets[..., 0])

    def settle(self, slot: Any) -> None:
        """Update the queues from the played slot. Call this after the world has moved on."""


class Packets(Saturated):
    """Traffic in which packets arrive at random, and are dropped if they pass their deadline.

    A user delivers its oldest packets first. The traffic adds these features:

    - `queue` is the number of waiting packets, divided by the deadline.
    - `urgency` is (age + 1) / deadline for the oldest packet, or 0 if there is none.
    - `next_urgency` is the same for the second oldest packet.
    - `slept` is 1 if the user slept in the last slot.
    """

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
        if largest(scenario.arrival_probability):
            return ""
        return "No packet ever arrives, because arrival_probability is 0. Raise arrival_probability."

    @classmethod
    def records(cls, slot: Any) -> dict[str, Array]:
        waiting = slot.offer.packets
        return {
            "arrived": waiting[..., 0],
            "queue": waiting.sum(axis=2),
            "awake": slot.offer.awake,
            "delay": slot.delay,
        }

    @classmethod
    def tallies(cls, slot: Any, records: dict[str, Array]) -> dict[str, Array]:
        delivered = slot.delivered_packets
        return {
            "delivered packets": slot.packet_count,
            "summed delay": delivered @ np.arange(delivered.shape[2]),
        }

    @classmethod
    def delivered(cls, packets: Array, count: Array) -> Array:
        delivered = np.zeros(packets.shape, bool)
        ages = packets.shape[2]
        _mark_oldest(packets.reshape(-1, ages), count.astype(np.int64).ravel(), delivered.reshape(-1, ages))
        return delivered

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        deadline = largest(scenario.deadline_slots)
        enough_slots = _MIN_DEADLINES_PER_EPISODE * deadline
        if scenario.slots < enough_slots:
            warn(
                f"Episodes of {scenario.slots} slots are too short for deadline_slots={deadline}. Queues "
                "start empty and the last packets count as lost, so delays and the delivery ratio come out "
                f"too low. Set slots to {enough_slots} or more."
            )

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        return scenario.slots * (scenario.channels * 8 + 32) + 4 * largest(scenario.deadline_slots)

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        waiting = queues(networks.traffic.packets)
        deadline = of_users(networks.scenario.deadline_slots)
        last_slot = networks.last
        return {
            "queue": waiting.length / deadline,
            "urgency": (waiting.oldest_age + 1) / deadline,
            "next_urgency": (waiting.next_age + 1) / deadline,
            "slept": np.ones(waiting.length.shape) if last_slot is None else ~last_slot.offer.awake,
        }

    @classmethod
    def arrival_chain(cls, scenario: Scenario) -> tuple[Any, Any]:
        probability, burst_slots = of_users(scenario.arrival_probability), scenario.burst_slots
        if not burst_slots:  # A packet then arrives with the same probability, whatever happened before.
            return probability, 1 - probability
        # A run lasts `burst_slots` on average. Runs start just often enough for `probability` to be the
        # long-run share of slots with an arrival.
        return probability / (1 - probability) / burst_slots, 1 / burst_slots

    def __init__(self, world: World) -> None:
        self._world = world
        self.packets = np.zeros((*world.absent.shape, largest(world.scenario.deadline_slots)), bool)
        self.packets[..., 0] = world.arrived

    def offer(self, moment: Moment, decision: Decision) -> Offer:
        """Return what the users bring to the slot. A user that chooses silence sleeps.

        A user that tries a channel with an empty queue is silenced. It stays awake, so it hears the channels
        and pays for listening.
        """
        awake = ~decision.silent & ~moment.absent
        queue = queues(self.packets).length
        cannot_send = moment.absent | (queue == 0)
        return Offer(decision.silenced(cannot_send), awake, self.packets, queue, listening=awake)

    def _still_waiting(self, slot: Any) -> Array:
        return self.packets ^ slot.delivered_packets

    def settle(self, slot: Any) -> None:
        # Shifting the flattened array makes every packet one slot older. A packet of the highest age moves
        # on to age 0 of the next user, where the new arrivals overwrite it. That drops the packet.
        still_waiting = self._still_waiting(slot)
        self.packets = np.empty(still_waiting.shape, bool)
        self.packets.ravel()[1:] = still_waiting.ravel()[:-1]
        self.packets[..., 0] = self._world.arrived
        deadlines = self._world.scenario.deadline_slots
        if isinstance(deadlines, tuple):  # Users with a shorter deadline drop their packets sooner.
            self.packets &= np.arange(max(deadlines)) < np.array(deadlines)[:, None]


class Updates(Packets):
    """Packets under the objective `age`. A user sends its newest packet, and then discards the older ones."""

    @classmethod
    def delivered(cls, packets: Array, count: Array) -> Array:
        is_newest = packets.argmax(axis=2)[..., None] == np.arange(packets.shape[2])
        return is_newest & (count[..., None] > 0)

    def _still_waiting(self, slot: Any) -> Array:
        return self.packets & (slot.packet_count[..., None] == 0)


class Queues(NamedTuple):
    """A summary of each user's queue. Ages are in slots, and are -1 where there is no such packet.

    Attributes:
        length: The number of waiting packets.
        oldest_age: The age of the oldest packet.
        next_age: The age of the second oldest packet.
    """

    length: Array
    oldest_age: Array
    next_age: Array


def queues(packets: Array) -> Queues:
    """Summarise queues that are given as a flag for each age, with shape (..., ages).

    The arrays of the result have shape (...).
    """
    summary = np.empty((3, *packets.shape[:-1]), np.int32)
    _summarise_queues(packets.reshape(-1, packets.shape[-1]), summary.reshape(3, -1))
    return Queues(*summary)


@in_place_kernel
def _summarise_queues(packets: Array, summary: Array) -> None:
    """Fill `summary`, with shape (3, users), with the fields of `Queues`. `packets` is (users, ages)."""
    for user in range(len(packets)):
        # `oldest` and `second` hold an age + 1, so that 0 means no packet. Multiplying by the flag then
        # takes the place of a branch.
        length, oldest, second = 0, 0, 0
        for age in range(packets.shape[1]):
            waiting = packets[user, age]
            length += waiting
            second = max(second, waiting * oldest)
            oldest = max(oldest, waiting * (age + 1))
        summary[0, user], summary[1, user], summary[2, user] = length, oldest - 1, second - 1


@in_place_kernel
def _mark_oldest(packets: Array, count: Array, marked: Array) -> None:
    """Mark the `count` oldest packets of each user. `packets` and `marked` have shape (users, ages)."""
    for user in range(len(packets)):
        left, age = count[user], packets.shape[1] - 1
        while left > 0 and age >= 0:
            marked[user, age] = packets[user, age]
            left -= packets[user, age]
            age -= 1
