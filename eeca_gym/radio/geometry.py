"""The positions of the radios, the distances between them, and the path loss and shadowing of their links.

Path loss is the fall of received power with distance. Shadowing is a random factor on top of it, which
stands for obstacles. A point is an array whose last axis holds x, y and perhaps z, in metres.
"""

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym.scenario import Scenario

LIGHT_M_S = 299_792_458.0  # This is the speed of light, in metres per second.
_HEARING_STREAM = randomness.named_stream("shadowing between transmitters")


def path_gain(scenario: Scenario, distance_m: Array) -> Array:
    """Return the linear power gain at each distance, before shadowing and fading.

    The first metre loses as much as free space does. From there the gain falls with the distance raised to
    `path_loss_exponent`.
    """
    at_one_metre = (LIGHT_M_S / scenario.carrier_hz / (4 * np.pi)) ** 2
    return at_one_metre * distance_m**-scenario.path_loss_exponent


def draw_distances(scenario: Scenario, keys: Array) -> Array:
    """Draw the length of each user's link in metres, as (networks, users).

    The receiver lies uniformly in the area of a ring around its transmitter. The ring's radii are
    `min_distance_m` and `max_distance_m`.
    """
    inner, outer = scenario.min_distance_m**2, scenario.max_distance_m**2
    return np.sqrt(inner + (outer - inner) * randomness.uniform(keys, randomness.DISTANCE, 0, scenario.users))


def draw_positions(scenario: Scenario, keys: Array) -> Array:
    """Draw the positions of all radios, as (networks, users, 4).

    The last axis holds the transmitter's x and y, and then the receiver's x and y, in metres. Transmitters
    lie uniformly in a square with sides of `area_m`. Each receiver lies in a random direction from its
    transmitter.
    """
    x, y, direction = randomness.uniform(keys, randomness.POSITIONS, 0, 3, scenario.users).transpose(1, 0, 2)
    transmitters = scenario.area_m * (x + 1j * y)
    receivers = transmitters + draw_distances(scenario, keys) * np.exp(2j * np.pi * direction)
    return np.stack([transmitters, receivers], axis=2).view(float)


def as_complex(points: Array) -> Array:
    """Return each point as the complex number x + iy. Any height is ignored."""
    return points[..., 0] + 1j * points[..., 1]


def separation_m(one: Array, other: Array, least_m: float = 1.0) -> Array:
    """Return the distances in metres between two arrays of points, but never less than `least_m`.

    The default minimum is 1 m because path loss is only defined from there, and a transmitter may happen
    to be closer than that to another user's receiver.
    """
    distance_m = np.abs(as_complex(one) - as_complex(other))
    if one.shape[-1] > 2:
        distance_m = np.hypot(distance_m, one[..., 2] - other[..., 2])
    return np.maximum(distance_m, least_m)


def transmitter_distances_m(positions: Array) -> Array:
    """Return the distance in metres between each pair of transmitters, as (networks, users, users).

    `positions` is (networks, users, 4), or (networks, users, 6) with heights.
    """
    transmitters = np.split(positions, 2, axis=2)[0]
    return separation_m(transmitters[:, :, None], transmitters[:, None], 0)


def draw_shadowing(scenario: Scenario, keys: Array) -> Array | float:
    """Draw the log-normal factor by which shadowing multiplies each path's gain, as (keys, users).

    If the scenario has no shadowing, the result is the number 1.0.
    """
    if not scenario.shadowing_db:
        return 1.0
    normal = np.sqrt(2) * randomness.complex_normal(keys, randomness.SHADOWING, scenario.users).real
    return 10 ** (scenario.shadowing_db * normal / 10)


def first_at_same_place(points: Array) -> Array:
    """Return, for each point of a (networks, points, coordinates) array, the first point that equals it."""
    return (points[:, :, None] == points[:, None]).all(axis=3).argmax(axis=2)


def draw_shadowing_between_transmitters(scenario: Scenario, keys: Array, place: Array) -> Array | float:
    """Draw the factor by which shadowing multiplies the gain between two transmitters.

    The factor is the same in both directions, and for all the transmitters at one place.

    Args:
        scenario: The settings.
        keys: Each network's random key.
        place: The result of `first_at_same_place` for the transmitters, with shape (networks, users).

    Returns:
        The factors with shape (networks, users, users), or the number 1.0 if there is no shadowing.
    """
    if not scenario.shadowing_db:
        return 1.0
    draws = randomness.complex_normal(keys, _HEARING_STREAM, scenario.users, scenario.users)
    one, other = place[:, :, None], place[:, None]
    network = np.arange(len(keys))[:, None, None]
    normal = np.sqrt(2) * draws.real[network, np.minimum(one, other), np.maximum(one, other)]
    return 10 ** (scenario.shadowing_db * normal / 10)
