"""Plain and slow versions of the compiled code, with which the tests compare it.

Most functions handle one network, with Python lists and loops, so that they can be checked by eye. A user is
called n (or m), and a channel k. A user claims a channel with a signal, called a tone, and a channel's onset
is the time of its first tone. `eeca_gym/simulation/mac/contention.py` gives the rules.
"""

import math

import numpy as np

from eeca_gym._internal import randomness

SILENT, WON, DEFERRED, COLLIDED = range(4)


def medium(scenario, key, slot, outside, channel, backoff, defer_any):
    """Play a slot in one collision domain, in which each user tries one channel, or -1 for silence.

    Return each user's outcome, and the onsets that each user hears.
    """
    timers = [{k: time} if k >= 0 else {} for k, time in zip(channel, backoff, strict=True)]
    _, outcome, heard = timer_medium(scenario, key, slot, outside, timers, defer_any)
    return outcome, heard


def timer_medium(scenario, key, slot, outside, timers, defer_any):
    """Play a slot in one collision domain, with the arguments of `contention`.

    Return each user's channel, each user's outcome, and the onsets that each user hears.
    """
    taken, heard = contention(scenario, key, slot, outside, timers, defer_any)
    first_tried = [min(own_timers, key=own_timers.get, default=-1) for own_timers in timers]
    channel = [taken.get(n, k) for n, k in enumerate(first_tried)]
    outcome = [SILENT if k < 0 else DEFERRED for k in channel]
    for n, k in taken.items():
        signals_on_channel = list(taken.values()).count(k) + outside[k]
        outcome[n] = WON if signals_on_channel == 1 else COLLIDED
    return channel, outcome, heard


def contention(scenario, key, slot, outside, timers, defer_any, hears=None):
    """Let the users' timers end in order, and work out who starts a tone.

    Args:
        scenario: The settings.
        key: The network's random key.
        slot: The slot's number.
        outside: Whether a primary user holds each channel.
        timers: For each user, a dict from each channel that it tries to its backoff there.
        defer_any: Whether each user also defers to tones on other channels.
        hears: Whether user m's tone reaches user n, as `hears[m][n]`. By default all tones reach everyone.

    Returns:
        A dict from each user that starts a tone to its channel, and the onsets that each user hears.
    """
    users, channels, minislots = scenario.users, scenario.channels, scenario.minislots
    ties_by_lot = not minislots and hears is None

    def draws(stream, *shape):
        return randomness.uniform(np.array([key]), stream, slot, *shape)[0]

    def tone_start(backoff):
        return math.floor(backoff * minislots) / minislots if minislots else backoff

    lots = draws(randomness.TIES, users)
    missed = draws(randomness.MISSES, users, channels) < scenario.miss_probability
    alarm_draws = draws(randomness.FALSE_ALARMS, users, channels)
    alarm_probability = scenario.false_alarm_probability
    taken = {}

    def audible(n):
        """Return the signals that user n has heard so far, as pairs of a time and a channel."""
        signals = [(tone_start(timers[m][k]), k) for m, k in taken.items() if hears is None or hears[m][n]]
        signals += [(-1, k) for k in range(channels) if outside[k]]
        # The first signal on a channel masks the later ones.
        first_signals = [min(signal for signal in signals if signal[1] == k) for _, k in signals]
        false_alarms = [
            (tone_start(alarm_draws[n, k] / alarm_probability), k)
            for k in range(channels)
            if alarm_draws[n, k] < alarm_probability
        ]
        return [(time, k) for time, k in first_signals if not missed[n, k]] + false_alarms

    timer_ends = sorted((time, lots[n], k, n) for n in range(users) for k, time in timers[n].items())
    for backoff, _, wanted, n in timer_ends:
        own_start = tone_start(backoff)
        earlier = [
            (time, k) for time, k in audible(n) if time < own_start or (time == own_start and ties_by_lot)
        ]
        defers = any(k == wanted or (defer_any[n] and 0 <= time < 1) for time, k in earlier)
        if n not in taken and not defers:
            taken[n] = wanted

    def heard_onset(n, channel):
        return min((time for time, k in audible(n) if k == channel), default=math.inf)

    heard = [[heard_onset(n, k) for k in range(channels)] for n in range(users)]
    for n, k in taken.items():  # A sender hears its own tone.
        heard[n][k] = tone_start(timers[n][k])
    return taken, heard


