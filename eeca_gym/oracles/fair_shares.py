"""The oracle for a `fairness_alpha` above 0. It calls the oracle without fairness, with changing weights.

The fair value M of the users' total utilities x is concave, and 1 + M grows in proportion to 1 + x. So if g
is the gradient of M at any point, then 1 + M(x) is at most the sum of g * (1 + x) for every x. The oracle
without fairness finds the highest such sum when it is given g as the users' weights. That is an upper bound.

The Frank-Wolfe method chooses the points. It keeps the schedule that each call has found, and takes the next
gradient at the best mixture of those schedules. The mixture is worth no more than the best way to share out
the time, and the bound is worth no less, so the gap between them says when to stop.
"""

from dataclasses import replace

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym._internal.means import power_mean_gradient
from eeca_gym.oracles.base import BEATABLE, Outcome
from eeca_gym.oracles.episode_bound import EpisodeBound
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.welfare import FAIR_ROUNDING, fair_mean, relative_weights
from eeca_gym.simulation.world import World

_TOLERANCE = 2e-4  # The method stops when the bound is within this share of the best mixture.
# No weight is below this share of the largest. A higher weight keeps the bound valid, and utilities that have
# been multiplied by this can still be divided by it.
_LEAST_WEIGHT = 1e-7
_MIXING_STEPS = 300
_MOST_REMEMBERED = 50_000  # A scenario remembers the outcomes of this many episodes.


class FairShares(EpisodeBound):
    """A bound on the alpha-fair value. It is the best value if the slots could be split among schedules."""

    needs = (Trait.FAIRNESS,)
    handles = tuple(trait for trait in Trait if trait not in (Trait.BATTERY, Trait.AGE))
    builds_on_model_without = Trait.FAIRNESS
    ignores = "that a slot cannot be split among several schedules"

    def credited_utility(self, slot: Slot) -> Array:  # type: ignore[override]
        return self._simpler.oracle.credited_utility(slot)

    def _solve(self) -> Outcome:
        # Every policy that is scored on an episode needs the same outcome, and the rounds take long.
        world = self._played_world
        known = world.scenario.derived.setdefault("fair shares", {})
        if len(known) > _MOST_REMEMBERED:
            known.clear()
        names = list(zip(world.keys.tolist(), world.episodes.tolist(), strict=True))
        new = np.array([row for row, name in enumerate(names) if name not in known], int)
        if len(new):
            outcomes = zip(*self._frank_wolfe(new), strict=True)
            known.update(zip((names[row] for row in new), outcomes, strict=True))
        return Outcome(*map(np.array, zip(*(known[name] for name in names), strict=True)))

    def _frank_wolfe(self, rows: Array) -> Outcome:
        """Solve the episodes in some rows of the batch. Each one stops by itself, whatever the others do."""
        world = self._played_world
        alpha, rounds = world.scenario.fairness_alpha, self._simpler.oracle.most_reweightings
        weights = relative_weights(world.scenario) * _ever_present(world.restarted(rows))
        schedules = np.zeros((len(rows), rounds, world.scenario.users))  # Each is the users' total utilities.
        shares = np.zeros((len(rows), rounds))  # These are the schedules' shares of the time in the mixture.
        shares[:, 0] = 1
        mixture, bound = np.zeros(weights.shape), np.where(weights.any(axis=1), np.inf, 0)
        unsolved = np.flatnonzero(bound)
        for number in range(rounds):
            if not len(unsolved):
                break
            gradient = power_mean_gradient(1 + mixture[unsolved], weights[unsolved], 1 - alpha)
            gradient = np.maximum(gradient, _LEAST_WEIGHT * gradient.max(axis=1, keepdims=True))
            schedules[unsolved, number] = totals = self._best_totals(rows[unsolved], gradient)
            is_counted = weights[unsolved] > 0
            new_bound = (gradient * (1 + totals) * is_counted).sum(axis=1) - 1
            bound[unsolved] = np.minimum(bound[unsolved], np.where(new_bound > FAIR_ROUNDING, new_bound, 0))
            for row in unsolved:
                _improve_mixture(schedules[row, : number + 1], weights[row], alpha, shares[row], mixture[row])
            gap = bound[unsolved] - fair_mean(mixture[unsolved], weights[unsolved], alpha)
            unsolved = unsolved[gap > _TOLERANCE * bound[unsolved]]
        # A search gives no bound, so the value of the best mixture that it has found is the best estimate.
        is_search = self._simpler.kind in BEATABLE
        return Outcome(fair_mean(mixture, weights, alpha) if is_search else bound, mixture)

    def _best_totals(self, rows: Array, weights: Array) -> Array:
        """Return each user's total utility, as (rows, users), in the best schedules for some weights."""
        model = self._played_world.model
        weights = weights / weights.max(axis=1, keepdims=True)
        weighted_model = replace(model, objective=model.objective.with_weights(weights))
        oracle = self._simpler.build(self._played_world.restarted(rows, weighted_model))
        return oracle.solve_episodes().total_utility / weights


def _ever_present(world: World) -> Array:
    """Play a fresh world to its end, and return whether each user was ever present, as (networks, users)."""
    present = ~world.absent
    while world.disturbed and world.slot < world.scenario.slots - 1:
        world.advance()
        present |= ~world.absent
    return present


@kernel
def _improve_mixture(schedules: Array, weights: Array, alpha: float, shares: Array, mixture: Array) -> None:
    """Raise the fair value of one episode's mixture, by moving time from its worst schedule to the best one.

    Args:
        schedules: The users' total utilities under each schedule, as (schedules, users).
        weights: The users' weights in the fair mean, as (users,).
        alpha: The scenario's `fairness_alpha`.
        shares: Each schedule's share of the time. This array is updated.
        mixture: The array that receives the users' total utilities under the mixture, as (users,).
    """
    count, users = schedules.shape
    for n in range(users):
        mixture[n] = 0
        for i in range(count):
            mixture[n] += shares[i] * schedules[i, n]
    gradient = np.empty(users)
    for _ in range(_MIXING_STEPS):
        poorest = np.inf  # The gradient is scaled by the poorest user's total, so that it cannot underflow.
        for n in range(users):
            poorest = min(poorest, 1 + mixture[n] if weights[n] else np.inf)
        for n in range(users):
            gradient[n] = weights[n] * min(poorest / (1 + mixture[n]), 1.0) ** alpha
        best, worst, highest, lowest = 0, 0, -np.inf, np.inf
        for i in range(count):
            slope = 0.0
            for n in range(users):
                slope += gradient[n] * schedules[i, n]
            if slope > highest:
                best, highest = i, slope
            if slope < lowest and shares[i] > 0:
                worst, lowest = i, slope
        if highest - lowest <= 1e-7 * highest:
            break
        # This is a step of Newton's method, kept so short that the curvature changes little along it.
        curvature, step = 0.0, shares[worst]
        for n in range(users):
            change = (schedules[best, n] - schedules[worst, n]) / (1 + mixture[n])
            curvature += alpha * gradient[n] * (1 + mixture[n]) * change**2
            step = min(step, 1 / ((1 + alpha) * abs(change)))
        step = min(step, (highest - lowest) / curvature)
        shares[best] += step
        shares[worst] -= step
        for n in range(users):
            mixture[n] = max(mixture[n] + step * (schedules[best, n] - schedules[worst, n]), 0.0)
