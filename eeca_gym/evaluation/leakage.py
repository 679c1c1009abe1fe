"""Telling whether a policy is scored on episodes or snapshots that it has trained on."""

import math
import zlib

import numpy as np

from eeca_gym.errors import warn
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.population import ObservationPolicy, Population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.splits import districts

_MOST_RECORDED = 500  # in a policy's weights


def _marks(scenario: Scenario, split: str, most: float = math.inf) -> list[int]:
    """Checksums of what a split meets, spread evenly: links if there are more than users, or else snapshots.

    A single matrix is the instance itself, and a snapshot without a usable link tells nothing.
    """
    if scenario.has_link_pool:
        met = next(iter(scenario.matrices.values()))[0, districts(scenario)[split]]
    else:
        trace, first = max(scenario.matrices.values(), key=len, default=np.empty(0)), scenario.first_held_out
        met = trace[:0] if len(trace) == 1 else trace[first:] if split == "test" else trace[: first or None]
    return [
        zlib.crc32(each) << 32 | zlib.adler32(each)
        for each in met[:: int(len(met) // most) + 1]
        if each.any()
    ]


def training_marks(scenario: Scenario) -> list[int]:
    return _marks(scenario, "train", _MOST_RECORDED)


def _kind(scenario: Scenario) -> tuple[int, str]:
    """How many there are of what `holdout` splits, and what that is."""
    return (scenario.link_count, "links") if scenario.has_link_pool else (scenario.snapshots, "snapshots")


def warn_unless_held_out(scenario: Scenario) -> None:
    """For training and validation."""
    count, kind = _kind(scenario)
    if count > 1 and not scenario.holdout:
        warn(
            f"This trains on all {count} {kind}, so a score on them may be too high. Keep "
            "some for evaluation with --holdout 0.2 (holdout=0.2 in Python), or evaluate on another file."
        )


def warn_if_trained_on(seed: int, scenario: Scenario, everyone: list[Population]) -> None:
    """Snapshots are known by their checksums, so the files may differ."""
    for group in (group for players in everyone for group in players.groups):
        met = group.policy.episodes_met() if isinstance(group.policy, ObservationPolicy) else []
        marks = set(group.policy.snapshots if isinstance(group.policy, Learned) else ())
        for trained, _, split in met if scenario.snapshots else ():
            marks.update(_marks(trained, "test") if split == "test" else training_marks(trained))
        if marks and marks.intersection(_marks(scenario, "test")):
            warn(
                f"{group.label} is scored on {_kind(scenario)[1]} that it has trained on, so its score may "
                "be too high. Train and evaluate with holdout=0.2, say, and give your own trainer "
                'split="train".'
            )
        if any(each[1:] == (seed, "test") for each in met):
            warn(
                f"{group.label} has met the episodes of seed {seed} in its own environment, so its score may "
                'be too high. Train with split="train", or evaluate on another seed.'
            )
