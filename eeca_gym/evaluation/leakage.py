"""Telling whether a policy is scored on snapshots that it has trained on, also if the files differ."""

import zlib

from eeca_gym.errors import warn
from eeca_gym.scenario import Scenario

_MOST_RECORDED = 500  # in a policy's weights


def _marks(scenario: Scenario, part: slice) -> list[int]:
    """A single matrix is the instance itself, and a snapshot without a usable link tells nothing."""
    traces = (trace[part] for trace in scenario.matrices.values() if len(trace) > 1)
    return [zlib.crc32(each) << 32 | zlib.adler32(each) for trace in traces for each in trace if each.any()]


def scored_marks(scenario: Scenario) -> set[int]:
    return set(_marks(scenario, slice(scenario.first_held_out, None)))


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
