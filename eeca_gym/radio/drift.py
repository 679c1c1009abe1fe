"""Fading that changes from slot to slot because the radios move, by Clarke's model.

A tap is one complex fading coefficient with a mean power of 1. `fading.py` turns taps into power gains.
Here each tap is a sum of `SINUSOIDS` phasors. A phasor is a complex number that stands for one radio wave.
In every slot it rotates by a fixed angle, which depends on the direction from which its wave arrives.

Each phasor starts as a complex Gaussian, so a tap's amplitude is exactly Rayleigh distributed. The angles of
arrival are uniform, so a tap's correlation over a time t is exactly J0(2 pi f_d t). Here J0 is the Bessel
function and f_d is the maximum Doppler shift. Both properties hold however few phasors there are.

For speed, the taps of all networks and users are put in one long list, which is cut into tiles of
`_TAPS_PER_TILE` taps. A tile has one row for each of the `SINUSOIDS` phasors, and one column for each tap.
"""

import math

import numpy as np

from eeca_gym._internal.compiled import Array, in_place_kernel, kernel
from eeca_gym._internal.randomness import DOPPLER, FADING, uniform
from eeca_gym.radio.geometry import LIGHT_M_S
from eeca_gym.radio.special import cos_sin_of_turns
from eeca_gym.scenario import Scenario

# Each tap is the sum of this many phasors.
SINUSOIDS = 16
# The processor rotates a row of a tile with vector instructions, and a whole tile fits in its cache.
_TAPS_PER_TILE = 128
# One pass over the phasors computes the taps of up to this many future slots.
_SLOTS_AHEAD = 24
# Within a pass, a phasor stays in the processor's registers for this many slots.
_SLOTS_PER_LOAD = 4


class DriftingTaps:
    """The fading taps of a batch of networks, which advance by one slot at a time.

    Args:
        scenario: The settings, which give the number of users, the speed, the carrier and the slot length.
        keys: One random key for each network.
        taps: The number of taps that each user has.
    """

    def __init__(self, scenario: Scenario, keys: Array, taps: int) -> None:
        self._shape = len(keys), scenario.users, taps
        per_network = scenario.users * taps, SINUSOIDS
        amplitude_draws = _in_tiles(uniform(keys, FADING, 0, *per_network))
        phase_draws = _in_tiles(uniform(keys, FADING, 1, *per_network))
        angle_draws = _in_tiles(uniform(keys, DOPPLER, 0, *per_network))

        # `_initialise_phasors` overwrites these four arrays with the values that their names describe.
        real = np.log(amplitude_draws, out=amplitude_draws)
        imaginary = phase_draws
        cosine = np.add(angle_draws, np.arange(SINUSOIDS)[:, None], out=angle_draws)
        sine = np.empty_like(imaginary)
        doppler_hz = scenario.speed_kmh / 3.6 * scenario.carrier_hz / LIGHT_M_S
        max_turns = doppler_hz * scenario.slot_s
        _initialise_phasors(real.ravel(), imaginary.ravel(), cosine.ravel(), sine.ravel(), max_turns)

        self._phasors = [part.reshape(-1, _TAPS_PER_TILE) for part in (real, imaginary, cosine, sine)]
        self._future_taps = np.empty((_SLOTS_AHEAD, 2, len(real) * _TAPS_PER_TILE))
        self._unused_taps = self._future_taps[:0]
        self._slots_left = scenario.slots + 1  # The final observation needs one slot more than are played.

    def next_slot(self) -> Array:
        """Return the real and imaginary parts of the next slot's taps, as (2, networks, users, taps).

        Later calls overwrite the returned array.
        """
        if not len(self._unused_taps):
            slots = math.ceil(max(self._slots_left, 1) / _SLOTS_PER_LOAD) * _SLOTS_PER_LOAD
            self._unused_taps = self._future_taps[:slots]
            real, imaginary, cosine, sine = self._phasors
            _sum_and_rotate(real, imaginary, cosine, sine, self._unused_taps)
        parts, self._unused_taps = self._unused_taps[0], self._unused_taps[1:]
        self._slots_left -= 1
        return parts[:, : math.prod(self._shape)].reshape(2, *self._shape)


