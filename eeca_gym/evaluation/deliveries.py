"""Measuring what becomes of packets."""

import numpy as np

from eeca_gym._internal.compiled import Array, ratio
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.slot import Slot


class Deliveries:
    def __init__(self, scenario: Scenario, networks: int) -> None:
        self._arrived = np.zeros(networks)
        self._by_delay = np.zeros((networks, scenario.deadline_slots), int)

    def add(self, slot: Slot) -> None:
        self._arrived += slot.offer.packets[..., 0].sum(axis=1)
        delay = slot.delay
        np.add.at(self._by_delay, (np.nonzero(delay >= 0)[0], delay[delay >= 0]), 1)

    def metrics(self, energy_j: Array) -> dict[str, Array]:
        """A value for each episode. A packet that still waits at the end counts as lost."""
        delivered, delays = self._by_delay.sum(axis=1), np.arange(self._by_delay.shape[1])
        within = 20 * self._by_delay.cumsum(axis=1) >= 19 * delivered[:, None]
        return {
            "delivery_ratio": ratio(delivered, self._arrived, np.nan),
            "mean_delay_slots": ratio(self._by_delay @ delays, delivered, np.nan),
            "p95_delay_slots": np.where(delivered > 0, within.argmax(axis=1), np.nan),
            "joules_per_packet": ratio(energy_j, delivered, np.nan),
        }
