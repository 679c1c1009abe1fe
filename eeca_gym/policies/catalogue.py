"""The list of named policies, with their tuned settings and their ranking on each task.

This file also answers which of the policies suit a scenario. declaration.py defines the terms that it uses.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

from eeca_gym.errors import InputError
from eeca_gym.oracles.choice import yardstick_of
from eeca_gym.policies.declaration import HEARING_TRAITS, RULES, Declaration, Family, Role, families_of
from eeca_gym.policies.learned import ShippedIdPPO, ShippedPPO, ShippedTimerPPO
from eeca_gym.policies.protocols.auctions import Auction, SensingAuction, SoftAuction, TimerAuction
from eeca_gym.policies.protocols.bandits import (
    ExploreAuction,
    MusicalChairs,
    StakeAuction,
    UcbAuction,
    UcbTimers,
)
from eeca_gym.policies.protocols.batching import (
    BatchIndex,
    BatchRhythm,
    CentralMaxWeight,
    DriftPlusPenalty,
    LeastPower,
)
from eeca_gym.policies.protocols.blind_access import AdaptiveAloha, Myopic, Tdma, WindowAloha
from eeca_gym.policies.protocols.central import Hungarian, Optimum
from eeca_gym.policies.protocols.central_learning import CentralReuse, CentralUcb
from eeca_gym.policies.protocols.central_power import Dinkelbach, FractionalProgramming, Wmmse
from eeca_gym.policies.protocols.deadlines import (
    AnonymousRoundRobin,
    CentralScheduler,
    DeadlineIndex,
    DeadlineTimers,
    RoundRobin,
    Threshold,
    UrgentFirst,
)
from eeca_gym.policies.protocols.harvesting import CentralHarvest, EnergyIndex, EnergyStake, HarvestThreshold
from eeca_gym.policies.protocols.matching import FastMatching, ParallelMatching
from eeca_gym.policies.protocols.power_control import (
    BestResponse,
    FixedPower,
    FractionalPower,
    FullPower,
    PricedResponse,
)
from eeca_gym.policies.protocols.random_access import DCF, Aloha, RandomAccess
from eeca_gym.policies.protocols.relay import Relay
from eeca_gym.policies.protocols.reuse import (
    LeastInterference,
    PoliteReuse,
    ReuseTimers,
    StakeReuse,
    StayOrHop,
)
from eeca_gym.policies.protocols.roll_call import RollCall
from eeca_gym.policies.protocols.stable import Greedy, StableMatching
from eeca_gym.policies.protocols.taking_turns import OldestFirst, ProportionalFair, ThresholdAloha
from eeca_gym.policies.protocols.tracking import RelativeBidder, RelativeTimers
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.traits import Trait

# These are short names for a declaration's `made_for`, the families of tasks that a policy is made for.
_TARGET_RATE = (Family.TARGET_RATE,)
_POWER = (Family.CHOSEN_POWER,)
_CHANGING = (Family.CHANGING,)
_SAMPLED = (Family.SAMPLED,)
_SPATIAL = (Family.SPATIAL,)
_PACKETS = (Family.PACKETS,)
_QUEUES = (Family.QUEUES,)
_BATTERY = (Family.BATTERY,)
_AGE = (Family.AGE,)
_LITTLE_FEEDBACK = (Family.LITTLE_FEEDBACK,)
_ANY_TASK = _TARGET_RATE + _POWER + _QUEUES

# These are short names for a declaration's `requires`, the traits without which a policy cannot run.
_BACKS_OFF = (Trait.CARRIER_SENSING,)
_HEARS_ALL = (Trait.FULL_FEEDBACK,)
_SENSES = _BACKS_OFF + _HEARS_ALL
_READS_GAINS = (Trait.RADIO,)
_CHOOSES_POWER = (Trait.CHOSEN_POWER,)
_RUNS_TIMERS = (*_SENSES, Trait.TIMERS)
_HAS_BATTERY = (Trait.BATTERY, Trait.TARGET_RATE)
_SENDS_BATCHES = (*_CHOOSES_POWER, Trait.PACKETS)
_READS_IDS = (*_SENSES, Trait.USER_IDS)

# Each entry is Declaration(class, role, made_for, requires). A stored benchmark numbers its result files in
# this order, so a new policy goes at the end.
DECLARATIONS = {
    "optimum": Declaration(Optimum, Role.CENTRAL, _ANY_TASK),
    "hungarian": Declaration(Hungarian, Role.CENTRAL, _ANY_TASK),
    "ppo": Declaration(ShippedPPO, Role.LEARNED, _ANY_TASK),
    "soft-auction": Declaration(SoftAuction, Role.OURS, _TARGET_RATE, _SENSES),
    "sensing-auction": Declaration(SensingAuction, Role.OURS, _TARGET_RATE, _SENSES),
    "parallel-matching": Declaration(ParallelMatching, Role.OURS, _TARGET_RATE, _SENSES),
    "auction": Declaration(Auction, Role.PAPER, _TARGET_RATE, _SENSES),
    "greedy": Declaration(Greedy, Role.PAPER, _TARGET_RATE, _SENSES),
    "fast-matching": Declaration(FastMatching, Role.PAPER, _TARGET_RATE, _SENSES),
    "dcf": Declaration(DCF, Role.STANDARD, _TARGET_RATE, _SENSES),
    "aloha": Declaration(Aloha, Role.STANDARD, _TARGET_RATE),
    "random": Declaration(RandomAccess, Role.STANDARD, _ANY_TASK),
    "ppo-timers": Declaration(ShippedTimerPPO, Role.LEARNED, _ANY_TASK, _RUNS_TIMERS),
    "timer-auction": Declaration(TimerAuction, Role.OURS, _TARGET_RATE, _RUNS_TIMERS),
    "stable-matching": Declaration(StableMatching, Role.STANDARD, _TARGET_RATE, (*_BACKS_OFF, Trait.TIMERS)),
    "ppo-ids": Declaration(ShippedIdPPO, Role.LEARNED, _ANY_TASK, _READS_IDS),
    "ucb-auction": Declaration(UcbAuction, Role.OURS, _SAMPLED, _SENSES),
    "explore-auction": Declaration(ExploreAuction, Role.STANDARD, _SAMPLED, _SENSES),
    "musical-chairs": Declaration(MusicalChairs, Role.STANDARD, _SAMPLED, _HEARS_ALL),
    "ucb-timers": Declaration(UcbTimers, Role.OURS, _SAMPLED, _RUNS_TIMERS),
    "central-ucb": Declaration(CentralUcb, Role.CENTRAL, _SAMPLED),
    "polite-reuse": Declaration(PoliteReuse, Role.OURS, _SPATIAL, _SENSES),
    "least-interference": Declaration(LeastInterference, Role.STANDARD, _SPATIAL, _HEARS_ALL),
    "stay-or-hop": Declaration(StayOrHop, Role.STANDARD, _SPATIAL),
    "central-reuse": Declaration(
        CentralReuse, Role.CENTRAL, _SPATIAL + _POWER, (Trait.CHANNEL_REUSE, Trait.BUILT_IN_OBJECTIVE)
    ),
    "deadline-index": Declaration(DeadlineIndex, Role.OURS, _PACKETS, _SENSES + _READS_GAINS),
    "threshold": Declaration(Threshold, Role.STANDARD, _PACKETS, _BACKS_OFF),
    "deadline-timers": Declaration(DeadlineTimers, Role.OURS, _PACKETS, _RUNS_TIMERS + _READS_GAINS),
    "round-robin": Declaration(RoundRobin, Role.OURS, _PACKETS, _READS_IDS + _READS_GAINS),
    "anonymous-round-robin": Declaration(AnonymousRoundRobin, Role.OURS, _PACKETS, _SENSES + _READS_GAINS),
    "central-scheduler": Declaration(CentralScheduler, Role.CENTRAL, _PACKETS, _READS_GAINS),
    "priced-response": Declaration(PricedResponse, Role.STANDARD, _POWER, _CHOOSES_POWER),
    "fixed-power": Declaration(FixedPower, Role.AFTER_A_LEARNER, _POWER, _CHOOSES_POWER),
    "fractional-power": Declaration(FractionalPower, Role.AFTER_A_LEARNER, _POWER, _CHOOSES_POWER),
    "best-response": Declaration(BestResponse, Role.STANDARD, _POWER, _CHOOSES_POWER),
    "full-power": Declaration(FullPower, Role.STANDARD, _POWER, _CHOOSES_POWER),
    "wmmse": Declaration(Wmmse, Role.CENTRAL, _POWER, _CHOOSES_POWER),
    "fp": Declaration(FractionalProgramming, Role.CENTRAL, _POWER, _CHOOSES_POWER),
    "dinkelbach": Declaration(Dinkelbach, Role.CENTRAL, _POWER, (*_CHOOSES_POWER, Trait.BUILT_IN_OBJECTIVE)),
    "stake-auction": Declaration(StakeAuction, Role.AFTER_A_LEARNER, _SAMPLED, _SENSES),
    "stake-reuse": Declaration(StakeReuse, Role.AFTER_A_LEARNER, _SPATIAL, _SENSES),
    "reuse-timers": Declaration(ReuseTimers, Role.AFTER_A_LEARNER, _SPATIAL, _RUNS_TIMERS),
    "urgent-first": Declaration(UrgentFirst, Role.AFTER_A_LEARNER, _PACKETS, _SENSES + _READS_GAINS),
    "relative-bidder": Declaration(RelativeBidder, Role.AFTER_A_LEARNER, _CHANGING, _SENSES),
    "relative-timers": Declaration(RelativeTimers, Role.AFTER_A_LEARNER, _CHANGING, _RUNS_TIMERS),
    "harvest-threshold": Declaration(HarvestThreshold, Role.STANDARD, _BATTERY, _BACKS_OFF + _HAS_BATTERY),
    "energy-index": Declaration(EnergyIndex, Role.OURS, _BATTERY, _SENSES + _HAS_BATTERY),
    "energy-stake": Declaration(EnergyStake, Role.AFTER_A_LEARNER, _BATTERY, _SENSES + _HAS_BATTERY),
    "central-harvest": Declaration(CentralHarvest, Role.CENTRAL, _BATTERY, _HAS_BATTERY),
    "least-power": Declaration(LeastPower, Role.STANDARD, _QUEUES, _BACKS_OFF + _SENDS_BATCHES),
    "drift-plus-penalty": Declaration(DriftPlusPenalty, Role.STANDARD, _QUEUES, _BACKS_OFF + _SENDS_BATCHES),
    "batch-index": Declaration(BatchIndex, Role.OURS, _QUEUES, _SENSES + _SENDS_BATCHES),
    "batch-rhythm": Declaration(BatchRhythm, Role.AFTER_A_LEARNER, _QUEUES, _SENSES + _SENDS_BATCHES),
    "central-max-weight": Declaration(CentralMaxWeight, Role.CENTRAL, _QUEUES, _SENDS_BATCHES),
    "proportional-fair": Declaration(ProportionalFair, Role.CENTRAL, (Family.FAIRNESS,)),
    "threshold-aloha": Declaration(ThresholdAloha, Role.STANDARD, _AGE, (Trait.AGE,)),
    "oldest-first": Declaration(OldestFirst, Role.CENTRAL, _AGE, (Trait.AGE,)),
    "adaptive-aloha": Declaration(AdaptiveAloha, Role.STANDARD, _LITTLE_FEEDBACK),
    "tdma": Declaration(Tdma, Role.STANDARD, _LITTLE_FEEDBACK),
    "window-aloha": Declaration(WindowAloha, Role.STANDARD, _LITTLE_FEEDBACK),
    "myopic": Declaration(Myopic, Role.STANDARD, _LITTLE_FEEDBACK),
    "roll-call": Declaration(RollCall, Role.OURS, _LITTLE_FEEDBACK),
    "relay": Declaration(Relay, Role.AFTER_A_LEARNER, _LITTLE_FEEDBACK),
}
# This maps the name of each policy to its class.
POLICIES: dict[str, Any] = {name: declaration.policy for name, declaration in DECLARATIONS.items()}
_DECLARATION_BY_CLASS = {declaration.policy: declaration for declaration in DECLARATIONS.values()}
# In a benchmark or a sweep, a name such as "seeds/ppo" stands for all the shipped training runs of a policy.
SHIPPED_SEEDS = {f"seeds/{policy.name}": policy for policy in (ShippedPPO, ShippedTimerPPO, ShippedIdPPO)}
# The setting `floor` keeps a radio off channels whose utility is lower than that. Standard DCF and ALOHA have
# no floor, and one that was tuned on another scenario can silence them. So these two are offered as well.
WITHOUT_A_FLOOR = ("dcf:floor=0", "aloha:floor=0")
# These central controllers know only what the radios have observed so far.
_CAUSAL_CONTROLLERS = (
    "central-harvest",
    "central-max-weight",
    "central-reuse",
    "central-scheduler",
    "central-ucb",
    "proportional-fair",
)
TUNED_FILE = Path(__file__).with_name("tuned.json")  # baselines/tune.py writes this file.
RANKING_FILE = Path(__file__).with_name("ranking.json")  # baselines/leaderboard.py writes this file.
# The learning curve of `train` has a column for each of these protocols, and one for the task's best rule.
_REFERENCES_BY_FAMILY = {
    Family.SAMPLED: ("ucb-auction", "soft-auction", "greedy", "stake-auction"),
    Family.SPATIAL: ("polite-reuse", "soft-auction", "greedy", "stake-reuse"),
    Family.PACKETS: ("deadline-index", "soft-auction", "greedy", "urgent-first"),
    Family.CHANGING: (
        "soft-auction",
        "sensing-auction",
        "auction",
        "greedy",
        "fast-matching",
        "relative-bidder",
    ),
    Family.TARGET_RATE: ("soft-auction", "sensing-auction", "auction", "greedy", "fast-matching"),
    Family.CHOSEN_POWER: ("priced-response", "best-response", "full-power"),
    Family.QUEUES: ("batch-index", "drift-plus-penalty", "least-power"),
    Family.BATTERY: ("energy-index", "harvest-threshold"),
    Family.AGE: ("threshold-aloha", "dcf", "random"),
    Family.FAIRNESS: ("dcf", "aloha", "random"),
    Family.LITTLE_FEEDBACK: ("roll-call", "adaptive-aloha", "aloha"),
}


@cache
def tuned() -> dict[str, dict[str, dict[str, Any]]]:
    """Return the tuned settings that ship with eeca-gym, to be read as `tuned()[task][protocol][setting]`."""
    return json.loads(TUNED_FILE.read_text())


def tuning_task(protocol: str, task: str) -> str:
    """Return the name of the task whose tuned settings a protocol uses when it runs on the given task.

    That is the given task, if the protocol was tuned on it. Otherwise it is the first task on which the
    protocol was tuned. The result is "" if the given task is unknown, or the protocol was never tuned.
    """
    if task not in tuned():
        return ""
    for candidate in (task, *tuned()):
        if protocol in tuned()[candidate]:
            return candidate
    return ""


def require_suitable(policy: Any, scenario: Scenario) -> None:
    """Refuse a named policy if the scenario lacks a trait that it requires. Accept any other object."""
    declaration = _DECLARATION_BY_CLASS.get(type(policy))
    if not (declaration and (reason := declaration.why_it_cannot_run(scenario))):
        return
    if Family.LITTLE_FEEDBACK in families_of(scenario) and HEARING_TRAITS.intersection(declaration.requires):
        name = next(name for name, declared in DECLARATIONS.items() if declared is declaration)
        rules = [other for other in baselines_for(scenario) if DECLARATIONS[other].role in RULES]
        reason = f"{name} cannot run here. {reason} Or use one of these policies: {', '.join(rules)}."
    raise InputError(reason)


def _suits(declaration: Declaration, scenario: Scenario) -> bool:
    """Return whether the policy is made for one of the scenario's families, and can run on the scenario."""
    shared_families = set(families_of(scenario)).intersection(declaration.made_for)
    return bool(shared_families) and not declaration.why_it_cannot_run(scenario)


