"""`solve`: a protocol on one matrix, without an environment."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from eeca_gym import randomness, theory
from eeca_gym.compiled import Array
from eeca_gym.errors import InputError, check_names, whole_number
from eeca_gym.files.arrays import as_array, reject_cells
from eeca_gym.files.settings import parse_assignments
from eeca_gym.policies.base import checked_setting
from eeca_gym.policies.fast_matching import FastMatching, fallback_slot
from eeca_gym.policies.parallel_matching import ParallelMatching
from eeca_gym.policies.sensing_auction import scaling_plan
from eeca_gym.simulation.optimum import best_assignment
from eeca_gym.solvers import bidding, matching
from eeca_gym.solvers.slots import Air, new_air, play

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
DEFAULT_EPSILON = 0.001  # of the largest utility
_FINEST_EPSILON = 1e-14  # a smaller step would vanish in a float64 backoff


@dataclass(frozen=True, eq=False)
class Solution:
    assignment: np.ndarray  # each user's channel; -1 is silent
    slots: int
    converged: bool
    total: float  # the sum of the assigned entries, in the matrix's units
    fell_back: bool  # fast matching handed over to the auction
    message: str
    claims: np.ndarray | None = field(default=None, repr=False)  # each channel's final h, for "matching"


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
    **settings: Any,
) -> Solution:
    """Run a protocol to convergence on a (users, channels) matrix or a file, over the ideal medium.

    An entry of 0 is a link that cannot be used. With `minimize` or any negative entry, every link can,
    and min(N, K) users are placed. `epsilon` is in the matrix's units. "matching" is Table II on a 0/1 graph.
    """
    method, _, written = str(method).lower().replace("_", "-").partition(":")
    check_names("method", [method], METHODS)
    settings = parse_assignments(written.split(",") if written else []) | settings
    check_names(f"setting of {method}:", settings, METHODS[method])
    matrix = _read_matrix(utility, array, graph=method == "matching")
    if method == "matching" and minimize:
        raise InputError("matching has no costs to minimize. Leave minimize out, or use auction.")

    worth = -matrix if minimize else matrix
    if minimize or worth.min() < 0:
        # The auction places everyone it can as long as every entry is positive, however little.
        worth = worth - worth.min() + (0.01 * np.ptp(worth) or 1.0)
    scale = float(worth.max()) or 1.0
    if "epsilon" in METHODS[method]:
        settings["epsilon"] = _scaled_epsilon(settings.get("epsilon"), matrix, scale)
    limit = (
        default_slot_limit(matrix.shape)
        if max_slots is None
        else whole_number("max_slots", max_slots, 1, 2**62)
    )
    keys = randomness.episode_keys(seed, np.zeros(1, int))
    result = run(
        worth / scale, method, keys, limit, **{k: checked_setting(k, v) for k, v in settings.items()}
    )

    users = np.flatnonzero(result.assignment >= 0)
    converged, message = result.converged, f"Converged in {result.slots} slots."
    if not converged:
        message = f"Stopped at the limit of {limit} slots without converging."
    elif method == "matching" and len(users) < min(matrix.shape):
        converged = False
        message = f"No perfect matching exists: the largest places {len(users)} of {len(matrix)} users."
    total = float(matrix[users, result.assignment[users]].sum())
    return Solution(
        result.assignment, result.slots, converged, total, result.fell_back, message, result.claims
    )


def default_slot_limit(shape: tuple[int, ...]) -> int:
    return 1_000_000 + shape[0] * max(shape)


def _read_matrix(source: Any, array: str | None, graph: bool) -> Array:
    values, label = as_array(source, array)
    if values.ndim == 3 and len(values) == 1:
        values = values[0]
    if values.ndim != 2 or np.iscomplexobj(values):
        raise InputError(
            f"solve needs one real matrix of users by channels, but found {values.dtype} values of shape "
            f"{values.shape} in {label}. For gains, use evaluate with --gains."
        )
    matrix = np.array(values, np.float64, order="C")
    reject_cells(np.abs(matrix) > 1e300, label, "is infinite or too large", "Put a finite number there.")
    if graph:
        reject_cells(
            (matrix != 0) & (matrix != 1), label, "is neither 0 nor 1", "For utilities, use fast-matching."
        )
    return matrix


def _scaled_epsilon(epsilon: Any, matrix: Array, scale: float) -> float:
    if epsilon is None:
        # On whole numbers, ending within N x epsilon < 1 of the optimum means ending on it.
        exact = 1 / (min(matrix.shape) + 1) / scale
        return exact if exact > 1e-6 and (matrix == np.round(matrix)).all() else DEFAULT_EPSILON
    if not isinstance(epsilon, int | float | np.number) or not _FINEST_EPSILON * scale <= epsilon < np.inf:
        raise InputError(
            f"epsilon must be a number of at least {_FINEST_EPSILON * scale:.3g}, not {epsilon!r}."
        )
    return float(epsilon) / scale


def run(utility: Array, method: str, keys: Array, limit: int, **settings: Any) -> Run:
    """A method on checked utilities in [0, 1]. `keys` holds the episode's key, as in the simulation."""
    users, channels = utility.shape
    if method == "hungarian":
        return Run(best_assignment(utility[None])[0], 1, True)
    air = new_air(users, channels, keys)
    epsilon = settings.get("epsilon", DEFAULT_EPSILON)
    if method == "greedy":
        outcome = Run(air.held, *bidding.greedy(utility, air, limit))
    elif method == "auction":
        outcome = Run(air.held, *bidding.auction(utility, epsilon, air, 0, limit))
    elif method == "sensing-auction":
        scaling = settings.get("scaling", 1.0)
        plan = scaling_plan(epsilon, scaling, users, channels)
        outcome = Run(air.held, *bidding.sensing_auction(utility, epsilon, scaling, *plan, air, limit))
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
        order = matching.best_channels(utility, counts.max())
        slots, converged, fell_back = matching.fast_matching(order, counts, air, fallback_slot(users), limit)
        if fell_back:
            slots, converged = bidding.auction(utility, epsilon, air, slots, limit)
        return Run(air.held, slots, converged, fell_back)
    order = np.argsort(-utility, axis=1, kind="stable")
    if method == "matching":
        h = np.zeros(channels, np.int64)
        return Run(air.held, *matching.match_graph(order, usable, air.held, h, limit), claims=h)
    patience = settings.get("patience", ParallelMatching.patience)
    return Run(air.held, *matching.parallel_matching(order, usable, good, patience, air, limit))
