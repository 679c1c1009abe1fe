"""Assembling observations from what each radio knows and has heard."""

import numpy as np

from eeca_gym.compiled import Array, as_float, kernel
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channels import Links
from eeca_gym.simulation.knowledge import Knowledge
from eeca_gym.simulation.observations import Own, Row, layout_of
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.tones import COLLIDED, DEFERRED, IDLE, OUTSIDE, WON

_LONGEST_COUNTED_ROW = 64
_MEMORY_RATE = 0.25  # how far one slot moves average_bid and losses


class Observer:
    """Keeps each user's summary of its own history, and assembles fresh observation arrays from it."""

    def __init__(self, scenario: Scenario, networks: int) -> None:
        self._slots, users, channels = scenario.slots, scenario.users, scenario.channels
        listeners = users if scenario.sensing_errors or scenario.spatial or scenario.packets else 1
        # The rows before BUSY describe the links. The rest are sensed, or else zero until they are
        # assembled: one long copy beats several short ones.
        self._links = np.empty((networks, users, Row.BUSY * channels), np.float32)
        self._sensed = np.zeros((networks, listeners, (len(Row) - Row.BUSY) * channels), np.float32)
        self._losses = np.zeros((networks, users, channels), np.float32)
        self._described: Links | None = None
        self._layout = layout_of(scenario)
        self._shape = networks, users, self._layout.size(channels)
        self._first_own = len(self._layout.rows) * channels
        self._load = users / (users + channels)
        shape = networks, users
        self._last = np.full(shape, -1), np.zeros(shape), np.zeros(shape, np.int8)

    def record(self, slot: Slot) -> None:
        assert slot.heard.shape[1] == self._sensed.shape[1]  # kernels do not check their bounds
        listened = slot.offer.awake if slot.scenario.packets else np.ones(slot.heard.shape[:2], bool)
        _remember(slot.heard, listened, slot.channel, slot.outcome, self._sensed, self._losses)
        self._last = slot.channel, slot.backoff, slot.outcome

    def observe(self, knowledge: Knowledge, absent: Array, slot: int, further: dict[str, Array]) -> Array:
        """(networks, users, features)."""
        links, previous = knowledge.links, knowledge.previous_links
        if self._described is not links:
            _describe_links(links.utility, links.utility if links.gain is None else links.gain, self._links)
            self._described = links
        out, elapsed = np.empty(self._shape, np.float32), slot / self._slots
        history = self._sensed, self._losses, *self._last
        _assemble(self._links, *history, absent, elapsed, self._load, self._first_own, out)
        if previous is not links:
            self._layout.split(out)[0][..., Row.TREND, :] = links.utility - previous.utility
        if further:
            parts = self._layout.named(out)
            for name, values in further.items():
                parts[name][:] = values
        return out


def _describe_links(utility: Array, gain: Array, links: Array) -> None:
    # Counting the better channels beats sorting on short rows, but its cost grows with K squared.
    rank = np.empty(gain.shape, np.float32)
    if gain.shape[2] <= _LONGEST_COUNTED_ROW:
        _rank_by_counting(gain, rank)
    else:
        _rank_from_order(gain, gain.argsort(axis=2), rank)
    _fill_links(utility, gain, rank, links)


@kernel
def _rank_by_counting(gain: Array, rank: Array) -> None:
    networks, users, channels = gain.shape
    for b in range(networks):
        for n in range(users):
            for k in range(channels):
                better = 0
                for other in range(channels):
                    better += gain[b, n, other] > gain[b, n, k]
                rank[b, n, k] = better + 1


@kernel
def _rank_from_order(gain: Array, weakest_first: Array, rank: Array) -> None:
    networks, users, channels = gain.shape
    for b in range(networks):
        for n in range(users):
            shared, previous = 1, np.inf
            for place in range(1, channels + 1):
                k = weakest_first[b, n, channels - place]
                if gain[b, n, k] < previous:
                    shared, previous = place, gain[b, n, k]
                rank[b, n, k] = shared


