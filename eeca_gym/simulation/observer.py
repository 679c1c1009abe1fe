"""Assembling observations from what each radio knows and has heard."""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, as_float, copy_run, kernel, row_of
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.csi import ExactCSI
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, WON
from eeca_gym.simulation.observations import Layout, Own, Row
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import Links

_MEMORY_RATE = 0.25  # how far one slot moves average_bid and losses
_NO_GAIN = 1e-300
_LONGEST_COUNTED_ROW = 64  # counting the better channels beats sorting, but its cost grows with K squared


class _History(NamedTuple):
    """Each user's summary of its past. One listener stands for all while they hear alike."""

    heard: Array  # (networks, listeners, channels): the last bids, 1 - onset; -1 is none, 2 a primary user
    average_bid: Array
    losses: Array  # (networks, users, channels)
    channel: Array  # (networks, users), of the last slot
    backoff: Array
    outcome: Array


class _Present(NamedTuple):
    links: Array  # (rows, networks, users, channels): the rows before Row.BUSY
    utility: Array
    previous_utility: Array
    moved: bool  # whether those two may differ
    absent: Array
    elapsed: float


class Observer:
    """Keeps the users' histories, and assembles fresh observation arrays from them."""

    def __init__(self, scenario: Scenario, layout: Layout, networks: int) -> None:
        self._slots, self._layout, shape = scenario.slots, layout, (networks, scenario.users)
        heard = np.full((networks, 1, scenario.channels), -1, np.float32)
        losses = np.zeros((*shape, scenario.channels), np.float32)
        last = np.full(shape, -1), np.zeros(shape), np.zeros(shape, np.int8)
        self._history = _History(heard, np.zeros_like(heard), losses, *last)
        self._links, self._row = np.empty((Row.BUSY, *losses.shape), np.float32), row_of(losses)
        self._described: Links | None = None
        self._shape = *shape, layout.size(scenario.channels)
        self._first_own = len(layout.rows) * scenario.channels

    def record(self, slot: Slot) -> None:
        heard, average_bid, losses = self._history[:3]
        if heard.shape != slot.heard.shape:  # from now on each user has its own
            heard, average_bid = (np.broadcast_to(a, slot.heard.shape).copy() for a in (heard, average_bid))
        self._history = _History(heard, average_bid, losses, slot.channel, slot.backoff, slot.outcome)
        _remember(slot.heard, slot.offer.listening, self._row, tuple(self._history))

    def observe(self, csi: ExactCSI, absent: Array, slot: int, further: dict[str, Array]) -> Array:
        links, previous = csi.links, csi.previous_links
        if self._described is not links:
            self._links[Row.UTILITY] = links.utility
            gain = links.utility if links.gain is None else links.gain
            _compare_channels(gain, self._links[Row.RELATIVE_GAIN], self._links[Row.INVERSE_RANK])
            self._described = links
        out, moved = np.empty(self._shape, np.float32), previous is not links
        present = _Present(self._links, links.utility, previous.utility, moved, absent, slot / self._slots)
        _assemble(tuple(present), tuple(self._history), self._first_own, self._row, out)
        for name, values in further.items():
            if name in self._layout.own:
                out[..., self._first_own + self._layout.own.index(name)] = values
            else:
                row = np.ascontiguousarray(values, np.float32)
                _put_row(row, self._layout.rows.index(name), self._row, out)
        return out


@kernel
def _bid(onset: float) -> float:
    return 1 - max(min(onset, 1.0), 0.0)


@kernel
def _remember(heard: Array, listened: Array, row: Sized, history: Fields) -> None:
    last, average, losses, channel, _, outcome = history
    onsets, coded, bids, awake = heard.ravel(), last.ravel(), average.ravel(), listened.ravel()
    if awake.all():  # one long loop vectorises
        for i in range(len(onsets)):
            bids[i] += _MEMORY_RATE * (_bid(onsets[i]) - bids[i])
    else:
        for listener in range(len(awake)):
            rate = _MEMORY_RATE * as_float(awake[listener])
            for k in range(len(row)):
                cell = np.uint64(listener * len(row) + k)
                bids[cell] += rate * (_bid(onsets[cell]) - bids[cell])
    for i in range(len(onsets)):
        coded[i] = max(1 - onsets[i], -1.0)
    for b in range(len(channel)):
        for n in range(channel.shape[1]):
            own = np.uint64(max(channel[b, n], 0))
            losses[b, n, own] += as_float(outcome[b, n] >= DEFERRED) * _MEMORY_RATE * (1 - losses[b, n, own])


@kernel
def _assemble(present: Fields, history: Fields, first_own: int, row: Sized, out: Array) -> None:
    """Rows are worked out for a whole network in one long loop, which vectorises, and are then copied."""
    links, utility, previous_utility, moved, absent, elapsed = present
    heard, average_bid, losses, channel, backoff, outcome = history
    (networks, users, size), k, listeners = out.shape, len(row), heard.shape[1]
    scratch = np.zeros((5, users * k), np.float32)
    busy, bid, outside, trend, nothing = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    bids, now, before, flat = (heard.ravel(), utility.ravel(), previous_utility.ravel(), out.ravel())
    for b in range(networks):
        for i in range(listeners * k):
            code = bids[np.uint64(b * listeners * k + i)]
            busy[i], bid[i], outside[i] = code >= 0, min(max(code, np.float32(0)), np.float32(1)), code > 1
        for i in range(users * k if moved else 0):
            trend[i] = now[np.uint64(b * users * k + i)] - before[np.uint64(b * users * k + i)]
        for n in range(users):
            user, listener, at = b * users + n, min(n, listeners - 1), (b * users + n) * size
            for place in range(Row.BUSY.value):
                copy_run(links, (place * networks * users + user) * k, flat, at + place * k, k)
            copy_run(busy, listener * k, flat, at + Row.BUSY.value * k, k)
            copy_run(bid, listener * k, flat, at + Row.BID.value * k, k)
            copy_run(average_bid, (b * listeners + listener) * k, flat, at + Row.AVERAGE_BID.value * k, k)
            copy_run(outside, listener * k, flat, at + Row.OUTSIDE.value * k, k)
            copy_run(trend, n * k, flat, at + Row.TREND.value * k, k)
            copy_run(losses, user * k, flat, at + Row.LOSSES.value * k, k)
            copy_run(nothing, 0, flat, at + Row.WON.value * k, k)
            copy_run(nothing, 0, flat, at + Row.LOST.value * k, k)
            # Unsigned indices spare Numba its check for negative ones.
            tried, own = at + max(channel[b, n], 0), at + first_own
            flat[np.uint64(tried + Row.WON.value * k)] = as_float(outcome[b, n] == WON)
            flat[np.uint64(tried + Row.LOST.value * k)] = as_float(outcome[b, n] >= DEFERRED)
            flat[np.uint64(own + Own.ELAPSED.value)] = elapsed
            flat[np.uint64(own + Own.PRESENT.value)] = as_float(not absent[b, n])
            flat[np.uint64(own + Own.COLLIDED.value)] = as_float(outcome[b, n] == COLLIDED)
            flat[np.uint64(own + Own.BACKOFF.value)] = backoff[b, n] * as_float(channel[b, n] >= 0)
            flat[np.uint64(own + Own.LOAD.value)] = users / (users + k)


@kernel
def _put_row(values: Array, place: int, row: Sized, out: Array) -> None:
    for user in range(out.shape[0] * out.shape[1]):
        copy_run(values, user * len(row), out, user * out.shape[2] + place * len(row), len(row))


def _compare_channels(gain: Array, relative_gain: Array, inverse_rank: Array) -> None:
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
