"""Taps that drift by Clarke's model: each is a sum of phasors, and each phasor turns at its own rate.

Gaussian amplitudes make a tap exactly Rayleigh, and uniform arrival angles make its correlation exactly
J0(2 pi f_d t), however few the phasors.
"""

import math

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym._internal.randomness import DOPPLER, FADING, draw, stream_key
from eeca_gym.radio.geometry import LIGHT_M_S
from eeca_gym.radio.special import on_circle
from eeca_gym.scenario import Scenario

SINUSOIDS = 16  # per tap
_TILE = 128  # taps whose phasors lie side by side, so that they turn in step and stay in the cache
_AHEAD = 16  # slots worked out in one pass over the phasors
_AT_ONCE = 4  # of those, for which a phasor stays in registers


class DriftingTaps:
    def __init__(self, scenario: Scenario, keys: Array, taps: int) -> None:
        self._shape = len(keys), scenario.users, taps
        tiles = math.ceil(math.prod(self._shape) / _TILE)
        doppler_hz = scenario.speed_kmh / 3.6 * scenario.carrier_hz / LIGHT_M_S
        # The real and imaginary parts of the phasors, and of their turns in a slot.
        x, y, cosine, sine = self._phasors = np.empty((4, tiles * SINUSOIDS, _TILE))
        _draw(keys, scenario.users * taps, x, y, cosine)
        _shape(
            np.log(x, out=x).ravel(), y.ravel(), cosine.ravel(), sine.ravel(), doppler_hz * scenario.slot_s
        )
        self._ahead, self._slot = np.empty((_AHEAD, 2, tiles * _TILE)), 0

    def next_slot(self) -> Array:
        """The real and the imaginary parts, each as (networks, users, taps). Later calls overwrite them."""
        if self._slot % _AHEAD == 0:
            x, y, cosine, sine = self._phasors
            _sum_and_turn(x, y, cosine, sine, self._ahead)
        parts = self._ahead[self._slot % _AHEAD, :, : math.prod(self._shape)]
        self._slot += 1
        return parts.reshape(2, *self._shape)


@kernel
def _draw(keys: Array, taps: int, size: Array, phase: Array, angle: Array) -> None:
    """Lanes past the last tap are padding."""
    streams, first = np.empty((3, _TILE), np.uint64), np.empty(_TILE, np.int64)
    for tile in range(len(size) // SINUSOIDS):
        for lane in range(_TILE):
            network, tap = divmod(tile * _TILE + lane, taps)
            key, first[lane] = keys[min(network, len(keys) - 1)], tap * SINUSOIDS
            streams[0, lane], streams[1, lane] = stream_key(key, FADING, 0), stream_key(key, FADING, 1)
            streams[2, lane] = stream_key(key, DOPPLER, 0)
        for sector in range(SINUSOIDS):
            row = np.uint64(tile * SINUSOIDS + sector)
            for lane in range(_TILE):
                size[row, lane] = draw(streams[0, lane], first[lane] + sector)
                phase[row, lane] = draw(streams[1, lane], first[lane] + sector)
                angle[row, lane] = sector + draw(streams[2, lane], first[lane] + sector)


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
                for lane in range(_TILE):
                    out[first + part // 2, part % 2, np.uint64(tile * _TILE + lane)] = sums[
                        part * _TILE + lane
                    ]
