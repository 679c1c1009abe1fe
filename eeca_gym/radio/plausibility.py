"""Warnings about positions, losses and gains that can be simulated, but that no real network would have.

Positions are (..., links, 4 or 6) in metres, where the leading axes are snapshots or episodes.
"""

import math

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.matrices import FULL_DUPLEX
from eeca_gym.errors import warn
from eeca_gym.radio.geometry import separation_m
from eeca_gym.radio.path_loss import PATH_LOSS
from eeca_gym.scenario import Scenario

_NEARLY_ALL = 0.75
_THERMAL_NOISE_DBM_HZ = -174
_LEAST_USUAL_LOSS_DB = 15  # one metre of free space loses more than this above 140 MHz
_MOST_USUAL_LOSS_DB = 300
_USUAL_GAIN_DB = -100
_ON_A_BOUNDARY_M = 1e-6


def warn_about_positions(scenario: Scenario, positions: Array) -> None:
    """Warn about positions in other units, and about those that a named path loss cannot serve."""
    transmitters, receivers = np.split(positions.reshape(-1, *positions.shape[-2:]), 2, axis=-1)
    length_m = separation_m(transmitters, receivers, 0)
    # Heights are in metres even beside degrees, so only a link that runs straight up counts with its height.
    on_the_ground_m = separation_m(transmitters[..., :2], receivers[..., :2], 0)
    if np.mean(np.where(on_the_ground_m > 0, on_the_ground_m, length_m) < 1) >= _NEARLY_ALL:
        warn(
            "Nearly all links in positions span less than 1 m; the median is "
            f"{np.median(on_the_ground_m):.3g}. Positions are in metres, and any shorter distance counts as "
            "1 m. If they are in degrees, project them to metres. If they are in kilometres, multiply them "
            "by 1000, or head the columns as tx_x (km)."
        )
    else:
        _warn_of_two_way_nodes(transmitters, receivers)
    if isinstance(scenario.path_loss, str):
        _warn_outside_specification(scenario, length_m)
        _warn_of_radios_on_boundaries(scenario.path_loss, np.concatenate([transmitters, receivers], axis=1))


def _warn_of_two_way_nodes(transmitters: Array, receivers: Array) -> None:
    """A transmitter and another link's receiver are one node if they are in one place in every snapshot."""
    sending, receiving = (
        [track.tobytes() for track in (ends + 0.0).swapaxes(0, 1)] for ends in (transmitters, receivers)
    )
    link_that_receives = {track: link for link, track in enumerate(receiving)}
    for link, track in enumerate(sending):
        if (other := link_that_receives.get(track, link)) != link:
            return warn(
                f"In positions, the transmitter of link {link} stands exactly where the receiver of link "
                f"{other} does (counting from 0), as if one node both sent and received. {FULL_DUPLEX}"
            )


def _warn_outside_specification(scenario: Scenario, length_m: Array) -> None:
    """Only the links' own lengths count, since a path that merely interferes is weak by then."""
    model = PATH_LOSS[scenario.path_loss]
    lowest_hz, highest_hz = model.carriers_hz
    if not lowest_hz <= scenario.carrier_hz <= highest_hz:
        warn(
            f"{scenario.path_loss} is specified from {lowest_hz / 1e9:g} to {highest_hz / 1e9:g} GHz, but "
            f"carrier_hz is {scenario.carrier_hz / 1e9:g} GHz. Change carrier_hz, or give your own path_loss."
        )
    if length_m.max() > model.longest_m * (1 + 1e-9):
        warn(
            f"{scenario.path_loss} is specified for distances up to {model.longest_m:.0f} m, but a link here "
            f"is {length_m.max():.0f} m long. Check positions or max_distance_m, or choose another path_loss."
        )


def _warn_of_radios_on_boundaries(name: str, radios: Array) -> None:
    for axis, room_m in zip(range(radios.shape[-1]), PATH_LOSS[name].room_m, strict=False):
        along = radios[..., axis]
        boundary_m = np.round(along / room_m) * room_m
        # At 0 there is the outer wall or the ground, unless some radio lies beyond it.
        inner = (boundary_m != 0) | (along.min() < -_ON_A_BOUNDARY_M)
        if (on_one := inner & (np.abs(along - boundary_m) < _ON_A_BOUNDARY_M)).any():
            snapshot, radio = np.argwhere(on_one)[0]
            is_receiver, link = divmod(radio, radios.shape[1] // 2)
            between, side = ("floors", "upper floor") if axis == 2 else ("rooms", "further room")
            return warn(
                f"The {'receiver' if is_receiver else 'transmitter'} of link {link} (counting from 0) is at "
                f"{'xyz'[axis]} = {along[snapshot, radio]:g} m, on a boundary between two {between} of "
                f"{name}. It counts as in the {side}. Move it a centimetre to the side that you mean."
            )


def _added_noise_db(scenario: Scenario) -> float:
    """Only gain over noise matters, so a study may normalise its gains and raise the noise to match."""
    return scenario.noise_figure_db + max(scenario.noise_dbm_hz - _THERMAL_NOISE_DBM_HZ, 0)


def warn_unless_in_db(scenario: Scenario, loss_db: Array) -> None:
    """Warn if what the user's path loss returned for all pairs of radios cannot be losses in dB."""
    usual = float(np.median(loss_db))
    is_a_gain = loss_db.min() >= 0 and 0 < usual < 1
    if is_a_gain or not _LEAST_USUAL_LOSS_DB - _added_noise_db(scenario) <= usual <= _MOST_USUAL_LOSS_DB:
        warn(
            f"The path_loss {scenario.path_loss} returns values around {usual:.3g}, which are read as losses "
            "in dB. A loss must be in dB, and is usually from 40 to 150. For a linear gain g, return "
            "-10 * log10(g), and for a linear loss L, return 10 * log10(L)."
        )


def warn_unless_physical(scenario: Scenario, setting: str, own_gains: Array) -> None:
    """Warn if the linear gains of the links' own paths are too strong to include a path loss."""
    if not (heard := own_gains[own_gains > 0]).size:
        return
    usual_db, highest_db = 10 * np.log10([np.median(heard), heard.max()])
    added_db = _added_noise_db(scenario)
    if usual_db - added_db < -_LEAST_USUAL_LOSS_DB and highest_db - added_db < -0.01:
        return
    found = f"The links in {setting} have gains around {usual_db:+.0f} dB, and up to {highest_db:+.0f} dB"
    figure_db = math.ceil(max(usual_db - _USUAL_GAIN_DB, highest_db + 0.1))
    fix = (
        "They may be normalised, as by Sionna's normalize=True, which removes the path loss. Give physical "
        "gains, or if all were scaled by one factor, raise noise_figure_db by as much."
        if setting == "cross_gains"
        else f"Raw CSI and normalised fades need a path loss: add one with --set noise_figure_db={figure_db}."
    )
    warn(
        f"{found}, but a real channel loses far more power. {fix} If they are in dB, check units, and negate "
        "any path losses."
    )
