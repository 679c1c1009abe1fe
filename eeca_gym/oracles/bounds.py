"""Upper bounds on the utility, for the models that no other oracle can solve.

Each bound starts from the most that each link could earn on each channel if no other link disturbed it. The
bounds differ in how they then hand out the channels. All of them know the coming slot's gains and fades.
"""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.oracles.base import Oracle, Plan, best_assignment, on_assigned_channel
from eeca_gym.simulation.traits import Trait


class MediumToItself(Oracle):
    """The bound that applies to any model: each user takes its best channel, as if no other user existed."""

    handles: tuple[Trait, ...] = tuple(Trait)
    kind = "bound"
    ignores = "interference and collisions"

    def _best_plan(self) -> Plan:
        world = self._world
        utility = np.where(world.unavailable, 0.0, self._highest_utility())
        channel = self._channels(utility)
        best_power_w = world.model.objective.best_powers(world.links)
        power_w = None if best_power_w is None else on_assigned_channel(best_power_w, channel)
        return Plan(channel, on_assigned_channel(utility, channel), power_w)

    def _highest_utility(self) -> Array:
        """Return a utility that each link cannot exceed, as (networks, users, channels)."""
        return self._world.model.objective.highest_link_utility(self._world.links)

    def _channels(self, utility: Array) -> Array:
        """Return each user's channel or -1, as (networks, users), given the links' highest utilities."""
        return np.where(utility.max(axis=2) > 0, utility.argmax(axis=2), -1)


class AssignmentBound(MediumToItself):
    """An upper bound for chosen power in one collision domain, where no formula gives the best power.

    The oracle bounds what each link can earn at any power. It then assigns the channels by the Hungarian
    method.
    """

    needs: tuple[Trait, ...] = (Trait.CHOSEN_POWER, Trait.SEARCHED_POWER)
    handles: tuple[Trait, ...] = (Trait.SAMPLED_GAINS, Trait.OWN_OBJECTIVE)
    ignores = "the gaps between the powers that it tries"

    def _channels(self, utility: Array) -> Array:
        return best_assignment(utility)


class ForeseenFades(AssignmentBound):
    """An upper bound for sampled gains without carrier sensing: the best assignment given the slot's fades.

    A radio in a deep fade sends nothing, and so leaves its channel to another. Several weak radios on one
    channel can thus earn more than the best assignment of the expected utilities.
    """

    needs = (Trait.SAMPLED_GAINS,)
    handles = (Trait.OWN_OBJECTIVE,)
    ignores = "that nobody can foresee a slot's fades"


class LoneLink(MediumToItself):
    """An upper bound on a network's bits per joule, which holds whichever radios are awake.

    A network cannot deliver more bits per joule than its most efficient link does. The plan therefore lets
    only that link send, and counts only that link's energy.
    """

    needs = (Trait.SHARED_ENERGY,)
    ignores = "the energy of all radios but the most efficient one"

    def _highest_utility(self) -> Array:
        return super()._highest_utility() * self._world.model.objective.value_of_a_lone_link()

    def _channels(self, utility: Array) -> Array:
        best_user = utility.max(axis=2).argmax(axis=1)
        is_best_user = np.arange(utility.shape[1]) == best_user[:, None]
        return np.where(is_best_user, super()._channels(utility), -1)
