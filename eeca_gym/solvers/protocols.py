"""Compiled versions of the protocols, which run on one network until they converge.

They do the same arithmetic as the policies in `policies/protocols/`, so they give the same assignment after
the same number of slots. They are faster because they update only the users that have no channel.

Every protocol repeats the same loop. Each user picks a channel and a *backoff*, which is the time from 0 to 1
that it waits before it sends a tone. `play` then gives each channel to the user whose tone came first. Every
user hears the *onset* of each channel, which is the time at which its first tone began. The protocol has
converged when another slot would only repeat the assignment.

These arguments recur:

- `utility` has the shape (users, channels). Its entries lie in [0, 1], and 0 cannot be used.
- `air` is the state of the network. A protocol leaves its final assignment in `air.held`.
- `limit` is the slot at which a protocol gives up.
- `order` has a row for each user, which lists that user's channels from the best to the worst.
- `usable_counts` has the shape (users,), and counts each user's channels with a utility above 0.
- `claims` has the shape (channels,), and counts how often each channel was claimed. The paper calls it h.

Unless its docstring says otherwise, a protocol returns the number of slots used and whether it converged.
Tables I to III are the listings in the paper of Naparstek et al. (arXiv:1401.1671).
"""

from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym._internal.randomness import POLICY, draw, stream_key
from eeca_gym.simulation.mac.tones import IDLE, WON, contend


class IdealNetwork(NamedTuple):
    """The state of one network on the ideal medium, where sensing is perfect and tones never collide.

    A protocol writes `channel` and `backoff`, calls `play`, and then reads `held` and `onset`. Most arrays
    have a first axis of length 1, because the simulation's `contend` works on a batch of networks.

    Attributes:
        keys: The key of the episode's random numbers, of shape (1,).
        channel: The channel that each user tries in the coming slot, or -1. The shape is (1, users).
        backoff: The time from 0 to 1 that each user waits before its tone, of shape (1, users).
        held: The channel that each user won in the last slot, or -1. The shape is (users,).
        onset: The time of each channel's first tone in the last slot, or IDLE. The shape is (1, channels).
        defer_any: Whether each user also gives way to an earlier tone on another channel, as (1, users).
        outside: Whether a transmitter from outside the network occupies each channel. It is always False.
        outcome: Each user's outcome in the last slot, such as WON. The shape is (1, users).
    """

    keys: Array
    channel: Array
    backoff: Array
    held: Array
    onset: Array
    defer_any: Array
    outside: Array
    outcome: Array


def new_ideal_network(users: int, channels: int, keys: Array) -> IdealNetwork:
    """Return a network in which no user has a channel and every channel is idle."""
    return IdealNetwork(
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
def greedy(utility: Array, air: IdealNetwork, limit: int) -> tuple[int, bool]:
    """Run the greedy protocol, in which a user's backoff is 1 minus its utility.

    A user without a channel tries the best channel on which its tone would come before the last onset.
    """
    users, channels = utility.shape
    slot = 0
    while True:
        for user in range(users):
            if air.held[user] < 0:
                wanted, best_utility = -1, 0.0
                for channel in range(channels):
                    candidate = utility[user, channel]
                    if candidate > best_utility and 1 - candidate < air.onset[0, channel]:
                        wanted, best_utility = channel, candidate
                air.channel[0, user] = wanted
                air.backoff[0, user] = 1 - best_utility
        if settled(air) or slot == limit:
            return slot, settled(air)
        play(air, slot)
        slot += 1


@kernel
def auction(utility: Array, epsilon: float, air: IdealNetwork, slot: int, limit: int) -> tuple[int, bool]:
    """Run the paper's auction (Table I), in which each user keeps its own private prices.

    A user's profit on a channel is its utility minus its price. A user without a channel picks its most
    profitable one, and raises that price by its lead over the second-best profit, plus `epsilon`. The price
    is its bid. The user may also stay silent, for a profit of 0.

    The auction begins at `slot` with every user unassigned, so that it can take over from fast matching. The
    slots that it returns include those before it began.
    """
    price = np.zeros(utility.shape)
    priced_out = np.zeros(len(utility), np.bool_)  # These users have no profitable channel left.
    first_slot = slot
    while True:
        for user in range(len(utility)):
            if (air.held[user] < 0 or slot == first_slot) and not priced_out[user]:
                wanted, best_profit, second_profit = best_two(utility[user], price[user])
                priced_out[user] = best_profit <= 0
                price[user, wanted] += best_profit - max(second_profit, 0.0) + epsilon
                air.channel[0, user] = wanted if best_profit > 0 else -1
                air.backoff[0, user] = bid_backoff(price[user, wanted], 1 + epsilon)
                air.defer_any[0, user] = False  # Fast matching may have left this flag on.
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
    highest_bid: float,
    air: IdealNetwork,
    limit: int,
) -> tuple[int, bool]:
    """Run the sensing auction, in which all users read each channel's price from the onset of its tone.

    With *epsilon scaling*, the auction runs in phases. It begins with a coarse bid step, and shrinks the step
    whenever all channels are taken. The caller gets `scaled`, `step` and `highest_bid` from `scaling_plan`.

    Args:
        utility: The utilities, of shape (users, channels).
        epsilon: The final bid step.
        scaling: The factor by which the bid step shrinks from one phase to the next.
        scaled: Whether to use epsilon scaling. If so, no user may stay silent.
        step: The first bid step.
        highest_bid: The bid that has a backoff of 0.
        air: The state of the network.
        limit: The slot at which to give up.
    """
    users, channels = utility.shape
    price = np.zeros(channels)
    # The last phases may change nothing, and those slots do not count as time to converge.
    slot = slots_to_converge = 0
    while True:
        for channel in range(channels):
            if air.onset[0, channel] < IDLE:
                price[channel] = (1 - air.onset[0, channel]) * highest_bid
        new_phase = scaled and step > epsilon and busy_channels(air) == channels
        if new_phase:
            step = max(step / scaling, epsilon)
            price -= price.min()

        for user in range(users):
            channel = air.held[user]
            price_rise = 0.0
            if channel < 0 or new_phase:
                wanted, best_profit, second_profit = best_two(utility[user], price)
                # In a new phase, a holder moves only if its profit trails its best by more than the step.
                if channel < 0 or utility[user, channel] - price[channel] < best_profit - step:
                    channel = wanted if scaled or best_profit > 0 else -1
                    alternative_profit = second_profit if scaled else max(second_profit, 0.0)
                    price_rise = best_profit - alternative_profit + step
            air.channel[0, user] = channel
            air.backoff[0, user] = bid_backoff(price[channel] + price_rise, highest_bid)

        if settled(air) and step <= epsilon:
            return slots_to_converge, True
        if slot == limit:
            return slot, False
        if not settled(air):
            slots_to_converge = slot + 1
        play(air, slot)
        slot += 1


