"""The oracle where links share channels: the best set of senders for each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eeca_gym._internal.progress import shown_if_long
from eeca_gym.oracles.assignment import Oracle, Plan
from eeca_gym.oracles.cache import Memoised
from eeca_gym.oracles.sender_search import ROUNDS_PER_USER, search_sender_sets
from eeca_gym.oracles.sender_sets import Reuse, best_sender_sets
from eeca_gym.radio import power
from eeca_gym.simulation.link import send_together
from eeca_gym.simulation.world import World

MOST_USERS_SOLVED = 14


def reuse_problems(world: World) -> Iterator[Reuse]:
    scenario, links = world.scenario, world.links
    (limit_w, share), linear = power.common_limit(scenario), scenario.objective == "gee"
    alone_w = np.where(world.unavailable, np.inf, links.power / share[:, None])
    weight = (
        np.broadcast_to(share, links.rate.shape)
        if linear
        else links.rate / power.best_efficiency(scenario) / share
    )
    terms = power.overhead_w(scenario) / share, limit_w, linear
    unit_w = power.noise_power_w(scenario) / share[:, None]
    for b, cross_gain in enumerate(links.cross_gain):
        leak = np.ascontiguousarray(cross_gain.transpose(2, 0, 1) / unit_w)
        yield Reuse(np.ascontiguousarray(alone_w[b].T), leak, weight[b].copy(), *terms)


@Memoised
def _solved_senders(*problem: Any) -> Any:
    return best_sender_sets(Reuse(*problem))


@Memoised
def _searched_senders(*problem: Any) -> Any:
    reuse = Reuse(*problem)
    return search_sender_sets(reuse, ROUNDS_PER_USER * len(reuse.weight))


class BestSenders(Oracle):
    """It knows the coming slot's gains, a fresh fade included."""

    is_assignment = False
    _channels = _solved_senders

    def _links_as_planned_on(self) -> object:
        return self._world.links

    def _best_plan(self) -> Plan:
        world = self._world
        problems = shown_if_long(reuse_problems(world), len(world.episodes), "oracles")
        channel = np.array([self._channels(*problem) for problem in problems])
        return Plan(channel, send_together(world.scenario, world.links, channel)[1])


class SearchedSenders(BestSenders):
    kind = "search"
    _channels = _searched_senders
