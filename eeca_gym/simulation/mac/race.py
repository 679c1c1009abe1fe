"""The general contention: timers end in time order, and each user acts on what it has heard so far."""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array, Fields, kernel, row_of
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.mac.sensing import SensingErrors, imagined_at
from eeca_gym.simulation.mac.tones import HELD_BACK, IDLE, OUTSIDE, tone_times
from eeca_gym.simulation.world import Moment

_NOBODY = -1
_EVERYONE_HEARS = np.empty((0, 0, 0), bool)
_MOST_USERS_COUNTED = 64  # counting the earlier timers beats sorting, but its cost grows with N squared


class Events(NamedTuple):
    """Each network's timers as (networks, timers). Those that are off come last, with a backoff of inf."""

    user: Array
    channel: Array
    backoff: Array
    start: Array  # of its tone


class Tones(NamedTuple):
    """How races ended, as (races, users). A user that sent no tone is left with its earliest timer."""

    network: Array  # (races,)
    channel: Array
    backoff: Array
    sent: Array
    reached: Array  # (races, listeners, channels): the first tones. Replays keep none.


class _Medium(NamedTuple):
    outside: Array
    hears: Array  # (networks, senders, listeners), or empty if all hear each other
    lots: bool  # in one ideal collision domain, tones that begin together come one after another, by lot


class Race:
    """One slot's timers in a batch of networks. A user of one channel has one timer."""

    def __init__(
        self, moment: Moment, decision: Decision, errors: SensingErrors, hears: Array = _EVERYONE_HEARS
    ) -> None:
        lots = not moment.scenario.minislots and not len(hears)
        self._events, self._defer_any = tuple(_in_time_order(moment, decision, lots)), decision.defer_any
        self._medium, self._errors = _Medium(moment.outside, hears, lots), tuple(errors)

    def run(self) -> Tones:
        count = len(self._defer_any)
        return self._played(np.arange(count), np.full(count, _NOBODY), count)

    def replay(self, network: Array, without: Array) -> Tones:
        """A race for each of these networks, with that user silent."""
        return self._played(network, without, 1)

    def _played(self, network: Array, without: Array, kept: int) -> Tones:
        shape = len(network), self._defer_any.shape[1]
        reached = np.empty((kept, self._medium.hears.shape[2] or 1, self._medium.outside.shape[1]))
        tones = Tones(network, np.full(shape, -1), np.ones(shape), np.zeros(shape, bool), reached)
        _run(self._events, self._defer_any, tuple(self._medium), self._errors, without, tuple(tones))
        return tones


@kernel
def _comes_first(onset: float, time: float, lots: bool) -> bool:
    return (onset < time) | (lots & (onset == time))


@kernel
def _run(
    events: Fields, defer_any: Array, medium: Fields, errors: Fields, without: Array, tones: Fields
) -> None:
    """Flags are combined with & and |, since random actions would make branches unpredictable."""
    (user, wanted, timer, start), (outside, hears, lots) = events, medium
    missed, first_imagined, alarms, alarm_times = errors
    network, channel, backoff, sent, reached = tones
    _, listeners, channels = reached.shape
    # The first tone that those who defer to any channel would mind, and its channel.
    earliest, its_channel = np.empty(listeners), np.zeros(listeners, np.uint64)
    for race in range(len(network)):
        b, kept = np.uint64(network[race]), np.uint64(min(race, len(reached) - 1))
        for listener in range(listeners):
            earliest[listener] = IDLE
            for k in range(channels):
                reached[kept, listener, k] = OUTSIDE if outside[b, k] else IDLE
        for place in range(user.shape[1]):
            n, own, time = np.uint64(user[b, place]), np.uint64(wanted[b, place]), start[b, place]
            if time == IDLE:
                break
            if sent[race, n]:
                continue
            ear = n * np.uint64(listeners > 1)
            by_own = _comes_first(reached[kept, ear, own], time, lots)
            by_any = defer_any[b, n] & _comes_first(earliest[ear], time, lots)
            if len(missed):
                if by_any & missed[b, n, its_channel[ear]]:
                    by_any = False
                    for k in range(channels):
                        onset = reached[kept, ear, k]
                        by_any |= (0 <= onset < 1) & _comes_first(onset, time, lots) & ~missed[b, n, k]
                by_own &= ~missed[b, n, own]
                by_any |= defer_any[b, n] & (first_imagined[b, n] < time)
                if (first_imagined[b, n] < time) & ~(by_own | by_any):
                    cell = (network[race] * missed.shape[1] + user[b, place]) * channels + wanted[b, place]
                    by_own = imagined_at(alarms, alarm_times, cell) < time
            sends = sent[race, n] = not (by_own | by_any | (user[b, place] == without[race]))
            if sends | (channel[race, n] < 0):
                channel[race, n], backoff[race, n] = own, timer[b, place]
            tone = time + HELD_BACK[np.uint64(not sends)]
            minded = tone + HELD_BACK[np.uint64((time >= 1) | outside[b, own])]
            if listeners == 1:
                reached[kept, 0, own] = min(reached[kept, 0, own], tone)
                its_channel[0] += np.uint64(minded < earliest[0]) * (own - its_channel[0])
                earliest[0] = min(earliest[0], minded)
            elif sends:
                for other in range(listeners):
                    unheard = HELD_BACK[np.uint64(not hears[b, n, other])]
                    reached[kept, other, own] = min(reached[kept, other, own], tone + unheard)
                    sooner = np.uint64(minded + unheard < earliest[other])
                    its_channel[other] += sooner * (own - its_channel[other])
                    earliest[other] = min(earliest[other], minded + unheard)
        if without[race] != _NOBODY:
            channel[race, without[race]] = -1


