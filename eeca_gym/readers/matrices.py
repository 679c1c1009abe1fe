"""Loading the settings `gains` and `utility` as arrays of shape (snapshots, users, channels).

In this module, `source` is a path, a data frame or an array. `options` holds the user's options for reading
it, such as `axes` and `columns`.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from eeca_gym.errors import InputError, check_names, warn
from eeca_gym.readers.arrays import as_array, reject_cells
from eeca_gym.readers.checks import CLEARLY_DB, dominant_diagonal
from eeca_gym.readers.reading import LoadedArray, ReadingOptions

_LARGEST_DB = 300
# A matrix with more rows than both of these limits allow is more likely to be one user's trace over time.
_MOST_USERS_PER_CHANNEL = 10
_MOST_UNLABELLED_USERS = 50


def _load_matrices(source: Any, kind: str, options: Mapping[str, Any]) -> LoadedArray:
    """Read an array of shape (users, channels) or (snapshots, users, channels)."""
    reading = ReadingOptions.checked(kind, options)
    loaded = as_array(source, reading)
    if reading.axes or "user" in reading.columns:
        loaded = loaded._replace(layout_is_stated=True)
    if loaded.values.ndim not in (2, 3):
        raise InputError(
            f"The values in {loaded.label} have shape {loaded.values.shape}. Save them as (users, channels) "
            "or (snapshots, users, channels), or name their axes with --axes."
        )
    users, channels = loaded.values.shape[-2:]
    has_many_rows = users > max(_MOST_USERS_PER_CHANNEL * channels, _MOST_UNLABELLED_USERS)
    if has_many_rows and loaded.values.ndim == 2 and not loaded.layout_is_stated:
        warn(
            f"The rows of {loaded.label} are read as {users} users on {channels} channels. If they are slots "
            "of one trace, add --axes snapshots,channels, with --users N to share it among N users and --set "
            "drift=true to move on in every slot. If they are users, add --axes users,channels."
        )
    return loaded


def _as_snapshots(values: np.ndarray, standard_axes: tuple[str, ...]) -> np.ndarray:
    """Return the values as a read-only array whose first axis holds the snapshots.

    Missing values are set to 0 in place, because a gain or a utility of 0 marks a link that cannot be used.
    """
    values[np.isnan(values)] = 0
    values.flags.writeable = False
    axes_per_snapshot = len(standard_axes) - 1
    return values.reshape(-1, *values.shape[-axes_per_snapshot:])


def load_utility(source: Any, options: Mapping[str, Any]) -> LoadedArray:
    """Read utilities between 0 and 1, with the shape (snapshots, users, channels)."""
    loaded = _load_matrices(source, "utility", options)
    values, label = loaded.values, loaded.label
    if np.iscomplexobj(values):
        raise InputError(
            f"The values in {label} are complex, so they cannot be utilities. Give them as gains instead."
        )
    rule = "Utilities lie in [0, 1], where 0 is a link that cannot be used. Gains go in the setting gains."
    reject_cells(values < 0, label, "is negative", rule)
    fix = "If it is an id, name its column with --columns. If not, divide all values by the largest one."
    reject_cells(values > 1, label, "is above 1", f"{rule} {fix}")
    utility = np.array(values, np.float64, order="C")
    loaded._replace(values=utility).report("utilities")
    return loaded._replace(values=_as_snapshots(utility, loaded.standard_axes))


def load_gains(source: Any, units: str | None, options: Mapping[str, Any]) -> LoadedArray:
    """Read gains in the given `units` as linear power gains, with the shape (snapshots, users, channels)."""
    loaded = _load_matrices(source, "gains", options)
    snapshots = as_power_gains(loaded, units)
    if not loaded.layout_is_stated:
        _warn_if_like_cross_gains(snapshots.reshape(loaded.values.shape), loaded.label)
    return loaded._replace(values=snapshots)


def _warn_if_like_cross_gains(gains: np.ndarray, label: str) -> None:
    axes = dominant_diagonal(gains)
    if axes is not None:
        usual_axes = "snapshots,users,channels" if gains.ndim == 3 else "users,channels"
        warn(
            f"In {label}, of shape {gains.shape}, the diagonal of axes {axes[0]} and {axes[1]} stands out. "
            "If those axes are transmitters and receivers, give the array as cross_gains. If not, add "
            f"--axes {usual_axes}."
        )


def as_power_gains(loaded: LoadedArray, units: str | None, note: str = "") -> np.ndarray:
    """Convert gains or cross gains to linear power gains, and log what was read.

    Args:
        loaded: The values as they were read. A complex value is a channel coefficient H, and its power gain
            is abs(H) ** 2.
        units: "db" or "linear". It may be None only for complex values.
        note: A sentence to append to the logged line. It starts with a space.

    Returns:
        A read-only float64 array whose first axis holds the snapshots. A missing value has become 0.
    """
    values, label = loaded.values, loaded.label
    if units is not None:
        units = str(units).lower()
        check_names("units", [units], ["db", "linear"])
    description = "in dB" if units == "db" else "linear gains"
    if np.iscomplexobj(values):
        if units == "db":
            raise InputError(
                f"The values in {label} are complex, so they cannot be in dB. Set units to linear."
            )
        values = np.abs(values.astype(complex)) ** 2
        description = "complex, with squared magnitudes"
    elif units is None:
        raise InputError(f"Say whether {label} is in dB: --units db or --units linear (units= in Python).")

    gains = np.array(values, np.float64, order="C")
    loaded._replace(values=gains).report(description, note)
    reject = partial(reject_cells, standard_axes=loaded.standard_axes)
    if units == "db":
        reject(gains > _LARGEST_DB, label, f"is over {_LARGEST_DB} dB", "Check the units.")
        _warn_of_gains_above_0_db(gains, label)
        gains /= 10  # The conversion is done in place, because the array may be large.
        np.power(10, gains, out=gains)
    else:
        fix = "A linear gain cannot be negative. If the values are in dB, set units to db."
        reject(gains < 0, label, "is negative", fix)
        reject(np.isinf(gains), label, "is infinite", "Put a finite number there.")
    return _as_snapshots(gains, loaded.standard_axes)


def _warn_of_gains_above_0_db(gains_db: np.ndarray, label: str) -> None:
    if not (gains_db < 0).any():
        warn(
            f"No gain in {label} is below 0 dB. If the values are linear, set units to linear; "
            "if they are path losses, negate them."
        )
        return
    count = int((gains_db >= 0).sum())
    if count and (gains_db < CLEARLY_DB).any():
        warn(
            f"{count} of the gains in {label} are 0 dB or more, though a channel loses power. If they mark "
            "links that were not heard, blank them and add --missing outage. If they are ids, name their "
            "column with --columns."
        )
