"""The rewards, each as (networks, users)."""

from collections.abc import Callable, Iterator

import numpy as np

from eeca_gym.compiled import Array
from eeca_gym.radio.power import best_efficiency
from eeca_gym.simulation.arrays import ratio, sum_over_users
from eeca_gym.simulation.medium import COLLIDED, WON
from eeca_gym.simulation.own_reward import OwnReward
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
        return slot.earned - _displaced_utility(slot)
    if scenario.reward == "marginal":
        return _marginal_utility(slot)
    if scenario.reward == "team":
        shared = slot.earned.mean(axis=1)
    else:
        gee = ratio(slot.bits.sum(axis=1), slot.energy_j.sum(axis=1))
        shared = gee / (best_efficiency(scenario) * scenario.bandwidth_hz)
    return np.repeat(shared[:, None], scenario.users, axis=1)


def _without_each_sender(slot: Slot) -> Iterator[tuple[int, Array, Array]]:
    """A user, the networks in which it sent a tone, and what everyone there would have earned had it not.

    Replaying the slot keeps this exact under collisions, sensing errors and deferring to any channel.
    """
    sent = (slot.outcome == WON) | (slot.outcome == COLLIDED)
    for user in np.flatnonzero(sent.any(axis=0)).tolist():
        others = slot.channel.copy()
        others[:, user] = -1
        yield user, sent[:, user], slot.contention.resolve(others)[2]


def _displaced_utility(slot: Slot) -> Array:
    """What another user would have earned on each sender's channel."""
    displaced = np.zeros(slot.earned.shape)
    for user, sent, instead in _without_each_sender(slot):
        displaced[:, user] = sent * sum_over_users(instead * (slot.channel == slot.channel[:, user, None]))
    return displaced


def _marginal_utility(slot: Slot) -> Array:
    """A user that sent no tone changed nothing."""
    marginal = np.zeros(slot.earned.shape)
    for user, sent, instead in _without_each_sender(slot):
        marginal[:, user] = sent * sum_over_users(slot.earned - instead)
    return marginal
