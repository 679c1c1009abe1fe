"""Means over episodes, and their 95% confidence intervals.

On generated channels, episodes are independent, and the interval is Student's. Two cases need more care.

The first case is a trace, which is a series of channel snapshots that the user gave. Neighbouring snapshots
may be alike, so their episodes are not independent. The memory of a series says for how many further values
it stays alike. A longer memory leaves fewer degrees of freedom, and so gives a wider interval.

The second case is a sample that crowds against a limit, such as scores just below 1. The rare bad episodes
form a long tail, which a small sample may have missed altogether. The interval is then widened on that side.

An interval is a list [low, high]. Both ends are NaN if there is too little data. docs/evaluation.md gives the
formulas, and how often the intervals hold the true mean.
"""

import math

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.oracles.choice import yardstick_of
from eeca_gym.scenario import Scenario

_FEWEST_DEGREES_OF_FREEDOM = 2  # With fewer than this, a trace gets no interval.
# This many links and snapshots are enough to estimate the memory of a trace.
_SAMPLED_LINKS = 64
_SAMPLED_SNAPSHOTS = 2000


def mean(values: Array) -> float | None:
    """Return the mean of the values that are not NaN, or None if all of them are NaN."""
    measured = values[~np.isnan(values)]
    return float(measured.mean()) if len(measured) else None


def student_quantile(freedom: float | Array) -> Array:
    """Return the half-width of Student's 95% interval in standard errors, for these degrees of freedom."""
    from scipy.special import stdtrit

    return stdtrit(freedom, 0.975)


def has_interval(interval: list[float]) -> bool:
    """Return whether an interval could be worked out. With too little data, both of its ends are NaN."""
    return not math.isnan(interval[0])


def score_interval(
    scores: Array, scenario: Scenario, *, final: bool = False, exact: bool = False
) -> list[float]:
    """Return the 95% interval of a policy's mean score.

    Args:
        scores: The scores of consecutive episodes, as (episodes,).
        scenario: The scenario that was played.
        final: Whether these are the scores of the last slots, and not of the whole episodes.
        exact: Whether the policy is known to score 1 in every episode.
    """
    lowest, highest = _score_range(scenario)
    # With packets, a slot is compared with the oracle's average slot. Its score then has no upper limit, and
    # it varies even for the oracle's own schedule.
    if final and yardstick_of(scenario).oracle.highest_slot_score > 1:
        exact, highest = False, math.inf
    if exact:
        return [1.0, 1.0]
    # A rare failure is easier to miss in one slot than in a whole episode, and it lowers that slot's score by
    # more. A final score close to the highest is therefore always given a lower tail.
    nearly_optimal = final and highest - scores.mean() < _share_of_one_user(scenario) / 2
    lower_tail, upper_tail = _unseen_tails(scores, scenario)
    return _interval(scores, scenario, (lowest, highest), lower_tail or nearly_optimal, upper_tail)


def metric_interval(values: Array, scenario: Scenario, ceiling: float = 0) -> list[float]:
    """Return the 95% interval of a metric's mean over the episodes in which the metric is defined.

    Args:
        values: The metric in consecutive episodes, as (episodes,), with NaN where it is not defined.
        scenario: The scenario that was played.
        ceiling: The highest value that the metric may crowd against, or 0 if there is none. Values near the
            ceiling get a wider interval, as scores near 1 do.
    """
    unit = ceiling or 1
    measured = values[~np.isnan(values)] / unit
    if len(measured) < 2:
        return [math.nan, math.nan]
    lower_tail = bool(ceiling) and _unseen_tails(measured, scenario)[0]
    centre = measured.mean()
    if plays_snapshots_in_turn(scenario):
        # On a trace, an episode's position tells its snapshot, so no episode can be dropped. An undefined
        # value becomes the mean instead, and the other deviations are scaled up to make up for it. This is
        # the linear approximation of the ratio sum / count.
        measured = centre + np.nan_to_num(values / unit - centre) * len(values) / len(measured)
    interval = _interval(measured, scenario, (-math.inf, math.inf), lower_tail, upper_tail=False)
    return [end * unit for end in interval]


def difference_interval(first: Array | None, second: Array | None, scenario: Scenario) -> list[float]:
    """Return the 95% interval of the mean of `first - second`, for two policies on the same episodes.

    Each array holds a policy's scores, as (episodes,). None stands for a policy that always scores 1.
    """
    if first is None and second is None:
        return [0.0, 0.0]
    first_lower, first_upper = (False, False) if first is None else _unseen_tails(first, scenario)
    second_lower, second_upper = (False, False) if second is None else _unseen_tails(second, scenario)
    differences = np.subtract(1 if first is None else first, 1 if second is None else second)
    lowest, highest = _score_range(scenario)
    limits = lowest - highest, highest - lowest
    # The second policy's scores are subtracted, so its tails point the other way.
    return _interval(differences, scenario, limits, first_lower or second_upper, first_upper or second_lower)


def plays_snapshots_in_turn(scenario: Scenario) -> bool:
    """Return whether consecutive episodes play consecutive snapshots, so that they are not independent."""
    return scenario.snapshots > 1 and not scenario.starts_at_random_times


def _score_range(scenario: Scenario) -> tuple[float, float]:
    yardstick = yardstick_of(scenario)
    return yardstick.lowest_score, yardstick.highest_score


def _share_of_one_user(scenario: Scenario) -> float:
    """Return roughly how much a score falls when one user that could be served is not."""
    return 1 / min(scenario.users, scenario.channels)


