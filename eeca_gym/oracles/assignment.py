"""The oracle of the assignment problem, which the others extend."""

import operator
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.arrays import on_channel, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.mac.tones import WON
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World

_ROUNDING = 1e-9
BEATABLE = ("search", "unverified")  # the kinds of oracle that a policy may earn more than
UNPLAYABLE = ("bound", "unverified")  # the kinds whose own schedule may earn less than they promise


class Plan(NamedTuple):
    """The oracle's own schedule for one slot, as (networks, users)."""

    channel: Array
    utility: Array
    power_w: Any = None  # where it is chosen


class Oracle(Component):
    """The Hungarian optimum of every slot. It is worked out on request, so training does not pay for it."""

    kind = "exact"  # or "bound", which may be out of reach, or "search", which may be beaten
    is_assignment = True  # whether it gives each channel to one user, and so equals the Hungarian scheduler
    per_slot = True  # whether it is the best of each slot, and not only of the episode
    lowest_score = 0.0

    def __init__(self, world: World) -> None:
        self._world = world
        self._planned_for: tuple[object, ...] = (None,) * 3

    def plan(self) -> Plan:
        """For the coming slot."""
        conditions = self._links_as_planned_on(), self._world.absent, self._world.outside
        if not all(map(operator.is_, conditions, self._planned_for)):
            self._plan, self._planned_for = self._best_plan(), conditions
        return self._plan

    def _links_as_planned_on(self) -> object:
        return self._world.links.foreseeable

    def _best_plan(self) -> Plan:
        utility = self._world.available_utility()
        channel = best_assignment(utility)
        return Plan(channel, assigned_utility(utility, channel))

    def counted(self, slot: Slot) -> Array:
        """What the score credits each user with."""
        return slot.earned

    def score(self, earned: Array, best: Array) -> Array:
        """Where nothing could be earned, losing nothing scores 1. Only rounding among optima is capped."""
        share = np.where(best > 0, ratio(earned, best), earned >= 0)
        if self._world.model.oracle_kind in BEATABLE:
            return share
        if not np.all(earned <= best * (1 + _ROUNDING)):
            raise RuntimeError(
                f"A policy earned {np.max(earned - best):.3g} more utility than the oracle, which is "
                "impossible. The policy changed the simulation, or eeca-gym has a bug: please report it."
            )
        return np.minimum(share, 1.0)

    def slot_score(self, earned: Array, best: Array) -> Array:
        """Of one slot of every network."""
        return self.score(earned, best)


class ExpectedOptimum(Oracle):
    """The Hungarian optimum of the expected utilities. Policies are credited those too, not their luck."""

    def counted(self, slot: Slot) -> Array:
        return on_channel(slot.links.expected, slot.channel, slot.outcome == WON)


def best_assignment(utility: Array) -> Array:
    """Each user's channel, or -1, for a batch of matrices."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and training never needs it

    assignment = np.full(utility.shape[:2], -1)
    for matrix, channel in zip(utility, assignment, strict=True):
        users, channels = linear_sum_assignment(matrix, maximize=True)
        channel[users] = channels
    return np.where(assigned_utility(utility, assignment) > 0, assignment, -1)


def assigned_utility(utility: Array, assignment: Array) -> Array:
    return on_channel(utility, assignment, assignment >= 0)
