"""Greedy and the two auctions. Each returns the slots used and whether it converged.

They do the same arithmetic as the policies, but only for users who are unassigned.
"""

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.solvers.slots import Air, best_two, bid_backoff, busy_channels, play, settled


@kernel
def greedy(utility: Array, air: Air, limit: int) -> tuple[int, bool]:
    users, channels = utility.shape
    slot = 0
    while True:
        for user in range(users):
            if air.held[user] < 0:
                wanted, best = -1, 0.0
                for channel in range(channels):
                    if utility[user, channel] > best and 1 - utility[user, channel] < air.onset[0, channel]:
                        wanted, best = channel, utility[user, channel]
                air.channel[0, user], air.backoff[0, user] = wanted, 1 - best
        if settled(air) or slot == limit:
            return slot, settled(air)
        play(air, slot)
        slot += 1


@kernel
def auction(utility: Array, epsilon: float, air: Air, slot: int, limit: int) -> tuple[int, bool]:
    """Starts at `slot`, with everyone unassigned."""
    price = np.zeros(utility.shape)
    priced_out = np.zeros(len(utility), np.bool_)
    first = slot
    while True:
        for user in range(len(utility)):
            if (air.held[user] < 0 or slot == first) and not priced_out[user]:
                wanted, best, second = best_two(utility[user], price[user])
                priced_out[user] = best <= 0
                price[user, wanted] += best - max(second, 0.0) + epsilon
                air.channel[0, user] = wanted if best > 0 else -1
                air.backoff[0, user] = bid_backoff(price[user, wanted], 1 + epsilon)
                air.defer_any[0, user] = False
        if settled(air) or slot == limit:
            return slot, settled(air)
        play(air, slot)
        slot += 1


@kernel
def sensing_auction(
    utility: Array,
    epsilon: float,
    scaling: float,
    scaled: bool,
    step: float,
    ceiling: float,
    air: Air,
    limit: int,
) -> tuple[int, bool]:
    users, channels = utility.shape
    price = np.zeros(channels)
    slot = unsettled = 0
    while True:
        for channel in range(channels):
            if air.onset[0, channel] < IDLE:
                price[channel] = (1 - air.onset[0, channel]) * ceiling
        new_phase = scaled and step > epsilon and busy_channels(air) == channels
        if new_phase:
            step = max(step / scaling, epsilon)
            price -= price.min()

        for user in range(users):
            channel = air.held[user]
            raised = 0.0
            if channel < 0 or new_phase:
                wanted, best, second = best_two(utility[user], price)
                if channel < 0 or utility[user, channel] - price[channel] < best - step:
                    channel = wanted if scaled or best > 0 else -1
                    raised = best - (second if scaled else max(second, 0.0)) + step
            air.channel[0, user] = channel
            air.backoff[0, user] = bid_backoff(price[channel] + raised, ceiling)

        if settled(air) and step <= epsilon:
            return unsettled, True
        if slot == limit:
            return slot, False
        if not settled(air):
            unsettled = slot + 1
        play(air, slot)
        slot += 1