@kernel
def _cell(row: Row, channels: int, k: int) -> np.uint64:
    """Unsigned indices spare Numba its check for negative ones, which lets the loops vectorise."""
    return np.uint64(row.value * channels + k)


@kernel
def _sensed_cell(row: Row, channels: int, k: int) -> np.uint64:
    return np.uint64((row.value - Row.BUSY.value) * channels + k)


@kernel
def _own_cell(own: Own, first_own: int) -> np.uint64:
    return np.uint64(first_own + own.value)


@kernel
def _fill_links(utility: Array, gain: Array, rank: Array, links: Array) -> None:
    networks, users, channels = gain.shape
    for b in range(networks):
        for n in range(users):
            best = 1e-300
            for k in range(channels):
                best = max(best, gain[b, n, k])
            for k in range(channels):
                links[b, n, _cell(Row.UTILITY, channels, k)] = utility[b, n, k]
                links[b, n, _cell(Row.RELATIVE_GAIN, channels, k)] = gain[b, n, k] / best
                links[b, n, _cell(Row.INVERSE_RANK, channels, k)] = np.float32(1) / rank[b, n, k]


@kernel
def _remember(
    heard: Array, listened: Array, channel: Array, outcome: Array, sensed: Array, losses: Array
) -> None:
    networks, listeners, channels = heard.shape
    for b in range(networks):
        for n in range(listeners):
            for k in range(channels):
                sensed[b, n, _sensed_cell(Row.BUSY, channels, k)] = heard[b, n, k] < IDLE
            for k in range(channels):
                sensed[b, n, _sensed_cell(Row.OUTSIDE, channels, k)] = heard[b, n, k] == OUTSIDE
            rate = _MEMORY_RATE * as_float(listened[b, n])
            for k in range(channels):
                bid = 1 - max(min(heard[b, n, k], 1.0), 0.0)
                cell = _sensed_cell(Row.AVERAGE_BID, channels, k)
                average = sensed[b, n, cell]
                sensed[b, n, _sensed_cell(Row.BID, channels, k)] = bid
                sensed[b, n, cell] = average + rate * (bid - average)
        for n in range(channel.shape[1]):
            own = np.uint64(max(channel[b, n], 0))
            losses[b, n, own] += as_float(outcome[b, n] >= DEFERRED) * _MEMORY_RATE * (1 - losses[b, n, own])


@kernel
def _assemble(
    links: Array,
    sensed: Array,
    losses: Array,
    channel: Array,
    backoff: Array,
    outcome: Array,
    absent: Array,
    elapsed: float,
    load: float,
    first_own: int,
    out: Array,
) -> None:
    networks, users, channels = losses.shape
    for b in range(networks):
        for n in range(users):
            listener = np.uint64(n if sensed.shape[1] > 1 else 0)
            for i in range(links.shape[2]):
                out[b, n, i] = links[b, n, i]
            for i in range(sensed.shape[2]):
                out[b, n, np.uint64(links.shape[2] + i)] = sensed[b, listener, i]
            for i in range(channels):
                out[b, n, _cell(Row.LOSSES, channels, i)] = losses[b, n, i]
            k = max(channel[b, n], 0)
            out[b, n, _cell(Row.WON, channels, k)] = as_float(outcome[b, n] == WON)
            out[b, n, _cell(Row.LOST, channels, k)] = as_float(outcome[b, n] >= DEFERRED)
            out[b, n, _own_cell(Own.ELAPSED, first_own)] = elapsed
            out[b, n, _own_cell(Own.PRESENT, first_own)] = as_float(not absent[b, n])
            out[b, n, _own_cell(Own.COLLIDED, first_own)] = as_float(outcome[b, n] == COLLIDED)
            out[b, n, _own_cell(Own.BACKOFF, first_own)] = backoff[b, n] * as_float(channel[b, n] >= 0)
            out[b, n, _own_cell(Own.LOAD, first_own)] = load
