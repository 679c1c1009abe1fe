"""Warnings about positions, losses and gains that can be simulated, but that no real network would have.

Such values usually come from a wrong unit, such as kilometres for metres or a linear gain for a loss in dB.

Positions are (..., links, 4) in metres: the transmitter's x and y, and then the receiver's. With heights
they are (..., links, 6). The leading axes count episodes or snapshots, which are moments of the user's data.
"""

import math

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import warn
from eeca_gym.radio.geometry import separation_m
from eeca_gym.radio.path_loss import PATH_LOSS
from eeca_gym.scenario import Scenario

# If this share of the links is shorter than 1 m, the positions are probably not in metres.
_NEARLY_ALL = 0.75
_THERMAL_NOISE_DBM_HZ = -174
# A plausible median loss lies between these two. Above 140 MHz, one metre of free space loses over 15 dB.
_LEAST_USUAL_LOSS_DB = 15
_MOST_USUAL_LOSS_DB = 300
# For normalised gains, the warning suggests a noise figure that makes the median gain act like this one.
_USUAL_GAIN_DB = -100
# A radio that is closer than this to a wall or a floor counts as being on it.
_ON_A_BOUNDARY_M = 1e-6


def warn_about_positions(scenario: Scenario, positions: Array) -> None:
    """Warn about positions that seem not to be in metres, or that do not suit the scenario's model."""
    transmitters, receivers = np.split(positions.reshape(-1, *positions.shape[-2:]), 2, axis=-1)
    length_m = separation_m(transmitters, receivers, 0)
    # Heights are usually in metres even if x and y are in degrees, so they would hide the wrong unit.
    # Only a link that runs straight up is therefore measured with its height.
    on_the_ground_m = separation_m(transmitters[..., :2], receivers[..., :2], 0)
    span_m = np.where(on_the_ground_m > 0, on_the_ground_m, length_m)
    if np.mean(span_m < 1) >= _NEARLY_ALL:
        warn(
            "Nearly all links in positions span less than 1 m; the median is "
            f"{np.median(on_the_ground_m):.3g}. Positions are in metres, and any shorter distance counts as "
            "1 m. If they are in degrees, give a table whose headings name the latitudes and longitudes, "
            "as lat or tx_lat does. If they are in kilometres, put the unit in the headings, as in tx_x (km)."
        )
    elif scenario.link_nodes is None:
        _warn_of_two_way_nodes(transmitters, receivers)
    if isinstance(scenario.path_loss, str):
        _warn_outside_specification(scenario, length_m)
        _warn_of_radios_on_boundaries(scenario.path_loss, np.concatenate([transmitters, receivers], axis=1))


def _warn_of_two_way_nodes(transmitters: Array, receivers: Array) -> None:
    """Warn if one node seems to be both the transmitter of one link and the receiver of another.

    Two radios count as one node if they are in the same place in every snapshot. Both arrays are
    (snapshots, links, coordinates).
    """

    def tracks(radios: Array) -> list[bytes]:
        # Adding 0.0 turns -0.0 into 0.0, so that equal positions have equal bytes.
        return [track.tobytes() for track in (radios + 0.0).swapaxes(0, 1)]

    link_that_receives = {track: link for link, track in enumerate(tracks(receivers))}
    for link, track in enumerate(tracks(transmitters)):
        other = link_that_receives.get(track, link)
        if other != link:
            warn(
                f"In positions, the transmitter of link {link} stands exactly where the receiver of link "
                f"{other} does (counting from 0), as if one node both sent and received. Only named nodes "
                "are half-duplex, so this one can do both in one slot, which overstates the throughput. Give "
                "a table of nodes, or number the nodes with link_nodes."
            )
            return


