"""Link distances, path loss and shadowing."""

import numpy as np

from eeca_gym import randomness
from eeca_gym.compiled import Array
from eeca_gym.scenario import Scenario

LIGHT_M_S = 299_792_458.0


def path_gain(scenario: Scenario, distance_m: Array) -> Array:
    at_one_metre = (LIGHT_M_S / scenario.carrier_hz / (4 * np.pi)) ** 2
    return at_one_metre * distance_m**-scenario.path_loss_exponent


def draw_distances(scenario: Scenario, keys: Array) -> Array:
    """Uniform over the area of the ring."""
    inner, outer = scenario.min_distance_m**2, scenario.max_distance_m**2
    return np.sqrt(inner + (outer - inner) * randomness.uniform(keys, randomness.DISTANCE, 0, scenario.users))


def draw_mean_gains(scenario: Scenario, keys: Array) -> Array:
    """Each link's gain before fading, as (networks, users)."""
    gain = path_gain(scenario, draw_distances(scenario, keys))
    if scenario.shadowing_db:
        normal = np.sqrt(2) * randomness.complex_normal(keys, randomness.SHADOWING, scenario.users).real
        gain *= 10 ** (scenario.shadowing_db * normal / 10)
    return gain
