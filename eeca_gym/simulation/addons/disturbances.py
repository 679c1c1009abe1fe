"""The built-in add-ons for absent users, and for primary users.

No action can change who is absent, or which channels are held.
"""

import numpy as np

from eeca_gym._internal.randomness import MarkovChains
from eeca_gym.simulation.addons.base import AddOn
from eeca_gym.simulation.addons.coming_slot import ComingSlot
from eeca_gym.simulation.addons.traces import Trace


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


class RandomUserCount(AddOn):
    """The add-on that leaves some users out of a whole episode, so that `min_users` or more remain.

    The number that remain is uniform from `min_users` to `users`. The legacy radios are always among them,
    and so is user 0 under `keep_user_0`.
    """

    def start(self, slot: ComingSlot) -> None:
        scenario = slot.scenario
        possible_counts = scenario.users - (scenario.min_users or 0) + 1
        absent_count = (slot.random(1) * possible_counts).astype(int)
        lots = slot.random()  # The users with the lowest lots are absent.
        lots[:, scenario.newcomers :] = np.inf
        if scenario.keep_user_0:
            lots[:, 0] = np.inf
        self._absent = lots.argsort(axis=1).argsort(axis=1) < absent_count

    def disturb(self, slot: ComingSlot) -> None:
        slot.remove_users(self._absent)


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


class TracedPrimaryUsers(AddOn):
    """The add-on for primary users or jammers that follow the trace in the setting `outside`."""

    def start(self, slot: ComingSlot) -> None:
        self._trace = Trace(slot.scenario, "outside", slot.random(1)[:, 0])

    def disturb(self, slot: ComingSlot) -> None:
        slot.occupy_channels(self._trace.at(slot.slot) > 0)
