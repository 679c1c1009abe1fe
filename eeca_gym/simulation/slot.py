"""The record of one slot, with its bits and joules."""

from typing import NamedTuple

import numpy as np

from eeca_gym.compiled import Array, kernel
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.medium import COLLIDED, WON, Contention


@kernel
def _gather(matrix: Array, channel: Array, mask: Array, out: Array) -> None:
    for b in range(out.shape[0]):
        for n in range(out.shape[1]):
            out[b, n] = matrix[b, n, np.uint64(max(channel[b, n], 0))]
    flat, kept = out.ravel(), mask.ravel()
    for i in range(len(flat)):  # on its own, this loop vectorises and so does not branch
        flat[i] = flat[i] if kept[i] else 0.0


def on_channel(matrix: Array, channel: Array, mask: Array) -> Array:
    """Each user's entry for its channel, and 0 outside the mask."""
    out = np.empty(channel.shape)
    _gather(matrix, channel, mask, out)
    return out


@kernel
def sum_over_users(values: Array) -> Array:
    """Several times faster than NumPy on short rows."""
    totals = np.empty(len(values))
    for b in range(len(values)):
        total = 0.0
        for n in range(values.shape[1]):
            total += values[b, n]
        totals[b] = total
    return totals


class Slot(NamedTuple):
    """Arrays are (networks, users) unless noted."""

    scenario: Scenario
    contention: Contention
    channel: Array
    backoff: Array
    outcome: Array
    onset: Array  # (networks, channels)
    heard: Array  # (networks, listeners, channels)
    earned: Array  # utility
    absent: Array
    rate: Array
    utility: Array  # (networks, users, channels)
    power: Array  # (networks, users, channels)

    @property
    def served(self) -> Array:
        return self.earned > 0

    @property
    def assignment(self) -> Array:
        return np.where(self.outcome == WON, self.channel, -1)

    @property
    def transmit_power_w(self) -> Array:
        """Colliding users spend it too. A user in outage knows so, and sends its tone but no data."""
        needed = on_channel(self.power, self.channel, (self.outcome == WON) | (self.outcome == COLLIDED))
        return np.where(needed <= self.scenario.max_power_w, needed, 0.0)

    @property
    def bits(self) -> Array:
        s = self.scenario
        return self.served * self.rate * (s.bandwidth_hz * s.slot_s * (1 - s.contention_fraction))

    @property
    def energy_j(self) -> Array:
        s = self.scenario
        sending_w = self.transmit_power_w * (1 - s.contention_fraction)
        return ~self.absent * (s.circuit_power_w + s.sensing_power_w + sending_w) * s.slot_s


def ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    """top / bottom, and `otherwise` where the bottom is 0."""
    return np.divide(top, bottom, out=np.full(np.shape(top), otherwise), where=bottom > 0)