def baselines_for(scenario: Scenario) -> list[str]:
    """Return the named policies that are made for this scenario and can run on it. A benchmark runs them."""
    left_out: set[Any] = {policy for policy in SHIPPED_SEEDS.values() if not policy.suits(scenario)}
    if not yardstick_of(scenario).oracle.played_by:  # This oracle has no schedule that could be played.
        left_out.add(Optimum)
    return [
        name
        for name, declaration in DECLARATIONS.items()
        if _suits(declaration, scenario) and declaration.policy not in left_out
    ]


@cache
def _ranking() -> dict[str, list[str]]:
    """Return the names of the policies on each task's leaderboard, with the highest score first."""
    return json.loads(RANKING_FILE.read_text())


def best_rule(task: str, timers: bool = False) -> str:
    """Return the name of the distributed protocol that has the highest score on a task's leaderboard.

    Args:
        task: The name of the task. If no task has this name, the result is "".
        timers: Whether protocols that run a timer on each channel count too.
    """
    for name in _ranking().get(task, ()):
        if DECLARATIONS[name].role in RULES and (timers or not DECLARATIONS[name].runs_timers):
            return name
    return ""


def reference_protocols(scenario: Scenario) -> list[str]:
    """Return the names of the few protocols that a learner is compared with while it trains."""
    families = families_of(scenario)
    # The last family is the most general one, so it counts only if there is no other.
    specific_families = families[:-1] or families
    names = [name for family in specific_families for name in _REFERENCES_BY_FAMILY[family]]
    names.append(best_rule(scenario.name))
    return [name for name in dict.fromkeys(names) if name and _suits(DECLARATIONS[name], scenario)]


def central_reference(scenario: Scenario) -> str:
    """Return the name of the central controller for an open task, such as spatial-12.

    That controller knows everything that the radios have observed, and nothing more.
    """
    return next(name for name in _CAUSAL_CONTROLLERS if _suits(DECLARATIONS[name], scenario))
