"""Gains or utilities from an array or a file, as (snapshots, users, channels)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eeca_gym.errors import InputError, check_names, warn
from eeca_gym.readers.arrays import as_array, reject_cells
from eeca_gym.readers.doubts import PLAINLY_DB
from eeca_gym.readers.reading import Found, Reading

_LARGEST_DB = 300


def _matrices(source: Any, kind: str, options: Mapping[str, Any]) -> Found:
    found = as_array(source, Reading.checked(kind, options))
    if found.values.ndim not in (2, 3):
        raise InputError(
            f"The values in {found.label} have shape {found.values.shape}. Save them as (users, channels) or "
            "(snapshots, users, channels), or name their axes with --axes."
        )
    return found


def _as_snapshots(values: np.ndarray) -> np.ndarray:
    """A missing link cannot be used."""
    values[np.isnan(values)] = 0
    values.flags.writeable = False
    return values.reshape(-1, *values.shape[-2:])


def load_utility(source: Any, options: Mapping[str, Any]) -> np.ndarray:
    values, label, _ = found = _matrices(source, "utility", options)
    if np.iscomplexobj(values):
        raise InputError(f"The values in {label} are complex, so not utilities. Give them as gains instead.")
    fix = "Scale utilities to [0, 1], where 0 is a link that cannot be used. Gains go in gains instead."
    reject_cells(values < 0, label, "is negative", fix)
    reject_cells(values > 1, label, "is above 1", f"{fix} If it is an id, see --columns.")
    found._replace(values=(utility := np.array(values, np.float64, order="C"))).report("utilities")
    return _as_snapshots(utility)


def load_gains(source: Any, units: str | None, options: Mapping[str, Any]) -> np.ndarray:
    """As linear power gains."""
    values, label, _ = found = _matrices(source, "gains", options)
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
    found._replace(values=gains).report(said)
    if units == "db":
        reject_cells(gains > _LARGEST_DB, label, f"is over {_LARGEST_DB} dB", "Check the units.")
        _warn_unless_losses_in_db(gains, label)
        gains /= 10
        return _as_snapshots(np.power(10, gains, out=gains))
    reject_cells(gains < 0, label, "is negative", "A linear gain cannot be. For dB, set units to db.")
    reject_cells(np.isinf(gains), label, "is infinite", "Put a finite number there.")
    if found.source and (top := gains.max(where=gains > 0, initial=0)) > 1:
        warn(
            f"Gains in {label} reach {10 * np.log10(top):+.0f} dB, but a channel loses power. Raw CSI and "
            "normalised fades must be scaled to the path gain, such as 1e-10. If they are in dB, set units "
            "to db."
        )
    return _as_snapshots(gains)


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
