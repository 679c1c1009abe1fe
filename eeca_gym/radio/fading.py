"""Rayleigh fading of unit mean power: independent per channel, or from a tapped delay line."""

import numpy as np

from eeca_gym import randomness
from eeca_gym.compiled import Array
from eeca_gym.delay_profiles import PROFILES, tap_powers
from eeca_gym.radio.geometry import LIGHT_M_S
from eeca_gym.scenario import SINUSOIDS, Scenario


def _tap_count(scenario: Scenario) -> int:
    return scenario.channels if scenario.fading == "rayleigh" else len(PROFILES[str(scenario.fading)][0])


def frequency_response(scenario: Scenario, taps: Array) -> Array:
    """Each channel's complex coefficient, from unit-power taps on the last axis."""
    if scenario.fading == "rayleigh":
        return taps
    delays_s, powers = tap_powers(str(scenario.fading))
    phases = np.outer(delays_s, np.arange(scenario.channels) * scenario.bandwidth_hz)
    return taps @ (np.sqrt(powers)[:, None] * np.exp(-2j * np.pi * phases))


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
