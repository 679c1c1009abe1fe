"""The network of the task cells-20: five hexagonal cells, each with a base station at its centre.

The two functions here are ordinary values of the settings `positions` and `cross_gains`, such as any user
could write. They follow Nasir and Guo, "Deep reinforcement learning for joint spectrum and power allocation
in cellular networks". Stored results name these functions, so they must not be moved or renamed.
"""

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.scenario import Scenario

# A point is the complex number x + iy. One station is at the origin, and four neighbours are 1 away from it.
_STATIONS = np.array([0, *np.exp(1j * np.pi / 3 * np.arange(4))])
_LOSS_AT_1_KM_DB = 128.1
_MEAN_FADING_POWER = 4 / np.pi  # The authors' code has this mean, and not the usual 1.
_MOST_TRIES = 1000


def positions(rng: np.random.Generator, users: int, scenario: Scenario) -> Array:
    """Place each link's transmitter at a base station, and its receiver uniformly in that station's cell.

    Neighbouring stations are `area_m` apart, and the stations get equal shares of the links.

    Returns:
        The positions in metres, as (users, 4). The columns are the x and y of the transmitter, and then those
        of the receiver.
    """
    radius_m = min(scenario.area_m / np.sqrt(3), scenario.max_distance_m)
    offsets = np.empty(0, complex)  # from a station to a receiver
    # Points are drawn in a disc around the hexagon, and those that fall outside the hexagon are dropped.
    for _ in range(_MOST_TRIES):
        area_share, turn = rng.random((2, 2 * users))
        drawn = radius_m * np.sqrt(area_share) * np.exp(2j * np.pi * turn)
        towards_neighbours_m = np.abs((drawn[:, None] / _STATIONS[1:]).real)
        in_hexagon = towards_neighbours_m.max(axis=1) <= scenario.area_m / 2
        offsets = np.append(offsets, drawn[in_hexagon & (np.abs(drawn) >= scenario.min_distance_m)])
        if len(offsets) >= users:
            station_of_link = np.arange(users) * len(_STATIONS) // users
            transmitters = scenario.area_m * _STATIONS[station_of_link]
            return np.column_stack([transmitters, transmitters + offsets[:users]]).view(float)
    raise ValueError("a cell has no room beyond min_distance_m, so lower min_distance_m or raise area_m")


def cross_gains(
    rng: np.random.Generator, shape: tuple[int, ...], positions: Array, scenario: Scenario
) -> Array:
    """Draw one episode's gains from every transmitter to every receiver.

    A gain is the product of path loss, log-normal shadowing and Gauss-Markov fading. Transmitters at the same
    station share their shadowing and their fading towards each receiver.

    Returns:
        Power ratios in the given `shape`, which is (slots + 1, receivers, transmitters, channels). Without
        `drift` it has no axis of slots.
    """
    from scipy.special import j0  # SciPy is slow to import.

    transmitters, receivers = positions.reshape(len(positions), 2, -1).swapaxes(0, 1)
    # On so few rows, these lines are several times faster than `np.unique`.
    places = list(map(tuple, transmitters.tolist()))
    stations = sorted(set(places))
    station_of_link = [stations.index(place) for place in places]
    distance_km = np.maximum(np.linalg.norm(receivers[:, None] - np.array(stations), axis=2), 1) / 1000
    loss_db = _LOSS_AT_1_KM_DB + 10 * scenario.path_loss_exponent * np.log10(distance_km)
    loss_db += scenario.shadowing_db * rng.standard_normal(loss_db.shape)

    doppler_hz = scenario.speed_kmh / 3.6 * scenario.carrier_hz / 3e8
    correlation = j0(2 * np.pi * doppler_hz * scenario.slot_s)
    slots = shape[0] if scenario.drift else 1
    mean_gain = (_MEAN_FADING_POWER / 2 * 10 ** (-loss_db / 10)).repeat(scenario.channels)
    gains = _with_fading(rng, mean_gain, slots, correlation, np.sqrt(1 - correlation**2))
    return gains.reshape(slots, *loss_db.shape, -1).take(station_of_link, axis=2).reshape(shape)


@kernel
def _with_fading(
    rng: np.random.Generator, mean_gain: Array, slots: int, old_weight: float, new_weight: float
) -> Array:
    """Multiply gains, given as (paths,), by the power of Gauss-Markov fading, and return (slots, paths).

    The real and the imaginary part of a fading coefficient start as normal draws. In each later slot, each
    becomes a weighted sum of its old value and a new draw. Numba makes the same draws as NumPy, but faster.
    """
    paths = len(mean_gain)
    gains, parts = np.empty((slots, paths)), np.empty((2, paths))
    for slot in range(slots):
        for part in range(2):
            for path in range(paths):
                draw = rng.standard_normal()
                parts[part, path] = old_weight * parts[part, path] + new_weight * draw if slot else draw
        for path in range(paths):
            gains[slot, path] = (parts[0, path] ** 2 + parts[1, path] ** 2) * mean_gain[path]
    return gains
