"""The oracle where links share channels: the best set of senders for each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.progress import shown_if_long
from eeca_gym.oracles.base import Oracle, Plan
from eeca_gym.oracles.cache import Memoised
from eeca_gym.oracles.sender_search import ROUNDS_PER_USER, search_sender_sets
from eeca_gym.oracles.sender_sets import Reuse, best_sender_sets
from eeca_gym.radio import power
from eeca_gym.simulation.link.transmission import needed_together
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.world import World


def earned_together(world: World, channel: Array) -> Array:
    """Return each user's utility when all users whose channel is not -1 send. Both are (networks, users)."""
    needed_w = needed_together(world.scenario, world.links, channel)
    return world.model.objective.link_utility(world.links.rate, needed_w[..., None])[..., 0]


def reuse_problems(world: World) -> Iterator[Reuse]:
    scenario, links = world.scenario, world.links
    limit_w, share = power.common_limit(scenario)
    alone_w = np.where(world.unavailable, np.inf, links.power / share[:, None])
    worth, weight, linear = world.model.objective.search_terms(links.rate, share)
    terms = power.overhead_w(scenario) / share, limit_w, linear
    unit_w = power.noise_power_w(scenario) / share[:, None]
    for b, cross_gain in enumerate(links.cross_gain):
        leak = np.ascontiguousarray(cross_gain.transpose(2, 0, 1) / unit_w)
        yield Reuse(np.ascontiguousarray(alone_w[b].T), leak, worth[b].copy(), weight[b].copy(), *terms)


@Memoised
def _solved_senders(*problem: Any) -> Any:
    return best_sender_sets(Reuse(*problem))


@Memoised
def _searched_senders(*problem: Any) -> Any:
    reuse = Reuse(*problem)
    return search_sender_sets(reuse, ROUNDS_PER_USER * len(reuse.weight))


class BestSenders(Oracle):
    """It knows the coming slot's gains, a fresh fade included."""

    needs, handles = (Trait.CHANNEL_REUSE,), (Trait.SAMPLED_GAINS,)
    most_users: float = 14
    _channels = _solved_senders

    def _best_plan(self) -> Plan:
        world = self._world
        problems = shown_if_long(reuse_problems(world), len(world.episodes), "oracles")
        channel = np.array([self._channels(*problem) for problem in problems])
        return Plan(channel, earned_together(world, channel))


class SearchedSenders(BestSenders):
    most_users, kind = np.inf, "search"
    _channels = _searched_senders
