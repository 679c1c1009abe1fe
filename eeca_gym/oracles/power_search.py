"""A search for good channels and continuous transmit powers in one network.

The search has an outer part for the channels, and an inner part for the powers.

The channels are found by simulated annealing. A move puts one user on another channel or silences it, and may
send a user of that channel the other way. A move that raises the total utility is always kept. A move that
lowers it is kept with a probability that shrinks as the search goes on.

The powers on one channel are found by interference pricing. Each receiver states a price, which is the
utility that it loses for each unit of extra interference. Each sender then picks the power at which one more
watt would earn it as much as that watt costs, in energy and in the prices of the others. This is called
water-filling. The two steps are repeated a few times.

Where the utility is the network's bits per joule, it is a ratio, which couples all channels. Dinkelbach's
method replaces the ratio by `numerator - price * denominator`, with the price set to the latest ratio. Each
channel's powers can then be improved by themselves.

A user's power is given as a share of its maximum, from 0 to 1. An answer is an array of the shape (2, users).
Its first row holds each user's channel, or -1 for silence, and its second row holds the power shares.

In the code, n is a user and k is a channel. The indices i and j are positions in a channel's list of senders.
"""

from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, kernel, subroutine
from eeca_gym._internal.randomness import draw, stream_key

_STEPS_PER_MOVE = 2  # After a move, the channels that it changed get this many steps of pricing.
_STEPS_PER_ROUND = 10  # In a round of Dinkelbach's method, every channel gets this many steps of pricing.
# One step lowers a power by at most this factor. Otherwise a link would be switched off before the others
# could make room for it.
_MAX_POWER_DROP = 8
_NEGLIGIBLE_SINR = 1e-9  # A link whose SINR is below this falls silent if its power is still dropping.
# This share of the moves silence a sender. Few need to, because high prices silence links too.
_SILENCE_PROBABILITY = 0.04
_LAST_STEP_SIZE = 0.01  # By the end of the rounds, a step of pricing has shrunk to this share of its size.
# A total must exceed the best one by this factor, so that a machine's rounding does not decide between ties.
_TIE_MARGIN = 1 + 1e-12
_TINY = 1e-150  # This keeps a divisor above 0.

# These are the rows of the work space in `_price_powers`, which has a column for each sender on the channel.
_SHARE = 0  # This row holds the sender's power share.
_NOISE = 1  # This row holds the noise plus interference at its receiver, in units of the noise.
_INTERFERENCE_PRICE = 2  # This row holds the utility that its link loses for each unit of interference.
_PRICE_AT_CAP = 3  # This row holds the price of its power if its SINR is at the cap, and otherwise infinity.
_LEAK = 4  # Row `_LEAK + i` holds the gains from sender i to the other receivers.


class PowerProblem(NamedTuple):
    """The problem of choosing each user's channel and power share in one network.

    The total utility to maximise is

        sum(ln(1 + min(sinr, cap)) / (overhead + own_cost * share)) / (1 + sum(shared_cost * share))

    where both sums run over the senders. With both costs at 0, this is the sum rate. With `own_cost`, it is
    the sum of the links' energy efficiencies. With `shared_cost`, it is the network's energy efficiency.

    The SNR gap is the factor by which a real code needs more SINR than Shannon's formula says. Here `sinr`
    and `cap` are already divided by the gap.

    Attributes:
        gain: The SNR that each transmitter causes at each receiver with its maximum power, as (channels,
            transmitters, receivers). A link's own entry is divided by the SNR gap.
        cap: The SINR above which the rate rises no further.
        overhead: The part of each link's own cost that does not depend on its power, as (users,).
        own_cost: What each user's maximum power adds to its own cost, as (users,).
        shared_cost: What each user's maximum power adds to the cost that all users share, as (users,).
    """

    gain: Array
    cap: float
    overhead: Array
    own_cost: Array
    shared_cost: Array


def total_utility(problem: PowerProblem, answer: Array) -> float:
    """Return the total utility of an answer, which has the shape (2, users): channels, then power shares."""
    channel = answer[0].astype(int)
    users = np.arange(answer.shape[1])
    share = answer[1] * (channel >= 0)
    # received[j, n] is the power that reaches receiver n from transmitter j, in units of the noise.
    on_same_channel = channel[:, None] == channel
    received = problem.gain[channel, users[:, None], users] * share[:, None] * on_same_channel
    signal = received.diagonal().copy()
    np.fill_diagonal(received, 0)
    rate = np.log1p(np.minimum(signal / (1 + received.sum(axis=0)), problem.cap))
    numerator = (rate / (problem.overhead + problem.own_cost * share)).sum()
    return float(numerator / (1 + problem.shared_cost @ share))


class _State(NamedTuple):
    """An answer that the search is working on.

    Attributes:
        channel: Each user's channel, or -1 for silence, as (users,).
        share: Each user's power as a share of its maximum, as (users,).
        sums: What each channel adds to the numerator and to the denominator of the total utility, as
            (channels, 2).
    """

    channel: Array
    share: Array
    sums: Array


