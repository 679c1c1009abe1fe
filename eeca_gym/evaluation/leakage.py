"""Telling whether a policy is scored on episodes or snapshots that it has trained on."""

import zlib

from eeca_gym.errors import warn
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.population import ObservationPolicy, Population
from eeca_gym.scenario import Scenario

_MOST_RECORDED = 500  # in a policy's weights


def _marks(scenario: Scenario, part: slice) -> list[int]:
    """A single matrix is the instance itself, and a snapshot without a usable link tells nothing."""
    traces = (trace[part] for trace in scenario.matrices.values() if len(trace) > 1)
    return [zlib.crc32(each) << 32 | zlib.adler32(each) for trace in traces for each in trace if each.any()]


def _scored_marks(scenario: Scenario) -> list[int]:
    return _marks(scenario, slice(scenario.first_held_out, None))


def training_marks(scenario: Scenario) -> list[int]:
    """Of snapshots spread evenly over those that training meets."""
    count = scenario.first_held_out or scenario.snapshots
    return _marks(scenario, slice(0, count, count // _MOST_RECORDED + 1))


def warn_unless_held_out(scenario: Scenario) -> None:
    """For training and validation."""
    if scenario.snapshots > 1 and not scenario.holdout:
        warn(
            f"This trains on all {scenario.snapshots} snapshots, so a score on them may be too high. Keep "
            "some for evaluation with --holdout 0.2 (holdout=0.2 in Python), or evaluate on another file."
        )


def warn_if_trained_on(seed: int, scenario: Scenario, everyone: list[Population]) -> None:
    """Snapshots are known by their checksums, so the files may differ."""
    for group in (group for players in everyone for group in players.groups):
        met = group.policy.episodes_met() if isinstance(group.policy, ObservationPolicy) else []
        marks = set(group.policy.snapshots if isinstance(group.policy, Learned) else ())
        for trained, _, split in met if scenario.snapshots else ():
            marks.update(_scored_marks(trained) if split == "test" else training_marks(trained))
        if marks and marks.intersection(_scored_marks(scenario)):
            warn(
                f"{group.label} is scored on snapshots that it has trained on, so its score may be too high. "
                'Train and evaluate with holdout=0.2, say, and give your own trainer split="train".'
            )
        if any(each[1:] == (seed, "test") for each in met):
            warn(
                f"{group.label} has met the episodes of seed {seed} in its own environment, so its score may "
                'be too high. Train with split="train", or evaluate on another seed.'
            )
