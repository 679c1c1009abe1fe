"""Good channels and continuous powers for one network: annealing over channels, and pricing for powers."""

from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, kernel, subroutine
from eeca_gym._internal.randomness import draw, stream_key

_STEPS_PER_MOVE, _STEPS_PER_ROUND = 2, 10  # of a channel's powers: after a move, and in each last round
_MAX_POWER_DROP = 8  # in one step, or a link would be switched off before the others could make room
_NEGLIGIBLE_SINR = 1e-9  # an SINR so low that a link may fall silent
_SILENCE_PROBABILITY = 0.04  # few moves need to, since the prices silence links too
_LAST_STEP_SIZE = 0.01  # the share of a whole step that the last round takes
_TIE_MARGIN = 1 + 1e-12  # so that a machine's rounding does not decide between equals
_TINY = 1e-150


class PowerProblem(NamedTuple):
    """Maximise the sum of ln(1 + SINR) / (overhead + own_cost x), over 1 + the sum of shared_cost x.

    x is a user's power as a share of its maximum.
    """

    gain: Array  # (channels, transmitters, receivers): SNR at full power; a link's own is over the gap
    cap: float  # of the SINR, also over the gap
    overhead: Array
    own_cost: Array
    shared_cost: Array


def total_utility(problem: PowerProblem, answer: Array) -> float:
    """Return the problem's objective for an answer of shape (2, users): channels, then power shares."""
    channel, users = answer[0].astype(int), np.arange(answer.shape[1])
    share = answer[1] * (channel >= 0)
    received = problem.gain[channel, users[:, None], users] * share[:, None] * (channel[:, None] == channel)
    signal = received.diagonal().copy()
    np.fill_diagonal(received, 0)
    rate = np.log1p(np.minimum(signal / (1 + received.sum(axis=0)), problem.cap))
    return float(
        (rate / (problem.overhead + problem.own_cost * share)).sum() / (1 + problem.shared_cost @ share)
    )


class _State(NamedTuple):
    channel: Array  # per user; -1 is silence
    share: Array
    sums: Array  # (channels, 2): each one's part of the numerator and of the denominator


@kernel
def search_powers(
    fields: Fields, start: Array, moves: int, temperature: float, rounds: int, seed: int
) -> Array:
    """From a start to a result, each as (channels, shares). The seed fixes the answer.

    At first a move may lose `temperature` times a mean sender's utility and often be kept. The `rounds`
    after the moves change only the powers.
    """
    problem = PowerProblem(*fields)
    channels, users, _ = problem.gain.shape
    kept, tried, best = _state(start, channels), _state(start, channels), _state(start, channels)
    best.sums[0, 0] = -1  # so that a start that earns nothing is replaced too
    members, work = np.empty(users, np.int64), np.empty((users + 4, users))
    total = most = _dinkelbach(problem, kept, best, 1, members, work)
    _copy(best, kept)
    for move in range(moves):
        _copy(kept, tried)
        key, n = stream_key(np.uint64(0), seed, move), move % users
        old = kept.channel[n]
        new = (old + 1 + int(draw(key, 0) * (channels - (old >= 0)))) % channels
        if old >= 0 and (new == old or draw(key, 3) < _SILENCE_PROBABILITY):
            new = -1
        partner = _swap_partner(problem.gain, kept.channel, n, new, key)
        _place(problem, tried, n, new)
        if partner >= 0:
            _place(problem, tried, partner, old)
        for k in (new, old):
            if k >= 0:
                _price_powers(problem, tried, k, total, _STEPS_PER_MOVE, 1.0, members, work)
        found, senders = _total(tried), 1
        for k in kept.channel:
            senders += k >= 0
        if found >= total * (1 + temperature / senders * (1 - move / moves) * np.log(draw(key, 2))):
            total = found
            _copy(tried, kept)
            if total > most * _TIE_MARGIN:
                most = total
                _copy(tried, best)
    _copy(best, kept)
    _dinkelbach(problem, kept, best, rounds, members, work)
    result = np.empty((2, users))
    for n in range(users):
        result[0, n], result[1, n] = best.channel[n], best.share[n]
    return result


@subroutine
def _state(start: Array, channels: int) -> _State:
    return _State(start[0].astype(np.int64), start[1].copy(), np.zeros((channels, 2)))


@subroutine
def _copy(source: _State, target: _State) -> None:
    for n in range(len(source.channel)):
        target.channel[n], target.share[n] = source.channel[n], source.share[n]
    for k in range(len(source.sums)):
        target.sums[k, 0], target.sums[k, 1] = source.sums[k, 0], source.sums[k, 1]


@subroutine
def _total(state: _State) -> float:
    earned, spent = 0.0, 1.0
    for k in range(len(state.sums)):
        earned, spent = earned + state.sums[k, 0], spent + state.sums[k, 1]
    return earned / spent


