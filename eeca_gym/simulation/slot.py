"""One played slot, with its outcomes, utilities, bits and joules."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import on_channel
from eeca_gym._internal.compiled import Array
from eeca_gym.radio import power
from eeca_gym.simulation.mac.tones import IDLE, WON, sent_tone
from eeca_gym.simulation.moment import Moment, Offer
from eeca_gym.simulation.traffic import queues


class Slot:
    """Building a slot plays it: medium access, then the link, and then the objective.

    Arrays are (networks, users) unless noted.
    """

    # Where add-ons make the users' fates depend on each other, this plays the slot again with a user silent.
    play_without: Callable[[int], "Slot"] | None = None
    wanted_to_send: Any = None  # where add-ons take part: who was about to try a channel before their turn
    measured: dict[str, Array] = {}  # noqa: RUF012 (the add-ons' metrics; it is replaced and never edited)

    def __init__(self, model: Any, moment: Moment, offer: Offer) -> None:
        self.model, self.moment, self.offer = model, moment, offer
        self.scenario, self.links, self.absent = moment.scenario, moment.links, moment.absent
        self._mac = model.mac(moment, offer.decision)
        access = self._access = self._mac.resolve()
        self.channel, self.backoff = access.channel, access.backoff
        self.heard = self.noticed(self._mac.heard(access), IDLE)  # (networks, listeners, channels)
        self.transmission = sent = model.link.transmit(moment, offer, access)
        self.outcome, self.earned = sent.outcome, model.objective.earned(sent)

    def after_losing(self, lost: Array) -> "Slot":
        """Return the same slot, in which the data of the marked users does not arrive."""
        slot = copy.copy(self)
        slot.transmission = sent = self.transmission.after_losing(lost)
        slot.outcome, slot.earned = sent.outcome, self.model.objective.earned(sent)
        return slot

    def without(self, network: Array, user: Array) -> tuple[Array, Array]:
        """Return everyone's channel and utility if one user had been silent.

        Row i of both results is network `network[i]` without user `user[i]`.
        """
        if self.play_without is None:
            access = self._mac.replay(network, user)
            return access.channel, self.model.objective.earned(self.transmission.replay(access))
        channel, earned = self.channel[network], self.earned[network]
        for silent_user in np.unique(user):
            rows, replayed = user == silent_user, self.play_without(silent_user)
            channel[rows], earned[rows] = replayed.channel[network[rows]], replayed.earned[network[rows]]
        return channel, earned

    @property
    def influential(self) -> Array:
        """The users whose silence might have changed what another user earned."""
        return sent_tone(self.outcome) if self.play_without is None else self.wanted_to_send

    def valued_at(self, utility: Array) -> "Slot":
        """Return the same slot in one collision domain, if the links had been worth this much."""
        moment = self.moment._replace(links=self.links._replace(utility=utility))
        slot = copy.copy(self)
        slot.transmission = self.model.link.transmit(moment, self.offer, self._access)
        slot.earned = on_channel(utility, self.channel, self.outcome == WON)
        return slot

    def noticed(self, readings: Array, default: float) -> Array:
        """Replace the readings of sleeping users with a default. They are (networks, listeners, channels)."""
        listening = self.offer.listening
        return readings if listening is None else np.where(listening[..., None], readings, default)

    @property
    def onset(self) -> Array:
        """When each channel's first tone began anywhere in the network, as (networks, channels)."""
        return self._access.reached.min(axis=1)

    @property
    def won_access(self) -> Array:
        """The users that won the contention, whatever then became of their data."""
        return self._access.outcome == WON

    @property
    def served(self) -> Array:
        """The users whose data was delivered."""
        return self.model.objective.served(self.transmission, self.earned)

    @property
    def delay(self) -> Array:
        """The slots that a delivered packet had waited, and -1 for users that delivered none."""
        return np.where(self.served, queues(self.offer.packets).oldest_age, -1)

    @property
    def assignment(self) -> Array:
        return np.where(self.outcome == WON, self.channel, -1)

    @property
    def transmit_power_w(self) -> Array:
        """The power with which each user sent. Like the rate, the bits and the energy, it needs a radio."""
        return self.transmission.power_w

    @property
    def rate(self) -> Array:
        """The delivered rate in bit/s/Hz."""
        return self.served * self.transmission.rate

    @property
    def bits(self) -> Array:
        s = self.scenario
        return self.rate * (s.bandwidth_hz * s.slot_s * (1 - s.contention_fraction))

    @property
    def energy_j(self) -> Array:
        return self.offer.awake * power.energy_j(self.scenario, self.transmission.drawn_w)

    def records(self) -> dict[str, Array]:
        """Return what the model's components and add-ons record of this slot, by name."""
        records: dict[str, Array] = {}
        # Backwards, since a trace has the traffic's columns before the link's.
        for component in reversed(self.model.components):
            records |= component.records(self)
        return records | self.measured
