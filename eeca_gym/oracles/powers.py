"""The oracles over channels and continuous powers. They know the coming slot's gains and fades."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.progress import shown_if_long
from eeca_gym.oracles.base import Oracle, Plan, best_assignment, on_assigned_channel, one_to_one
from eeca_gym.oracles.cache import Memoised
from eeca_gym.oracles.power_grid import MOST_USERS_ON_A_GRID, best_on_a_grid
from eeca_gym.oracles.power_search import PowerProblem, search_powers, total_utility
from eeca_gym.radio import power, rates
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.world import World

_DINKELBACH_ROUNDS = 40
# Runs of the search, each from the best so far: moves for each user, temperature, and rounds of polishing.
THOROUGH = ((500, 0.3, 40), (500, 1.0, 40), (500, 0.5, 40))
_FIRST_SLOT, _LATER_SLOT = ((200, 0.3, 20),), ((20, 0.22, 4),)
_RESTART, _MOST_USERS_RESTARTED = (240, 0.5, 10), 19  # its moves are for all users together
_MOST_USERS_PER_CHANNEL = 20  # beyond this, moves are so dear that each user gets fewer


class BestPowers(Oracle):
    """The oracle for chosen power in one collision domain. It assigns links, each at its best power."""

    needs: tuple[Trait, ...] = (Trait.CHOSEN_POWER,)
    handles: tuple[Trait, ...] = (Trait.SAMPLED_GAINS,)

    def _best_plan(self) -> Plan:
        channel, power_w = self._schedule()
        return Plan(channel, earned_with(self._world, channel, power_w), power_w)

    def _schedule(self) -> tuple[Array, Array]:
        return one_to_one(self._world)


class BestNetworkEfficiency(BestPowers):
    """The oracle that gives a network in one collision domain the most bits per joule, with chosen power."""

    needs = (Trait.CHOSEN_POWER, Trait.SHARED_ENERGY)

    def _schedule(self) -> tuple[Array, Array]:
        return _most_efficient_network(self._world)


def earned_with(world: World, channel: Array, power_w: Array) -> Array:
    """Return each user's utility when all users whose channel is not -1 send with these powers."""
    rate = world.model.link.rates_together(world.links, channel, power_w, channel >= 0)
    return world.model.objective.slot_utility(rate, power_w, ~world.absent)


def _most_efficient_network(world: World) -> tuple[Array, Array]:
    """Dinkelbach's method. At a price on power the links water-fill, and the best assignment is exact."""
    scenario, needed_w = world.scenario, np.where(world.unavailable, np.inf, world.links.power)
    limit_w = np.minimum(needed_w, of_users(scenario.max_power_w, power.EVERY_USER))
    floor_w = needed_w / rates.cap(scenario)
    price = np.zeros((len(needed_w), 1, 1))  # in bit/s/Hz for each watt sent
    for _ in range(_DINKELBACH_ROUNDS):
        power_w = np.clip(1 / (np.maximum(price, 1e-300) * np.log(2)) - floor_w, 0, limit_w)
        rate = world.model.link.rate_at(power_w, needed_w)
        channel = best_assignment(rate - price * power_w)
        rate, power_w = (on_assigned_channel(each, channel) for each in (rate, power_w))
        spent_w = rates.spent_w(scenario, power_w, ~world.absent)[:, 0]
        price[:, 0, 0] = ratio(rate.sum(axis=1), spent_w) / scenario.amplifier_efficiency
    return channel, power_w


def power_problems(world: World) -> Iterator[PowerProblem]:
    scenario, links, own = world.scenario, world.links, np.arange(world.scenario.users)
    objective = world.model.objective
    max_w, gap = np.full(scenario.users, scenario.max_power_w), rates.gap(scenario)
    gain = np.zeros((len(links.gain), scenario.channels, scenario.users, scenario.users))
    if links.cross_gain is not None:
        gain[:] = links.cross_gain.transpose(0, 3, 1, 2)
    gain[..., own, own] = np.where(world.unavailable, 0, links.gain / gap).swapaxes(1, 2)
    gain *= max_w[:, None] / power.noise_power_w(scenario)
    overhead_w = np.full(scenario.users, power.overhead_w(scenario))
    drawn_w = max_w / scenario.amplifier_efficiency
    for network, absent in zip(gain, world.absent, strict=True):
        yield PowerProblem(
            network, rates.cap(scenario), *objective.search_terms(drawn_w, overhead_w, ~absent)
        )


def all_silent(users: int) -> Array:
    """Return the answer from which a fresh search starts, as (2, users): channels, then power shares."""
    return np.tile([[-1.0], [0.0]], (1, users))


@Memoised
def searched_powers(runs: Any, restarts: int, found: Array, *fields: Any) -> Array:
    """Return the best answer of the runs that go on from `found`, and of so many short fresh searches."""
    problem = PowerProblem(*fields)
    channels, users, _ = problem.gain.shape
    effort = users * min(max(_MOST_USERS_PER_CHANNEL * channels / users, 0.3), 1) ** 2
    for run, (moves, temperature, rounds) in enumerate(runs):
        found = search_powers(fields, found, round(moves * effort), temperature, rounds, run)
    if users <= MOST_USERS_ON_A_GRID:
        return best_on_a_grid(problem, found)
    fresh = [search_powers(fields, all_silent(users), *_RESTART, seed + 1) for seed in range(restarts)]
    return max(found, *fresh, key=partial(total_utility, problem)) if fresh else found


class SearchedPowers(BestPowers):
    """Where slots differ, each gets a short search from the answer to the last.

    That search can stick, so a small network, whose moves are cheap, also gets a few fresh ones.
    """

    needs, handles = (Trait.CHOSEN_POWER, Trait.CHANNEL_REUSE), (Trait.SAMPLED_GAINS, Trait.SHARED_ENERGY)
    kind = "search"
    _found: Any = None

    def _schedule(self) -> tuple[Array, Array]:
        world, scenario = self._world, self._world.scenario
        slots_differ = scenario.changing or world.disturbed
        runs: Any = _LATER_SLOT
        if self._found is None:
            self._found = np.tile(all_silent(scenario.users), (len(world.episodes), 1, 1))
            runs = _FIRST_SLOT if slots_differ else THOROUGH
        restarts = slots_differ * (_MOST_USERS_RESTARTED // scenario.users)
        problems = shown_if_long(power_problems(world), len(self._found), "oracles")
        pairs = zip(problems, self._found, strict=True)
        self._found = np.array([searched_powers(runs, restarts, start, *problem) for problem, start in pairs])
        return schedule_of(world, self._found)


def schedule_of(world: World, found: Array) -> tuple[Array, Array]:
    """Channels and watts, from (networks, 2, users) with channels and shares of the maximum."""
    sending = (found[:, 0] >= 0) & (found[:, 1] > 0) & ~world.absent
    return np.where(sending, found[:, 0], -1).astype(int), sending * found[:, 1] * world.scenario.max_power_w
