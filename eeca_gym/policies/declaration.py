"""What a named policy declares about itself, and how that is compared with a scenario."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import NO_CHOICE_OF_POWER
from eeca_gym.simulation.addons.user_ids import NO_USER_IDS
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.traits import Trait


class Role(StrEnum):
    """Where a policy comes from, which says how to read a comparison with it."""

    PAPER = "the paper's"
    STANDARD = "standard"
    OURS = "ours"
    AFTER_A_LEARNER = "ours, after a learner"
    LEARNED = "learned"
    CENTRAL = "central"


RULES = (Role.PAPER, Role.STANDARD, Role.OURS, Role.AFTER_A_LEARNER)  # distributed, and written by hand


class Family(StrEnum):
    """A kind of task that policies are made, tuned and benchmarked for."""

    SAMPLED = "sampled gains"
    SPATIAL = "channel reuse"
    PACKETS = "packets"
    CHANGING = "changing assignments"
    TARGET_RATE = "any target rate"
    CHOSEN_POWER = "chosen power"


_FAMILY_BY_TRAIT = {
    Trait.SAMPLED_GAINS: Family.SAMPLED,
    Trait.CHANNEL_REUSE: Family.SPATIAL,
    Trait.PACKETS: Family.PACKETS,
}
_REFUSALS = {
    Trait.CHOSEN_POWER: NO_CHOICE_OF_POWER,
    Trait.USER_IDS: NO_USER_IDS,
    Trait.CHANNEL_REUSE: "The policy estimates interference between links. Set medium=spatial.",
    Trait.BUILT_IN_OBJECTIVE: "The policy can optimise only a built-in objective. Use another policy.",
    Trait.RADIO: "The policy asks for its gains, but utility replaces the radio, so there are none. Use a "
    "policy that needs only utilities.",
}
_UNUSED_WITHOUT = {
    Trait.SAMPLED_GAINS: "unless knowledge is sampled",
    Trait.COLLISIONS: "where nothing collides",
    Trait.TARGET_RATE: "with chosen power",
}


class Declaration(NamedTuple):
    """One named policy.

    Attributes:
        policy: Its class.
        role: Where it comes from.
        made_for: The families of tasks on which a benchmark runs it. It may run on others too.
        requires: What a model must have for the policy to run at all.
    """

    policy: Any
    role: Role
    made_for: tuple[Family, ...]
    requires: tuple[Trait, ...] = ()

    @property
    def runs_timers(self) -> bool:
        return Trait.TIMERS in self.requires

    def why_it_cannot_run(self, scenario: Scenario) -> str:
        """Return the reason and its fix, or an empty text if the policy can run on the scenario."""
        lacking = (trait for trait in self.requires if trait not in model_of(scenario).traits)
        return next((_REFUSALS.get(trait, f"The policy needs {trait}.") for trait in lacking), "")


def families_of(scenario: Scenario) -> list[Family]:
    """Return the families that a scenario belongs to, with the most specific first."""
    traits = model_of(scenario).traits
    if Trait.CHOSEN_POWER in traits:  # a rule of any other family would send at full power
        return [Family.CHOSEN_POWER]
    open_problems = [family for trait, family in _FAMILY_BY_TRAIT.items() if trait in traits]
    return [*(open_problems or [Family.CHANGING] * scenario.changing), Family.TARGET_RATE]


def unused_settings(needed: Mapping[str, Trait], scenario: Scenario) -> dict[str, str]:
    """Return the reason for each of a policy's settings whose needed trait the scenario lacks."""
    traits = model_of(scenario).traits
    return {name: _UNUSED_WITHOUT[trait] for name, trait in needed.items() if trait not in traits}
