"""The oracles for batteries, and for packets at a chosen power. They know the whole episode in advance.

In these models, what a user can do in one slot depends on what it did before. Each user alone is still easy
to plan for, and `lone_user.py` does that. The users are tied together only by the channels.

The method is Lagrangian relaxation. A place is one channel in one slot. Any number of users may take a place,
but each must pay its price. The users' best profits, plus the prices of all places, are then an upper bound
on what any schedule earns. That holds for all prices. The subgradient method looks for the prices that give
the lowest bound, by raising the price of a place that is overbooked and lowering that of an idle one.

Two more things are relaxed in the same way. A user that has both a battery and a queue pays a price for each
packet. With fairness, each user's utility gets a weight, as `fair_shares.py` explains.

On the spatial medium all places are free, so the bound ignores interference.
"""

from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.means import power_mean_gradient
from eeca_gym._internal.progress import shown_if_long
from eeca_gym.oracles.base import Outcome, Plan
from eeca_gym.oracles.cache import Memoised
from eeca_gym.oracles.episode_bound import EpisodeBound
from eeca_gym.oracles.foresight import Episode, foreseen_episodes
from eeca_gym.oracles.hindsight import Hindsight
from eeca_gym.oracles.lone_user import OptionList, cheapest_packets, serve_queues, spend_batteries
from eeca_gym.radio.power import EVERY_USER, energy_j
from eeca_gym.simulation.addons.battery import affordable_power_w
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.welfare import relative_weights

_ITERATIONS = 80
# A price moves by this share of a typical utility at first, and by the second share in the last iteration.
_FIRST_STEP, _LAST_STEP = 0.3, 0.005
_MOMENTUM = 0.8  # The direction of a step keeps this share of the direction before.
_NONE = np.empty((0, 0))  # This stands for the harvests without a battery, and the arrivals without a queue.


def useful_options(model: Any, episode: Episode, limit_w: Any, reuse: bool) -> tuple[OptionList, Array]:
    """List the options of an episode that earn something.

    Args:
        model: The scenario's model.
        episode: The foreseen episode.
        limit_w: The highest transmit power, which broadcasts with (users, channels).
        reuse: Whether any number of users can share a channel. Only a turn's strongest channel matters then.

    Returns:
        The options, and each option's transmit power in watts.
    """
    links = episode.links
    slots, users, channels = links.power.shape
    channel = np.broadcast_to(np.arange(channels), links.power.shape)
    if reuse:
        channel = links.power.argmin(axis=2)[..., None]
        utility, needed_w = (
            np.take_along_axis(part, channel, axis=2) for part in (links.utility, links.power)
        )
        links = Links(utility, power=needed_w)
    utility, power_w, packets = model.objective.options(links, limit_w)
    is_useful = (utility > 0) & (power_w <= limit_w) & np.isfinite(links.power)
    joules = energy_j(model.scenario, model.link.drawn_w(power_w), EVERY_USER)
    place = np.arange(slots)[:, None, None] * channels + channel

    def by_turn(values: Array) -> Array:
        """Rearrange (options, slots, users, channels) into (users, slots, options of a turn)."""
        return np.broadcast_to(values, utility.shape).transpose(2, 1, 3, 0).reshape(users, slots, -1)

    order = by_turn(joules).argsort(axis=2, kind="stable")
    keep = np.take_along_axis(by_turn(is_useful), order, axis=2)
    *fields, listed_power_w = (
        np.take_along_axis(by_turn(values), order, axis=2)[keep]
        for values in (utility, joules, place, packets[:, None, None, None], power_w)
    )
    ends = keep.sum(axis=2).cumsum().reshape(users, slots)
    first = np.column_stack([np.append(0, ends[:-1, -1]), ends])
    return OptionList(first, *fields), listed_power_w


def battery_limits(model: Any, episode: Episode) -> tuple[Array, tuple[Array, Array, Array]]:
    """Return what the batteries allow in an episode.

    Returns:
        The highest transmit power that a full battery pays for, as (users, 1), and the batteries in the form
        that `spend_batteries` takes: their capacities, their charges at the start, and their harvests.
    """
    scenario = model.scenario
    capacity_j = np.full(scenario.users, of_users(scenario.battery_j))
    limit_w = affordable_power_w(scenario, model.link, capacity_j)[:, None]
    return limit_w, (capacity_j, capacity_j * of_users(scenario.initial_charge), episode.harvest_j.T.copy())


