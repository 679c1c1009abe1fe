"""Named path loss models, in dB. Positions end in x, y and perhaps z, in metres."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.radio.geometry import LIGHT_M_S, separation_m

_USUAL_HEIGHT_M = 1.5


def _tgax(
    tx: Array, rx: Array, carrier_hz: float, *, breakpoint_m: float, wall_db: float, room_m: tuple[float, ...]
) -> Array:
    """IEEE 802.11-14/0980. Rooms form a grid from the origin, with floors if they have a height."""
    distance_m, axes = separation_m(tx, rx), min(tx.shape[-1], len(room_m))
    crossed = np.abs(tx[..., :axes] // room_m[:axes] - rx[..., :axes] // room_m[:axes])
    walls, floors = crossed[..., :2].sum(axis=-1), crossed[..., 2:].sum(axis=-1)
    near = 40.05 + 20 * np.log10(carrier_hz / 2.4e9 * np.minimum(distance_m, breakpoint_m))
    far = 35 * np.log10(np.maximum(distance_m / breakpoint_m, 1))
    return near + far + wall_db * walls + 18.3 * floors ** ((floors + 2) / (floors + 1) - 0.46)


def _itu_1411(tx: Array, rx: Array, carrier_hz: float) -> Array:
    """The median in line of sight."""
    tx_height_m, rx_height_m = (at[..., 2] if at.shape[-1] > 2 else _USUAL_HEIGHT_M for at in (tx, rx))
    if min(np.min(tx_height_m), np.min(rx_height_m)) <= 0:
        raise InputError("itu-1411 needs heights above the ground. Raise those in positions above 0.")
    wavelength_m = LIGHT_M_S / carrier_hz
    decades_beyond = np.log10(separation_m(tx, rx) / (4 * tx_height_m * rx_height_m / wavelength_m))
    breakpoint_loss_db = np.abs(20 * np.log10(wavelength_m**2 / (8 * np.pi * tx_height_m * rx_height_m))) + 6
    return breakpoint_loss_db + np.where(decades_beyond > 0, 40, 20) * decades_beyond


class PathLoss(NamedTuple):
    """A named model, with the carriers and distances that it is specified for."""

    loss_db: Callable[[Array, Array, float], Array]  # from transmitters, receivers and the carrier in Hz
    carriers_hz: tuple[float, float]
    longest_m: float
    room_m: tuple[float, ...] = ()  # the size of a room along x, y and perhaps z, if it counts walls


def _indoors(
    breakpoint_m: float, wall_db: float, room_m: tuple[float, ...], building_m: tuple[float, ...]
) -> PathLoss:
    """The carriers are those of IEEE 802.11ax, and the longest link crosses the scenario's whole building."""
    loss_db = partial(_tgax, breakpoint_m=breakpoint_m, wall_db=wall_db, room_m=room_m)
    return PathLoss(loss_db, (1e9, 7.125e9), math.hypot(*building_m), room_m)


PATH_LOSS = {
    "tgax-residential": _indoors(breakpoint_m=5, wall_db=5, room_m=(10, 10, 3), building_m=(100, 20, 15)),
    "tgax-enterprise": _indoors(breakpoint_m=10, wall_db=7, room_m=(20, 20), building_m=(80, 40, 3)),
    "itu-1411": PathLoss(_itu_1411, (300e6, 15e9), 1000),
}
