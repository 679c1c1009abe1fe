"""The record of one slot, with its bits and joules."""

from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.radio import power
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channel import Links
from eeca_gym.simulation.mac.contention import Access, Contention
from eeca_gym.simulation.mac.tones import WON
from eeca_gym.simulation.packets import queues
from eeca_gym.simulation.traffic import Offer


class Slot(NamedTuple):
    """Arrays are (networks, users) unless noted. Power, bits and energy need a radio."""

    scenario: Scenario
    links: Links
    absent: Array
    offer: Offer
    contention: Contention
    access: Access
    heard: Array  # (networks, listeners, channels)
    earned: Array  # utility

    @property
    def channel(self) -> Array:
        return self.access.channel

    @property
    def backoff(self) -> Array:
        return self.access.backoff

    @property
    def outcome(self) -> Array:
        return self.access.outcome

    @property
    def onset(self) -> Array:
        """Of each channel's first tone anywhere, as (networks, channels)."""
        return self.access.reached.min(axis=1)

    @property
    def served(self) -> Array:
        return self.offer.served(self.contention, self.access)

    @property
    def delay(self) -> Array:
        """The slots that a delivered packet had waited, and -1 for users that delivered none."""
        return np.where(self.served, queues(self.offer.packets).oldest_age, -1)

    @property
    def assignment(self) -> Array:
        return np.where(self.outcome == WON, self.channel, -1)

    @property
    def transmit_power_w(self) -> Array:
        return self.contention.transmit_power_w(self.access)

    @property
    def interference_w(self) -> Array:
        """As measured, (networks, users, channels)."""
        return self.offer.noticed(self.contention.interference_w(self.access), 0.0)

    @property
    def bits(self) -> Array:
        s = self.scenario
        return self.served * self.links.rate * (s.bandwidth_hz * s.slot_s * (1 - s.contention_fraction))

    @property
    def energy_j(self) -> Array:
        return self.offer.awake * power.energy_j(self.scenario, self.transmit_power_w)
