"""Warnings that a score may not mean what the user takes it to."""

from collections.abc import Mapping
from typing import Any, Literal

from eeca_gym._internal.plugins import is_plugin
from eeca_gym.errors import warn
from eeca_gym.evaluation.snapshots import scored_marks, training_marks
from eeca_gym.evaluation.statistics import has_interval
from eeca_gym.integrations.sb3.adapt import Direct
from eeca_gym.integrations.sb3.wrapped import Rehearsed
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.population import ObservationPolicy, Population
from eeca_gym.scenario import Scenario

ShownRewards = Literal["none", "own", "all"]  # which rewards a command's output has


def warn_if_only_for_learners(
    given: Mapping[str, Any], everyone: list[Population], shown_rewards: ShownRewards = "own"
) -> None:
    """With a learner among the policies, these settings describe it. A task may hold them in any case."""
    if any(isinstance(group.policy, ObservationPolicy) for players in everyone for group in players.groups):
        return
    spaces = "these policies choose any backoff in [0, 1], without an action space"
    shown = shown_rewards == "all" or (shown_rewards == "own" and is_plugin(given.get("reward")))
    reasons = {} if shown else {"reward": "the score counts utility, as objective defines it"}
    for name, reason in (reasons | {"actions": spaces, "backoff_levels": spaces}).items():
        if name in given and given[name] != getattr(Scenario, name):
            warn(f"{name} has no effect here: {reason}. Leave it out.")


def _snapshots_met(policy: Any) -> set[int]:
    if isinstance(policy, Direct | Rehearsed):
        met: set[int] = set()
        for face in (face for face in policy.stack.faces if face._batch.played):
            splits = {split for _, split in face._batch.played}
            met |= scored_marks(face.scenario) if "test" in splits else set()
            met.update(training_marks(face.scenario) if splits - {"test"} else ())
        return met
    if isinstance(policy, ObservationPolicy) and policy.trained_on:
        return set(training_marks(policy.trained_on))
    return set(policy.snapshots) if isinstance(policy, Learned) else set()


def _warn_if_on_the_same_snapshots(scenario: Scenario, everyone: list[Population]) -> None:
    for group in (group for players in everyone for group in players.groups if scenario.snapshots):
        if (met := _snapshots_met(group.policy)) and met & scored_marks(scenario):
            warn(
                f"{group.label} is scored on snapshots that it has trained on, so its score may be too high. "
                'Train and evaluate with holdout=0.2, say, and give your own trainer split="train".'
            )


def warn_if_trained_on(seed: int, scenario: Scenario, everyone: list[Population]) -> None:
    _warn_if_on_the_same_snapshots(scenario, everyone)
    for group in (group for players in everyone for group in players.groups):
        if isinstance(group.policy, Direct | Rehearsed) and (seed, "test") in group.policy.stack.played:
            warn(
                f"{group.label} has met the episodes of seed {seed} in its own environment, so its score may "
                'be too high. Train with split="train", or evaluate on another seed.'
            )


def warn_if_no_interval(results: list[Any], scenario: Scenario) -> None:
    episodes, snapshots = len(results[0].per_episode["score"]), scenario.snapshots
    if snapshots <= 1 or episodes == 1 or all(has_interval(result.score_ci) for result in results):
        return
    cause = "neighbouring snapshots may be alike"
    fix = "more episodes" if episodes < snapshots else "a longer trace"
    if scenario.drift:
        cause = f"under drift each episode spans {scenario.slots} snapshots, which the next one shares"
        fix += ", or fewer slots"
    warn(
        f"{episodes} episodes on {snapshots} snapshots are too little data for a 95% interval, "
        f"since {cause}. Use {fix}."
    )
