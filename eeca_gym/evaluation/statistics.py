"""Means and 95% intervals. docs/evaluation.md explains the method and gives its measured coverage."""

import math

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.oracles.choice import yardstick_of
from eeca_gym.scenario import Scenario

_FEWEST_TRACE_FREEDOMS = 2
_SAMPLED_LINKS, _SAMPLED_SNAPSHOTS = 64, 2000  # enough to estimate how long a trace remembers


def mean(values: Array) -> float | None:
    """Over the episodes that had something to measure, if any had."""
    measured = values[~np.isnan(values)]
    return float(measured.mean()) if len(measured) else None


def student_quantile(freedom: float | Array) -> Array:
    """How many standard errors a 95% interval reaches."""
    from scipy.special import stdtrit

    return stdtrit(freedom, 0.975)


def has_interval(interval: list[float]) -> bool:
    """With too little data, both ends are NaN."""
    return not math.isnan(interval[0])


def score_interval(
    scores: Array, scenario: Scenario, *, final: bool = False, exact: bool = False
) -> list[float]:
    """Of the mean of consecutive episodes. An `exact` policy is known to score 1 in all of them."""
    lowest, highest = _score_range(scenario)
    if final and yardstick_of(scenario).oracle.highest_slot_score > 1:  # a slot is set against the mean slot
        exact, highest = False, math.inf
    if exact:
        return [1.0, 1.0]
    # One slot shows rare failures less than a whole episode does, and they cost it more.
    nearly_optimal = final and highest - scores.mean() < _user_share(scenario) / 2
    down, up = _unseen_tails(scores, scenario)
    return _interval(scores, scenario, (lowest, highest), down or nearly_optimal, up)


def metric_interval(values: Array, scenario: Scenario, ceiling: float = 0) -> list[float]:
    """Of the mean over the episodes that had something to measure. Near any `ceiling` it is as a score's."""
    measured = values[~np.isnan(values)] / (unit := ceiling or 1)
    if len(measured) < 2:
        return [math.nan, math.nan]
    down, centre = bool(ceiling) and _unseen_tails(measured, scenario)[0], measured.mean()
    if scenario.snapshots > 1:  # episodes must keep their places, so the mean is linearised as a ratio
        measured = centre + np.nan_to_num(values / unit - centre) * len(values) / len(measured)
    return [end * unit for end in _interval(measured, scenario, (-math.inf, math.inf), down, False)]


def difference_interval(first: Array | None, second: Array | None, scenario: Scenario) -> list[float]:
    """Of the mean difference between two policies' scores on the same episodes. None is an exact policy."""
    if first is None and second is None:
        return [0.0, 0.0]
    (first_down, first_up), (second_down, second_up) = (
        (False, False) if scores is None else _unseen_tails(scores, scenario) for scores in (first, second)
    )
    differences = np.subtract(1 if first is None else first, 1 if second is None else second)
    lowest, highest = _score_range(scenario)
    limits = lowest - highest, highest - lowest
    return _interval(differences, scenario, limits, first_down or second_up, first_up or second_down)


def _score_range(scenario: Scenario) -> tuple[float, float]:
    yardstick = yardstick_of(scenario)
    return yardstick.lowest_score, yardstick.highest_score


def _user_share(scenario: Scenario) -> float:
    return 1 / min(scenario.users, scenario.channels)


def _unseen_tails(scores: Array, scenario: Scenario) -> tuple[bool, bool]:
    """Scores that crowd against 1 or 0 have a long tail, down or up, which a sample may have missed."""
    if np.ptp(scores) < 1e-12:  # such a sample has missed all that can vary
        return True, True
    reach = 1.5 * scores.std(ddof=1) + 1e-9
    return bool(1 - scores.mean() <= reach), bool(scores.mean() - _score_range(scenario)[0] <= reach)


def _interval(
    values: Array, scenario: Scenario, limits: tuple[float, float], down: bool, up: bool
) -> list[float]:
    centre = float(values.mean())
    if scenario.snapshots > 1:
        error, freedom = _error_on_a_trace(values, scenario)
        count = min(len(values), scenario.snapshots)
    else:
        count, freedom = len(values), len(values) - 1
        error = values.std(ddof=1) / math.sqrt(count) if freedom else math.nan
    if not freedom:
        return [math.nan, math.nan]

    def reach(long_tail: bool) -> float:
        """On a long tail's side, allow for one more episode that differs by one user's share."""
        shift = long_tail * _user_share(scenario) / (count + 1)
        return shift + float(student_quantile(freedom)) * math.hypot(error, shift)

    return [float(max(centre - reach(down), limits[0])), float(min(centre + reach(up), limits[1]))]


def _error_on_a_trace(values: Array, scenario: Scenario) -> tuple[float, int]:
    """The mean's standard error and its degrees of freedom, which are 0 if the trace is too short.

    Episodes that start at the same snapshot count as one, and neighbours may be alike. Only the series'
    slow cosines vary as its mean does, so only they measure the error. All of them give Student's formula.
    """
    from scipy.fft import dct

    snapshot = np.arange(len(values)) % scenario.snapshots
    repeats = np.bincount(snapshot)
    series, count = np.bincount(snapshot, values) / repeats, len(repeats)
    overlap = scenario.slots - 1 if scenario.drift else 0
    from_trace = overlap + _trace_memory(scenario, max(count, _SAMPLED_SNAPSHOTS))
    memory = max(from_trace, _memory(_correlations(series[:, None])))
    freedom = int((count - 1) / (1 + 2 * memory))
    if freedom < _FEWEST_TRACE_FREEDOMS:
        return math.nan, 0
    variance = np.mean(dct(series, norm="ortho")[1 : freedom + 1] ** 2)
    return math.sqrt(variance * np.sum((repeats / len(values)) ** 2)), freedom


def _trace_memory(scenario: Scenario, snapshots: int) -> float:
    """The many links of a trace show its memory far more surely than one series of scores."""
    name, trace = max(scenario.matrices.items(), key=lambda item: len(item[1]))
    links = trace.reshape(len(trace), -1)[:snapshots]
    links = links[:, :: math.ceil(links.shape[1] / _SAMPLED_LINKS)]
    if name.endswith("gains"):  # they span decades, and the few largest would hide the rest
        links = np.log(np.maximum(links, links.min(initial=1, where=links > 0)))
    correlations = _correlations(links)
    # A short trace hides most of a long memory, so also extrapolate from neighbouring snapshots.
    neighbours = min(correlations[0], 0.9999)
    return max(_memory(correlations), 2 * neighbours / (1 - neighbours))


def _memory(correlations: Array) -> float:
    """Over how many further values a series stays alike, also where fresh noise covers a slow change."""
    total = float(correlations.sum())
    return 2 * max(total, total / correlations[0] - 1) if total else 0.0


def _correlations(series: Array) -> Array:
    """At lags 1, 2, ..., pooled over the columns, and 0 from the first that could be chance."""
    count, centred = len(series), series - series.mean(axis=0)
    covariance = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * count, axis=0)) ** 2, axis=0)[:count].sum(
        axis=1
    )
    if covariance[0] < 1e-20:
        return np.zeros(1)
    found = covariance[1:] / covariance[0]
    found += (1 + 3 * found) / count  # taking out the mean biases it down by this much
    return found * np.logical_and.accumulate(found > 2 / math.sqrt(series.size))
