"""Missed tones and false alarms. Each is a draw for one user and channel, made only when it is asked for."""

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, kernel, subroutine
from eeca_gym._internal.randomness import FALSE_ALARMS, MISSES, bernoulli, draw, stream_key, threshold
from eeca_gym.simulation.mac.tones import COLLIDED, IDLE, WON, tone_time
from eeca_gym.simulation.moment import Moment


def sensing_errors(moment: Moment) -> Fields:
    """What a kernel needs to draw one slot's. Draws are numbered user x channels + channel."""
    s = moment.scenario
    miss, alarm = threshold(s.miss_probability), threshold(s.false_alarm_probability)
    return moment.keys, moment.slot, miss, alarm, float(s.false_alarm_probability), s.minislots


@subroutine
def false_alarm_time(alarms: np.uint64, link: int, probability: float, minislots: int) -> float:
    """Given that it fell below the probability, the draw that raised an alarm is a uniform time."""
    return tone_time(draw(alarms, link) / probability, minislots)


def heard_despite(errors: Fields, reached: Array, channel: Array, backoff: Array, outcome: Array) -> Array:
    """The onsets that each user hears, of those that reach it. It always hears a tone of its own."""
    heard = reached.repeat(channel.shape[1] // reached.shape[1], axis=1)
    _hear(errors, reached, (channel, backoff, outcome), heard.reshape(len(heard), -1))
    return heard


@kernel
def _hear(errors: Fields, reached: Array, tones: Fields, heard: Array) -> None:
    """The few draws that matter are listed first, which takes no unpredictable branch."""
    (keys, slot, miss, alarm, alarm_probability, minislots), (channel, backoff, outcome) = errors, tones
    (_, listeners, channels), listed = reached.shape, np.empty(heard.shape[1], np.int64)
    for b in range(len(heard)):
        misses, alarms, count = stream_key(keys[b], MISSES, slot), stream_key(keys[b], FALSE_ALARMS, slot), 0
        for n in range(channel.shape[1] if miss else 0):
            if n < listeners:
                count = 0
                for k in range(channels):
                    listed[np.uint64(count)] = k
                    count += reached[b, n, k] < IDLE
            for place in range(count):
                link = n * channels + listed[place]
                if bernoulli(misses, link, miss):
                    heard[b, np.uint64(link)] = IDLE
        count = 0
        for each in range(len(listed) if alarm else 0):
            listed[np.uint64(count)] = each
            count += bernoulli(alarms, each, alarm)
        for place in range(count):
            cell = np.uint64(listed[place])
            time = false_alarm_time(alarms, listed[place], alarm_probability, minislots)
            heard[b, cell] = min(heard[b, cell], time)
        for n in range(channel.shape[1]):
            if (outcome[b, n] == WON) | (outcome[b, n] == COLLIDED):
                heard[b, np.uint64(n * channels + channel[b, n])] = tone_time(backoff[b, n], minislots)