@kernel
def search_powers(
    fields: Fields, start: Array, moves: int, temperature: float, rounds: int, seed: int
) -> Array:
    """Improve the channels and powers of one network, and return the best answer that was found.

    Args:
        fields: The fields of a `PowerProblem`, as a plain tuple.
        start: The answer to start from, as (2, users): channels, then power shares.
        moves: How many moves of annealing to try.
        temperature: How readily a worse answer is kept. At first, a move is often kept even if it loses this
            many times an average sender's utility. The temperature falls to 0 over the moves.
        rounds: How many rounds of Dinkelbach's method follow the moves. They change only the powers.
        seed: The seed of the search's random choices. The same arguments always give the same answer.

    Returns:
        An answer of the same shape as `start`.
    """
    problem = PowerProblem(*fields)
    channels, users, _ = problem.gain.shape
    kept = _new_state(start, channels)  # The last accepted move left this answer.
    tried = _new_state(start, channels)
    best = _new_state(start, channels)
    best.sums[0, 0] = -1  # With a negative total, `best` is replaced even by a start that earns nothing.
    members, work = np.empty(users, np.uint64), np.empty((_LEAK + users, users))
    kept_total = best_total = _dinkelbach(problem, kept, best, 1, members, work)
    _copy(best, kept)

    for move in range(moves):
        _copy(kept, tried)
        key = stream_key(np.uint64(0), seed, move)
        n = move % users
        old_channel = kept.channel[n]
        other_channels = channels - (old_channel >= 0)
        new_channel = (old_channel + 1 + int(draw(key, 0) * other_channels)) % channels
        if old_channel >= 0 and (new_channel == old_channel or draw(key, 3) < _SILENCE_PROBABILITY):
            new_channel = -1
        partner = _swap_partner(problem.gain, kept.channel, n, new_channel, key)
        _put_on_channel(problem, tried, n, new_channel)
        if partner >= 0:
            _put_on_channel(problem, tried, partner, old_channel)
        for k in (new_channel, old_channel):
            if k >= 0:
                _price_powers(problem, tried, k, kept_total, _STEPS_PER_MOVE, 1.0, members, work)

        tried_total = _total_of_state(tried)
        senders = 1  # The count starts at 1, so that it can be divided by.
        for k in kept.channel:
            senders += k >= 0
        # This is the Metropolis rule. The logarithm of a uniform draw is negative, so it allows a loss.
        allowed_change = temperature / senders * (1 - move / moves) * np.log(draw(key, 2))
        if tried_total >= kept_total * (1 + allowed_change):
            kept_total = tried_total
            _copy(tried, kept)
            if kept_total > best_total * _TIE_MARGIN:
                best_total = kept_total
                _copy(tried, best)

    _copy(best, kept)
    _dinkelbach(problem, kept, best, rounds, members, work)
    answer = np.empty((2, users))
    for n in range(users):
        answer[0, n], answer[1, n] = best.channel[n], best.share[n]
    return answer


@kernel
def _new_state(start: Array, channels: int) -> _State:
    return _State(start[0].astype(np.int64), start[1].copy(), np.zeros((channels, 2)))


@subroutine
def _copy(source: _State, target: _State) -> None:
    for n in range(len(source.channel)):
        target.channel[n], target.share[n] = source.channel[n], source.share[n]
    for k in range(len(source.sums)):
        target.sums[k, 0], target.sums[k, 1] = source.sums[k, 0], source.sums[k, 1]


@subroutine
def _total_of_state(state: _State) -> float:
    """Return the total utility from the sums that a state keeps for each channel."""
    numerator, denominator = 0.0, 1.0
    for k in range(len(state.sums)):
        numerator += state.sums[k, 0]
        denominator += state.sums[k, 1]
    return numerator / denominator


@subroutine
def _dinkelbach(
    problem: PowerProblem, state: _State, best: _State, rounds: int, members: Array, work: Array
) -> float:
    """Improve the powers in `state` by some rounds of Dinkelbach's method, and return the best total.

    Each round prices the shared cost at the latest total utility, and then improves every channel's powers.
    Whenever `state` beats `best`, it is copied there. `members` and `work` are as in `_price_powers`.
    """
    for round_number in range(rounds):
        energy_price = _total_of_state(state)
        # The steps shrink in the second half of the rounds. With whole steps, the power of a link that is
        # just at the cap would go up and down for ever.
        step_size = _LAST_STEP_SIZE ** max(2 * round_number / rounds - 1, 0)
        for k in range(len(state.sums)):
            _price_powers(problem, state, k, energy_price, _STEPS_PER_ROUND, step_size, members, work)
        if _total_of_state(state) > _total_of_state(best) * _TIE_MARGIN:
            _copy(state, best)
    return _total_of_state(best)


@subroutine
def _swap_partner(gain: Array, channel: Array, n: int, k: int, key: np.uint64) -> int:
    """Pick a user of channel k to swap channels with user n, or return -1 for no swap.

    The choice is random. A user is more likely to be picked the more strongly it is coupled to user n. The
    coupling is the product of the two cross gains, divided by the product of the two links' own gains.
    """
    partner = -1
    strongest = draw(key, 1) ** 8  # A coupling must pass this random threshold, which is usually small.
    for other in range(len(channel) if k >= 0 else 0):
        if channel[other] == k:
            coupling = gain[k, other, n] * gain[k, n, other] / (gain[k, other, other] * gain[k, n, n])
            coupling *= draw(key, 4 + other) ** 4
            if coupling > strongest:
                partner, strongest = other, coupling
    return partner


