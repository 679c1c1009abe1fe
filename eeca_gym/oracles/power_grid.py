"""The best channels and powers of a very small network, from a grid of powers for every set of senders.

Interference pricing can settle on a local optimum even for two links, above all at the cap on the SINR.
A grid does not depend on where it starts, but its size grows exponentially with the number of links.
"""

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, kernel, subroutine
from eeca_gym.oracles.power_search import PowerProblem, total_utility
from eeca_gym.oracles.sender_sets import best_partition

MOST_USERS_ON_A_GRID = 4
_FIRST_GRID_POINTS = (0, 12, 12, 8, 5)  # for each sender's power, by the number of senders
_FINEST_FACTOR = 1.0005  # between neighbouring powers
_MOST_FINER_GRIDS = 60
_LEAST_USEFUL_SNR = 0.3  # the first grid ends at the power that gives this, and finer grids may go lower
_TRIMMING_PASSES = 3
_MOST_DINKELBACH_ROUNDS = 10


def best_on_a_grid(problem: PowerProblem, known: Array) -> Array:
    """Return the better of a known answer and the grid's. Each is (2, users): channels, then power shares."""
    channels, users, _ = problem.gain.shape
    best, everyone = known, np.arange(users)
    for _ in range(_MOST_DINKELBACH_ROUNDS):
        # With the network's energy priced at the total so far, each channel can be solved by itself.
        total = total_utility(problem, best)
        worth, shares = np.zeros((channels, 1 << users)), np.zeros((channels, 1 << users, users))
        _solve_every_set(tuple(problem), total, worth, shares)
        channel = best_partition(worth)
        own_set = (channel[:, None] == channel) @ (1 << everyone)
        found = np.array([channel, shares[channel, own_set, everyone] * (channel >= 0)])
        if total_utility(problem, found) <= total * (1 + 1e-9):
            break
        best = found
        if not problem.shared_cost.any():  # then the price plays no part
            break
    return best


@kernel
def _solve_every_set(fields: Fields, total: float, worth: Array, shares: Array) -> None:
    """Fill in the worth and the powers of each set of senders, as a bit mask, that could beat `total`."""
    problem = PowerProblem(*fields)
    channels, users, _ = problem.gain.shape
    best_alone, ceiling = np.zeros(users), np.zeros(worth.shape)
    for k in range(channels):
        for n in range(users):
            worth[k, 1 << n] = ceiling[k, 1 << n] = _solve_set(problem, total, k, 1 << n, shares[k, 1 << n])
            best_alone[n] = max(best_alone[n], worth[k, 1 << n])
    for k in range(channels):
        for senders in range(1 << users):
            if senders & (senders - 1) == 0:
                continue
            # A sender adds at most what it would earn alone, on this channel or on any other.
            ceiling[k, senders], others = np.inf, 0.0
            for n in range(users):
                if senders >> n & 1:
                    ceiling[k, senders] = min(
                        ceiling[k, senders], ceiling[k, senders ^ 1 << n] + worth[k, 1 << n]
                    )
                else:
                    others += best_alone[n]
            if ceiling[k, senders] + others > total * (1 + 1e-9):
                worth[k, senders] = _solve_set(problem, total, k, senders, shares[k, senders])
                ceiling[k, senders] = worth[k, senders]


@subroutine
def _solve_set(problem: PowerProblem, price: float, k: int, senders: int, shares: Array) -> float:
    """Return the worth of these senders on channel k, and put their powers in `shares`.

    The first grid spans all useful powers. Each later one has three points a sender, around the best so far.
    """
    members = np.array([n for n in range(len(shares)) if senders >> n & 1])
    count = len(members)
    points, most = _FIRST_GRID_POINTS[count], 0.0
    levels, factor, tried = np.empty((count, points)), np.empty(count), np.empty(count)
    for i in range(count):
        snr = problem.gain[k, members[i], members[i]]
        if snr == 0:
            return 0.0
        lowest = min(_LEAST_USEFUL_SNR * min(problem.cap, 1.0) / snr, 0.1)
        factor[i], shares[members[i]] = lowest ** (-1 / (points - 1)), lowest
        for level in range(points):
            levels[i, level] = lowest * factor[i] ** level
    for _ in range(_MOST_FINER_GRIDS):
        before = most
        for point in range(points**count):
            for i in range(count):
                point, level = divmod(point, points)
                tried[i] = min(levels[i, level], 1.0)
            found = _trimmed_worth(problem, price, k, members, tried)
            if found > most:
                most = found
                for i in range(count):
                    shares[members[i]] = tried[i]
        still_moving, points = points == 3 and most > before * (1 + 1e-5), 3
        for i in range(count):
            factor[i] **= 1.0 if still_moving else 0.4
            best = shares[members[i]]
            levels[i, 0], levels[i, 1], levels[i, 2] = best / factor[i], best, best * factor[i]
        if factor[0] < _FINEST_FACTOR:
            break
    return most


@subroutine
def _trimmed_worth(problem: PowerProblem, price: float, k: int, members: Array, share: Array) -> float:
    """Lower each power to what reaches the cap, and return the utility less the price of the power."""
    worth, count = 0.0, len(members)
    for done in range(_TRIMMING_PASSES + 1):
        for i in range(count):
            n, noise = members[i], 1.0
            for j in range(count):
                noise += problem.gain[k, members[j], n] * share[j] * (i != j)
            sinr_per_share = problem.gain[k, n, n] / noise
            if done < _TRIMMING_PASSES:
                share[i] = min(share[i], problem.cap / sinr_per_share)
            else:
                rate = np.log1p(min(sinr_per_share * share[i], problem.cap))
                worth += rate / (problem.overhead[n] + problem.own_cost[n] * share[i])
                worth -= price * problem.shared_cost[n] * share[i]
    return worth
