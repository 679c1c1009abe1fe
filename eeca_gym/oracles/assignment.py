"""The oracles for saturated users at a target rate in one collision domain."""

from typing import Any

import numpy as np

from eeca_gym._internal.arrays import on_channel, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym.oracles.base import Oracle, Plan, best_assignment, on_assigned_channel
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.traits import Trait


class Assignment(Oracle):
    """The Hungarian optimum of every slot."""

    handles: tuple[Trait, ...] = (Trait.OWN_OBJECTIVE,)
    played_by = ("optimum", "hungarian")

    def _links_as_planned_on(self) -> object:
        return self._world.links.foreseeable

    def _best_plan(self) -> Plan:
        utility = self._world.available_utility()
        channel = best_assignment(utility)
        return Plan(channel, on_assigned_channel(utility, channel))

    def assignment(self, has_packet: Array) -> tuple[Array, Any]:
        if self._planned_world is not self._played_world:
            return super().assignment(has_packet)
        return self.plan().channel, None

    def blind_score(self) -> float:
        world = self._world
        present, free = (~world.absent).sum(axis=1), (~world.outside).sum(axis=1)
        blind = ratio(world.available_utility().sum(axis=(1, 2)), np.maximum(present, free))
        return float(self.score(blind, self.plan().utility.sum(axis=1)).mean())


class ExpectedAssignment(Assignment):
    """The Hungarian optimum of the expected utilities. Policies are credited those too, not their luck."""

    needs = (Trait.SAMPLED_GAINS,)
    handles: tuple[Trait, ...] = ()

    def counted(self, slot: Slot) -> Array:
        """Take the luck of the fade out of what a winner earned. Any loss to an add-on stays in."""
        expected, with_this_fade = (
            on_channel(utility, slot.channel, slot.won_access)
            for utility in (slot.links.expected, slot.links.utility)
        )
        return expected + (slot.earned - with_this_fade)


class ExpectedAssignmentBound(ExpectedAssignment):
    """An upper bound for sampled gains under the user's objective.

    A deep fade can make a delivery worth less than nothing, and this oracle counts such a delivery as 0.
    """

    handles = (Trait.OWN_OBJECTIVE,)
    kind, ignores = "bound", "the losses of deliveries in deep fades"
