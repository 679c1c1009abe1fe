"""The user's network from arrays or files: positions, cross gains, and who hears whom."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.arrays import as_array
from eeca_gym.readers.checks import holds_ids
from eeca_gym.readers.matrices import as_power_gains
from eeca_gym.readers.reading import Found, Reading

_SIONNA_AXES = 6


def load_positions(source: Any, options: Mapping[str, Any]) -> Found:
    found = as_array(source, Reading.checked("positions", options))
    if (values := found.values).ndim < 2 or values.shape[-1] not in (4, 6) or np.iscomplexobj(values):
        raise InputError(
            f"The positions in {found.label} are {values.dtype} of shape {values.shape}. Give a row for each "
            "link, as tx_x,tx_y,rx_x,rx_y or tx_x,tx_y,tx_z,rx_x,rx_y,rx_z. Any snapshots come first."
        )
    found.report("in metres")
    values = values.reshape(-1, *values.shape[-2:])
    if not found.named and np.isfinite(values[0]).all():
        _warn_of_ids(values[0], found.label)
    return found._replace(values=values)


def _warn_of_ids(rows: np.ndarray, label: str) -> None:
    """A list of nodes as id, x, y, z has as many columns as a list of links, and so has time, id, x, y."""
    width = rows.shape[1]
    for column, name in ((0, "first"), (width - 1, "last")):
        # Links that stand side by side, a metre apart, count upwards at both of their ends.
        in_a_row = np.ptp(rows[:, column] - rows[:, (column + width // 2) % width]) == 0
        if holds_ids(rows[:, column], rows[:, 1]) and not in_a_row:
            return warn(
                f"The {name} column of {label} counts upwards as ids or times do, but it is read as a "
                "coordinate. Each row must be a link, as tx_x,tx_y,rx_x,rx_y or with both heights. If the "
                "rows are nodes, pair them up first. If it is a coordinate, give a table with those headers."
            )


def load_hears(source: Any, options: Mapping[str, Any]) -> Found:
    found = as_array(source, Reading.checked("hears", options))
    if (values := found.values).ndim < 2 or values.shape[-1] != values.shape[-2]:
        raise InputError(
            f"hears has shape {values.shape} in {found.label}. Give a square matrix, as (listeners, senders)."
        )
    found._replace(values=values + 0.0).report("valued")
    return found._replace(values=values.reshape(-1, *values.shape[-2:]))


def load_cross_gains(source: Any, units: str | None, options: Mapping[str, Any], note: str) -> Found:
    """Read cross gains as linear power gains. `note` goes in the line that says what was read."""
    if isinstance(source, tuple) and [getattr(part, "ndim", 0) for part in source] == [_SIONNA_AXES] * 2:
        source = np.asarray(source[0]) + 1j * np.asarray(source[1])  # its default is the two parts
    found = as_array(source, Reading.checked("cross_gains", options))
    found = found._replace(values=found.values.reshape(-1, *found.values.shape[-3:]))
    _, receivers, transmitters, _ = found.values.shape
    if receivers != transmitters:
        raise InputError(
            f"In {found.label} there are {receivers} receivers and {transmitters} transmitters. Link n is "
            "transmitter n and receiver n, so make it square, repeating a radio that serves several links."
            + " If the first row is a header, add --columns header=1."
            * (abs(receivers - transmitters) == 1)
        )
    if units is None and not ((found.values.real < 0) | (found.values.real > 1)).any():
        units = "linear"  # no network has all its gains between 0 and 1 dB
    return found._replace(values=as_power_gains(found, units, note))
