"""Users that come and go, and primary users. Each is a two-state Markov chain that no action changes."""

from eeca_gym._internal.randomness import MarkovChains
from eeca_gym.simulation.addons.base import AddOn
from eeca_gym.simulation.addons.coming_slot import ComingSlot


class Churn(AddOn):
    """A present user leaves with `leave_probability`, and an absent one returns with `join_probability`."""

    def start(self, slot: ComingSlot) -> None:
        scenario = slot.scenario
        self._absent = MarkovChains(scenario.users, scenario.leave_probability, scenario.join_probability)

    def disturb(self, slot: ComingSlot) -> None:
        slot.remove_users(self._absent.step(slot.random()))


class PrimaryUsers(AddOn):
    """A primary user takes a channel with `outside_start_probability`, and holds it for a while."""

    def start(self, slot: ComingSlot) -> None:
        scenario = slot.scenario
        probabilities = scenario.outside_start_probability, scenario.outside_stop_probability
        self._busy = MarkovChains(scenario.channels, *probabilities)

    def disturb(self, slot: ComingSlot) -> None:
        slot.occupy_channels(self._busy.step(slot.random(slot.scenario.channels)))
