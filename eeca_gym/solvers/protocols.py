"""The protocols, compiled. They do the same arithmetic as the policies, for unassigned users only.

Each returns the slots used and whether it converged. `order` lists each user's channels best first, and
`usable` counts how many of them are above 0.
"""

from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym._internal.randomness import POLICY, draw, stream_key
from eeca_gym.simulation.mac.tones import IDLE, WON, contend


class Air(NamedTuple):
    """One ideal network. Write `channel` and `backoff`, call `play`, and read `held` and `onset`."""

    keys: Array
    channel: Array
    backoff: Array
    held: Array  # each user's channel, or -1
    onset: Array
    defer_any: Array
    outside: Array
    outcome: Array


def new_air(users: int, channels: int, keys: Array) -> Air:
    return Air(
        keys,
        channel=np.full((1, users), -1),
        backoff=np.ones((1, users)),
        held=np.full(users, -1),
        onset=np.full((1, channels), IDLE),
        defer_any=np.zeros((1, users), bool),
        outside=np.zeros((1, channels), bool),
        outcome=np.zeros((1, users), np.int8),
    )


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


@kernel
def best_channels(utility: Array, count: int) -> Array:
    """The first columns of `order`, by insertion: for a few columns, far quicker than sorting."""
    users, channels = utility.shape
    order = np.empty((users, count + 1), np.int64)
    for user in range(users):
        for channel in range(channels):
            place = min(channel, count)
            while place > 0 and utility[user, order[user, place - 1]] < utility[user, channel]:
                order[user, place] = order[user, place - 1]
                place -= 1
            order[user, place] = channel
    return order


@kernel
def _least_claimed(order: Array, count: int, h: Array) -> int:
    """The first of lowest h among the first `count` channels; -1 if there are none."""
    wanted = -1
    for channel in order[:count]:
        if wanted < 0 or h[channel] < h[wanted]:
            wanted = channel
    return wanted


@kernel
def match_graph(order: Array, usable: Array, held: Array, h: Array, limit: int) -> tuple[int, bool]:
    """Table II. Returns the iterations, and whether the matching is a largest one.

    A user whose channels all have h >= min(N, K) has no path to a free channel, and gives up.
    """
    users, channels = order.shape
    holder = np.full(channels, -1)
    iterations = matched = 0
    for newcomer in range(users):
        user = newcomer
        while user >= 0 and matched < channels:
            channel = _least_claimed(order[user], usable[user], h)
            if channel < 0 or h[channel] >= min(users, channels):
                break
            if iterations == limit:
                return iterations, False
            displaced = holder[channel]
            held[user], holder[channel] = channel, user
            h[channel] += 1
            iterations += 1
            if displaced >= 0:
                held[displaced] = -1
            else:
                matched += 1
            user = displaced
    return iterations, True


@kernel
def _claim(air: Air, user: int, channel: int, draws: np.uint64, defer_any: bool) -> None:
    assigned = air.held[user] >= 0
    air.channel[0, user] = channel
    air.backoff[0, user] = 1.0 if assigned else draw(draws, user)
    air.defer_any[0, user] = defer_any and not assigned


@kernel
def _play_and_count(air: Air, slot: int, h: Array) -> None:
    play(air, slot)
    for channel in range(len(h)):
        h[channel] += air.onset[0, channel] < 1


@kernel
def fast_matching(order: Array, good: Array, air: Air, fallback: int, limit: int) -> tuple[int, bool, bool]:
    """Returns the slots used, whether it converged, and whether the auction is to take over."""
    users = len(order)
    h = np.zeros(air.onset.shape[1], np.int64)
    slot = 0
    while True:
        if slot == fallback and busy_channels(air) < users:
            return slot, False, True
        draws = stream_key(air.keys[0], POLICY, slot)
        for user in range(users):
            channel = air.held[user]
            if channel < 0:
                channel = _least_claimed(order[user], good[user], h)
            _claim(air, user, channel, draws, True)
        if settled(air) or slot == limit:
            return slot, settled(air), False
        _play_and_count(air, slot, h)
        slot += 1


@kernel
def parallel_matching(
    order: Array, usable: Array, good: int, patience: int, air: Air, limit: int
) -> tuple[int, bool]:
    users, channels = order.shape
    h = np.zeros(channels, np.int64)
    slot = 0
    while True:
        draws = stream_key(air.keys[0], POLICY, slot)
        all_taken = busy_channels(air) == channels
        for user in range(users):
            channel = air.held[user]
            if channel < 0 and usable[user] and not all_taken:
                crowding = h[_least_claimed(order[user], min(good, usable[user]), h)]
                width = good * (1 + crowding // patience)
                channel = _least_claimed(order[user], min(width, usable[user]), h)
                if width >= channels and h[channel] >= min(users, channels):
                    channel = -1
            _claim(air, user, channel, draws, False)
        if settled(air) or slot == limit:
            return slot, settled(air)
        _play_and_count(air, slot, h)
        slot += 1


@kernel
def play(air: Air, slot: int) -> None:
    contend(
        air.channel, air.backoff, air.defer_any, air.outside, False, air.keys, slot, air.outcome, air.onset
    )
    for user in range(len(air.held)):
        air.held[user] = air.channel[0, user] if air.outcome[0, user] == WON else -1


@kernel
def settled(air: Air) -> bool:
    """Whether the coming slot would only repeat the assignment."""
    for user in range(len(air.held)):  # noqa: SIM110
        if air.channel[0, user] != air.held[user]:
            return False
    return True


@kernel
def busy_channels(air: Air) -> int:
    count = 0
    for channel in air.held:
        count += channel >= 0
    return count


@kernel
def best_two(utility: Array, price: Array) -> tuple[int, float, float]:
    wanted, best, second = 0, -np.inf, -np.inf
    for channel in range(len(price)):
        profit = utility[channel] - price[channel]
        if profit > best:
            wanted, best, second = channel, profit, best
        elif profit > second:
            second = profit
    return wanted, best, second


@kernel
def bid_backoff(bid: float, ceiling: float) -> float:
    return 1 - min(max(bid / ceiling, 0.0), 1.0)
