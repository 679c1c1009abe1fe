"""The exact choice of the best set of senders for each channel of one network.

A set of senders is feasible on a channel if all of them can reach their target rates at once, within the
maximum power. A sender that fails earns nothing and only harms the others, so only feasible sets matter.

The method has two steps:

1. For each channel and each set of users, work out the powers that they need together, and so their utility.
2. Share the users out among the channels by dynamic programming. For every set of users, keep the most that
   it can earn on the channels considered so far, and then add one channel at a time.

For N users and K channels, the second step takes at most K * 3 ** N operations.

A set of users is stored as a bit mask: an integer whose bit n is 1 if user n is in the set. An array with a
value for every set thus has 2 ** N entries.
"""

from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, in_place_kernel, kernel, subroutine
from eeca_gym.radio.interference import settle_powers


class ReuseProblem(NamedTuple):
    """The problem of choosing the senders on each channel of one network.

    On channel k, user n needs the power `alone_w[k, n] * (1 + interference)`. The interference is the sum of
    `leak[k, j, n] * power[j]` over the other senders j on that channel. Each user's powers are scaled so that
    all users have the same maximum. `utility_of` gives the utility for a power.

    Attributes:
        alone_w: The power that each user needs without interference, as (channels, users). It is infinite
            where the user cannot send.
        leak: The gain of each path divided by the noise power, as (channels, transmitters, receivers).
        worth: What each user would earn with a power of 0, as (users,). Only a linear utility reads it.
        weight: The factor in each user's utility, as (users,).
        overhead_w: The power that each user spends besides its transmit power, as (users,).
        max_power_w: The maximum transmit power of all users.
        linear: If true, the utility is `worth - weight * power / max_power_w`. Otherwise the utility is
            `weight / (power + overhead_w)`.
    """

    alone_w: Array
    leak: Array
    worth: Array
    weight: Array
    overhead_w: Array
    max_power_w: float
    linear: bool


@subroutine
def utility_of(problem: ReuseProblem, user: int, power_w: float) -> float:
    """Return the utility of a user that reaches its target rate with this transmit power."""
    if problem.linear:
        return problem.worth[user] - problem.weight[user] * power_w / problem.max_power_w
    return problem.weight[user] / (power_w + problem.overhead_w[user])


def best_sender_sets(problem: ReuseProblem) -> Array:
    """Return each user's channel, or -1 for silence, in the schedule with the highest total utility."""
    channels, users = problem.alone_w.shape
    set_utility = np.zeros((channels, 1 << users))
    for k in range(channels):
        _fill_set_utilities(problem, k, set_utility[k])
    return best_partition(set_utility)


def best_partition(set_utility: Array) -> Array:
    """Give each channel a set of senders, with no user in two sets, so that the total utility is highest.

    Args:
        set_utility: What each set of senders earns on each channel, as (channels, bit masks). A set is never
            chosen unless its utility is positive.

    Returns:
        Each user's channel, or -1 for silence, as (users,).
    """
    channels = len(set_utility)
    users = set_utility.shape[1].bit_length() - 1
    # best[mask] is the most that this set of users can earn on the channels so far, and chosen[k, mask] is
    # the part of the set that then sends on channel k.
    best = np.zeros(1 << users)
    chosen = np.zeros((channels, len(best)), np.int32)
    for k in range(channels):
        _add_channel(set_utility[k], best.copy(), best, chosen[k])

    # Read the choices back, starting from the last channel and the set of all users.
    channel = np.full(users, -1)
    unassigned = len(best) - 1
    for k in reversed(range(channels)):
        senders = chosen[k, unassigned]
        is_sender = (senders >> np.arange(users)) & 1 == 1
        channel[is_sender] = k
        unassigned ^= senders
    return channel


@in_place_kernel
def _add_channel(set_utility: Array, best_before: Array, best: Array, chosen: Array) -> None:
    """Update `best` and `chosen` for one more channel. Every array has an entry for each bit mask.

    Each set of senders on the new channel is combined with each set of other users on the earlier channels.
    `best_before` holds what those other users can earn there.
    """
    for senders in range(len(set_utility)):
        all_others = others = (len(set_utility) - 1) ^ senders
        while set_utility[senders] > 0:
            total = best_before[np.uint64(others)] + set_utility[senders]
            both = np.uint64(others | senders)
            if total > best[both]:
                best[both], chosen[both] = total, senders
            if others == 0:
                break
            others = (others - 1) & all_others  # This steps through the subsets of `all_others`.


@kernel
def _fill_set_utilities(problem: ReuseProblem, k: int, set_utility: Array) -> None:
    """Write the utility of each set of senders on channel k into `set_utility`, or -1 for an infeasible set.

    The array has an entry for each bit mask, and must start as zeros.
    """
    users = len(problem.weight)
    members = np.empty(users, np.uint64)
    needed_w = np.empty(users)
    work_space = np.empty((users + 1, users))
    alone_w, leak = problem.alone_w[k], problem.leak[k]
    for senders in range(1, len(set_utility)):
        count, feasible = 0, True
        for n in range(users):
            if (senders >> n) & 1:
                members[count] = n
                count += 1
                # A set cannot be feasible unless it is also feasible without user n.
                feasible &= set_utility[senders ^ (1 << n)] >= 0
        if feasible:
            settle_powers(members, count, alone_w, leak, problem.max_power_w, work_space, needed_w)
            for i in range(count):
                feasible &= needed_w[i] <= problem.max_power_w
                set_utility[senders] += utility_of(problem, members[i], needed_w[i])
        if not feasible:
            set_utility[senders] = -1