def _in_tiles(draws: Array) -> Array:
    """Rearrange draws of shape (networks, taps, SINUSOIDS) as (tiles, SINUSOIDS, _TAPS_PER_TILE).

    The last tile is padded with repeated draws.
    """
    tiles = math.ceil(draws.size / (SINUSOIDS * _TAPS_PER_TILE))
    shape = tiles, _TAPS_PER_TILE, SINUSOIDS
    padded = draws.reshape(shape) if draws.size == math.prod(shape) else np.resize(draws, shape)
    return padded.swapaxes(1, 2).copy()


@in_place_kernel
def _initialise_phasors(real: Array, imaginary: Array, cosine: Array, sine: Array, max_turns: float) -> None:
    """Turn random draws into phasors and their rotations, in place. Each array has one entry per phasor.

    Args:
        real: On entry, the logarithm of a uniform draw, which sets the amplitude. On return, the real
            part of the phasor.
        imaginary: On entry, the phase in full turns. On return, the imaginary part of the phasor.
        cosine: On entry, the angle of arrival, from 0 to SINUSOIDS for half a circle. The phasors of a tap
            each have their own sector of that half circle. On return, the cosine of the angle by which the
            phasor rotates in one slot.
        sine: On return, the sine of the angle by which the phasor rotates in one slot.
        max_turns: The maximum Doppler shift, in full turns per slot.
    """
    for i in range(len(real)):
        amplitude = np.sqrt(-real[i] / SINUSOIDS)
        x, y = cos_sin_of_turns(imaginary[i])
        real[i], imaginary[i] = amplitude * x, amplitude * y
    # A wave's Doppler shift is the maximum shift times the cosine of its angle of arrival.
    for i in range(len(real)):
        cosine[i] = max_turns * cos_sin_of_turns(cosine[i] / (2 * SINUSOIDS))[0]
    for i in range(len(real)):
        cosine[i], sine[i] = cos_sin_of_turns(cosine[i])


@kernel
def _sum_and_rotate(real: Array, imaginary: Array, cosine: Array, sine: Array, out: Array) -> None:
    """Compute the taps of the next few slots, and rotate the phasors in place by as many slots.

    The first four arrays are the results of `_initialise_phasors`, as (tiles * SINUSOIDS, _TAPS_PER_TILE).
    `out` receives the real and the imaginary parts of all taps, as (slots, 2, taps). The number of slots
    must be a multiple of `_SLOTS_PER_LOAD`.
    """
    # `sums` is a flattened array of shape (_SLOTS_PER_LOAD, 2, _TAPS_PER_TILE).
    sums = np.empty(_SLOTS_PER_LOAD * 2 * _TAPS_PER_TILE)
    for tile in range(len(real) // SINUSOIDS):
        for first_slot in range(0, len(out), _SLOTS_PER_LOAD):
            sums[:] = 0
            for row in range(tile * SINUSOIDS, (tile + 1) * SINUSOIDS):
                i = np.uint64(row)
                for tap in range(_TAPS_PER_TILE):
                    x, y, cos, sin = real[i, tap], imaginary[i, tap], cosine[i, tap], sine[i, tap]
                    for slot in range(_SLOTS_PER_LOAD):
                        sums[2 * slot * _TAPS_PER_TILE + tap] += x
                        sums[(2 * slot + 1) * _TAPS_PER_TILE + tap] += y
                        x, y = x * cos - y * sin, x * sin + y * cos
                    real[i, tap], imaginary[i, tap] = x, y
            for sum_row in range(2 * _SLOTS_PER_LOAD):
                out_slot, part = first_slot + sum_row // 2, sum_row % 2
                for tap in range(_TAPS_PER_TILE):
                    out_tap = np.uint64(tile * _TAPS_PER_TILE + tap)
                    out[out_slot, part, out_tap] = sums[sum_row * _TAPS_PER_TILE + tap]
