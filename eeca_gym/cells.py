"""The network of the task cells-20: five hexagonal cells, each with a base station at its centre.

The two functions here are ordinary values of the settings `positions` and `cross_gains`, such as any user
could write. They follow Nasir and Guo, "Deep reinforcement learning for joint spectrum and power allocation
in cellular networks". Stored results name these functions, so they must not be moved or renamed.
"""

import numpy as np

from eeca_gym._internal.compiled import Array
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

    transmitters, receivers = np.split(positions, 2, axis=1)
    stations, station_of_link = np.unique(transmitters, axis=0, return_inverse=True)
    distance_km = np.maximum(np.linalg.norm(receivers[:, None] - stations, axis=2), 1) / 1000
    loss_db = _LOSS_AT_1_KM_DB + 10 * scenario.path_loss_exponent * np.log10(distance_km)
    loss_db += scenario.shadowing_db * rng.standard_normal(loss_db.shape)

    doppler_hz = scenario.speed_kmh / 3.6 * scenario.carrier_hz / 3e8
    correlation = j0(2 * np.pi * doppler_hz * scenario.slot_s)
    slots = shape[0] if scenario.drift else 1
    # The second axis holds the real and the imaginary part of each fading coefficient.
    fading = rng.standard_normal((slots, 2, *loss_db.shape, scenario.channels))
    for slot in range(1, slots):
        fading[slot] = correlation * fading[slot - 1] + np.sqrt(1 - correlation**2) * fading[slot]
    gains = (fading**2).sum(axis=1) * (_MEAN_FADING_POWER / 2 * 10 ** (-loss_db / 10))[..., None]
    return gains.take(station_of_link.ravel(), axis=2).reshape(shape)
