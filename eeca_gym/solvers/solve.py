"""The function `solve`, which runs a protocol on one matrix without an environment.

`solve` reads and checks the user's input, and describes the outcome. `run_method` does the work on utilities
that are already in [0, 1], and the reproduction of the paper's figures calls it directly.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from eeca_gym import theory
from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError, check_names, warn, whole_number
from eeca_gym.oracles.base import best_assignment
from eeca_gym.policies.catalogue import POLICIES
from eeca_gym.policies.protocols.auctions import FIRST_EPSILON, scaling_plan
from eeca_gym.policies.protocols.matching import FastMatching, ParallelMatching, fallback_slot
from eeca_gym.readers.settings import merge_settings, parse_assignments
from eeca_gym.solvers import protocols
from eeca_gym.solvers.problem import DEFAULT_EPSILON, Problem, read_matrix
from eeca_gym.solvers.protocols import IdealNetwork, new_ideal_network, play

# These are the methods that `solve` offers, each with the names of the settings that it accepts.
METHODS: dict[str, tuple[str, ...]] = {
    "auction": ("epsilon",),
    "sensing-auction": ("epsilon", "scaling"),
    "fast-matching": ("m", "epsilon"),
    "parallel-matching": ("m", "patience"),
    "greedy": (),
    "matching": (),
    "hungarian": (),
    "random": (),
}


@dataclass(frozen=True, eq=False)
class Solution:
    """The assignment that `solve` found, with the time that it took and how good it is.

    Attributes:
        assignment: Each user's channel, counted from 0, as an array of shape (users,). A user without a
            channel has -1.
        slots: The number of slots that the protocol took. It counts iterations for "matching", and is 1 for
            "hungarian".
        converged: Whether the method finished with a complete answer. It is False if the method reached
            `max_slots`, if a user that had to get a channel has none, or if "matching" found that no perfect
            matching exists.
        total: The sum of the matrix's entries that the assignment uses, in the matrix's units.
        fell_back: Whether fast matching gave up and let the auction finish the assignment.
        message: The outcome in words, ready to print.
        claims: How often each channel was claimed, as an array of shape (channels,). The paper calls these
            counts h. Only the method "matching" gives them, and the others give None.
        gap: The largest possible distance between `total` and the optimal total, in the matrix's units. It
            is 0 if the total is known to be optimal, and None if the method gives no guarantee.
    """

    assignment: np.ndarray
    slots: int
    converged: bool
    total: float
    fell_back: bool
    message: str
    claims: np.ndarray | None = field(default=None, repr=False)
    gap: float | None = None


class Outcome(NamedTuple):
    """The result of `run_method`. The fields are those of `Solution`, but `converged` only means finished."""

    assignment: Array
    slots: int
    converged: bool
    fell_back: bool = False
    claims: Array | None = None


def solve(
    utility: Any,
    method: str = "auction",
    *,
    minimize: bool = False,
    max_slots: int | None = None,
    seed: int = 0,
    array: str | None = None,
    axes: Any = None,
    columns: Any = None,
    missing: str | None = None,
    repeats: str | None = None,
    **settings: Any,
) -> Solution:
    """Assign channels to users by running a protocol on one matrix until it converges.

    Each user gets at most one channel, and each channel at most one user. The aim is the highest sum of
    utilities, or the lowest sum of costs. The protocol runs over the ideal medium, where sensing is perfect
    and nothing collides.

    Args:
        utility: A matrix of shape (N users, K channels), or the path of a file that holds one. An entry of 0
            is a link that cannot be used. That rule changes with `minimize`, or if any entry is negative.
            Then every finite entry can be used, and min(N, K) users must get a channel. To forbid a pair in
            that case, write inf among costs and -inf among utilities.
        method: One of the protocols "auction", "sensing-auction", "fast-matching", "parallel-matching",
            "greedy" and "random". The method "hungarian" computes the optimum centrally. The method
            "matching" runs the paper's Table II, which finds a largest matching in a matrix of zeros and
            ones. Settings may follow the name, as in "auction:epsilon=0.1".
        minimize: Whether the entries are costs, so that a lower total is better.
        max_slots: The number of slots after which to give up. The default is `1_000_000 + N * max(N, K)`.
        seed: The seed of the protocol's random choices.
        array: The name of the array or sheet to read, if the file holds several.
        axes: The order of the file's axes, such as "channels,users".
        columns: The roles of the columns, if the file is a table with a row for each link. An example is
            "user=src+dst,value=cost".
        missing: Pass "outage" to treat a missing entry as a link that cannot be used. By default, a missing
            entry is refused.
        repeats: Pass "mean" to average the rows of a table that describe the same link.
        **settings: The settings of the protocol. The two auctions and "fast-matching" take `epsilon`, the
            smallest step of a bid, in the matrix's units. "sensing-auction" also takes `scaling`.
            "fast-matching" and "parallel-matching" take `m`, and "parallel-matching" takes `patience`.

    Returns:
        The assignment, its total, the number of slots that it took, and a bound on its distance from the
            optimum. A protocol that does not converge raises no error, so check `converged`.

    Raises:
        InputError: If the matrix cannot be read or has an invalid entry, if it forbids too many pairs, or if
            the method or a setting is not valid.

    Examples:
        Both users prefer channel 0, but the total is highest if user 0 takes channel 1. The auction finds
        that assignment, and the greedy protocol does not.

        >>> import eeca_gym
        >>> utility = [[9, 8], [7, 1]]
        >>> solution = eeca_gym.solve(utility, "auction")
        >>> solution.assignment.tolist(), solution.total, solution.gap
        ([1, 0], 15.0, 0.0)
        >>> eeca_gym.solve(utility, "greedy").total
        10.0
    """
    method, _, settings_text = str(method).lower().replace("_", "-").partition(":")
    check_names("method", [method], METHODS)
    settings = merge_settings(parse_assignments(settings_text.split(",") if settings_text else []), settings)
    check_names(f"setting of {method}:", settings, METHODS[method])
    if method == "matching" and minimize:
        raise InputError(
            "The method matching takes a graph, which has no costs to minimize. Leave minimize out, or use "
            "the method auction."
        )

    options = {"array": array, "axes": axes, "columns": columns, "missing": missing, "repeats": repeats}
    matrix = read_matrix(utility, options, minimize, graph=method == "matching")
    problem = Problem(matrix, minimize, settings.get("epsilon"))
    if "epsilon" in METHODS[method]:
        settings["epsilon"] = problem.epsilon()
    if settings:  # Building the policy of the same name checks the settings.
        policy = POLICIES[method](**settings)
        settings = {name: getattr(policy, name) for name in settings}
    if settings.get("scaling", 1) > 1:
        can_scale, _, _ = scaling_plan(settings["epsilon"], 2, *matrix.shape)
        if not can_scale:
            warn(
                f"scaling has no effect here. It needs a square matrix, and an epsilon below {FIRST_EPSILON} "
                "times the largest utility. Meet both conditions, or leave scaling out."
            )
    if max_slots is None:
        limit = default_slot_limit(matrix.shape)
    else:
        limit = whole_number("max_slots", max_slots, 1, 2**62)

    keys = randomness.episode_keys(seed, np.zeros(1, int))
    if method == "hungarian":
        outcome = Outcome(problem.optimum, 1, True)
    else:
        outcome = run_method(problem.utility, method, keys, limit, **settings)
    converged, gap, message = _verdict(problem, method, outcome)
    total = problem.total(outcome.assignment)
    return Solution(
        outcome.assignment, outcome.slots, converged, total, outcome.fell_back, message, outcome.claims, gap
    )


def _verdict(problem: Problem, method: str, outcome: Outcome) -> tuple[bool, float | None, str]:
    """Return the values of a solution's fields `converged`, `gap` and `message`."""
    placed = np.sum(outcome.assignment >= 0)
    if not outcome.converged:
        fix = " Raise max_slots or epsilon." if "epsilon" in METHODS[method] else ""
        return False, None, f"Stopped at the limit of {outcome.slots} slots without converging.{fix}"
    if placed < problem.most_placed and method == "matching":
        message = (
            f"No perfect matching exists. The largest matching gives a channel to {placed} of "
            f"{len(problem.matrix)} users."
        )
        return False, 0.0, message
    if placed < problem.most_placed and problem.place_all:
        message = (
            f"The protocol got stuck after it had given a channel to {placed} of {problem.most_placed} "
            "users, so the total is incomplete. To place them all, use auction, sensing-auction or hungarian."
        )
        return False, None, message

    opening = "Converged in 1 slot." if outcome.slots == 1 else f"Converged in {outcome.slots} slots."
    if method in ("hungarian", "matching"):
        gap = 0.0
    elif method.endswith("auction") or outcome.fell_back:
        gap = problem.auction_gap()
    else:
        return True, None, f"{opening} {method} does not promise the optimum. To find it, use hungarian."
    if gap == 0:
        return True, gap, f"{opening} The total is the exact optimum."
    # The gap is rounded up to four significant digits, so that the message never promises too much.
    last_digit = 10.0 ** (math.floor(math.log10(gap)) - 3)
    rounded_gap = math.ceil(gap / last_digit - 1e-6) * last_digit
    message = (
        f"{opening} The total is guaranteed to be within {rounded_gap:.4g} of the optimum. A smaller epsilon "
        "narrows that gap."
    )
    return True, gap, message


