"""Warnings that a policy is scored on data that it has trained on, which would make its score too high.

A scenario may take its channels from the user's data. The setting `holdout` keeps a share of that data for
the test. It divides the links if the data has more links than the scenario has users, and otherwise it
divides the snapshots.

A snapshot or a link is recognised by a checksum of its numbers, which is called a mark. A trained policy
stores the marks of its training data. The overlap with the test data is thus found even if the two come from
different files.
"""

import math
import zlib

import numpy as np

from eeca_gym.errors import warn
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.onnx_file import OnnxPolicy
from eeca_gym.policies.population import ObservationPolicy, Population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.splits import districts

_MOST_STORED_MARKS = 500  # A policy's weights file stores at most this many marks.


def _marks(scenario: Scenario, split: str, most: float = math.inf) -> list[int]:
    """Return the marks of the links or snapshots in a split, which is "train" or "test".

    If there are more than `most`, the marks are those of an evenly spread sample.
    """
    if scenario.has_link_pool:
        first_array = next(iter(scenario.matrices.values()))
        links = districts(scenario)[split]
        items = first_array[0, links]
        if scenario.link_present is not None:  # Many links may enter at one place, but their paths differ.
            items = first_array[:, links].sum(axis=0)
    else:
        trace = max(scenario.matrices.values(), key=len, default=np.empty(0))
        if len(trace) == 1:  # A single matrix is the very problem to solve, so training on it is no leak.
            items = trace[:0]
        elif split == "test":
            items = trace[scenario.first_held_out :]
        else:  # If nothing is held out, training uses all snapshots.
            items = trace[: scenario.first_held_out or None]
    stride = int(len(items) // most) + 1
    # A mark joins two checksums of 32 bits. An item that is all zeros has no usable link, and could be in any
    # file, so it gets no mark.
    return [zlib.crc32(item) << 32 | zlib.adler32(item) for item in items[::stride] if item.any()]


def training_marks(scenario: Scenario) -> list[int]:
    """Return the marks of a scenario's training data that a trained policy stores with its weights."""
    return _marks(scenario, "train", _MOST_STORED_MARKS)


def _what_holdout_divides(scenario: Scenario) -> tuple[int, str]:
    """Return the number of items that the setting `holdout` divides, and the word "links" or "snapshots"."""
    return (scenario.link_count, "links") if scenario.has_link_pool else (scenario.snapshots, "snapshots")


def warn_unless_held_out(scenario: Scenario) -> None:
    """Warn if training or tuning in a scenario would use all of the user's data, and leave none to test."""
    count, items = _what_holdout_divides(scenario)
    if count > 1 and not scenario.holdout:
        warn(
            f"This trains on all {count} {items}, so a score on the same {items} may be too high. Keep "
            "some for evaluation with --holdout 0.2 (holdout=0.2 in Python), or evaluate on another file."
        )


def warn_if_trained_on(seed: int, scenario: Scenario, everyone: list[Population]) -> None:
    """Warn about each policy that has trained on the test data of a scenario, or on a seed's test episodes.

    Args:
        seed: The seed of the episodes that will be scored.
        scenario: The scenario that will be scored.
        everyone: The policies that will be scored.
    """
    groups = (group for players in everyone for group in players.groups)
    for group in groups:
        # Each training is a tuple of a scenario, a seed and a split.
        trainings = group.policy.played_episodes() if isinstance(group.policy, ObservationPolicy) else []
        marks = set(group.policy.snapshots if isinstance(group.policy, Learned | OnnxPolicy) else ())
        if scenario.snapshots:
            for trained_in, _, split in trainings:
                marks.update(_marks(trained_in, "test") if split == "test" else training_marks(trained_in))
        if marks and marks.intersection(_marks(scenario, "test")):
            _, items = _what_holdout_divides(scenario)
            warn(
                f"{group.label} is scored on {items} that it has trained on, so its score may be too high. "
                "Hold some out in both training and evaluation, for example with holdout=0.2. If you use "
                'your own trainer, build its environment with split="train".'
            )
        if any(training_seed == seed and split == "test" for _, training_seed, split in trainings):
            warn(
                f"{group.label} has met the episodes of seed {seed} in its own environment, so its score may "
                'be too high. Train with split="train", or evaluate on another seed.'
            )
