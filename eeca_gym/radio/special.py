"""Two functions that NumPy and SciPy take ten times as long over, in the step's hot path."""

import math
from functools import cache

import numpy as np

from eeca_gym._internal.compiled import Array, kernel

_SINE, _COSINE = (
    tuple((-1) ** (power // 2) / math.factorial(power) for power in range(top, -1, -2)) for top in (21, 22)
)
_LOWEST_LOG, _HIGHEST_LOG, _KNOTS_PER_UNIT = -64, 6, 128


@kernel
def on_circle(turns: float) -> tuple[float, float]:
    """The cosine and sine of 2 pi turns, to within rounding. It has no branch, so that loops vectorise."""
    half = np.pi * (turns - np.rint(turns))
    sine = cosine = 0.0
    for term in _SINE:
        sine = sine * (half * half) + term
    for term in _COSINE:
        cosine = cosine * (half * half) + term
    sine *= half
    return (cosine - sine) * (cosine + sine), 2 * sine * cosine


def scaled_exp1(x: Array) -> Array:
    """exp(x) E1(x) for positive x, to eleven digits."""
    flat = np.ascontiguousarray(x).ravel()
    return _look_up(flat, np.log(flat), _pieces()).reshape(x.shape)


@cache
def _pieces() -> Array:
    """The cubics that match SciPy's values and slopes at evenly spaced log x."""
    from scipy.special import exp1

    x = np.exp(np.arange(_LOWEST_LOG * _KNOTS_PER_UNIT, _HIGHEST_LOG * _KNOTS_PER_UNIT + 2) / _KNOTS_PER_UNIT)
    value = np.exp(x) * exp1(x)
    slope, rise = (x * value - 1) / _KNOTS_PER_UNIT, np.diff(value)
    left, right = slope[:-1], slope[1:]
    return np.column_stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


@kernel
def _look_up(x: Array, log: Array, pieces: Array) -> Array:
    out = np.empty(len(x))
    for i in range(len(x)):
        if log[i] < _LOWEST_LOG:
            out[i] = -np.euler_gamma - log[i]
        elif log[i] <= _HIGHEST_LOG:
            place = (log[i] - _LOWEST_LOG) * _KNOTS_PER_UNIT
            j = np.uint64(place)
            t = place - j
            out[i] = pieces[j, 0] + t * (pieces[j, 1] + t * (pieces[j, 2] + t * pieces[j, 3]))
        else:  # out here a few terms of the continued fraction are exact
            out[i] = 1 / (x[i] + 1 - 1 / (x[i] + 3 - 4 / (x[i] + 5 - 9 / (x[i] + 7))))
    return out
