"""The welfare component, which turns the users' separate totals into one value for the whole episode.

The objective says what a slot is worth to one user. The welfare says how the users are weighed against each
other, and so what the score and the shared rewards measure. There are three kinds:

- `TotalUtility` adds up the users' utilities.
- `AlphaFairness` takes a mean of the users' total utilities in which the poorer users count for more.
- `AgeOfInformation` measures how old each receiver's newest data is.

A welfare object describes a batch of episodes between two slots, and is never edited. The method `after`
returns the object for the next slot. A played slot keeps the earlier one as `slot.welfare`, from which its
rewards are worked out. Arrays have shape (networks, users) unless another shape is given.
"""

import copy
import math
from typing import Any, Self

import numpy as np

from eeca_gym._internal.arrays import ratio, row_slices, sum_over_users
from eeca_gym._internal.compiled import Array, kernel
from eeca_gym._internal.means import power_mean, power_mean_gradient
from eeca_gym.errors import warn
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.world import World

# Ages start at 1, so an episode understates the mean age unless it lasts this many times as long.
_MEAN_AGES_PER_EPISODE = 10
_USERS_AT_ONCE = 2**15  # Counterfactual values are worked out in chunks of this many users in all.
NO_AGES = "The policy reads its age of information, but these radios do not know it. Set objective=age."

# A mean of ones may round to just above 1. So a fair value below this counts as 0.
FAIR_ROUNDING = 1e-14


def relative_weights(scenario: Scenario) -> Array:
    """Return each user's weight divided by the largest weight, with shape (users,)."""
    weights = np.array(scenario.user_weights or [1.0] * scenario.users)
    return weights / weights.max()


class TotalUtility(Component):
    """The welfare in which an episode is worth the sum of all utilities. It is also the base class.

    Any `user_weights` are already part of those utilities.

    Attributes:
        main_metrics: The names of the metrics that tables show right after the score.
    """

    main_metrics: tuple[str, ...] = ()

    @classmethod
    def description(cls, scenario: Scenario) -> str:
        """Return the welfare in words for the heading of a table, or "" if it needs none."""
        return "weighted users" if scenario.user_weights else ""

    @classmethod
    def describe_oracle(cls, utility_in_a_slot: float) -> str:
        """Return a sentence that says what the score is measured against, for the notes under a table."""
        return f"The oracle's utility is {utility_in_a_slot:.4g} in a slot."

    @classmethod
    def warn_about_links(cls, scenario: Scenario, utility: Array) -> None:
        """Warn if a sample of utilities, as (networks, users, channels), shows that scores may mislead."""

    @classmethod
    def warn_about_result(cls, scenario: Scenario, result: Any) -> None:
        """Warn if a policy's `Result` shows that its score does not measure what the researcher meant."""

    def __init__(self, world: World) -> None:
        self._scenario = world.scenario

    def after(self, slot: Any) -> Self:
        """Return the welfare after a played slot."""
        return self

    def episode_value(self, total_utility: Array) -> Array:
        """Return what each finished episode is worth, as (networks,), given each user's total utility."""
        return total_utility.sum(axis=1)

    def priorities(self) -> Array:
        """Return how much a unit of each user's utility in the coming slot would add to the welfare.

        Only the ratios within a network have a meaning. A central scheduler multiplies the utilities by them,
        so the result broadcasts with (networks, users, channels).
        """
        return np.ones(1)

    def individual_rewards(self, slot: Any) -> Array:
        """Return what each user gained for itself in the slot, judged only by what it knows."""
        return slot.known_utility.copy()

    def team_reward(self, slot: Any) -> Array:
        """Return the reward that all users of a network share, as (networks,)."""
        return slot.earned.mean(axis=1)

    def shares_of_team(self, slot: Any) -> Array:
        """Split the slot's change in the welfare among the users, for a learner that values each user."""
        return slot.earned

    def worth_of(self, slot: Any, network: Array, utility: Array) -> Array:
        """Return by how much the welfare would fall if some of the slot's utility were taken away.

        Args:
            slot: The played slot.
            network: The network of each case, with shape (cases,). The result has the same shape.
            utility: The utility that each user would lose, with shape (cases, users). It may be negative.
        """
        return sum_over_users(utility)

    def own_contributions(self, slot: Any) -> Array:
        """Return, in a new array, what each user's own utility in the slot added to the welfare."""
        return slot.earned.copy()


