"""The results of several training seeds, as the result of one algorithm."""

import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eeca_gym.errors import InputError
from eeca_gym.evaluation.episodes import TOTALS, Episodes
from eeca_gym.evaluation.locality import is_local
from eeca_gym.evaluation.result import Result, summarise
from eeca_gym.evaluation.statistics import difference_interval, has_interval, student_quantile
from eeca_gym.policies.learned import learned_in
from eeca_gym.policies.population import Population
from eeca_gym.scenario import Scenario


@dataclass(frozen=True)
class SeedsResult(Result):
    """Means over seeds, with intervals that cover both episodes and seeds."""

    seeds: list[Result] = field(default_factory=list, repr=False)
    training: list[dict[str, float]] = field(default_factory=list, repr=False)  # of each, where recorded
    is_baseline: bool = False  # ours, and not listed by the user

    def as_dict(self) -> dict[str, Any]:
        summary = super().as_dict() | {"seeds": [seed.as_dict() for seed in self.seeds]}
        del summary["is_baseline"]
        return summary


def runs_of(result: Result) -> list[Result]:
    return result.seeds if isinstance(result, SeedsResult) else [result]


def is_users_seeds(result: Result) -> bool:
    return isinstance(result, SeedsResult) and not result.is_baseline


def checksums(result: Result) -> set[str]:
    settings = (group["settings"] for run in runs_of(result) for group in run.groups)
    return {each["checksum"] for each in settings if "checksum" in each}


def is_trained(result: Result) -> bool:
    return isinstance(result, SeedsResult) or bool(checksums(result))


def best_protocol(entries: list[Result], radio: str) -> Result | None:
    """Of those that this kind of radio can run: one with timers can also use a single channel."""
    rules = (result for result in entries if not is_trained(result))
    able = (r for r in rules if r.radio in ("one-channel", radio) and not r.category.endswith("not local"))
    return max(able, key=lambda result: result.score, default=None)


def seed_margin(runs: list[Result], metric: str = "score") -> float:
    """Half of Student's 95% interval for their mean; 0 for a single run."""
    values = np.array([value for run in runs if (value := getattr(run, metric, None)) is not None])
    if len(values) < 2:
        return 0.0
    return float(student_quantile(len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values)))


def widened(centre: float, interval: list[float], margin: float) -> list[float]:
    """Seeds and episodes are drawn independently, so their errors add in squares."""
    if not (margin and has_interval(interval)):
        return interval
    low, high = (math.hypot(end - centre, margin) for end in interval)
    return [centre - low, centre + high]


def paired_difference(first: Result, second: Result, scenario: Scenario) -> dict[str, Any]:
    difference = float((first.per_episode["score"] - second.per_episode["score"]).mean())
    own, other = (None if result.is_optimum else result.per_episode["score"] for result in (first, second))
    margin = math.hypot(seed_margin(runs_of(first)), seed_margin(runs_of(second)))
    certain = all(result.score_ci[0] == result.score_ci[1] for result in (first, second))
    over_episodes = [difference] * 2 if certain else difference_interval(own, other, scenario)
    low, high = widened(difference, over_episodes, margin)
    return {
        "policy": first.policy,
        "against": second.policy,
        "difference": difference,
        "low": low,
        "high": high,
    }


def require_distinct(label: str, seeds: list[Population]) -> None:
    """A copy would count as one more seed, and narrow the interval."""
    seen: dict[str, str] = {}
    for players in seeds:
        identity = players.groups[0].settings.get("checksum", players.label)
        if identity in seen:
            raise InputError(
                f"{label} has one policy twice: {seen[identity]} and {players.label}. Remove one."
            )
        seen[identity] = players.label


def pool(label: str, seeds: list[Population], scenario: Scenario, played: list[Episodes]) -> SeedsResult:
    runs = [
        replace(summarise(players, scenario, episodes), local=is_local(players, scenario))
        for players, episodes in zip(seeds, played, strict=True)
    ]
    if len(radios := {run.radio for run in runs}) > 1:
        raise InputError(f"{label} mixes {' and '.join(sorted(radios))} radios, which rank apart. Split it.")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where no seed measured anything
        metrics = {name: np.nanmean([e.metrics[name] for e in played], axis=0) for name in played[0].metrics}
    totals = (np.mean([getattr(episodes, name) for episodes in played], axis=0) for name in TOTALS)
    mean: dict[str, Any] = vars(summarise(seeds[0], scenario, Episodes(metrics, *totals))) | {"policy": label}
    mean["local"] = min((run.local for run in runs), key=[False, None, True].index)
    for metric in ("score", "final_score"):
        mean[f"{metric}_ci"] = widened(mean[metric], mean[f"{metric}_ci"], seed_margin(runs, metric))
    for group in mean["groups"]:  # keep what holds for every seed
        alike = [run.groups[0]["settings"].items() for run in runs]
        group["settings"] = dict(item for item in group["settings"].items() if all(item in s for s in alike))
        group["policy"] = label
    networks = (learned_in(players.groups[0].policy) for players in seeds)
    return SeedsResult(**mean, seeds=runs, training=[each.training if each else {} for each in networks])