def _warn_outside_specification(scenario: Scenario, length_m: Array) -> None:
    """Warn if the carrier or a link's length is outside the range that the named path loss model covers.

    Only each link's own length is checked. An interfering path that is too long for the model is weak anyway.
    """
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
    """Warn if a radio lies exactly on a wall or a floor of the named model, so that its room is unclear.

    `radios` is (snapshots, 2 * links, coordinates), with all the transmitters before all the receivers.
    """
    for axis, room_m in zip(range(radios.shape[-1]), PATH_LOSS[name].room_m, strict=False):
        coordinate_m = radios[..., axis]
        boundary_m = np.round(coordinate_m / room_m) * room_m
        # The boundary at 0 is the outer wall or the ground, unless some radio lies beyond it.
        is_inner = (boundary_m != 0) | (coordinate_m.min() < -_ON_A_BOUNDARY_M)
        on_boundary = is_inner & (np.abs(coordinate_m - boundary_m) < _ON_A_BOUNDARY_M)
        if on_boundary.any():
            snapshot, radio = np.argwhere(on_boundary)[0]
            is_receiver, link = divmod(radio, radios.shape[1] // 2)
            between, side = ("floors", "upper floor") if axis == 2 else ("rooms", "further room")
            warn(
                f"The {'receiver' if is_receiver else 'transmitter'} of link {link} (counting from 0) is at "
                f"{'xyz'[axis]} = {coordinate_m[snapshot, radio]:g} m, on a boundary between two {between} "
                f"of {name}. It counts as being in the {side}. Move it a centimetre to the side that you "
                "mean."
            )
            return


def _added_noise_db(scenario: Scenario) -> float:
    """Return how many dB the scenario's noise is above thermal noise.

    Only the ratio of gain to noise matters, so a study may normalise its gains and raise the noise to match.
    The checks allow gains to be higher by this amount.
    """
    return scenario.noise_figure_db + max(scenario.noise_dbm_hz - _THERMAL_NOISE_DBM_HZ, 0)


def warn_unless_in_db(scenario: Scenario, loss_db: Array) -> None:
    """Warn if the values from the user's `path_loss` function, for all pairs of radios, cannot be in dB."""
    median = float(np.median(loss_db))
    is_linear_gain = loss_db.min() >= 0 and 0 < median < 1
    is_plausible = _LEAST_USUAL_LOSS_DB - _added_noise_db(scenario) <= median <= _MOST_USUAL_LOSS_DB
    if is_linear_gain or not is_plausible:
        warn(
            f"The path_loss {scenario.path_loss} returns values around {median:.3g}, which are read as "
            "losses in dB. A loss must be in dB, and is usually from 40 to 150. For a linear gain g, return "
            "-10 * log10(g), and for a linear loss L, return 10 * log10(L)."
        )


def warn_unless_physical(scenario: Scenario, setting: str, own_gains: Array) -> None:
    """Warn if the user's gains are so strong that they cannot include a path loss.

    Args:
        scenario: The settings.
        setting: The setting that supplied the gains, which is "gains" or "cross_gains".
        own_gains: Linear power gains from each transmitter to its own receiver, in any shape.
    """
    positive_gains = own_gains[own_gains > 0]
    if not positive_gains.size:
        return
    median_db, highest_db = 10 * np.log10([np.median(positive_gains), positive_gains.max()])
    added_db = _added_noise_db(scenario)
    # Gains that were normalised to their peak have a highest value of 0 dB, to within rounding.
    if median_db - added_db < -_LEAST_USUAL_LOSS_DB and highest_db - added_db < -0.01:
        return
    figure_db = math.ceil(max(median_db - _USUAL_GAIN_DB, highest_db + 0.1))
    fix = (
        "They may be normalised, as by Sionna's normalize=True, which removes the path loss. Give physical "
        "gains, or if all were scaled by one factor, raise noise_figure_db by as much."
        if setting == "cross_gains"
        else f"Raw CSI and normalised fades need a path loss: add one with --set noise_figure_db={figure_db}."
    )
    warn(
        f"The links in {setting} have gains around {median_db:+.0f} dB, and up to {highest_db:+.0f} dB, but "
        f"a real channel loses far more power. {fix} If they are in dB, check units, and negate any path "
        "losses."
    )
