"""The named policies, their tuned settings, and which of them suit a scenario."""

import json
from collections import ChainMap
from functools import cache
from pathlib import Path
from typing import Any

from eeca_gym.policies.base import Tunable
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

POLICIES: dict[str, Any] = {
    "optimum": Optimum,
    "hungarian": Hungarian,
    "ppo": ShippedPPO,
    "soft-auction": SoftAuction,
    "sensing-auction": SensingAuction,
    "parallel-matching": ParallelMatching,
    "auction": Auction,
    "greedy": Greedy,
    "fast-matching": FastMatching,
    "dcf": DCF,
    "aloha": Aloha,
    "random": RandomAccess,
    "ppo-timers": ShippedTimerPPO,
    "timer-auction": TimerAuction,
    "stable-matching": StableMatching,
    "ppo-ids": ShippedIdPPO,
}
# These are made, tuned and benchmarked for scenarios with the component named. All but the last run anywhere.
# The first of each group is its best with one channel a slot.
SPECIALISTS: dict[str, dict[str, Any]] = {
    "sampled": {
        "ucb-auction": UcbAuction,
        "explore-auction": ExploreAuction,
        "musical-chairs": MusicalChairs,
        "ucb-timers": UcbTimers,
        "central-ucb": CentralUcb,
    },
    "spatial": {
        "polite-reuse": PoliteReuse,
        "least-interference": LeastInterference,
        "stay-or-hop": StayOrHop,
        "central-reuse": CentralReuse,
    },
    "packets": {
        "deadline-index": DeadlineIndex,
        "threshold": Threshold,
        "deadline-timers": DeadlineTimers,
        "round-robin": RoundRobin,
        "anonymous-round-robin": AnonymousRoundRobin,
        "central-scheduler": CentralScheduler,
    },
    "chosen": {
        "priced-response": PricedResponse,
        "fixed-power": FixedPower,
        "fractional-power": FractionalPower,
        "best-response": BestResponse,
        "full-power": FullPower,
        "wmmse": Wmmse,
        "fp": FractionalProgramming,
        "dinkelbach": Dinkelbach,
    },
}
# Likewise, the rules that were written after a learner: one for one channel a slot, then any for timers.
# "changing" counts only without an open model.
AFTER_A_LEARNER: dict[str, dict[str, Any]] = {
    "sampled": {"stake-auction": StakeAuction},
    "spatial": {"stake-reuse": StakeReuse, "reuse-timers": ReuseTimers},
    "packets": {"urgent-first": UrgentFirst},
    "changing": {"relative-bidder": RelativeBidder, "relative-timers": RelativeTimers},
}
POLICIES |= ChainMap(*reversed([*SPECIALISTS.values(), *AFTER_A_LEARNER.values()]))
SHIPPED_SEEDS = {f"seeds/{policy.name}": policy for policy in (ShippedPPO, ShippedTimerPPO, ShippedIdPPO)}
# The standards know no floor under the utility, and one that was tuned elsewhere can silence them.
WITHOUT_A_FLOOR = ("dcf:floor=0", "aloha:floor=0")
_CENTRAL = {"spatial": "central-reuse", "packets": "central-scheduler", "sampled": "central-ucb"}
TUNED_FILE = Path(__file__).with_name("tuned.json")


@cache
def tuned() -> dict[str, dict[str, dict[str, Any]]]:
    return json.loads(TUNED_FILE.read_text())


def tuning_task(protocol: str, task: str) -> str:
    """Away from the tasks that it is made for, a specialist keeps the settings of the first of them."""
    tasks = (task, *tuned()) if task in tuned() else ()
    return next((each for each in tasks if protocol in tuned()[each]), "")


def kinds_of(scenario: Scenario) -> list[str]:
    """The keys of SPECIALISTS and AFTER_A_LEARNER that apply to it."""
    if scenario.model.link.chooses_power:  # the others would send at full power
        return ["chosen"]
    return [kind for kind in SPECIALISTS if kind in scenario.model.names] or ["changing"] * scenario.changing


def reference_protocols(scenario: Scenario) -> list[str]:
    """The few that a learner is set beside."""
    if scenario.model.link.chooses_power:
        return ["priced-response", "best-response", "full-power"]
    specialists = [next(iter(SPECIALISTS[kind])) for kind in kinds_of(scenario) if kind in SPECIALISTS]
    others = ["greedy"] if specialists else ["sensing-auction", "auction", "greedy", "fast-matching"]
    # Some of these need gains, which given utilities lack.
    rules = [next(iter(AFTER_A_LEARNER[kind])) for kind in kinds_of(scenario) if scenario.has_radio]
    return [*specialists, "soft-auction", *others, *rules]


def best_protocols(scenario: Scenario, timers: bool = False) -> list[str]:
    """For a task: the best that was written after a learner, if any, and then the best of the others."""
    kind = next(iter(kinds_of(scenario)), "")
    general = "timer-auction" if timers else "soft-auction"
    rules = list(AFTER_A_LEARNER.get(kind, ()))
    return [*(rules[1:] if timers else rules[:1]), next(iter(SPECIALISTS.get(kind, [general])))]


def baselines_for(scenario: Scenario) -> list[str]:
    """The named policies that a benchmark runs on it."""
    kinds = kinds_of(scenario)
    groups = *SPECIALISTS.items(), *AFTER_A_LEARNER.items()
    left_out = {name for kind, names in groups if kind not in kinds for name in names}
    if "chosen" in kinds:
        left_out |= {name for name, policy in POLICIES.items() if issubclass(policy, Tunable)}
        left_out -= {*SPECIALISTS["chosen"], *["central-reuse"] * scenario.model.topology.reuse}
    left_out |= set() if scenario.model.identity.known else {"round-robin"}
    left_out |= {policy.name for policy in SHIPPED_SEEDS.values() if not policy.suits(scenario)}
    return [name for name in POLICIES if name not in left_out]


def central_reference(scenario: Scenario) -> str:
    """For an open task, the controller that knows all that the radios have observed, and no more."""
    return next(name for kind, name in _CENTRAL.items() if kind in scenario.model.names)
