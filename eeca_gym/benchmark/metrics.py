"""A sweep's metrics: which it reports, and their intervals over episodes and seeds."""

import math
from collections.abc import Container, Iterable

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.benchmark.seeds import runs_of, seed_margin, widened
from eeca_gym.evaluation.metrics import Measure, metrics_of
from eeca_gym.evaluation.result import Result
from eeca_gym.evaluation.statistics import metric_interval
from eeca_gym.scenario import Scenario

SUFFIXES = ("", "_low", "_high")  # of a metric's three columns
_FIRST_COLUMNS = ("score", "final_score", "throughput_bps")


def swept_metrics(scenarios: Iterable[Scenario]) -> dict[str, Measure]:
    """Return the metrics that a sweep over these scenarios may report, in the order of its columns."""
    metrics = {name: each for scenario in scenarios for name, each in metrics_of(scenario).items()}
    return {name: metrics[name] for name in (*_FIRST_COLUMNS, *metrics) if metrics[name].plotted}


def column_of(metric: str, varied: Container[str]) -> str:
    """Return the name of a metric's column. A metric such as `reward` may share its name with a setting."""
    return f"mean_{metric}" if metric in varied else metric


def over_episodes(metric: str, values: Array, scenario: Scenario) -> list[float]:
    """Return the 95% interval of a metric's mean over these episodes.

    A sample may miss a rare outage, which lowers the shares and the throughput by one user's part.
    """
    measure = metrics_of(scenario)[metric]
    ceiling = measure.ceiling(values) if measure.ceiling else measure.limits == (0, 1)
    return metric_interval(values, scenario, float(ceiling))


def estimate(result: Result, metric: str, scenario: Scenario) -> list[float]:
    """Return a metric's mean, and the ends of its 95% interval over the episodes and any seeds."""
    if (value := result.metrics.get(metric)) is None:
        return [math.nan] * 3
    if hasattr(result, f"{metric}_ci"):
        return [value, *getattr(result, f"{metric}_ci")]
    values = result.per_episode[metric]
    nothing_is_random = (
        result.score_ci[0] == result.score_ci[1] and not result.is_optimum and not np.ptp(values)
    )
    if nothing_is_random:
        return [value] * 3
    ends = widened(value, over_episodes(metric, values, scenario), seed_margin(runs_of(result), metric))
    return [value, *np.clip(ends, *metrics_of(scenario)[metric].limits).tolist()]