def default_slot_limit(shape: tuple[int, ...]) -> int:
    """Return the slot at which a protocol gives up on a matrix of this shape, (users, channels)."""
    return 1_000_000 + shape[0] * max(shape)


def run_method(utility: Array, method: str, keys: Array, limit: int, **settings: Any) -> Outcome:
    """Run a method on utilities that have already been checked and scaled.

    Args:
        utility: The utilities in [0, 1], of shape (users, channels).
        method: One of the names in `METHODS`.
        keys: The key of the episode's random numbers, of shape (1,). With the key of a simulated episode, the
            protocol makes the same random choices as it does in that episode.
        limit: The slot at which to give up.
        **settings: The method's settings, with `epsilon` on the scale of `utility`. Any that the method does
            not use are ignored. Fast matching also takes `good_counts`, each user's number of good channels.
    """
    users, channels = utility.shape
    if method == "hungarian":
        return Outcome(best_assignment(utility[None])[0], 1, True)
    air = new_ideal_network(users, channels, keys)
    epsilon = settings.get("epsilon", DEFAULT_EPSILON)
    if method == "greedy":
        outcome = Outcome(air.held, *protocols.greedy(utility, air, limit))
    elif method == "auction":
        outcome = Outcome(air.held, *protocols.auction(utility, epsilon, air, 0, limit))
    elif method == "sensing-auction":
        scaling = settings.get("scaling", 1.0)
        plan = scaling_plan(epsilon, scaling, users, channels)
        outcome = Outcome(air.held, *protocols.sensing_auction(utility, epsilon, scaling, *plan, air, limit))
    elif method == "random":  # This protocol remembers nothing, so only its last slot needs to be played.
        air.channel[:] = randomness.uniform(keys, randomness.POLICY, limit - 1, users) * channels
        air.backoff[:] = randomness.uniform(keys, randomness.POLICY + 1, limit - 1, users)
        play(air, limit - 1)
        outcome = Outcome(air.held, limit, False)
    else:
        outcome = _run_matching(utility, method, air, limit, epsilon, settings)
    # A user that holds a channel which it cannot use counts as having none. `outcome` shares this array.
    air.held[utility[np.arange(users), air.held] == 0] = -1
    return outcome


