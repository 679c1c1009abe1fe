"""The general contention, which is played as a race between backoff timers.

A timer belongs to one user and one channel, and ends after its backoff. A user that tries one channel has one
timer. A user whose action is `Timers` has a timer for each channel. The race goes through the timers of a
network in the order in which they end. When a timer ends, its user acts on what it has heard so far:

- If the user already has a channel, it ignores the timer.
- If the user has heard an earlier signal, it defers on that channel. It may still win with a later timer.
- Otherwise the user takes the channel, and starts a signal, called a tone, which later users may hear.

The onset of a channel is the time of the first tone on it. `contention.py` gives the full rules. Unlike the
fast path in `tones.py`, the race allows several timers for a user, sensing errors, and users that hear only
their neighbours.
"""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array, Fields, kernel
from eeca_gym._internal.randomness import FALSE_ALARMS, MISSES, TIES, bernoulli, stream_key
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.mac.sensing import false_alarm_time, sensing_errors
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, IDLE, OUTSIDE, SILENT, WON, tone_time
from eeca_gym.simulation.moment import Moment

_NOBODY = -1  # This stands in for the silent user in the real race, where nobody is silenced.
_EVERYONE_HEARS = np.empty((0, 0, 0), bool)  # An empty `hears` means that all users hear each other.


class Access(NamedTuple):
    """The result of a contention. Its arrays have one row for each network, or one for each replay.

    Attributes:
        channel: The channel that each user took, or else the first one that it tried, or -1 if it tried
            none. The shape is (rows, users).
        backoff: The user's backoff on that channel, with shape (rows, users).
        outcome: `SILENT`, `WON`, `DEFERRED` or `COLLIDED`, with shape (rows, users). A winner's data may
            still fail on its link.
        reached: The onsets that reach each listener, before any sensing errors, with shape
            (rows, listeners, channels). If all users hear each other, a single listener stands for them all.
        network: The network of each row, or None if the rows are the networks in order.
    """

    channel: Array
    backoff: Array
    outcome: Array
    reached: Array
    network: Any = None


class _Timers(NamedTuple):
    """All the timers of a batch. A network's timers are numbered user after user.

    A timer that is off has a backoff of inf, or a channel of -1.

    Attributes:
        order: The numbers of the timers in the order in which they end, with shape (networks, timers).
        user: The user of each timer, with shape (timers,).
        channel: The channel of each timer, with shape (networks, timers).
        backoff: The backoff of each timer, with shape (networks, timers).
        defer_any: Whether each user also defers to tones on other channels, with shape (networks, users).
    """

    order: Array
    user: Array
    channel: Array
    backoff: Array
    defer_any: Array


class _Medium(NamedTuple):
    """The conditions under which the race is run.

    Attributes:
        outside: Whether a primary user holds each channel, with shape (networks, channels).
        hears: Whether each sender's tone reaches each listener, with shape (networks, senders, listeners).
            It is empty if all users hear each other.
        ties_by_lot: Whether tones that begin together count as one after another, in a random order. That is
            so if all users hear each other and there are no mini-slots.
        reuse: Whether several senders may share a channel. If not, they collide.
    """

    outside: Array
    hears: Array
    ties_by_lot: bool
    reuse: bool


