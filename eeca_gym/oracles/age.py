"""The oracle for the objective `age`, which is a lower bound on the cost of a finite episode.

The bound is the higher of two. Each holds for every policy, even for one that knows the future.

1. In one collision domain, K channels deliver at most K updates in a slot. So in any slot at most K users
   have the age 1, at most 2 K have an age of 2 or less, and so on. For equal users that can always send,
   serving the oldest first reaches this bound.
2. A user that delivers d times has the lowest mean age if the deliveries are evenly spaced. It also cannot be
   fresher than if it delivered whenever it has a packet and a usable channel. The channels limit the sum of
   all users' deliveries, and a battery limits each user's own. The bound hands out the deliveries where they
   lower the cost most.
"""

from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.means import power_mean
from eeca_gym.oracles.base import Outcome
from eeca_gym.oracles.episode_bound import EpisodeBound
from eeca_gym.oracles.foresight import Episode, foreseen_episodes
from eeca_gym.oracles.lone_user import spend_batteries
from eeca_gym.oracles.priced import battery_limits, useful_options
from eeca_gym.simulation.addons.battery import battery_of
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.welfare import relative_weights


class AgeBound(EpisodeBound):
    """A bound on the age of information in one collision domain. An episode's value is 1 / its cost.

    A user's total utility is the number of deliveries that the second bound gives it.
    """

    needs = (Trait.AGE,)
    handles: tuple[Trait, ...] = tuple(trait for trait in Trait if trait != Trait.CHANNEL_REUSE)
    ignores = "that the users may need the same slots"
    _reuse = False

    def _solve(self) -> Outcome:
        costs, deliveries = zip(*map(self._lowest_cost, foreseen_episodes(self._played_world)), strict=True)
        return Outcome(ratio(np.ones(len(costs)), np.array(costs)), np.array(deliveries, float))

    def slot_score(self, slot: Slot, oracle_utility: Array) -> Array:
        """Return the bound on each episode's cost, divided by the cost of one slot's ages."""
        cost = slot.welfare.cost(slot.welfare.ages, relative_weights(slot.scenario) * ~slot.absent)
        return ratio(np.ones(len(cost)), self._outcome.value * cost, 1.0)

    def _lowest_cost(self, episode: Episode) -> tuple[float, Array]:
        """Return the bound on one episode's cost, and each user's deliveries as (users,)."""
        model, scenario = self._played_world.model, self._played_world.scenario
        present = ~episode.absent
        weights = relative_weights(scenario) * present.any(axis=0)
        if not weights.any():
            return 0.0, np.zeros(scenario.users)
        usable = episode.links.utility > 0
        most_deliveries = np.full(scenario.users, scenario.slots)
        if battery_of(self._played_world):
            usable, most_deliveries = _within_batteries(model, episode)
        # A delivery in the last slot comes too late to lower any age.
        usable = usable[:-1]
        can_deliver = usable.any(axis=2)
        most_deliveries = np.minimum(most_deliveries, can_deliver.sum(axis=0))
        senders = can_deliver.sum(axis=1)
        capacity = senders if self._reuse else np.minimum(senders, usable.any(axis=1).sum(axis=1))

        has_arrivals = model.traffic.arrival_chain(scenario) is not None
        arrived = episode.arrived if has_arrivals else np.ones(present.shape, bool)
        ages_alone = _ages_alone(can_deliver, arrived, of_users(model.traffic.deadline_slots(scenario)))
        mean_age_alone = ratio((ages_alone * present).sum(axis=0), present.sum(axis=0), 1.0)
        order = 1 + scenario.fairness_alpha
        spaced_cost, deliveries = _cost_of_even_spacing(
            present.sum(axis=0), mean_age_alone, most_deliveries, capacity.sum(), weights, order
        )
        channels = scenario.users if self._reuse else scenario.channels
        # The arithmetic mean is never above a power mean of a higher order, so it bounds the cost too.
        return max(spaced_cost, _mean_age_of_oldest_first(present, weights, channels)), deliveries


