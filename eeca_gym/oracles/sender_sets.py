"""The best set of senders for each channel of one network, exactly."""

from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, kernel, subroutine
from eeca_gym.radio.interference import settle_powers


class Reuse(NamedTuple):
    """One network's problem, in the units of power in which all users have one limit."""

    alone_w: Array  # (channels, users): the power needed without interference; inf where it cannot send
    leak: Array  # (channels, transmitters, receivers): gain over noise
    worth: Array  # per user: the utility without any power, if `linear`
    weight: Array  # per user: its utility is this / (power + overhead)
    overhead_w: Array
    max_power_w: float
    linear: bool  # the utility is instead worth - weight x power / the limit


@subroutine
def utility_of(problem: Reuse, user: int, power_w: float) -> float:
    if problem.linear:
        return problem.worth[user] - problem.weight[user] * power_w / problem.max_power_w
    return problem.weight[user] / (power_w + problem.overhead_w[user])


def best_sender_sets(problem: Reuse) -> Array:
    """Each user's channel, or -1, by dynamic programming over subsets. It takes K x 3^N steps at most.

    A sender that fails earns nothing and only harms the rest, so feasible sets are enough.
    """
    channels, users = problem.alone_w.shape
    worth = np.zeros((channels, 1 << users))
    for k in range(channels):
        _worth_of_sets(problem, k, worth[k])
    return best_partition(worth)


def best_partition(worth: Array) -> Array:
    """Return each user's channel, or -1, from the worth of each set of senders, as (channels, bit masks)."""
    channels, users = len(worth), worth.shape[1].bit_length() - 1
    best = np.zeros(1 << users)  # that each set of users can earn on the channels so far
    chosen = np.zeros((channels, len(best)), np.int32)
    for k in range(channels):
        _add_channel(worth[k], best.copy(), best, chosen[k])
    channel, left = np.full(users, -1), len(best) - 1
    for k in reversed(range(channels)):
        channel[chosen[k, left] >> np.arange(users) & 1 == 1] = k
        left ^= chosen[k, left]
    return channel


@kernel
def _add_channel(worth: Array, before: Array, best: Array, chosen: Array) -> None:
    for senders in range(len(worth)):
        rest = others = (len(worth) - 1) ^ senders
        while worth[senders] > 0:
            total, both = before[np.uint64(others)] + worth[senders], np.uint64(others | senders)
            if total > best[both]:
                best[both], chosen[both] = total, senders
            if others == 0:
                break
            others = (others - 1) & rest


@kernel
def _worth_of_sets(problem: Reuse, k: int, worth: Array) -> None:
    """The utility of each set of senders on one channel, or -1 if any of them would fail."""
    users = len(problem.weight)
    members, needed_w, table = np.empty(users, np.uint64), np.empty(users), np.empty((users + 1, users))
    alone_w, leak = problem.alone_w[k], problem.leak[k]
    for senders in range(1, len(worth)):
        count, feasible = 0, True
        for n in range(users):
            if senders >> n & 1:
                members[count] = n
                count += 1
                feasible &= worth[senders ^ 1 << n] >= 0
        if feasible:
            settle_powers(members, count, alone_w, leak, problem.max_power_w, table, needed_w)
            for i in range(count):
                feasible &= needed_w[i] <= problem.max_power_w
                worth[senders] += utility_of(problem, members[i], needed_w[i])
        if not feasible:
            worth[senders] = -1
