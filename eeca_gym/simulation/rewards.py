"""The rewards, each as (networks, users).

Counterfactuals replay the slot without a sender, which keeps them exact under collisions, sensing errors
and deferring to any channel.
"""

from collections.abc import Callable, Iterator

import numpy as np

from eeca_gym._internal.arrays import parts, ratio, sum_over_users
from eeca_gym._internal.compiled import Array
from eeca_gym.simulation.own_reward import OwnReward
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World

_MOST_REPLAYED_USERS = 2**15  # at once, which bounds the memory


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
        shared = gee / (slot.model.link.best_efficiency * scenario.bandwidth_hz)
    return np.repeat(shared[:, None], scenario.users, axis=1)


def displaced_utility(slot: Slot) -> Array:
    """What the users who would then be on a sender's channel would have gained by its silence."""
    displaced = np.zeros(slot.earned.shape)
    for network, user in _in_parts(slot.influential & _may_displace(slot)):
        own = slot.channel[network, user]
        channel, instead = slot.without(network, user)
        displaced[network, user] = sum_over_users(
            (instead - slot.earned[network]) * (channel == own[:, None])
        )
    return displaced


def marginal_utility(slot: Slot, counts: Array | None = None) -> Array:
    """Return how much more the whole network earned than it would have with each user silent.

    `counts` is (networks, users, users): how much each user's effect on each other counts, if not in full.
    """
    marginal = slot.earned * (1 if counts is None else np.einsum("bnn->bn", counts))
    for network, user in _in_parts(slot.influential):
        _, instead = slot.without(network, user)
        instead[np.arange(len(user)), user] = 0  # it sleeps, where others that are silent may only listen
        effects = slot.earned[network] - instead
        counted = effects if counts is None else effects * counts[network, user]
        marginal[network, user] = sum_over_users(counted)
    return marginal


def _in_parts(users: Array) -> Iterator[tuple[Array, Array]]:
    """The networks and numbers of the users that are marked."""
    network, user = np.divmod(np.flatnonzero(users), users.shape[1])
    for part in parts(len(user), users.shape[1], _MOST_REPLAYED_USERS):
        yield network[part], user[part]


def _may_displace(slot: Slot) -> Array:
    """Return whether another user ran a timer on each user's channel, or might have without an add-on."""
    decision = slot.offer.decision
    if slot.play_without is not None:
        return slot.channel >= 0
    if decision.has_timers:
        return np.take_along_axis((decision.backoff <= 1).sum(axis=1), slot.channel, axis=1) > 1
    cell = decision.channel + 1 + (slot.scenario.channels + 1) * np.arange(len(slot.channel))[:, None]
    return np.bincount(cell.ravel())[cell] > 1
