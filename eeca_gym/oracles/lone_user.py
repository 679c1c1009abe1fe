"""The best plan of each user by itself over a whole episode, when its channels and packets have prices.

`priced.py` sets the prices. A turn is one user in one slot, and an option is one way to use a turn: a channel
together with a power. An option's profit is its weighted utility, less the prices of what it uses.

- With a battery, a user spends its energy on the options that give the most profit for each joule. It may
  take a part of an option, so the result is that of a linear program.
- With a queue and no battery, dynamic programming over the length of the queue finds the exact plan.

In the code, n is a user, t is a slot and o is an option.
"""

from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, kernel, subroutine


class OptionList(NamedTuple):
    """The options of one episode, sorted by user, then by slot, and then by their energy.

    Attributes:
        first: The options of user n in slot t run from `first[n, t]` to `first[n, t + 1]`.
        utility: What each option earns, as (options,). The fields below have the same shape.
        joules: The energy that it spends.
        place: The number of the channel and slot that it occupies, which indexes their prices.
        packet_count: The number of packets that it sends.
    """

    first: Array
    utility: Array
    joules: Array
    place: Array
    packet_count: Array


@kernel
def spend_batteries(fields: Fields, profit: Array, battery: Fields, taken: Array) -> None:
    """Take the shares of the options that give each user the highest profit within its energy.

    The energy in a battery is not yet bound to any use. So a pool keeps the most profitable uses so far that
    this energy could pay for. A better use in a later slot pushes the worst one out of the pool. When a
    harvest overflows, the excess must have been spent earlier, which makes the best uses in the pool final.

    Args:
        fields: The fields of an `OptionList`.
        profit: Each option's profit.
        battery: The capacities and the initial charges as (users,), and the harvests as (users, slots).
        taken: Zeros, which receive the share of each option that is taken.
    """
    first, _, joules, _, _ = fields
    capacity_j, initial_j, harvest_j = battery
    users, slots = harvest_j.shape
    # A use is the step up to option o from the option `below[o]` of the same turn, or from silence (-1). The
    # pool lists such options from `head` to `tail`, with the highest profit for each joule first.
    below, pool, hull = np.empty((3, len(profit) + 1), np.int32)
    slope, pooled_j = np.empty((2, len(profit)))
    for n in range(users):
        stored_j, in_pool_j, head, tail = initial_j[n], 0.0, 0, 0
        for t in range(slots + 1):
            # After the last slot, everything in the pool is spent.
            stored_j += harvest_j[n, t] if t < slots else np.inf
            excess_j = stored_j - capacity_j[n]
            stored_j = min(stored_j, capacity_j[n])
            while excess_j > 0 and head < tail:
                o = pool[head]
                spent_j = min(pooled_j[o], excess_j)
                if below[o] < 0:
                    taken[o] += spent_j / joules[o]
                else:
                    share = spent_j / (joules[o] - joules[below[o]])
                    taken[o] += share
                    taken[below[o]] -= share
                pooled_j[o] -= spent_j
                excess_j -= spent_j
                in_pool_j -= spent_j
                head += pooled_j[o] <= 0
            if t == slots:
                break

            for i in range(_concave_hull(first[n, t], first[n, t + 1], joules, profit, hull, below, slope)):
                o = hull[i]
                pooled_j[o] = joules[o] - (joules[below[o]] if below[o] >= 0 else 0.0)
                in_pool_j += pooled_j[o]
                position = tail
                while position > head and slope[pool[position - 1]] < slope[o]:
                    pool[position] = pool[position - 1]
                    position -= 1
                pool[position] = o
                tail += 1
            while in_pool_j > stored_j and head < tail:
                o = pool[tail - 1]
                if pooled_j[o] > in_pool_j - stored_j:
                    pooled_j[o] -= in_pool_j - stored_j
                    in_pool_j = stored_j
                else:
                    in_pool_j -= pooled_j[o]
                    tail -= 1


