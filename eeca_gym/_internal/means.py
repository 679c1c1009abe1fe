"""Weighted power means along the last axis of an array, and their derivatives.

The power mean of order p is `(sum(w * x ** p) / sum(w)) ** (1 / p)`. Order 1 gives the arithmetic mean, and
order 0 gives the geometric mean. The lower the order is, the more the small values count.

An entry whose weight is 0 is left out. All other values must be positive.
"""

import numpy as np

from eeca_gym._internal.arrays import ratio
from eeca_gym._internal.compiled import Array

_NEARLY_GEOMETRIC = 1e-7  # Closer to order 0 than this, rounding costs more than taking the order to be 0.


def power_mean(values: Array, weights: Array, order: float) -> Array:
    """Return the mean of each row, or 0 for a row whose weights are all 0."""
    shares, logs = _shares_and_logs(values, weights)
    return np.exp(_log_of_mean(shares, logs, order)) * shares.any(axis=-1)


def power_mean_gradient(values: Array, weights: Array, order: float) -> Array:
    """Return the derivative of each row's mean by each of its values."""
    shares, logs = _shares_and_logs(values, weights)
    log_ratios = logs - _log_of_mean(shares, logs, order)[..., None]
    return shares * np.exp((order - 1) * log_ratios * (shares > 0))


def _shares_and_logs(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the weights divided by their sum, and the logarithms of the values that are not left out."""
    shares = ratio(weights, weights.sum(axis=-1, keepdims=True))
    return shares, np.log(values, out=np.zeros(values.shape), where=shares > 0)


def _log_of_mean(shares: Array, logs: Array, order: float) -> Array:
    if abs(order) < _NEARLY_GEOMETRIC:
        return (shares * logs).sum(axis=-1)
    # The largest term is factored out, so that no power overflows.
    exponents = np.where(shares > 0, order * logs, np.finfo(float).min)
    largest = exponents.max(axis=-1, keepdims=True)
    total = (shares * np.exp(exponents - largest)).sum(axis=-1)
    return (
        ratio(np.log(total, out=np.zeros(total.shape), where=total > 0) + largest[..., 0], total > 0) / order
    )
