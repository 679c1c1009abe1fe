"""Gains or utilities from an array or a file, as (snapshots, users, channels)."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from eeca_gym.errors import InputError, check_names, warn
from eeca_gym.readers.arrays import as_array, reject_cells
from eeca_gym.readers.checks import PLAINLY_DB, dominant_diagonal
from eeca_gym.readers.reading import Found, Reading

_LARGEST_DB = 300
_MOST_USERS_PER_CHANNEL = 10


def _matrices(source: Any, kind: str, options: Mapping[str, Any]) -> Found:
    found = as_array(source, reading := Reading.checked(kind, options))
    found = found._replace(named=found.named or bool(reading.axes) or "user" in reading.columns)
    if found.values.ndim not in (2, 3):
        raise InputError(
            f"The values in {found.label} have shape {found.values.shape}. Save them as (users, channels) or "
            "(snapshots, users, channels), or name their axes with --axes."
        )
    users, channels = found.values.shape[-2:]
    if not found.named and found.values.ndim == 2 and users > max(_MOST_USERS_PER_CHANNEL * channels, 50):
        warn(
            f"The rows of {found.label} are read as {users} users on {channels} channels. If they are slots "
            "of one trace, add --axes snapshots,channels, with --users N to share it among N users and --set "
            "drift=true to move on in every slot. If they are users, add --axes users,channels."
        )
    return found


def _as_snapshots(values: np.ndarray, order: tuple[str, ...]) -> np.ndarray:
    """A missing link cannot be used."""
    values[np.isnan(values)] = 0
    values.flags.writeable = False
    return values.reshape(-1, *values.shape[1 - len(order) :])


def load_utility(source: Any, options: Mapping[str, Any]) -> Found:
    found = _matrices(source, "utility", options)
    values, label = found.values, found.label
    if np.iscomplexobj(values):
        raise InputError(f"The values in {label} are complex, so not utilities. Give them as gains instead.")
    rule = "Utilities lie in [0, 1], where 0 is a link that cannot be used. Gains go in gains instead."
    reject_cells(values < 0, label, "is negative", rule)
    fix = "If it is an id, see --columns; if not, divide all values by the largest before you give them."
    reject_cells(values > 1, label, "is above 1", f"{rule} {fix}")
    found._replace(values=(utility := np.array(values, np.float64, order="C"))).report("utilities")
    return found._replace(values=_as_snapshots(utility, found.order))


def load_gains(source: Any, units: str | None, options: Mapping[str, Any]) -> Found:
    """Read gains in any units as linear power gains."""
    found = _matrices(source, "gains", options)
    snapshots = as_power_gains(found, units)
    if not found.named and (axes := dominant_diagonal(gains := snapshots.reshape(found.values.shape))):
        warn(
            f"In {found.label}, of shape {gains.shape}, the diagonal of axes {axes[0]} and {axes[1]} stands "
            "out. If they are transmitters and receivers, give it as cross_gains. "
            f"If not, add --axes {'snapshots,' * (gains.ndim - 2)}users,channels."
        )
    return found._replace(values=snapshots)


def as_power_gains(found: Found, units: str | None, note: str = "") -> np.ndarray:
    values, label, reject = found.values, found.label, partial(reject_cells, order=found.order)
    if units is not None:
        units = str(units).lower()
        check_names("units", [units], ["db", "linear"])
    said = "in dB" if units == "db" else "linear gains"
    if np.iscomplexobj(values):
        if units == "db":
            raise InputError(f"The values in {label} are complex, so not in dB. Set units to linear.")
        values, said = np.abs(values.astype(complex)) ** 2, "complex, with squared magnitudes"
    elif units is None:
        raise InputError(f"Say whether {label} is in dB: --units db or --units linear (units= in Python).")

    gains = np.array(values, np.float64, order="C")
    found._replace(values=gains).report(said, note)
    if units == "db":
        reject(gains > _LARGEST_DB, label, f"is over {_LARGEST_DB} dB", "Check the units.")
        _warn_unless_losses_in_db(gains, label)
        gains /= 10
        np.power(10, gains, out=gains)
    else:
        reject(gains < 0, label, "is negative", "A linear gain cannot be. For dB, set units to db.")
        reject(np.isinf(gains), label, "is infinite", "Put a finite number there.")
    return _as_snapshots(gains, found.order)


def _warn_unless_losses_in_db(gains: np.ndarray, label: str) -> None:
    if not (gains < 0).any():
        warn(
            f"No gain in {label} is below 0 dB. If they are linear, set units to linear; "
            "if they are path losses, negate them."
        )
    elif (count := int((gains >= 0).sum())) and (gains < PLAINLY_DB).any():
        warn(
            f"{count} of the gains in {label} are 0 dB or more, though a channel loses power. If they mark "
            "links that were not heard, blank them and add --missing outage. If they are ids, see --columns."
        )
