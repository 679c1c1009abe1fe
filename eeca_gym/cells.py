"""The network of cells-20, as functions that any user could give for `positions` and `cross_gains`.

It follows Nasir and Guo, "Deep reinforcement learning for joint spectrum and power allocation in cellular
networks". Stored results name these functions, so they stay where they are.
"""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.scenario import Scenario

_STATIONS = np.array([0, *np.exp(1j * np.pi / 3 * np.arange(4))])  # as x + iy, where neighbours are 1 apart
_LOSS_AT_1_KM_DB = 128.1
_FADING_POWER = 4 / np.pi  # as in the authors' code
_MOST_TRIES = 1000


def positions(rng: np.random.Generator, users: int, scenario: Scenario) -> Array:
    """Stations are `area_m` apart and take equal shares of the links, whose ends are uniform in the cell."""
    radius_m = min(scenario.area_m / np.sqrt(3), scenario.max_distance_m)
    offsets = np.empty(0, complex)
    for _ in range(_MOST_TRIES):
        area, turn = rng.random((2, 2 * users))
        drawn = radius_m * np.sqrt(area) * np.exp(2j * np.pi * turn)
        inside = np.abs((drawn[:, None] / _STATIONS[1:]).real).max(axis=1) <= scenario.area_m / 2
        offsets = np.append(offsets, drawn[inside & (np.abs(drawn) >= scenario.min_distance_m)])
        if len(offsets) >= users:
            stations = scenario.area_m * _STATIONS[np.arange(users) * len(_STATIONS) // users]
            return np.column_stack([stations, stations + offsets[:users]]).view(float)
    raise ValueError("a cell has no room beyond min_distance_m: lower that, or raise area_m")


def cross_gains(
    rng: np.random.Generator, shape: tuple[int, ...], positions: Array, scenario: Scenario
) -> Array:
    """Links from one place share their shadowing and their Gauss-Markov fading."""
    from scipy.special import j0  # slow to import

    transmitters, receivers = np.split(positions, 2, axis=1)
    stations, station = np.unique(transmitters, axis=0, return_inverse=True)
    distance_km = np.maximum(np.linalg.norm(receivers[:, None] - stations, axis=2), 1) / 1000
    loss_db = _LOSS_AT_1_KM_DB + 10 * scenario.path_loss_exponent * np.log10(distance_km)
    loss_db += scenario.shadowing_db * rng.standard_normal(loss_db.shape)

    doppler_hz = scenario.speed_kmh / 3.6 * scenario.carrier_hz / 3e8
    correlation = j0(2 * np.pi * doppler_hz * scenario.slot_s)
    fading = rng.standard_normal((shape[0] if scenario.drift else 1, 2, *loss_db.shape, scenario.channels))
    for slot in range(1, len(fading)):
        fading[slot] = correlation * fading[slot - 1] + np.sqrt(1 - correlation**2) * fading[slot]
    gains = (fading**2).sum(axis=1) * (_FADING_POWER / 2 * 10 ** (-loss_db / 10))[..., None]
    return gains.take(station.ravel(), axis=2).reshape(shape)
