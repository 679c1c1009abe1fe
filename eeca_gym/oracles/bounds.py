"""Upper bounds for the models that no other oracle can solve. They know the coming slot's gains and fades."""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.oracles.base import Oracle, Plan, best_assignment, on_assigned_channel
from eeca_gym.simulation.traits import Trait


class MediumToItself(Oracle):
    """The last resort: every user takes its best channel, as if it had the medium to itself."""

    handles: tuple[Trait, ...] = tuple(Trait)
    kind, ignores = "bound", "interference and collisions"

    def _best_plan(self) -> Plan:
        world = self._world
        utility = np.where(world.unavailable, 0.0, self._highest_utility())
        channel, power_w = self._channels(utility), world.model.objective.best_powers(world.links)
        chosen_w = None if power_w is None else on_assigned_channel(power_w, channel)
        return Plan(channel, on_assigned_channel(utility, channel), chosen_w)

    def _highest_utility(self) -> Array:
        return self._world.model.objective.highest_link_utility(self._world.links)

    def _channels(self, utility: Array) -> Array:
        return np.where(utility.max(axis=2) > 0, utility.argmax(axis=2), -1)


class AssignmentBound(MediumToItself):
    """An upper bound for chosen power in one collision domain.

    It bounds what each link can earn at any power, and then assigns the channels by the Hungarian method.
    """

    needs = (Trait.CHOSEN_POWER, Trait.SEARCHED_POWER)
    handles = (Trait.SAMPLED_GAINS, Trait.OWN_OBJECTIVE)
    ignores = "the gaps between the powers that it tries"

    def _channels(self, utility: Array) -> Array:
        return best_assignment(utility)


class LoneLink(MediumToItself):
    """An upper bound on a network's bits per joule: those of its most efficient link, whoever is awake."""

    needs = (Trait.SHARED_ENERGY,)
    ignores = "the energy of all radios but the most efficient one"

    def _highest_utility(self) -> Array:
        return super()._highest_utility() * self._world.model.objective.value_of_a_lone_link()

    def _channels(self, utility: Array) -> Array:
        best_user = utility.max(axis=2).argmax(axis=1)
        return np.where(np.arange(utility.shape[1]) == best_user[:, None], super()._channels(utility), -1)
