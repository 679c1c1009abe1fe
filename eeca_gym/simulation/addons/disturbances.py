"""The built-in add-ons for users that come and go, and for primary users.

Each user, or each channel, follows its own two-state Markov chain, which no action can change.
"""

from eeca_gym._internal.randomness import MarkovChains
from eeca_gym.simulation.addons.base import AddOn
from eeca_gym.simulation.addons.coming_slot import ComingSlot


class Churn(AddOn):
    """The add-on that makes users leave the network and return to it.

    In each slot, a present user leaves with `leave_probability`, and an absent one returns with
    `join_probability`.
    """

    def start(self, slot: ComingSlot) -> None:
        scenario = slot.scenario
        self._absence_chains = MarkovChains(
            scenario.users, scenario.leave_probability, scenario.join_probability
        )

    def disturb(self, slot: ComingSlot) -> None:
        slot.remove_users(self._absence_chains.step(slot.random()))


class PrimaryUsers(AddOn):
    """The add-on for primary users, which are transmitters outside the network that radios must defer to.

    In each slot, a primary user takes a free channel with `outside_start_probability`, and gives a held one
    back with `outside_stop_probability`.
    """

    def start(self, slot: ComingSlot) -> None:
        scenario = slot.scenario
        probabilities = scenario.outside_start_probability, scenario.outside_stop_probability
        self._occupancy_chains = MarkovChains(scenario.channels, *probabilities)

    def disturb(self, slot: ComingSlot) -> None:
        slot.occupy_channels(self._occupancy_chains.step(slot.random(slot.scenario.channels)))