@subroutine
def _concave_hull(
    start: int, stop: int, joules: Array, profit: Array, hull: Array, below: Array, slope: Array
) -> int:
    """List in `hull` the options of one turn that no mixture of the others beats, and return their number.

    Each of them gets its entries in `below` and `slope`. The slopes are positive, and fall along the list.
    """
    count = 0
    for o in range(start, stop):
        if profit[o] <= (profit[hull[count - 1]] if count else 0.0):
            continue
        while count:
            top = hull[count - 1]
            if profit[o] - profit[top] < slope[top] * (joules[o] - joules[top]):
                break
            count -= 1
        if count:
            below[o] = top = hull[count - 1]
            slope[o] = (profit[o] - profit[top]) / (joules[o] - joules[top])
        else:
            below[o] = -1
            slope[o] = profit[o] / joules[o]
        hull[count] = o
        count += 1
    return count


@kernel
def serve_queues(fields: Fields, profit: Array, arrived: Array, deadline: Array, taken: Array) -> None:
    """Take the options that give each user the highest profit with the packets that it has.

    A user sends its oldest packets first, so its queue always holds the latest arrivals. The length of the
    queue is therefore all that the dynamic program needs to know.

    Args:
        fields: The fields of an `OptionList`.
        profit: Each option's profit.
        arrived: Whether a packet arrives, as (users, slots).
        deadline: In how many slots a packet can be sent, as (users,).
        taken: Zeros, which receive a 1 for each option that is taken.
    """
    first, _, _, _, packets = fields
    users, slots = arrived.shape
    longest = min(deadline.max(), slots)
    # `to_come[t, q]` is the most profit from slot t on, if q packets are left over from the slot before.
    to_come = np.zeros((slots + 1, longest + 1))
    choice = np.empty((slots, longest + 1), np.int64)
    unexpired = np.empty(slots, np.int64)  # At most this many packets are left over when slot t begins.
    for n in range(users):
        unexpired[0] = 0
        for t in range(1, slots):
            expires = t >= deadline[n] and arrived[n, t - deadline[n]]
            unexpired[t] = unexpired[t - 1] + arrived[n, t - 1] - expires
        for t in range(slots - 1, -1, -1):
            for left_over in range(longest + 1):
                queue = min(left_over, unexpired[t]) + arrived[n, t]
                best, best_option = to_come[t + 1, queue], -1
                for o in range(first[n, t], first[n, t + 1]):
                    if packets[o] <= queue and profit[o] + to_come[t + 1, queue - packets[o]] > best:
                        best, best_option = profit[o] + to_come[t + 1, queue - packets[o]], o
                to_come[t, left_over], choice[t, left_over] = best, best_option
        queue = 0
        for t in range(slots):
            o = choice[t, queue]
            queue = min(queue, unexpired[t]) + arrived[n, t]
            if o >= 0:
                taken[o] = 1
                queue -= packets[o]


@kernel
def cheapest_packets(price: Array, arrived: Array, deadline: Array, cheapest: Array) -> None:
    """List for each turn the cheapest packets that have arrived and have not yet expired.

    Args:
        price: The price of the packet that arrives in each turn, as (users, slots).
        arrived: Whether a packet arrives, as (users, slots).
        deadline: In how many slots a packet can be sent, as (users,).
        cheapest: An array of -1, as (users, slots, most packets in a slot). It receives the packets, as flat
            indices of `price`, with the cheapest first.
    """
    users, slots, most = cheapest.shape
    flat_price = price.ravel()
    for n in range(users):
        for t in range(slots):
            listed = cheapest[n, t]
            for arrival in range(max(t - deadline[n] + 1, 0), t + 1):
                packet = n * slots + arrival if arrived[n, arrival] else -1
                for i in range(most):  # The packet sinks into the list, and pushes dearer ones along.
                    if packet >= 0 and (listed[i] < 0 or flat_price[packet] < flat_price[listed[i]]):
                        listed[i], packet = packet, listed[i]
