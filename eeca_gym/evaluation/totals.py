"""The sums that a batch of episodes builds up slot by slot, from which every metric is worked out."""

import copy
from collections import defaultdict

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.own_reward import OwnReward
from eeca_gym.simulation.slot import Slot


class Totals:
    """Sums over the slots so far.

    Attributes:
        by_user: Each quantity that a slot records, by name, as (networks, users).
        while_present: The add-ons' quantities, summed only over the slots in which a user was present.
        summed_slot_scores: The score of each slot so far, summed over the networks.
        last_slot_score: The score of the latest slot, as (networks,).
        last_unsettled_slot: The last slot, from 1, in which the assignment changed or a contender lost.
        deliveries_by_delay: How many packets were delivered after each wait, as (networks, slots of waiting).
        fell_back: Whether any radio of each network has switched to its fallback protocol.
        timer_slots: In how many slots of all networks any user ran a timer on each channel.
    """

    def __init__(self, networks: Networks) -> None:
        scenario, shape = networks.scenario, networks.world.absent.shape
        self.slots, self.seconds = scenario.slots, scenario.slots * scenario.slot_s
        self._model, self._oracle = networks.model, oracle_for(networks)
        self._own_reward = OwnReward(networks.world) if "reward" in scenario.plugins else None
        self.by_user: dict[str, Array] = defaultdict(lambda: np.zeros(shape))
        self.while_present: dict[str, Array] = defaultdict(lambda: np.zeros(shape))
        self._planned_utility, self._assignment = np.zeros(shape), np.full(shape, -1)
        self.summed_slot_scores: list[float] = []
        self.last_unsettled_slot, self.fell_back = np.zeros((2, shape[0]))
        self.deliveries_by_delay = np.zeros((shape[0], networks.traffic.packets.shape[2]), int)
        self.timer_slots = 0

    def add(self, slot: Slot, planned_utility: Array) -> None:
        """Count a played slot. `planned_utility` is what the oracle gives each user in it."""
        self._last = quantities = self._quantities(slot)
        if (delay := quantities.get("delay")) is not None:
            np.add.at(self.deliveries_by_delay, (np.nonzero(delay >= 0)[0], delay[delay >= 0]), 1)
            quantities["delay"] = np.maximum(delay, 0)
        for name, values in quantities.items():
            self.by_user[name] += values
        for name, values in slot.measured.items():
            self.while_present[name] += values * ~slot.absent
        self._planned_utility += planned_utility
        earned, best = quantities["utility"].sum(axis=1), planned_utility.sum(axis=1)
        self.last_slot_score = self._oracle.slot_score(earned, best)
        self.summed_slot_scores.append(self.last_slot_score.sum())
        self.timer_slots += slot.offer.decision.has_timers * len(best)

        assignment = slot.assignment
        unsettled = ((assignment != self._assignment) | (slot.outcome >= DEFERRED)).any(axis=1)
        self.last_unsettled_slot[unsettled] = len(self.summed_slot_scores)
        self._assignment = assignment

    def _quantities(self, slot: Slot) -> dict[str, Array]:
        quantities = {
            "utility": self._oracle.counted(slot),
            "served": slot.served,
            "present": ~slot.absent,
            "awake": slot.offer.awake,
            "collided": slot.outcome == COLLIDED,
        }
        quantities |= slot.records()
        for component in self._model.components:
            quantities |= component.tallies(slot, quantities)
        return quantities | ({"reward": self._own_reward(slot)} if self._own_reward else {})

    def of_network(self, name: str) -> Array:
        """Return a quantity's sum over all slots and users, as (networks,)."""
        return self.by_user[name].sum(axis=1)

    def last_slot(self) -> "Totals":
        """Return totals whose `by_user` holds the last slot alone."""
        last = copy.copy(self)
        last.by_user = self._last
        return last

    def oracle_value(self) -> Array:
        return self._model.objective.episode_value(self._planned_utility)

    def score(self) -> Array:
        return self._oracle.score(
            self._model.objective.episode_value(self.by_user["utility"]), self.oracle_value()
        )
