"""Gains or utilities from an array or a file, as (snapshots, users, channels)."""

from typing import Any

import numpy as np

from eeca_gym.errors import InputError, check_names, warn
from eeca_gym.readers.arrays import as_array, reject_cells

_LARGEST_DB = 300


def _matrices(source: Any, array: str | None, what: str) -> tuple[np.ndarray, str]:
    values, label = as_array(source, array)
    if values.ndim not in (2, 3):
        raise InputError(
            f"The {what} in {label} have shape {values.shape}. "
            "Save them as (users, channels) or (snapshots, users, channels)."
        )
    return values, label


def _as_snapshots(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values.reshape(-1, *values.shape[-2:])


def load_utility(source: Any, array: str | None = None) -> np.ndarray:
    values, label = _matrices(source, array, "utilities")
    if np.iscomplexobj(values):
        raise InputError(f"The values in {label} are complex, so not utilities. Give them as gains instead.")
    fix = "Scale utilities to [0, 1], where 0 is a link that cannot be used. Gains go in gains instead."
    reject_cells(values < 0, label, "is negative", fix)
    reject_cells(values > 1, label, "is above 1", fix)
    return _as_snapshots(np.array(values, np.float64, order="C"))


def load_gains(source: Any, units: str | None, array: str | None = None) -> np.ndarray:
    """As linear power gains."""
    values, label = _matrices(source, array, "gains")
    if units is not None:
        units = str(units).lower()
        check_names("units", [units], ["db", "linear"])
    if np.iscomplexobj(values):
        if units == "db":
            raise InputError(f"The values in {label} are complex, so not in dB. Set units to linear.")
        values = np.abs(values.astype(complex)) ** 2
    elif units is None:
        raise InputError(f"Say whether {label} is in dB: --units db or --units linear (units= in Python).")

    gains = np.array(values, np.float64, order="C")
    if units == "db":
        reject_cells(gains > _LARGEST_DB, label, f"is over {_LARGEST_DB} dB", "Check the units.")
        if gains.min() >= 0:
            warn(
                f"No gain in {label} is below 0 dB. If they are linear, set units to linear; "
                "if they are path losses, negate them."
            )
        gains = 10 ** (gains / 10)
    else:
        reject_cells(gains < 0, label, "is negative", "A linear gain cannot be. For dB, set units to db.")
        reject_cells(np.isinf(gains), label, "is infinite", "Put a finite number there.")
    return _as_snapshots(gains)
