"""Fast versions of the mathematical functions that the simulation needs in every step.

NumPy and SciPy take about ten times as long to compute them. The cosine and sine here are Taylor series.
The other two functions are interpolated from tables. A table holds a function's values at knots, which
are points evenly spaced in ln(x). Between two neighbouring knots, a cubic polynomial called a piece
approximates the function. An array of pieces has shape (intervals, 4), with the constant term first.
"""

import math
from functools import cache

import numpy as np

from eeca_gym._internal.compiled import Array, kernel, subroutine


def _taylor_coefficients(highest_power: int) -> tuple[float, ...]:
    """Return the coefficients of the sine (odd powers) or the cosine (even powers), the highest first."""
    return tuple((-1) ** (power // 2) / math.factorial(power) for power in range(highest_power, -1, -2))


_SINE = _taylor_coefficients(21)
_COSINE = _taylor_coefficients(22)
# Both tables start at ln(x) = _LOWEST_LOG. The table for `scaled_exp1` ends at _HIGHEST_LOG, and the table
# for `most_efficient_snr` ends at -_LOWEST_LOG. Each unit of ln(x) has _KNOTS_PER_UNIT knots.
_LOWEST_LOG, _HIGHEST_LOG, _KNOTS_PER_UNIT = -64, 6, 128


@subroutine
def cos_sin_of_turns(turns: float) -> tuple[float, float]:
    """Return the cosine and the sine of the angle 2 pi * turns, exact to within rounding.

    The function has no branch, so the compiler can vectorise a loop that calls it.
    """
    # The series converge faster for half of the angle. The last line doubles the angle again.
    half = np.pi * (turns - np.rint(turns))
    sine = cosine = 0.0
    for term in _SINE:
        sine = sine * (half * half) + term
    for term in _COSINE:
        cosine = cosine * (half * half) + term
    sine *= half
    return (cosine - sine) * (cosine + sine), 2 * sine * cosine


def scaled_exp1(x: Array) -> Array:
    """Return exp(x) * E1(x) for positive x, to eleven digits. E1 is the exponential integral."""
    flat = np.ascontiguousarray(x).ravel()
    return _look_up_scaled_exp1(flat, np.log(flat), _scaled_exp1_pieces()).reshape(x.shape)


def _knots(highest_log: int) -> Array:
    """Return the values of x at the knots, from exp(_LOWEST_LOG) to one knot beyond exp(highest_log)."""
    return np.exp(
        np.arange(_LOWEST_LOG * _KNOTS_PER_UNIT, highest_log * _KNOTS_PER_UNIT + 2) / _KNOTS_PER_UNIT
    )


def _cubic_pieces(value: Array, slope: Array) -> Array:
    """Return the cubics that match a function's value and slope at every knot (Hermite interpolation).

    `slope` is the derivative with respect to ln(x).
    """
    # `left` and `right` are the slopes at the two ends of each interval, when its width counts as 1.
    left = slope[:-1] / _KNOTS_PER_UNIT
    right = slope[1:] / _KNOTS_PER_UNIT
    rise = np.diff(value)
    return np.column_stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


@subroutine
def _interpolated(log: float, pieces: Array) -> float:
    """Evaluate a tabulated function at the x whose natural logarithm is `log`."""
    place = (log - _LOWEST_LOG) * _KNOTS_PER_UNIT
    j = np.uint64(place)  # This is the piece that contains x.
    t = place - j  # This is the position within that piece, from 0 to 1.
    return pieces[j, 0] + t * (pieces[j, 1] + t * (pieces[j, 2] + t * pieces[j, 3]))


@cache
def _scaled_exp1_pieces() -> Array:
    """Build the table for `scaled_exp1` from SciPy's exponential integral."""
    from scipy.special import exp1

    x = _knots(_HIGHEST_LOG)
    value = np.exp(x) * exp1(x)
    return _cubic_pieces(value, x * value - 1)


@kernel
def _look_up_scaled_exp1(x: Array, log: Array, pieces: Array) -> Array:
    """Return exp(x) * E1(x) for a flat array x, whose natural logarithms are `log`."""
    out = np.empty(len(x))
    for i in range(len(x)):
        if log[i] < _LOWEST_LOG:
            # Below the table, the limit for small x is exact to within rounding.
            out[i] = -np.euler_gamma - log[i]
        elif log[i] <= _HIGHEST_LOG:
            out[i] = _interpolated(log[i], pieces)
        else:
            # Above the table, a few terms of the continued fraction are exact to within rounding.
            out[i] = 1 / (x[i] + 1 - 1 / (x[i] + 3 - 4 / (x[i] + 5 - 9 / (x[i] + 7))))
    return out


@cache
def lambert_pieces() -> Array:
    """Build the table for `most_efficient_snr`.

    The best SNR s solves `(1 + s) * ln(1 + s) = x + s`. SciPy's Lambert W function loses precision near its
    branch point, where x is close to 0, so the equation is solved by Newton's method instead.
    """
    x = _knots(-_LOWEST_LOG)
    # For a tiny x this first guess is already accurate, and a Newton step would only add rounding errors.
    snr = np.sqrt(2 * x) + x / (3 + np.log1p(x))
    for _ in range(6):
        snr = np.where(x > 1e-12, (x + snr) / np.log1p(snr) - 1, snr)
    return _cubic_pieces(snr, x / np.log1p(snr))


@kernel
def most_efficient_snr(log_x: float, pieces: Array) -> float:
    """Return the SNR s that maximises ln(1 + s) / (x + s), which is a rate divided by the power spent.

    Here x is the SNR that the radio's overhead power would give if it were transmitted. In closed form,
    `s = exp(1 + W((x - 1) / e)) - 1`, where W is Lambert's W function.

    Args:
        log_x: The natural logarithm of x. It is clipped to the range of the table.
        pieces: The table from `lambert_pieces`.
    """
    return _interpolated(min(max(log_x, _LOWEST_LOG), -_LOWEST_LOG), pieces)
