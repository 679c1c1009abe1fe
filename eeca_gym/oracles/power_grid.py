"""A grid search for the best channels and powers of a very small network.

The interference pricing in `power_search.py` can settle on a local optimum even for two links, above all when
a link is at the cap on the SINR. A grid of powers does not depend on where a search starts. Its size grows
exponentially with the number of links, so it is used for at most four users.

The method has three steps:

1. For each channel and each set of senders, try a coarse grid of powers, and then ever finer grids around the
   best point. A set is skipped if an upper bound shows that it cannot beat the best answer so far.
2. Share the users out among the channels with `best_partition`.
3. If the utility is the network's bits per joule, repeat both steps with a new price on the shared energy.
   This is Dinkelbach's method.

The worth of a set of senders is what they add to the numerator of the total utility, less the price of the
shared energy that they spend. `power_search.py` describes the problem and its answers. As in
`sender_sets.py`, a set of users is a bit mask, whose bit n is 1 if user n is in the set.
"""

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, kernel, subroutine
from eeca_gym.oracles.power_search import PowerProblem, total_utility
from eeca_gym.oracles.sender_sets import best_partition

MOST_USERS_ON_A_GRID = 4
# The first grid has this many power levels for each sender. The index is the number of senders.
_FIRST_GRID_POINTS = (0, 12, 12, 8, 5)
_FINEST_FACTOR = 1.0005  # The search ends when neighbouring power levels differ by less than this factor.
_MOST_FINER_GRIDS = 60
# The first grid reaches down to the power that gives this SNR. The finer grids may go lower.
_LEAST_USEFUL_SNR = 0.3
_TRIMMING_PASSES = 3  # The powers at a grid point are lowered to the cap this many times.
_MOST_DINKELBACH_ROUNDS = 10


def best_on_a_grid(problem: PowerProblem, known: Array) -> Array:
    """Return the best answer on the grids, or the known answer if the grids hold none that is better.

    Both answers have the shape (2, users): channels, then power shares.
    """
    channels, users, _ = problem.gain.shape
    every_user = np.arange(users)
    best = known
    for _ in range(_MOST_DINKELBACH_ROUNDS):
        # With the shared energy priced at the best total so far, each channel can be solved by itself.
        best_total = total_utility(problem, best)
        worth = np.zeros((channels, 1 << users))
        shares = np.zeros((channels, 1 << users, users))
        _solve_every_set(tuple(problem), best_total, worth, shares)
        channel = best_partition(worth)
        # This is the bit mask of the users on each user's channel.
        own_set = (channel[:, None] == channel) @ (1 << every_user)
        answer = np.array([channel, shares[channel, own_set, every_user] * (channel >= 0)])
        if total_utility(problem, answer) <= best_total * (1 + 1e-9):
            break
        best = answer
        if not problem.shared_cost.any():  # The price plays no part, so another round would find the same.
            break
    return best


@kernel
def _solve_every_set(fields: Fields, best_total: float, worth: Array, shares: Array) -> None:
    """Fill in the worth and the powers of each set of senders that could be part of a better answer.

    Args:
        fields: The fields of a `PowerProblem`, as a plain tuple.
        best_total: The total utility to beat, which is also the price of the shared energy.
        worth: Zeros of the shape (channels, bit masks), which receive each set's worth.
        shares: Zeros of the shape (channels, bit masks, users), which receive each set's power shares.
    """
    problem = PowerProblem(*fields)
    channels, users, _ = problem.gain.shape
    best_alone = np.zeros(users)  # This is what each user is worth alone on its best channel.
    ceiling = np.zeros(worth.shape)  # This is an upper bound on the worth of each set.
    for k in range(channels):
        for n in range(users):
            alone = 1 << n
            worth[k, alone] = ceiling[k, alone] = _solve_set(problem, best_total, k, alone, shares[k, alone])
            best_alone[n] = max(best_alone[n], worth[k, alone])
    for k in range(channels):
        for senders in range(1 << users):
            if senders & (senders - 1) == 0:  # The set is empty or has one user, so it is already solved.
                continue
            # A sender adds at most what it would be worth alone. That bounds this set, and it also bounds
            # what the users outside the set can add on the other channels.
            ceiling[k, senders] = np.inf
            ceiling_of_others = 0.0
            for n in range(users):
                if (senders >> n) & 1:
                    without_n = senders ^ (1 << n)
                    ceiling[k, senders] = min(ceiling[k, senders], ceiling[k, without_n] + worth[k, 1 << n])
                else:
                    ceiling_of_others += best_alone[n]
            if ceiling[k, senders] + ceiling_of_others > best_total * (1 + 1e-9):
                worth[k, senders] = _solve_set(problem, best_total, k, senders, shares[k, senders])
                ceiling[k, senders] = worth[k, senders]


