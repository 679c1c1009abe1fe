"""Outcomes, the times at which tones begin, and the fast path of the contention."""

import numpy as np

from eeca_gym._internal.compiled import Array, kernel, subroutine
from eeca_gym._internal.randomness import TIES, draw, stream_key

SILENT, WON, DEFERRED, COLLIDED = range(4)
IDLE = np.inf  # the onset of a channel on which no tone began, and the backoff of a timer that is off
OUTSIDE = -1.0  # the onset of a channel that was already busy when the slot opened
_HELD_BACK = np.array([0.0, IDLE])  # what a flag adds to a time, in place of an unpredictable branch


@subroutine
def tone_time(backoff: float, minislots: int) -> float:
    """Mini-slots divide [0, 1). A backoff of exactly 1 starts after them all."""
    # The margin keeps a backoff computed from a heard onset in that onset's mini-slot.
    early = min(np.floor(backoff * minislots + 1e-9), minislots - 1.0) / max(minislots, 1)
    return early if (backoff < 1) & (minislots > 0) else backoff


def tone_times(backoff: Array, minislots: int) -> Array:
    if minislots:
        _to_tone_times((backoff := np.array(backoff, float, order="C")).ravel(), minislots)
    return backoff


@kernel
def _to_tone_times(times: Array, minislots: int) -> None:
    for i in range(len(times)):
        times[i] = tone_time(times[i], minislots)


def sent_tone(outcome: Array) -> Array:
    return (outcome == WON) | (outcome == COLLIDED)


@kernel
def contend(
    channel: Array,
    start: Array,
    defer_any: Array,
    outside: Array,
    slotted: bool,
    keys: Array,
    slot: int,
    outcome: Array,
    onset: Array,
) -> None:
    """With perfect sensing no sorting is needed: only the first tone of all, and of each channel, matter."""
    networks, users = channel.shape
    channels = onset.shape[1]
    # Minima and flags stand in for branches here, which random actions would make unpredictable.
    ready, tones = np.empty(users), np.empty(channels, np.int64)
    for b in range(networks):
        for k in range(channels):
            onset[b, k] = OUTSIDE if outside[b, k] else IDLE
            tones[k] = 0

        earliest, firsts = IDLE, 0
        for n in range(users):
            blocked = (channel[b, n] < 0) | outside[b, np.uint64(max(channel[b, n], 0))]
            ready[n] = start[b, n] + _HELD_BACK[np.uint64(blocked)]
            earliest = min(earliest, ready[n])
        for n in range(users):
            firsts += ready[n] == earliest
        # Among exact ties in the ideal medium, one tone comes first by lot.
        ties = stream_key(keys[b], TIES, slot)
        lots = not slotted and firsts > 1 and earliest < 1
        first = _luckiest(channel[b], ready, -1, earliest, ties) if lots else -1

        for n in range(users):
            preceded = (n != first) if lots else (ready[n] > earliest)
            ready[n] += _HELD_BACK[np.uint64(defer_any[b, n] & preceded)]
            own = np.uint64(max(channel[b, n], 0))
            onset[b, own] = min(onset[b, own], ready[n])

        tied = False
        for n in range(users):
            own = np.uint64(max(channel[b, n], 0))
            sends = (ready[n] == onset[b, own]) & (ready[n] < IDLE)
            tones[own] += sends
            tied |= tones[own] > 1
            outcome[b, n] = DEFERRED * (channel[b, n] >= 0) - (DEFERRED - WON) * sends

        for k in range(channels if tied else 0):
            if tones[k] > 1:
                winner = _luckiest(channel[b], ready, k, onset[b, k], ties)
                for n in range(users):
                    if channel[b, n] == k and outcome[b, n] == WON:
                        outcome[b, n] = COLLIDED if slotted else WON if n == winner else DEFERRED


@subroutine
def _luckiest(channel: Array, ready: Array, on: int, time: float, ties: np.uint64) -> int:
    """Who draws the lowest lot among those ready at this time on channel `on`; -1 means on any."""
    winner, lowest = -1, 1.0
    for n in range(len(ready)):
        if ready[n] == time and (on < 0 or channel[n] == on) and draw(ties, n) < lowest:
            winner, lowest = n, draw(ties, n)
    return winner
