"""A search for good sets of senders, in a network that is too large for `sender_sets.py` to solve exactly.

The search keeps a feasible schedule, in which every sender reaches its target rate, and improves it in
rounds. Each round takes a small part of the schedule apart and builds it again:

1. It silences one user and a few of the neighbours that this user is most strongly coupled to.
2. It puts that user on a random channel. If that is not feasible, the user is treated as in step 3.
3. It gives each of the neighbours, in a random order, the channel on which it adds the most utility. A user
   that would add nothing stays silent.

A better schedule is always kept. A slightly worse one is sometimes kept too, so that the search can leave a
local optimum. The loss that is allowed shrinks to 0 over the rounds, as in simulated annealing.

The powers of the senders on one channel solve a system of linear equations, because each power depends on the
interference from the others. The search keeps the inverse of that system's matrix. Adding or removing one
sender then takes only a rank-one update of the inverse, and the system is never solved afresh.

In the code, n is a user and k is a channel. The indices i and j are positions in a channel's list of senders.
"""

from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, kernel, subroutine
from eeca_gym._internal.progress import shown_if_long
from eeca_gym._internal.randomness import draw, stream_key
from eeca_gym.oracles.sender_sets import ReuseProblem, utility_of

ROUNDS_PER_USER = 100  # The oracle searches for this many rounds times the number of users.
_ROUNDS_AT_ONCE = 500  # The search reports its progress after this many rounds.
_MOST_SILENCED = 10  # A round silences from 2 up to this many users.
# At first, a round may lose up to this share of an average sender's utility and still be kept.
_FIRST_ALLOWED_LOSS = 0.3
_BEST, _KEPT = 0, 1  # These are the two entries of `_Search.totals`.


class _Schedule(NamedTuple):
    """A feasible set of senders for each channel, with their powers.

    A channel has room for every user. On channel k, only the first `sizes[k]` positions are in use.

    Attributes:
        channel: Each user's channel, or -1 for silence, as (users,).
        sizes: The number of senders on each channel, as (channels,).
        members: The user at each position, as (channels, positions).
        power_w: The transmit power at each position, as (channels, positions).
        inverse: The inverse matrix of each channel, as (channels, positions, positions). `inverse[k, j, i]`
            is the rise in the power of sender i for each extra watt that sender j needs.
    """

    channel: Array
    sizes: Array
    members: Array
    power_w: Array
    inverse: Array


class _Search(NamedTuple):
    """The state of a search between two rounds.

    Attributes:
        kept: The schedule that the last accepted round left.
        tried: The copy of `kept` that a round changes.
        best_channel: Each user's channel in the best schedule so far, as (users,).
        totals: The total utilities of the best schedule and of the kept schedule.
        neighbours: A row for each user, as (users, users). The row holds the user itself, and then the other
            users from the most to the least strongly coupled.
    """

    kept: _Schedule
    tried: _Schedule
    best_channel: Array
    totals: Array
    neighbours: Array


def search_sender_sets(
    problem: ReuseProblem, rounds: int, start: Array | None = None, seed: int = 0
) -> Array:
    """Search for the schedule of one network that has the highest total utility.

    Args:
        problem: The network to schedule.
        rounds: For how many rounds to search.
        start: Each user's channel or -1 at the start, as (users,). By default all users start silent.
        seed: The seed of the search's random choices. The same arguments always give the same answer.

    Returns:
        Each user's channel, or -1 for silence, in the best schedule that was found. The shape is (users,).
    """
    channels, users = problem.alone_w.shape
    coupling = problem.leak.sum(axis=0)
    mutual_coupling = coupling + coupling.T
    np.fill_diagonal(mutual_coupling, np.inf)
    search = _Search(
        kept=_empty_schedule(channels, users),
        tried=_empty_schedule(channels, users),
        best_channel=np.full(users, -1) if start is None else start.copy(),
        totals=np.zeros(2),
        neighbours=np.argsort(-mutual_coupling, kind="stable"),
    )
    first_rounds = range(0, rounds, _ROUNDS_AT_ONCE)
    for first_round in shown_if_long(first_rounds, len(first_rounds), "one network's oracle"):
        _anneal(problem, search, first_round, rounds, seed)
    return search.best_channel


