"""Warnings that a score may not mean what the user takes it to."""

from collections.abc import Mapping
from typing import Any, Literal

from eeca_gym.errors import warn
from eeca_gym.evaluation.statistics import has_interval
from eeca_gym.plugins import is_plugin
from eeca_gym.policies.adapters import ObservationPolicy
from eeca_gym.policies.models.adapt import Direct
from eeca_gym.policies.models.rehearsal import Rehearsed
from eeca_gym.policies.population import Population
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


def warn_if_trained_on(seed: int, everyone: list[Population]) -> None:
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