@kernel
def best_channels(utility: Array, count: int) -> Array:
    """Return each user's `count` best channels, with the best first.

    The result has the shape (users, count + 1), and its last column is only working space. When `count` is
    small, inserting each channel into this short list is far quicker than sorting all the channels.
    """
    users, channels = utility.shape
    order = np.empty((users, count + 1), np.int64)
    for user in range(users):
        for channel in range(channels):
            rank = min(channel, count)
            while rank > 0 and utility[user, order[user, rank - 1]] < utility[user, channel]:
                order[user, rank] = order[user, rank - 1]
                rank -= 1
            order[user, rank] = channel
    return order


@kernel
def _least_claimed(ranked_channels: Array, count: int, claims: Array) -> int:
    """Return the channel with the fewest claims among a user's `count` best, or -1 if `count` is 0.

    A tie goes to the channel that is better for the user.
    """
    wanted = -1
    for channel in ranked_channels[:count]:
        if wanted < 0 or claims[channel] < claims[wanted]:
            wanted = channel
    return wanted


@kernel
def match_graph(
    order: Array, usable_counts: Array, held: Array, claims: Array, limit: int
) -> tuple[int, bool]:
    """Run the paper's matching algorithm (Table II), and write its result into `held` and `claims`.

    In each iteration, one user without a channel takes its least claimed usable channel. The user that held
    that channel goes next. Once all of a user's channels have at least min(N, K) claims, no chain of such
    moves can reach a free channel, so that user gives up.

    Returns:
        The number of iterations, and whether the algorithm finished. If it did, no matching is larger.
    """
    users, channels = order.shape
    holder = np.full(channels, -1)
    iterations = matched = 0
    for newcomer in range(users):
        user = newcomer
        while user >= 0 and matched < channels:
            channel = _least_claimed(order[user], usable_counts[user], claims)
            if channel < 0 or claims[channel] >= min(users, channels):
                break
            if iterations == limit:
                return iterations, False
            displaced = holder[channel]
            held[user], holder[channel] = channel, user
            claims[channel] += 1
            iterations += 1
            if displaced >= 0:
                held[displaced] = -1
            else:
                matched += 1
            user = displaced
    return iterations, True


@kernel
def _claim(air: IdealNetwork, user: int, channel: int, random_key: np.uint64, defer_any: bool) -> None:
    """Set a user's action in a matching protocol.

    A user without a channel waits for a random time. A holder waits for the longest time, so that it gives
    way to any claim on its channel.
    """
    assigned = air.held[user] >= 0
    air.channel[0, user] = channel
    air.backoff[0, user] = 1.0 if assigned else draw(random_key, user)
    air.defer_any[0, user] = defer_any and not assigned


