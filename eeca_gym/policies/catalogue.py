"""The named policies, their tuned settings, and which of them suit a scenario."""

import json
from collections import ChainMap
from functools import cache
from pathlib import Path
from typing import Any

from eeca_gym.policies.learned import ShippedPPO, ShippedTimerPPO
from eeca_gym.policies.protocols.auctions import Auction, SensingAuction, SoftAuction, TimerAuction
from eeca_gym.policies.protocols.bandits import (
    ExploreAuction,
    MusicalChairs,
    StakeAuction,
    UcbAuction,
    UcbTimers,
)
from eeca_gym.policies.protocols.central import Hungarian, Optimum
from eeca_gym.policies.protocols.deadlines import (
    CentralScheduler,
    DeadlineIndex,
    DeadlineTimers,
    Threshold,
    UrgentFirst,
)
from eeca_gym.policies.protocols.matching import FastMatching, ParallelMatching
from eeca_gym.policies.protocols.random_access import DCF, Aloha, RandomAccess
from eeca_gym.policies.protocols.reuse import LeastInterference, PoliteReuse, StakeReuse, StayOrHop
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
}
# These run anywhere, but are made, tuned and benchmarked for scenarios that have the property named.
# A training run is shown beside the first of each group.
SPECIALISTS: dict[str, dict[str, Any]] = {
    "sampled": {
        "ucb-auction": UcbAuction,
        "explore-auction": ExploreAuction,
        "musical-chairs": MusicalChairs,
        "ucb-timers": UcbTimers,
    },
    "spatial": {
        "polite-reuse": PoliteReuse,
        "least-interference": LeastInterference,
        "stay-or-hop": StayOrHop,
    },
    "packets": {
        "deadline-index": DeadlineIndex,
        "threshold": Threshold,
        "deadline-timers": DeadlineTimers,
        "central-scheduler": CentralScheduler,
    },
}
# Likewise, the rules that were written after a learner. "changing" counts only without an open model.
DISTILLED: dict[str, dict[str, Any]] = {
    "sampled": {"stake-auction": StakeAuction},
    "spatial": {"stake-reuse": StakeReuse},
    "packets": {"urgent-first": UrgentFirst},
    "changing": {"relative-bidder": RelativeBidder, "relative-timers": RelativeTimers},
}
POLICIES |= ChainMap(*reversed([*SPECIALISTS.values(), *DISTILLED.values()]))
TUNED_FILE = Path(__file__).with_name("tuned.json")


@cache
def tuned() -> dict[str, dict[str, dict[str, Any]]]:
    return json.loads(TUNED_FILE.read_text())


def tuned_for(protocol: str, task: str) -> dict[str, Any]:
    """Away from the tasks that it is made for, a specialist keeps the settings of the first of them."""
    if task not in tuned():
        return {}
    return next(
        (entries[protocol] for entries in (tuned()[task], *tuned().values()) if protocol in entries), {}
    )


def kinds_of(scenario: Scenario) -> list[str]:
    """The keys of SPECIALISTS and DISTILLED that apply to it."""
    return [kind for kind in SPECIALISTS if kind in scenario.model.names] or ["changing"] * scenario.changing


def baselines_for(scenario: Scenario) -> list[str]:
    """The named policies that a benchmark runs on it."""
    kinds = kinds_of(scenario)
    groups = *SPECIALISTS.items(), *DISTILLED.items()
    left_out = {name for kind, names in groups if kind not in kinds for name in names}
    shipped = {name: policy for name, policy in POLICIES.items() if issubclass(policy, ShippedPPO)}
    left_out |= {name for name, policy in shipped.items() if not policy.suits(scenario)}
    return [name for name in POLICIES if name not in left_out]