class _Packets:
    """The prices of the packets, for users that have both a battery and a queue."""

    def __init__(self, options: OptionList, arrived: Array, deadline: Array) -> None:
        self._arrived, self._deadline = arrived, deadline
        self._turn = np.arange(arrived.size).repeat(np.diff(options.first, axis=1).ravel())
        self._is_sent = np.arange(options.packet_count.max()) < options.packet_count[:, None]

    def cost_of_options(self, price: Array) -> Array:
        """Give each option the cheapest packets of its turn, and return their price. A missing one is inf."""
        cheapest = np.full((*self._arrived.shape, self._is_sent.shape[1]), -1)
        cheapest_packets(price.reshape(self._arrived.shape), self._arrived, self._deadline, cheapest)
        self._packets = cheapest.reshape(self._arrived.size, -1)[self._turn]
        return np.where(self._is_sent, np.append(price, np.inf)[self._packets], 0).sum(axis=1)

    def demand(self, taken: Array) -> Array:
        """Return how often the taken options use each packet that `cost_of_options` gave them."""
        uses = taken[:, None] * self._is_sent
        return np.bincount(np.maximum(self._packets, 0).ravel(), uses.ravel(), self._arrived.size)


@Memoised
def priced_bound(
    places: int,
    alpha: float,
    weights: Array,
    capacity_j: Array,
    initial_j: Array,
    harvest_j: Array,
    arrived: Array,
    deadline: Array,
    *fields: Array,
) -> Array:
    """Return an upper bound on the value of one episode, followed by a total utility for each user.

    Args:
        places: The number of places, or 0 if they are free.
        alpha: The scenario's `fairness_alpha`.
        weights: Each user's weight in the fair mean, as (users,). They are read only if `alpha` is above 0.
        capacity_j: Each battery's capacity, as (users,).
        initial_j: Each battery's charge at the start, as (users,).
        harvest_j: The harvests, as (users, slots). The array is empty if there are no batteries.
        arrived: Whether a packet arrives, as (users, slots). The array is empty for saturated users.
        deadline: In how many slots a packet can be sent, as (users,).
        *fields: The fields of the episode's `OptionList`.
    """
    options = OptionList(*fields)
    users = len(weights)
    if not len(options.utility):
        return np.zeros(1 + users)
    user = np.arange(users).repeat(options.first[:, -1] - options.first[:, 0])
    packets = _Packets(options, arrived, deadline) if harvest_j.size and arrived.size else None
    # One array holds the prices of the places, and then those of the packets.
    price = np.zeros(places + (arrived.size if packets else 0))
    direction = np.zeros(len(price))
    totals, bound = np.zeros(users), np.inf
    for iteration, step in enumerate(np.geomspace(_FIRST_STEP, _LAST_STEP, _ITERATIONS)):
        gradient = power_mean_gradient(1 + totals, weights, 1 - alpha) if alpha else None
        worth = options.utility if gradient is None else options.utility * gradient[user]
        profit = worth - price[options.place] if places else worth
        if packets:
            profit = profit - packets.cost_of_options(price[places:])
        taken = np.zeros(len(profit))
        if harvest_j.size:
            spend_batteries(fields, profit, (capacity_j, initial_j, harvest_j), taken)
        else:
            serve_queues(fields, profit, arrived, deadline, taken)
        chosen = np.flatnonzero(taken != 0)  # NumPy searches booleans faster than floats.
        new_bound = taken[chosen] @ profit[chosen] + price.sum()
        bound = min(bound, new_bound if gradient is None else new_bound + gradient.sum() - 1)

        # The plans of the iterations are averaged, with more weight on the later ones.
        new_totals = np.bincount(user[chosen], (taken * options.utility)[chosen], users)
        is_steady = iteration > 0 and np.allclose(new_totals, totals, rtol=1e-12, atol=0) if alpha else True
        totals += (new_totals - totals) * 3 / (iteration + 3)
        demand = np.bincount(options.place[chosen], taken[chosen], places)[:places]
        excess = (np.append(demand, packets.demand(taken)) if packets else demand) - 1
        excess[(price == 0) & (excess < 1e-12)] = 0
        if is_steady and not excess.any():  # No other prices can give a lower bound.
            break
        direction += (1 - _MOMENTUM) * (np.minimum(excess, 2) - direction)
        price = np.maximum(price + step * worth.mean() * direction, 0)
    if not alpha and totals.any():
        totals *= bound / totals.sum()
    return np.append(max(bound, 0), totals)


