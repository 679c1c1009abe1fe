"""Good sets of senders for a network too large to solve exactly: ruin and rebuild, under annealing."""

from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, kernel, subroutine
from eeca_gym._internal.progress import shown_if_long
from eeca_gym._internal.randomness import draw, stream_key
from eeca_gym.oracles.sender_sets import Reuse, utility_of

ROUNDS_PER_USER = 100
_ROUNDS_AT_ONCE = 500  # between reports of progress
_MOST_RUINED = 10
_HEAT = 0.3  # at first, a round may lose this share of a typical user's utility and still be kept


class _Sets(NamedTuple):
    """Feasible senders on each channel. Adding or removing one takes a rank-one update of the inverse."""

    channel: Array  # per user
    sizes: Array  # per channel
    members: Array  # (channels, places)
    power_w: Array  # (channels, places)
    inverse: Array  # (channels, places, places): how each one's power responds to each one's need


class _Search(NamedTuple):
    kept: _Sets
    tried: _Sets
    best: Array  # each user's channel
    totals: Array  # of the best and of the kept
    neighbours: Array  # per user: itself, and then the most strongly coupled


def search_sender_sets(problem: Reuse, rounds: int, start: Array | None = None, seed: int = 0) -> Array:
    """Each user's channel, or -1, as `start` has them. The seed fixes the answer."""
    channels, users = problem.alone_w.shape
    kept, tried, coupling = _empty(channels, users), _empty(channels, users), problem.leak.sum(axis=0)
    closeness = coupling + coupling.T
    np.fill_diagonal(closeness, np.inf)
    best = np.full(users, -1) if start is None else start.copy()
    search = _Search(kept, tried, best, np.zeros(2), np.argsort(-closeness, kind="stable"))
    starts = range(0, rounds, _ROUNDS_AT_ONCE)
    for first in shown_if_long(starts, len(starts), "one network's oracle"):
        _anneal(problem, search, first, rounds, seed)
    return search.best


@kernel
def _anneal(problem: Reuse, search: _Search, first: int, rounds: int, seed: int) -> None:
    """A round takes out one user and its strongest neighbours, forces that user onto a random channel,
    and gives each of the rest in turn the channel on which it adds the most, if any.
    """
    channels, users = problem.alone_w.shape
    kept, tried, best, totals, neighbours = search
    response, work = np.empty(users), np.empty(users)
    if first == 0:  # as much of the start as is feasible
        for n in range(users):
            if best[n] >= 0 and _try(problem, tried, n, best[n], response)[0] > 0:
                _add(problem, tried, n, best[n], response, work)
            best[n] = tried.channel[n]
        totals[0] = totals[1] = _total(problem, tried)
        _copy(tried, kept)

    for done in range(first, min(first + _ROUNDS_AT_ONCE, rounds)):
        key = stream_key(np.uint64(0), seed, done)
        count = min(2 + int(draw(key, 0) * (_MOST_RUINED - 1)), users)
        ruined = neighbours[done % users, :count].copy()
        for place in range(1, count):
            other = 1 + int(draw(key, 2 + place) * place)
            ruined[place], ruined[other] = ruined[other], ruined[place]
        for n in ruined:
            _remove(tried, n)
        for n in ruined:
            choice, most = -1, 0.0
            forced = int(draw(key, 1) * channels) if n == ruined[0] else -1
            for k in range(channels):
                gain = _try(problem, tried, n, k, response)[0]
                if k == forced and gain > -np.inf:
                    gain = np.inf
                if gain > most:
                    choice, most = k, gain
            if choice >= 0:
                _add(problem, tried, n, choice, response, work)

        total = _total(problem, tried)
        if total > totals[0]:
            best[:], totals[0] = tried.channel, total
        allowance = _HEAT * (1 - done / rounds) * draw(key, 2) * total / max(tried.sizes.sum(), 1)
        if total >= totals[1] - allowance:
            totals[1] = total
            _copy(tried, kept)
        else:
            _copy(kept, tried)


def _empty(channels: int, users: int) -> _Sets:
    members, inverse = np.zeros((channels, users), np.int64), np.empty((channels, users, users))
    return _Sets(np.full(users, -1), np.zeros(channels, np.int64), members, np.zeros(members.shape), inverse)


