"""Assembling observations from what each radio knows and has heard."""

from collections.abc import Sized

import numpy as np

from eeca_gym._internal.compiled import Array, as_float, copy_run, kernel, row_of
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channel import Links
from eeca_gym.simulation.csi import ExactCSI
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, WON
from eeca_gym.simulation.observations import Own, Row, layout_of
from eeca_gym.simulation.slot import Slot

_MEMORY_RATE = 0.25  # how far one slot moves average_bid and losses
_NO_GAIN = 1e-300
_LONGEST_COUNTED_ROW = 64  # counting the better channels beats sorting, but its cost grows with K squared


class Observer:
    """Keeps each user's summary of its own history, and assembles fresh observation arrays from it."""

    def __init__(self, scenario: Scenario, networks: int) -> None:
        self._slots, users, channels = scenario.slots, scenario.users, scenario.channels
        listeners = users if scenario.sensing_errors or scenario.spatial or scenario.packets else 1
        self._links = np.empty((Row.BUSY, networks, users, channels), np.float32)  # the rows before that one
        # The last slot's bids, which are 1 - onset: -1 stands for none, and 2 for an outside network.
        self._heard = np.full((networks, listeners, channels), -1, np.float32)
        self._average_bid = np.zeros(self._heard.shape, np.float32)
        self._losses = np.zeros((networks, users, channels), np.float32)
        self._always = np.ones((networks, listeners), bool)
        self._described: Links | None = None
        self._layout, self._row = layout_of(scenario), row_of(self._losses)
        self._shape = networks, users, self._layout.size(channels)
        self._first_own = len(self._layout.rows) * channels
        self._load = users / (users + channels)
        shape = networks, users
        self._last = np.full(shape, -1), np.zeros(shape), np.zeros(shape, np.int8)

    def record(self, slot: Slot) -> None:
        assert slot.heard.shape == self._heard.shape  # kernels do not check their bounds
        listened = slot.offer.awake if slot.scenario.packets else self._always
        memory = self._heard, self._average_bid, self._losses
        _remember(slot.heard, listened, slot.channel, slot.outcome, self._row, *memory)
        self._last = slot.channel, slot.backoff, slot.outcome

    def observe(self, csi: ExactCSI, absent: Array, slot: int, further: dict[str, Array]) -> Array:
        """(networks, users, features)."""
        links, previous = csi.links, csi.previous_links
        if self._described is not links:
            self._links[Row.UTILITY] = links.utility
            gain = links.utility if links.gain is None else links.gain
            compare_channels(gain, self._links[Row.RELATIVE_GAIN], self._links[Row.INVERSE_RANK])
            self._described = links
        out, elapsed = np.empty(self._shape, np.float32), slot / self._slots
        known = self._links, links.utility, previous.utility, previous is not links
        history = self._heard, self._average_bid, self._losses, *self._last
        _assemble(*known, *history, absent, elapsed, self._load, self._first_own, self._row, out)
        for name, values in further.items():
            if name in self._layout.own:
                out[..., self._first_own + self._layout.own.index(name)] = values
            else:
                _put_row(
                    np.ascontiguousarray(values, np.float32), self._layout.rows.index(name), self._row, out
                )
        return out


@kernel
def _bid(onset: float) -> float:
    return 1 - max(min(onset, 1.0), 0.0)


@kernel
def _remember(
    heard: Array,
    listened: Array,
    channel: Array,
    outcome: Array,
    row: Sized,
    last: Array,
    average: Array,
    losses: Array,
) -> None:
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
def _assemble(
    links: Array,
    utility: Array,
    previous_utility: Array,
    moved: bool,
    heard: Array,
    average_bid: Array,
    losses: Array,
    channel: Array,
    backoff: Array,
    outcome: Array,
    absent: Array,
    elapsed: float,
    load: float,
    first_own: int,
    row: Sized,
    out: Array,
) -> None:
    """Rows are worked out for a whole network in one long loop, which vectorises, and are then copied."""
    (networks, users, size), k, listeners = out.shape, len(row), heard.shape[1]
    scratch = np.zeros((5, users * k), np.float32)
    busy, bid, outside, trend, nothing = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    bids, now, before, flat = (
        heard.ravel(),
        utility.ravel(),
        previous_utility.ravel(),
        out.ravel(),
    )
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
            flat[np.uint64(own + Own.LOAD.value)] = load


@kernel
def _put_row(values: Array, place: int, row: Sized, out: Array) -> None:
    for user in range(out.shape[0] * out.shape[1]):
        copy_run(values, user * len(row), out, user * out.shape[2] + place * len(row), len(row))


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
