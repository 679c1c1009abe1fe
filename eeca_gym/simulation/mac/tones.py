"""The outcomes of a contention, the times at which tones begin, and the fast path of the contention.

A user waits for its backoff, which runs from 0 to 1, and then claims its channel with a signal, called a
tone. A user that hears an earlier tone defers. The onset of a channel is the time at which its first tone
begins. `contention.py` gives the full rules.
"""

import numpy as np

from eeca_gym._internal.compiled import Array, in_place_kernel, kernel, subroutine
from eeca_gym._internal.randomness import TIES, draw, stream_key

# A user's slot has one of these outcomes: it tried no channel, it got its channel, it gave way to another
# signal, or it sent and its data was lost.
SILENT, WON, DEFERRED, COLLIDED = range(4)
# This is the onset of a channel on which no tone began. Where a user has a backoff timer for each channel,
# it is also the backoff on a channel that the user does not try.
IDLE = np.inf
# This is the onset of a channel that a primary user (a transmitter outside the network) already held when
# the slot opened. It is negative so that it comes before every backoff.
OUTSIDE = -1.0
# Adding `_NEVER_IF[flag]` to a time makes it infinite if the flag is true. That is faster than a branch.
_NEVER_IF = np.array([0.0, IDLE])
_ANY_CHANNEL = -1
# NumPy compares a small array twice as fast with another array as with a number.
_WON_AS_ARRAY, _COLLIDED_AS_ARRAY = np.array(WON, np.int8), np.array(COLLIDED, np.int8)


@subroutine
def tone_time(backoff: float, minislots: int) -> float:
    """Return the time at which a tone with this backoff begins.

    Mini-slots divide [0, 1) into equal steps, and a backoff is rounded down to the start of its step. A
    backoff of exactly 1 stays 1, and so comes after all the mini-slots. If `minislots` is 0, nothing is
    rounded.
    """
    # A policy may compute its backoff from an onset that it heard. The margin of 1e-9 keeps a rounding error
    # from moving that backoff into the mini-slot before.
    minislot = min(np.floor(backoff * minislots + 1e-9), minislots - 1.0)
    minislot_start = minislot / max(minislots, 1)
    return minislot_start if (backoff < 1) & (minislots > 0) else backoff


def tone_times(backoff: Array, minislots: int) -> Array:
    """Return the `tone_time` of each backoff. Without mini-slots, the result is the given array itself."""
    if not minislots:
        return backoff
    times = np.array(backoff, float, order="C")
    _round_to_minislots(times.ravel(), minislots)
    return times


@in_place_kernel
def _round_to_minislots(times: Array, minislots: int) -> None:
    for i in range(len(times)):
        times[i] = tone_time(times[i], minislots)


def has_won(outcome: Array) -> Array:
    """Return whether each user won its channel."""
    return outcome == _WON_AS_ARRAY


def sent_tone(outcome: Array) -> Array:
    """Return whether each user started a tone, which means that it either won or collided."""
    return (outcome == _WON_AS_ARRAY) | (outcome == _COLLIDED_AS_ARRAY)


