"""The oracles for radios that choose their transmit power. They know the coming slot's gains and fades.

The method depends on how the links affect each other:

- In one collision domain, a channel carries one user, so links do not interfere. Each link gets the power
  that is best for it, and the Hungarian method assigns the channels. This is exact.
- If the utility there is the whole network's bits per joule, the links share one energy bill. Dinkelbach's
  method then puts a price on power, solves the assignment at that price, and updates the price. This is exact
  too.
- On the spatial medium, links interfere, and the oracle searches. `power_search.py` holds the search, and
  `power_grid.py` adds a grid search for very small networks.

The searches work with answers. An answer is an array of the shape (2, users). Its first row holds each user's
channel, or -1 for silence. Its second row holds each user's power, as a share of its maximum.
"""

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
# Each of the next three constants lists some runs of `search_powers`, which go on from the best answer so
# far. A run is given as (moves for each user, temperature, final rounds that change only the powers).
THOROUGH = ((500, 0.3, 40), (500, 1.0, 40), (500, 0.5, 40))  # One answer serves the whole episode.
_FIRST_SLOT = ((200, 0.3, 20),)  # The slots differ, and there is no earlier answer yet.
_LATER_SLOT = ((20, 0.22, 4),)  # The search goes on from the previous answer.
# A restart is a short run from silence. Its number of moves is for all users together.
_RESTART = (240, 0.5, 10)
# Where the slots differ, a slot gets `_MOST_USERS_RESTARTED // users` restarts. A larger network gets none.
_MOST_USERS_RESTARTED = 19
# With more users than this for each channel, a move takes so long that each user gets fewer moves.
_MOST_USERS_PER_CHANNEL = 20


class BestPowers(Oracle):
    """The oracle for chosen power in one collision domain. It assigns the links, each at its best power."""

    needs: tuple[Trait, ...] = (Trait.CHOSEN_POWER,)
    handles: tuple[Trait, ...] = (Trait.SAMPLED_GAINS,)

    def _best_plan(self) -> Plan:
        channel, power_w = self._schedule()
        return Plan(channel, earned_with(self._world, channel, power_w), power_w)

    def _schedule(self) -> tuple[Array, Array]:
        """Return each user's channel or -1, and its power in watts. Both are (networks, users)."""
        return one_to_one(self._world)


class BestNetworkEfficiency(BestPowers):
    """The oracle that gives a network in one collision domain the most bits per joule, with chosen power."""

    needs = (Trait.CHOSEN_POWER, Trait.SHARED_ENERGY)

    def _schedule(self) -> tuple[Array, Array]:
        return _most_efficient_network(self._world)


def earned_with(world: World, channel: Array, power_w: Array) -> Array:
    """Return each user's utility when all users whose channel is not -1 send with these powers in watts.

    `channel`, `power_w` and the result have the shape (networks, users).
    """
    rate = world.model.link.rates_together(world.links, channel, power_w, channel >= 0)
    return world.model.objective.slot_utility(rate, power_w, ~world.absent)


def _most_efficient_network(world: World) -> tuple[Array, Array]:
    """Return the channels and the powers in watts that give each network the most bits per joule.

    Each round of Dinkelbach's method maximises `rate - price * power` exactly. A formula (water-filling)
    gives each link's best power at that price, and the Hungarian method gives the best assignment. The next
    round's price is the efficiency that this round reached. A user's rate counts with its weight.
    """
    scenario = world.scenario
    # With this power, a link reaches the cap on the SINR. More power would add no rate.
    at_cap_w = np.where(world.unavailable, np.inf, world.links.power)
    limit_w = np.minimum(at_cap_w, of_users(scenario.max_power_w, power.EVERY_USER))
    floor_w = at_cap_w / rates.sinr_cap(scenario)  # Below the cap, the rate is log2(1 + power / floor_w).
    price = np.zeros((len(at_cap_w), 1, 1))  # The unit is bit/s/Hz for each watt that is sent.
    weight = world.model.objective.weighted(np.ones(world.absent.shape))[..., None]
    for _ in range(_DINKELBACH_ROUNDS):
        water_level_w = weight / (np.maximum(price, 1e-300) * np.log(2))
        link_power_w = np.clip(water_level_w - floor_w, 0, limit_w)
        link_rate = weight * world.model.link.rate_at(link_power_w, at_cap_w)
        channel = best_assignment(link_rate - price * link_power_w)
        rate = on_assigned_channel(link_rate, channel)
        power_w = on_assigned_channel(link_power_w, channel)
        spent_w = rates.spent_w(scenario, power_w, ~world.absent)[:, 0]
        price[:, 0, 0] = ratio(rate.sum(axis=1), spent_w) / scenario.amplifier_efficiency
    return channel, power_w


