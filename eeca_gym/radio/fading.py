"""Rayleigh fading of unit mean power: independent per channel, or from a tapped delay line."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array, kernel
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
    parts: Any = real, imaginary
    if scenario.fading != "rayleigh":
        steering = _steering(scenario.fading, scenario.channels, scenario.bandwidth_hz)
        taps = (np.ascontiguousarray(part).reshape(mean_gain.size, -1) for part in (real, imaginary))
        parts = np.zeros((2, *mean_gain.shape, scenario.channels))
        _add_taps(*steering, *taps, *parts.reshape(2, mean_gain.size, -1))
    return (parts[0] ** 2 + parts[1] ** 2) * mean_gain[..., None]


@kernel
def _add_taps(cosines: Array, sines: Array, real: Array, imaginary: Array, x: Array, y: Array) -> None:
    """A matrix product, whose rounding under BLAS would depend on the batch."""
    for user in range(len(real)):
        for tap in range(len(cosines)):
            a, b = real[user, tap], imaginary[user, tap]
            for k in range(cosines.shape[1]):
                x[user, k] += a * cosines[tap, k] - b * sines[tap, k]
                y[user, k] += a * sines[tap, k] + b * cosines[tap, k]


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
