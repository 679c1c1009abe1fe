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


def draw_positions(scenario: Scenario, keys: Array) -> Array:
    """As (networks, users, 4): the transmitter's x and y in metres, and then the receiver's."""
    x, y, turn = randomness.uniform(keys, randomness.POSITIONS, 0, 3, scenario.users).transpose(1, 0, 2)
    transmitters = scenario.area_m * (x + 1j * y)
    receivers = transmitters + draw_distances(scenario, keys) * np.exp(2j * np.pi * turn)
    return np.stack([transmitters, receivers], axis=2).view(float)


def as_complex(points: Array) -> Array:
    """As x + iy."""
    return points[..., 0] + 1j * points[..., 1]


def separation_m(one: Array, other: Array, least_m: float = 1.0) -> Array:
    """Path loss is defined from 1 m, and a stranger's receiver may fall closer."""
    distance_m = np.abs(as_complex(one) - as_complex(other))
    if one.shape[-1] > 2:
        distance_m = np.hypot(distance_m, one[..., 2] - other[..., 2])
    return np.maximum(distance_m, least_m)


def transmitter_distances_m(positions: Array) -> Array:
    """As (networks, users, users)."""
    transmitters = np.split(positions, 2, axis=2)[0]
    return separation_m(transmitters[:, :, None], transmitters[:, None], 0)


def draw_shadowing(scenario: Scenario, keys: Array) -> Array | float:
    """A factor for each path, as (keys, users)."""
    if not scenario.shadowing_db:
        return 1.0
    normal = np.sqrt(2) * randomness.complex_normal(keys, randomness.SHADOWING, scenario.users).real
    return 10 ** (scenario.shadowing_db * normal / 10)
