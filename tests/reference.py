"""Plain, slow versions of what is compiled."""

import math

import numpy as np

from eeca_gym._internal import randomness

SILENT, WON, DEFERRED, COLLIDED = range(4)


def medium(scenario, key, slot, outside, channel, backoff, defer_any):
    """Each user's outcome, and the onsets that each user hears."""
    timers = [{k: time} if k >= 0 else {} for k, time in zip(channel, backoff, strict=True)]
    return timer_medium(scenario, key, slot, outside, timers, defer_any)[1:]


def timer_medium(scenario, key, slot, outside, timers, defer_any):
    """Each user's channel, outcome and heard onsets. `timers` has a dict from channel to backoff per user."""
    taken, heard = contention(scenario, key, slot, outside, timers, defer_any)
    channel = [taken.get(n, min(own, key=own.get, default=-1)) for n, own in enumerate(timers)]
    outcome = [SILENT if k < 0 else DEFERRED for k in channel]
    for n, k in taken.items():
        outcome[n] = WON if list(taken.values()).count(k) + outside[k] == 1 else COLLIDED
    return channel, outcome, heard


def contention(scenario, key, slot, outside, timers, defer_any, hears=None):
    """The channel of each user that sends a tone, and the onsets that each user hears."""
    users, channels, minislots = scenario.users, scenario.channels, scenario.minislots
    lots = not minislots and hears is None

    def draws(stream, *shape):
        return randomness.uniform(np.array([key]), stream, slot, *shape)[0]

    def start(time):
        return math.floor(time * minislots) / minislots if minislots else time

    luck = draws(randomness.TIES, users)
    missed = draws(randomness.MISSES, users, channels) < scenario.miss_probability
    alarm, chance = draws(randomness.FALSE_ALARMS, users, channels), scenario.false_alarm_probability
    taken = {}

    def audible(n):
        tones = [(start(timers[m][k]), k) for m, k in taken.items() if hears is None or hears[m][n]]
        tones += [(-1, k) for k in range(channels) if outside[k]]
        imagined = [(start(alarm[n, k] / chance), k) for k in range(channels) if alarm[n, k] < chance]
        firsts = [min(tone for tone in tones if tone[1] == k) for _, k in tones]  # they mask later ones
        return [(time, k) for time, k in firsts if not missed[n, k]] + imagined

    ends = sorted((time, luck[n], k, n) for n in range(users) for k, time in timers[n].items())
    for backoff, _, wanted, n in ends:
        own = start(backoff)
        before = [(time, k) for time, k in audible(n) if time < own or (time == own and lots)]
        if n not in taken and not any(k == wanted or (defer_any[n] and 0 <= t < 1) for t, k in before):
            taken[n] = wanted

    heard = [
        [min((time for time, c in audible(n) if c == k), default=math.inf) for k in range(channels)]
        for n in range(users)
    ]
    for n, k in taken.items():
        heard[n][k] = start(timers[n][k])
    return taken, heard


def greedy_matching(utility):
    """Each user's channel, or -1: the largest entry that is left, again and again."""
    assignment, left = np.full(len(utility), -1), utility.copy()
    while left.any():
        user, channel = np.unravel_index(left.argmax(), left.shape)
        assignment[user], left[user], left[:, channel] = channel, 0, 0
    return assignment.tolist()


def needed_powers(scenario, cross_gain, taken, outside):
    """The power that each sender needs on the spatial medium, by plain iteration."""
    noise = 10 ** (scenario.noise_dbm_hz / 10 - 3) * scenario.bandwidth_hz
    goodput = scenario.objective == "goodput"
    snr = -math.log(1 - scenario.goodput_fraction) if goodput else 2**scenario.target_rate - 1
    needed, before = dict.fromkeys(taken, 0.0), None
    while needed != before:
        before = dict(needed)
        for n, k in taken.items():
            others = [m for m in taken if m != n and taken[m] == k]
            interference = sum(min(needed[m], scenario.max_power_w) * cross_gain[m, n, k] for m in others)
            needed[n] = math.inf if outside[k] else float(snr * (noise + interference) / cross_gain[n, n, k])
    return needed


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


def drifting_taps(scenario, keys, taps, slot):
    """Clarke's sum of 16 sinusoids, straight from the formula."""
    shape = scenario.users, taps, 16
    phasors = randomness.complex_normal(keys, randomness.FADING, *shape) / 4
    arrival = np.pi * (np.arange(16) + randomness.uniform(keys, randomness.DOPPLER, 0, *shape)) / 16
    doppler_hz = scenario.speed_kmh / 3.6 * scenario.carrier_hz / 299_792_458
    return (phasors * np.exp(2j * np.pi * doppler_hz * np.cos(arrival) * slot * scenario.slot_s)).sum(axis=-1)
