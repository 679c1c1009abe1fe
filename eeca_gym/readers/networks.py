"""Loading the settings that describe the user's network and its nodes, such as `positions` and `hears`.

In this module, `source` is a path, a data frame or an array. `options` holds the user's options for reading
it, such as `array` and `axes`. The first axis of every result holds the snapshots, even if there is only one.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.arrays import as_array
from eeca_gym.readers.checks import holds_ids
from eeca_gym.readers.matrices import as_power_gains
from eeca_gym.readers.nodes.pairing import positions_of_links
from eeca_gym.readers.nodes.tracks import Nodes, Sightings
from eeca_gym.readers.reading import LoadedArray, ReadingOptions

_SIONNA_NDIM = 6  # The frequency response from the ray tracer Sionna RT has this many axes.


def load_positions(source: Any, options: Mapping[str, Any]) -> LoadedArray:
    """Read positions in metres, with the shape (snapshots, links, 4), or (snapshots, links, 6) with heights.

    The transmitter's coordinates come first on the last axis, and then the receiver's.
    """
    reading = ReadingOptions.checked("positions", options)
    loaded = as_array(source, reading)
    if reading.links and loaded.values.shape[1:] in ((2,), (3,)) and not np.iscomplexobj(loaded.values):
        loaded = positions_of_links(_numbered_nodes(loaded), reading.links)._replace(
            standard_axes=loaded.standard_axes
        )
    values = loaded.values
    if values.ndim < 2 or values.shape[-1] not in (4, 6) or np.iscomplexobj(values):
        raise InputError(
            f"The positions in {loaded.label} are {values.dtype} of shape {values.shape}. Give a row for "
            "each link, as tx_x,tx_y,rx_x,rx_y or tx_x,tx_y,tx_z,rx_x,rx_y,rx_z. An axis of snapshots, if "
            "there is one, must come first. If the rows are nodes, as x,y or x,y,z, pair them by their "
            "numbers with the option links, as in 0:1,2:3."
        )
    loaded.report("in metres")
    values = values.reshape(-1, *values.shape[-2:])
    if not loaded.layout_is_stated and np.isfinite(values[0]).all():
        _warn_of_ids(values[0], loaded.label)
    return loaded._replace(values=values)


def _numbered_nodes(loaded: LoadedArray) -> Nodes:
    """Return the nodes in an array of shape (nodes, 2 or 3). Each is named by its row, counting from 0."""
    points = loaded.values.astype(float)
    if points.shape[1] == 3 and holds_ids(points[:, 0], points[:, 1]):
        warn(
            f"The first column of {loaded.label} counts upwards as ids do, but the rows are read as x,y,z. "
            "If it holds ids, leave it out, or give a table with the headers id,x,y."
        )
    sightings = Sightings(Path(loaded.label))
    for row in range(len(points)):
        sightings.add(row + 1, str(row))
    return Nodes(sightings, points, [np.nan], loaded.layout)


def _warn_of_ids(positions: np.ndarray, label: str) -> None:
    """Warn if the first or the last column of a (links, 4 or 6) array seems to hold ids or times.

    Rows of (id, x, y, z) or (time, id, x, y) have as many columns as rows of links, so the shape alone does
    not reveal this mistake.
    """
    width = positions.shape[1]
    for column, name in ((0, "first"), (width - 1, "last")):
        # Real links that stand side by side, a metre apart, also count upwards. They do so at both ends, so
        # the difference between their two ends is constant.
        column_of_other_end = (column + width // 2) % width
        side_by_side = np.ptp(positions[:, column] - positions[:, column_of_other_end]) == 0
        if holds_ids(positions[:, column], positions[:, 1]) and not side_by_side:
            warn(
                f"The {name} column of {label} counts upwards as ids or times do, but it is read as a "
                "coordinate. Each row must be a link, as tx_x,tx_y,rx_x,rx_y or with both heights. If the "
                "rows are nodes, give a table with the headers id,x,y,z. If it is a coordinate, give a table "
                "with the headers of a link."
            )
            return


def load_hears(source: Any, options: Mapping[str, Any]) -> LoadedArray:
    """Read which transmitters hear each other, with the shape (snapshots, listeners, senders)."""
    loaded = as_array(source, ReadingOptions.checked("hears", options))
    values = loaded.values
    if values.ndim < 2 or values.shape[-1] != values.shape[-2]:
        raise InputError(
            f"hears has shape {values.shape} in {loaded.label}. Give a square matrix, as "
            "(listeners, senders)."
        )
    loaded._replace(values=values + 0.0).report("valued")  # Adding 0.0 turns booleans into numbers.
    return loaded._replace(values=values.reshape(-1, *values.shape[-2:]))


def load_array_of_nodes(setting: str, source: Any, options: Mapping[str, Any]) -> LoadedArray:
    """Read `link_nodes`, `link_present` or `node_positions`, and add any missing axis of snapshots."""
    loaded = as_array(source, ReadingOptions.checked(setting, options))
    missing_axes = len(loaded.standard_axes) - loaded.values.ndim
    return loaded._replace(values=loaded.values[None] if missing_axes == 1 else loaded.values)


def load_cross_gains(source: Any, units: str | None, options: Mapping[str, Any], note: str) -> LoadedArray:
    """Read cross gains as linear power gains, with the shape (snapshots, receivers, transmitters, channels).

    Args:
        source: A path, a data frame, an array, or the (real, imaginary) pair that Sionna RT returns by
            default.
        units: "db" or "linear". It may be None if the values are complex, or all lie between 0 and 1.
        options: The user's options for reading the source.
        note: A sentence to append to the line that says what was read. It starts with a space.
    """
    if isinstance(source, tuple) and [getattr(part, "ndim", 0) for part in source] == [_SIONNA_NDIM] * 2:
        source = np.asarray(source[0]) + 1j * np.asarray(source[1])
    loaded = as_array(source, ReadingOptions.checked("cross_gains", options))
    values = loaded.values.reshape(-1, *loaded.values.shape[-3:])
    loaded = loaded._replace(values=values)
    _, receivers, transmitters, _ = values.shape
    if receivers != transmitters:
        message = (
            f"In {loaded.label} there are {receivers} receivers and {transmitters} transmitters. Link n is "
            "transmitter n and receiver n, so make it square, repeating a radio that serves several links."
        )
        if abs(receivers - transmitters) == 1:
            message += " If the first row is a header, add --columns header=1."
        raise InputError(message)
    if units is None and not ((values.real < 0) | (values.real > 1)).any():
        units = "linear"  # No real network has all its gains between 0 dB and 1 dB.
    return loaded._replace(values=as_power_gains(loaded, units, note))
