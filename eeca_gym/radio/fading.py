"""Rayleigh fading: the random factor, with a mean of 1, by which a link's power gain differs on each channel.

Fading is built from taps. A tap is a complex Gaussian coefficient with a mean power of 1. There are two
ways to turn a user's taps into the gains of its channels:

- With `fading="rayleigh"`, each channel has a tap of its own, so the channels fade independently.
- With a profile from `PROFILES`, each tap is an echo with its own delay and power. This is called a tapped
  delay line. Every channel is a weighted sum of the same taps, so neighbouring channels fade alike.
"""

import math
from functools import lru_cache

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.arrays import as_rows
from eeca_gym._internal.compiled import Array, Fields, in_place_kernel
from eeca_gym._internal.short_rows import compiled_in
from eeca_gym.scenario import Scenario

# These are the tapped delay lines of 3GPP TS 36.104, annex B.2. Each profile holds the delays of its taps
# in nanoseconds, and then their relative powers in dB.
PROFILES = {
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}


def tap_powers(profile: str) -> tuple[np.ndarray, np.ndarray]:
    """Return two arrays for a profile: each tap's delay in seconds, and its share of the total power."""
    delays_ns, powers_db = map(np.array, PROFILES[profile])
    powers = 10 ** (powers_db / 10)
    return delays_ns * 1e-9, powers / powers.sum()


def tap_count(scenario: Scenario) -> int:
    """Return the number of taps that each user has under the scenario's fading model."""
    return scenario.channels if scenario.fading == "rayleigh" else len(PROFILES[str(scenario.fading)][0])


@lru_cache(maxsize=8)
def _tap_weights(profile: str, channels: int, bandwidth_hz: float) -> tuple[Array, Array]:
    """Return the complex weight of each tap in each channel, as real and imaginary parts of (taps, channels).

    Neighbouring channels are `bandwidth_hz` apart, and a tap's delay shifts its phase from one to the next.
    """
    delays_s, powers = tap_powers(profile)
    phases = np.outer(delays_s, np.arange(channels) * bandwidth_hz)
    weights = np.sqrt(powers)[:, None] * np.exp(-2j * np.pi * phases)
    return weights.real.copy(), weights.imag.copy()


def power_response(scenario: Scenario, real: Array, imaginary: Array, mean_gain: Array) -> Array:
    """Return the power gain of each channel, as (networks, users, channels), for the given taps.

    Args:
        scenario: The settings, which name the fading model.
        real: The real parts of taps with a mean power of 1, as (networks, users, taps).
        imaginary: The imaginary parts of the same taps.
        mean_gain: Each user's gain without fading, as (networks, users).
    """
    if scenario.fading == "rayleigh":
        gain = real * real
        gain += imaginary * imaginary
        gain *= mean_gain.repeat(scenario.channels).reshape(gain.shape)  # This is faster than broadcasting.
        return gain
    weights = _tap_weights(scenario.fading, scenario.channels, scenario.bandwidth_hz)
    gain = np.empty((*mean_gain.shape, scenario.channels))
    taps = compiled_in(real.shape[-1], gain.size)
    _power_of_summed_taps(taps, weights, as_rows(real), as_rows(imaginary), mean_gain.ravel(), as_rows(gain))
    return gain


@in_place_kernel
def _power_of_summed_taps(
    taps: int, weights: Fields, real: Array, imaginary: Array, mean_gain: Array, gain: Array
) -> None:
    """Fill `gain`, which is (users, channels), with the power of each channel's weighted sum of the taps.

    The sums are the complex matrix product of the taps (users, taps) and the weights (taps, channels).
    NumPy's matrix product uses BLAS, whose rounding would depend on the batch that a network is in.
    """
    weight_real, weight_imag = weights
    for user in range(len(gain)):
        for k in range(gain.shape[1]):
            x = y = 0.0
            for tap in range(taps):
                x += real[user, tap] * weight_real[tap, k] - imaginary[user, tap] * weight_imag[tap, k]
                y += real[user, tap] * weight_imag[tap, k] + imaginary[user, tap] * weight_real[tap, k]
            gain[user, k] = (x * x + y * y) * mean_gain[user]


def draw_fixed_gains(scenario: Scenario, keys: Array, mean_gain: Array) -> Array:
    """Draw faded power gains that stay the same for a whole episode, as (networks, users, channels).

    `mean_gain` is each user's gain without fading, as (networks, users).
    """
    shape = scenario.users, tap_count(scenario)
    if scenario.fading == "rayleigh":
        # The power of a Rayleigh fade is exponential, and -log(u) is exponential for a uniform draw u.
        gain = randomness.uniform(keys, randomness.FADING, 0, *shape)
        return np.multiply(np.log(gain, out=gain), -mean_gain[..., None], out=gain)
    taps = randomness.complex_normal(keys, randomness.FADING, *shape)
    return power_response(scenario, taps.real, taps.imag, mean_gain)


def with_new_fades(keys: Array, stream: int, slot: int, gain: Array) -> Array:
    """Return the gains, each multiplied by a new Rayleigh fade, which is exponential with a mean of 1.

    Args:
        keys: One random key for each network.
        stream: The random stream from which the fades are drawn.
        slot: The number of the slot. Each slot has different fades.
        gain: Power gains as (rows, users, channels). A network has either one row, or several consecutive
            rows, such as one for each transmitter.
    """
    paths_per_network = math.prod(gain.shape[:2]) // len(keys)
    fades = randomness.uniform(keys, stream, slot, paths_per_network, gain.shape[2]).reshape(gain.shape)
    # These lines compute -log(fades) * gain without allocating another array.
    np.log(fades, out=fades)
    np.negative(fades, out=fades)
    return np.multiply(fades, gain, out=fades)
