"""`Slot`, which plays one slot and then holds its outcomes, utilities, bits and joules.

A slot is played from two inputs. The moment (`Moment`) is the state of the world, such as the gains. The
offer (`Offer`) is the users' decision, after the add-ons and the traffic have silenced those who cannot send.
Three components then act in turn:

1. Medium access (the MAC) decides who sends. Each user waits for its backoff and then claims its channel
   with a signal, called a tone. A user that hears an earlier tone defers, which means that it gives up for
   this slot. The time at which the first tone on a channel begins is that channel's onset.
2. The link works out the power that each sender spends, and whether its data arrives.
3. The objective turns the rates and powers into the utility that each user earned.

A slot keeps its inputs, so it can be replayed with one user silent. The `difference` and `marginal` rewards
use such replays to measure the effect of each user on the others.
"""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import on_channel
from eeca_gym._internal.compiled import Array
from eeca_gym.radio import power
from eeca_gym.simulation.mac.tones import IDLE, WON, sent_tone
from eeca_gym.simulation.moment import Moment, Offer
from eeca_gym.simulation.traffic import queues


class Slot:
    """One played slot of a batch of networks. Building the object plays the slot.

    Arrays have shape (networks, users) unless another shape is given. Powers, rates, bits and energy exist
    only if the scenario has a radio model, and not if it gives the utilities directly.

    Attributes:
        links: The true links in this slot.
        absent: Whether each user was out of the network.
        channel: The channel that each user tried, or -1 if it was silent.
        backoff: Each user's backoff on that channel, from 0 to 1.
        heard: The onsets that the users would hear on all channels, with shape
            (networks, listeners, channels). There is one listener for each user, or a single listener if all
            users hear the same. The feedback decides how much of this a radio learns.
        transmission: The powers and rates that the link worked out.
        outcome: `SILENT`, `WON`, `DEFERRED` or `COLLIDED` for each user.
        earned: The utility that each user earned.
        play_without: A function that plays the slot again, add-ons included, with a given user silent in
            every network. It is set only if add-ons may make one user's result depend on another's decision.
        wanted_to_send: Whether each user was about to try a channel before the add-ons restricted it. It is
            set only if add-ons took part in the slot.
        measured: The values of the add-ons' metrics, by name.
        welfare: The welfare component as it was before this slot. `Networks.step` sets it.
        known_utility: The utility that each user can tell that it earned, from its feedback. `Networks.step`
            sets it.
    """

    welfare: Any = None
    known_utility: Any = None
    # `AddOnStack.play` sets these three on the slots in which add-ons take part.
    play_without: Callable[[int], "Slot"] | None = None
    wanted_to_send: Any = None
    measured: dict[str, Array] = {}  # noqa: RUF012 (the shared default is replaced, and never edited)

    def __init__(self, model: Any, moment: Moment, offer: Offer) -> None:
        self.model, self.moment, self.offer = model, moment, offer
        self.scenario, self.links, self.absent = moment.scenario, moment.links, moment.absent

        self._mac = model.mac(moment, offer, model.link)
        self._access = access = self._mac.resolve()
        self.channel, self.backoff = access.channel, access.backoff
        self.heard = self.hide_from_sleepers(self._mac.heard(access), IDLE)

        self.transmission = transmission = model.link.transmit(moment, offer, access)
        self.outcome = transmission.outcome
        self.earned = model.objective.earned(transmission)

    def after_losing(self, lost: Array) -> "Slot":
        """Return a copy of the slot in which no data arrives from the users for whom `lost` is true."""
        slot = copy.copy(self)
        slot.transmission = transmission = self.transmission.after_losing(lost)
        slot.outcome = transmission.outcome
        vars(slot).pop("delivered_packets", None)  # The cached value no longer holds.
        slot.earned = self.model.objective.earned(transmission)
        return slot

    def replay_without(self, network: Array, user: Array) -> tuple[Array, Array]:
        """Replay the slot several times, each time in one network with one user silent.

        Args:
            network: The network of each replay, with shape (replays,).
            user: The user that is silent in each replay, with shape (replays,).

        Returns:
            Every user's channel, and every user's utility. Both have shape (replays, users).
        """
        if self.play_without is None:
            access = self._mac.replay(network, user)
            transmission = self.transmission.replay(access)
            if self._silent_users_sleep:
                transmission.awake[np.arange(len(user)), user] = False
            return access.channel, self.model.objective.earned(transmission)
        # Add-ons work on the whole batch, so the batch is replayed once for each user that is asked for.
        channel, earned = self.channel[network], self.earned[network]
        for silent_user in np.unique(user):
            replayed = self.play_without(silent_user)
            rows = user == silent_user
            channel[rows] = replayed.channel[network[rows]]
            earned[rows] = replayed.earned[network[rows]]
        return channel, earned

    @property
    def may_affect_others(self) -> Array:
        """Whether each user's silence might have changed what another user earned."""
        if self._silent_users_sleep:
            matters = self.model.objective.users_that_matter(self.transmission)
        else:
            matters = sent_tone(self.outcome)
        return matters if self.play_without is None else matters | self.wanted_to_send

    @property
    def has_rival(self) -> Array:
        """Whether another user on each user's channel sent, or might have sent had that user been silent.

        It is defined only if each user tried one channel.
        """
        return self._mac.has_rival(self._access)

    @property
    def _silent_users_sleep(self) -> bool:
        return self.offer.listening is not None

    def valued_at(self, utility: Array) -> "Slot":
        """Return a copy of the slot in which the winners earn other utilities.

        This is valid only in one collision domain, where a winner earns the utility of its own link.

        Args:
            utility: The new utilities of the links, with shape (networks, users, channels).
        """
        moment = self.moment._replace(links=self.links._replace(utility=utility))
        slot = copy.copy(self)
        slot.transmission = self.model.link.transmit(moment, self.offer, self._access)
        slot.earned = slot.known_utility = on_channel(utility, self.channel, self.outcome == WON)
        return slot

    def hide_from_sleepers(self, readings: Array, default: float) -> Array:
        """Replace the channel readings of sleeping users with a default.

        The readings and the result have shape (networks, listeners, channels).
        """
        listening = self.offer.listening
        if listening is None:
            return readings
        # Broadcasting along the short rows of channels would be several times slower than repeating.
        _, listeners, channels = readings.shape
        readings = readings.repeat(listening.shape[1] // listeners, axis=1)
        return np.where(listening.repeat(channels).reshape(readings.shape), readings, default)

    @property
    def onset(self) -> Array:
        """The time of each channel's first tone anywhere in the network, with shape (networks, channels)."""
        return self._access.reached.min(axis=1)

    @property
    def hears(self) -> Array | None:
        """Whether each sender reaches each listener, as (networks, senders, listeners), or None if all do."""
        return self._mac.hears

    @property
    def found_outage(self) -> Array:
        """Whether each user held back because it found its link in outage."""
        return self._mac.found_outage(self._access)

    @property
    def won_access(self) -> Array:
        """Whether each user won the contention. Its data may still have failed on the link."""
        return self._access.outcome == WON

    @property
    def served(self) -> Array:
        """Whether each user's data was delivered."""
        return self.model.objective.served(self.transmission, self.earned)

    @property
    def packet_count(self) -> Array:
        """The number of packets that each user delivered. At a target rate, it is a boolean."""
        return self.transmission.packet_count(self.served)

    @cached_property
    def delivered_packets(self) -> Array:
        """Whether each user delivered a packet of each age, with shape (networks, users, ages)."""
        return self.model.traffic.delivered(self.offer.packets, self.packet_count)

    @property
    def delay(self) -> Array:
        """The number of slots that each user's oldest delivered packet had waited, or -1 if it had none."""
        return np.where(self.served, np.maximum(queues(self.delivered_packets).oldest_age, 0), -1)

    @property
    def assignment(self) -> Array:
        """The channel that each user won, or -1 if it won none."""
        return np.where(self.outcome == WON, self.channel, -1)

    @property
    def transmit_power_w(self) -> Array:
        """The power with which each user sent its data, in watts."""
        return self.transmission.power_w

    @property
    def rate(self) -> Array:
        """The rate that each user delivered, in bit/s/Hz."""
        return self.served * self.transmission.rate

    @property
    def bits(self) -> Array:
        """The number of bits that each user delivered. No data flows during the contention."""
        scenario = self.scenario
        return self.rate * (scenario.bandwidth_hz * scenario.slot_s * (1 - scenario.contention_fraction))

    @property
    def energy_j(self) -> Array:
        """The energy that each user spent, in joules. A sleeping or absent user spends none."""
        return self.offer.awake * power.energy_j(self.scenario, self.transmission.drawn_w)

    def records(self) -> dict[str, Array]:
        """Return, by name, the values that the components and add-ons record of this slot for a trace."""
        records: dict[str, Array] = {}
        # The order is reversed because a trace has the traffic's columns before the link's.
        for component in reversed(self.model.components):
            records |= component.records(self)
        return records | self.measured