class _MeanOverUsers(TotalUtility):
    """A welfare that is a weighted mean over the users, of a total that each user builds up.

    A user's total grows in each slot by an amount that is linear in its utility. Users that have not yet been
    present are left out of the mean.

    Attributes:
        totals: Each user's total so far.
    """

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.totals = np.zeros(world.absent.shape)
        self._relative_weights = relative_weights(world.scenario)
        self._present_slots = np.zeros(world.absent.shape, int)

    def _growth(self, slot: Any) -> tuple[Any, Any]:
        """Return how much each total grows in the slot without any utility, and for each unit of utility."""
        raise NotImplementedError

    def _value(self, totals: Array, weights: Array) -> Array:
        """Return the welfare of some totals, with shape (rows,). Both arguments are (rows, users)."""
        raise NotImplementedError

    def _gradient(self, totals: Array, weights: Array) -> Array:
        """Return the derivative of `_value` by each total."""
        raise NotImplementedError

    def _weights(self, slot: Any = None) -> Array:
        """Return each user's weight in the mean, before the given slot or else after it."""
        has_been_present = self._present_slots > 0
        if slot is not None:
            has_been_present = has_been_present | ~slot.absent
        return self._relative_weights * has_been_present

    def _totals_after(self, slot: Any) -> Array:
        without_utility, per_utility = self._growth(slot)
        return self.totals + without_utility + per_utility * slot.earned

    def after(self, slot: Any) -> Self:
        later = copy.copy(self)
        later.totals = self._totals_after(slot)
        later._present_slots = self._present_slots + ~slot.absent
        return later

    def team_reward(self, slot: Any) -> Array:
        value_before = self._value(self.totals, self._weights())
        return self._value(self._totals_after(slot), self._weights(slot)) - value_before

    def shares_of_team(self, slot: Any) -> Array:
        # The derivative halfway through the slot makes the shares add up to nearly the team's reward.
        totals_after = self._totals_after(slot)
        gradient = self._gradient((self.totals + totals_after) / 2, self._weights(slot))
        return gradient * (totals_after - self.totals)

    def worth_of(self, slot: Any, network: Array, utility: Array) -> Array:
        totals, weights = self._totals_after(slot), self._weights(slot)
        per_utility = np.broadcast_to(self._growth(slot)[1], totals.shape)
        totals_without = totals[network] - per_utility[network] * utility
        return self._value(totals, weights)[network] - self._value(totals_without, weights[network])

    def own_contributions(self, slot: Any) -> Array:
        contributions = np.zeros(self.totals.shape)
        users = self._scenario.users
        networks, earners = np.nonzero(slot.earned)
        for chunk in row_slices(len(earners), users, _USERS_AT_ONCE):
            network, user = networks[chunk], earners[chunk]
            own_utility = slot.earned[network] * (user[:, None] == np.arange(users))
            contributions[network, user] = self.worth_of(slot, network, own_utility)
        return contributions


def fair_mean(total_utility: Array, weights: Array, alpha: float) -> Array:
    """Return the alpha-fair value of episodes, from arrays whose last axis is the users.

    It is the power mean of order 1 - alpha of the users' 1 + total utility, less 1. A negative total counts
    as 0. An episode in which all weights are 0 is worth 0.
    """
    value = power_mean(1 + np.maximum(total_utility, 0), weights, 1 - alpha) - 1
    return np.where(value > FAIR_ROUNDING, value, 0.0)