class Race:
    """The race between the timers of one slot, in a batch of networks.

    Args:
        moment: The world in this slot.
        decision: The users' channels and backoffs, with the axes (networks, users).
        hears: Whether each sender's tone reaches each listener, with shape (networks, senders, listeners).
            By default all users hear each other.
        reuse: Whether several senders may share a channel without colliding.

    Attributes:
        errors: The values from which the slot's sensing errors are drawn.
    """

    def __init__(
        self, moment: Moment, decision: Decision, hears: Array = _EVERYONE_HEARS, reuse: bool = False
    ) -> None:
        ties_by_lot = not moment.scenario.minislots and not len(hears)
        self._timers = _sorted_timers(moment, decision, ties_by_lot)
        self._medium = _Medium(moment.outside, hears, ties_by_lot, reuse)
        self.errors = sensing_errors(moment, moment.scenario.minislots)

    def run(self) -> Access:
        """Run the race in every network, and return how it ended."""
        networks, _ = shape = self._timers.defer_any.shape
        listeners = self._medium.hears.shape[2] or 1
        reached = np.where(self._medium.outside, OUTSIDE, IDLE)[:, None].repeat(listeners, axis=1)
        channel, backoff, outcome = np.empty(shape, int), np.empty(shape), np.empty(shape, np.int8)
        self._access = Access(channel, backoff, outcome, reached)
        # The kernel marks each user that made another defer or collide. Only those need a full replay.
        self._blocked_others = np.zeros(shape, bool)
        every_network = Access(channel, backoff, outcome, reached, np.arange(networks))
        self._fill_in(every_network, np.full(networks, _NOBODY))
        return self._access

    def replay(self, network: Array, silent_user: Array) -> Access:
        """Run the race again several times, each time in one network with one user silent.

        `run` must have been called first.

        Args:
            network: The network of each replay, with shape (replays,).
            silent_user: The user that is silent in each replay, with shape (replays,).

        Returns:
            The result, with one row for each replay. Its onsets, `reached`, are left empty.
        """
        channel = self._access.channel.take(network, axis=0)
        backoff = self._access.backoff.take(network, axis=0)
        outcome = self._access.outcome.take(network, axis=0)
        access = Access(channel, backoff, outcome, np.empty((0, 0, 0)), network)
        self._fill_in(access, silent_user)
        return access

    def _fill_in(self, access: Access, silent_user: Array) -> None:
        # A kernel accepts plain tuples faster than named ones.
        timers, medium = tuple(self._timers), tuple(self._medium)
        _run_races(timers, medium, self.errors, silent_user, self._blocked_others, tuple(access))


