"""The rewards, each as (networks, users)."""

from collections.abc import Callable, Iterator

import numpy as np

from eeca_gym.compiled import Array
from eeca_gym.radio.power import best_efficiency
from eeca_gym.simulation.arrays import ratio, sum_over_users
from eeca_gym.simulation.own_reward import OwnReward
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.tones import sent_tone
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


def _without_each_sender(slot: Slot) -> Iterator[tuple[int, Array, Array, Array]]:
    """A user, the networks in which it sent a tone, and everyone's channel and earnings had it not.

    Replaying the slot keeps this exact under collisions, sensing errors and deferring to any channel.
    """
    sent = sent_tone(slot.outcome)
    for user in np.flatnonzero(sent.any(axis=0)).tolist():
        access = slot.contention.resolve(without=user)
        yield user, sent[:, user], access.channel, slot.offer.earned(slot.contention, access, user)


def _displaced_utility(slot: Slot) -> Array:
    """What the users who would then be on a sender's channel would have gained by its silence."""
    displaced = np.zeros(slot.earned.shape)
    for user, sent, channel, instead in _without_each_sender(slot):
        rivals = channel == slot.channel[:, user, None]
        displaced[:, user] = sent * sum_over_users((instead - slot.earned) * rivals)
    return displaced


def _marginal_utility(slot: Slot) -> Array:
    """A user that sent no tone changed nothing for the others."""
    marginal = slot.earned.copy()
    for user, sent, _, instead in _without_each_sender(slot):
        marginal[:, user] = np.where(sent, sum_over_users(slot.earned - instead), marginal[:, user])
    return marginal