class AlphaFairness(_MeanOverUsers):
    """The welfare for a `fairness_alpha` above 0, which is the `fair_mean` of the users' total utilities.

    It adds the feature `total_utility`, which is the user's total so far divided by the episode's slots.

    Attributes:
        known_totals: Each user's total as far as it can tell from its feedback. The feature and the
            `individual` reward use these.
    """

    own = ("total_utility",)

    @classmethod
    def description(cls, scenario: Scenario) -> str:
        return ", ".join(
            filter(None, [f"fairness_alpha {scenario.fairness_alpha:g}", super().description(scenario)])
        )

    @classmethod
    def describe_oracle(cls, utility_in_a_slot: float) -> str:
        return "The score is the fair mean of the users' total utilities, divided by the oracle's."

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        return {"total_utility": (networks.welfare.known_totals / networks.scenario.slots).clip(0.0, 1.0)}

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.known_totals = self.totals

    def after(self, slot: Any) -> Self:
        later = super().after(slot)
        later.known_totals = self.known_totals + slot.known_utility
        return later

    def _growth(self, slot: Any) -> tuple[Any, Any]:
        return 0.0, 1.0

    def _totals_after(self, slot: Any) -> Array:
        return self.totals + slot.earned  # This gives what the base class would, in fewer steps.

    def _value(self, totals: Array, weights: Array) -> Array:
        return fair_mean(totals, weights, self._scenario.fairness_alpha)

    def _gradient(self, totals: Array, weights: Array) -> Array:
        return power_mean_gradient(1 + np.maximum(totals, 0), weights, 1 - self._scenario.fairness_alpha)

    def episode_value(self, total_utility: Array) -> Array:
        return self._value(total_utility, self._weights())

    def priorities(self) -> Array:
        weights = np.broadcast_to(self._relative_weights, self.totals.shape)
        return self._gradient(self.totals, weights)[..., None]

    def individual_rewards(self, slot: Any) -> Array:
        """Return the change in each user's alpha-fair utility, ((1 + x)^(1 - alpha) - 1) / (1 - alpha)."""
        rewards = np.zeros(self.totals.shape)
        order = 1.0 - self._scenario.fairness_alpha
        _write_fair_growth(self.known_totals, slot.known_utility, order, rewards)
        return rewards


@kernel
def _write_fair_growth(totals: Array, utility: Array, order: float, growth: Array) -> None:
    """Fill in the result of `AlphaFairness.individual_rewards` for the users that earned or lost something.

    `order` is 1 - alpha. The arrays have shape (networks, users), and `growth` starts as 0.
    """
    for net in range(len(totals)):
        for user in range(totals.shape[1]):
            if utility[net, user]:
                before = 1 + max(totals[net, user], 0.0)
                log_growth = math.log(max(1 + totals[net, user] + utility[net, user], 1.0) / before)
                growth[net, user] = (
                    before**order * math.expm1(order * log_growth) / order if order else log_growth
                )


def ages_after(ages: Array, slot: Any) -> Array:
    """Return each user's age of information at the start of the next slot, from its age in a played slot."""
    delivered = slot.delivered_packets
    newest_delivered = np.where(delivered.any(axis=2), delivered.argmax(axis=2), ages)
    return 1 + np.minimum(ages, newest_delivered)


def age_scale(scenario: Scenario) -> float:
    """Return the age at which the feature `age` is 1/2. It is the time in which every user can send once."""
    return max(scenario.users / scenario.channels, 1)


