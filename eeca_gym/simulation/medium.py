"""Who sends, and who gets through? Slotted opportunistic CSMA, with all users in one collision domain."""

import numpy as np

from eeca_gym import randomness
from eeca_gym.compiled import Array, kernel
from eeca_gym.randomness import TIES, draw, stream
from eeca_gym.simulation.arrays import on_channel
from eeca_gym.simulation.world import World

SILENT, WON, DEFERRED, COLLIDED = range(4)
IDLE = np.inf  # the onset of a channel on which no tone began
OUTSIDE = -1.0  # the onset of a channel that was already busy when the slot opened
_HELD_BACK = np.array([0.0, IDLE])  # the delay that a flag adds to a tone


def tone_times(backoff: Array, minislots: int) -> Array:
    """Mini-slots divide [0, 1). A backoff of exactly 1 starts after them all."""
    if not minislots:
        return backoff
    # The margin keeps a backoff computed from a heard onset in that onset's mini-slot.
    early = np.minimum(np.floor(backoff * minislots + 1e-9), minislots - 1) / minislots
    return np.where(backoff < 1, early, backoff)


class Contention:
    """One slot's contention in a batch of networks. It can be replayed with some users taken out."""

    def __init__(self, world: World, backoff: Array, defer_any: Array) -> None:
        scenario, keys, slot = world.scenario, world.keys, world.slot
        self._links, self._max_power_w = world.links, scenario.max_power_w
        self.start = tone_times(backoff, scenario.minislots)
        self._keys, self._slot, self._outside, self._defer_any = keys, slot, world.outside, defer_any
        self._slotted = scenario.minislots > 0
        self._errors = scenario.sensing_errors
        if self._errors:
            links = scenario.users, scenario.channels
            self._missed = (
                randomness.uniform(keys, randomness.MISSES, slot, *links) < scenario.miss_probability
            )
            # Given that it falls below the probability, the same draw is a uniform time.
            draws = randomness.uniform(keys, randomness.FALSE_ALARMS, slot, *links)
            alarms = draws < scenario.false_alarm_probability
            self._imagined = np.full(draws.shape, IDLE)
            times = draws[alarms] / scenario.false_alarm_probability
            self._imagined[alarms] = tone_times(times, scenario.minislots)
            self._order = np.lexsort((randomness.uniform(keys, TIES, slot, scenario.users), self.start))

    def resolve(self, channel: Array) -> tuple[Array, Array, Array]:
        """Each user's outcome, each channel's true onset, and the utility that each user got through."""
        outcome, onset = np.empty(channel.shape, np.int8), np.empty(self._outside.shape)
        shared = channel, self.start, self._defer_any, self._outside, self._slotted
        if self._errors:
            _contend_with_errors(*shared, self._order, self._missed, self._imagined, outcome, onset)
        else:
            contend(*shared, self._keys, self._slot, outcome, onset)
        return outcome, onset, on_channel(self._links.utility, channel, outcome == WON)

    def transmit_power_w(self, channel: Array, outcome: Array) -> Array:
        """Colliding users spend it too. A user in outage knows so, and sends its tone but no data."""
        needed = on_channel(self._links.power, channel, (outcome == WON) | (outcome == COLLIDED))
        return np.where(needed <= self._max_power_w, needed, 0.0)

    def heard(self, channel: Array, outcome: Array, onset: Array) -> Array:
        """Onsets as (networks, listeners, channels). Without sensing errors one listener stands for all."""
        if not self._errors:
            return onset[:, None]
        heard = np.minimum(np.where(self._missed, IDLE, onset[:, None]), self._imagined)
        network, sender = np.nonzero((outcome == WON) | (outcome == COLLIDED))
        heard[network, sender, channel[network, sender]] = self.start[network, sender]
        return heard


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
        ties = stream(keys[b], TIES, slot)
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


@kernel
def _luckiest(channel: Array, ready: Array, on: int, time: float, ties: np.uint64) -> int:
    """Who draws the lowest lot among those ready at this time on channel `on`; -1 means on any."""
    winner, lowest = -1, 1.0
    for n in range(len(ready)):
        if ready[n] == time and (on < 0 or channel[n] == on) and draw(ties, n) < lowest:
            winner, lowest = n, draw(ties, n)
    return winner


@kernel
def _contend_with_errors(
    channel: Array,
    start: Array,
    defer_any: Array,
    outside: Array,
    slotted: bool,
    order: Array,
    missed: Array,
    imagined: Array,
    outcome: Array,
    onset: Array,
) -> None:
    """Users act in time order, each on what it has heard so far."""
    channels = onset.shape[1]
    senders = np.empty(channels, np.int64)
    for b in range(len(channel)):
        for k in range(channels):
            onset[b, k] = OUTSIDE if outside[b, k] else IDLE
            senders[k] = outside[b, k]
        for n in order[b]:
            own, time = channel[b, n], start[b, n]
            outcome[b, n] = SILENT if own < 0 else WON
            if own < 0:
                continue
            low, high = (0, channels) if defer_any[b, n] else (own, own + 1)
            for k in range(low, high):
                began = onset[b, k] < time if slotted else onset[b, k] <= time
                relevant = k == own or 0 <= onset[b, k] < 1
                if (began and relevant and not missed[b, n, k]) or imagined[b, n, k] < time:
                    outcome[b, n] = DEFERRED
            if outcome[b, n] == WON:
                senders[own] += 1
                onset[b, own] = min(onset[b, own], time)
        for n in order[b]:
            if outcome[b, n] == WON and senders[channel[b, n]] > 1:
                outcome[b, n] = COLLIDED
