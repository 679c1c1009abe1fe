"""A learner's float32 observation: rows of per-channel features, then a few numbers about the user."""

import numpy as np
from gymnasium import spaces

from eeca_gym.compiled import Array, kernel
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.medium import COLLIDED, DEFERRED, IDLE, OUTSIDE, WON
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World

_LINK_FEATURES = ("utility", "relative_gain", "inverse_rank")
_SENSED_FEATURES = ("busy", "bid", "average_bid", "outside")
CHANNEL_FEATURES = (*_LINK_FEATURES, *_SENSED_FEATURES, "trend", "losses", "won", "lost")
USER_FEATURES = ("elapsed", "present", "collided", "backoff", "load")
_TREND, _LOSSES, _WON, _LOST = range(len(CHANNEL_FEATURES) - 4, len(CHANNEL_FEATURES))
_MEMORY_RATE = 0.25  # how far one slot moves average_bid and losses


def observation_size(channels: int) -> int:
    return len(CHANNEL_FEATURES) * channels + len(USER_FEATURES)


def observation_space(scenario: Scenario, users: int = 1) -> spaces.Box:
    low = np.zeros(observation_size(scenario.channels), np.float32)
    low[_TREND * scenario.channels : (_TREND + 1) * scenario.channels] = -1
    return spaces.Box(np.tile(low, users), np.float32(1), dtype=np.float32)


class Observer:
    """Keeps each user's summary of its own history, and assembles fresh observation arrays from it."""

    def __init__(self, world: World) -> None:
        networks, users, channels = world.utility.shape
        listeners = users if world.scenario.sensing_errors else 1
        self._sensed = np.zeros((networks, listeners, len(_SENSED_FEATURES) * channels), np.float32)
        self._losses = np.zeros((networks, users, channels), np.float32)
        self._links = np.empty((networks, users, len(_LINK_FEATURES) * channels), np.float32)
        self._described: Array | None = None
        shape = networks, users
        self._last = np.full(shape, -1), np.zeros(shape), np.zeros(shape, np.int8)

    def record(self, slot: Slot) -> None:
        _remember(slot.heard, slot.channel, slot.outcome, self._sensed, self._losses)
        self._last = slot.channel, slot.backoff, slot.outcome

    def observe(self, world: World) -> Array:
        """(networks, users, features)."""
        scenario = world.scenario
        if self._described is not world.gain:
            _describe_links(world.utility, world.gain, world.gain.argsort(axis=2), self._links)
            self._described = world.gain
        channels = scenario.channels
        out = np.empty((*world.absent.shape, observation_size(channels)), np.float32)
        elapsed, load = world.slot / scenario.slots, scenario.users / (scenario.users + channels)
        _assemble(self._links, self._sensed, self._losses, *self._last, world.absent, elapsed, load, out)
        if scenario.drift:
            out[..., _TREND * channels : (_TREND + 1) * channels] = world.utility - world.previous_utility
        return out


@kernel
def _describe_links(utility: Array, gain: Array, weakest_first: Array, links: Array) -> None:
    networks, users, channels = gain.shape
    for b in range(networks):
        for n in range(users):
            rank, best = 1, gain[b, n, weakest_first[b, n, -1]]
            previous = best
            for place in range(1, channels + 1):
                k = weakest_first[b, n, channels - place]
                if gain[b, n, k] < previous:  # equal gains share a rank
                    rank, previous = place, gain[b, n, k]
                links[b, n, k] = utility[b, n, k]
                links[b, n, channels + k] = gain[b, n, k] / best if best > 0 else 0.0
                links[b, n, 2 * channels + k] = 1 / rank


@kernel
def _remember(heard: Array, channel: Array, outcome: Array, sensed: Array, losses: Array) -> None:
    networks, listeners, channels = heard.shape
    for b in range(networks):
        for listener in range(listeners):
            for k in range(channels):
                onset = heard[b, listener, k]
                bid = min(max(1 - onset, 0.0), 1.0)
                average = sensed[b, listener, 2 * channels + k]
                sensed[b, listener, k] = onset < IDLE
                sensed[b, listener, channels + k] = bid
                sensed[b, listener, 2 * channels + k] = average + _MEMORY_RATE * (bid - average)
                sensed[b, listener, 3 * channels + k] = onset == OUTSIDE
        for n in range(channel.shape[1]):
            k = max(channel[b, n], 0)
            losses[b, n, k] += (outcome[b, n] >= DEFERRED) * _MEMORY_RATE * (1 - losses[b, n, k])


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
    networks, users, channels = losses.shape
    end = out.shape[2] - 5
    for b in range(networks):
        for n in range(users):
            row = out[b, n]
            listener = min(n, sensed.shape[1] - 1)
            for i in range(3 * channels):
                row[i] = links[b, n, i]
            part = row[3 * channels :]
            for i in range(4 * channels):
                part[i] = sensed[b, listener, i]
            part = row[_TREND * channels :]
            for i in range(4 * channels):
                part[i] = 0
            part = row[_LOSSES * channels :]
            for i in range(channels):
                part[i] = losses[b, n, i]
            k = max(channel[b, n], 0)
            row[_WON * channels + k] = outcome[b, n] == WON
            row[_LOST * channels + k] = outcome[b, n] >= DEFERRED
            row[end] = elapsed
            row[end + 1] = not absent[b, n]
            row[end + 2] = outcome[b, n] == COLLIDED
            row[end + 3] = backoff[b, n] * (channel[b, n] >= 0)
            row[end + 4] = load
