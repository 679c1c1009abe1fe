"""Missed tones and false alarms."""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, copy_run, kernel, row_of
from eeca_gym._internal.randomness import FALSE_ALARMS, MISSES, draw, stream_key
from eeca_gym.simulation.mac.tones import IDLE, tone_time
from eeca_gym.simulation.world import Moment


class SensingErrors(NamedTuple):
    """One slot's. All are empty where sensing is perfect."""

    missed: Array  # (networks, users, channels)
    first_imagined: Array  # (networks, users): the onset of the first tone that is not there
    alarms: Array  # the flat (network, user, channel) of each such tone, in rising order
    alarm_times: Array


PERFECT_SENSING = SensingErrors(
    np.empty((0, 0, 0), bool), np.empty((0, 0)), np.empty(0, np.int64), np.empty(0)
)


def draw_sensing_errors(moment: Moment) -> SensingErrors:
    s = moment.scenario
    if not s.sensing_errors:
        return PERFECT_SENSING
    probabilities = float(s.miss_probability), float(s.false_alarm_probability)
    return SensingErrors(*_draw(moment.keys, moment.slot, s.users, s.channels, *probabilities, s.minislots))


@kernel
def _draw(
    keys: Array, slot: int, users: int, channels: int, miss: float, alarm: float, minislots: int
) -> tuple[Array, Array, Array, Array]:
    links, count = users * channels, 0
    missed, first = np.zeros((len(keys), links), np.bool_), np.full((len(keys), users), IDLE)
    alarms, times = np.empty(missed.size, np.int64), np.empty(missed.size)
    raised = np.zeros((links + 7) // 8 * 8, np.bool_)
    by_eights = raised.view(np.uint64)  # alarms are rare, so most eights can be passed over
    for b in range(len(keys)):
        misses, draws = stream_key(keys[b], MISSES, slot), stream_key(keys[b], FALSE_ALARMS, slot)
        for i in range(links if miss else 0):
            missed[b, i] = draw(misses, i) < miss
        for i in range(links if alarm else 0):
            raised[i] = draw(draws, i) < alarm
        earlier = count
        for eight in range(len(by_eights)):
            if by_eights[eight]:
                for i in range(8 * eight, min(8 * eight + 8, links)):
                    alarms[np.uint64(count)] = b * links + i
                    count += raised[np.uint64(i)]
        for place in range(earlier, count):
            # Given that it fell below the chance, the draw that raised an alarm is a uniform time.
            i = alarms[place] - b * links
            times[place] = tone_time(draw(draws, i) / alarm, minislots)
            first[b, i // channels] = min(first[b, i // channels], times[place])
    return missed.reshape(len(keys), users, channels), first, alarms[:count], times[:count]


@kernel
def imagined_at(alarms: Array, times: Array, cell: int) -> float:
    place = np.searchsorted(alarms, cell)
    return times[place] if place < len(alarms) and alarms[place] == cell else IDLE


def heard_despite(errors: SensingErrors, reached: Array, channel: Array, sent: Array, start: Array) -> Array:
    """The onsets that each user hears, of those that reach it. It always hears a tone of its own."""
    heard = np.empty(errors.missed.shape)
    _hear(tuple(errors), reached, channel, sent, start, row_of(heard), heard.ravel())
    return heard


@kernel
def _hear(
    errors: Fields, reached: Array, channel: Array, sent: Array, start: Array, row: Sized, heard: Array
) -> None:
    by_user, _, alarms, alarm_times = errors
    missed = by_user.ravel()
    (networks, users), listeners, k = channel.shape, reached.shape[1], len(row)
    for b in range(networks):
        for n in range(users):
            copy_run(reached, (b * listeners + min(n, listeners - 1)) * k, heard, (b * users + n) * k, k)
        for i in range(users * k):
            cell = np.uint64(b * users * k + i)
            onset = heard[cell]
            heard[cell] = IDLE if missed[cell] else onset
    for place in range(len(alarms)):
        heard[alarms[place]] = min(heard[alarms[place]], alarm_times[place])
    either = np.empty(2)  # to choose from without a branch
    for b in range(networks):
        for n in range(users):
            cell = np.uint64((b * users + n) * k + max(channel[b, n], 0))
            either[0], either[1] = heard[cell], start[b, n]
            heard[cell] = either[np.uint64(sent[b, n])]