class QueueBound(EpisodeBound):
    """An upper bound for packets at a chosen power, in one collision domain."""

    needs: tuple[Trait, ...] = (Trait.PACKETS, Trait.CHOSEN_POWER)
    handles: tuple[Trait, ...] = (
        Trait.SAMPLED_GAINS,
        Trait.OWN_OBJECTIVE,
        Trait.SEARCHED_POWER,
        Trait.FAIRNESS,
    )
    ignores = "that a channel cannot be split among several users"
    _reuse = False

    def _solve(self) -> Outcome:
        world = self._played_world
        episodes = shown_if_long(foreseen_episodes(world), len(world.keys), "oracles")
        answers = np.array([self._solve_episode(episode) for episode in episodes])
        return Outcome(answers[:, 0], answers[:, 1:])

    def _solve_episode(self, episode: Episode) -> Array:
        model, scenario = self._played_world.model, self._played_world.scenario
        limit_w, battery = self._battery(episode)
        options, _ = useful_options(model, episode, limit_w, self._reuse)
        has_arrivals = model.traffic.arrival_chain(scenario) is not None
        return priced_bound(
            0 if self._reuse else scenario.slots * scenario.channels,
            scenario.fairness_alpha,
            relative_weights(scenario) * ~episode.absent.all(axis=0),
            *battery,
            episode.arrived.T.copy() if has_arrivals else _NONE.astype(bool),
            np.full(scenario.users, model.traffic.deadline_slots(scenario)),
            *options,
        )

    def _battery(self, episode: Episode) -> tuple[Any, tuple[Array, Array, Array]]:
        """Return the same as `battery_limits`, but for radios that have no battery."""
        return np.inf, (_NONE, _NONE, _NONE)


class SpatialQueueBound(QueueBound):
    """An upper bound for packets at a chosen power on the spatial medium: each link's best plan alone."""

    handles = (*QueueBound.handles, Trait.CHANNEL_REUSE)
    ignores = "interference"
    _reuse = True


class BatteryBound(QueueBound):
    """An upper bound for radios with batteries, in one collision domain.

    A battery only limits what a radio can do. So the oracle without batteries is an upper limit too, and the
    lower of the two values counts.
    """

    needs = (Trait.BATTERY,)
    handles = (*QueueBound.needs, *QueueBound.handles)
    builds_on_model_without = Trait.BATTERY
    ignores = "that a transmission cannot be made in part"

    def _solve(self) -> Outcome:
        priced = super()._solve()
        if not self._simpler.credits_what_is_earned:
            return priced
        without_batteries = self._simpler.build(self._played_world.restarted()).solve_episodes()
        is_lower = without_batteries.value <= priced.value
        return Outcome(
            np.where(is_lower, without_batteries.value, priced.value),
            np.where(is_lower[:, None], without_batteries.total_utility, priced.total_utility),
        )

    def _battery(self, episode: Episode) -> tuple[Any, tuple[Array, Array, Array]]:
        return battery_limits(self._played_world.model, episode)


class SpatialBatteryBound(BatteryBound):
    """An upper bound for batteries on the spatial medium. It counts either the energy or the interference."""

    handles = (*BatteryBound.handles, Trait.CHANNEL_REUSE)
    ignores = "either the interference or the batteries"
    _reuse = True


class BestQueue(Hindsight):
    """The exact oracle for a single link that sends packets at a chosen power."""

    needs = QueueBound.needs
    handles = SpatialQueueBound.handles
    most_users = 1

    @cached_property
    def _plan_of_all_slots(self) -> Plan:
        world, scenario = self._played_world, self._played_world.scenario
        shape = scenario.slots, len(world.keys), 1
        plan = Plan(np.full(shape, -1), np.zeros(shape), np.zeros(shape))
        for network, episode in enumerate(foreseen_episodes(world)):
            options, power_w = useful_options(world.model, episode, np.inf, reuse=True)
            taken = np.zeros(len(power_w))
            deadline = np.full(1, scenario.deadline_slots)
            serve_queues(tuple(options), options.utility, episode.arrived.T.copy(), deadline, taken)
            chosen = taken > 0
            slot, channel = np.divmod(options.place[chosen], scenario.channels)
            for part, values in zip(plan, (channel, options.utility[chosen], power_w[chosen]), strict=True):
                part[slot, network, 0] = values
        return plan
