"""The choice of an oracle for a scenario.

A scenario's model has traits, such as packets or chosen power. The traits that make the best schedule harder
to find are called complications. Each oracle declares the complications that it needs, and those that it can
also handle. A scenario gets the first oracle in `ORACLES` whose declaration fits its complications. The last
oracle fits every model.

Four traits are left out of this comparison, because they can only lower what a schedule earns. The chosen
oracle ignores them, and its kind becomes weaker: "exact" becomes "bound", and "search" becomes "estimate".

The oracles for batteries and for fairness call a simpler oracle, which is chosen in the same way for the
model without that trait. If the simpler oracle can be beaten, the result is an "estimate" too.
"""

import math
from typing import Any, NamedTuple

from eeca_gym.oracles.age import AgeBound, SpatialAgeBound
from eeca_gym.oracles.assignment import Assignment, ExpectedAssignment, ExpectedAssignmentBound
from eeca_gym.oracles.base import BEATABLE, UNPLAYABLE, Oracle
from eeca_gym.oracles.bounds import AssignmentBound, ForeseenFades, LoneLink, MediumToItself
from eeca_gym.oracles.fair_shares import FairShares
from eeca_gym.oracles.hindsight import Hindsight, InterferenceFreeBound
from eeca_gym.oracles.powers import BestNetworkEfficiency, BestPowers, SearchedPowers
from eeca_gym.oracles.priced import (
    BatteryBound,
    BestQueue,
    QueueBound,
    SpatialBatteryBound,
    SpatialQueueBound,
)
from eeca_gym.oracles.spatial import BestSenders, SearchedSenders
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.world import World

ORACLES: tuple[type[Oracle], ...] = (
    # The exact oracles come first.
    Assignment,
    ExpectedAssignment,
    Hindsight,
    BestQueue,
    BestSenders,
    BestPowers,
    BestNetworkEfficiency,
    # The searches come next.
    SearchedSenders,
    SearchedPowers,
    # The bounds come last, from the tightest to the loosest.
    AgeBound,
    SpatialAgeBound,
    QueueBound,
    SpatialQueueBound,
    BatteryBound,
    SpatialBatteryBound,
    FairShares,
    ExpectedAssignmentBound,
    ForeseenFades,
    InterferenceFreeBound,
    AssignmentBound,
    LoneLink,
    MediumToItself,
)
# These traits make no difference to an oracle. Any trait that is neither here nor in the next table is a
# complication, so an oracle must declare it.
_HARMLESS_TRAITS = {
    Trait.RADIO,
    Trait.CARRIER_SENSING,
    Trait.FULL_FEEDBACK,
    Trait.TIMERS,
    Trait.USER_IDS,
    Trait.COLLISIONS,
    Trait.TARGET_RATE,
    Trait.BUILT_IN_OBJECTIVE,
    Trait.FADES_CLEAR_A_CHANNEL,  # The few oracles that this trait rules out name it in `fails_with`.
    Trait.STEERED_MEAN,  # This trait decides only the oracle's kind.
}
# These traits can only lower what a schedule earns, so an upper limit that ignores them is still an upper
# limit. The words tell the user what the oracle ignores.
_TRAITS_THAT_ONLY_LOWER = {
    Trait.RESTRICTIONS: "what your add-ons restrict",
    Trait.SHARED_NODES: "the limits of nodes that serve several links",
    Trait.COSTLY_SILENCE: "what silent radios lose under your objective",
    Trait.LEGACY: "that the legacy radios follow their own protocols",
}


class Yardstick(NamedTuple):
    """A scenario's oracle, and what a score against that oracle means.

    Attributes:
        oracle: The oracle's class.
        kind: "exact", "bound", "search" or "estimate". `base.py` explains the kinds.
        ignores: The words that say what the oracle leaves out, or "" if it leaves out nothing.
        lowest_score: 0, or minus infinity where a policy can earn less than nothing.
        simpler: The yardstick whose oracle this one calls, if there is one.
    """

    oracle: type[Oracle]
    kind: str
    ignores: str
    lowest_score: float
    simpler: "Yardstick | None" = None

    def build(self, world: World) -> Oracle:
        """Return the oracle for a batch of episodes."""
        return self.oracle(world, self.kind, self.simpler)

    @property
    def credits_what_is_earned(self) -> bool:
        """Whether the score counts the utility that the users really earned, not its expected value."""
        if self.oracle is FairShares and self.simpler:
            return self.simpler.credits_what_is_earned
        return self.oracle.credits_what_is_earned

    @property
    def highest_score(self) -> float:
        """The highest possible score: 1, or infinity if the oracle can be beaten."""
        return math.inf if self.kind in BEATABLE else 1

    @property
    def reached_by(self) -> tuple[str, ...]:
        """The names of the policies that score 1 in every episode."""
        return () if self.kind in UNPLAYABLE else self.oracle.played_by


def yardstick_of(scenario: Scenario) -> Yardstick:
    """Return a scenario's oracle and its kind. The choice is made once, and then kept with the scenario."""
    yardstick = scenario.derived.get("yardstick")
    if yardstick is None:
        yardstick = scenario.derived["yardstick"] = _tightest_yardstick(scenario, model_of(scenario).traits)
    return yardstick


def oracle_for(networks: Any) -> Oracle:
    """Return the oracle of a running batch of `Networks`. It is built on first use, and kept in the batch."""
    if networks.oracle is None:
        networks.oracle = yardstick_of(networks.scenario).build(networks.world)
    return networks.oracle


def _tightest_yardstick(scenario: Scenario, traits: frozenset[Trait]) -> Yardstick:
    """Pick the first oracle that applies to a model's traits, and weaken its kind if it ignores any."""
    complications = traits - _HARMLESS_TRAITS - _TRAITS_THAT_ONLY_LOWER.keys()
    left_out = [words for trait, words in _TRAITS_THAT_ONLY_LOWER.items() if trait in traits]
    if {Trait.BATTERY, Trait.SHARED_ENERGY} <= complications:  # No price on one radio's energy fits here.
        complications -= {Trait.BATTERY}
        left_out.append("the batteries")
    oracle = next(
        candidate
        for candidate in ORACLES
        if {*candidate.needs} <= complications <= {*candidate.needs, *candidate.handles}
        and traits.isdisjoint(candidate.fails_with)
        and scenario.users <= candidate.most_users
    )
    simpler = None
    if oracle.builds_on_model_without:
        simpler = _tightest_yardstick(scenario, traits - {oracle.builds_on_model_without})

    kind = oracle.kind
    if left_out:
        kind = "estimate" if oracle.kind == "search" else "bound"
    # A policy that gets a poor user removed from the whole episode raises the mean over the others.
    if Trait.STEERED_MEAN in traits or (simpler and simpler.kind in BEATABLE):
        kind = "estimate"
    # `ExpectedAssignment` credits a link's expected utility, less what an add-on made the user lose. If the
    # lost delivery had a lucky fade, the loss exceeds the expected utility, and the slot counts below 0.
    can_be_negative = model_of(scenario).objective.lowest_utility < 0 or (
        left_out and oracle is ExpectedAssignment
    )
    also_ignored = simpler.oracle.ignores if simpler and oracle is FairShares else ""
    ignores = " and ".join(filter(None, [oracle.ignores, also_ignored, *left_out]))
    return Yardstick(oracle, kind, ignores, -math.inf if can_be_negative else 0.0, simpler)
