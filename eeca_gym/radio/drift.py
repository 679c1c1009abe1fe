"""Taps that drift by Clarke's model: each is a sum of phasors, and each phasor turns at its own rate.

Gaussian amplitudes make a tap exactly Rayleigh, and uniform arrival angles make its correlation exactly
J0(2 pi f_d t), however few the phasors.
"""

import math

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym._internal.randomness import DOPPLER, FADING, uniform
from eeca_gym.radio.geometry import LIGHT_M_S
from eeca_gym.radio.special import on_circle
from eeca_gym.scenario import Scenario

SINUSOIDS = 16  # per tap
_TILE = 128  # taps whose phasors lie side by side, so that they turn in step and stay in the cache
_AHEAD = 16  # slots worked out in one pass over the phasors
_AT_ONCE = 4  # of those, for which a phasor stays in registers


class DriftingTaps:
    def __init__(self, scenario: Scenario, keys: Array, taps: int) -> None:
        self._shape, streams = (len(keys), scenario.users, taps), ((FADING, 0), (FADING, 1), (DOPPLER, 0))
        size, y, angle = (_tiled(uniform(keys, *each, scenario.users * taps, SINUSOIDS)) for each in streams)
        x, cosine, sine = np.log(size), angle + np.arange(SINUSOIDS)[:, None], np.empty_like(y)
        doppler_hz = scenario.speed_kmh / 3.6 * scenario.carrier_hz / LIGHT_M_S
        _shape(x.ravel(), y.ravel(), cosine.ravel(), sine.ravel(), doppler_hz * scenario.slot_s)
        # The real and imaginary parts of the phasors, and of their turns in a slot.
        self._phasors = [part.reshape(-1, _TILE) for part in (x, y, cosine, sine)]
        self._ahead, self._slot = np.empty((_AHEAD, 2, len(x) * _TILE)), 0

    def next_slot(self) -> Array:
        """The real and the imaginary parts, each as (networks, users, taps). Later calls overwrite them."""
        if self._slot % _AHEAD == 0:
            x, y, cosine, sine = self._phasors
            _sum_and_turn(x, y, cosine, sine, self._ahead)
        parts = self._ahead[self._slot % _AHEAD, :, : math.prod(self._shape)]
        self._slot += 1
        return parts.reshape(2, *self._shape)


def _tiled(draws: Array) -> Array:
    """As (tiles, phasors, taps). The last tile is filled up with repeats."""
    tiles = math.ceil(draws.size / (SINUSOIDS * _TILE))
    return np.resize(draws, (tiles, _TILE, SINUSOIDS)).swapaxes(1, 2).copy()


@kernel
def _shape(real: Array, imaginary: Array, cosine: Array, sine: Array, most_turns: float) -> None:
    """The first three arrive holding the log of a draw, a phase, and an angle of arrival in sectors."""
    for i in range(len(real)):
        size, (x, y) = np.sqrt(-real[i] / SINUSOIDS), on_circle(imaginary[i])
        real[i], imaginary[i] = size * x, size * y
    for i in range(len(real)):
        cosine[i] = most_turns * on_circle(cosine[i] / (2 * SINUSOIDS))[0]
    for i in range(len(real)):
        cosine[i], sine[i] = on_circle(cosine[i])


@kernel
def _sum_and_turn(real: Array, imaginary: Array, cosine: Array, sine: Array, out: Array) -> None:
    sums = np.empty(_AT_ONCE * 2 * _TILE)
    for tile in range(len(real) // SINUSOIDS):
        for first in range(0, _AHEAD, _AT_ONCE):
            sums[:] = 0
            for row in range(tile * SINUSOIDS, (tile + 1) * SINUSOIDS):
                i = np.uint64(row)
                for lane in range(_TILE):
                    x, y, c, s = real[i, lane], imaginary[i, lane], cosine[i, lane], sine[i, lane]
                    for slot in range(_AT_ONCE):
                        sums[2 * slot * _TILE + lane] += x
                        sums[(2 * slot + 1) * _TILE + lane] += y
                        x, y = x * c - y * s, x * s + y * c
                    real[i, lane], imaginary[i, lane] = x, y
            for part in range(2 * _AT_ONCE):
                ahead, axis = first + part // 2, part % 2
                for lane in range(_TILE):
                    out[ahead, axis, np.uint64(tile * _TILE + lane)] = sums[part * _TILE + lane]
