"""The theorems of the paper as functions, corrected where the paper misprints them.

The paper is Naparstek, Zafaruddin, Leshem and Jorswieck, "Distributed Energy Efficient Channel Allocation"
(arXiv:1401.1671). It assigns K channels to N users, with at most one user on a channel. Its *fast matching*
protocol lets each user consider only its *good channels*, which are its best `m * ln(N)` channels. The
protocol then looks for a *perfect matching*: an assignment that gives every user one of its good channels.

The functions answer three questions:

- How many channels are good, and how high may a target rate be? See `good_channel_count`, `gain_threshold`,
  `rate_limit` and `goodput_limit`.
- Does a perfect matching exist, and how soon is it found? See `perfect_matching_probability`,
  `worst_case_iterations` and `typical_iteration_bound`.
- How close is the matching to the optimum? See `gee_ratio_bound`, `ee_ratio_bound` and
  `expected_ranked_utility`.

All of them assume Rayleigh fading that is independent from channel to channel. A channel's power gain is then
the link's mean gain times an exponential random variable with mean 1.

Examples:
    With 50 users and 50 channels, each user has 10 good channels. A link whose mean signal-to-noise ratio
    (SNR) is 100 at maximum power can aim for about 7.4 bit/s/Hz and still expect to reach it on that many.

    >>> from eeca_gym import theory
    >>> theory.good_channel_count(users=50)
    10
    >>> round(float(theory.rate_limit(snr=100, users=50)), 1)
    7.4

    In a network of 1,000 users, suppose that each link needs a tenth of the maximum power at its mean gain.
    Fast matching then earns at least this share of the optimal `gee` utility:

    >>> round(theory.gee_ratio_bound(power=0.1, users=1000), 3)
    0.989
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
    """Return how many of its best channels each user counts as good in fast matching.

    Args:
        users: The number of users, N.
        m: The factor in the number of good channels, `m * ln(N)`. The paper's simulations use 2.5.
        channels: The number of channels, K. By default it equals `users`.

    Returns:
        The count `ceil(m * ln(N))`, kept between 1 and K.
    """
    return min(max(math.ceil(m * math.log(users)), 1), channels or users)


def gain_threshold(users: int, m: float = 2.5, channels: int | None = None) -> float:
    """Return the gain that `m * ln(N)` of a user's channels exceed on average, relative to its mean gain.

    Each channel exceeds this threshold with probability `m * ln(N) / K`.

    Args:
        users: The number of users, N.
        m: The factor in the number of good channels, `m * ln(N)`.
        channels: The number of channels, K. By default it equals `users`.

    Returns:
        The threshold `ln(K / (m * ln(N)))`, as a multiple of the link's mean gain. It is 0 if there are
            no more than `m * ln(N)` channels, because every channel is then good.

    Raises:
        InputError: If there are fewer than 2 users, or if `m` is not above 0.
    """
    if users < 2 or m <= 0:
        raise InputError(
            f"The threshold for a good channel is undefined for users={users} and m={m}, because m * "
            "ln(users) must be above 0. Give at least 2 users and an m above 0."
        )
    return max(math.log((channels or users) / (m * math.log(users))), 0.0)


def rate_limit(snr: ArrayLike, users: int, m: float = 2.5, channels: int | None = None) -> np.ndarray:
    """Return the highest target rate that leaves a user `m * ln(N)` usable channels on average.

    This is the paper's Theorem 1. A channel is usable if the user can reach its target rate on that channel
    without exceeding the maximum power.

    Args:
        snr: The link's mean signal-to-noise ratio at maximum power, as a plain ratio and not in dB. It may
            be an array with a value for each link.
        users: The number of users, N.
        m: The factor in the number of good channels, `m * ln(N)`.
        channels: The number of channels, K. By default it equals `users`.

    Returns:
        The rate `log2(1 + snr * gain_threshold(users, m, channels))` in bit/s/Hz, with the shape of `snr`.

    Raises:
        InputError: If there are fewer than 2 users, or if `m` is not above 0.
    """
    return np.log1p(np.asarray(snr) * gain_threshold(users, m, channels)) / math.log(2)


def goodput_limit(snr: ArrayLike, users: int, m: float = 2.5, channels: int | None = None) -> np.ndarray:
    """Return the highest goodput fraction that leaves a user `m * ln(N)` usable channels on average.

    The goodput fraction is the share of the bits sent that must arrive correctly, which the paper writes as
    T/R. This is Theorem 1 for the `goodput` objective. The condition printed in the paper holds for any T, so
    this function gives the limit that follows from the steps of the paper's Appendix B.

    Args:
        snr: The link's mean signal-to-noise ratio at maximum power, as a plain ratio and not in dB. It may
            be an array with a value for each link.
        users: The number of users, N.
        m: The factor in the number of good channels, `m * ln(N)`.
        channels: The number of channels, K. By default it equals `users`.

    Returns:
        The fraction `1 - (m * ln(N) / K) ** snr`, but at least 0, with the shape of `snr`.

    Raises:
        InputError: If there are fewer than 2 users, or if `m` is not above 0.
    """
    return -np.expm1(-np.asarray(snr) * gain_threshold(users, m, channels))


def perfect_matching_probability(users: int, edge_probability: float) -> float:
    """Return the approximate probability that every user can get a good channel of its own.

    This is Erdos and Renyi's limit for a large random graph with N users and N channels. An edge joins a user
    to each of its good channels.

    Args:
        users: The number of users, N, which is also the number of channels.
        edge_probability: The probability p that a given channel is good for a given user.

    Returns:
        The probability `exp(-2 * N * exp(-N * p))`.
    """
    return math.exp(-2 * users * math.exp(-users * edge_probability))


def worst_case_iterations(users: int) -> int:
    """Return the most iterations that the paper's matching algorithm needs, if a perfect matching exists.

    The algorithm is the paper's Table II, which `solve(graph, "matching")` runs. In each iteration, one user
    takes a channel.

    Args:
        users: The number of users, N, which is also the number of channels.

    Returns:
        The paper's bound `N * (N - 1)`, for N of 3 or more. That bound is too low for N = 1 and N = 2, where
            the results are 1 and 3.
    """
    return max(users * (users - 1), 2 * users - 1)


def typical_iteration_bound(users: int, edge_probability: float, c: float = 1.0) -> float:
    """Return a bound on the iterations that the paper's matching algorithm needs on a random graph.

    The algorithm is the paper's Table II. The bound holds with high probability, and not for every graph.

    Args:
        users: The number of users, N, which is also the number of channels.
        edge_probability: The probability p that a given channel is good for a given user.
        c: The constant in the bound. The paper does not give its value.

    Returns:
        The number of iterations `N * (L + 1)`, where `L = c * ln(N) / ln(N * p)`.

    Raises:
        InputError: If `N * p` is at most 1, so that a user has at most one good channel on average.
    """
    if users * edge_probability <= 1:
        raise InputError(
            f"The bound is undefined for users={users} and edge_probability={edge_probability}, because it "
            "needs more than one edge per user on average. Raise edge_probability above 1 / users."
        )
    return users * (c * math.log(users) / math.log(users * edge_probability) + 1)


def expected_ranked_utility(power: ArrayLike, channels: int, rank: int, circuit: float | None) -> np.ndarray:
    """Return a user's expected utility on its best channel, on its second best, or on any other rank.

    All powers are in units of the maximum power. On a channel where the user needs the transmit power P, its
    `gee` utility is `1 - P`, and its `ee` utility is `circuit / (circuit + P)`. Both are 0 if P is above 1.

    Args:
        power: The transmit power that the user needs at its mean gain. It may be an array with a value for
            each user.
        channels: The number of channels, K.
        rank: The channel's place in the user's own order, from 1 for the best to K for the worst.
        circuit: The circuit power, to get the `ee` utility. Pass None to get the `gee` utility.

    Returns:
        The expected utility, between 0 and 1, with the shape of `power`.
    """
    from scipy import integrate, special

    # On any one channel, exp(-fading) is uniform between 0 and 1. On the rank-th best of K channels it is the
    # rank-th smallest of K uniform draws, which has the distribution Beta(rank, K - rank + 1). The mean
    # utility is an integral over the quantiles of that distribution.
    def mean_utility(power_at_mean_gain: float) -> float:
        def utility(quantile: float) -> float:
            fading = -math.log(special.betaincinv(rank, channels - rank + 1, quantile))
            transmit_power = power_at_mean_gain / fading
            return 1 - transmit_power if circuit is None else circuit / (circuit + transmit_power)

        # Beyond this quantile, the user would need more than the maximum power, and earns nothing.
        usable_probability = special.betainc(rank, channels - rank + 1, math.exp(-power_at_mean_gain))
        return integrate.quad(utility, 0, usable_probability, epsabs=1e-6)[0]

    return np.vectorize(mean_utility)(power)


def _ratio_bound(power: ArrayLike, users: int, m: float, circuit: float | None) -> float:
    """Return the users' expected utility on their worst good channels, over that on their best channels."""
    on_worst_good_channel = expected_ranked_utility(power, users, good_channel_count(users, m), circuit)
    on_best_channel = expected_ranked_utility(power, users, 1, circuit)
    return float(on_worst_good_channel.sum() / on_best_channel.sum())


