"""Combining the results of several training seeds into the result of one algorithm.

Training with another seed gives another policy, which is called a *run*. An algorithm's mean score is thus
uncertain for two reasons: only some episodes were played, and only some seeds were trained. The intervals in
this file cover both. A *margin* is the distance from a mean to an end of its 95% interval.
"""

import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eeca_gym.errors import InputError
from eeca_gym.evaluation.episodes import SUMMED_FIELDS, Episodes
from eeca_gym.evaluation.locality import is_local
from eeca_gym.evaluation.result import Result, summarise
from eeca_gym.evaluation.statistics import difference_interval, has_interval, student_quantile
from eeca_gym.policies.learned import learned_in
from eeca_gym.policies.population import Population
from eeca_gym.scenario import Scenario


@dataclass(frozen=True)
class SeedsResult(Result):
    """A result whose metrics are means over training seeds, with intervals that cover episodes and seeds.

    Attributes:
        seeds: The result of each seed.
        training: The record of each seed's training, such as its steps. It is empty if none was kept.
        is_baseline: Whether these are eeca-gym's own seeds, added as a baseline and not listed by the user.
    """

    seeds: list[Result] = field(default_factory=list, repr=False)
    training: list[dict[str, float]] = field(default_factory=list, repr=False)
    is_baseline: bool = False

    def as_dict(self) -> dict[str, Any]:
        summary = super().as_dict() | {"seeds": [seed.as_dict() for seed in self.seeds]}
        del summary["is_baseline"]
        return summary


def runs_of(result: Result) -> list[Result]:
    """Return the result of each training seed. A result without seeds counts as its own single run."""
    return result.seeds if isinstance(result, SeedsResult) else [result]


def is_users_seeded_algorithm(result: Result) -> bool:
    """Return whether a result combines training seeds that the user listed, and is not an added baseline."""
    return isinstance(result, SeedsResult) and not result.is_baseline


def weight_checksums(result: Result) -> set[str]:
    """Return the checksums of all the trained weights behind a result. A protocol has none."""
    all_settings = (group["settings"] for run in runs_of(result) for group in run.groups)
    return {settings["checksum"] for settings in all_settings if "checksum" in settings}


def is_trained(result: Result) -> bool:
    """Return whether a result comes from training seeds or from trained weights, and not from a protocol."""
    return isinstance(result, SeedsResult) or bool(weight_checksums(result))


def best_protocol(results: list[Result], radio: str) -> Result | None:
    """Return the result of the best protocol that a kind of radio can run, or None if there is none.

    A radio with timers can also run the protocols that try only one channel in each slot. A protocol that
    failed the check for being distributed does not count.
    """
    candidates = [
        result
        for result in results
        if not is_trained(result)
        and result.radio in ("one-channel", radio)
        and not result.category.endswith("not local")
    ]
    return max(candidates, key=lambda result: result.score, default=None)


def seed_margin(runs: list[Result], metric: str = "score") -> float:
    """Return the margin of Student's 95% interval for a metric's mean over runs. One run has the margin 0."""
    per_run = [getattr(run, metric, None) for run in runs]
    values = np.array([value for value in per_run if value is not None])
    if len(values) < 2:
        return 0.0
    return float(student_quantile(len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values)))


def add_seed_margin(mean: float, interval: list[float], margin: float) -> list[float]:
    """Widen a mean's interval over episodes, so that it also covers the margin over training seeds.

    Seeds and episodes are drawn independently, so the squares of their margins add up.
    """
    if not (margin and has_interval(interval)):
        return interval
    margin_below, margin_above = (math.hypot(end - mean, margin) for end in interval)
    return [mean - margin_below, mean + margin_above]