class AgeOfInformation(_MeanOverUsers):
    """The welfare for the objective `age`.

    An episode's cost is a mean of the users' mean ages. The episode is worth 1 / cost, so that a higher value
    is better, as it is for every welfare. A user's utility is 1 for a delivery, and otherwise 0.

    A slot can change only the next age. The rewards therefore count the ages that follow the slots, and
    `totals` holds the sum of those, divided by the episode's slots. So the rewards of an episode add up to
    about minus its cost.

    The feature `age` is age / (age + `age_scale`).

    Attributes:
        ages: Each user's age at the start of the coming slot, in slots.
    """

    own = ("age",)
    main_metrics = ("mean_age_slots", "peak_age_slots")

    @classmethod
    def description(cls, scenario: Scenario) -> str:
        owner = AlphaFairness if scenario.fairness_alpha else TotalUtility
        return owner.description(scenario)

    @classmethod
    def describe_oracle(cls, utility_in_a_slot: float) -> str:
        return "The score is the lowest age that the oracle allows, divided by the policy's age."

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        _warn_if_too_short(scenario, _mean_age_in_turns(scenario), "Even users that take turns have")

    @classmethod
    def warn_about_links(cls, scenario: Scenario, utility: Array) -> None:
        cut_off_share = 1 - utility.any(axis=2).mean()
        if cut_off_share and not scenario.drift:
            warn(
                f"About {cut_off_share:.1%} of the users cannot deliver on any channel for a whole episode. "
                "Their ages only grow, which raises the mean age and brings all scores close together. Raise "
                "max_power_w, lower target_rate, or set drift=true."
            )

    @classmethod
    def warn_about_result(cls, scenario: Scenario, result: Any) -> None:
        has_been_warned = scenario.slots < _MEAN_AGES_PER_EPISODE * _mean_age_in_turns(scenario)
        if not has_been_warned:
            _warn_if_too_short(scenario, result.metrics["mean_age_slots"] or 0, f"{result.policy} has")

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        ages = networks.welfare.ages
        return {"age": ages / (ages + age_scale(networks.scenario))}

    @classmethod
    def records(cls, slot: Any) -> dict[str, Array]:
        return {"age": slot.welfare.ages}

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.ages = np.ones(world.absent.shape, int)
        self._summed_ages = np.zeros(world.absent.shape, int)

    def cost(self, mean_ages: Array, weights: Array) -> Array:
        """Return the cost of some mean ages in slots, as (rows,). Both arguments are (rows, users)."""
        return power_mean(mean_ages, weights, 1 + self._scenario.fairness_alpha)

    def _growth(self, slot: Any) -> tuple[Any, Any]:
        newest_waiting = slot.offer.packets.argmax(axis=2)
        saved_by_a_delivery = np.maximum(self.ages - newest_waiting, 0)
        share_of_episode = ~slot.absent / self._scenario.slots
        return (self.ages + 1) * share_of_episode, -saved_by_a_delivery * share_of_episode

    def _value(self, totals: Array, weights: Array) -> Array:
        return -self.cost(totals, weights)

    def _gradient(self, totals: Array, weights: Array) -> Array:
        return -power_mean_gradient(totals, weights, 1 + self._scenario.fairness_alpha)

    def after(self, slot: Any) -> Self:
        later = super().after(slot)
        later.ages = ages_after(self.ages, slot)
        later._summed_ages = self._summed_ages + self.ages * ~slot.absent
        return later

    def episode_value(self, total_utility: Array) -> Array:
        cost = self.cost(ratio(self._summed_ages, self._present_slots), self._weights())
        return ratio(np.ones(len(cost)), cost)

    def priorities(self) -> Array:
        # Whittle's index grows with the square of the age, so the age times the weight's root has its order.
        # Among equal ages, the user whose ages so far were highest goes first.
        tie_break = 1e-3 * self.totals / (1 + self.totals)
        return ((self.ages + tie_break) * np.sqrt(self._relative_weights))[..., None]

    def individual_rewards(self, slot: Any) -> Array:
        return self._relative_weights * (self.totals - self._totals_after(slot))


def _mean_age_in_turns(scenario: Scenario) -> float:
    return (age_scale(scenario) + 1) / 2


def _warn_if_too_short(scenario: Scenario, mean_age: float, who_has: str) -> None:
    enough_slots = int(np.ceil(_MEAN_AGES_PER_EPISODE * mean_age))
    if scenario.slots < enough_slots:
        warn(
            f"{who_has} a mean age of {mean_age:.3g} slots, so episodes of {scenario.slots} slots are short. "
            f"Every age starts at 1, which makes the mean age come out too low. Set slots to {enough_slots} "
            "or more."
        )
