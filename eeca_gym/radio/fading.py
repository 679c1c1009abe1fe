"""Rayleigh fading of unit mean power: independent per channel, or from a tapped delay line."""

import math
from collections.abc import Sized
from functools import lru_cache

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array, kernel, row_of
from eeca_gym.scenario import Scenario

# The tapped delay lines of 3GPP TS 36.104, annex B.2: delays in ns, and powers in dB.
PROFILES = {
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}


def tap_powers(profile: str) -> tuple[np.ndarray, np.ndarray]:
    """Each tap's delay in seconds, and its share of the power."""
    delays_ns, powers_db = map(np.array, PROFILES[profile])
    powers = 10 ** (powers_db / 10)
    return delays_ns * 1e-9, powers / powers.sum()


def tap_count(scenario: Scenario) -> int:
    return scenario.channels if scenario.fading == "rayleigh" else len(PROFILES[str(scenario.fading)][0])


@lru_cache(maxsize=8)
def _steering(profile: str, channels: int, bandwidth_hz: float) -> tuple[Array, Array]:
    """What each unit-power tap adds to each channel's coefficient, as real and imaginary parts."""
    delays_s, powers = tap_powers(profile)
    phases = np.outer(delays_s, np.arange(channels) * bandwidth_hz)
    weights = np.sqrt(powers)[:, None] * np.exp(-2j * np.pi * phases)
    return weights.real.copy(), weights.imag.copy()


def power_response(scenario: Scenario, real: Array, imaginary: Array, mean_gain: Array) -> Array:
    """Each channel's power gain, from unit-power taps as (networks, users, taps)."""
    gain = np.empty((mean_gain.size, scenario.channels))
    x, y = (np.ascontiguousarray(part).reshape(len(gain), -1) for part in (real, imaginary))
    if scenario.fading == "rayleigh":
        _own_taps(x, y, mean_gain.ravel(), row_of(gain), gain)
    else:
        steering = _steering(scenario.fading, scenario.channels, scenario.bandwidth_hz)
        _delay_line(*steering, row_of(x), x, y, mean_gain.ravel(), row_of(gain), gain)
    return gain.reshape(*mean_gain.shape, -1)


@kernel
def _own_taps(real: Array, imaginary: Array, mean_gain: Array, row: Sized, gain: Array) -> None:
    for user in range(len(gain)):
        for k in range(len(row)):
            gain[user, k] = (real[user, k] ** 2 + imaginary[user, k] ** 2) * mean_gain[user]


@kernel
def _delay_line(
    cosines: Array,
    sines: Array,
    taps: Sized,
    real: Array,
    imaginary: Array,
    mean_gain: Array,
    row: Sized,
    gain: Array,
) -> None:
    for user in range(len(gain)):
        for k in range(len(row)):
            x = y = 0.0
            for tap in range(len(taps)):
                x += real[user, tap] * cosines[tap, k] - imaginary[user, tap] * sines[tap, k]
                y += real[user, tap] * sines[tap, k] + imaginary[user, tap] * cosines[tap, k]
            gain[user, k] = (x * x + y * y) * mean_gain[user]


def draw_fixed_gains(scenario: Scenario, keys: Array, mean_gain: Array) -> Array:
    """Of shape (networks, users, channels)."""
    shape = scenario.users, tap_count(scenario)
    if scenario.fading == "rayleigh":
        gain = randomness.uniform(keys, randomness.FADING, 0, *shape)
        return np.multiply(np.log(gain, out=gain), -mean_gain[..., None], out=gain)
    taps = randomness.complex_normal(keys, randomness.FADING, *shape)
    return power_response(scenario, taps.real, taps.imag, mean_gain)


def faded(keys: Array, stream: int, slot: int, gain: Array) -> Array:
    """Each gain times a fresh unit exponential. A network's gains lie side by side."""
    paths, channels = math.prod(gain.shape[:2]) // len(keys), gain.shape[2]
    fades = randomness.uniform(keys, stream, slot, paths, channels).reshape(gain.shape)
    return np.multiply(np.negative(np.log(fades, out=fades), out=fades), gain, out=fades)
