"""A learner's float32 observation: rows of per-channel features, then a few numbers about the user."""

import numpy as np
from gymnasium import spaces

from eeca_gym.compiled import Array, as_float, kernel
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channels import Links
from eeca_gym.simulation.knowledge import Knowledge
from eeca_gym.simulation.medium import COLLIDED, DEFERRED, IDLE, OUTSIDE, SILENT
from eeca_gym.simulation.slot import Slot

_LINK_FEATURES = ("utility", "relative_gain", "inverse_rank")
_SENSED_FEATURES = ("busy", "bid", "average_bid", "outside")
CHANNEL_FEATURES = (*_LINK_FEATURES, *_SENSED_FEATURES, "trend", "losses", "won", "lost")
USER_FEATURES = ("elapsed", "present", "collided", "backoff", "load")
_TREND, _LOSSES, _WON = map(CHANNEL_FEATURES.index, ("trend", "losses", "won"))
_LONGEST_COUNTED_ROW = 64
_MEMORY_RATE = 0.25  # how far one slot moves average_bid and losses


def observation_size(channels: int) -> int:
    return len(CHANNEL_FEATURES) * channels + len(USER_FEATURES)


def observation_space(scenario: Scenario, users: int = 1) -> spaces.Box:
    low = np.zeros(observation_size(scenario.channels), np.float32)
    low[_TREND * scenario.channels : (_TREND + 1) * scenario.channels] = -1
    return spaces.Box(np.tile(low, users), np.float32(1), dtype=np.float32)


class Observer:
    """Keeps each user's summary of its own history, and assembles fresh observation arrays from it."""

    def __init__(self, scenario: Scenario, networks: int) -> None:
        self._scenario, users, channels = scenario, scenario.users, scenario.channels
        listeners = users if scenario.sensing_errors else 1
        # The sensed features, then zeros for all later ones: one long copy beats several short ones.
        rest = len(CHANNEL_FEATURES) - len(_LINK_FEATURES)
        self._sensed = np.zeros((networks, listeners, rest * channels), np.float32)
        self._losses = np.zeros((networks, users, channels), np.float32)
        self._links = np.empty((networks, users, len(_LINK_FEATURES) * channels), np.float32)
        self._described: Links | None = None
        shape = networks, users
        self._last = np.full(shape, -1), np.zeros(shape), np.zeros(shape, np.int8)

    def record(self, slot: Slot) -> None:
        _remember(slot.heard, slot.channel, slot.outcome, self._sensed, self._losses)
        self._last = slot.channel, slot.backoff, slot.outcome

    def observe(self, knowledge: Knowledge, absent: Array, slot: int) -> Array:
        """(networks, users, features)."""
        scenario, links, previous = self._scenario, knowledge.links, knowledge.previous_links
        if self._described is not links:
            _describe_links(links.utility, links.gain, self._links)
            self._described = links
        channels = scenario.channels
        out = np.empty((*absent.shape, observation_size(channels)), np.float32)
        elapsed, load = slot / scenario.slots, scenario.users / (scenario.users + channels)
        _assemble(self._links, self._sensed, self._losses, *self._last, absent, elapsed, load, out)
        if previous is not links:
            out[..., _TREND * channels : (_TREND + 1) * channels] = links.utility - previous.utility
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
def _fill_links(utility: Array, gain: Array, rank: Array, links: Array) -> None:
    networks, users, channels = gain.shape
    for b in range(networks):
        for n in range(users):
            best = 1e-300
            for k in range(channels):
                best = max(best, gain[b, n, k])
            for k in range(channels):
                links[b, n, k] = utility[b, n, k]
                links[b, n, np.uint64(channels + k)] = gain[b, n, k] / best
                links[b, n, np.uint64(2 * channels + k)] = np.float32(1) / rank[b, n, k]


@kernel
def _remember(heard: Array, channel: Array, outcome: Array, sensed: Array, losses: Array) -> None:
    networks, listeners, channels = heard.shape
    for b in range(networks):
        for listener in range(listeners):
            for k in range(channels):
                sensed[b, listener, k] = heard[b, listener, k] < IDLE
            for k in range(channels):
                sensed[b, listener, np.uint64(3 * channels + k)] = heard[b, listener, k] == OUTSIDE
            for k in range(channels):
                bid = 1 - max(min(heard[b, listener, k], 1.0), 0.0)
                average = sensed[b, listener, np.uint64(2 * channels + k)]
                sensed[b, listener, np.uint64(channels + k)] = bid
                sensed[b, listener, np.uint64(2 * channels + k)] = average + _MEMORY_RATE * (bid - average)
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
    out: Array,
) -> None:
    """Unsigned indices spare Numba its check for negative ones, which lets the loops vectorise."""
    networks, users, channels = losses.shape
    for b in range(networks):
        for n in range(users):
            listener = np.uint64(n if sensed.shape[1] > 1 else 0)
            for i in range(links.shape[2]):
                out[b, n, i] = links[b, n, i]
            for i in range(sensed.shape[2]):
                out[b, n, np.uint64(links.shape[2] + i)] = sensed[b, listener, i]
            for i in range(channels):
                out[b, n, np.uint64(_LOSSES * channels + i)] = losses[b, n, i]
            k = max(channel[b, n], 0)
            plane = _WON + (outcome[b, n] >= DEFERRED)  # the row for lost follows it
            out[b, n, np.uint64(plane * channels + k)] = as_float(outcome[b, n] != SILENT)
            user = (
                elapsed,
                as_float(not absent[b, n]),
                as_float(outcome[b, n] == COLLIDED),
                backoff[b, n] * as_float(channel[b, n] >= 0),
                load,
            )
            for i in range(len(user)):
                out[b, n, np.uint64(out.shape[2] - len(user) + i)] = user[i]
