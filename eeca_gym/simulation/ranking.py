"""How each of a radio's channels compares with its others."""

from collections.abc import Sized

import numpy as np

from eeca_gym._internal.compiled import Array, kernel, row_of

_NO_GAIN = 1e-300
_LONGEST_COUNTED_ROW = 64  # counting the better channels beats sorting, but its cost grows with K squared


def compare_channels(gain: Array, relative_gain: Array, inverse_rank: Array) -> None:
    """Fills the last two. Equal gains share a rank."""
    gain, *out = (array.reshape(-1, gain.shape[-1]) for array in (gain, relative_gain, inverse_rank))
    if gain.shape[1] <= _LONGEST_COUNTED_ROW:
        _by_counting(gain, row_of(gain), *out)
    else:
        _in_order(gain, gain.argsort(axis=1), *out)


@kernel
def _by_counting(gain: Array, row: Sized, relative_gain: Array, inverse_rank: Array) -> None:
    for user in range(len(gain)):
        best = _NO_GAIN
        for k in range(len(row)):
            best = max(best, gain[user, k])
        for k in range(len(row)):
            rank = 1
            for other in range(len(row)):
                rank += gain[user, other] > gain[user, k]
            relative_gain[user, k] = gain[user, k] / best
            inverse_rank[user, k] = np.float32(1) / np.float32(rank)


@kernel
def _in_order(gain: Array, weakest_first: Array, relative_gain: Array, inverse_rank: Array) -> None:
    users, channels = gain.shape
    for user in range(users):
        rank, previous, best = 1, np.inf, max(gain[user, weakest_first[user, -1]], _NO_GAIN)
        for place in range(1, channels + 1):
            k = weakest_first[user, channels - place]
            if gain[user, k] < previous:
                rank, previous = place, gain[user, k]
            relative_gain[user, k] = gain[user, k] / best
            inverse_rank[user, k] = np.float32(1) / np.float32(rank)
