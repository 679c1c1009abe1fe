"""The sums that a batch of episodes builds up slot by slot. Every metric is worked out from these sums."""

import copy
from collections import defaultdict

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.own_reward import OwnReward
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.welfare import ages_after

ORACLE_UTILITY = "oracle utility"  # This quantity exists only if the episodes are scored.


class Totals:
    """The sums over the slots that a batch of episodes has played so far.

    A quantity is something that has a value for each user in each slot. Every model has the quantities
    "utility", "served", "present", "awake" and "collided". The model's components and add-ons add others,
    such as "bits", "joules" and "delay". A name with a space in it is one that no add-on can take. With
    legacy radios, the caller adds "utility alone", which is what each user earns if the newcomers are silent.

    Attributes:
        slots: The number of slots in a whole episode.
        newcomers: The number of users that are not legacy radios. They are the first users.
        seconds: The length of a whole episode in seconds.
        by_user: The sum of each quantity, by its name, as (networks, users).
        while_present: The same for the add-ons' quantities, but over only the slots in which a user was
            present.
        summed_slot_scores: A list with the score of each slot so far, summed over the networks.
        last_slot_score: The score of the latest slot, as (networks,).
        last_unsettled_slot: The last slot in which the assignment changed or a user deferred or collided, as
            (networks,). Slots are counted from 1 here, and 0 means that there was no such slot.
        deliveries_by_delay: How many packets were delivered after each wait, as (networks, slots of waiting).
        fell_back: Whether any radio has switched to its fallback protocol, as (networks,). The caller fills
            this in at the end of the episodes.
        timer_slots: The number of slots in which any user ran a timer on each channel, times the number of
            networks.
    """

    def __init__(self, networks: Networks) -> None:
        scenario = networks.scenario
        shape = networks.world.absent.shape
        network_count = shape[0]
        self.slots = scenario.slots
        self.newcomers = scenario.newcomers
        self.seconds = scenario.slots * scenario.slot_s
        self._networks = networks
        self._ages = np.ones(shape, int)
        self._oracle = oracle_for(networks)
        self._own_reward = OwnReward(networks.world) if "reward" in scenario.plugins else None
        self._slots_played = 0
        self._last_assignment = np.full(shape, -1)
        self.by_user: dict[str, Array] = defaultdict(lambda: np.zeros(shape))
        self.while_present: dict[str, Array] = defaultdict(lambda: np.zeros(shape))
        self.summed_slot_scores: list[float] = []
        self.last_unsettled_slot = np.zeros(network_count)
        self.fell_back: Array = np.zeros(network_count)
        self.deliveries_by_delay = np.zeros((network_count, networks.traffic.packets.shape[2]), int)
        self.timer_slots = 0

    def add(self, slot: Slot, oracle_utility: Array | None) -> None:
        """Add a played slot to the sums.

        `oracle_utility` is what the oracle earns in that slot, as (networks, users), or None for no score.
        """
        self._slots_played += 1
        self._last_quantities = quantities = self._quantities(slot)
        self.deliveries_by_delay += slot.delivered_packets.sum(axis=1)
        self._ages = ages_after(self._ages, slot)
        for name, values in quantities.items():
            self.by_user[name] += values
        for name, values in slot.measured.items():
            self.while_present[name] += values * ~slot.absent
        if oracle_utility is not None:
            self.by_user[ORACLE_UTILITY] += oracle_utility
            self.last_slot_score = self._oracle.slot_score(slot, oracle_utility)
            self.summed_slot_scores.append(self.last_slot_score.sum())
        if slot.offer.decision.has_timers:
            self.timer_slots += len(slot.channel)

        assignment = slot.assignment
        deferred_or_collided = slot.outcome >= DEFERRED
        unsettled = ((assignment != self._last_assignment) | deferred_or_collided).any(axis=1)
        self.last_unsettled_slot[unsettled] = self._slots_played
        self._last_assignment = assignment

    def _quantities(self, slot: Slot) -> dict[str, Array]:
        """Return every quantity of one slot by its name, as (networks, users)."""
        sent_update = slot.packet_count > 0
        quantities = {
            "utility": self._oracle.credited_utility(slot),
            "served": slot.served,
            "present": ~slot.absent,
            "awake": slot.offer.awake,
            "collided": slot.outcome == COLLIDED,
            "age while present": self._ages * ~slot.absent,
            "age at delivery": self._ages * sent_update,
            "slots with delivery": sent_update,
        }
        quantities |= slot.records()
        for component in self._networks.model.components:
            quantities |= component.tallies(slot, quantities)
        if self._own_reward:
            quantities["reward"] = self._own_reward(slot)
        return quantities

    def of_network(self, name: str) -> Array:
        """Return a quantity's sum over all slots and users, as (networks,)."""
        return self.by_user[name].sum(axis=1)

    def last_slot(self) -> "Totals":
        """Return a copy of these totals in which `by_user` holds the last slot alone."""
        last = copy.copy(self)
        last.by_user = self._last_quantities
        return last

    def oracle_utility(self) -> Array:
        """Return the utility that the oracle has earned in each episode, as (networks,)."""
        return self.of_network(ORACLE_UTILITY)

    def score(self) -> Array:
        """Return the score of each episode, as (networks,)."""
        earned = self._networks.welfare.episode_value(self.by_user["utility"])
        return self._oracle.score(earned, self._oracle.episode_value(self.by_user[ORACLE_UTILITY]))
