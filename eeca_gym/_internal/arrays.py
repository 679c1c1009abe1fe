"""Small array operations that the simulation uses on batches of networks."""

from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array, in_place_kernel, kernel

# This empty array tells `_gather` that row i belongs to network i.
_IN_ORDER = np.empty(0, int)
# A cell is one entry of a matrix of users by channels. More cells would not fit in the processor's cache.
CELLS_AT_ONCE = 4096


@in_place_kernel
def _gather(matrix: Array, network: Array, channel: Array, mask: Array, out: Array) -> None:
    """Fill `out` with the result of `on_channel`."""
    for row in range(out.shape[0]):
        b = np.uint64(network[row] if len(network) else row)
        for n in range(out.shape[1]):
            # A user that is not selected reads the first entry, which saves a branch and a cache miss.
            selected = mask[row, n]
            out[row, n] = matrix[b, np.uint64(n * selected), np.uint64(max(channel[row, n], 0) * selected)]
    # The mask has a loop of its own, which the compiler can vectorise without a branch.
    for i in range(out.size):
        out.flat[i] = out.flat[i] if mask.flat[i] else 0.0


def on_channel(matrix: Array, channel: Array, mask: Array, network: Array | None = None) -> Array:
    """Select each user's entry for its own channel from a matrix, and return them as (rows, users).

    Args:
        matrix: The values, as (networks, users, channels).
        channel: Each user's channel, as (rows, users). A negative channel is read as channel 0.
        mask: Which users to select, as (rows, users). The result is 0 for the others.
        network: The network to which each row belongs. By default, row i belongs to network i.
    """
    out = np.empty(channel.shape)
    _gather(matrix, _IN_ORDER if network is None else network, channel, mask, out)
    return out


@kernel
def sum_over_users(values: Array) -> Array:
    """Sum each row of a (networks, users) array. On short rows this is several times faster than NumPy."""
    totals = np.empty(len(values))
    for b in range(len(values)):
        total = 0.0
        for n in range(values.shape[1]):
            total += values[b, n]
        totals[b] = total
    return totals


def as_rows(values: Array) -> Array:
    """Return a C-contiguous array with the shape (rows, last axis). It is a view if `values` allows that."""
    return values.ravel().reshape(-1, values.shape[-1])


def of_users(setting: Any, user: Any = ...) -> Any:
    """Return a setting's values for the users that the index `user` selects, by default all of them.

    A setting with one value for each user is a tuple, and gives an array. A single number stays as it is.
    """
    return np.array(setting)[user] if isinstance(setting, tuple) else setting


def read_only(array: Array) -> Array:
    """Return a view through which a user's code cannot edit the array."""
    view = array.view()
    view.flags.writeable = False
    return view


def largest(setting: Any) -> Any:
    """Return the largest value of a setting that is either one number or one number for each user."""
    return setting if isinstance(setting, float | int) else np.max(setting).item()


def ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    """Return top / bottom, with the value `otherwise` wherever `bottom` is not positive."""
    return np.divide(top, bottom, out=np.full(np.shape(top), otherwise), where=bottom > 0)


def row_slices(rows: int, cells_per_row: int, cells_at_once: int = CELLS_AT_ONCE) -> list[slice]:
    """Split the rows into slices of at most `cells_at_once` cells, but of at least one row each."""
    size = max(cells_at_once // max(cells_per_row, 1), 1)
    return [slice(first, first + size) for first in range(0, rows, size)]