@kernel
def _solve_set(problem: PowerProblem, energy_price: float, k: int, senders: int, shares: Array) -> float:
    """Return the highest worth of a set of senders on channel k, and write their powers into `shares`.

    The first grid spans all useful powers, in equal steps of decibels. Each later grid has three levels for
    each sender: its best power so far, one step less and one step more. `shares` has the shape (users,).
    """
    members = np.array([n for n in range(len(shares)) if (senders >> n) & 1])
    count = len(members)
    points = _FIRST_GRID_POINTS[count]
    levels = np.empty((count, points))
    step_factor = np.empty(count)  # This is the ratio of two neighbouring levels of each sender.
    for i in range(count):
        snr = problem.gain[k, members[i], members[i]]
        if snr == 0:
            return 0.0
        lowest = min(_LEAST_USEFUL_SNR * min(problem.cap, 1.0) / snr, 0.1)
        step_factor[i] = lowest ** (-1 / (points - 1))
        shares[members[i]] = lowest
        for level in range(points):
            levels[i, level] = lowest * step_factor[i] ** level

    best_worth = 0.0
    tried = np.empty(count)
    for _ in range(_MOST_FINER_GRIDS):
        worth_before = best_worth
        for point in range(points**count):
            for i in range(count):  # The digits of `point`, in base `points`, are the senders' levels.
                point, level = divmod(point, points)
                tried[i] = min(levels[i, level], 1.0)
            worth = _trimmed_worth(problem, energy_price, k, members, tried)
            if worth > best_worth:
                best_worth = worth
                for i in range(count):
                    shares[members[i]] = tried[i]
        # While a grid of three levels still finds a clear gain, the next one moves along with the same steps.
        # Otherwise the steps shrink to 0.4 of their size in decibels.
        still_moving = points == 3 and best_worth > worth_before * (1 + 1e-5)
        points = 3
        for i in range(count):
            step_factor[i] **= 1.0 if still_moving else 0.4
            best = shares[members[i]]
            levels[i, 0], levels[i, 1], levels[i, 2] = best / step_factor[i], best, best * step_factor[i]
        if step_factor[0] < _FINEST_FACTOR:
            break
    return best_worth


@subroutine
def _trimmed_worth(problem: PowerProblem, energy_price: float, k: int, members: Array, share: Array) -> float:
    """Lower each power that takes its link above the cap on the SINR, and return the senders' worth.

    `members` lists the senders on channel k. `share` has their power shares, and is changed in place. One
    lower power raises the other links' SINRs, so the lowering takes several passes.
    """
    count = len(members)
    worth = 0.0
    for passes_done in range(_TRIMMING_PASSES + 1):
        for i in range(count):
            n = members[i]
            noise = 1.0
            for j in range(count):
                noise += problem.gain[k, members[j], n] * share[j] * (i != j)
            sinr_per_share = problem.gain[k, n, n] / noise
            if passes_done < _TRIMMING_PASSES:
                share[i] = min(share[i], problem.cap / sinr_per_share)
            else:
                rate = np.log1p(min(sinr_per_share * share[i], problem.cap))
                worth += rate / (problem.overhead[n] + problem.own_cost[n] * share[i])
                worth -= energy_price * problem.shared_cost[n] * share[i]
    return worth
