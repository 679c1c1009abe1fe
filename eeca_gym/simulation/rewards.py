"""The four rewards, each as (networks, users)."""

import numpy as np

from eeca_gym.compiled import Array
from eeca_gym.radio.power import best_efficiency
from eeca_gym.simulation.medium import COLLIDED, WON
from eeca_gym.simulation.slot import Slot, on_channel, ratio


def rewards(slot: Slot) -> Array:
    scenario = slot.scenario
    if scenario.reward == "individual":
        return slot.earned.copy()
    if scenario.reward == "difference":
        return slot.earned - _displaced_utility(slot)
    if scenario.reward == "team":
        shared = slot.earned.mean(axis=1)
    else:
        gee = ratio(slot.bits.sum(axis=1), slot.energy_j.sum(axis=1))
        shared = gee / (best_efficiency(scenario) * scenario.bandwidth_hz)
    return np.repeat(shared[:, None], scenario.users, axis=1)


def _displaced_utility(slot: Slot) -> Array:
    """What another user would have earned on each sender's channel, had that sender stayed silent.

    Replaying the slot keeps this exact under collisions, sensing errors and deferring to any channel.
    """
    sent = (slot.outcome == WON) | (slot.outcome == COLLIDED)
    at_stake = on_channel(slot.utility, slot.channel, slot.channel >= 0)
    displaced = np.zeros(sent.shape)
    for user in np.flatnonzero(sent.any(axis=0)):
        others = slot.channel.copy()
        others[:, user] = -1
        outcome, _ = slot.contention.resolve(others)
        instead = (outcome == WON) & (others == slot.channel[:, user, None])
        displaced[:, user] = (at_stake * instead).sum(axis=1)
    return displaced * sent
