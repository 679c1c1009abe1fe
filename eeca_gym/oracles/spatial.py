"""The oracles for the spatial medium, where links that send at a target rate can share a channel.

Links on one channel interfere, so each needs more power than it would need alone. The oracle chooses the set
of senders for each channel that gives the highest total utility. This file turns each network into a
`ReuseProblem`. `sender_sets.py` solves that problem exactly for up to 14 users, and `sender_search.py`
searches for a good answer in a larger network. The answers are cached.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.progress import shown_if_long
from eeca_gym.oracles.base import Oracle, Plan
from eeca_gym.oracles.cache import Memoised
from eeca_gym.oracles.sender_search import ROUNDS_PER_USER, search_sender_sets
from eeca_gym.oracles.sender_sets import ReuseProblem, best_sender_sets
from eeca_gym.radio import power
from eeca_gym.simulation.link.transmission import needed_powers_under_interference
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.world import World


def earned_together(world: World, channel: Array) -> Array:
    """Return each user's utility when all users whose channel is not -1 send at once.

    `channel` and the result have the shape (networks, users).
    """
    needed_w = needed_powers_under_interference(world.scenario, world.links, channel)
    return world.model.objective.link_utility(world.links.rate, needed_w[..., None])[..., 0]


def reuse_problems(world: World) -> Iterator[ReuseProblem]:
    """Yield the problem of choosing the senders in the coming slot, for each network of a batch."""
    scenario, links = world.scenario, world.links
    # Each user's maximum power is a share of the largest maximum. Dividing a user's powers by its share gives
    # all users the same limit.
    limit_w, limit_share = power.common_limit(scenario)
    alone_w = np.where(world.unavailable, np.inf, links.power / limit_share[:, None])
    worth, weight, linear = world.model.objective.search_terms(links.rate, limit_share)
    worth, weight = map(world.model.objective.weighted, (worth, weight))
    overhead_w = power.overhead_w(scenario) / limit_share
    noise_w = power.noise_power_w(scenario) / limit_share[:, None]
    for network, cross_gain in enumerate(links.cross_gain):
        yield ReuseProblem(
            alone_w=np.ascontiguousarray(alone_w[network].T),
            leak=np.ascontiguousarray(cross_gain.transpose(2, 0, 1) / noise_w),
            worth=worth[network].copy(),
            weight=weight[network].copy(),
            overhead_w=overhead_w,
            max_power_w=limit_w,
            linear=linear,
        )


@Memoised
def _solved_senders(*fields: Any) -> Any:
    """Return each user's channel in the exact answer to the `ReuseProblem` problem with these fields."""
    return best_sender_sets(ReuseProblem(*fields))


@Memoised
def _searched_senders(*fields: Any) -> Any:
    """Return each user's channel in a searched answer to the `ReuseProblem` problem with these fields."""
    problem = ReuseProblem(*fields)
    users = len(problem.weight)
    return search_sender_sets(problem, ROUNDS_PER_USER * users)


class BestSenders(Oracle):
    """The oracle that finds the best set of senders for each channel exactly.

    It knows the coming slot's gains. With sampled gains, it also knows that slot's fresh fade.
    """

    needs = (Trait.CHANNEL_REUSE,)
    handles = (Trait.SAMPLED_GAINS,)
    most_users: float = 14  # The time grows as 3 ** users.
    most_reweightings = 40
    _channels = _solved_senders  # This function solves one network's problem.

    def _best_plan(self) -> Plan:
        world = self._world
        problems = shown_if_long(reuse_problems(world), len(world.episodes), "oracles")
        channel = self._channels.for_each(problems)
        return Plan(channel, earned_together(world, channel))


class SearchedSenders(BestSenders):
    """The oracle that searches for good sets of senders, in a network too large to solve exactly."""

    most_users = np.inf
    kind = "search"
    most_reweightings = 20
    _channels = _searched_senders
