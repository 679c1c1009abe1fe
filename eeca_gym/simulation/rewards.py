"""The rewards that learners get for a played slot, each with shape (networks, users).

The setting `reward` picks one of these:

- `individual` is the user's own utility.
- `team` is the mean utility of the network's users.
- `marginal` is the network's total utility, minus what that total would have been with the user silent.
- `difference` is the user's own utility, minus what the other users on its channel would have gained if it
  had stayed silent.
- `gee` is the network's global energy efficiency, which is all its bits over all its joules, as a share of
  the best efficiency that a radio could have.
- A custom function is called through `OwnReward`.

With fairness, or under the objective `age`, the first four measure the network's welfare in place of its
total utility. `welfare.py` defines them there.

`marginal` and `difference` find out what would have happened by replaying the slot without the user. That
keeps them exact with collisions, with sensing errors, and with users that defer to tones on any channel.
"""

from collections.abc import Callable, Iterator

import numpy as np

from eeca_gym._internal.arrays import ratio, row_slices
from eeca_gym._internal.compiled import Array
from eeca_gym.simulation.own_reward import OwnReward
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World

# Replays are made in chunks, to bound the memory. Replays times users is at most this number in a chunk.
_MOST_REPLAYED_USERS = 2**15


def reward_function(world: World) -> Callable[[Slot], Array]:
    """Return the function that gives the rewards of a batch of episodes which is about to begin.

    Call the returned function exactly once after each slot, with the played slot.
    """
    return OwnReward(world) if "reward" in world.scenario.plugins else rewards


def rewards(slot: Slot) -> Array:
    """Return each user's reward for a played slot, under the built-in reward that the scenario names."""
    scenario = slot.scenario
    if scenario.reward == "individual":
        return slot.welfare.individual_rewards(slot)
    if scenario.reward == "difference":
        return difference_rewards(slot)
    if scenario.reward == "marginal":
        return marginal_utility(slot)
    if scenario.reward == "team":
        shared_reward = slot.welfare.team_reward(slot)
    else:  # The only other built-in reward is "gee".
        bits_per_joule = ratio(slot.bits.sum(axis=1), slot.energy_j.sum(axis=1))
        shared_reward = bits_per_joule / (slot.model.link.best_efficiency * scenario.bandwidth_hz)
    return np.repeat(shared_reward[:, None], scenario.users, axis=1)


def difference_rewards(slot: Slot) -> Array:
    """Return each user's own utility less what it took from others on its channel, as (networks, users).

    The slot is replayed with the user silent. The user took what the users who are on its channel in that
    replay have gained, compared with the real slot.
    """
    difference = slot.welfare.own_contributions(slot)
    for network, user in _replay_chunks(slot.may_affect_others & _may_have_rival(slot)):
        replayed_channel, replayed_utility = slot.replay_without(network, user)
        effects = slot.earned.take(network, axis=0) - replayed_utility
        effects *= replayed_channel == slot.channel[network, user][:, None]
        effects[np.arange(len(user)), user] = slot.earned[network, user]
        difference[network, user] = slot.welfare.worth_of(slot, network, effects)
    return difference


def marginal_utility(slot: Slot, weights: Array | None = None) -> Array:
    """Return how much more the whole network earned than it would have with each user silent.

    Args:
        slot: The played slot.
        weights: How much each effect counts, with shape (networks, users, users). The entry [:, n, m] weights
            the effect of user n on user m. By default every effect counts in full.

    Returns:
        The marginal utilities, with shape (networks, users).
    """
    # A user that affects nobody else contributes only its own utility. The others are overwritten below.
    own_weight = 1 if weights is None else np.einsum("bnn->bn", weights)
    marginal = slot.welfare.own_contributions(slot) * own_weight
    for network, user in _replay_chunks(slot.may_affect_others):
        _, replayed_utility = slot.replay_without(network, user)
        # The user that is left out counts as asleep, so it earns 0 and does not pay for listening.
        replayed_utility[np.arange(len(user)), user] = 0
        effects = slot.earned[network] - replayed_utility
        if weights is not None:
            effects = effects * weights[network, user]
        marginal[network, user] = slot.welfare.worth_of(slot, network, effects)
    return marginal


def _replay_chunks(needs_replay: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the network indices and the user indices at which a (networks, users) mask is true, in chunks."""
    users = needs_replay.shape[1]
    network, user = np.divmod(np.flatnonzero(needs_replay), users)
    for chunk in row_slices(len(user), users, _MOST_REPLAYED_USERS):
        yield network[chunk], user[chunk]


def _may_have_rival(slot: Slot) -> Array:
    """Return whether another user may have wanted each user's channel, with shape (networks, users).

    A user without such a rival has displaced nobody, so it needs no replay.
    """
    decision = slot.offer.decision
    if slot.play_without is not None:  # An add-on may have silenced a rival, so no sender can be ruled out.
        return slot.channel >= 0
    if decision.has_timers:
        timers_per_channel = (decision.backoff <= 1).sum(axis=1)
        return np.take_along_axis(timers_per_channel, slot.channel, axis=1) > 1
    return slot.has_rival
