"""The general contention: timers end in time order, and each user acts on what it has heard so far."""

import numpy as np

from eeca_gym import randomness
from eeca_gym.compiled import Array, kernel
from eeca_gym.simulation.actions import AnyAction, Timers
from eeca_gym.simulation.tones import IDLE, OUTSIDE, SensingErrors, tone_times
from eeca_gym.simulation.world import World


class Race:
    """One slot's timers in a batch of networks. A user of one channel has one timer."""

    def __init__(self, world: World, action: AnyAction, errors: SensingErrors, lots: bool) -> None:
        """With `lots`, tones that begin together come one after another, in a random order."""
        if isinstance(action, Timers):
            backoff = action.backoff
            channel = np.broadcast_to(np.arange(backoff.shape[2]), backoff.shape).copy()
        else:
            channel = action.channel[..., None]
            backoff = np.where(channel < 0, IDLE, action.backoff[..., None])
        self._channel, self._backoff, self._defer_any = channel, backoff, action.defer_any
        self._outside, self._errors, self._lots = world.outside, errors, lots
        self._start = tone_times(backoff, world.scenario.minislots)
        luck = randomness.uniform(world.keys, randomness.TIES, world.slot, world.scenario.users)
        self._order = _in_time_order(backoff, luck)

    def run(self, hears: Array, without: int) -> tuple[Array, Array, Array, Array]:
        """Each user's channel and backoff, whether it sent a tone, and the first tones that reach listeners.

        `hears` is (networks, senders, listeners). A user that sent no tone is left with its earliest timer.
        """
        sent = np.zeros(self._defer_any.shape, bool)
        channel, backoff = np.full(sent.shape, -1), np.ones(sent.shape)
        reached = np.where(self._outside, OUTSIDE, IDLE)[:, None].repeat(hears.shape[2], axis=1)
        timers = self._order, self._channel, self._backoff, self._start, self._defer_any
        _run(*timers, hears, *self._errors, self._lots, without, channel, backoff, sent, reached)
        return channel, backoff, sent, reached


@kernel
def _in_time_order(backoff: Array, luck: Array) -> Array:
    """Each network's running timers as (user, timer), and then -1. Ties go by luck, and then by channel."""
    networks, users, timers = backoff.shape
    order = np.full((networks, users * timers, 2), -1, np.int32)
    running, times = np.empty((users * timers, 2), np.int32), np.empty(users * timers)
    for b in range(networks):
        count = 0
        for n in np.argsort(luck[b]):
            for timer in range(timers):
                if backoff[b, n, timer] < IDLE:
                    running[count, 0], running[count, 1], times[count] = n, timer, backoff[b, n, timer]
                    count += 1
        for place, event in enumerate(np.argsort(times[:count], kind="mergesort")):
            order[b, place, 0], order[b, place, 1] = running[event, 0], running[event, 1]
    return order


@kernel
def _run(
    order: Array,
    timer_channel: Array,
    timer_backoff: Array,
    start: Array,
    defer_any: Array,
    hears: Array,
    missed: Array,
    imagined: Array,
    lots: bool,
    without: int,
    channel: Array,
    backoff: Array,
    sent: Array,
    reached: Array,
) -> None:
    networks, listeners, channels = reached.shape
    for b in range(networks):
        for place in range(order.shape[1]):
            n, timer = order[b, place, 0], order[b, place, 1]
            if n < 0:
                break
            if sent[b, n] or n == without:
                continue
            own, time, quiet = timer_channel[b, n, timer], start[b, n, timer], True
            low, high = (0, channels) if defer_any[b, n] else (own, own + 1)
            for k in range(low, high):
                onset = reached[b, min(n, listeners - 1), k]
                stops = (onset <= time if lots else onset < time) and (k == own or 0 <= onset < 1)
                if len(missed):
                    stops = (stops and not missed[b, n, k]) or imagined[b, n, k] < time
                quiet &= not stops
            if quiet or channel[b, n] < 0:
                channel[b, n], backoff[b, n], sent[b, n] = own, timer_backoff[b, n, timer], quiet
            for listener in range(listeners if quiet else 0):
                if hears[b, n, listener]:
                    reached[b, listener, own] = min(reached[b, listener, own], time)
