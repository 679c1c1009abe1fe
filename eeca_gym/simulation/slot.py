"""The record of one slot, with its bits and joules."""

import copy

import numpy as np

from eeca_gym._internal.arrays import on_channel
from eeca_gym._internal.compiled import Array
from eeca_gym.radio import power
from eeca_gym.simulation.link import TargetRate
from eeca_gym.simulation.mac.contention import CarrierSense
from eeca_gym.simulation.mac.tones import IDLE, WON
from eeca_gym.simulation.traffic import Offer, queues
from eeca_gym.simulation.world import Moment


class Slot:
    """It plays the slot: medium access, and then the link. Arrays are (networks, users) unless noted."""

    def __init__(self, moment: Moment, offer: Offer, mac: type[CarrierSense], link: type[TargetRate]) -> None:
        self.moment, self.offer = moment, offer
        self._mac = mac(moment, offer.decision)
        access = self._access = self._mac.resolve()
        self.transmission = link.transmit(moment, offer.decision, access)

        self.scenario, self.links, self.absent = moment.scenario, moment.links, moment.absent
        self.channel, self.backoff, self.outcome = access.channel, access.backoff, self.transmission.outcome
        self.heard = offer.noticed(self._mac.heard(access), IDLE)  # (networks, listeners, channels)
        self.earned = offer.earned(self.transmission)  # utility

    def without(self, network: Array, user: Array) -> tuple[Array, Array]:
        """Each user's channel and utility if that user had been silent, with a row for each network given."""
        access = self._mac.replay(network, user)
        return access.channel, self.offer.earned(
            self.transmission.replay(self.moment, self.offer.decision, access)
        )

    def valued_at(self, utility: Array) -> "Slot":
        """The same slot in one collision domain, if the links had been worth this much."""
        slot = copy.copy(self)
        slot.moment = self.moment._replace(links=self.links._replace(utility=utility))
        slot.earned = on_channel(utility, self.channel, self.outcome == WON)
        return slot

    @property
    def onset(self) -> Array:
        """Of each channel's first tone anywhere, as (networks, channels)."""
        return self._access.reached.min(axis=1)

    @property
    def served(self) -> Array:
        return self.offer.served(self.transmission)

    @property
    def delay(self) -> Array:
        """The slots that a delivered packet had waited, and -1 for users that delivered none."""
        return np.where(self.served, queues(self.offer.packets).oldest_age, -1)

    @property
    def assignment(self) -> Array:
        return np.where(self.outcome == WON, self.channel, -1)

    @property
    def transmit_power_w(self) -> Array:
        """This, the rate, the bits and the energy need a radio."""
        return self.transmission.power_w

    @property
    def rate(self) -> Array:
        """Delivered, in bit/s/Hz."""
        return self.served * self.transmission.rate

    @property
    def bits(self) -> Array:
        s = self.scenario
        return self.rate * (s.bandwidth_hz * s.slot_s * (1 - s.contention_fraction))

    @property
    def energy_j(self) -> Array:
        return self.offer.awake * power.energy_j(self.scenario, self.transmission.drawn_w)