def blind_onsets(scenario, key, slot, outside, taken, hears=None):
    """Return the onsets that each user hears without carrier sensing, where every signal begins at time 0.

    `taken` is a dict from each sender to its channel. The other arguments are those of `contention`.
    """
    shape = scenario.users, scenario.channels
    missed = randomness.uniform(np.array([key]), randomness.MISSES, slot, *shape)[0]
    alarms = randomness.uniform(np.array([key]), randomness.FALSE_ALARMS, slot, *shape)[0]

    def onset(n, k):
        signals = [0 for m in taken if taken[m] == k and (hears is None or hears[m][n])] + [-1] * outside[k]
        if missed[n, k] < scenario.miss_probability:
            signals = []
        if taken.get(n) == k or alarms[n, k] < scenario.false_alarm_probability:
            signals.append(0)  # A sender never misses its own signal.
        return min(signals, default=math.inf)

    return [[onset(n, k) for k in range(scenario.channels)] for n in range(scenario.users)]


def greedy_matching(utility):
    """Match users to channels by repeatedly taking the largest utility whose user and channel are free.

    Return each user's channel, or -1 if it gets none. `utility` has shape (users, channels).
    """
    assignment = np.full(len(utility), -1)
    remaining = utility.copy()
    while remaining.any():
        user, channel = np.unravel_index(remaining.argmax(), remaining.shape)
        assignment[user] = channel
        remaining[user] = 0
        remaining[:, channel] = 0
    return assignment.tolist()


def needed_powers(scenario, cross_gain, taken, outside):
    """Return a dict of the watts that each sender needs on the spatial medium, found by plain iteration.

    `cross_gain` has shape (transmitters, receivers, channels), `taken` is a dict from each sender to its
    channel, and `outside` says whether a primary user holds each channel.
    """
    noise = 10 ** (scenario.noise_dbm_hz / 10 - 3) * scenario.bandwidth_hz
    goodput = scenario.objective == "goodput"
    snr = -math.log(1 - scenario.goodput_fraction) if goodput else 2**scenario.target_rate - 1
    needed, previous = dict.fromkeys(taken, 0.0), None
    while needed != previous:
        previous = dict(needed)
        for n, k in taken.items():
            others = [m for m in taken if m != n and taken[m] == k]
            interference = sum(min(needed[m], scenario.max_power_w) * cross_gain[m, n, k] for m in others)
            needed[n] = math.inf if outside[k] else float(snr * (noise + interference) / cross_gain[n, n, k])
    return needed


def observation(scenario, utility, previous_utility, gain, present, history):
    """Build one user's basic observation.

    The utilities and the gains have one entry for each channel. `history` holds the user's
    (channel, backoff, outcome, heard onsets) for each slot so far.
    """
    channels = scenario.channels
    average_bid, losses, bid = np.zeros((3, channels))
    # After the loop, these four describe the last slot. The values here stand for the time before any slot.
    channel, backoff, outcome, onsets = -1, 0, SILENT, np.full(channels, math.inf)
    for channel, backoff, outcome, onsets in history:  # noqa: B007
        bid = np.clip(1 - onsets, 0, 1)
        average_bid = 0.75 * average_bid + 0.25 * bid
        if outcome in (DEFERRED, COLLIDED):
            losses[channel] = 0.75 * losses[channel] + 0.25
    was_tried = np.arange(channels) == channel
    channel_features = [
        utility,
        gain / gain.max(),
        [1 / (1 + sum(gain > own_gain)) for own_gain in gain],
        onsets < math.inf,
        bid,
        average_bid,
        onsets == -1,
        utility - previous_utility,
        losses,
        was_tried & (outcome == WON),
        was_tried & (outcome in (DEFERRED, COLLIDED)),
    ]
    elapsed = len(history) / scenario.slots
    load = scenario.users / (scenario.users + channels)
    user_features = [elapsed, present, outcome == COLLIDED, backoff * (channel >= 0), load]
    return np.concatenate([*channel_features, user_features])


def splitmix64(state, count):
    """Return the first `count` outputs of the random number generator SplitMix64, from this state."""
    outputs = []
    for _ in range(count):
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        outputs.append(z ^ z >> 31)
    return outputs


def drifting_taps(scenario, keys, taps, slot):
    """Return the complex fading taps in a slot, straight from Clarke's formula with 16 sinusoids.

    The shape is (networks, users, taps).
    """
    shape = scenario.users, taps, 16
    phasors = randomness.complex_normal(keys, randomness.FADING, *shape) / 4
    arrival_angle = np.pi * (np.arange(16) + randomness.uniform(keys, randomness.DOPPLER, 0, *shape)) / 16
    doppler_hz = scenario.speed_kmh / 3.6 * scenario.carrier_hz / 299_792_458
    rotation = np.exp(2j * np.pi * doppler_hz * np.cos(arrival_angle) * slot * scenario.slot_s)
    return (phasors * rotation).sum(axis=-1)
