"""A user's matrix of utilities or costs, and the utilities in [0, 1] that the protocols bid on."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.oracles.base import on_assigned_channel
from eeca_gym.readers.arrays import as_array, reject_cells
from eeca_gym.readers.reading import Reading

DEFAULT_EPSILON = 0.001  # of the largest utility
_FINEST_EPSILON = 1e-14  # a smaller step would vanish in a float64 backoff
_FINEST_DEFAULT_EPSILON = 1e-6  # with less, a price war could outlast the slot limit
_ROUNDING = 1e-15  # what a price loses on its way through a backoff
_PENALTY_JUMP = 10


def read_matrix(source: Any, options: Mapping[str, Any], minimize: bool, graph: bool) -> Array:
    found = as_array(source, Reading.checked("matrix", options))
    values, label = found.values, found.label
    if values.ndim == 3 and len(values) == 1:
        values = values[0]
    if values.ndim != 2 or np.iscomplexobj(values):
        raise InputError(
            f"solve needs one real matrix of users by channels, but found {values.dtype} values of shape "
            f"{values.shape} in {label}. For gains, use evaluate with --gains."
        )
    matrix = np.array(values, np.float64, order="C")
    found._replace(values=matrix).report("costs" if minimize else "utilities")
    # Among utilities 0 is a link that cannot be used. Where all users are placed, only infinity says so.
    matrix[np.isnan(matrix)] = np.inf if minimize else -np.inf if (matrix < 0).any() else 0
    fix = "Put a finite number there. A forbidden pair is inf with minimize, and -inf without."
    forbidden = matrix == (np.inf if minimize else -np.inf)
    reject_cells((np.abs(matrix) > 1e300) & ~forbidden, label, "is infinite or too large", fix)
    if graph:
        reject_cells(
            (matrix != 0) & (matrix != 1), label, "is neither 0 nor 1", "For utilities, use fast-matching."
        )
    return matrix


class Problem:
    """With costs or a negative entry, min(N, K) users must be placed. Otherwise 0 is an unusable link."""

    def __init__(self, matrix: Array, minimize: bool, epsilon: Any = None) -> None:
        if epsilon is not None and not (
            isinstance(epsilon, int | float | np.number) and 0 < epsilon < np.inf
        ):
            raise InputError(f"epsilon must be a number above 0, not {epsilon!r}.")
        self.matrix, self.places = matrix, min(matrix.shape)
        self.place_all = bool(minimize or matrix.min() < 0)
        self._worth = -matrix if minimize else matrix
        self._allowed = np.isfinite(matrix)
        self._ordinary = self._allowed  # the entries that an optimum may use
        if not self._allowed.all():
            self._require_feasible()
        worth = self._positive_worth(float(epsilon or 0)) if self.place_all else matrix
        self._scale = float(worth.max()) or 1.0
        self.utility = worth / self._scale
        self._given_epsilon = epsilon

    @cached_property
    def optimum(self) -> Array:
        """Each user's channel, or -1. From the entries as given, since scaling them could round them."""
        from scipy.optimize import linear_sum_assignment

        users, channels = linear_sum_assignment(-self._worth)
        assignment = np.full(len(self.matrix), -1)
        assignment[users] = np.where(self.place_all | (self.matrix[users, channels] > 0), channels, -1)
        return assignment

    def total(self, assignment: Array) -> float:
        return _total(self.matrix, assignment)

    def epsilon(self) -> float:
        """The auctions' least bid increment, on the scale of `utility`."""
        if self._given_epsilon is not None:
            finest = _FINEST_EPSILON * self._scale
            if self._given_epsilon < finest:
                raise InputError(f"epsilon must be at least {finest:.3g} here, not {self._given_epsilon!r}.")
            return float(self._given_epsilon) / self._scale
        # Totals differ by whole units, so ending within N x epsilon < 1 unit of the optimum is ending on it.
        for step in (min(self._unit, 1), self._unit):
            if (exact := step / (self.places + 1) / self._scale) > _FINEST_DEFAULT_EPSILON:
                return exact
        # With penalties, N x epsilon must stay below what the ceiling adds to an optimum's cost.
        return DEFAULT_EPSILON if self._ordinary.all() else min(DEFAULT_EPSILON, 0.25 / self.places)

    def auction_gap(self) -> float:
        """How far from the optimum an auction can end, in the matrix's units."""
        gap = self.places * (self.epsilon() + _ROUNDING) * self._scale
        return 0.0 if gap < self._unit else gap

    @cached_property
    def _unit(self) -> float:
        """The largest whole number that divides all the ordinary entries; 0 unless they are whole."""
        entries = self.matrix[self._ordinary]
        if (entries != np.round(entries)).any():
            return 0.0
        if np.abs(entries).max() >= 2**63:
            return 1.0
        return float(np.gcd.reduce(entries.astype(np.int64), initial=0)) or 1.0

    def _require_feasible(self) -> None:
        from scipy.sparse import csgraph, csr_array

        most = np.sum(csgraph.maximum_bipartite_matching(csr_array(self._allowed)) >= 0)
        if most < self.places:
            raise InputError(
                f"Without the forbidden pairs only {most} users can be placed, not {self.places}. "
                "Allow more pairs, or write a large finite penalty instead of inf."
            )

    def _positive_worth(self, epsilon: float) -> Array:
        """The auction places everyone it can as long as every entry is positive, however little."""
        best = self._worth.max()
        excess = best - self._worth
        # No optimum uses an entry whose excess is above that of a whole optimal assignment.
        reach = _total(excess, self.optimum)
        levels = np.unique(excess[self._allowed])
        jumps = (levels[1:] > _PENALTY_JUMP * np.maximum(levels[:-1], reach)) & (levels[:-1] > 0)
        highest = levels[jumps.argmax()] if jumps.any() else levels[-1]
        self._ordinary = excess <= highest
        if self._ordinary.all():
            return self._worth - self._worth.min() + (0.01 * np.ptp(self._worth) or 1.0)
        # Beside a penalty like 1e18 the other costs would round to nothing. So lower it to a ceiling
        # that still costs more than an auction can lose.
        ceiling = 2 * max(highest, reach) + 2 * self.places * epsilon or 1.0
        return np.where(self._allowed, 1.01 * ceiling - np.minimum(excess, ceiling), 0)


def _total(matrix: Array, assignment: Array) -> float:
    return math.fsum(on_assigned_channel(matrix[None], assignment[None])[0])
