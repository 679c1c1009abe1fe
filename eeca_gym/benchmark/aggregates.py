"""Statistics over seeds and tasks, after Agarwal et al. (NeurIPS 2021). Scores are (runs, tasks)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from eeca_gym._internal.compiled import Array

_RESAMPLES = 10_000


class Estimate(NamedTuple):
    value: float
    low: float | None = None
    high: float | None = None


def interquartile_mean(scores: Array) -> Estimate:
    def statistic(*tasks: Array, axis: int) -> Array:
        return stats.trim_mean(np.concatenate(tasks, axis), 0.25, axis)

    return _bootstrapped(statistic, scores)


def probability_of_improvement(first: Array, second: Array) -> Estimate:
    """That on a random task a random run of the first beats one of the second. A tie counts half."""

    def statistic(*tasks: Array, axis: int) -> Array:
        pairs = zip(tasks[: first.shape[1]], tasks[first.shape[1] :], strict=True)
        signs = [np.sign(own[..., None] - rival[..., None, :]).mean(axis=(-2, -1)) for own, rival in pairs]
        return (1 + np.mean(signs, axis=0)) / 2

    return _bootstrapped(statistic, first, second)


def _bootstrapped(statistic: Callable[..., Array], *algorithms: Array) -> Estimate:
    """The 95% percentile interval. Each task's runs are resampled on their own, which stratifies it."""
    samples = [task for scores in algorithms for task in scores.T]
    value = float(statistic(*samples, axis=-1))
    if max(map(len, samples)) == 1:  # resampling single runs would claim certainty
        return Estimate(value)
    # SciPy wants two values in a sample, so a single run is doubled, and cut back when it is drawn.
    padded = [np.resize(task, max(len(task), 2)) for task in samples]

    def resampled(*tasks: Array, axis: int) -> Array:
        return statistic(
            *(task[..., : len(own)] for task, own in zip(tasks, samples, strict=True)), axis=axis
        )

    options = {"n_resamples": _RESAMPLES, "batch": 500, "method": "percentile", "random_state": 0}
    low, high = stats.bootstrap(padded, resampled, **options).confidence_interval
    return Estimate(value, float(low), float(high))