@subroutine
def _copy(source: _Sets, target: _Sets) -> None:
    for n in range(len(source.channel)):
        target.channel[n] = source.channel[n]
    for k, count in enumerate(source.sizes):
        target.sizes[k] = count
        for i in range(count):
            target.members[k, i], target.power_w[k, i] = source.members[k, i], source.power_w[k, i]
            for j in range(count):
                target.inverse[k, i, j] = source.inverse[k, i, j]


@subroutine
def _total(problem: Reuse, sets: _Sets) -> float:
    total = 0.0
    for k, count in enumerate(sets.sizes):
        for i in range(count):
            total += utility_of(problem, sets.members[k, i], sets.power_w[k, i])
    return total


@subroutine
def _try(problem: Reuse, sets: _Sets, n: int, k: int, response: Array) -> tuple[float, float, float]:
    """What user n would add on channel k, or -inf, with its power, and the share of that not due to itself.

    `response` gets the rise in each member's power for each watt that n sends.
    """
    count, alone_w, leak, members = sets.sizes[k], problem.alone_w, problem.leak, sets.members
    needed_w, echo = 1.0, 0.0
    for i in range(count):
        needed_w += leak[k, members[k, i], n] * sets.power_w[k, i]
        response[i] = 0
    needed_w *= alone_w[k, n]
    if needed_w > problem.max_power_w:
        return -np.inf, 0.0, 0.0
    for j in range(count):
        harm = alone_w[k, members[k, j]] * leak[k, n, members[k, j]]
        for i in range(count):
            response[i] += sets.inverse[k, j, i] * harm
    for i in range(count):
        echo += leak[k, members[k, i], n] * response[i]
    slack = 1 - alone_w[k, n] * echo
    if needed_w > problem.max_power_w * slack:
        return -np.inf, 0.0, 0.0
    power_w = needed_w / slack
    gain = utility_of(problem, n, power_w)
    for i in range(count):
        raised_w = sets.power_w[k, i] + response[i] * power_w
        if raised_w > problem.max_power_w:
            return -np.inf, 0.0, 0.0
        gain += utility_of(problem, members[k, i], raised_w) - utility_of(
            problem, members[k, i], sets.power_w[k, i]
        )
    return gain, power_w, slack


@subroutine
def _add(problem: Reuse, sets: _Sets, n: int, k: int, response: Array, exposure: Array) -> None:
    _, power_w, slack = _try(problem, sets, n, k, response)
    last, inverse = sets.sizes[k], sets.inverse
    for j in range(last):
        exposure[j] = 0
        for i in range(last):
            exposure[j] += problem.leak[k, sets.members[k, i], n] * inverse[k, j, i]
        exposure[j] *= problem.alone_w[k, n] / slack
    for j in range(last):
        for i in range(last):
            inverse[k, j, i] += response[i] * exposure[j]
        inverse[k, j, last], inverse[k, last, j] = exposure[j], response[j] / slack
        sets.power_w[k, j] += response[j] * power_w
    inverse[k, last, last], sets.power_w[k, last] = 1 / slack, power_w
    sets.members[k, last], sets.channel[n], sets.sizes[k] = n, k, last + 1


@subroutine
def _remove(sets: _Sets, n: int) -> None:
    k = sets.channel[n]
    if k < 0:
        return
    last, inverse, place = sets.sizes[k] - 1, sets.inverse, 0
    while sets.members[k, place] != n:
        place += 1
    for j in range(last + 1):
        if j != place:
            weight = inverse[k, j, place] / inverse[k, place, place]
            sets.power_w[k, j] -= inverse[k, place, j] / inverse[k, place, place] * sets.power_w[k, place]
            for i in range(last + 1):
                inverse[k, j, i] -= weight * inverse[k, place, i]
    for i in range(last + 1):
        inverse[k, place, i] = inverse[k, last, i]
    for i in range(last + 1):
        inverse[k, i, place] = inverse[k, i, last]
    sets.members[k, place], sets.power_w[k, place] = sets.members[k, last], sets.power_w[k, last]
    sets.channel[n], sets.sizes[k] = -1, last
