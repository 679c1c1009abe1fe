"""The standard path loss models that the `path_loss` setting can name.

Each model returns losses in dB. Its arguments `tx` and `rx` are the positions of the transmitters and the
receivers. Their last axis holds x, y and perhaps the height z, in metres.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.radio.geometry import LIGHT_M_S, separation_m

_USUAL_HEIGHT_M = 1.5  # `itu-1411` assumes this antenna height if the positions have none.


def _tgax(
    tx: Array, rx: Array, carrier_hz: float, *, breakpoint_m: float, wall_db: float, room_m: tuple[float, ...]
) -> Array:
    """Return the indoor loss in dB of IEEE 802.11-14/0980, from which the constants come.

    The loss grows by 20 dB per decade of distance up to `breakpoint_m`, and by 35 dB per decade beyond it.
    Each wall in the way adds `wall_db`. Rooms of the size `room_m` form a grid that starts at the origin.
    Floors add a loss too, if both the rooms and the positions have a height.
    """
    distance_m = separation_m(tx, rx)
    axes = min(tx.shape[-1], len(room_m))
    boundaries_crossed = np.abs(tx[..., :axes] // room_m[:axes] - rx[..., :axes] // room_m[:axes])
    walls = boundaries_crossed[..., :2].sum(axis=-1)
    floors = boundaries_crossed[..., 2:].sum(axis=-1)
    near_db = 40.05 + 20 * np.log10(carrier_hz / 2.4e9 * np.minimum(distance_m, breakpoint_m))
    far_db = 35 * np.log10(np.maximum(distance_m / breakpoint_m, 1))
    floors_db = 18.3 * floors ** ((floors + 2) / (floors + 1) - 0.46)
    return near_db + far_db + wall_db * walls + floors_db


def _itu_1411(tx: Array, rx: Array, carrier_hz: float) -> Array:
    """Return the median outdoor loss in dB of ITU-R P.1411, for radios in line of sight.

    The loss grows by 20 dB per decade of distance up to a breakpoint, and by 40 dB per decade beyond it.
    """
    tx_height_m, rx_height_m = (at[..., 2] if at.shape[-1] > 2 else _USUAL_HEIGHT_M for at in (tx, rx))
    if min(np.min(tx_height_m), np.min(rx_height_m)) <= 0:
        raise InputError(
            "itu-1411 needs heights above the ground, but positions has a height of 0 or less. "
            "Make every height positive."
        )
    wavelength_m = LIGHT_M_S / carrier_hz
    breakpoint_m = 4 * tx_height_m * rx_height_m / wavelength_m
    decades_beyond = np.log10(separation_m(tx, rx) / breakpoint_m)
    breakpoint_loss_db = np.abs(20 * np.log10(wavelength_m**2 / (8 * np.pi * tx_height_m * rx_height_m))) + 6
    return breakpoint_loss_db + np.where(decades_beyond > 0, 40, 20) * decades_beyond


class PathLoss(NamedTuple):
    """A named path loss model, with the carriers and distances for which it is specified.

    Attributes:
        loss_db: Computes the losses from the transmitters, the receivers and the carrier frequency in Hz.
        carriers_hz: The lowest and the highest carrier frequency that the model covers.
        longest_m: The longest link that the model covers.
        room_m: The size of a room along x, y and perhaps z. It is empty if the model has no walls.
    """

    loss_db: Callable[[Array, Array, float], Array]
    carriers_hz: tuple[float, float]
    longest_m: float
    room_m: tuple[float, ...] = ()


def _indoors(
    breakpoint_m: float, wall_db: float, room_m: tuple[float, ...], building_m: tuple[float, ...]
) -> PathLoss:
    """Build an indoor model for a building of the size `building_m`.

    The model covers the carriers of IEEE 802.11ax, and links as long as the building's diagonal.
    """
    loss_db = partial(_tgax, breakpoint_m=breakpoint_m, wall_db=wall_db, room_m=room_m)
    return PathLoss(loss_db, (1e9, 7.125e9), math.hypot(*building_m), room_m)


PATH_LOSS = {
    "tgax-residential": _indoors(breakpoint_m=5, wall_db=5, room_m=(10, 10, 3), building_m=(100, 20, 15)),
    "tgax-enterprise": _indoors(breakpoint_m=10, wall_db=7, room_m=(20, 20), building_m=(80, 40, 3)),
    "itu-1411": PathLoss(_itu_1411, (300e6, 15e9), 1000),
}
