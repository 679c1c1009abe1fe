"""Link distances, path loss and shadowing."""

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym.scenario import Scenario

LIGHT_M_S = 299_792_458.0


def path_gain(scenario: Scenario, distance_m: Array) -> Array:
    at_one_metre = (LIGHT_M_S / scenario.carrier_hz / (4 * np.pi)) ** 2
    return at_one_metre * distance_m**-scenario.path_loss_exponent


def draw_distances(scenario: Scenario, keys: Array) -> Array:
    """Uniform over the area of the ring."""
    inner, outer = scenario.min_distance_m**2, scenario.max_distance_m**2
    return np.sqrt(inner + (outer - inner) * randomness.uniform(keys, randomness.DISTANCE, 0, scenario.users))


def draw_positions(scenario: Scenario, keys: Array) -> tuple[Array, Array]:
    """Of the transmitters and of their receivers, as x + iy in metres."""
    x, y, turn = randomness.uniform(keys, randomness.POSITIONS, 0, 3, scenario.users).transpose(1, 0, 2)
    transmitters = scenario.area_m * (x + 1j * y)
    return transmitters, transmitters + draw_distances(scenario, keys) * np.exp(2j * np.pi * turn)


def draw_mean_gains(scenario: Scenario, keys: Array, distance_m: Array) -> Array:
    """Each link's gain before fading, as (networks, users)."""
    gain = path_gain(scenario, distance_m)
    if scenario.shadowing_db:
        normal = np.sqrt(2) * randomness.complex_normal(keys, randomness.SHADOWING, scenario.users).real
        gain *= 10 ** (scenario.shadowing_db * normal / 10)
    return gain