@kernel
def _run_races(
    timers: Fields, medium: Fields, errors: Fields, silent_user: Array, blocked_others: Array, access: Fields
) -> None:
    """Run one race for each row of `access`, and write the results into its arrays.

    Indices are cast to uint64 so that Numba does not test them for negative values.

    Args:
        timers: The fields of `_Timers`.
        medium: The fields of `_Medium`.
        errors: The result of `sensing_errors`.
        silent_user: The user to leave out of each row's race, or `_NOBODY` in the real race.
        blocked_others: Whether each user made another defer or collide, with shape (networks, users). The
            real race fills it in, and replays read it.
        access: The fields of `Access`. For a replay, they must start as the results of the real race.
    """
    order, timer_user, timer_channel, timer_backoff, defer_any = timers
    outside, hears, ties_by_lot, reuse = medium
    keys, slot, miss_threshold, alarm_threshold, alarm_probability, minislots = errors
    channel, backoff, outcome, reached, network = access
    users, channels = channel.shape[1], outside.shape[1]
    local_hearing = len(hears) > 0
    can_miss = miss_threshold > 0

    # `senders[k]` lists the users that have started a tone on channel k, and `sender_count[k]` counts them.
    # One more list, with the index `all_channels`, holds the senders of all channels together.
    senders = np.empty((channels + 1, users), np.uint64)
    sender_count = np.empty(channels + 1, np.int64)
    all_channels = np.uint64(channels)
    tone_start = np.empty(users)

    for row in range(len(network)):
        net = np.uint64(network[row])
        is_real_race = silent_user[row] == _NOBODY
        if not (is_real_race or blocked_others[net, silent_user[row]]):
            # The silent user was in nobody's way, so all the other users keep their results.
            channel[row, silent_user[row]] = -1
            outcome[row, silent_user[row]] = SILENT
            continue
        for i in range(users):
            channel[row, i] = -1
            backoff[row, i] = 1.0
            outcome[row, i] = SILENT
        for i in range(channels + 1):
            sender_count[i] = 0
        miss_key = stream_key(keys[net], MISSES, slot)
        alarm_key = stream_key(keys[net], FALSE_ALARMS, slot)

        for turn in range(order.shape[1]):
            timer = np.uint64(order[net, turn])
            owner, wanted = timer_user[timer], timer_channel[net, timer]
            user, own_channel = np.uint64(owner), np.uint64(wanted)  # These copies serve as array indices.
            first_draw = owner * channels  # The user's sensing error on channel k is draw `first_draw + k`.
            if (owner == silent_user[row]) | (wanted < 0) | (outcome[row, user] == WON):
                continue
            time = tone_time(timer_backoff[net, timer], minislots)
            if time == IDLE:  # This timer is off, and so are all the later ones.
                break

            # The first reason to defer is a primary user on the channel, unless the user misses it.
            defers = False
            if outside[net, own_channel]:
                defers = not bernoulli(miss_key, first_draw + wanted, miss_threshold)

            # The second reason is an earlier tone that the user hears.
            watched_list = all_channels if defer_any[net, user] else own_channel
            tones_to_check = 0 if defers else sender_count[watched_list]
            for i in range(tones_to_check):
                rival = senders[watched_list, i]
                in_range = not local_hearing or hears[net, rival, user]
                if in_range and (tone_start[rival] < time or ties_by_lot):
                    k = channel[row, rival]
                    # A tone on another channel matters only before time 1, and if no primary user masks it.
                    matters = (k == wanted) | ((tone_start[rival] < 1) & ~outside[net, np.uint64(k)])
                    if matters and not (can_miss and bernoulli(miss_key, first_draw + k, miss_threshold)):
                        defers = True
                        blocked_others[net, rival] |= is_real_race
                        break

            # The third reason is a false alarm that comes before the timer ends.
            if alarm_threshold and not defers:
                watched_channels = range(channels) if defer_any[net, user] else range(wanted, wanted + 1)
                for k in watched_channels:
                    if bernoulli(alarm_key, first_draw + k, alarm_threshold):
                        alarm_time = false_alarm_time(alarm_key, first_draw + k, alarm_probability, minislots)
                        defers |= alarm_time < time

            # The result names the channel that the user took, or else the first one that it tried.
            if not defers or channel[row, user] < 0:
                channel[row, user] = own_channel
                backoff[row, user] = timer_backoff[net, timer]
            outcome[row, user] = DEFERRED if defers else WON
            if not defers:
                senders[own_channel, np.uint64(sender_count[own_channel])] = user
                senders[all_channels, np.uint64(sender_count[all_channels])] = user
                sender_count[own_channel] += 1
                sender_count[all_channels] += 1
                tone_start[user] = time

        # All timers have ended. Mark the collisions, and work out which onsets reach each listener.
        for i in range(sender_count[all_channels]):
            user = senders[all_channels, i]
            own_channel = np.uint64(channel[row, user])
            if not reuse and (sender_count[own_channel] > 1 or outside[net, own_channel]):
                outcome[row, user] = COLLIDED
                blocked_others[net, user] |= is_real_race
            for listener in range(reached.shape[1]):
                if not local_hearing or hears[net, user, listener]:
                    onset = min(reached[row, listener, own_channel], tone_start[user])
                    reached[row, listener, own_channel] = onset


def _sorted_timers(moment: Moment, decision: Decision, ties_by_lot: bool) -> _Timers:
    """List the timers of a decision, with the order in which they end.

    Among one user's timers with equal backoffs, the lower channel comes first. The order of different users
    with equal backoffs matters only with `ties_by_lot`, and is then drawn at random.
    """
    networks, users = decision.defer_any.shape
    channel, backoff = decision.channel, decision.backoff
    if decision.has_timers:
        channel = np.tile(np.arange(backoff.shape[2]), (networks, users))
        backoff = backoff.reshape(networks, -1)
    timers_per_user = backoff.shape[1] // users
    user = np.arange(users).repeat(timers_per_user)
    if ties_by_lot:
        lots = randomness.uniform(moment.keys, TIES, moment.slot, users)
        order = np.lexsort((lots[:, user], backoff))  # This sorts by backoff, and equal backoffs by lot.
    else:
        order = backoff.argsort(kind="stable" if decision.has_timers else None)
    return _Timers(order, user, channel, backoff, decision.defer_any)
