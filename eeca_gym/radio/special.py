"""Functions that NumPy and SciPy take ten times as long over, in the step's hot path."""

import math
from functools import cache

import numpy as np

from eeca_gym._internal.compiled import Array, kernel, subroutine

_SINE, _COSINE = (
    tuple((-1) ** (power // 2) / math.factorial(power) for power in range(top, -1, -2)) for top in (21, 22)
)
_LOWEST_LOG, _HIGHEST_LOG, _KNOTS_PER_UNIT = -64, 6, 128


@subroutine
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


def _knots(highest_log: int) -> Array:
    return np.exp(
        np.arange(_LOWEST_LOG * _KNOTS_PER_UNIT, highest_log * _KNOTS_PER_UNIT + 2) / _KNOTS_PER_UNIT
    )


def _cubics(value: Array, slope: Array) -> Array:
    """Those that match a function's values at the knots, and its slopes in log x."""
    left, right, rise = slope[:-1] / _KNOTS_PER_UNIT, slope[1:] / _KNOTS_PER_UNIT, np.diff(value)
    return np.column_stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


@subroutine
def _interpolated(log: float, pieces: Array) -> float:
    place = (log - _LOWEST_LOG) * _KNOTS_PER_UNIT
    j = np.uint64(place)
    t = place - j
    return pieces[j, 0] + t * (pieces[j, 1] + t * (pieces[j, 2] + t * pieces[j, 3]))


@cache
def _pieces() -> Array:
    from scipy.special import exp1

    x = _knots(_HIGHEST_LOG)
    value = np.exp(x) * exp1(x)
    return _cubics(value, x * value - 1)


@kernel
def _look_up(x: Array, log: Array, pieces: Array) -> Array:
    out = np.empty(len(x))
    for i in range(len(x)):
        if log[i] < _LOWEST_LOG:
            out[i] = -np.euler_gamma - log[i]
        elif log[i] <= _HIGHEST_LOG:
            out[i] = _interpolated(log[i], pieces)
        else:  # out here a few terms of the continued fraction are exact
            out[i] = 1 / (x[i] + 1 - 1 / (x[i] + 3 - 4 / (x[i] + 5 - 9 / (x[i] + 7))))
    return out


@cache
def lambert_pieces() -> Array:
    """SciPy's W loses its digits near the branch point, so these come from Newton's method."""
    x = _knots(-_LOWEST_LOG)
    snr = np.sqrt(2 * x) + x / (3 + np.log1p(x))
    for _ in range(6):
        snr = np.where(x > 1e-12, (x + snr) / np.log1p(snr) - 1, snr)
    return _cubics(snr, x / np.log1p(snr))


@kernel
def most_efficient_snr(log_x: float, pieces: Array) -> float:
    """The s that maximises ln(1 + s) / (x + s), which is exp(1 + W((x - 1) / e)) - 1 with Lambert's W."""
    return _interpolated(min(max(log_x, _LOWEST_LOG), -_LOWEST_LOG), pieces)
