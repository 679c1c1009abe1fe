"""What could have been earned? Every score is a share of this, and no policy can influence it."""

import operator
from typing import NamedTuple

import numpy as np

from eeca_gym.compiled import Array
from eeca_gym.simulation.arrays import on_channel, ratio
from eeca_gym.simulation.world import World

_ROUNDING = 1e-9


class Plan(NamedTuple):
    """The yardstick's own schedule for one slot, as (networks, users)."""

    channel: Array
    utility: Array


class Yardstick:
    """The Hungarian optimum of every slot. It is worked out on request, so training does not pay for it."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._planned_for: tuple[object, ...] = (None,) * 3

    def plan(self) -> Plan:
        """For the coming slot."""
        world = self._world
        conditions = world.links, world.absent, world.outside
        if not all(map(operator.is_, conditions, self._planned_for)):
            utility = world.available_utility()
            channel = best_assignment(utility)
            self._plan, self._planned_for = Plan(channel, assigned_utility(utility, channel)), conditions
        return self._plan

    def score(self, earned: Array, best: Array) -> Array:
        """Where nothing could be earned, nothing was lost. Only rounding between tied optima is capped."""
        if not np.all(earned <= best * (1 + _ROUNDING)):
            raise RuntimeError(
                f"A policy earned {np.max(earned - best):.3g} more utility than the exact optimum, which is "
                "impossible. The policy changed the simulation, or eeca-gym has a bug: please report it."
            )
        return np.minimum(ratio(earned, best, 1.0), 1.0)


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
