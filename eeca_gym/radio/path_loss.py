"""Named path loss models, in dB. Positions end in x, y and perhaps z, in metres."""

from collections.abc import Callable
from functools import partial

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


PATH_LOSS: dict[str, Callable[[Array, Array, float], Array]] = {
    "tgax-residential": partial(_tgax, breakpoint_m=5, wall_db=5, room_m=(10, 10, 3)),
    "tgax-enterprise": partial(_tgax, breakpoint_m=10, wall_db=7, room_m=(20, 20)),
    "itu-1411": _itu_1411,
}
