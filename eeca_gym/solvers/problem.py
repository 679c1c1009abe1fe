"""Turning a user's matrix of utilities or costs into the utilities in [0, 1] that the protocols bid on.

The matrix has the shape (N users, K channels). An *assignment* is an array of shape (N,) that holds each
user's channel, or -1 for a user without one. A user that has a channel is *placed*.

The auctions need care with numbers. They end within `min(N, K) * epsilon` of the optimum, where epsilon is
the smallest step by which a bid rises. A smaller epsilon is more exact, but takes more slots. This file
chooses epsilon, and works out the guarantee in the units of the user's matrix.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.oracles.base import on_assigned_channel
from eeca_gym.readers.arrays import as_array, reject_cells
from eeca_gym.readers.reading import ReadingOptions

# The next four constants are shares of the largest utility.
DEFAULT_EPSILON = 0.001
# A bid is sent as a float64 backoff, in which a smaller step than this would be rounded away.
_SMALLEST_EPSILON = 1e-14
# With a smaller default, users could keep outbidding each other until the slot limit.
_SMALLEST_DEFAULT_EPSILON = 1e-6
# A price can lose this much to rounding when it is turned into a backoff and back.
_PRICE_ROUNDING_ERROR = 1e-15
# An entry counts as a penalty if it is this many times as far from the best entry as the ordinary ones are.
_PENALTY_FACTOR = 10


def read_matrix(source: Any, options: Mapping[str, Any], minimize: bool, graph: bool) -> Array:
    """Read and check the matrix that was given to `solve`.

    Args:
        source: The matrix, or the path of its file.
        options: The arguments of `solve` that say how to read a file, such as `axes`.
        minimize: Whether the entries are costs.
        graph: Whether every entry must be 0 or 1.

    Returns:
        A float64 copy of shape (users, channels). A forbidden pair is inf among costs, and -inf otherwise.
    """
    loaded = as_array(source, ReadingOptions.checked("matrix", options))
    values, label = loaded.values, loaded.label
    if values.ndim == 3 and len(values) == 1:
        values = values[0]
    if values.ndim != 2 or np.iscomplexobj(values):
        raise InputError(
            f"solve needs one real matrix of users by channels, but found {values.dtype} values of shape "
            f"{values.shape} in {label}. If these are channel gains, use evaluate with --gains."
        )
    matrix = np.array(values, np.float64, order="C")
    loaded._replace(values=matrix).report("costs" if minimize else "utilities")

    # With missing="outage", a missing entry is read as NaN, and stands for a link that cannot be used. Plain
    # utilities mark such a link with 0. Among costs or negative entries, 0 is an ordinary value.
    forbidden_value = np.inf if minimize else -np.inf
    zero_is_usable = minimize or (matrix < 0).any()
    matrix[np.isnan(matrix)] = forbidden_value if zero_is_usable else 0

    too_large = (np.abs(matrix) > 1e300) & (matrix != forbidden_value)
    fix = "Put a finite number there. To forbid a pair, write inf if you minimize, and -inf if you maximize."
    reject_cells(too_large, label, "is infinite or too large", fix)
    if graph:
        fix = "The method matching takes a graph of zeros and ones. For utilities, use fast-matching."
        reject_cells((matrix != 0) & (matrix != 1), label, "is neither 0 nor 1", fix)
    return matrix


class Problem:
    """An assignment problem, both in the user's own units and as utilities in [0, 1].

    There are two kinds of problem. In a matrix of utilities without negative entries, 0 marks a link that
    cannot be used, and a user may stay without a channel. In a matrix of costs, or one with a negative entry,
    min(N, K) users must be placed, and only an infinite entry forbids a pair.

    Args:
        matrix: The result of `read_matrix`, of shape (N users, K channels).
        minimize: Whether the entries are costs.
        epsilon: The auctions' smallest bid step in the matrix's units, or None to choose it automatically.

    Attributes:
        matrix: The entries as the user gave them.
        utility: The entries scaled to [0, 1], where higher is better and 0 cannot be used.
        most_placed: The largest number of users that can have a channel, min(N, K).
        place_all: Whether a solution must place that many users.
    """

    def __init__(self, matrix: Array, minimize: bool, epsilon: Any = None) -> None:
        if epsilon is not None and not (
            isinstance(epsilon, int | float | np.number) and 0 < epsilon < np.inf
        ):
            raise InputError(f"epsilon must be a number above 0, not {epsilon!r}.")
        self.matrix = matrix
        self.most_placed = min(matrix.shape)
        self.place_all = bool(minimize or matrix.min() < 0)
        self._benefit = -matrix if minimize else matrix  # Higher is always better here.
        self._allowed = np.isfinite(matrix)
        # An ordinary entry is neither forbidden nor a huge penalty. `_positive_benefit` finds the penalties.
        self._ordinary = self._allowed
        if not self._allowed.all():
            self._require_feasible()
        unscaled_utility = self._positive_benefit(float(epsilon or 0)) if self.place_all else matrix
        self._scale = float(unscaled_utility.max()) or 1.0
        self.utility = unscaled_utility / self._scale
        self._given_epsilon = epsilon

    @cached_property
    def optimum(self) -> Array:
        """The optimal assignment. It is found from the original entries, because scaling could round them."""
        from scipy.optimize import linear_sum_assignment

        users, channels = linear_sum_assignment(-self._benefit)
        assignment = np.full(len(self.matrix), -1)
        assignment[users] = np.where(self.place_all | (self.matrix[users, channels] > 0), channels, -1)
        return assignment

    def total(self, assignment: Array) -> float:
        """Return the sum of the entries that an assignment uses, in the matrix's units."""
        return _total(self.matrix, assignment)

    def epsilon(self) -> float:
        """Return the auctions' smallest bid step, on the scale of `utility`."""
        if self._given_epsilon is not None:
            smallest = _SMALLEST_EPSILON * self._scale
            if self._given_epsilon < smallest:
                raise InputError(
                    f"epsilon must be at least {smallest:.3g} for this matrix, not {self._given_epsilon!r}. "
                    "A smaller bid step would be lost to rounding."
                )
            return float(self._given_epsilon) / self._scale
        # If the entries are whole numbers, any two totals differ by a whole number of units. An auction that
        # ends less than one unit from the optimum has therefore found the optimum. The unit 1 is tried first,
        # and then the entries' common divisor. Both units are 0 if the entries are not whole numbers.
        for unit in (min(self._common_divisor, 1), self._common_divisor):
            exact_epsilon = unit / (self.most_placed + 1) / self._scale
            if exact_epsilon > _SMALLEST_DEFAULT_EPSILON:
                return exact_epsilon
        if self._ordinary.all():
            return DEFAULT_EPSILON
        # An auction can lose `most_placed * epsilon`. That loss must stay below what a capped penalty adds to
        # the cost of the optimum, or the auction could choose a penalty.
        return min(DEFAULT_EPSILON, 0.25 / self.most_placed)

    def auction_gap(self) -> float:
        """Return how far from the optimum an auction's total can end, in the matrix's units."""
        gap = self.most_placed * (self.epsilon() + _PRICE_ROUNDING_ERROR) * self._scale
        return 0.0 if gap < self._common_divisor else gap

    @cached_property
    def _common_divisor(self) -> float:
        """The greatest common divisor of the ordinary entries, or 0 if they are not all whole numbers."""
        entries = self.matrix[self._ordinary]
        if (entries != np.round(entries)).any():
            return 0.0
        if np.abs(entries).max() >= 2**63:  # These do not fit an int64, but 1 divides every whole number.
            return 1.0
        return float(np.gcd.reduce(entries.astype(np.int64), initial=0)) or 1.0

    def _require_feasible(self) -> None:
        """Refuse a matrix that forbids so many pairs that min(N, K) users cannot be placed."""
        from scipy.sparse import csgraph, csr_array

        placeable = np.sum(csgraph.maximum_bipartite_matching(csr_array(self._allowed)) >= 0)
        if placeable < self.most_placed:
            raise InputError(
                f"Without the forbidden pairs only {placeable} users can be placed, not {self.most_placed}. "
                "Allow more pairs, or write a large finite penalty instead of inf."
            )

    def _positive_benefit(self, epsilon: float) -> Array:
        """Return the benefits shifted so that every allowed entry is above 0, and record the penalties.

        An auction places as many users as it can, provided that each entry is positive, however small it is.
        A plain shift fails if the matrix holds a penalty such as 1e18, because the ordinary entries would all
        round to the same number. So penalties are first found and capped. Forbidden pairs become 0.

        Args:
            epsilon: The user's epsilon in the matrix's units, or 0 if none was given.
        """
        # An entry's shortfall says how much worse it is than the best entry of the whole matrix.
        shortfall = self._benefit.max() - self._benefit
        # No optimum uses an entry whose shortfall exceeds that of a whole optimal assignment.
        optimum_shortfall = _total(shortfall, self.optimum)

        # The penalties begin at the first large jump in the sorted shortfalls.
        levels = np.unique(shortfall[self._allowed])
        lower, upper = levels[:-1], levels[1:]
        is_jump = (upper > _PENALTY_FACTOR * np.maximum(lower, optimum_shortfall)) & (lower > 0)
        highest_ordinary = levels[is_jump.argmax()] if is_jump.any() else levels[-1]
        self._ordinary = shortfall <= highest_ordinary
        if self._ordinary.all():
            margin_above_zero = 0.01 * np.ptp(self._benefit) or 1.0
            return self._benefit - self._benefit.min() + margin_above_zero

        # A capped penalty still costs more than an auction can lose, so no auction chooses it.
        cap = (2 * max(highest_ordinary, optimum_shortfall) + 2 * self.most_placed * epsilon) or 1.0
        return np.where(self._allowed, 1.01 * cap - np.minimum(shortfall, cap), 0)


def _total(matrix: Array, assignment: Array) -> float:
    return math.fsum(on_assigned_channel(matrix[None], assignment[None])[0])
