"""Rayleigh fading of unit mean power: independent per channel, or from a tapped delay line."""

import numpy as np

from eeca_gym import randomness
from eeca_gym.compiled import Array
from eeca_gym.radio.geometry import LIGHT_M_S
from eeca_gym.scenario import SINUSOIDS, Scenario

# 3GPP TS 36.104, annex B.2: tap delays in ns and tap powers in dB.
PROFILES = {
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}


def _tap_count(scenario: Scenario) -> int:
    return scenario.channels if scenario.fading == "rayleigh" else len(PROFILES[scenario.fading][0])


def frequency_response(scenario: Scenario, taps: Array) -> Array:
    """Each channel's complex coefficient, from unit-power taps on the last axis."""
    if scenario.fading == "rayleigh":
        return taps
    delays_ns, powers_db = map(np.array, PROFILES[scenario.fading])
    powers = 10 ** (powers_db / 10)
    phases = np.outer(delays_ns * 1e-9, np.arange(scenario.channels) * scenario.bandwidth_hz)
    return taps @ (np.sqrt(powers / powers.sum())[:, None] * np.exp(-2j * np.pi * phases))


def power_response(scenario: Scenario, taps: Array) -> Array:
    response = frequency_response(scenario, taps)
    return response.real**2 + response.imag**2


def draw_fixed_fading(scenario: Scenario, keys: Array) -> Array:
    """Power gains of shape (networks, users, channels)."""
    shape = scenario.users, _tap_count(scenario)
    if scenario.fading == "rayleigh":
        fading = randomness.uniform(keys, randomness.FADING, 0, *shape)
        return np.negative(np.log(fading, out=fading), out=fading)
    return power_response(scenario, randomness.complex_normal(keys, randomness.FADING, *shape))


def draw_sinusoids(scenario: Scenario, keys: Array) -> tuple[Array, Array]:
    """Clarke's model: phasors whose sum over the last axis is a tap, and each one's turn per slot.

    Gaussian amplitudes make a tap exactly Rayleigh, and uniform arrival angles make its correlation
    exactly J0(2 pi f_d t), however few the sinusoids.
    """
    shape = scenario.users, _tap_count(scenario), SINUSOIDS
    phasors = randomness.complex_normal(keys, randomness.FADING, *shape) / np.sqrt(SINUSOIDS)
    sector = np.arange(SINUSOIDS) + randomness.uniform(keys, randomness.DOPPLER, 0, *shape)
    doppler_hz = scenario.speed_kmh / 3.6 * scenario.carrier_hz / LIGHT_M_S
    return phasors, np.exp(2j * np.pi * doppler_hz * scenario.slot_s * np.cos(np.pi * sector / SINUSOIDS))
