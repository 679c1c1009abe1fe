"""Outcomes, the times at which tones begin, and the errors in hearing them."""

from typing import NamedTuple

import numpy as np

from eeca_gym import randomness
from eeca_gym.compiled import Array
from eeca_gym.simulation.world import World

SILENT, WON, DEFERRED, COLLIDED = range(4)
IDLE = np.inf  # the onset of a channel on which no tone began, and the backoff of a timer that is off
OUTSIDE = -1.0  # the onset of a channel that was already busy when the slot opened


def tone_times(backoff: Array, minislots: int) -> Array:
    """Mini-slots divide [0, 1). A backoff of exactly 1 starts after them all."""
    if not minislots:
        return backoff
    # The margin keeps a backoff computed from a heard onset in that onset's mini-slot.
    early = np.minimum(np.floor(backoff * minislots + 1e-9), minislots - 1) / minislots
    return np.where(backoff < 1, early, backoff)


def sent_tone(outcome: Array) -> Array:
    return (outcome == WON) | (outcome == COLLIDED)


class SensingErrors(NamedTuple):
    """One slot's, as (networks, users, channels). Both are empty where sensing is perfect."""

    missed: Array
    imagined: Array  # the onset of a tone that is not there


PERFECT_SENSING = SensingErrors(np.empty((0, 0, 0), bool), np.empty((0, 0, 0)))


def draw_sensing_errors(world: World) -> SensingErrors:
    s, keys, slot = world.scenario, world.keys, world.slot
    if not s.sensing_errors:
        return PERFECT_SENSING
    missed = randomness.uniform(keys, randomness.MISSES, slot, s.users, s.channels) < s.miss_probability
    # Given that it falls below the probability, the same draw is a uniform time.
    draws = randomness.uniform(keys, randomness.FALSE_ALARMS, slot, s.users, s.channels)
    alarms = draws < s.false_alarm_probability
    imagined = np.full(draws.shape, IDLE)
    imagined[alarms] = tone_times(draws[alarms] / s.false_alarm_probability, s.minislots)
    return SensingErrors(missed, imagined)
