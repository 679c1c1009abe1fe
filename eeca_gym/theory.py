"""The paper's results as functions, corrected where it misprints them.

Throughout, `snr` is a link's mean SNR at maximum power, fading is independent Rayleigh, and
`channels` defaults to `users`.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from eeca_gym.errors import InputError

__all__ = [
    "ee_ratio_bound",
    "expected_ranked_utility",
    "gain_threshold",
    "gee_ratio_bound",
    "good_channel_count",
    "goodput_limit",
    "perfect_matching_probability",
    "rate_limit",
    "typical_iteration_bound",
    "worst_case_iterations",
]


def good_channel_count(users: int, m: float = 2.5, channels: int | None = None) -> int:
    """ceil(m ln N), at least 1 and at most K."""
    return min(max(math.ceil(m * math.log(users)), 1), channels or users)


def gain_threshold(users: int, m: float = 2.5, channels: int | None = None) -> float:
    """The multiple of its mean that a gain exceeds with probability m ln N / K."""
    if users < 2 or m <= 0:
        raise InputError("The quantile threshold needs at least 2 users and m above 0.")
    return max(math.log((channels or users) / (m * math.log(users))), 0.0)


def rate_limit(snr: ArrayLike, users: int, m: float = 2.5, channels: int | None = None) -> np.ndarray:
    """Theorem 1: the highest rate, in bit/s/Hz, that leaves m ln N channels usable on average."""
    return np.log1p(np.asarray(snr) * gain_threshold(users, m, channels)) / math.log(2)


def goodput_limit(snr: ArrayLike, users: int, m: float = 2.5, channels: int | None = None) -> np.ndarray:
    """Theorem 1 for goodput: the highest T/R, which is 1 - (m ln N / K)^snr."""
    return -np.expm1(-np.asarray(snr) * gain_threshold(users, m, channels))


def perfect_matching_probability(users: int, edge_probability: float) -> float:
    """Erdos and Renyi's limit for a square random graph: exp(-2 N exp(-N p))."""
    return math.exp(-2 * users * math.exp(-users * edge_probability))


def worst_case_iterations(users: int) -> int:
    """Table II's bound where a perfect matching exists. The paper's N(N - 1) is too low for N <= 2."""
    return max(users * (users - 1), 2 * users - 1)


def typical_iteration_bound(users: int, edge_probability: float, c: float = 1.0) -> float:
    """Table II's bound on a random graph, N (L + 1) with L = c ln N / ln(N p). The paper leaves c open."""
    if users * edge_probability <= 1:
        raise InputError("The bound needs more than one edge per user: raise edge_probability above 1/N.")
    return users * (c * math.log(users) / math.log(users * edge_probability) + 1)


def expected_ranked_utility(power: ArrayLike, channels: int, rank: int, circuit: float | None) -> np.ndarray:
    """A user's mean utility on its rank-th best channel: `ee` given a circuit power, else `gee`.

    `power` is what each user needs at its mean gain. Both powers are in units of the maximum power.
    """
    from scipy import integrate, special

    # exp(-fading) on the rank-th best of K channels is the rank-th smallest of K uniform draws.
    def mean_utility(needed: float) -> float:
        def utility(quantile: float) -> float:
            transmit = needed / -math.log(special.betaincinv(rank, channels - rank + 1, quantile))
            return 1 - transmit if circuit is None else circuit / (circuit + transmit)

        usable = special.betainc(rank, channels - rank + 1, math.exp(-needed))
        return integrate.quad(utility, 0, usable, epsabs=1e-6)[0]

    return np.vectorize(mean_utility)(power)


def _ratio_bound(power: ArrayLike, users: int, m: float, circuit: float | None) -> float:
    worst_good = expected_ranked_utility(power, users, good_channel_count(users, m), circuit)
    return float(worst_good.sum() / expected_ranked_utility(power, users, 1, circuit).sum())


def gee_ratio_bound(power: ArrayLike, users: int, m: float = 2.5) -> float:
    """Theorem 2: a floor under E[matched `gee` utility] / E[optimal], given a perfect matching.

    A matched user has at least its worst good channel; the optimum gives it at most its best.
    """
    return _ratio_bound(power, users, m, None)


def ee_ratio_bound(power: ArrayLike, circuit: float, users: int, m: float = 2.5) -> float:
    """Theorem 3: the same floor for the `ee` utility, with equal target rates."""
    return _ratio_bound(power, users, m, circuit)
