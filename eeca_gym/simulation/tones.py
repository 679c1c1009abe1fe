"""Outcomes, and the times at which tones begin."""

import numpy as np

from eeca_gym._internal.compiled import Array, kernel

SILENT, WON, DEFERRED, COLLIDED = range(4)
IDLE = np.inf  # the onset of a channel on which no tone began, and the backoff of a timer that is off
OUTSIDE = -1.0  # the onset of a channel that was already busy when the slot opened
HELD_BACK = np.array([0.0, IDLE])  # what a flag adds to a time, in place of an unpredictable branch


@kernel
def tone_time(backoff: float, minislots: int) -> float:
    """Mini-slots divide [0, 1). A backoff of exactly 1 starts after them all."""
    # The margin keeps a backoff computed from a heard onset in that onset's mini-slot.
    early = min(np.floor(backoff * minislots + 1e-9), minislots - 1.0) / minislots
    return early if (backoff < 1) & (minislots > 0) else backoff


def tone_times(backoff: Array, minislots: int) -> Array:
    if not minislots:
        return backoff
    return _tone_times(np.array(backoff, float).ravel(), minislots).reshape(np.shape(backoff))


@kernel
def _tone_times(times: Array, minislots: int) -> Array:
    for i in range(len(times)):
        times[i] = tone_time(times[i], minislots)
    return times


def sent_tone(outcome: Array) -> Array:
    return (outcome == WON) | (outcome == COLLIDED)
