"""The metrics that a sweep reports, and their 95% intervals over episodes and training seeds."""

import math
from collections.abc import Container, Iterable
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.benchmark.seeds import add_seed_margin, runs_of, seed_margin
from eeca_gym.errors import check_names
from eeca_gym.evaluation.metrics import Measure, metrics_of
from eeca_gym.evaluation.result import Result
from eeca_gym.evaluation.statistics import metric_interval
from eeca_gym.scenario import Scenario

# Each metric has three columns, for its mean and for the two ends of its interval.
COLUMN_SUFFIXES = ("", "_low", "_high")
_FIRST_COLUMNS = ("score", "final_score", "throughput_bps")


def swept_metrics(scenarios: Iterable[Scenario]) -> dict[str, Measure]:
    """Return the metrics that a sweep over these scenarios may report, in the order of its columns."""
    metrics: dict[str, Measure] = {}
    for scenario in scenarios:
        metrics |= metrics_of(scenario)
    return {name: metrics[name] for name in (*_FIRST_COLUMNS, *metrics) if metrics[name].plotted}


def chosen_metrics(given: Any, known: Iterable[str]) -> list[str]:
    """Return the names in None, a text or a list of texts. A text may have several, with commas between."""
    texts = [] if given is None else given if isinstance(given, list | tuple) else [given]
    names = [name.strip().lower() for text in texts for name in str(text).split(",")]
    check_names("metric", names, known)
    return list(dict.fromkeys(names))


def column_of(metric: str, varied: Container[str]) -> str:
    """Return the name of a metric's column, given the names of the settings that vary.

    A varied setting has a column too. If it shares the metric's name, as `reward` can, the metric gets the
    prefix "mean_".
    """
    return f"mean_{metric}" if metric in varied else metric


def interval_over_episodes(metric: str, values: Array, scenario: Scenario) -> list[float]:
    """Return the 95% interval of a metric's mean, from its value in each episode.

    Shares and the throughput have a ceiling, which a policy may reach in almost every episode. A sample can
    then miss the rare episode in which a user is in outage, so the interval is widened to allow for one.
    """
    measure = metrics_of(scenario)[metric]
    if measure.ceiling:
        ceiling = float(measure.ceiling(values))
    elif measure.limits == (0, 1):
        ceiling = 1.0
    else:
        ceiling = 0.0  # This value stands for no ceiling.
    return metric_interval(values, scenario, ceiling)


def mean_and_interval(result: Result, metric: str, scenario: Scenario) -> list[float]:
    """Return [mean, low, high] for a metric, with a 95% interval over the episodes and any training seeds.

    All three are NaN if the result does not have this metric.
    """
    mean = result.metrics.get(metric)
    if mean is None:
        return [math.nan] * 3
    if hasattr(result, f"{metric}_ci"):  # The two scores already have their intervals.
        return [mean, *getattr(result, f"{metric}_ci")]
    values = result.per_episode[metric]
    if result._is_certain and not np.ptp(values):
        return [mean] * 3
    episode_interval = interval_over_episodes(metric, values, scenario)
    interval = add_seed_margin(mean, episode_interval, seed_margin(runs_of(result), metric))
    return [mean, *np.clip(interval, *metrics_of(scenario)[metric].limits).tolist()]
