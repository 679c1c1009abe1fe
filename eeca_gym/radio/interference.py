"""The powers with which links that share a channel each just meet their target."""

import numpy as np

from eeca_gym._internal.compiled import Array, kernel


@kernel
def settle_powers(
    members: Array, alone_w: Array, leak: Array, max_power_w: float, table: Array, needed_w: Array
) -> None:
    """Solves P = min(Pmax, needed) exactly, where needed = alone x (1 + interference / noise).

    `leak[j, i]` is the gain from transmitter j to receiver i, over the noise. `needed_w` gets an entry for
    each member in turn, which is above Pmax for one that fails. `table` is room to work in.

    All start at Pmax. Any that can do with less is substituted out of the others' equations, which only
    lowers their needs. Plain iteration would crawl for a set that is barely feasible.
    """
    count = len(members)
    capped = np.ones(count, np.bool_)
    for i in range(count):
        # A hopeless link stays hopeless, and an infinite one would spoil the sums.
        needed_w[i] = min(alone_w[members[i]], 2 * max_power_w)
        for j in range(count):
            table[i, j] = 0 if i == j else needed_w[i] * leak[members[j], members[i]]
    freed = True
    while freed:
        freed = False
        for i in range(count):
            if capped[i] and needed_w[i] + max_power_w * _sum(table, i, count) <= max_power_w:
                _substitute(i, count, table, needed_w)
                capped[i], freed = False, True
    for i in range(count):
        needed_w[i] += max_power_w * _sum(table, i, count)


@kernel
def _sum(table: Array, row: int, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += table[row, j]
    return total


@kernel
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
def needed_powers(
    network: Array,
    channel: Array,
    alone_w: Array,
    cross_gain: Array,
    noise_w: float,
    limit_w: float,
    share: Array,
) -> Array:
    """For each row of channels, played in that row's network; inf for users whose channel is -1.

    Each user's Pmax is its `share` of the limit.
    """
    _, users, channels = alone_w.shape
    needed_w = np.full(channel.shape, np.inf)
    members, places = np.empty(users, np.int64), np.arange(users)
    alone, settled = np.empty(users), np.empty(users)
    leak, table = np.empty((users, users)), np.empty((users, users))
    for row, b in enumerate(network):
        for k in range(channels):
            count = 0
            for n in range(users):
                if channel[row, n] == k:
                    members[count], alone[count] = n, alone_w[b, n, k] / share[n]
                    count += 1
            for j in range(count):
                unit_w = noise_w / share[members[j]]
                for i in range(count):
                    leak[j, i] = cross_gain[b, members[j], members[i], k] / unit_w
            settle_powers(places[:count], alone, leak, limit_w, table, settled)
            for i in range(count):
                needed_w[row, members[i]] = settled[i] * share[members[i]]
    return needed_w


@kernel
def interference_w(channel: Array, power_w: Array, cross_gain: Array) -> Array:
    """At each receiver on each channel, from all transmitters but its own."""
    networks, users, _, channels = cross_gain.shape
    total = np.zeros((networks, users, channels))
    for b in range(networks):
        for sender in range(users):
            k = channel[b, sender]
            for n in range(users if power_w[b, sender] > 0 else 0):
                if n != sender:
                    total[b, n, k] += power_w[b, sender] * cross_gain[b, sender, n, k]
    return total
