"""Small operations on arrays with a row for each network."""

from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array, kernel

_IN_ORDER = np.empty(0, int)
CELLS_AT_ONCE = 4096  # users times channels; more would outgrow the cache


@kernel
def _gather(matrix: Array, network: Array, channel: Array, mask: Array, out: Array) -> None:
    for row in range(out.shape[0]):
        b = np.uint64(network[row] if len(network) else row)
        for n in range(out.shape[1]):
            out[row, n] = matrix[b, n, np.uint64(max(channel[row, n], 0))]
    for i in range(out.size):  # on its own, this loop vectorises and so does not branch
        out.flat[i] = out.flat[i] if mask.flat[i] else 0.0


def on_channel(matrix: Array, channel: Array, mask: Array, network: Array | None = None) -> Array:
    """Each user's entry for its channel, and 0 outside the mask. `network` is that of each row."""
    out = np.empty(channel.shape)
    _gather(matrix, _IN_ORDER if network is None else network, channel, mask, out)
    return out


@kernel
def sum_over_users(values: Array) -> Array:
    """Several times faster than NumPy on short rows."""
    totals = np.empty(len(values))
    for b in range(len(values)):
        total = 0.0
        for n in range(values.shape[1]):
            total += values[b, n]
        totals[b] = total
    return totals


def of_users(setting: Any, user: Any = ...) -> Any:
    """A setting that may have a value for each user, as a number or as an array for these users."""
    return np.array(setting)[user] if isinstance(setting, tuple) else setting


def read_only(array: Array) -> Array:
    """Return a view through which a user's code cannot edit the array."""
    view = array.view()
    view.flags.writeable = False
    return view


def largest(setting: Any) -> Any:
    return setting if isinstance(setting, float | int) else np.max(setting).item()


def ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    """top / bottom, and `otherwise` where the bottom is 0."""
    return np.divide(top, bottom, out=np.full(np.shape(top), otherwise), where=bottom > 0)


def parts(rows: int, cells_per_row: int, cells_at_once: int = CELLS_AT_ONCE) -> list[slice]:
    """Split the rows into ranges that are small enough to work on at once."""
    size = max(cells_at_once // max(cells_per_row, 1), 1)
    return [slice(first, first + size) for first in range(0, rows, size)]
