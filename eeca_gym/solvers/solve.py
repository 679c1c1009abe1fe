"""`solve`: a protocol on one matrix, without an environment."""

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
from eeca_gym.readers.settings import combine, parse_assignments
from eeca_gym.solvers import protocols
from eeca_gym.solvers.problem import DEFAULT_EPSILON, Problem, read_matrix
from eeca_gym.solvers.protocols import Air, new_air, play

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
    """What `solve` found.

    Attributes:
        assignment: Each user's channel; -1 is silence.
        slots: How many the protocol took.
        converged: Whether it finished.
        total: The sum of the assigned entries, in the matrix's units.
        fell_back: Whether fast matching handed over to the auction.
        message: The outcome in words.
        claims: Each channel's final h, for "matching".
        gap: The total is at most this far from the optimum; None where nothing is promised.
    """

    assignment: np.ndarray
    slots: int
    converged: bool
    total: float
    fell_back: bool
    message: str
    claims: np.ndarray | None = field(default=None, repr=False)
    gap: float | None = None


class Run(NamedTuple):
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
    """Run a protocol to convergence on a (users, channels) matrix or a file, over the ideal medium.

    Args:
        utility: The matrix, or its file. An entry of 0 is a link that cannot be used. With `minimize` or
            any negative entry, every finite one can, and min(N, K) users are placed.
        method: A protocol's name, "hungarian", or "matching" for the paper's Table II on a 0/1 graph.
        minimize: Whether the entries are costs.
        max_slots: When to give up.
        seed: Of the protocol's random choices.
        array: Which of a file's arrays or sheets to read.
        axes: The order of a file's axes, such as "channels,users".
        columns: What a table's columns hold, such as "user=src+dst,value=cost".
        missing: "outage" takes a missing entry as a link that cannot be used.
        repeats: "mean" averages rows for the same link.
        **settings: The protocol's. `epsilon` is in the matrix's units.
    """
    method, _, written = str(method).lower().replace("_", "-").partition(":")
    check_names("method", [method], METHODS)
    settings = combine(parse_assignments(written.split(",") if written else []), settings)
    check_names(f"setting of {method}:", settings, METHODS[method])
    if method == "matching" and minimize:
        raise InputError("matching has no costs to minimize. Leave minimize out, or use auction.")
    options = {"array": array, "axes": axes, "columns": columns, "missing": missing, "repeats": repeats}
    matrix = read_matrix(utility, options, minimize, graph=method == "matching")
    problem = Problem(matrix, minimize, settings.get("epsilon"))
    if "epsilon" in METHODS[method]:
        settings["epsilon"] = problem.epsilon()
    if settings:  # the protocol checks them
        checked = POLICIES[method](**settings)
        settings = {name: getattr(checked, name) for name in settings}
    if settings.get("scaling", 1) > 1 and not scaling_plan(settings["epsilon"], 2, *matrix.shape)[0]:
        needs = f"a square matrix, and an epsilon below {FIRST_EPSILON} of its largest utility"
        warn(f"scaling has no effect here: it needs {needs}.")
    limit = (
        default_slot_limit(matrix.shape)
        if max_slots is None
        else whole_number("max_slots", max_slots, 1, 2**62)
    )
    keys = randomness.episode_keys(seed, np.zeros(1, int))
    if method == "hungarian":
        result = Run(problem.optimum, 1, True)
    else:
        result = run(problem.utility, method, keys, limit, **settings)
    converged, gap, message = _verdict(problem, method, result)
    total = problem.total(result.assignment)
    return Solution(
        result.assignment, result.slots, converged, total, result.fell_back, message, result.claims, gap
    )


def _verdict(problem: Problem, method: str, result: Run) -> tuple[bool, float | None, str]:
    """Whether it converged, the guaranteed gap, and both in words."""
    placed, users = np.sum(result.assignment >= 0), len(problem.matrix)
    if not result.converged:
        fix = " Raise max_slots or epsilon." if "epsilon" in METHODS[method] else ""
        return False, None, f"Stopped at the limit of {result.slots} slots without converging.{fix}"
    if placed < problem.places and method == "matching":
        return False, 0.0, f"No perfect matching exists: the largest places {placed} of {users} users."
    if placed < problem.places and problem.place_all:
        stuck = f"Stuck with {placed} of {problem.places} users placed, so the total is incomplete."
        return False, None, f"{stuck} The auctions and hungarian place them all."
    done = f"Converged in {result.slots} slots."
    if method in ("hungarian", "matching"):
        gap = 0.0
    elif method.endswith("auction") or result.fell_back:
        gap = problem.auction_gap()
    else:
        return True, None, f"{done} {method} does not promise the optimum; hungarian finds it."
    if gap == 0:
        return True, gap, f"{done} The total is the exact optimum."
    digit = 10.0 ** (math.floor(math.log10(gap)) - 3)
    within = f"within {math.ceil(gap / digit - 1e-6) * digit:.4g} of the optimum"
    return True, gap, f"{done} The total is guaranteed {within}; a smaller epsilon narrows that gap."


def default_slot_limit(shape: tuple[int, ...]) -> int:
    return 1_000_000 + shape[0] * max(shape)


def run(utility: Array, method: str, keys: Array, limit: int, **settings: Any) -> Run:
    """A method on checked utilities in [0, 1]. `keys` holds the episode's key, as in the simulation."""
    users, channels = utility.shape
    if method == "hungarian":
        return Run(best_assignment(utility[None])[0], 1, True)
    air = new_air(users, channels, keys)
    epsilon = settings.get("epsilon", DEFAULT_EPSILON)
    if method == "greedy":
        outcome = Run(air.held, *protocols.greedy(utility, air, limit))
    elif method == "auction":
        outcome = Run(air.held, *protocols.auction(utility, epsilon, air, 0, limit))
    elif method == "sensing-auction":
        scaling = settings.get("scaling", 1.0)
        plan = scaling_plan(epsilon, scaling, users, channels)
        outcome = Run(air.held, *protocols.sensing_auction(utility, epsilon, scaling, *plan, air, limit))
    elif method == "random":  # it remembers nothing, so only its last slot needs playing
        air.channel[:] = randomness.uniform(keys, randomness.POLICY, limit - 1, users) * channels
        air.backoff[:] = randomness.uniform(keys, randomness.POLICY + 1, limit - 1, users)
        play(air, limit - 1)
        outcome = Run(air.held, limit, False)
    else:
        outcome = _match(utility, method, air, limit, epsilon, settings)
    air.held[utility[np.arange(users), air.held] == 0] = -1
    return outcome


def _match(
    utility: Array, method: str, air: Air, limit: int, epsilon: float, settings: dict[str, Any]
) -> Run:
    users, channels = utility.shape
    usable = np.count_nonzero(utility, axis=1)
    good = theory.good_channel_count(users, settings.get("m", FastMatching.m), channels)
    if method == "fast-matching":
        counts = np.minimum(usable, settings.get("good_counts", good))
        order = protocols.best_channels(utility, counts.max())
        slots, converged, fell_back = protocols.fast_matching(order, counts, air, fallback_slot(users), limit)
        if fell_back:
            slots, converged = protocols.auction(utility, epsilon, air, slots, limit)
        return Run(air.held, slots, converged, fell_back)
    order = np.argsort(-utility, axis=1, kind="stable")
    if method == "matching":
        h = np.zeros(channels, np.int64)
        return Run(air.held, *protocols.match_graph(order, usable, air.held, h, limit), claims=h)
    patience = settings.get("patience", ParallelMatching.patience)
    return Run(air.held, *protocols.parallel_matching(order, usable, good, patience, air, limit))
