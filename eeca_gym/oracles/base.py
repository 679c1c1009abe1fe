"""What every oracle provides: a plan for each slot, and the score of a policy against that plan."""

import math
import operator
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.arrays import on_channel, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.world import World

_ROUNDING = 1e-9
BEATABLE = ("search", "estimate")  # the kinds of oracle that a policy may earn more than
UNPLAYABLE = ("bound", "estimate")  # the kinds whose own schedule may earn less than they promise


class Plan(NamedTuple):
    """The oracle's own schedule for one slot, as (networks, users)."""

    channel: Array
    utility: Array
    power_w: Any = None  # where it is chosen


class Oracle:
    """What could have been earned in a batch of episodes. Plans are made on request, so training skips them.

    A subclass states which models it can solve. It applies if the model has all the traits that it `needs`,
    and no complication beyond those and the ones that it `handles`. `choice.py` picks among the subclasses.

    Args:
        world: The world that the policies play in.
        kind: The oracle's kind for this model. Add-ons can make it weaker than the class's `kind`.
    """

    needs: tuple[Trait, ...] = ()
    handles: tuple[Trait, ...] = ()
    most_users: float = math.inf
    kind = "exact"  # or "bound", which may be out of reach, or "search", which may be beaten
    ignores = ""  # for a bound, what it leaves out
    played_by: tuple[str, ...] = ("optimum",)  # the policies that follow its plan
    highest_slot_score = 1.0

    def __init__(self, world: World, kind: str) -> None:
        self._played_world = self._planned_world = world
        if any(addon.reacts for addon in world.model.addons):  # no policy may influence its oracle
            self._planned_world = World(world.model, world.seed, world.episodes, without_reactions=True)
        self.kind = kind
        self._planned_for: tuple[object, ...] = (None,) * 3

    @property
    def _world(self) -> World:
        while self._planned_world.slot < self._played_world.slot:
            self._planned_world.advance()
        return self._planned_world

    def plan(self) -> Plan:
        """Return the schedule for the coming slot."""
        world = self._world
        conditions = self._links_as_planned_on(), world.absent, world.outside
        if not all(map(operator.is_, conditions, self._planned_for)):
            self._plan, self._planned_for = self._best_plan(), conditions
        return self._plan

    def _links_as_planned_on(self) -> object:
        """Return an object that is replaced whenever the plan must be made again."""
        return self._world.links

    def _best_plan(self) -> Plan:
        raise NotImplementedError

    def assignment(self, has_packet: Array) -> tuple[Array, Any]:
        """Return the channels and any powers of the best schedule that gives each channel to one user."""
        return one_to_one(self._played_world, has_packet)

    def blind_score(self) -> float:
        """Return the mean score of a random collision-free assignment, or NaN if it has no closed form."""
        return math.nan

    def counted(self, slot: Slot) -> Array:
        """Return the utility that the score credits each user with, as (networks, users)."""
        return slot.earned

    def score(self, earned: Array, best: Array) -> Array:
        """Return each network's score. Where nothing could be earned, losing nothing scores 1."""
        share = np.where(best > 0, ratio(earned, best), earned >= 0)
        if self.kind in BEATABLE:
            return share
        if not np.all(earned <= best * (1 + _ROUNDING)):
            raise RuntimeError(
                f"A policy earned {np.max(earned - best):.3g} more utility than the oracle, which is "
                "impossible. The policy changed the simulation, or eeca-gym has a bug: please report it."
            )
        return np.minimum(share, 1.0)  # equally good schedules may differ by rounding

    def slot_score(self, earned: Array, best: Array) -> Array:
        """Return each network's score in one slot."""
        return self.score(earned, best)


def one_to_one(world: World, has_packet: Array | None = None) -> tuple[Array, Any]:
    """Return the best assignment of one user to a channel, and its powers where they are chosen."""
    links, power_w = world.links, world.model.objective.best_powers(world.links)
    # A power is chosen for the slot's own fade, so the channel is too.
    utility = np.where(world.unavailable, 0.0, links.foreseeable if power_w is None else links.utility)
    channel = best_assignment(utility if has_packet is None else utility * has_packet[..., None])
    return channel, None if power_w is None else on_assigned_channel(power_w, channel)


def best_assignment(utility: Array) -> Array:
    """Return each user's channel, or -1, for utilities as (networks, users, channels)."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and training never needs it

    assignment = np.full(utility.shape[:2], -1)
    for matrix, channel in zip(utility, assignment, strict=True):
        users, channels = linear_sum_assignment(matrix, maximize=True)
        channel[users] = channels
    return np.where(on_assigned_channel(utility, assignment) > 0, assignment, -1)


def on_assigned_channel(values: Array, assignment: Array) -> Array:
    """Return each user's value on its channel, and 0 for a user without one."""
    return on_channel(values, assignment, assignment >= 0)
