"""Choosing the tightest oracle that can solve a scenario's model. One of them always can."""

import math
from typing import Any, NamedTuple

from eeca_gym.oracles.assignment import Assignment, ExpectedAssignment, ExpectedAssignmentBound
from eeca_gym.oracles.base import BEATABLE, UNPLAYABLE, Oracle
from eeca_gym.oracles.bounds import AssignmentBound, LoneLink, MediumToItself
from eeca_gym.oracles.hindsight import Hindsight, InterferenceFreeBound
from eeca_gym.oracles.powers import BestNetworkEfficiency, BestPowers, SearchedPowers
from eeca_gym.oracles.spatial import BestSenders, SearchedSenders
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.traits import Trait

# The exact oracles come first, then the searches, and then the bounds from the tightest to the loosest.
ORACLES: tuple[type[Oracle], ...] = (
    *(Assignment, ExpectedAssignment, Hindsight, BestSenders, BestPowers, BestNetworkEfficiency),
    *(SearchedSenders, SearchedPowers),
    *(ExpectedAssignmentBound, InterferenceFreeBound, AssignmentBound, LoneLink, MediumToItself),
)
# Every trait that is not listed in one of these two complicates the problem, so an oracle must declare it.
_HARMLESS = {
    *(Trait.RADIO, Trait.CARRIER_SENSING, Trait.TIMERS, Trait.USER_IDS, Trait.COLLISIONS),
    *(Trait.TARGET_RATE, Trait.BUILT_IN_OBJECTIVE),
}
# These can only lower what a schedule earns. An oracle that leaves them out is therefore still an upper
# limit.
_ONLY_LOWER = {
    Trait.RESTRICTIONS: "what your add-ons restrict",
    Trait.COSTLY_SILENCE: "what silent radios lose under your objective",
}


class Yardstick(NamedTuple):
    """A scenario's oracle, and what a score against it means."""

    oracle: type[Oracle]
    kind: str  # "exact", "bound", "search", or "estimate" for a search that leaves something out
    ignores: str  # what it leaves out, in words
    lowest_score: float

    @property
    def highest_score(self) -> float:
        return math.inf if self.kind in BEATABLE else 1

    @property
    def reached_by(self) -> tuple[str, ...]:
        """The named policies that score 1 in every episode."""
        return () if self.kind in UNPLAYABLE else self.oracle.played_by


def yardstick_of(scenario: Scenario) -> Yardstick:
    if (yardstick := scenario.derived.get("yardstick")) is None:
        yardstick = scenario.derived["yardstick"] = _tightest(scenario)
    return yardstick


def oracle_for(networks: Any) -> Oracle:
    """Return the oracle of a running batch. It is built on first use, and then kept with the batch."""
    if networks.oracle is None:
        yardstick = yardstick_of(networks.scenario)
        networks.oracle = yardstick.oracle(networks.world, yardstick.kind)
    return networks.oracle


def _tightest(scenario: Scenario) -> Yardstick:
    model = model_of(scenario)
    complications = model.traits - _HARMLESS - _ONLY_LOWER.keys()
    oracle = next(
        each
        for each in ORACLES
        if {*each.needs} <= complications <= {*each.needs, *each.handles}
        and scenario.users <= each.most_users
    )
    left_out = [words for trait, words in _ONLY_LOWER.items() if trait in model.traits]
    kind = oracle.kind if not left_out else "estimate" if oracle.kind == "search" else "bound"
    # Where luck is taken out of the score, a lost delivery in a lucky slot counts below 0.
    can_lose = model.objective.lowest_utility < 0 or (left_out and oracle is ExpectedAssignment)
    ignores = " and ".join(filter(None, [oracle.ignores, *left_out]))
    return Yardstick(oracle, kind, ignores, -math.inf if can_lose else 0.0)