@kernel
def contend(
    channel: Array,
    start_time: Array,
    defer_any: Array,
    outside: Array,
    has_minislots: bool,
    keys: Array,
    slot: int,
    outcome: Array,
    onset: Array,
) -> None:
    """Play a contention in which all users hear each other perfectly, and each tries one channel.

    The tones need not be sorted in this case. Only the first tone in the network and the first tone on each
    channel matter. The loops use minima and arithmetic on flags in place of branches, because random actions
    would make branches unpredictable and slow. Indices are cast to uint64 so that Numba does not test them
    for negative values.

    Args:
        channel: Each user's channel, or -1 for silence, with shape (networks, users).
        start_time: The time at which each user's tone would begin, with shape (networks, users).
        defer_any: Whether each user also defers to tones on other channels, with shape (networks, users).
        outside: Whether a primary user holds each channel, with shape (networks, channels).
        has_minislots: If true, tones that begin together collide. Otherwise one of them wins by lot,
            which means that each of those users draws a random number and the lowest number wins.
        keys: Each network's random key, from which the lots are drawn.
        slot: The slot's number, which also enters the lots.
        outcome: An output with shape (networks, users), which gets each user's outcome.
        onset: An output with shape (networks, channels), which gets each channel's onset.
    """
    networks, users = channel.shape
    channels = onset.shape[1]
    ready_time = np.empty(users)  # This is a user's start time, or inf once it is known not to send.
    tone_count = np.empty(channels, np.int64)
    for net in range(networks):
        for k in range(channels):
            onset[net, k] = OUTSIDE if outside[net, k] else IDLE
            tone_count[k] = 0

        # Step 1: Find the first tone in the network. A silent user is looked up on channel 0, here and
        # below. That changes nothing, because its time is infinite.
        earliest_time = IDLE
        for user in range(users):
            cannot_send = (channel[net, user] < 0) | outside[net, np.uint64(max(channel[net, user], 0))]
            ready_time[user] = start_time[net, user] + _NEVER_IF[np.uint64(cannot_send)]
            earliest_time = min(earliest_time, ready_time[user])
        earliest_count = 0
        for user in range(users):
            earliest_count += ready_time[user] == earliest_time
        # Without mini-slots, one of several equally early tones comes first by lot. No lot is needed at
        # time 1, because nobody defers to a tone on another channel that begins so late.
        lots_key = stream_key(keys[net], TIES, slot)
        first_by_lot = not has_minislots and earliest_count > 1 and earliest_time < 1
        first_user = -1
        if first_by_lot:
            first_user = _winner_by_lot(channel[net], ready_time, _ANY_CHANNEL, earliest_time, lots_key)

        # Step 2: Users with `defer_any` drop out unless they are first. The others set the onsets.
        for user in range(users):
            is_later = (user != first_user) if first_by_lot else (ready_time[user] > earliest_time)
            ready_time[user] += _NEVER_IF[np.uint64(defer_any[net, user] & is_later)]
            own_channel = np.uint64(max(channel[net, user], 0))
            onset[net, own_channel] = min(onset[net, own_channel], ready_time[user])

        # Step 3: A user sends if its time is the onset of its channel.
        has_tie = False
        for user in range(users):
            own_channel = np.uint64(max(channel[net, user], 0))
            sends = (ready_time[user] == onset[net, own_channel]) & (ready_time[user] < IDLE)
            tone_count[own_channel] += sends
            has_tie |= tone_count[own_channel] > 1
            # This gives SILENT (which is 0) without a channel, WON for a sender, and otherwise DEFERRED.
            outcome[net, user] = DEFERRED * (channel[net, user] >= 0) - (DEFERRED - WON) * sends

        # Step 4: Settle the channels on which several tones began together.
        if not has_tie:
            continue
        for k in range(channels):
            if tone_count[k] > 1:
                winner = _winner_by_lot(channel[net], ready_time, k, onset[net, k], lots_key)
                for user in range(users):
                    if channel[net, user] == k and outcome[net, user] == WON:
                        if has_minislots:
                            outcome[net, user] = COLLIDED
                        elif user != winner:
                            outcome[net, user] = DEFERRED


@subroutine
def _winner_by_lot(channel: Array, ready_time: Array, on_channel: int, time: float, key: np.uint64) -> int:
    """Return the user that draws the lowest lot, among the users of one network that are ready at `time`.

    Only the users on `on_channel` take part, unless that is `_ANY_CHANNEL`.
    """
    winner, lowest_lot = -1, 1.0
    for user in range(len(ready_time)):
        takes_part = ready_time[user] == time and (on_channel == _ANY_CHANNEL or channel[user] == on_channel)
        if takes_part and draw(key, user) < lowest_lot:
            winner, lowest_lot = user, draw(key, user)
    return winner


def rivals_on_channel(
    channel: Array, start_time: Array, defer_any: Array, outcome: Array, channels: int
) -> Array:
    """Return whether each user has a rival, which is another user that tried the same channel.

    A user that deferred with `defer_any` is a rival only to the users whose tone came first in the network.
    If a later sender had been silent, that user would still have deferred to the first tone.

    The arrays and the result have shape (networks, users), and the arguments are those of `contend`.
    """
    has_rival = np.empty(channel.shape, bool)
    counts = np.empty((2, channels + 1), np.int64)
    _find_rivals(channel, start_time, defer_any, outcome, counts, has_rival)
    return has_rival


@in_place_kernel
def _find_rivals(
    channel: Array, start_time: Array, defer_any: Array, outcome: Array, counts: Array, has_rival: Array
) -> None:
    """Fill in `has_rival`. Row 0 of `counts` counts all users on a choice, and row 1 those that yielded."""
    networks, users = channel.shape
    for net in range(networks):
        for i in range(counts.shape[1]):  # Choice 0 is silence, and the channels follow it.
            counts[0, i] = counts[1, i] = 0
        first_time = IDLE
        for user in range(users):
            choice = np.uint64(channel[net, user] + 1)
            counts[0, choice] += 1
            counts[1, choice] += defer_any[net, user] & (outcome[net, user] == DEFERRED)
            sent = (outcome[net, user] == WON) | (outcome[net, user] == COLLIDED)
            first_time = min(first_time, start_time[net, user] + _NEVER_IF[np.uint64(not sent)])
        for user in range(users):
            choice = np.uint64(channel[net, user] + 1)
            # A user that deferred may have yielded itself, so all the others on its channel count for it.
            sent_later = (outcome[net, user] != DEFERRED) & (start_time[net, user] > first_time)
            has_rival[net, user] = counts[0, choice] - sent_later * counts[1, choice] > 1
