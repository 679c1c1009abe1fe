"""The named policies, their tuned settings, and which of them suit a scenario."""

import json
from collections import ChainMap
from functools import cache
from pathlib import Path
from typing import Any

from eeca_gym.policies.aloha import Aloha
from eeca_gym.policies.auction import Auction
from eeca_gym.policies.dcf import DCF
from eeca_gym.policies.deadlines import CentralScheduler, DeadlineIndex, DeadlineTimers, Threshold
from eeca_gym.policies.distilled.evicting import StakeReuse
from eeca_gym.policies.distilled.relative import RelativeBidder, RelativeTimers
from eeca_gym.policies.distilled.stakes import StakeAuction
from eeca_gym.policies.distilled.urgent import UrgentFirst
from eeca_gym.policies.exploring import ExploreAuction, MusicalChairs, UcbAuction, UcbTimers
from eeca_gym.policies.fast_matching import FastMatching
from eeca_gym.policies.greedy import Greedy
from eeca_gym.policies.hungarian import Hungarian
from eeca_gym.policies.optimum import Optimum
from eeca_gym.policies.parallel_matching import ParallelMatching
from eeca_gym.policies.random_access import RandomAccess
from eeca_gym.policies.reuse import LeastInterference, PoliteReuse, StayOrHop
from eeca_gym.policies.sensing_auction import SensingAuction
from eeca_gym.policies.shipped import ShippedPPO, ShippedTimerPPO
from eeca_gym.policies.soft_auction import SoftAuction, TimerAuction
from eeca_gym.policies.stable_matching import StableMatching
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
    return [kind for kind in SPECIALISTS if getattr(scenario, kind)] or ["changing"] * scenario.changing


def baselines_for(scenario: Scenario) -> list[str]:
    """The named policies that a benchmark runs on it."""
    kinds = kinds_of(scenario)
    groups = *SPECIALISTS.items(), *DISTILLED.items()
    left_out = {name for kind, names in groups if kind not in kinds for name in names}
    shipped = {name: policy for name, policy in POLICIES.items() if issubclass(policy, ShippedPPO)}
    left_out |= {name for name, policy in shipped.items() if not policy.suits(scenario)}
    return [name for name in POLICIES if name not in left_out]
