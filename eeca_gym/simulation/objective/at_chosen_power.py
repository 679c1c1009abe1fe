"""The objectives for links on which the radio chooses its power.

A link is described by `needed_w`, the power at which its SINR reaches the cap.
"""

from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users, parts, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym.radio import rates
from eeca_gym.radio.power import EVERY_USER, overhead_w
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.link.chosen_power import ChosenPower
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.objective.base import Objective

_MOST_POINTS_TRIED = 64  # for a radio's best power, which is worked out in every slot
_ENTRIES_AT_ONCE = 2**16  # links times operating points; more would outgrow the cache


class AtChosenPower(Objective):
    """A link by itself is worth what its best power would earn.

    Args:
        scenario: The settings.
        link: The link, which gives the rate for a power.
        closed_form: Whether the rate curve and the utility allow a formula for the best power. Otherwise it
            is sought among the curve's operating points.
    """

    def __init__(self, scenario: Scenario, link: ChosenPower, closed_form: bool) -> None:
        super().__init__(scenario, link)
        self._closed_form = closed_form

    def own_utility(self, rate: Array, power_w: Any, user: Any = EVERY_USER) -> Array:
        """Return what a radio reckons that this rate at this transmit power is worth, at most 1."""
        raise NotImplementedError

    def slot_utility(self, rate: Array, power_w: Array, awake: Array) -> Array:
        """Return what the users earn in a slot. All arrays are (networks, users)."""
        return self.own_utility(rate, power_w, ...)

    def earned(self, sent: Transmission) -> Array:
        return self.slot_utility(sent.rate, sent.power_w, sent.in_rows(sent.offer.awake))

    def link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        power_w, best_rate = self.best_power(needed_w, user)
        return self.own_utility(best_rate, power_w, user)

    def expected_link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        """Return the utility at the mean gain, since the mean over the fades has no closed form."""
        return self.link_utility(rate, needed_w, user)

    def best_power(self, needed_w: Array, user: Any = EVERY_USER) -> Array:
        """Return the least power that maximises `own_utility`, and its rate, as (2, *needed_w.shape)."""
        return (self._best_power_by_formula if self._closed_form else self._best_operating_point)(
            needed_w, user
        )

    def search_terms(self, drawn_w: Array, overhead_w: Array, present: Array) -> tuple[Array, Array, Array]:
        """Return the `overhead`, `own_cost` and `shared_cost` of one network's `PowerProblem`.

        The arguments and the results have a value for each user. `drawn_w` is what the amplifier draws at the
        maximum power. By default energy costs nothing, so that a search maximises the sum rate.
        """
        return np.ones(len(drawn_w)), np.zeros(len(drawn_w)), np.zeros(len(drawn_w))

    def best_powers(self, links: Links) -> Array:
        return self.best_power(links.power)[0]

    def highest_link_utility(self, links: Links) -> Array:
        return links.utility if self._closed_form else self._utility_ceiling(links.power)

    def _utility_ceiling(self, needed_w: Array) -> Array:
        """Return an upper bound on the `own_utility` of each link at any power, which is at least 0.

        Between two operating points, no power earns more than the lower power would with the higher rate.
        For a table of rates, the bound is reached.
        """
        points, max_w = self.link.curve.operating_points, of_users(self.scenario.max_power_w, EVERY_USER)
        ceiling, highest_rate = np.zeros(needed_w.shape), self.link.rate_at(max_w, needed_w)
        finite_w = np.minimum(needed_w, np.finfo(float).max)
        for part in parts(len(points.share_below), needed_w.size, _ENTRIES_AT_ONCE):
            power_w = np.minimum(np.multiply.outer(points.share_below[part], finite_w), max_w)
            rate = np.minimum.outer(points.rate_above[part], highest_rate)
            ceiling = np.maximum(ceiling, self.own_utility(rate, power_w).max(axis=0))
        return ceiling

    def _best_power_by_formula(self, needed_w: Array, user: Any) -> Array:
        raise NotImplementedError

    def _best_operating_point(self, needed_w: Array, user: Any) -> Array:
        shares, max_w = self.link.curve.operating_points.share, of_users(self.scenario.max_power_w, user)
        shares = shares[:: -int(np.ceil(len(shares) / _MOST_POINTS_TRIED))][::-1]
        best = np.zeros((3, 1, *needed_w.shape))  # the utility, power and rate so far; at first, of silence
        for part in parts(len(shares), needed_w.size, _ENTRIES_AT_ONCE):
            power_w = np.minimum(np.multiply.outer(shares[part], needed_w), max_w)
            rate = self.link.rate_at(power_w, needed_w)
            tried = np.concatenate([best, [self.own_utility(rate, power_w, user), power_w, rate]], axis=1)
            best = np.take_along_axis(tried, tried[:1].argmax(axis=1, keepdims=True), axis=1)
        return best[1:, 0]


class Rate(AtChosenPower):
    """The rate as a share of the peak rate."""

    def own_utility(self, rate: Array, power_w: Any, user: Any = EVERY_USER) -> Array:
        return rate / self.link.curve.peak_rate

    def _best_power_by_formula(self, needed_w: Array, user: Any) -> Array:
        power_w = np.minimum(needed_w, of_users(self.scenario.max_power_w, user))
        return np.array([power_w, self.link.rate_at(power_w, needed_w)])


class LinkEfficiency(AtChosenPower):
    """Each link's bits per joule, as a share of the peak rate over the circuit power."""

    def search_terms(self, drawn_w: Array, overhead_w: Array, present: Array) -> tuple[Array, Array, Array]:
        return overhead_w, drawn_w, np.zeros(len(drawn_w))

    def own_utility(self, rate: Array, power_w: Any, user: Any = EVERY_USER) -> Array:
        scale = self.scenario.amplifier_efficiency / self.link.best_efficiency
        return rate / (power_w + self._equivalent_overhead_w(user)) * scale

    def _equivalent_overhead_w(self, user: Any) -> Any:
        """Return the transmit power that costs as much as being awake."""
        return self.scenario.amplifier_efficiency * overhead_w(self.scenario, user)

    def _best_power_by_formula(self, needed_w: Array, user: Any) -> Array:
        max_w = of_users(self.scenario.max_power_w, user)
        return rates.most_efficient_power(self.scenario, needed_w, self._equivalent_overhead_w(user), max_w)


class NetworkEfficiency(LinkEfficiency):
    """Each link earns its part of the network's bits per joule. A radio knows only its own efficiency."""

    def search_terms(self, drawn_w: Array, overhead_w: Array, present: Array) -> tuple[Array, Array, Array]:
        return np.ones(len(drawn_w)), np.zeros(len(drawn_w)), drawn_w / (overhead_w @ present or 1)

    def slot_utility(self, rate: Array, power_w: Array, awake: Array) -> Array:
        return ratio(rate * self._scale(), rates.spent_w(self.scenario, power_w, awake))

    def value_of_a_lone_link(self) -> float:
        """Return the factor from a link's `own_utility` to the slot's utility if only its radio is awake."""
        return self._scale() * self.link.best_efficiency

    def _scale(self) -> float:
        return np.full(self.scenario.users, self.scenario.circuit_power_w).sum() / self.link.curve.peak_rate
