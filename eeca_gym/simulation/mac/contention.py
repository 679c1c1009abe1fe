"""Slotted opportunistic CSMA: a user sends unless it hears an earlier tone."""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym._internal.settings import unless
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.mac.race import Race, Tones
from eeca_gym.simulation.mac.sensing import draw_sensing_errors, heard_despite
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, SILENT, WON, contend, sent_tone, tone_times
from eeca_gym.simulation.world import Moment


class Access(NamedTuple):
    """How a contention ended. Arrays are (networks, users) unless noted; replays have a row each."""

    channel: Array  # the one that the user took, or else the first that it tried; -1 for none
    backoff: Array  # on that channel
    outcome: Array  # a winner may still fail on its link
    reached: Array  # (networks, listeners, channels): the first tones; one listener may stand for all
    network: Any = None  # of each row, unless they are the networks in order


class CarrierSense(Component):
    """One slot's contention in one collision domain. It can be replayed with a user taken out."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        primary = scenario.outside_start_probability
        unused = unless(primary, "outside_start_probability is above 0", "outside_stop_probability")
        continuous = scenario.actions in ("box", "timers")
        return unused | ({"backoff_levels": f"on {scenario.actions} actions"} if continuous else {})

    @classmethod
    def action_parts(cls, scenario: Scenario) -> dict[str, int]:
        return {"channel": scenario.channels + 1, "backoff": scenario.backoff_levels + 1, "defer_any": 2}

    @classmethod
    def can_collide(cls, scenario: Scenario) -> bool:
        return bool(scenario.minislots or scenario.miss_probability)

    def __init__(self, moment: Moment, decision: Decision) -> None:
        self._moment, self._decision, self._errors = moment, decision, draw_sensing_errors(moment)
        self._race = self._new_race()

    def _new_race(self) -> Race | None:
        """None where the first tone on each channel tells all."""
        plain = not (self._decision.has_timers or self._moment.scenario.sensing_errors)
        return None if plain else Race(self._moment, self._decision, self._errors)

    def resolve(self) -> Access:
        if self._race is None:
            return self._first_tones(self._decision, None)
        access = self._access(self._race.run())
        # An action of one channel states a backoff even for silence.
        return access if self._decision.has_timers else access._replace(backoff=self._decision.backoff)

    def replay(self, network: Array, without: Array, only: Array | None = None) -> Access:
        """The slot of each of these networks with that user silent. `only` names a channel that suffices."""
        if self._race is not None:
            return self._access(self._race.replay(network, without), only)
        decision = self._decision.each(lambda part: part.take(network, axis=0))
        decision.channel[np.arange(len(network)), without] = -1
        return self._first_tones(decision, network)

    def _first_tones(self, decision: Decision, network: Array | None) -> Access:
        moment, minislots = self._moment, self._moment.scenario.minislots
        keys, outside = moment.keys, moment.outside
        if network is not None:
            keys, outside = keys.take(network), outside.take(network, axis=0)
        outcome, onset = np.empty(decision.channel.shape, np.int8), np.empty(outside.shape)
        tones = decision.channel, tone_times(decision.backoff, minislots), decision.defer_any, outside
        contend(*tones, minislots > 0, keys, moment.slot, outcome, onset)
        return Access(decision.channel, decision.backoff, outcome, onset[:, None], network)

    def _access(self, tones: Tones, only: Array | None = None) -> Access:
        outcome = _alone_on_channel(tones.network, tones.channel, tones.sent, self._moment.outside)
        return Access(tones.channel, tones.backoff, outcome, tones.reached, tones.network)

    def heard(self, access: Access) -> Array:
        """Onsets as (networks, listeners, channels)."""
        if not self._moment.scenario.sensing_errors:
            return access.reached
        start = tone_times(access.backoff, self._moment.scenario.minislots)
        return heard_despite(self._errors, access.reached, access.channel, sent_tone(access.outcome), start)


class LocalCarrierSense(CarrierSense):
    """Users hear only their neighbours, so there are hidden terminals. All who do not defer send."""

    @classmethod
    def can_collide(cls, scenario: Scenario) -> bool:
        return True

    @classmethod
    def state_size(cls, scenario: Scenario) -> int:
        return scenario.users**2

    @classmethod
    def state(cls, networks: Any) -> list[Array]:
        return [networks.world.links.hears]

    def _new_race(self) -> Race:
        return Race(self._moment, self._decision, self._errors, self._moment.links.hears)

    def _access(self, tones: Tones, only: Array | None = None) -> Access:
        # The link would settle the other channels' powers in vain.
        sent = tones.sent if only is None else tones.sent & (tones.channel == only[:, None])
        outcome = np.where(sent, WON, np.where(tones.channel < 0, SILENT, DEFERRED)).astype(np.int8)
        return Access(tones.channel, tones.backoff, outcome, tones.reached, tones.network)


@kernel
def _alone_on_channel(network: Array, channel: Array, sent: Array, outside: Array) -> Array:
    """The outcomes, where a sender gets through if it has its channel to itself."""
    outcome, senders = np.empty(channel.shape, np.int8), np.empty(outside.shape[1], np.int64)
    for row in range(len(channel)):
        for k in range(len(senders)):
            senders[k] = outside[np.uint64(network[row]), k]
        for n in range(channel.shape[1]):
            senders[np.uint64(max(channel[row, n], 0))] += sent[row, n]
        for n in range(channel.shape[1]):
            clashed = senders[np.uint64(max(channel[row, n], 0))] > 1
            sending, waiting = WON + (COLLIDED - WON) * clashed, DEFERRED * (channel[row, n] >= 0)
            outcome[row, n] = waiting + sent[row, n] * (sending - waiting)
    return outcome