def paired_difference(first: Result, second: Result, scenario: Scenario) -> dict[str, Any]:
    """Return by how much the first policy outscores the second on the same episodes, with a 95% interval.

    The result is a row of paired.csv, with the keys `policy`, `against`, `difference`, `low` and `high`.
    """
    difference = float((first.per_episode["score"] - second.per_episode["score"]).mean())
    # None tells `difference_interval` that a policy is the oracle itself, whose score is known to be 1.
    first_scores = None if first.is_optimum else first.per_episode["score"]
    second_scores = None if second.is_optimum else second.per_episode["score"]
    margin = math.hypot(seed_margin(runs_of(first)), seed_margin(runs_of(second)))
    both_are_certain = all(result.score_ci[0] == result.score_ci[1] for result in (first, second))
    if both_are_certain:
        episode_interval = [difference, difference]
    else:
        episode_interval = difference_interval(first_scores, second_scores, scenario)
    low, high = add_seed_margin(difference, episode_interval, margin)
    return {
        "policy": first.policy,
        "against": second.policy,
        "difference": difference,
        "low": low,
        "high": high,
    }


def require_distinct_seeds(label: str, seeds: list[Population]) -> None:
    """Refuse an algorithm that has the same policy as two of its seeds."""
    label_by_identity: dict[str, str] = {}
    for players in seeds:
        identity = players.groups[0].settings.get("checksum", players.label)
        if identity in label_by_identity:
            raise InputError(
                f"{label} has one policy twice: {label_by_identity[identity]} and {players.label}. A copy "
                "would count as another seed, and make the interval too narrow. Remove one of the two."
            )
        label_by_identity[identity] = players.label


def pool_seeds(
    label: str, seeds: list[Population], scenario: Scenario, played: list[Episodes]
) -> SeedsResult:
    """Combine the episodes of an algorithm's training seeds into one result.

    Args:
        label: The algorithm's name.
        seeds: The policy of each seed.
        scenario: The task's scenario.
        played: The measurements of each seed, all on the same episodes.

    Raises:
        InputError: If the seeds use different kinds of radio.
    """
    runs = [
        replace(summarise(players, scenario, episodes), local=is_local(players, scenario))
        for players, episodes in zip(seeds, played, strict=True)
    ]
    radios = {run.radio for run in runs}
    if len(radios) > 1:
        raise InputError(
            f"{label} mixes {' and '.join(sorted(radios))} radios. Each kind of radio is ranked separately, "
            "so these policies cannot be the seeds of one algorithm. List each kind on its own."
        )

    fields: dict[str, Any] = vars(summarise(seeds[0], scenario, _mean_over_seeds(played))) | {"policy": label}
    # The algorithm gets the worst verdict of any seed. False is worse than None, which means not checked.
    fields["local"] = min((run.local for run in runs), key=[False, None, True].index)
    for metric in ("score", "final_score"):
        margin = seed_margin(runs, metric)
        fields[f"{metric}_ci"] = add_seed_margin(fields[metric], fields[f"{metric}_ci"], margin)
    fields["_is_certain"] = fields["_is_certain"] and all(run.metrics == runs[0].metrics for run in runs)
    # The combined result keeps only the policy settings that every seed shares.
    settings_by_seed = [run.groups[0]["settings"].items() for run in runs]
    for group in fields["groups"][: len(seeds[0].groups)]:  # The groups of any legacy radios follow these.
        group["settings"] = {
            name: value
            for name, value in group["settings"].items()
            if all((name, value) in settings for settings in settings_by_seed)
        }
        group["policy"] = label
    learned_policies = [learned_in(players.groups[0].policy) for players in seeds]
    training = [policy.training if policy else {} for policy in learned_policies]
    return SeedsResult(**fields, seeds=runs, training=training)


def _mean_over_seeds(played: list[Episodes]) -> Episodes:
    """Average the seeds' measurements, episode by episode."""
    # NumPy warns if a metric is NaN for every seed, but that only means that there was nothing to measure.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        metrics = {
            name: np.nanmean([episodes.metrics[name] for episodes in played], axis=0)
            for name in played[0].metrics
        }
    totals = (np.mean([getattr(episodes, name) for episodes in played], axis=0) for name in SUMMED_FIELDS)
    return Episodes(metrics, *totals)
