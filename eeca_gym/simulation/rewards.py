"""The rewards, each as (networks, users)."""

from collections.abc import Callable

import numpy as np

from eeca_gym._internal.compiled import Array, ratio
from eeca_gym.radio.power import best_efficiency
from eeca_gym.simulation.own_reward import OwnReward
from eeca_gym.simulation.replays import displaced_utility, marginal_utility
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World


def reward_function(world: World) -> Callable[[Slot], Array]:
    """For a batch of episodes that is about to begin. Call it once after each slot."""
    return OwnReward(world) if "reward" in world.scenario.plugins else rewards


def rewards(slot: Slot) -> Array:
    scenario = slot.scenario
    if scenario.reward == "individual":
        return slot.earned.copy()
    if scenario.reward == "difference":
        return slot.earned - displaced_utility(slot)
    if scenario.reward == "marginal":
        return marginal_utility(slot)
    if scenario.reward == "team":
        shared = slot.earned.mean(axis=1)
    else:
        gee = ratio(slot.bits.sum(axis=1), slot.energy_j.sum(axis=1))
        shared = gee / (best_efficiency(scenario) * scenario.bandwidth_hz)
    return np.repeat(shared[:, None], scenario.users, axis=1)