def _run_matching(
    utility: Array, method: str, air: IdealNetwork, limit: int, epsilon: float, settings: dict[str, Any]
) -> Outcome:
    """Run "fast-matching", "matching" or "parallel-matching"."""
    users, channels = utility.shape
    usable_counts = np.count_nonzero(utility, axis=1)
    good_count = theory.good_channel_count(users, settings.get("m", FastMatching.m), channels)
    if method == "fast-matching":
        good_counts = np.minimum(usable_counts, settings.get("good_counts", good_count))
        order = protocols.best_channels(utility, good_counts.max())
        slots, converged, fell_back = protocols.fast_matching(
            order, good_counts, air, fallback_slot(users), limit
        )
        if fell_back:
            slots, converged = protocols.auction(utility, epsilon, air, slots, limit)
        return Outcome(air.held, slots, converged, fell_back)

    order = np.argsort(-utility, axis=1, kind="stable")
    if method == "matching":
        claims = np.zeros(channels, np.int64)
        iterations, converged = protocols.match_graph(order, usable_counts, air.held, claims, limit)
        return Outcome(air.held, iterations, converged, claims=claims)
    patience = settings.get("patience", ParallelMatching.patience)
    slots, converged = protocols.parallel_matching(order, usable_counts, good_count, patience, air, limit)
    return Outcome(air.held, slots, converged)
