"""The simulations behind the paper's figures: random networks, each solved to convergence by every method."""

from dataclasses import dataclass

import numpy as np

from eeca_gym import theory
from eeca_gym._internal.compiled import Array
from eeca_gym.evaluation.episodes import chunks
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.world import World
from eeca_gym.solvers.solve import default_slot_limit, run

M = 2.5
EPSILON = 0.001
METHODS = ("hungarian", "auction", "fast-matching", "greedy", "sensing-auction", "parallel-matching")
QUANTILE_MATCHING = "fast-matching:good=quantile"
MEASURES = ("slots", "converged", "fell_back", "served", "power_w", "utility")
EPA_SIZES = (10, 20, 30, 40, 50, 75, 100)
RAYLEIGH_SIZES = (10, 20, 50, 100, 200, 500, 1000)


@dataclass(frozen=True)
class Sweep:
    objective: str
    fading: str
    shadowing_db: float
    sizes: tuple[int, ...]
    methods: tuple[str, ...] = METHODS

    def scenario(self, users: int) -> Scenario:
        radio = {"objective": self.objective, "fading": self.fading, "shadowing_db": self.shadowing_db}
        return Scenario(users=users, channels=users, **radio)  # type: ignore[arg-type]


SWEEPS = {
    "rayleigh": Sweep("gee", "rayleigh", 0, RAYLEIGH_SIZES, (*METHODS, QUANTILE_MATCHING)),
    "rayleigh-ee": Sweep("ee", "rayleigh", 0, RAYLEIGH_SIZES),
    "epa": Sweep("gee", "epa", 0, EPA_SIZES),
    "epa-shadowing": Sweep("gee", "epa", 4, EPA_SIZES),
}


def run_trials(sweep_name: str, users: int, seed: int, first: int, count: int) -> dict[str, Array]:
    """Each measure as (trials, methods). `power_w` and `utility` are sums over the served users."""
    sweep = SWEEPS[sweep_name]
    scenario = sweep.scenario(users)
    rows = []
    for episodes in chunks(scenario, count, first):
        world = World(model_of(scenario), seed, episodes)
        rows += [[_trial(world, index, method) for method in sweep.methods] for index in range(len(episodes))]
    return dict(zip(MEASURES, np.moveaxis(np.array(rows, float), 2, 0), strict=True))


def _trial(world: World, index: int, method: str) -> tuple[float, ...]:
    utility, keys = world.links.utility[index], world.keys[index : index + 1]
    settings: dict[str, object] = {"m": M, "epsilon": EPSILON}
    if method == QUANTILE_MATCHING:
        threshold = world.links.mean_gain[index] * theory.gain_threshold(len(utility), M)
        settings["good_counts"] = np.maximum((threshold <= world.links.gain[index].T).sum(0), 1)
        method = "fast-matching"
    result = run(utility, method, keys, default_slot_limit(utility.shape), **settings)
    served = np.flatnonzero(result.assignment >= 0)
    used = served, result.assignment[served]
    totals = len(served), world.links.power[index][used].sum(), utility[used].sum()
    return result.slots, result.converged, result.fell_back, *totals