class SpatialAgeBound(AgeBound):
    """A bound on the age of information on the spatial medium, as if no link disturbed another."""

    handles = tuple(Trait)
    ignores = "interference"
    _reuse = True


def _within_batteries(model: Any, episode: Episode) -> tuple[Array, Array]:
    """Return which links a full battery could pay for, and the most deliveries that each user can pay for."""
    limit_w, battery = battery_limits(model, episode)
    is_affordable = model.link.least_useful_power_w(episode.links.power) <= limit_w
    options, _ = useful_options(model, episode, limit_w, reuse=True)
    taken = np.zeros(len(options.utility))
    spend_batteries(tuple(options), options.utility, battery, taken)
    taken_before = np.append(0, taken.cumsum())
    most_deliveries = taken_before[options.first[:, -1]] - taken_before[options.first[:, 0]]
    return (episode.links.utility > 0) & is_affordable, np.floor(most_deliveries + 1e-6).astype(int)


def _ages_alone(can_deliver: Array, arrived: Array, deadline: Any) -> Array:
    """Return each user's age in each slot if it delivers its newest packet whenever it can.

    The result and `arrived` are (slots, users), and `can_deliver` lacks the last slot.
    """
    slot = np.arange(len(arrived))[:, None]
    newest_arrival = np.maximum.accumulate(np.where(arrived, slot, -np.inf))[:-1]
    delivers = can_deliver & (slot[:-1] - newest_arrival < deadline)
    # An age of 1 in the first slot is as if a packet from slot -1 had been delivered.
    delivered_arrival = np.vstack([np.full(arrived.shape[1], -1), np.where(delivers, newest_arrival, -1)])
    return slot - np.maximum.accumulate(delivered_arrival)


def _cost_of_even_spacing(
    present_slots: Array,
    mean_age_alone: Array,
    most_deliveries: Array,
    capacity: int,
    weights: Array,
    order: float,
) -> tuple[float, Array]:
    """Return the second bound of this module's docstring, and the deliveries that it gives to each user.

    All the arrays have the shape (users,). `capacity` is the most deliveries of all users together, and
    `order` is that of the power mean which gives the cost.
    """
    # With d deliveries, a user's slots fall into d + 1 runs, in each of which the age counts up from 1 or
    # more.
    runs = 1 + np.minimum(np.arange(most_deliveries.max() + 1)[:, None], most_deliveries)
    length, longer_runs = np.divmod(present_slots, runs)
    summed_ages = runs * length * (length + 1) / 2 + longer_runs * (length + 1)
    mean_ages = np.maximum(ratio(summed_ages, present_slots), mean_age_alone)  # Row d is for d deliveries.
    # A user's term in the cost is convex in d, so the largest savings of all users are the best to take. They
    # are compared by their logarithms, because a high power of an age would overflow.
    with np.errstate(divide="ignore"):
        saved_share = np.maximum(1 - (mean_ages[1:] / mean_ages[:-1]) ** order, 0)
        log_saving = np.log(weights * saved_share) + order * np.log(mean_ages[:-1])
    largest_savings = np.argsort(-log_saving, axis=None, kind="stable")[:capacity]
    largest_savings = largest_savings[np.isfinite(log_saving.ravel()[largest_savings])]
    users = np.arange(len(weights))
    deliveries = np.bincount(largest_savings % len(users), minlength=len(users))
    return float(power_mean(mean_ages[deliveries, users], weights, order)), deliveries


def _mean_age_of_oldest_first(present: Array, weights: Array, channels: int) -> float:
    """Return the first bound of this module's docstring. `present` has the shape (slots, users)."""
    slots, users = present.shape
    weight_of_sample = present * ratio(weights / weights.sum(), present.sum(axis=0))
    lowest_ages = np.minimum(np.arange(users) // channels, np.arange(slots)[:, None]) + 1
    # The cost is lowest if the heaviest users have the lowest ages.
    return float((np.sort(weight_of_sample, axis=1)[:, ::-1] * lowest_ages).sum())
