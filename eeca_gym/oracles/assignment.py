"""The oracles for one collision domain, where users always have data and send at a target rate.

In one collision domain, a channel carries at most one user in a slot. What a user earns on a channel does not
depend on the other users. The best schedule is therefore the one-to-one assignment of users to channels with
the highest total utility. The Hungarian method finds that assignment exactly.
"""

from typing import Any

import numpy as np

from eeca_gym._internal.arrays import on_channel, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym.oracles.base import Oracle, Plan, best_assignment, on_assigned_channel
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.traits import Trait


class Assignment(Oracle):
    """The oracle that makes the best one-to-one assignment of users to channels in every slot."""

    handles: tuple[Trait, ...] = (Trait.OWN_OBJECTIVE,)
    played_by = ("optimum", "hungarian")

    def _links_as_planned_on(self) -> object:
        return self._world.links.foreseeable

    def _best_plan(self) -> Plan:
        utility = self._world.available_utility()
        channel = best_assignment(utility)
        return Plan(channel, on_assigned_channel(utility, channel))

    def assignment(self, can_send: Array) -> tuple[Array, Any]:
        # The plan is already the best assignment, unless it was made without the add-ons that react.
        if self._planned_world is not self._played_world:
            return super().assignment(can_send)
        return self.plan().channel, None

    def random_assignment_score(self) -> float:
        world = self._world
        present_users = (~world.absent).sum(axis=1)
        free_channels = (~world.outside).sum(axis=1)
        # A random assignment pairs a given user with a given channel with probability 1 / the larger count.
        utility_of_all_pairs = world.available_utility().sum(axis=(1, 2))
        expected_utility = ratio(utility_of_all_pairs, np.maximum(present_users, free_channels))
        return float(self.score(expected_utility, self.plan().utility.sum(axis=1)).mean())


class ExpectedAssignment(Assignment):
    """The oracle for sampled gains, which makes the best assignment of the expected utilities.

    With sampled gains, every slot has a fresh random fade that nobody can foresee. The score therefore counts
    expected utilities for the policies too, so that a lucky fade does not raise it.
    """

    needs = (Trait.SAMPLED_GAINS,)
    handles: tuple[Trait, ...] = ()
    fails_with = (Trait.FADES_CLEAR_A_CHANNEL,)
    credits_what_is_earned = False

    @staticmethod
    def credited_utility(slot: Slot) -> Array:
        """Credit each winner with its link's expected utility, less anything that an add-on made it lose."""
        expected = on_channel(slot.links.expected, slot.channel, slot.won_access)
        with_this_fade = on_channel(slot.links.utility, slot.channel, slot.won_access)
        return expected + (slot.earned - with_this_fade)


class ExpectedAssignmentBound(ExpectedAssignment):
    """An upper bound for sampled gains under the user's own objective.

    A deep fade can make a delivery worth less than 0. This oracle counts such a delivery as 0.
    """

    handles = (Trait.OWN_OBJECTIVE,)
    kind = "bound"
    ignores = "the losses of deliveries in deep fades"
