"""The facts that a named policy declares about itself, and their comparison with a scenario.

A policy declares where it comes from (its `Role`), the kinds of task that it is made for (each a `Family`),
and what it needs in order to run at all (each a `Trait` of the model). catalogue.py holds the declarations.
"""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import NO_CHOICE_OF_POWER
from eeca_gym.simulation.addons.user_ids import NO_USER_IDS
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.welfare import NO_AGES


class Role(StrEnum):
    """The origin of a policy, which tells a reader what a comparison with that policy means.

    Attributes:
        PAPER: A protocol from the paper by Naparstek et al. that eeca-gym is built on.
        STANDARD: A well-known protocol from elsewhere.
        OURS: A protocol that was designed for eeca-gym.
        AFTER_A_LEARNER: A protocol that was designed for eeca-gym by studying what a trained policy does.
        LEARNED: A trained neural network.
        CENTRAL: A controller that sees the whole network. It is a reference, and is not distributed.
    """

    PAPER = "the paper's"
    STANDARD = "standard"
    OURS = "ours"
    AFTER_A_LEARNER = "ours, after a learner"
    LEARNED = "learned"
    CENTRAL = "central"


# A policy with one of these roles is called a rule: it is distributed, and it is not trained.
RULES = (Role.PAPER, Role.STANDARD, Role.OURS, Role.AFTER_A_LEARNER)


class Family(StrEnum):
    """A kind of task that policies are made, tuned and benchmarked for.

    Attributes:
        SAMPLED: The radios must learn their gains from samples.
        SPATIAL: The links are spread over an area, so several can use one channel.
        PACKETS: The radios send packets that have deadlines.
        CHANGING: None of the three above applies, but the best assignment changes during an episode.
        TARGET_RATE: Every link uses just the power that meets its target rate. This includes the four above.
        CHOSEN_POWER: The radios choose their transmit power, and always have data.
        QUEUES: The radios choose their transmit power, and send packets.
        BATTERY: The radios have batteries, and send at a target rate.
        FAIRNESS: The score takes a fair mean of the users' utilities.
        AGE: The score measures the age of information.
        LITTLE_FEEDBACK: The radios send without sensing each other, or do not hear every channel.
    """

    SAMPLED = "sampled gains"
    SPATIAL = "channel reuse"
    PACKETS = "packets"
    CHANGING = "changing assignments"
    TARGET_RATE = "any target rate"
    CHOSEN_POWER = "chosen power"
    QUEUES = "packets with chosen power"
    BATTERY = "batteries"
    FAIRNESS = "fairness"
    AGE = "age of information"
    LITTLE_FEEDBACK = "no carrier sensing or little feedback"


_FAMILY_BY_TRAIT = {
    Trait.SAMPLED_GAINS: Family.SAMPLED,
    Trait.CHANNEL_REUSE: Family.SPATIAL,
    Trait.PACKETS: Family.PACKETS,
}
_FAMILY_BY_WELFARE = {Trait.FAIRNESS: Family.FAIRNESS, Trait.AGE: Family.AGE}
# Radios have both of these traits unless a setting limits what they hear.
HEARING_TRAITS = frozenset({Trait.CARRIER_SENSING, Trait.FULL_FEEDBACK})
# These are the error messages for a policy that requires a trait which the scenario lacks.
_MESSAGE_IF_LACKING = {
    Trait.CARRIER_SENSING: "The policy needs carrier sensing, but these radios hear no tone of another radio "
    "before they send. Set carrier_sense=true, and leave out hears=none.",
    Trait.FULL_FEEDBACK: "The policy needs to hear every channel, which this feedback does not allow. Set "
    "feedback=all.",
    Trait.CHOSEN_POWER: NO_CHOICE_OF_POWER,
    Trait.USER_IDS: NO_USER_IDS,
    Trait.AGE: NO_AGES,
    Trait.BATTERY: "The policy reads its battery's charge, but these radios have no battery. Set battery_j.",
    Trait.PACKETS: "The policy reads its queue, but these radios always have data. Set traffic=packets.",
    Trait.TARGET_RATE: "The policy chooses no power, so it needs a target rate. Set power=target.",
    Trait.CHANNEL_REUSE: "The policy estimates the interference between links, which exists only on the "
    "spatial medium. Set medium=spatial.",
    Trait.BUILT_IN_OBJECTIVE: "The policy can optimise only a built-in objective, but this scenario has your "
    "own. Use another policy.",
    Trait.RADIO: "The policy asks for its gains, but there are none, because the setting utility replaces "
    "the radio model. Use a policy that needs only utilities.",
}
# These phrases end the warning that a policy's setting has no effect because the scenario lacks a trait.
_UNUSED_WITHOUT = {
    Trait.SAMPLED_GAINS: "unless knowledge is sampled",
    Trait.COLLISIONS: "where nothing collides",
    Trait.TARGET_RATE: "with chosen power",
}


class Declaration(NamedTuple):
    """The facts about one named policy.

    Attributes:
        policy: The class that implements the policy.
        role: The origin of the policy.
        made_for: The families of tasks on which a benchmark runs the policy. It may be able to run on others.
        requires: The traits that a scenario's model must have for the policy to run at all.
    """

    policy: Any
    role: Role
    made_for: tuple[Family, ...]
    requires: tuple[Trait, ...] = ()

    @property
    def runs_timers(self) -> bool:
        """Whether the policy runs a backoff timer on each channel, and does not just try one channel."""
        return Trait.TIMERS in self.requires

    def why_it_cannot_run(self, scenario: Scenario) -> str:
        """Return the reason why the policy cannot run on the scenario and the fix, or "" if it can run."""
        for trait in self.requires:
            if trait not in model_of(scenario).traits:
                return _MESSAGE_IF_LACKING.get(trait, f"The policy needs {trait}.")
        return ""


def families_of(scenario: Scenario) -> list[Family]:
    """Return the families that a scenario belongs to, with the most specific first."""
    traits = model_of(scenario).traits
    on_any_link = [] if traits >= HEARING_TRAITS else [Family.LITTLE_FEEDBACK]
    on_any_link += [family for trait, family in _FAMILY_BY_WELFARE.items() if trait in traits]
    if Trait.CHOSEN_POWER in traits:
        # The other families do not apply, because their rules choose no power and would send at full power.
        return [*on_any_link, Family.QUEUES if Trait.PACKETS in traits else Family.CHOSEN_POWER]
    specific_families = [family for trait, family in _FAMILY_BY_TRAIT.items() if trait in traits]
    if not specific_families and scenario.changing:
        specific_families = [Family.CHANGING]
    of_battery = [Family.BATTERY] if Trait.BATTERY in traits else []
    return [*on_any_link, *of_battery, *specific_families, Family.TARGET_RATE]


def unused_settings(needed: Mapping[str, Trait], scenario: Scenario) -> dict[str, str]:
    """Find the settings of a policy that have no effect in this scenario.

    Args:
        needed: For each setting that depends on the model, the trait without which it has no effect.
        scenario: The scenario in which the policy is to run.

    Returns:
        Each setting that has no effect, with the phrase that explains this in a warning.
    """
    traits = model_of(scenario).traits
    return {name: _UNUSED_WITHOUT[trait] for name, trait in needed.items() if trait not in traits}