@kernel
def _anneal(problem: ReuseProblem, search: _Search, first_round: int, rounds: int, seed: int) -> None:
    """Run up to `_ROUNDS_AT_ONCE` rounds from `first_round` on, and update `search`.

    `rounds` is the length of the whole search.
    """
    channels, users = problem.alone_w.shape
    kept, tried, best_channel, totals, neighbours = search
    response, exposure = np.empty(users), np.empty(users)
    if first_round == 0:
        # The search begins with those senders of the start that are feasible and add utility.
        for n in range(users):
            if best_channel[n] >= 0 and _try_adding(problem, tried, n, best_channel[n], response)[0] > 0:
                _add(problem, tried, n, best_channel[n], response, exposure)
            best_channel[n] = tried.channel[n]
        totals[_BEST] = totals[_KEPT] = _total_utility(problem, tried)
        _copy(tried, kept)

    for round_number in range(first_round, min(first_round + _ROUNDS_AT_ONCE, rounds)):
        key = stream_key(np.uint64(0), seed, round_number)
        count = min(2 + int(draw(key, 0) * (_MOST_SILENCED - 1)), users)
        silenced = neighbours[round_number % users, :count].copy()
        for position in range(1, count):  # The neighbours are shuffled, and the user itself stays first.
            other = 1 + int(draw(key, 2 + position) * position)
            silenced[position], silenced[other] = silenced[other], silenced[position]
        for n in silenced:
            _remove(tried, n)
        for n in silenced:
            chosen_channel, most_added = -1, 0.0
            forced_channel = int(draw(key, 1) * channels) if n == silenced[0] else -1
            for k in range(channels):
                added_utility = _try_adding(problem, tried, n, k, response)[0]
                if k == forced_channel and added_utility > -np.inf:
                    added_utility = np.inf
                if added_utility > most_added:
                    chosen_channel, most_added = k, added_utility
            if chosen_channel >= 0:
                _add(problem, tried, n, chosen_channel, response, exposure)

        total = _total_utility(problem, tried)
        if total > totals[_BEST]:
            best_channel[:] = tried.channel
            totals[_BEST] = total
        allowed_share = _FIRST_ALLOWED_LOSS * (1 - round_number / rounds) * draw(key, 2)
        allowed_loss = allowed_share * total / max(tried.sizes.sum(), 1)
        if total >= totals[_KEPT] - allowed_loss:
            totals[_KEPT] = total
            _copy(tried, kept)
        else:
            _copy(kept, tried)


def _empty_schedule(channels: int, users: int) -> _Schedule:
    return _Schedule(
        channel=np.full(users, -1),
        sizes=np.zeros(channels, np.int64),
        members=np.zeros((channels, users), np.int64),
        power_w=np.zeros((channels, users)),
        inverse=np.empty((channels, users, users)),
    )


@subroutine
def _copy(source: _Schedule, target: _Schedule) -> None:
    for n in range(len(source.channel)):
        target.channel[n] = source.channel[n]
    for k, count in enumerate(source.sizes):
        target.sizes[k] = count
        for i in range(count):
            target.members[k, i], target.power_w[k, i] = source.members[k, i], source.power_w[k, i]
            for j in range(count):
                target.inverse[k, i, j] = source.inverse[k, i, j]


@subroutine
def _total_utility(problem: ReuseProblem, schedule: _Schedule) -> float:
    total = 0.0
    for k, count in enumerate(schedule.sizes):
        for i in range(count):
            total += utility_of(problem, schedule.members[k, i], schedule.power_w[k, i])
    return total


