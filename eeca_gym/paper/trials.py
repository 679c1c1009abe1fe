"""The simulations behind the paper's figures.

A *trial* draws one random network with as many channels as users, and runs every method on that network until
the method converges. A *sweep* repeats such trials for one channel model at several network sizes.
"""

from dataclasses import dataclass

import numpy as np

from eeca_gym import theory
from eeca_gym._internal.compiled import Array
from eeca_gym.evaluation.episodes import chunks
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.world import World
from eeca_gym.solvers.solve import default_slot_limit, run_method

M = 2.5  # As in the paper, each of N users counts its best M * ln(N) channels as good.
EPSILON = 0.001  # This is the auctions' smallest bid step. The paper does not state its own.
METHODS = ("hungarian", "auction", "fast-matching", "greedy", "sensing-auction", "parallel-matching")
# This variant counts a channel as good if its gain is above a threshold, whatever the channel's rank.
QUANTILE_MATCHING = "fast-matching:good=quantile"
MEASURES = ("slots", "converged", "fell_back", "served", "power_w", "utility")
# These are the numbers of users. EPA is LTE's Extended Pedestrian A model of fading.
EPA_SIZES = (10, 20, 30, 40, 50, 75, 100)
RAYLEIGH_SIZES = (10, 20, 50, 100, 200, 500, 1000)


@dataclass(frozen=True)
class Sweep:
    """One channel model and objective, which are simulated at several network sizes.

    Attributes:
        objective: The scenario's objective, "gee" or "ee".
        fading: The scenario's fading model.
        shadowing_db: The standard deviation of the shadowing, in dB.
        sizes: The numbers of users to simulate.
        methods: The methods that run in each trial.
    """

    objective: str
    fading: str
    shadowing_db: float
    sizes: tuple[int, ...]
    methods: tuple[str, ...] = METHODS

    def scenario(self, users: int) -> Scenario:
        """Return the sweep's scenario with this many users, and as many channels."""
        radio = {"objective": self.objective, "fading": self.fading, "shadowing_db": self.shadowing_db}
        return Scenario(users=users, channels=users, **radio)  # type: ignore[arg-type]


SWEEPS = {
    "rayleigh": Sweep("gee", "rayleigh", 0, RAYLEIGH_SIZES, (*METHODS, QUANTILE_MATCHING)),
    "rayleigh-ee": Sweep("ee", "rayleigh", 0, RAYLEIGH_SIZES),
    "epa": Sweep("gee", "epa", 0, EPA_SIZES),
    "epa-shadowing": Sweep("gee", "epa", 4, EPA_SIZES),
}


def run_trials(sweep_name: str, users: int, seed: int, first: int, count: int) -> dict[str, Array]:
    """Run consecutive trials of one sweep at one network size.

    Args:
        sweep_name: A key of `SWEEPS`.
        users: The number of users, and of channels.
        seed: The seed of the random networks.
        first: The number of the first trial.
        count: How many trials to run.

    Returns:
        An array of shape (trials, methods) for each name in `MEASURES`. `served` counts the users that ended
        with a channel, and `power_w` and `utility` are sums over those users.
    """
    sweep = SWEEPS[sweep_name]
    scenario = sweep.scenario(users)
    trials = []
    for episodes in chunks(scenario, count, first):
        world = World(model_of(scenario), seed, episodes)
        for network in range(len(episodes)):
            trials.append([_measure(world, network, method) for method in sweep.methods])
    by_measure = np.moveaxis(np.array(trials, float), 2, 0)  # The shape is (measures, trials, methods).
    return dict(zip(MEASURES, by_measure, strict=True))


def _measure(world: World, network: int, method: str) -> tuple[float, ...]:
    """Run one method on one network of a batch, and return the values that `MEASURES` names."""
    utility = world.links.utility[network]
    keys = world.keys[network : network + 1]
    settings: dict[str, object] = {"m": M, "epsilon": EPSILON}
    if method == QUANTILE_MATCHING:
        threshold = world.links.mean_gain[network] * theory.gain_threshold(len(utility), M)
        channels_above_threshold = (threshold <= world.links.gain[network].T).sum(0)
        settings["good_counts"] = np.maximum(channels_above_threshold, 1)
        method = "fast-matching"
    outcome = run_method(utility, method, keys, default_slot_limit(utility.shape), **settings)

    served_users = np.flatnonzero(outcome.assignment >= 0)
    used_links = served_users, outcome.assignment[served_users]
    total_power_w = world.links.power[network][used_links].sum()
    total_utility = utility[used_links].sum()
    served = len(served_users)
    return outcome.slots, outcome.converged, outcome.fell_back, served, total_power_w, total_utility
