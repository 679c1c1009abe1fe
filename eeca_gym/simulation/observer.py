"""Keeping the observations up to date with what each radio knows and has heard."""

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, kernel
from eeca_gym.simulation.csi import ExactCSI
from eeca_gym.simulation.layout import Layout, Own, Row
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, WON
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World

_MEMORY_RATE = 0.25  # how far one slot moves average_bid and losses
_NO_GAIN = 1e-300
_EVERYONE = np.ones((0, 0), bool)  # tells the kernel that all users listen


class Observer:
    """It edits one array, which is also the users' memory, and hands out copies."""

    def __init__(self, world: World, layout: Layout) -> None:
        networks, users, channels = world.links.utility.shape
        self._world, self._layout, self._first_own = world, layout, len(layout.rows) * channels
        self._current = np.zeros((networks, users, layout.size(channels)), np.float32)
        self._current[..., self._first_own + Own.PRESENT] = ~world.absent
        self._current[..., self._first_own + Own.LOAD] = users / (users + channels)
        self._tried = np.zeros((networks, users), np.uint64)  # the last channel of each
        self._links = self._previous_links = object()  # that the array describes

    def record(self, slot: Slot) -> None:
        """Called once the world has moved on."""
        listening = _EVERYONE if slot.offer.listening is None else slot.offer.listening
        played = slot.heard, listening, slot.channel, slot.backoff, slot.outcome
        elapsed = self._world.slot / slot.scenario.slots
        _record(played, self._world.absent, elapsed, self._first_own, self._tried, self._current)

    def observe(self, csi: ExactCSI, further: dict[str, Array]) -> Array:
        if self._links is not csi.links or self._previous_links is not csi.previous_links:
            self._links, self._previous_links = links, previous = csi.links, csi.previous_links
            gain = links.utility if links.gain is None else links.gain
            _describe(links.utility, previous.utility, gain, gain.argsort(), self._current)
        out = self._current.copy()
        for name, values in further.items():
            if name in self._layout.own:
                out[..., self._first_own + self._layout.own.index(name)] = values
            else:
                self._layout.split(out)[0][:, :, self._layout.rows.index(name)] = values
        return out


@kernel
def _record(played: Fields, absent: Array, elapsed: float, first_own: int, tried: Array, out: Array) -> None:
    """Slices let the loop over channels vectorise. Unsigned indices need no check for negative ones."""
    heard, listening, channel, backoff, outcome = played
    (networks, users), (_, listeners, channels) = absent.shape, heard.shape
    won, lost = np.uint64(Row.WON.value * channels), np.uint64(Row.LOST.value * channels)
    for b in range(networks):
        for n in range(users):
            onsets, seen = heard[b, np.uint64(n * (listeners > 1))], out[b, n]
            busy, bids = seen[Row.BUSY.value * channels :], seen[Row.BID.value * channels :]
            average, outside = seen[Row.AVERAGE_BID.value * channels :], seen[Row.OUTSIDE.value * channels :]
            rate = _MEMORY_RATE * (len(listening) == 0 or listening[b, n])
            for k in range(channels):
                bid = 1 - max(min(onsets[k], 1.0), 0.0)
                busy[k], bids[k], outside[k] = onsets[k] <= 1, bid, onsets[k] < 0
                average[k] += rate * (bid - average[k])

            seen[won + tried[b, n]] = seen[lost + tried[b, n]] = 0
            own = tried[b, n] = np.uint64(max(channel[b, n], 0))
            failed, losses = outcome[b, n] >= DEFERRED, np.uint64(Row.LOSSES.value * channels) + own
            seen[won + own], seen[lost + own] = outcome[b, n] == WON, failed
            seen[losses] += failed * _MEMORY_RATE * (1 - seen[losses])
            seen[np.uint64(first_own + Own.ELAPSED.value)] = elapsed
            seen[np.uint64(first_own + Own.PRESENT.value)] = not absent[b, n]
            seen[np.uint64(first_own + Own.COLLIDED.value)] = outcome[b, n] == COLLIDED
            seen[np.uint64(first_own + Own.BACKOFF.value)] = backoff[b, n] * (channel[b, n] >= 0)


@kernel
def _describe(utility: Array, previous_utility: Array, gain: Array, weakest_first: Array, out: Array) -> None:
    """Equal gains share a rank."""
    networks, users, channels = gain.shape
    for b in range(networks):
        for n in range(users):
            rank, stronger, best = 1, np.inf, max(gain[b, n, weakest_first[b, n, -1]], _NO_GAIN)
            for place in range(1, channels + 1):
                k = weakest_first[b, n, channels - place]
                if gain[b, n, k] < stronger:
                    rank, stronger = place, gain[b, n, k]
                out[b, n, Row.UTILITY.value * channels + k] = utility[b, n, k]
                out[b, n, Row.RELATIVE_GAIN.value * channels + k] = gain[b, n, k] / best
                out[b, n, Row.INVERSE_RANK.value * channels + k] = np.float32(1) / np.float32(rank)
                out[b, n, Row.TREND.value * channels + k] = utility[b, n, k] - previous_utility[b, n, k]