def power_problems(world: World) -> Iterator[PowerProblem]:
    """Yield the problem of choosing channels and powers in the coming slot, for each network of a batch."""
    scenario, links = world.scenario, world.links
    every_user = np.arange(scenario.users)
    max_w = np.full(scenario.users, scenario.max_power_w)
    # The axes of `gain` are (networks, channels, transmitters, receivers).
    gain = np.zeros((len(links.gain), scenario.channels, scenario.users, scenario.users))
    if links.cross_gain is not None:
        gain[:] = links.cross_gain.transpose(0, 3, 1, 2)
    own_gain = np.where(world.unavailable, 0, links.gain / rates.snr_gap(scenario))
    gain[..., every_user, every_user] = own_gain.swapaxes(1, 2)
    gain *= max_w[:, None] / power.noise_power_w(scenario)
    overhead_w = np.full(scenario.users, power.overhead_w(scenario))
    drawn_at_maximum_w = max_w / scenario.amplifier_efficiency
    objective = world.model.objective
    weights = objective.weighted(np.ones(world.absent.shape))
    for network_gain, absent, weight in zip(gain, world.absent, weights, strict=True):
        overhead, own_cost, shared_cost = objective.search_terms(drawn_at_maximum_w, overhead_w, ~absent)
        # Dividing a link's own costs by its weight multiplies its utility by that weight.
        yield PowerProblem(
            network_gain, rates.sinr_cap(scenario), overhead / weight, own_cost / weight, shared_cost
        )


def all_silent(users: int) -> Array:
    """Return the answer in which no user sends, as (2, users). A fresh search starts from it."""
    return np.tile([[-1.0], [0.0]], (1, users))


@Memoised
def searched_powers(runs: Any, restarts: int, start: Array, *fields: Any) -> Array:
    """Search for the best channels and powers of one network.

    Args:
        runs: The runs of the search, each as (moves for each user, temperature, rounds). Each run goes on
            from the answer of the run before it.
        restarts: How many short searches from silence to try as well. A very small network gets a grid search
            in their place.
        start: The answer that the first run starts from, as (2, users).
        *fields: The fields of the `PowerProblem`.

    Returns:
        The best answer that was found, as (2, users): channels, then power shares.
    """
    problem = PowerProblem(*fields)
    channels, users, _ = problem.gain.shape
    # This factor is 1 unless the channels are crowded, and it is never below 0.3.
    room = min(max(_MOST_USERS_PER_CHANNEL * channels / users, 0.3), 1)
    effort = users * room**2
    answer = start
    for seed, (moves_per_user, temperature, rounds) in enumerate(runs):
        answer = search_powers(fields, answer, round(moves_per_user * effort), temperature, rounds, seed)
    if users <= MOST_USERS_ON_A_GRID:
        return best_on_a_grid(problem, answer)
    restarted = [search_powers(fields, all_silent(users), *_RESTART, seed + 1) for seed in range(restarts)]
    return max(answer, *restarted, key=partial(total_utility, problem)) if restarted else answer


class SearchedPowers(BestPowers):
    """The oracle for chosen power on the spatial medium, which searches for good channels and powers.

    If all slots of an episode are alike, the episode gets one thorough search. Otherwise each slot gets a
    short search, which starts from the answer for the slot before. Such a search can get stuck in a local
    optimum. Moves are cheap in a small network, so a small network also gets a few searches from silence.
    """

    needs = (Trait.CHOSEN_POWER, Trait.CHANNEL_REUSE)
    handles = (Trait.SAMPLED_GAINS, Trait.SHARED_ENERGY)
    kind = "search"
    most_reweightings = 20
    _answers: Any = None  # This holds each network's latest answer, as (networks, 2, users).

    def _schedule(self) -> tuple[Array, Array]:
        world, scenario = self._world, self._world.scenario
        slots_differ = scenario.changing or world.disturbed
        runs: Any = _LATER_SLOT
        if self._answers is None:
            self._answers = np.tile(all_silent(scenario.users), (len(world.episodes), 1, 1))
            runs = _FIRST_SLOT if slots_differ else THOROUGH
        restarts = _MOST_USERS_RESTARTED // scenario.users if slots_differ else 0
        problems = shown_if_long(power_problems(world), len(self._answers), "oracles")
        starts = zip(problems, self._answers, strict=True)
        searches = ((runs, restarts, start, *problem) for problem, start in starts)
        self._answers = searched_powers.for_each(searches)
        return schedule_of(world, self._answers)


def schedule_of(world: World, answers: Array) -> tuple[Array, Array]:
    """Convert the answers of a search into a schedule, in which absent users are silent.

    Args:
        world: The networks that the answers are for.
        answers: An answer for each network, as (networks, 2, users): channels, then power shares.

    Returns:
        Each user's channel or -1, and each user's transmit power in watts. Both are (networks, users).
    """
    channel, share = answers[:, 0], answers[:, 1]
    sending = (channel >= 0) & (share > 0) & ~world.absent
    return np.where(sending, channel, -1).astype(int), sending * share * world.scenario.max_power_w
