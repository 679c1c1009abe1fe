"""Putting the timers of a slot in the order in which they end."""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array, kernel, row_of
from eeca_gym.simulation.actions import AnyAction, Timers
from eeca_gym.simulation.tones import IDLE, tone_times
from eeca_gym.simulation.world import Moment

_MOST_USERS_COUNTED = 64  # counting the earlier timers beats sorting, but its cost grows with N squared


class Events(NamedTuple):
    """Each network's timers as (networks, timers). Those that are off come last, with a backoff of inf."""

    user: Array
    channel: Array
    backoff: Array
    start: Array  # of its tone


def in_time_order(moment: Moment, action: AnyAction, lots: bool) -> Events:
    """With `lots`, ties go by the users' luck. A user's own go by channel."""
    s, keys, slot, _ = moment
    if isinstance(action, Timers) or lots or s.users > _MOST_USERS_COUNTED:
        channel, backoff = _each_timer(action)
        order = _sorted(backoff, randomness.uniform(keys, randomness.TIES, slot, s.users))
        user = order // backoff.shape[2]
        channel, backoff = (
            np.take_along_axis(part.reshape(order.shape), order, 1) for part in (channel, backoff)
        )
    else:
        user, channel, backoff = _counted(action.channel, action.backoff, row_of(action.channel))
    return Events(user, channel, backoff, tone_times(backoff, s.minislots))


def _each_timer(action: AnyAction) -> tuple[Array, Array]:
    """Channels and backoffs, as (networks, users, timers)."""
    if isinstance(action, Timers):
        return np.broadcast_to(np.arange(action.backoff.shape[2]), action.backoff.shape), action.backoff
    return action.channel[..., None], np.where(action.channel < 0, IDLE, action.backoff)[..., None]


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
