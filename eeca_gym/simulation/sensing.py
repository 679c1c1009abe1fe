"""Missed tones and false alarms."""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from eeca_gym.compiled import Array, copy_run, kernel, row_of
from eeca_gym.randomness import FALSE_ALARMS, MISSES, draw, stream
from eeca_gym.simulation.tones import IDLE, tone_time
from eeca_gym.simulation.world import Moment


class SensingErrors(NamedTuple):
    """One slot's, as (networks, users, channels). All are empty where sensing is perfect."""

    missed: Array
    imagined: Array  # the onset of a tone that is not there
    first_imagined: Array  # on any channel, as (networks, users)


PERFECT_SENSING = SensingErrors(np.empty((0, 0, 0), bool), np.empty((0, 0, 0)), np.empty((0, 0)))


def draw_sensing_errors(moment: Moment) -> SensingErrors:
    s, keys, slot, _ = moment
    if not s.sensing_errors:
        return PERFECT_SENSING
    shape, chance = (len(keys), s.users, s.channels), float(s.false_alarm_probability)
    missed = _happens(keys, MISSES, slot, float(s.miss_probability), s.users * s.channels).reshape(shape)
    alarms = np.flatnonzero(_happens(keys, FALSE_ALARMS, slot, chance, s.users * s.channels))
    errors = SensingErrors(missed, np.full(shape, IDLE), np.full(shape[:2], IDLE))
    _time_alarms(keys, slot, chance, s.minislots, alarms, errors.imagined, errors.first_imagined)
    return errors


@kernel
def _happens(keys: Array, purpose: int, slot: int, chance: float, count: int) -> Array:
    happens = np.zeros((len(keys), count), np.bool_)
    for b in range(len(keys) if chance else 0):
        draws = stream(keys[b], purpose, slot)
        for i in range(count):
            happens[b, i] = draw(draws, i) < chance
    return happens


@kernel
def _time_alarms(
    keys: Array, slot: int, chance: float, minislots: int, alarms: Array, imagined: Array, first: Array
) -> None:
    """Given that it fell below the chance, the draw that raised an alarm is a uniform time."""
    _, users, channels = imagined.shape
    for place in alarms:
        b, i = divmod(place, users * channels)
        n, k = divmod(i, channels)
        imagined[b, n, k] = tone_time(draw(stream(keys[b], FALSE_ALARMS, slot), i) / chance, minislots)
        first[b, n] = min(first[b, n], imagined[b, n, k])


def heard_despite(errors: SensingErrors, reached: Array, channel: Array, sent: Array, start: Array) -> Array:
    """The onsets that each user hears, of those that reach it. It always hears a tone of its own."""
    heard = np.empty(errors.missed.shape)
    _hear(reached, errors.missed.ravel(), errors.imagined.ravel(), channel, sent, start, row_of(heard), heard)
    return heard


@kernel
def _hear(
    reached: Array,
    missed: Array,
    imagined: Array,
    channel: Array,
    sent: Array,
    start: Array,
    row: Sized,
    heard: Array,
) -> None:
    (networks, users), listeners, k, flat = channel.shape, reached.shape[1], len(row), heard.ravel()
    either = np.empty(2)  # to choose from without a branch
    for b in range(networks):
        for n in range(users):
            copy_run(reached, (b * listeners + min(n, listeners - 1)) * k, flat, (b * users + n) * k, k)
        for i in range(users * k):
            cell = np.uint64(b * users * k + i)
            real, false = flat[cell], imagined[cell]
            flat[cell] = false if missed[cell] else min(real, false)
        for n in range(users):
            cell = np.uint64((b * users + n) * k + max(channel[b, n], 0))
            either[0], either[1] = flat[cell], start[b, n]
            flat[cell] = either[np.uint64(sent[b, n])]