def _in_time_order(moment: Moment, decision: Decision, lots: bool) -> Events:
    """With `lots`, ties go by the users' luck. A user's own go by channel."""
    s, keys, slot = moment.scenario, moment.keys, moment.slot
    if decision.has_timers or lots or s.users > _MOST_USERS_COUNTED:
        channel, backoff = _each_timer(decision)
        order = _sorted(backoff, randomness.uniform(keys, randomness.TIES, slot, s.users))
        user = order // backoff.shape[2]
        channel, backoff = (
            np.take_along_axis(part.reshape(order.shape), order, 1) for part in (channel, backoff)
        )
    else:
        user, channel, backoff = _counted(decision.channel, decision.backoff, row_of(decision.channel))
    return Events(user, channel, backoff, tone_times(backoff, s.minislots))


def _each_timer(decision: Decision) -> tuple[Array, Array]:
    """Channels and backoffs, as (networks, users, timers)."""
    if decision.has_timers:
        return np.broadcast_to(np.arange(decision.backoff.shape[2]), decision.backoff.shape), decision.backoff
    return decision.channel[..., None], np.where(decision.channel < 0, IDLE, decision.backoff)[..., None]


@kernel
def _counted(channel: Array, backoff: Array, row: Sized) -> tuple[Array, Array, Array]:
    user, wanted, timer = np.empty_like(channel), np.empty_like(channel), np.empty_like(backoff)
    times, place, either = np.empty(len(row)), np.empty(len(row), np.uint64), np.full(2, IDLE)
    for b in range(len(channel)):
        for n in range(len(row)):
            either[0] = backoff[b, n]
            times[n] = either[np.uint64(channel[b, n] < 0)]
        for n in range(len(row)):
            earlier = 0
            for other in range(len(row)):
                earlier += (times[other] < times[n]) | ((times[other] == times[n]) & (other < n))
            place[n] = earlier
        for n in range(len(row)):
            user[b, place[n]], wanted[b, place[n]], timer[b, place[n]] = n, channel[b, n], times[n]
    return user, wanted, timer


@kernel
def _sorted(backoff: Array, luck: Array) -> Array:
    """From (networks, users, timers), as flat positions in a network."""
    networks, users, timers = backoff.shape
    order = np.empty((networks, users * timers), np.int64)
    running, times = np.empty(users * timers, np.int64), np.empty(users * timers)
    for b in range(networks):
        count, last = 0, users * timers
        for n in np.argsort(luck[b]):
            for timer in range(timers):
                if backoff[b, n, timer] < IDLE:
                    running[count], times[count] = n * timers + timer, backoff[b, n, timer]
                    count += 1
                else:
                    last -= 1
                    order[b, last] = n * timers + timer
        for place, event in enumerate(np.argsort(times[:count], kind="mergesort")):
            order[b, place] = running[event]
    return order
