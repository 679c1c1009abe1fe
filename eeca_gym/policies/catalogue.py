"""The named policies: what each declares, its tuned settings, and which of them suit a scenario."""

import json
from functools import cache
from pathlib import Path
from typing import Any

from eeca_gym.errors import InputError
from eeca_gym.policies.declaration import RULES, Declaration, Family, Role, families_of
from eeca_gym.policies.learned import ShippedIdPPO, ShippedPPO, ShippedTimerPPO
from eeca_gym.policies.protocols.auctions import Auction, SensingAuction, SoftAuction, TimerAuction
from eeca_gym.policies.protocols.bandits import (
    ExploreAuction,
    MusicalChairs,
    StakeAuction,
    UcbAuction,
    UcbTimers,
)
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
from eeca_gym.policies.protocols.matching import FastMatching, ParallelMatching
from eeca_gym.policies.protocols.power_control import (
    BestResponse,
    FixedPower,
    FractionalPower,
    FullPower,
    PricedResponse,
)
from eeca_gym.policies.protocols.random_access import DCF, Aloha, RandomAccess
from eeca_gym.policies.protocols.reuse import (
    LeastInterference,
    PoliteReuse,
    ReuseTimers,
    StakeReuse,
    StayOrHop,
)
from eeca_gym.policies.protocols.stable import Greedy, StableMatching
from eeca_gym.policies.protocols.tracking import RelativeBidder, RelativeTimers
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.traits import Trait

_TARGET_RATE, _POWER, _CHANGING = (Family.TARGET_RATE,), (Family.CHOSEN_POWER,), (Family.CHANGING,)
_SAMPLED, _SPATIAL, _PACKETS = (Family.SAMPLED,), (Family.SPATIAL,), (Family.PACKETS,)
_ANY_TASK = _TARGET_RATE + _POWER
_SENSES, _READS_GAINS, _CHOOSES_POWER = (Trait.CARRIER_SENSING,), (Trait.RADIO,), (Trait.CHOSEN_POWER,)
_RUNS_TIMERS, _READS_IDS = (*_SENSES, Trait.TIMERS), (*_SENSES, Trait.USER_IDS)

# Stored benchmarks number their parts in this order, so a new policy goes at the end.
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
    "stable-matching": Declaration(StableMatching, Role.STANDARD, _TARGET_RATE, _RUNS_TIMERS),
    "ppo-ids": Declaration(ShippedIdPPO, Role.LEARNED, _ANY_TASK, _READS_IDS),
    "ucb-auction": Declaration(UcbAuction, Role.OURS, _SAMPLED, _SENSES),
    "explore-auction": Declaration(ExploreAuction, Role.STANDARD, _SAMPLED, _SENSES),
    "musical-chairs": Declaration(MusicalChairs, Role.STANDARD, _SAMPLED),
    "ucb-timers": Declaration(UcbTimers, Role.OURS, _SAMPLED, _RUNS_TIMERS),
    "central-ucb": Declaration(CentralUcb, Role.CENTRAL, _SAMPLED),
    "polite-reuse": Declaration(PoliteReuse, Role.OURS, _SPATIAL, _SENSES),
    "least-interference": Declaration(LeastInterference, Role.STANDARD, _SPATIAL),
    "stay-or-hop": Declaration(StayOrHop, Role.STANDARD, _SPATIAL),
    "central-reuse": Declaration(
        CentralReuse, Role.CENTRAL, _SPATIAL + _POWER, (Trait.CHANNEL_REUSE, Trait.BUILT_IN_OBJECTIVE)
    ),
    "deadline-index": Declaration(DeadlineIndex, Role.OURS, _PACKETS, _SENSES + _READS_GAINS),
    "threshold": Declaration(Threshold, Role.STANDARD, _PACKETS, _SENSES),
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
}
POLICIES: dict[str, Any] = {name: each.policy for name, each in DECLARATIONS.items()}
_BY_CLASS = {each.policy: each for each in DECLARATIONS.values()}
SHIPPED_SEEDS = {f"seeds/{policy.name}": policy for policy in (ShippedPPO, ShippedTimerPPO, ShippedIdPPO)}
# The standards know no floor under the utility, and one that was tuned elsewhere can silence them.
WITHOUT_A_FLOOR = ("dcf:floor=0", "aloha:floor=0")
_CAUSAL_CONTROLLERS = ("central-reuse", "central-scheduler", "central-ucb")
TUNED_FILE = Path(__file__).with_name("tuned.json")
RANKING_FILE = Path(__file__).with_name("ranking.json")  # baselines/leaderboard.py writes it
# The learning curve of `train` has a column for each of these, and one for the task's best rule.
_BESIDE_A_LEARNER = {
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
}


@cache
def tuned() -> dict[str, dict[str, dict[str, Any]]]:
    return json.loads(TUNED_FILE.read_text())


def tuning_task(protocol: str, task: str) -> str:
    """Away from the tasks that it is made for, a specialist keeps the settings of the first of them."""
    tasks = (task, *tuned()) if task in tuned() else ()
    return next((each for each in tasks if protocol in tuned()[each]), "")


def require_suitable(policy: Any, scenario: Scenario) -> None:
    """Refuse one of our policies if the scenario lacks something that it declares that it requires."""
    if (declared := _BY_CLASS.get(type(policy))) and (reason := declared.why_it_cannot_run(scenario)):
        raise InputError(reason)


def _suits(declared: Declaration, scenario: Scenario) -> bool:
    is_made_for_it = set(families_of(scenario)).intersection(declared.made_for)
    return bool(is_made_for_it) and not declared.why_it_cannot_run(scenario)


def baselines_for(scenario: Scenario) -> list[str]:
    """Return the named policies that are made for this scenario and can run on it. A benchmark runs them."""
    without_weights = {policy for policy in SHIPPED_SEEDS.values() if not policy.suits(scenario)}
    return [
        name
        for name, each in DECLARATIONS.items()
        if _suits(each, scenario) and each.policy not in without_weights
    ]


@cache
def _ranking() -> dict[str, list[str]]:
    return json.loads(RANKING_FILE.read_text())


def best_rule(task: str, timers: bool = False) -> str:
    """Return the distributed rule that scores most on a task in the measured leaderboard.

    Rules with a timer on each channel count only with `timers`. For a name that is no task, it returns "".
    """
    for name in _ranking().get(task, ()):
        if DECLARATIONS[name].role in RULES and (timers or not DECLARATIONS[name].runs_timers):
            return name
    return ""


def reference_protocols(scenario: Scenario) -> list[str]:
    """Return the few rules that a learner is set beside while it trains."""
    families = families_of(scenario)
    specific = families[:-1] or families  # the last family is the most general one
    names = [name for family in specific for name in _BESIDE_A_LEARNER[family]] + [best_rule(scenario.name)]
    return [name for name in dict.fromkeys(names) if name and _suits(DECLARATIONS[name], scenario)]


def central_reference(scenario: Scenario) -> str:
    """Return the controller of an open task that knows all that the radios have observed, and no more."""
    return next(name for name in _CAUSAL_CONTROLLERS if _suits(DECLARATIONS[name], scenario))