@subroutine
def _dinkelbach(
    problem: PowerProblem, state: _State, best: _State, rounds: int, members: Array, work: Array
) -> float:
    """Dinkelbach's method: each round prices the denominator at the last ratio. `best` keeps the highest."""
    for done in range(rounds):
        # Whole steps would circle for ever where a link is just at the cap.
        ratio, step_size = _total(state), _LAST_STEP_SIZE ** max(2 * done / rounds - 1, 0)
        for k in range(len(state.sums)):
            _price_powers(problem, state, k, ratio, _STEPS_PER_ROUND, step_size, members, work)
        if _total(state) > _total(best) * _TIE_MARGIN:
            _copy(state, best)
    return _total(best)


@subroutine
def _swap_partner(gain: Array, channel: Array, n: int, k: int, key: np.uint64) -> int:
    """Who swaps places with user n as that joins channel k, or -1. Strong coupling makes it likely."""
    partner, strongest = -1, draw(key, 1) ** 8
    for other in range(len(channel) if k >= 0 else 0):
        if channel[other] == k:
            coupling = gain[k, other, n] * gain[k, n, other] / (gain[k, other, other] * gain[k, n, n])
            coupling *= draw(key, 4 + other) ** 4
            if coupling > strongest:
                partner, strongest = other, coupling
    return partner


@subroutine
def _place(problem: PowerProblem, state: _State, n: int, k: int) -> None:
    """At a tenth of its maximum, or of the power that doubles its cost; and less under a cap below 30 dB."""
    cost = problem.own_cost[n] / problem.overhead[n] + problem.shared_cost[n]
    state.channel[n], state.share[n] = k, 0.1 * min(problem.cap / 1000, 1.0) / (1 + cost)


@subroutine
def _price_powers(
    problem: PowerProblem,
    state: _State,
    k: int,
    ratio: float,
    steps: int,
    step_size: float,
    members: Array,
    work: Array,
) -> None:
    """Each sender on channel k water-fills at the marginal cost of its power, to itself and the others.

    A link at the cap loses nothing by interference but the price of the power that makes up for it.
    """
    gain, cap, overhead, own_cost, shared_cost = problem
    count, scale_free = 0, True
    for n in range(len(state.channel)):
        members[count] = n
        count += state.channel[n] == k
    share, noise, interference_price, capped_price, leak = 0, 1, 2, 3, 4  # rows of `work`
    for i in range(count):
        n = members[i]
        work[share, i], work[capped_price, i] = state.share[n], np.inf
        scale_free &= own_cost[n] + shared_cost[n] == 0
        for j in range(count):
            work[leak + i, j] = gain[k, n, members[j]]
        work[leak + i, i] = 0

    for step in range(steps + 1):
        if scale_free:  # then raising all powers alike can only help
            top = _TINY
            for i in range(count):
                top = max(top, work[share, i])
            for i in range(count):
                work[share, i] /= top
        for j in range(count):
            total = 1.0
            for i in range(count):
                total += work[leak + i, j] * work[share, i]
            work[noise, j] = total
        if step == steps:
            break
        for j in range(count):
            n, x = members[j], work[share, j]
            signal = gain[k, n, n] * x
            weight = signal / ((signal + work[noise, j]) * (overhead[n] + own_cost[n] * x))
            work[interference_price, j] = min(weight, work[capped_price, j] * max(x, _TINY)) / work[noise, j]
        for i in range(count):
            n, x = members[i], work[share, i]
            cost, floor = overhead[n] + own_cost[n] * x, work[noise, i] / gain[k, n, n]
            price = ratio * shared_cost[n] + _TINY
            for j in range(count):
                price += work[leak + i, j] * work[interference_price, j]
            if own_cost[n]:
                price += own_cost[n] * np.log(1 + min(x / floor, cap)) / cost**2
            wanted = min(1 / (price * cost) - floor, 1.0)
            work[capped_price, i] = price if cap * floor < wanted else np.inf
            wanted = max(min(wanted, cap * floor), x / _MAX_POWER_DROP)
            dropped = x <= _NEGLIGIBLE_SINR * min(cap, 1.0) * floor and wanted <= x / _MAX_POWER_DROP
            work[share, i] = 0.0 if dropped else x + step_size * (wanted - x)
            for j in range(count):
                work[noise, j] += work[leak + i, j] * (work[share, i] - x)

    earned = spent = 0.0
    for i in range(count):
        n, x = members[i], work[share, i]
        earned += np.log(1 + min(gain[k, n, n] * x / work[noise, i], cap)) / (overhead[n] + own_cost[n] * x)
        spent += shared_cost[n] * x
        state.channel[n], state.share[n] = k if x > 0 else -1, x
    state.sums[k, 0], state.sums[k, 1] = earned, spent