def _unseen_tails(scores: Array, scenario: Scenario) -> tuple[bool, bool]:
    """Return whether a sample of scores may have missed a long lower tail, and a long upper tail.

    Scores that crowd against 1 have a long lower tail, and scores that crowd against 0 have a long upper
    tail. They count as crowding if their mean is within 1.5 standard deviations of that limit.
    """
    if np.ptp(scores) < 1e-12:  # A sample of equal scores has missed everything that can vary.
        return True, True
    margin = 1.5 * scores.std(ddof=1) + 1e-9
    lowest, _ = _score_range(scenario)
    return bool(1 - scores.mean() <= margin), bool(scores.mean() - lowest <= margin)


def _interval(
    values: Array, scenario: Scenario, limits: tuple[float, float], lower_tail: bool, upper_tail: bool
) -> list[float]:
    """Return the 95% interval of the mean of consecutive episodes' values, cut off at `limits`.

    `lower_tail` and `upper_tail` say on which sides the sample may have missed a long tail.
    """
    centre = float(values.mean())
    if plays_snapshots_in_turn(scenario):
        error, freedom = _error_on_a_trace(values, scenario)
        count = min(len(values), scenario.snapshots)
    else:
        count, freedom = len(values), len(values) - 1
        error = values.std(ddof=1) / math.sqrt(count) if freedom else math.nan
    if not freedom:
        return [math.nan, math.nan]

    def half_width(has_long_tail: bool) -> float:
        # On the side of a long tail, the interval allows for one more episode that differs by one user's
        # share. That episode would shift the mean, and it would raise the standard error too.
        shift = _share_of_one_user(scenario) / (count + 1) if has_long_tail else 0.0
        return shift + float(student_quantile(freedom)) * math.hypot(error, shift)

    low = max(centre - half_width(lower_tail), limits[0])
    high = min(centre + half_width(upper_tail), limits[1])
    return [float(low), float(high)]


def _error_on_a_trace(values: Array, scenario: Scenario) -> tuple[float, int]:
    """Return the standard error of the mean on a trace, and its degrees of freedom.

    Episodes that start at the same snapshot are averaged into one value. The series of those values is then
    split into cosines by the discrete cosine transform. If neighbouring values are alike, only the slow
    cosines vary as much as the mean does, so only they are used to estimate the error. Each of them is one
    degree of freedom. Using all of the cosines would give Student's formula.

    If the trace is too short, the result is (NaN, 0).
    """
    from scipy.fft import dct

    first_snapshot = np.arange(len(values)) % scenario.snapshots
    repeats = np.bincount(first_snapshot)
    series = np.bincount(first_snapshot, values) / repeats
    count = len(series)

    # Under drift, an episode shares all but one of its snapshots with the next episode.
    overlap = scenario.slots - 1 if scenario.drift else 0
    memory_of_gains = overlap + _memory_of_trace(scenario, max(count, _SAMPLED_SNAPSHOTS))
    memory_of_values = _memory(_autocorrelations(series[:, None]))
    freedom = int((count - 1) / (1 + 2 * max(memory_of_gains, memory_of_values)))
    if freedom < _FEWEST_DEGREES_OF_FREEDOM:
        return math.nan, 0
    slow_cosines = dct(series, norm="ortho")[1 : freedom + 1]
    variance = np.mean(slow_cosines**2)
    weight_in_mean = repeats / len(values)
    return math.sqrt(variance * np.sum(weight_in_mean**2)), freedom


def _memory_of_trace(scenario: Scenario, snapshots: int) -> float:
    """Estimate the memory of the user's trace from its first `snapshots` snapshots.

    The trace's many links show its memory far more reliably than the one series of scores does.
    """
    name, trace = max(scenario.matrices.items(), key=lambda item: len(item[1]))
    links = trace.reshape(len(trace), -1)[:snapshots]
    links = links[:, :: math.ceil(links.shape[1] / _SAMPLED_LINKS)]
    # Gains span many orders of magnitude. Without the logarithm, the few largest would hide the rest.
    if name.endswith("gains"):
        least_positive = links.min(initial=1, where=links > 0)
        links = np.log(np.maximum(links, least_positive))
    correlations = _autocorrelations(links)
    # A short trace hides most of a long memory. A second estimate therefore assumes that the correlation of
    # neighbouring snapshots decays geometrically, and the longer estimate is used.
    at_lag_1 = min(correlations[0], 0.9999)
    return max(_memory(correlations), 2 * at_lag_1 / (1 - at_lag_1))


def _memory(correlations: Array) -> float:
    """Return for how many further values a series stays alike, given its correlations at lags 1, 2, ...

    The memory is twice the sum of the correlations. Independent noise on top of a slow change scales all the
    correlations down. Dividing by the first correlation undoes that, and gives a second estimate of the sum.
    The larger estimate is used.
    """
    total = float(correlations.sum())
    return 2 * max(total, total / correlations[0] - 1) if total else 0.0


def _autocorrelations(series: Array) -> Array:
    """Return the correlations of some series with themselves at lags 1, 2, ..., pooled over the series.

    `series` has the shape (time, series). The first correlation that is small enough to be chance is set to
    0, and so are all later ones.
    """
    count = len(series)
    centred = series - series.mean(axis=0)
    # The autocovariance is the inverse transform of the power spectrum. Padding to twice the length keeps the
    # end of a series from wrapping around to its start.
    spectrum = np.abs(np.fft.rfft(centred, 2 * count, axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[:count].sum(axis=1)
    if covariance[0] < 1e-20:
        return np.zeros(1)
    correlations = covariance[1:] / covariance[0]
    correlations += (1 + 3 * correlations) / count  # Taking out the mean has biased them down by this much.
    is_significant = correlations > 2 / math.sqrt(series.size)
    return correlations * np.logical_and.accumulate(is_significant)
