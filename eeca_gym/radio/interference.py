"""The powers with which links that share a channel each just meet their target."""

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, kernel, subroutine


@subroutine
def settle_powers(
    members: Array, count: int, alone_w: Array, leak: Array, max_power_w: float, table: Array, needed_w: Array
) -> None:
    """Solves P = min(Pmax, needed) exactly, where needed = alone x (1 + interference / noise).

    `leak[j, i]` is the gain from transmitter j to receiver i, over the noise. `needed_w` gets an entry for
    each of `count` members, which is above Pmax for one that fails. `table` is work space, with a spare row.

    All start at Pmax. Any that can do with less is substituted out of the others' equations, which only
    lowers their needs. Plain iteration would crawl for a set that is barely feasible.
    """
    capped = len(table) - 1  # the row that says who is still at Pmax
    for i in range(count):
        # A hopeless link stays hopeless, and an infinite one would spoil the sums.
        needed_w[i], table[capped, i] = min(alone_w[members[i]], 2 * max_power_w), 1
        for j in range(count):
            table[i, j] = 0 if i == j else needed_w[i] * leak[members[j], members[i]]
    freed = True
    while freed:
        freed = False
        for i in range(count):
            if table[capped, i] and needed_w[i] + max_power_w * _sum(table, i, count) <= max_power_w:
                _substitute(i, count, table, needed_w)
                table[capped, i], freed = 0, True
    for i in range(count):
        needed_w[i] += max_power_w * _sum(table, i, count)


@subroutine
def _sum(table: Array, row: int, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += table[row, j]
    return total


@subroutine
def _substitute(freed: int, count: int, table: Array, constant: Array) -> None:
    """Row i says that P_i = constant_i + the sum of table_ij P_j. Afterwards no row refers to P_freed."""
    scale = 1 / (1 - table[freed, freed])
    table[freed, freed] = 0
    constant[freed] *= scale
    for j in range(count):
        table[freed, j] *= scale
    for i in range(count):
        weight, table[i, freed] = table[i, freed], 0
        constant[i] += weight * constant[freed]
        for j in range(count):
            table[i, j] += weight * table[freed, j]


@kernel
def needed_powers(network: Array, channel: Array, links: Fields, played: Fields, needed_w: Array) -> None:
    """For each row of channels, played in that row's network; inf for users whose channel is -1.

    Each user's Pmax is its share of the limit, and `shares` has one row for all networks or one for each.
    `played` may hold a row of channels and of needs for each network. A channel that has the same senders
    there is not settled again.
    """
    (alone_w, cross_gain, noise_w, limit_w, shares), (played_channel, played_w) = links, played
    _, users, channels = alone_w.shape
    members, places = np.empty(users, np.uint64), np.empty(users, np.uint64)
    changed = np.empty(channels + 1, np.int64)  # the last is for channel -1
    alone, settled, replay = np.empty(users), np.empty(users), len(played_w) > 0
    leak, table = np.empty((users, users)), np.empty((users + 1, users))
    for row in range(len(network)):
        b = np.uint64(network[row])
        share = shares[np.uint64(network[row] * (len(shares) > 1))]
        for k in range(channels):
            changed[k] = not replay
        for n in range(users):
            places[n], needed_w[row, n] = n, played_w[b, n] if replay else np.inf
        for n in range(users if replay else 0):
            if channel[row, n] != played_channel[b, n]:
                changed[channel[row, n]] = changed[played_channel[b, n]] = True
                needed_w[row, n] = np.inf
        for k in range(channels):
            count = 0
            for n in range(users if changed[k] else 0):
                members[np.uint64(count)] = n
                count += channel[row, n] == k
            for j in range(count):
                sender = members[j]
                alone[j], unit_w = alone_w[b, sender, k] / share[sender], noise_w / share[sender]
                for i in range(count):
                    leak[j, i] = cross_gain[b, sender, members[i], k] / unit_w
            settle_powers(places, count, alone, leak, limit_w, table, settled)
            for i in range(count):
                needed_w[row, members[i]] = settled[i] * share[members[i]]


@kernel
def add_interference(channel: Array, power_w: Array, cross_gain: Array, total_w: Array) -> None:
    """At each receiver on each channel, from all transmitters but its own."""
    networks, users = channel.shape
    for b in range(networks):
        for sender in range(users):
            k = np.uint64(channel[b, sender])
            for n in range(users if power_w[b, sender] > 0 else 0):
                if n != sender:
                    total_w[b, n, k] += power_w[b, sender] * cross_gain[b, sender, n, k]
