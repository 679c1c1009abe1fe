"""The errors of carrier sensing, and their effect on the onsets that users hear.

A tone is the signal with which a user claims a channel, and a channel's onset is the time of its first tone.
A user can make two errors. In a miss, it does not hear a busy channel. In a false alarm, it imagines a tone
at a random time.

Each error has one random draw for each user and channel in a slot, with the index
`user * channels + channel`. A draw is a hash of that index, so it is computed only when it is needed, and it
gives the same answer every time. The contention in `race.py` and the onsets here therefore always agree.
"""

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, in_place_kernel, subroutine
from eeca_gym._internal.randomness import FALSE_ALARMS, MISSES, bernoulli, draw, stream_key, threshold
from eeca_gym.simulation.mac.tones import COLLIDED, IDLE, WON, tone_time
from eeca_gym.simulation.moment import Moment


def sensing_errors(moment: Moment, minislots: int) -> Fields:
    """Return the values from which a kernel can draw the sensing errors of one slot.

    Args:
        moment: The world in this slot.
        minislots: The number of mini-slots to which the time of a false alarm is rounded, or 0 for none.

    Returns:
        The tuple (keys, slot, miss_threshold, alarm_threshold, alarm_probability, minislots). A threshold is
        a probability in the integer form that `bernoulli` takes, and is 0 if that error never happens.
    """
    scenario = moment.scenario
    miss_threshold = threshold(scenario.miss_probability)
    alarm_threshold = threshold(scenario.false_alarm_probability)
    alarm_probability = float(scenario.false_alarm_probability)
    return moment.keys, moment.slot, miss_threshold, alarm_threshold, alarm_probability, minislots


@subroutine
def false_alarm_time(alarm_key: np.uint64, draw_index: int, probability: float, minislots: int) -> float:
    """Return the time of the imagined tone, for a draw that is known to have raised a false alarm.

    Such a draw is uniform between 0 and `probability`. Dividing it by the probability gives a uniform time,
    so no second draw is needed.
    """
    return tone_time(draw(alarm_key, draw_index) / probability, minislots)


def heard_onsets(errors: Fields, reached: Array, channel: Array, backoff: Array, outcome: Array) -> Array:
    """Return the onsets that each user hears after its misses and false alarms.

    A user that started a tone always hears that tone as the onset of its channel.

    Args:
        errors: The result of `sensing_errors`.
        reached: The true onsets that reach the users, with shape (networks, listeners, channels). A single
            listener stands for all users.
        channel: Each user's channel, with shape (networks, users).
        backoff: Each user's backoff, with shape (networks, users).
        outcome: Each user's outcome, with shape (networks, users).

    Returns:
        The heard onsets, with shape (networks, users, channels).
    """
    users, listeners = channel.shape[1], reached.shape[1]
    heard = reached.repeat(users // listeners, axis=1)
    _apply_errors(errors, (channel, backoff, outcome), heard.reshape(len(heard), -1))
    return heard


@in_place_kernel
def _apply_errors(errors: Fields, tones: Fields, heard: Array) -> None:
    """Edit `heard`, which starts as the true onsets and has shape (networks, users * channels).

    Only a few of the draws matter. It is still faster to make all of them, because a loop without a branch
    can be vectorised.
    """
    keys, slot, miss_threshold, alarm_threshold, alarm_probability, minislots = errors
    channel, backoff, outcome = tones
    networks, users = channel.shape
    draws = heard.shape[1]
    channels = draws // users
    for net in range(networks):
        if miss_threshold:
            miss_key = stream_key(keys[net], MISSES, slot)
            for i in range(draws):
                onset = heard[net, i]
                heard[net, i] = IDLE if bernoulli(miss_key, i, miss_threshold) else onset

        if alarm_threshold:
            alarm_key = stream_key(keys[net], FALSE_ALARMS, slot)
            for i in range(draws):
                alarm_time = false_alarm_time(alarm_key, i, alarm_probability, minislots)
                # An alarm is heard if it is raised, and comes before any true tone.
                is_heard = bernoulli(alarm_key, i, alarm_threshold) & (alarm_time < heard[net, i])
                heard[net, i] = alarm_time if is_heard else heard[net, i]

        # A sender hears its own tone.
        for user in range(users):
            if (outcome[net, user] == WON) | (outcome[net, user] == COLLIDED):
                own_cell = np.uint64(user * channels + channel[net, user])
                heard[net, own_cell] = tone_time(backoff[net, user], minislots)
