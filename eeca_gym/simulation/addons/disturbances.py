"""Users that come and go, and primary users. Each is a two-state Markov chain that no action changes."""

from typing import Any

from eeca_gym._internal.randomness import markov_step
from eeca_gym.simulation.addons.base import AddOn
from eeca_gym.simulation.addons.coming_slot import ComingSlot


class Churn(AddOn):
    """A present user leaves with `leave_probability`, and an absent one returns with `join_probability`."""

    _absent: Any = None

    def disturb(self, slot: ComingSlot) -> None:
        rates = slot.scenario.leave_probability, slot.scenario.join_probability
        self._absent = markov_step(self._absent, slot.random(), *rates)
        slot.remove_users(self._absent)


class PrimaryUsers(AddOn):
    """A primary user takes a channel with `outside_start_probability`, and holds it for a while."""

    _busy: Any = None

    def disturb(self, slot: ComingSlot) -> None:
        scenario = slot.scenario
        rates = scenario.outside_start_probability, scenario.outside_stop_probability
        self._busy = markov_step(self._busy, slot.random(scenario.channels), *rates)
        slot.occupy_channels(self._busy)