def gee_ratio_bound(power: ArrayLike, users: int, m: float = 2.5) -> float:
    """Return a lower bound on the share of the optimal `gee` utility that fast matching earns.

    This is the bound behind the paper's Theorem 2, and it assumes that a perfect matching exists. Fast
    matching then gives each user at least its worst good channel, and the optimum gives each user at most its
    best channel. The `gee` utility is the share of the maximum power that a user saves.

    Args:
        power: The transmit power that a user needs at its mean gain, in units of the maximum power. It may be
            an array with a value for each user.
        users: The number of users, N, which is also the number of channels.
        m: The factor in the number of good channels, `m * ln(N)`.

    Returns:
        A lower bound, between 0 and 1, on the expected total utility of fast matching divided by the expected
            total utility of the optimum.
    """
    return _ratio_bound(power, users, m, None)


def ee_ratio_bound(power: ArrayLike, circuit: float, users: int, m: float = 2.5) -> float:
    """Return a lower bound on the share of the optimal `ee` utility that fast matching earns.

    This is the bound behind the paper's Theorem 3. It assumes that a perfect matching exists, and that all
    users have the same target rate. The `ee` utility is proportional to a user's bits per joule.

    Args:
        power: The transmit power that a user needs at its mean gain, in units of the maximum power. It may be
            an array with a value for each user.
        circuit: The power that a user's circuits draw, in units of the maximum power.
        users: The number of users, N, which is also the number of channels.
        m: The factor in the number of good channels, `m * ln(N)`.

    Returns:
        A lower bound, between 0 and 1, on the expected total utility of fast matching divided by the expected
            total utility of the optimum.
    """
    return _ratio_bound(power, users, m, circuit)