@subroutine
def _put_on_channel(problem: PowerProblem, state: _State, n: int, k: int) -> None:
    """Put user n on channel k, with a low power for the pricing to start from.

    The power is about a tenth of the user's maximum, or a tenth of the power that would double its cost if
    that is less. Under a cap below 30 dB (a factor of 1000), the power is lowered in proportion to the cap.
    """
    relative_cost = problem.own_cost[n] / problem.overhead[n] + problem.shared_cost[n]
    state.channel[n] = k
    state.share[n] = 0.1 * min(problem.cap / 1000, 1.0) / (1 + relative_cost)


@subroutine
def _price_powers(
    problem: PowerProblem,
    state: _State,
    k: int,
    energy_price: float,
    steps: int,
    step_size: float,
    members: Array,
    work: Array,
) -> None:
    """Improve the powers of the senders on channel k by interference pricing.

    Args:
        problem: The network.
        state: The answer to update. A sender whose power falls to 0 becomes silent in it.
        k: The channel.
        energy_price: Dinkelbach's price for each unit of the shared cost.
        steps: How many times the prices and the powers are updated.
        step_size: The share of the way to its wanted power that a sender moves in one step.
        members: Work space for the list of the channel's senders, as (users,).
        work: Work space of the shape (4 + users, users). The constants at the top of the file name its rows.
    """
    gain, cap, overhead, own_cost, shared_cost = problem
    count = 0
    for n in range(len(state.channel)):
        members[count] = n
        count += state.channel[n] == k
    energy_is_free = True
    for i in range(count):
        n = members[i]
        work[_SHARE, i] = state.share[n]
        work[_PRICE_AT_CAP, i] = np.inf
        energy_is_free &= own_cost[n] + shared_cost[n] == 0
        for j in range(count):
            work[_LEAK + i, j] = gain[k, n, members[j]]
        work[_LEAK + i, i] = 0

    # The loop has one pass more than there are steps, which brings the interference up to date at the end.
    for step in range(steps + 1):
        if energy_is_free:  # Raising all powers by one factor can then only help, so the highest is set to 1.
            highest_share = _TINY
            for i in range(count):
                highest_share = max(highest_share, work[_SHARE, i])
            for i in range(count):
                work[_SHARE, i] /= highest_share
        for j in range(count):
            noise = 1.0
            for i in range(count):
                noise += work[_LEAK + i, j] * work[_SHARE, i]
            work[_NOISE, j] = noise
        if step == steps:
            break

        # Each receiver prices its interference. A link at the cap can make up for interference with more
        # power, so it loses no more than the price of that power.
        for j in range(count):
            n, share = members[j], work[_SHARE, j]
            signal = gain[k, n, n] * share
            loss_in_rate = signal / ((signal + work[_NOISE, j]) * (overhead[n] + own_cost[n] * share))
            loss_in_power = work[_PRICE_AT_CAP, j] * max(share, _TINY)
            work[_INTERFERENCE_PRICE, j] = min(loss_in_rate, loss_in_power) / work[_NOISE, j]

        # Each sender in turn adds up the price of its power, and water-fills at that price.
        for i in range(count):
            n, share = members[i], work[_SHARE, i]
            cost = overhead[n] + own_cost[n] * share
            floor = work[_NOISE, i] / gain[k, n, n]  # This power share would give an SINR of 1.
            price = energy_price * shared_cost[n] + _TINY
            for j in range(count):
                price += work[_LEAK + i, j] * work[_INTERFERENCE_PRICE, j]
            if own_cost[n]:
                price += own_cost[n] * np.log(1 + min(share / floor, cap)) / cost**2
            wanted = min(1 / (price * cost) - floor, 1.0)
            work[_PRICE_AT_CAP, i] = price if cap * floor < wanted else np.inf
            lowest_allowed = share / _MAX_POWER_DROP
            wanted = max(min(wanted, cap * floor), lowest_allowed)
            falls_silent = share <= _NEGLIGIBLE_SINR * min(cap, 1.0) * floor and wanted <= lowest_allowed
            work[_SHARE, i] = new_share = 0.0 if falls_silent else share + step_size * (wanted - share)
            for j in range(count):
                work[_NOISE, j] += work[_LEAK + i, j] * (new_share - share)

    earned = spent = 0.0
    for i in range(count):
        n, share = members[i], work[_SHARE, i]
        sinr = min(gain[k, n, n] * share / work[_NOISE, i], cap)
        earned += np.log(1 + sinr) / (overhead[n] + own_cost[n] * share)
        spent += shared_cost[n] * share
        state.channel[n] = k if share > 0 else -1
        state.share[n] = share
    state.sums[k, 0], state.sums[k, 1] = earned, spent
