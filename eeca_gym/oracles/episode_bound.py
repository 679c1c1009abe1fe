"""The base class of the oracles that value a whole episode, and have no schedule that reaches that value."""

from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import ratio
from eeca_gym._internal.compiled import Array
from eeca_gym.oracles.base import Oracle, Outcome, Plan, one_to_one
from eeca_gym.simulation.slot import Slot


class EpisodeBound(Oracle):
    """An oracle that bounds what a whole episode can be worth. A subclass defines `_solve`.

    Its plan spreads each user's total utility evenly over the slots, and names no channels.
    """

    kind = "bound"
    played_by = ()
    highest_slot_score = np.inf

    def _solve(self) -> Outcome:
        """Work out the bound of every episode of the batch."""
        raise NotImplementedError

    @cached_property
    def _outcome(self) -> Outcome:
        return self._solve()

    def solve_episodes(self) -> Outcome:
        return self._outcome

    def episode_value(self, total_utility: Array) -> Array:
        return self._outcome.value

    def plan(self) -> Plan:
        return Plan(None, self._outcome.total_utility / self._played_world.scenario.slots)

    def schedule(self, priorities: Array) -> tuple[Array, Any]:
        """Return the best assignment of the coming slot alone, since the bound comes with no schedule."""
        return one_to_one(self._played_world, priorities)

    def slot_score(self, slot: Slot, oracle_utility: Array) -> Array:
        """Return each network's utility in one slot, divided by the oracle's utility in an average slot."""
        return ratio(self.credited_utility(slot).sum(axis=1), oracle_utility.sum(axis=1), 1.0)
