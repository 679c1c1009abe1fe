"""What every oracle provides: a plan for each slot, and the score of a policy against that plan.

An oracle has one of four kinds, which says how its utility compares with the most that can be earned:

- "exact": The oracle earns the most that is possible.
- "bound": The oracle is credited with at least that much, so a score of 1 may be out of reach.
- "search": The oracle earns the most that a search has found, so a policy may beat it.
- "estimate": The oracle is a search that leaves something out. It may be out of reach, and it may be beaten.

This file also holds the Hungarian assignment, which several oracles and central policies use.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.arrays import on_channel, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.world import World

_ROUNDING = 1e-9  # Rounding may put a policy's utility above the oracle's by this share.
# A policy may earn more than an oracle of these kinds.
BEATABLE = ("search", "estimate")
# An oracle of these kinds may promise more utility than its schedule earns when it is really played.
UNPLAYABLE = ("bound", "estimate")


class Plan(NamedTuple):
    """The oracle's schedule for one slot. Each array has the shape (networks, users).

    Attributes:
        channel: The channel on which each user sends, or -1 for silence. It is None for an oracle that only
            bounds the whole episode.
        utility: The utility that the oracle counts for each user.
        power_w: Each user's transmit power in watts, or None if radios do not choose their power.
    """

    channel: Any
    utility: Array
    power_w: Any = None


class Outcome(NamedTuple):
    """What an oracle achieves in a batch of whole episodes.

    Attributes:
        value: What each episode is worth, as (networks,).
        total_utility: Each user's total utility, as (networks, users).
    """

    value: Array
    total_utility: Array


class Oracle:
    """A central scheduler that works out what could have been earned in a batch of episodes.

    A plan is made only when it is asked for, so training spends no time on plans.

    A subclass declares the models that it can solve in its class attributes, and `choice.py` picks among the
    subclasses. A complication is a trait of the model that makes the best schedule harder to find. An oracle
    applies if the model has every trait in `needs`, and no complication outside `needs` and `handles`.

    Args:
        world: The world that the policies play in.
        kind: The oracle's kind for this model. Add-ons can make it weaker than the class's `kind`.
        simpler: The `Yardstick` of the model without the trait `builds_on_model_without`, or None.

    Attributes:
        needs: The complications that a model must have.
        handles: The further complications that a model may have.
        fails_with: The traits that rule out this oracle, although they are no complication for the others.
        most_users: The largest number of users for which the oracle applies.
        builds_on_model_without: A trait, if this oracle calls the oracle of the model that lacks it.
        most_reweightings: How often the oracle for fairness may call this one for an episode.
        credits_what_is_earned: Whether `credited_utility` is the utility that the users really earned.
        kind: One of the kinds that this module's docstring lists.
        ignores: For a bound, the words that say what it leaves out. They appear in warnings.
        played_by: The names of the policies that follow the oracle's plan.
        highest_slot_score: The most that a policy can score in a single slot, unless it beats a search.
    """

    needs: tuple[Trait, ...] = ()
    handles: tuple[Trait, ...] = ()
    fails_with: tuple[Trait, ...] = ()
    most_users: float = math.inf
    builds_on_model_without: Trait | None = None
    most_reweightings = 100
    credits_what_is_earned = True
    kind = "exact"
    ignores = ""
    played_by: tuple[str, ...] = ("optimum",)
    highest_slot_score = 1.0

    def __init__(self, world: World, kind: str, simpler: Any = None) -> None:
        self._simpler = simpler
        self._played_world = self._planned_world = world
        # No policy may influence its oracle. If an add-on disturbs the world in reaction to the radios, the
        # oracle therefore plans in a second world, which lacks that add-on.
        if any(addon.reacts for addon in world.model.addons):
            self._planned_world = world.restarted()
        self.kind = kind
        self._links_of_plan: object = None
        self._masks_of_plan: tuple[Array, ...] = ()

    @property
    def _world(self) -> World:
        """The world that the oracle plans in, moved on to the slot that the policies are about to play."""
        while self._planned_world.slot < self._played_world.slot:
            self._planned_world.advance()
        return self._planned_world

    def plan(self) -> Plan:
        """Return the schedule for the coming slot."""
        world = self._world
        # A world replaces its links and never edits them. The last plan thus holds as long as the links are
        # the very same object, and the same users and channels are unavailable.
        links, masks = self._links_as_planned_on(), (world.absent, world.outside)
        if links is not self._links_of_plan or not all(map(np.array_equal, masks, self._masks_of_plan)):
            self._plan = self._best_plan()
            self._links_of_plan, self._masks_of_plan = links, masks
        return self._plan

    def _links_as_planned_on(self) -> object:
        """Return the part of the links that the plan depends on. A new object calls for a new plan."""
        return self._world.links

    def _best_plan(self) -> Plan:
        """Work out the schedule for the coming slot. A subclass overrides this method, or else `plan`."""
        raise NotImplementedError

    def schedule(self, priorities: Array) -> tuple[Array, Any]:
        """Return the channels and the powers of the policy `optimum`, in the form of `one_to_one`.

        They are those of the plan. An oracle without such a plan passes `priorities` on to that function.
        """
        plan = self.plan()
        return plan.channel, plan.power_w

    def episode_value(self, total_utility: Array) -> Array:
        """Return what each episode is worth to the oracle, given the sum of its plans' utilities."""
        return total_utility.sum(axis=1)

    def solve_episodes(self) -> Outcome:
        """Solve whole episodes without any policy. The world must be at its first slot, and is moved on."""
        world = self._played_world
        total_utility = np.zeros(world.absent.shape)
        while world.slot < world.scenario.slots:
            total_utility += self.plan().utility
            world.advance()
        return Outcome(self.episode_value(total_utility), total_utility)

    def assignment(self, can_send: Array) -> tuple[Array, Any]:
        """Return the best schedule that gives each channel to at most one user, as `one_to_one` does.

        The policy `hungarian` plays this schedule. `can_send` says which links are open to it.
        """
        return one_to_one(self._played_world, can_send)

    def random_assignment_score(self) -> float:
        """Return the mean score of a random collision-free assignment, or NaN if it has no closed form."""
        return math.nan

    @staticmethod
    def credited_utility(slot: Slot) -> Array:
        """Return the utility that the score credits each user with in a played slot, as (networks, users)."""
        return slot.earned

    def score(self, earned: Array, best: Array) -> Array:
        """Return each network's score, which is the value of the policy's episode divided by the oracle's.

        Where the oracle earns nothing, the score is 1 if the policy lost nothing, and 0 otherwise.

        Args:
            earned: The policy's value, as (networks,).
            best: The oracle's value, as (networks,).

        Raises:
            RuntimeError: If the policy earned more than an oracle that cannot be beaten.
        """
        share = np.where(best > 0, ratio(earned, best), earned >= 0)
        if self.kind in BEATABLE:
            return share
        if not np.all(earned <= best * (1 + _ROUNDING)):
            raise RuntimeError(
                f"A policy earned {np.max(earned - best):.3g} more utility than the oracle, which is "
                "impossible. Either the policy changed the simulation, or eeca-gym has a bug. If your policy "
                "changes nothing in the simulation, please report this error."
            )
        return np.minimum(share, 1.0)  # Equally good schedules may differ by rounding.

    def slot_score(self, slot: Slot, oracle_utility: Array) -> Array:
        """Return each network's score in a played slot, given the plan's utility as (networks, users)."""
        return self.score(self.credited_utility(slot).sum(axis=1), oracle_utility.sum(axis=1))


