"""Slotted opportunistic CSMA: a user sends unless it hears an earlier tone."""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.mac.race import Access, Race
from eeca_gym.simulation.mac.sensing import heard_despite
from eeca_gym.simulation.mac.tones import contend, tone_times
from eeca_gym.simulation.moment import Moment


class CarrierSense(Component):
    """One slot's contention in one collision domain. It can be replayed with a user taken out."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        continuous = scenario.actions in ("box", "timers")
        return {"backoff_levels": f"on {scenario.actions} actions"} if continuous else {}

    @classmethod
    def action_parts(cls, scenario: Scenario) -> dict[str, int]:
        return {"channel": scenario.channels + 1, "backoff": scenario.backoff_levels + 1, "defer_any": 2}

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        return ["sensing errors"] * scenario.sensing_errors

    def __init__(self, moment: Moment, decision: Decision) -> None:
        self._moment, self._decision = moment, decision
        self._race = self._new_race()

    def _new_race(self) -> Race | None:
        """None where the first tone on each channel tells all."""
        plain = not (self._decision.has_timers or self._moment.scenario.sensing_errors)
        return None if plain else Race(self._moment, self._decision)

    def resolve(self) -> Access:
        if self._race is None:
            return self._first_tones(self._decision, None)
        access = self._race.run()
        # An action of one channel states a backoff even for silence.
        return (
            access
            if self._decision.has_timers
            else Access(access.channel, self._decision.backoff, *access[2:])
        )

    def replay(self, network: Array, without: Array) -> Access:
        """The slot of each of these networks with that user silent."""
        if self._race is not None:
            return self._race.replay(network, without)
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

    def heard(self, access: Access) -> Array:
        """Onsets as (networks, listeners, channels)."""
        if self._race is None or not self._moment.scenario.sensing_errors:
            return access.reached
        return heard_despite(self._race.errors, access.reached, *access[:3])


class LocalCarrierSense(CarrierSense):
    """Users hear only their neighbours, so there are hidden terminals. All who do not defer send."""

    def _new_race(self) -> Race:
        return Race(self._moment, self._decision, self._moment.links.hears, reuse=True)
