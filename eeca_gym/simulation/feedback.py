"""The feedback component, which says what each radio learns from a played slot.

A `Slot` holds all that happened. A feedback object holds the part of it that the radios found out.
Observations, views, the estimates of gains and the `individual` reward read a played slot only through its
feedback, so whatever the feedback hides cannot reach a policy. There are three kinds:

- `FullFeedback`: a radio learns its own outcome, and hears every channel.
- `ChannelFeedback`: a radio learns its own outcome, and hears one channel.
- `AckFeedback`: a radio learns only whether its own data was delivered.

Arrays have shape (networks, users) unless another shape is given.
"""

from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.radio.power import noise_power_w
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.mac.blind import heard_on_each_channel
from eeca_gym.simulation.mac.race import Access
from eeca_gym.simulation.mac.tones import COLLIDED, IDLE, WON
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.slot import Slot


class FullFeedback(Component):
    """The feedback in which a radio that is awake hears every channel. It is also the base class.

    A new object is built after each slot.

    Args:
        slot: The played slot.
        decision: What the radios chose, before any add-on or empty queue silenced them.
        known_links: The links as the radios knew them when they chose.
        earlier: The feedback of the slot before, or None after the first slot.

    Attributes:
        slot: The played slot, with all that really happened.
        channel: The channel that each radio knows it has tried, or -1.
        backoff: Its backoff on that channel.
        outcome: The outcome that it has learned.
        heard: The onsets that it heard, with shape (networks, listeners, channels). A single listener stands
            for all radios. A channel to which a radio did not listen reads as idle.
        hears_all: Whether each radio listened to every channel, or None if all of them did.
        sensed_channel: The only channel to which each radio listened, or -1. It is None unless radios listen
            to single channels.
        utility: The utility that each radio can tell that it earned.
    """

    sensed_channel: Any = None

    def __init__(self, slot: Slot, decision: Decision, known_links: Links, earlier: Any) -> None:
        self.slot = slot
        self.channel, self.backoff, self.outcome = slot.channel, slot.backoff, slot.outcome
        self.heard, self.hears_all = slot.heard, slot.offer.listening
        self.utility = slot.earned

    @property
    def transmission(self) -> Transmission:
        """The transmissions, with the powers and rates that the radios believe they had."""
        return self.slot.transmission

    @property
    def transmit_power_w(self) -> Array:
        """The power with which each radio knows that it sent, in watts."""
        return self.transmission.power_w

    @property
    def rate(self) -> Array:
        """The rate that each radio knows it has delivered, in bit/s/Hz."""
        return self.slot.served * self.transmission.rate

    @property
    def got_sample(self) -> Array:
        """Whether each radio has learned this slot's gain on its channel."""
        return self.transmission.got_sample() | self.slot.found_outage

    def noise_rise(self) -> Array:
        """Return (noise + interference) / noise as each receiver measured it, or else 1.

        The ratios are linear, with shape (networks, users, channels).
        """
        slot = self.slot
        interference_w = slot.hide_from_sleepers(slot.transmission.interference_w(), 0.0)
        return 1 + interference_w / noise_power_w(slot.scenario)


class ChannelFeedback(FullFeedback):
    """The feedback in which a radio hears the channel that it picked, or else the last one that it picked.

    It adds these features, which are all 0 for a radio that slept:

    - `sensed` is 1 on the channel that the radio heard.
    - `heard_success` is 1 if a radio in its range, or the radio itself, delivered data on that channel.
    - `heard_collision` is 1 if it heard a signal there, other than a primary user's, that delivered nothing.
    """

    rows = ("sensed",)
    own = ("heard_success", "heard_collision")

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        if networks.feedback is None:
            shape = networks.world.links.utility.shape
            return {"sensed": np.zeros(shape)} | dict.fromkeys(cls.own, np.zeros(shape[:2]))
        return networks.feedback._sensed_features

    def __init__(self, slot: Slot, decision: Decision, known_links: Links, earlier: Any) -> None:
        super().__init__(slot, decision, known_links, earlier)
        # A radio that an add-on or an empty queue has silenced still listens to the channel that it picked.
        picked = np.where((slot.channel >= 0) | slot.absent, slot.channel, decision.first_channel)
        self._last_picked: Array = np.where(picked >= 0, picked, earlier._last_picked if earlier else 0)
        listening = True if slot.offer.listening is None else slot.offer.listening
        self.sensed_channel = np.where(listening, self._last_picked, -1)
        self._is_sensed = self.sensed_channel[..., None] == np.arange(slot.scenario.channels)
        self.hears_all = np.zeros(picked.shape, bool)
        self.heard = np.where(self._is_sensed, slot.heard, IDLE)
        self.utility = slot.model.objective.earned_as_known(self)

    @cached_property
    def _sensed_features(self) -> dict[str, Array]:
        slot = self.slot
        has_signal = (self.heard >= 0) & (self.heard < IDLE)
        has_delivery = heard_on_each_channel(slot.served, slot.channel, slot.hears, slot.scenario.channels)
        success = (has_signal & has_delivery).any(axis=2)
        return {
            "sensed": self._is_sensed,
            "heard_success": success,
            "heard_collision": has_signal.any(axis=2) & ~success,
        }

    def noise_rise(self) -> Array:
        return np.where(self._is_sensed, super().noise_rise(), 1.0)


class AckFeedback(FullFeedback):
    """The feedback in which a radio gets an acknowledgement for delivered data, and hears nothing else.

    An attempt without a delivery counts as `COLLIDED`, whether the radio deferred, collided or was in outage.
    The real power, rate and utility would show that difference, and the interference too. So the radio is
    told those of an imagined slot, in which every attempt was sent and met no interference.
    """

    def __init__(self, slot: Slot, decision: Decision, known_links: Links, earlier: Any) -> None:
        self.slot, self._known_links, self._delivered = slot, known_links, slot.served
        self.channel, self.backoff = slot.channel, slot.backoff
        offered = slot.offer.decision
        if offered.has_timers:  # A failed attempt on a later timer would show that the first one deferred.
            self.channel = np.where(self._delivered, slot.channel, offered.first_channel)
            self.backoff = np.where(self._delivered, slot.backoff, offered.backoff.min(axis=2).clip(0, 1))
        self.outcome = _acknowledged_outcomes(self.channel, self._delivered)
        self.heard = np.full((len(self.channel), 1, slot.scenario.channels), IDLE)
        self.hears_all = np.zeros(self.channel.shape, bool)
        self.utility = slot.model.objective.earned_as_known(self)

    @cached_property
    def transmission(self) -> Transmission:
        access = Access(self.channel, self.backoff, self.outcome, self.heard)
        return self.slot.model.link.as_acknowledged(self.slot.transmission, access, self._known_links)

    @property
    def got_sample(self) -> Array:
        return self._delivered

    def noise_rise(self) -> Array:
        return np.ones(self.slot.links.utility.shape)


@kernel
def _acknowledged_outcomes(channel: Array, delivered: Array) -> Array:
    """Return `WON` for a delivery, `COLLIDED` for any other attempt, and otherwise `SILENT`, which is 0."""
    outcome = np.empty(channel.shape, np.int8)
    for net in range(len(channel)):
        for user in range(channel.shape[1]):
            outcome[net, user] = (
                COLLIDED * (channel[net, user] >= 0) - (COLLIDED - WON) * delivered[net, user]
            )
    return outcome
