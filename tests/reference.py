"""Plain, slow versions of what is compiled."""

import math

import numpy as np

from eeca_gym import randomness

SILENT, WON, DEFERRED, COLLIDED = range(4)


def medium(scenario, key, slot, outside, channel, backoff, defer_any):
    """Each user's outcome, and the onsets that each user hears."""
    users, channels, minislots = scenario.users, scenario.channels, scenario.minislots

    def draws(purpose, *shape):
        return randomness.uniform(np.array([key]), purpose, slot, *shape)[0]

    def start(time):
        return math.floor(time * minislots) / minislots if minislots else time

    luck = draws(randomness.TIES, users)
    missed = draws(randomness.MISSES, users, channels) < scenario.miss_probability
    alarm, chance = draws(randomness.FALSE_ALARMS, users, channels), scenario.false_alarm_probability
    tones = [(-1, k) for k in range(channels) if outside[k]]

    def audible(n):
        imagined = [(start(alarm[n, k] / chance), k) for k in range(channels) if alarm[n, k] < chance]
        firsts = [min(tone for tone in tones if tone[1] == k) for _, k in tones]  # they mask later ones
        return [(time, k) for time, k in firsts if not missed[n, k]] + imagined

    senders = []
    for n in sorted((n for n in range(users) if channel[n] >= 0), key=lambda n: (start(backoff[n]), luck[n])):
        own = start(backoff[n])
        before = [(time, k) for time, k in audible(n) if time < own or (time == own and not minislots)]
        if not any(k == channel[n] or (defer_any[n] and 0 <= time < 1) for time, k in before):
            tones.append((own, channel[n]))
            senders.append(n)

    outcome = [SILENT if k < 0 else DEFERRED for k in channel]
    heard = [
        [min((time for time, c in audible(n) if c == k), default=math.inf) for k in range(channels)]
        for n in range(users)
    ]
    for n in senders:
        outcome[n] = WON if sum(k == channel[n] for _, k in tones) == 1 else COLLIDED
        heard[n][channel[n]] = start(backoff[n])
    return outcome, heard


def observation(scenario, utility, previous_utility, gain, present, history):
    """One user's observation. `history` holds its (channel, backoff, outcome, onsets) for each slot."""
    channels = scenario.channels
    average, losses, bid = np.zeros((3, channels))
    channel, backoff, outcome, onsets = -1, 0, SILENT, np.full(channels, math.inf)
    for channel, backoff, outcome, onsets in history:  # noqa: B007
        bid = np.clip(1 - onsets, 0, 1)
        average = 0.75 * average + 0.25 * bid
        if outcome in (DEFERRED, COLLIDED):
            losses[channel] = 0.75 * losses[channel] + 0.25
    here = np.arange(channels) == channel
    planes = [
        utility,
        gain / gain.max(),
        [1 / (1 + sum(gain > own)) for own in gain],
        onsets < math.inf,
        bid,
        average,
        onsets == -1,
        utility - previous_utility,
        losses,
        here & (outcome == WON),
        here & (outcome in (DEFERRED, COLLIDED)),
    ]
    load = scenario.users / (scenario.users + channels)
    user = [len(history) / scenario.slots, present, outcome == COLLIDED, backoff * (channel >= 0), load]
    return np.concatenate([*planes, user])


def splitmix64(state, count):
    outputs = []
    for _ in range(count):
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        outputs.append(z ^ z >> 31)
    return outputs