def one_to_one(world: World, priorities: Array | None = None) -> tuple[Array, Any]:
    """Return the best schedule for the coming slot that gives each channel to at most one user.

    Args:
        world: The networks to schedule.
        priorities: A factor on each link's utility, which broadcasts with (networks, users, channels).

    Returns:
        Each user's channel or -1, and each user's transmit power in watts. Both are (networks, users). The
        powers are None if radios do not choose their power.
    """
    links = world.links
    power_w = world.model.objective.best_powers(links)
    # The best power depends on the slot's own fade. With chosen power, the channel is thus picked with
    # knowledge of that fade too.
    link_utility = links.foreseeable if power_w is None else links.utility
    utility = np.where(world.unavailable, 0.0, link_utility)
    if priorities is not None:
        utility = utility * priorities
    channel = best_assignment(utility)
    return channel, None if power_w is None else on_assigned_channel(power_w, channel)


def best_assignment(utility: Array) -> Array:
    """Return the one-to-one assignment of users to channels that has the highest total utility.

    Args:
        utility: What each user would earn on each channel, as (networks, users, channels).

    Returns:
        Each user's channel, as (networks, users). A user gets -1 if no channel is left for it, or if it would
        earn nothing on its channel.
    """
    from scipy.optimize import linear_sum_assignment  # This import is slow, and training never needs it.

    assignment = np.full(utility.shape[:2], -1)
    for matrix, channel_of_user in zip(utility, assignment, strict=True):
        users, channels = linear_sum_assignment(matrix, maximize=True)
        channel_of_user[users] = channels
    return np.where(on_assigned_channel(utility, assignment) > 0, assignment, -1)


def on_assigned_channel(values: Array, assignment: Array) -> Array:
    """Return each user's value on its assigned channel, and 0 for a user whose channel is -1.

    `values` is (networks, users, channels). `assignment` and the result are (networks, users).
    """
    return on_channel(values, assignment, assignment >= 0)
