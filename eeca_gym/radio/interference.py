"""Interference between links that send on the same channel, and the powers that they need to overcome it.

A link that aims at a target rate needs some power when it is alone on its channel. Interference raises
that need:

    needed power = power needed alone * (1 + interference / noise)

A link that raises its power causes more interference for the others, so all the powers on a channel must be
found together. This module calls that "settling" the powers. No link sends with more than its maximum power,
Pmax. A link that needs more than Pmax fails, but it still sends at Pmax and interferes.

In the loops, `b` is the index of a network, `n` of a user and `k` of a channel.
"""

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, in_place_kernel, kernel, subroutine


@subroutine
def settle_powers(
    members: Array, count: int, alone_w: Array, leak: Array, max_power_w: float, table: Array, needed_w: Array
) -> None:
    """Compute the power that each link needs when a set of links sends on one channel.

    This solves the equations `P = min(Pmax, needed power)` of all the links exactly. All links start at Pmax.
    When a link can do with less, its equation is substituted into the equations of the others. That can only
    lower their needs, so the method repeats until no further link can leave Pmax. Simply iterating the
    equations would converge very slowly for a set of links that is barely feasible.

    Args:
        members: The links that send, as indices into `alone_w` and `leak`.
        count: The number of links that send. Only the first `count` entries of `members` are read.
        alone_w: The watts that each link needs without interference.
        leak: `leak[j, i]` is the gain from transmitter j to receiver i, divided by the noise power.
        max_power_w: Pmax, which is the same for all links.
        table: Scratch space of at least (count + 1, count).
        needed_w: The output. Entry i receives the watts that link `members[i]` needs. A value above Pmax
            means that the link fails.
    """
    # Throughout, link i needs needed_w[i] + sum(table[i, j] * P[j]), summed over the links j still at Pmax.
    capped = len(table) - 1  # This last row of the table holds 1 for each link that is still at Pmax.
    for i in range(count):
        # An infinite need would spoil the sums. A link that is limited to a need of 2 Pmax still fails.
        needed_w[i] = min(alone_w[members[i]], 2 * max_power_w)
        table[capped, i] = 1
        for j in range(count):
            table[i, j] = 0 if i == j else needed_w[i] * leak[members[j], members[i]]
    any_left_pmax = True
    while any_left_pmax:
        any_left_pmax = False
        for i in range(count):
            if table[capped, i] and needed_w[i] + max_power_w * _row_sum(table, i, count) <= max_power_w:
                _substitute(i, count, table, needed_w)
                table[capped, i] = 0
                any_left_pmax = True
    for i in range(count):
        needed_w[i] += max_power_w * _row_sum(table, i, count)


@subroutine
def _row_sum(table: Array, row: int, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += table[row, j]
    return total


@subroutine
def _substitute(link: int, count: int, table: Array, constant: Array) -> None:
    """Eliminate one link's power from all the equations, as in a step of Gaussian elimination.

    Row i stands for the equation `P[i] = constant[i] + sum(table[i, j] * P[j])`. Both arrays are changed in
    place, so that afterwards no row refers to `P[link]`.
    """
    scale = 1 / (1 - table[link, link])
    table[link, link] = 0
    constant[link] *= scale
    for j in range(count):
        table[link, j] *= scale
    for i in range(count):
        weight, table[i, link] = table[i, link], 0
        constant[i] += weight * constant[link]
        for j in range(count):
            table[i, j] += weight * table[link, j]


@kernel
def needed_powers(network: Array, channel: Array, links: Fields, played: Fields, needed_w: Array) -> None:
    """Compute the power that every user needs, for each of many assignments of users to channels.

    Args:
        network: The network to which each assignment belongs, as (rows,).
        channel: One assignment in each row, as (rows, users). A channel of -1 means that the user is silent.
        links: The tuple `(alone_w, cross_gain, noise_w, limit_w, shares)`. `alone_w` is the power needed
            without interference, as (networks, users, channels). `cross_gain` is (networks, transmitters,
            receivers, channels). `noise_w` is the noise power. A user's Pmax is `limit_w` times its entry in
            `shares`, which is (1, users) for all networks or (networks, users).
        played: The tuple `(channel, needed_w)` of an earlier call, each as (networks, users), or two empty
            arrays. A channel that has the same senders as in that call is not settled again.
        needed_w: The output in watts, as (rows, users). A silent user gets infinity.
    """
    alone_w, cross_gain, noise_w, limit_w, shares = links
    played_channel, played_w = played
    has_played = len(played_w) > 0
    _, users, channels = alone_w.shape

    # These scratch arrays describe the senders of one channel, numbered from 0. `members` holds their users.
    members = np.empty(users, np.uint64)
    in_order = np.empty(users, np.uint64)
    alone, settled = np.empty(users), np.empty(users)
    leak, table = np.empty((users, users)), np.empty((users + 1, users))
    changed = np.empty(channels + 1, np.int64)  # The extra entry takes the writes for channel -1.

    for row in range(len(network)):
        b = np.uint64(network[row])
        # The index is 0 if all networks have the same shares.
        share = shares[np.uint64(network[row] * (len(shares) > 1))]

        # Start from the earlier result, if there is one, and mark the channels whose senders differ from it.
        for k in range(channels):
            changed[k] = not has_played
        for n in range(users):
            in_order[n] = n
            needed_w[row, n] = played_w[b, n] if has_played else np.inf
        for n in range(users if has_played else 0):
            if channel[row, n] != played_channel[b, n]:
                changed[channel[row, n]] = changed[played_channel[b, n]] = True
                needed_w[row, n] = np.inf

        for k in range(channels):
            # List the channel's senders without a branch. An entry is overwritten unless `count` moves on.
            count = 0
            for n in range(users if changed[k] else 0):
                members[np.uint64(count)] = n
                count += channel[row, n] == k
            # Each sender's power is divided by its share, so that all senders have the same Pmax.
            for j in range(count):
                sender = members[j]
                alone[j] = alone_w[b, sender, k] / share[sender]
                scaled_noise_w = noise_w / share[sender]
                for i in range(count):
                    leak[j, i] = cross_gain[b, sender, members[i], k] / scaled_noise_w
            settle_powers(in_order, count, alone, leak, limit_w, table, settled)
            for i in range(count):
                needed_w[row, members[i]] = settled[i] * share[members[i]]


@in_place_kernel
def add_interference(channel: Array, power_w: Array, cross_gain: Array, total_w: Array) -> None:
    """Add to `total_w` the power that each receiver gets on each channel from other users' transmitters.

    Args:
        channel: The channel on which each user sends, as (networks, users).
        power_w: Each user's transmit power in watts, as (networks, users). It is 0 for a silent user.
        cross_gain: The power gains, as (networks, transmitters, receivers, channels).
        total_w: The interference in watts, as (networks, receivers, channels). It is changed in place.
    """
    networks, users = channel.shape
    for b in range(networks):
        for sender in range(users):
            k, sent_w = np.uint64(channel[b, sender]), power_w[b, sender]
            for n in range(users if sent_w > 0 else 0):
                total_w[b, n, k] += (n != sender) * sent_w * cross_gain[b, sender, n, k]
