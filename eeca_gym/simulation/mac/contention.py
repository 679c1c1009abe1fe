"""Slotted carrier sensing (CSMA), in which a user sends unless it hears that another was first.

A slot begins with a contention, in which time runs from 0 to 1. Each user has chosen a channel and a backoff.
It listens until its backoff ends, and then claims the channel by starting a signal, called a tone. The time
at which a channel's first tone begins is that channel's onset. For each user, the contention has one of four
outcomes:

- `SILENT`: the user tried no channel.
- `DEFERRED`: the user gave up for this slot, because it heard an earlier tone or a primary user on its
  channel. A user that chose `defer_any` also gives up for an earlier tone on any other channel, if that tone
  began before time 1.
- `WON`: the user started its tone, and now sends its data.
- `COLLIDED`: the user started its tone, but does not have the channel to itself, so its data is lost.

With mini-slots, backoffs are rounded down to a grid, and tones that begin together on a channel collide.
Without them the medium is called ideal. In one collision domain, where all users hear each other, ties on the
ideal medium are broken by drawing lots.

Two kernels apply these rules. `tones.contend` is a fast path for one collision domain with perfect sensing,
where each user tries one channel. `Race` handles every case. `blind.py` has the access without carrier
sensing.
"""

from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.mac.race import Access, Race
from eeca_gym.simulation.mac.sensing import heard_onsets
from eeca_gym.simulation.mac.tones import contend, rivals_on_channel, tone_times
from eeca_gym.simulation.moment import Moment, Offer


class MediumAccess(Component):
    """The base class of the component for medium access control (MAC), which decides who sends in a slot.

    A new object is built for each slot. Call `resolve` first, and then any of the other methods.

    Args:
        moment: The world in this slot.
        offer: The users' decision, after the add-ons and the traffic have restricted it.
        link: The model's link component.
    """

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        return ["sensing errors"] if scenario.sensing_errors else []

    def __init__(self, moment: Moment, offer: Offer, link: Any) -> None:
        self._moment, self._offer, self._link = moment, offer, link

    @property
    def hears(self) -> Array | None:
        """Whether each sender reaches each listener, as (networks, senders, listeners), or None if all do."""
        return None

    def resolve(self) -> Access:
        """Decide who sends in every network, and return the result."""
        raise NotImplementedError

    def replay(self, network: Array, silent_user: Array) -> Access:
        """Decide again several times, each time in one network with one user silent.

        Args:
            network: The network of each replay, with shape (replays,).
            silent_user: The user that is silent in each replay, with shape (replays,).

        Returns:
            The result, with one row for each replay.
        """
        raise NotImplementedError

    def heard(self, access: Access) -> Array:
        """Return the onsets that the users could hear, with their sensing errors.

        The shape is (networks, listeners, channels). There is one listener for each user, or a single
        listener if all users heard the same.
        """
        raise NotImplementedError

    def has_rival(self, access: Access) -> Array:
        """Return the result of `Slot.has_rival`. By default, every user that tried a channel is a rival."""
        nobody, channels = np.zeros(access.channel.shape, bool), self._moment.scenario.channels
        return rivals_on_channel(access.channel, access.backoff, nobody, access.outcome, channels)

    def found_outage(self, access: Access) -> Array:
        """Return whether each user held back because it found its link in outage, as (networks, users)."""
        return np.zeros(access.channel.shape, bool)


class CarrierSense(MediumAccess):
    """The contention of one slot in one collision domain, where all users hear each other."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        continuous = scenario.actions in ("box", "timers")
        return {"backoff_levels": f"on {scenario.actions} actions"} if continuous else {}

    @classmethod
    def action_parts(cls, scenario: Scenario) -> dict[str, int]:
        # The extra channel stands for silence, and the extra level for a backoff of exactly 1.
        return {"channel": scenario.channels + 1, "backoff": scenario.backoff_levels + 1, "defer_any": 2}

    def __init__(self, moment: Moment, offer: Offer, link: Any) -> None:
        self._moment, self._decision = moment, offer.decision
        self._race = self._new_race()

    def _new_race(self) -> Race | None:
        """Set up the general contention, or return None if the fast path is enough."""
        if self._decision.has_timers or self._moment.scenario.sensing_errors:
            return Race(self._moment, self._decision)
        return None

    def resolve(self) -> Access:
        if self._race is None:
            return self._resolve_by_fast_path(self._decision, None)
        access = self._race.run()
        if self._decision.has_timers:
            return access
        # The race reports a backoff of 1 for silent users. An action of one channel states a backoff even
        # for silence, so the stated backoffs are reported instead.
        return Access(access.channel, self._decision.backoff, access.outcome, access.reached, access.network)

    def replay(self, network: Array, silent_user: Array) -> Access:
        if self._race is not None:
            return self._race.replay(network, silent_user)
        decision = self._decision.map_parts(lambda part: part.take(network, axis=0))
        decision.channel[np.arange(len(network)), silent_user] = -1
        return self._resolve_by_fast_path(decision, network)

    def _resolve_by_fast_path(self, decision: Decision, network: Array | None) -> Access:
        """Play the contention with `tones.contend`.

        Args:
            decision: The decisions, with the axes (rows, users).
            network: The network of each row, or None if the rows are the networks in order.
        """
        moment = self._moment
        minislots = moment.scenario.minislots
        keys, outside = moment.keys, moment.outside
        if network is not None:
            keys, outside = keys.take(network), outside.take(network, axis=0)
        start_time = tone_times(decision.backoff, minislots)
        outcome = np.empty(decision.channel.shape, np.int8)
        onset = np.empty(outside.shape)
        contend(
            decision.channel,
            start_time,
            decision.defer_any,
            outside,
            minislots > 0,
            keys,
            moment.slot,
            outcome,
            onset,
        )
        # Every user hears the same onsets, so a single listener stands for all of them.
        return Access(decision.channel, decision.backoff, outcome, onset[:, None], network)

    def has_rival(self, access: Access) -> Array:
        if self._race is not None:  # A user may then have missed the first tone.
            return super().has_rival(access)
        scenario, defer_any = self._moment.scenario, self._decision.defer_any
        start_time = tone_times(access.backoff, scenario.minislots)
        return rivals_on_channel(access.channel, start_time, defer_any, access.outcome, scenario.channels)

    def heard(self, access: Access) -> Array:
        if self._race is None or not self._moment.scenario.sensing_errors:
            return access.reached
        return heard_onsets(self._race.errors, access.reached, access.channel, access.backoff, access.outcome)


class HiddenRadios(MediumAccess):
    """The base class for medium access with `hears="none"`, where each user hears only itself."""

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        return 2 * scenario.users  # This is for the matrix `hears`.

    @property
    def hears(self) -> Array:
        networks, users = self._moment.absent.shape
        return np.tile(np.eye(users, dtype=bool), (networks, 1, 1))


class HiddenCarrierSense(HiddenRadios, CarrierSense):
    """The contention of one slot in one collision domain with `hears="none"`.

    A user still defers to a primary user, but never to another user. So all senders on a channel collide.
    """

    def _new_race(self) -> Race:
        return Race(self._moment, self._decision, self.hears)


class LocalCarrierSense(CarrierSense):
    """The contention of one slot on the spatial medium, where a user hears only its neighbours.

    Every user that does not defer wins, so several users may send on one channel. A sender may then disturb
    the receiver of a user that could not hear it, which is the hidden-terminal problem. The link decides
    afterwards whose data gets through the interference.
    """

    @property
    def hears(self) -> Array:
        return self._moment.links.hears

    def _new_race(self) -> Race:
        return Race(self._moment, self._decision, self.hears, reuse=True)