@subroutine
def _try_adding(
    problem: ReuseProblem, schedule: _Schedule, n: int, k: int, response: Array
) -> tuple[float, float, float]:
    """Work out what would happen if user n joined the senders on channel k, without changing the schedule.

    The new user makes the other senders raise their powers. Their extra interference comes back to the new
    user as an echo, and so raises its own power too.

    Args:
        problem: The network.
        schedule: The current senders, among which user n must not be.
        n: The user.
        k: The channel.
        response: An array that receives the rise in each sender's power for each watt that user n sends.

    Returns:
        The change in the total utility, the new user's power, and the share of that power that it would need
        without the echo. If any sender would need more than the maximum power, these are (-inf, 0, 0).
    """
    count, members = schedule.sizes[k], schedule.members
    alone_w, leak = problem.alone_w, problem.leak
    noise_rise = 1.0
    for i in range(count):
        noise_rise += leak[k, members[k, i], n] * schedule.power_w[k, i]
        response[i] = 0
    without_echo_w = noise_rise * alone_w[k, n]
    if without_echo_w > problem.max_power_w:
        return -np.inf, 0.0, 0.0

    for j in range(count):
        extra_need = alone_w[k, members[k, j]] * leak[k, n, members[k, j]]
        for i in range(count):
            response[i] += schedule.inverse[k, j, i] * extra_need
    echo = 0.0
    for i in range(count):
        echo += leak[k, members[k, i], n] * response[i]
    share_without_echo = 1 - alone_w[k, n] * echo
    if without_echo_w > problem.max_power_w * share_without_echo:
        return -np.inf, 0.0, 0.0

    power_w = without_echo_w / share_without_echo
    added_utility = utility_of(problem, n, power_w)
    for i in range(count):
        sender, old_w = members[k, i], schedule.power_w[k, i]
        raised_w = old_w + response[i] * power_w
        if raised_w > problem.max_power_w:
            return -np.inf, 0.0, 0.0
        added_utility += utility_of(problem, sender, raised_w) - utility_of(problem, sender, old_w)
    return added_utility, power_w, share_without_echo


@subroutine
def _add(
    problem: ReuseProblem, schedule: _Schedule, n: int, k: int, response: Array, exposure: Array
) -> None:
    """Add user n to channel k, which must be feasible, and update the channel's powers and inverse.

    `response` and `exposure` are work space, with an entry for each user.
    """
    _, power_w, share_without_echo = _try_adding(problem, schedule, n, k, response)
    last = schedule.sizes[k]  # The new user takes this position.
    inverse = schedule.inverse
    # exposure[j] is the rise in the new user's power for each extra watt that sender j needs.
    for j in range(last):
        exposure[j] = 0
        for i in range(last):
            exposure[j] += problem.leak[k, schedule.members[k, i], n] * inverse[k, j, i]
        exposure[j] *= problem.alone_w[k, n] / share_without_echo
    for j in range(last):
        for i in range(last):
            inverse[k, j, i] += response[i] * exposure[j]
        inverse[k, j, last] = exposure[j]
        inverse[k, last, j] = response[j] / share_without_echo
        schedule.power_w[k, j] += response[j] * power_w
    inverse[k, last, last] = 1 / share_without_echo
    schedule.power_w[k, last] = power_w
    schedule.members[k, last] = n
    schedule.channel[n] = k
    schedule.sizes[k] = last + 1


@subroutine
def _remove(schedule: _Schedule, n: int) -> None:
    """Silence user n if it sends, and update the powers and the inverse of its channel."""
    k = schedule.channel[n]
    if k < 0:
        return
    last = schedule.sizes[k] - 1
    inverse, power_w = schedule.inverse, schedule.power_w
    position = 0
    while schedule.members[k, position] != n:
        position += 1
    # One step of Gaussian elimination takes the user out of the other senders' equations.
    pivot = inverse[k, position, position]
    for j in range(last + 1):
        if j != position:
            weight = inverse[k, j, position] / pivot
            power_w[k, j] -= inverse[k, position, j] / pivot * power_w[k, position]
            for i in range(last + 1):
                inverse[k, j, i] -= weight * inverse[k, position, i]
    # The last sender moves into the position that has become free.
    for i in range(last + 1):
        inverse[k, position, i] = inverse[k, last, i]
    for i in range(last + 1):
        inverse[k, i, position] = inverse[k, i, last]
    schedule.members[k, position] = schedule.members[k, last]
    power_w[k, position] = power_w[k, last]
    schedule.channel[n] = -1
    schedule.sizes[k] = last
