"""The general contention: timers end in time order, and each user acts on what it has heard so far."""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array, Fields, kernel
from eeca_gym._internal.randomness import FALSE_ALARMS, MISSES, TIES, bernoulli, stream_key
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.mac.sensing import false_alarm_time, sensing_errors
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, IDLE, OUTSIDE, SILENT, WON, tone_time
from eeca_gym.simulation.moment import Moment

_NOBODY = -1
_EVERYONE_HEARS = np.empty((0, 0, 0), bool)


class Access(NamedTuple):
    """How a contention ended. Arrays are (networks, users) unless noted; replays have a row each."""

    channel: Array  # the one that the user took, or else the first that it tried; -1 for none
    backoff: Array  # on that channel
    outcome: Array  # a winner may still fail on its link
    reached: Array  # (networks, listeners, channels): the first tones; one listener may stand for all
    network: Any = None  # of each row, unless they are the networks in order


class _Timers(NamedTuple):
    """As (networks, timers), user after user. One that is off has a backoff of inf, or channel -1."""

    order: Array  # in which they end
    user: Array  # (timers,)
    channel: Array
    backoff: Array
    defer_any: Array  # (networks, users)


class _Medium(NamedTuple):
    outside: Array
    hears: Array  # (networks, senders, listeners), or empty if all hear each other
    lots: bool  # in one ideal collision domain, tones that begin together come one after another, by lot
    reuse: bool  # whether senders can share a channel


class Race:
    """One slot's timers in a batch of networks. A user of one channel has one timer."""

    def __init__(
        self, moment: Moment, decision: Decision, hears: Array = _EVERYONE_HEARS, reuse: bool = False
    ) -> None:
        lots = not moment.scenario.minislots and not len(hears)
        self._timers = _timers(moment, decision, lots)
        self._medium = _Medium(moment.outside, hears, lots, reuse)
        self.errors = sensing_errors(moment)

    def run(self) -> Access:
        (outside, hears, *_), shape = self._medium, self._timers.defer_any.shape
        reached = np.where(outside, OUTSIDE, IDLE)[:, None].repeat(hears.shape[2] or 1, axis=1)
        self._blocking = np.zeros(shape, bool)  # it made another user defer or collide
        self._access = Access(np.empty(shape, int), np.empty(shape), np.empty(shape, np.int8), reached)
        self._play(Access(*self._access[:4], np.arange(shape[0])), np.full(shape[0], _NOBODY))
        return self._access

    def replay(self, network: Array, without: Array) -> Access:
        """The race that was run, for each of these networks with that user silent. It keeps no onsets."""
        channel, backoff, outcome = (part.take(network, axis=0) for part in self._access[:3])
        self._play(access := Access(channel, backoff, outcome, np.empty((0, 0, 0)), network), without)
        return access

    def _play(self, access: Access, without: Array) -> None:
        _run(tuple(self._timers), tuple(self._medium), self.errors, without, self._blocking, tuple(access))


@kernel
def _run(
    timers: Fields, medium: Fields, errors: Fields, without: Array, blocking: Array, access: Fields
) -> None:
    (order, user, wanted, timer, defer_any), (outside, hears, lots, reuse) = timers, medium
    keys, slot, miss, alarm, alarm_probability, minislots = errors
    channel, backoff, outcome, reached, network = access
    channels, local = outside.shape[1], len(hears) > 0
    # The senders so far, in a row for each channel and a last one for all; and when they began.
    senders, count = np.empty((channels + 1, channel.shape[1]), np.uint64), np.empty(channels + 1, np.int64)
    began, everyone = np.empty(channel.shape[1]), np.uint64(channels)
    for race in range(len(network)):
        b, first_run = np.uint64(network[race]), without[race] == _NOBODY
        if not (first_run or blocking[b, without[race]]):  # then all others do as they did
            channel[race, without[race]], outcome[race, without[race]] = -1, SILENT
            continue
        for each in range(channel.shape[1]):
            channel[race, each], backoff[race, each], outcome[race, each] = -1, 1.0, SILENT
        misses, alarms = stream_key(keys[b], MISSES, slot), stream_key(keys[b], FALSE_ALARMS, slot)
        for row in range(channels + 1):
            count[row] = 0
        for place in range(order.shape[1]):
            event = np.uint64(order[b, place])
            who, wants = user[event], wanted[b, event]
            n, own, link = np.uint64(who), np.uint64(wants), who * channels
            if (who == without[race]) | (wants < 0) | (outcome[race, n] == WON):
                continue
            time = tone_time(timer[b, event], minislots)
            if time == IDLE:
                break
            # It defers to a primary user, to an earlier tone, or to a false alarm.
            defers = outside[b, own] and not bernoulli(misses, link + wants, miss)
            minded = everyone if defer_any[b, n] else own
            for earlier in range(0 if defers else count[minded]):
                other = senders[minded, earlier]
                if (not local or hears[b, other, n]) and (began[other] < time or lots):
                    k = channel[race, other]
                    counts = (k == wants) | ((began[other] < 1) & ~outside[b, np.uint64(k)])
                    if counts and not (miss and bernoulli(misses, link + k, miss)):
                        defers = True
                        blocking[b, other] |= first_run
                        break
            if alarm and not defers:
                for k in range(channels) if defer_any[b, n] else range(wants, wants + 1):
                    if bernoulli(alarms, link + k, alarm):
                        defers |= false_alarm_time(alarms, link + k, alarm_probability, minislots) < time
            if not defers or channel[race, n] < 0:
                channel[race, n], backoff[race, n] = own, timer[b, event]
            outcome[race, n] = DEFERRED if defers else WON
            if not defers:
                senders[own, np.uint64(count[own])] = senders[everyone, np.uint64(count[everyone])] = n
                count[own], count[everyone], began[n] = count[own] + 1, count[everyone] + 1, time

        for place in range(count[everyone]):
            n = senders[everyone, place]
            own = np.uint64(channel[race, n])
            if not reuse and (count[own] > 1 or outside[b, own]):
                outcome[race, n] = COLLIDED
                blocking[b, n] |= first_run
            for ear in range(reached.shape[1]):
                if not local or hears[b, n, ear]:
                    reached[race, ear, own] = min(reached[race, ear, own], began[n])


def _timers(moment: Moment, decision: Decision, lots: bool) -> _Timers:
    """A user's own ties go by channel. Those between users matter only with `lots`."""
    (networks, users), channel, backoff = decision.defer_any.shape, decision.channel, decision.backoff
    if decision.has_timers:
        channel = np.tile(np.arange(backoff.shape[2]), (networks, users))
        backoff = backoff.reshape(networks, -1)
    user = np.arange(users).repeat(backoff.shape[1] // users)
    if lots:
        order = np.lexsort((randomness.uniform(moment.keys, TIES, moment.slot, users)[:, user], backoff))
    else:
        order = backoff.argsort(kind="stable" if decision.has_timers else None)
    return _Timers(order, user, channel, backoff, decision.defer_any)