@kernel
def _play_and_count_claims(air: IdealNetwork, slot: int, claims: Array) -> None:
    """Play a slot, and count each tone that began before time 1 as a claim. Holders send at exactly 1."""
    play(air, slot)
    for channel in range(len(claims)):
        claims[channel] += air.onset[0, channel] < 1


@kernel
def fast_matching(
    order: Array, good_counts: Array, air: IdealNetwork, fallback_slot: int, limit: int
) -> tuple[int, bool, bool]:
    """Run the paper's fast matching (Table III), in which one user in each slot claims a channel.

    Each user without a channel picks its least claimed good channel. The user with the shortest random
    backoff claims its pick, and all the others give way.

    Args:
        order: Each user's channels, with the best first.
        good_counts: How many of its best channels each user counts as good, of shape (users,).
        air: The state of the network.
        fallback_slot: The slot at which the auction takes over, if a user is still without a channel.
        limit: The slot at which to give up.

    Returns:
        The number of slots used, whether the protocol converged, and whether the auction must take over.
    """
    users = len(order)
    claims = np.zeros(air.onset.shape[1], np.int64)
    slot = 0
    while True:
        if slot == fallback_slot and busy_channels(air) < users:
            return slot, False, True
        random_key = stream_key(air.keys[0], POLICY, slot)
        for user in range(users):
            channel = air.held[user]
            if channel < 0:
                channel = _least_claimed(order[user], good_counts[user], claims)
            _claim(air, user, channel, random_key, True)
        if settled(air) or slot == limit:
            return slot, settled(air), False
        _play_and_count_claims(air, slot, claims)
        slot += 1


@kernel
def parallel_matching(
    order: Array, usable_counts: Array, good_count: int, patience: int, air: IdealNetwork, limit: int
) -> tuple[int, bool]:
    """Run parallel matching, in which all users without a channel make their claims in the same slot.

    A user first considers its `good_count` best channels. For every `patience` claims on the least claimed
    of those, it considers `good_count` channels more.
    """
    users, channels = order.shape
    claims = np.zeros(channels, np.int64)
    slot = 0
    while True:
        random_key = stream_key(air.keys[0], POLICY, slot)
        all_taken = busy_channels(air) == channels
        for user in range(users):
            channel = air.held[user]
            usable = usable_counts[user]
            if channel < 0 and usable and not all_taken:
                fewest_claims = claims[_least_claimed(order[user], min(good_count, usable), claims)]
                considered = good_count * (1 + fewest_claims // patience)
                channel = _least_claimed(order[user], min(considered, usable), claims)
                # As in `match_graph`, so many claims show that no free channel can be reached.
                if considered >= channels and claims[channel] >= min(users, channels):
                    channel = -1
            _claim(air, user, channel, random_key, False)
        if settled(air) or slot == limit:
            return slot, settled(air)
        _play_and_count_claims(air, slot, claims)
        slot += 1


@kernel
def play(air: IdealNetwork, slot: int) -> None:
    """Let the users contend for one slot, and update `air.outcome`, `air.onset` and `air.held`."""
    # The argument False says that the medium has no mini-slots, so tones never collide.
    contend(
        air.channel, air.backoff, air.defer_any, air.outside, False, air.keys, slot, air.outcome, air.onset
    )
    for user in range(len(air.held)):
        air.held[user] = air.channel[0, user] if air.outcome[0, user] == WON else -1


@kernel
def settled(air: IdealNetwork) -> bool:
    """Return whether every user tries the channel that it holds, so that the next slot changes nothing."""
    for user in range(len(air.held)):  # noqa: SIM110
        if air.channel[0, user] != air.held[user]:
            return False
    return True


@kernel
def busy_channels(air: IdealNetwork) -> int:
    """Count the channels that a user holds."""
    count = 0
    for channel in air.held:
        count += channel >= 0
    return count


@kernel
def best_two(utility: Array, price: Array) -> tuple[int, float, float]:
    """Return one user's most profitable channel, its profit there, and its second-best profit.

    Profit is utility minus price. Both arrays have the shape (channels,).
    """
    wanted, best_profit, second_profit = 0, -np.inf, -np.inf
    for channel in range(len(price)):
        profit = utility[channel] - price[channel]
        if profit > best_profit:
            wanted, best_profit, second_profit = channel, profit, best_profit
        elif profit > second_profit:
            second_profit = profit
    return wanted, best_profit, second_profit


@kernel
def bid_backoff(bid: float, highest_bid: float) -> float:
    """Turn a bid into a backoff from 0 to 1. A higher bid waits for a shorter time, and so wins."""
    return 1 - min(max(bid / highest_bid, 0.0), 1.0)
