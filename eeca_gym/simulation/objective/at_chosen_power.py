"""The built-in objectives for links on which the radio chooses its power.

A link's rate grows with its SINR (signal-to-interference-plus-noise ratio) up to a cap, where it reaches the
peak rate. A link is described by `needed_w`, the transmit power at which its SINR reaches that cap. Arrays of
links, and the argument `user`, are as in `Objective.link_utility`.
"""

from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users, ratio, row_slices
from eeca_gym._internal.compiled import Array
from eeca_gym.radio import rates
from eeca_gym.radio.power import EVERY_USER, overhead_w
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.link.chosen_power import ChosenPower
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.objective.base import Objective, Options

# A radio's best power may be sought in every slot, so that search tries at most this many operating points.
_MOST_POINTS_TRIED = 64
# Operating points are tried in chunks, so that links times points stays within this and fits the CPU's cache.
_ENTRIES_AT_ONCE = 2**16
# A concave utility is bounded from above by this many tangents. Their slopes are measured over this share of
# the power on each side.
_TANGENTS = 20
_SLOPE_SPAN = 1e-5


class AtChosenPower(Objective):
    """The base class of objectives at a chosen power. A link by itself is worth what its best power earns.

    Args:
        scenario: The settings.
        link: The link, which gives the rate for a power.
        closed_form: Whether the rate curve and the utility allow a formula for the best power. If not, the
            best power is sought among the operating points, which are a list of SINRs on the rate curve.
    """

    def __init__(self, scenario: Scenario, link: ChosenPower, closed_form: bool) -> None:
        super().__init__(scenario, link)
        self._closed_form = closed_form

    def own_utility(self, rate: Array, power_w: Any, user: Any = EVERY_USER) -> Array:
        """Return the utility of a rate in bit/s/Hz at a transmit power in watts, as the radio judges it.

        The radio knows only its own link.
        """
        return self.weighted(self.unweighted_utility(rate, power_w, user), user)

    def unweighted_utility(self, rate: Array, power_w: Any, user: Any) -> Array:
        """Return the result of `own_utility` for users whose weight is 1."""
        raise NotImplementedError

    def slot_utility(self, rate: Array, power_w: Array, awake: Array) -> Array:
        """Return what each user earns in a slot. All the arrays have shape (networks, users)."""
        return self.own_utility(rate, power_w, user=...)  # The Ellipsis says that the last axis is the users.

    def earned(self, transmission: Transmission) -> Array:
        return self.slot_utility(transmission.rate, transmission.power_w, transmission.awake)

    def link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        power_w, best_rate = self.best_power(needed_w, user)
        return self.own_utility(best_rate, power_w, user)

    def expected_link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        """Return the utility at the mean gain, since the mean over the fades has no closed form."""
        return self.link_utility(rate, needed_w, user)

    def best_power(self, needed_w: Array, user: Any = EVERY_USER) -> Array:
        """Return the lowest power that maximises each link's `own_utility`, and the rate that it gives.

        The watts and the rates are stacked in one array with shape (2, *needed_w.shape).
        """
        if self._closed_form:
            return self._best_power_by_formula(needed_w, user)
        return self._best_power_by_search(needed_w, user)

    def search_terms(self, drawn_w: Array, overhead_w: Array, present: Array) -> tuple[Array, Array, Array]:
        """Return the unweighted utility as coefficients for the oracle that searches for the best powers.

        With x as a user's share of its maximum power, that oracle's `PowerProblem` maximises
        `sum(rate / (overhead + own_cost * x)) / (1 + sum(shared_cost * x))`. By default energy costs nothing,
        so the search maximises the sum rate.

        Args:
            drawn_w: The watts that each user's amplifier draws at its maximum power, with shape (users,).
            overhead_w: The watts that each user spends on being awake, with shape (users,).
            present: Whether each user is in the network, with shape (users,).

        Returns:
            The `overhead`, the `own_cost` and the `shared_cost`, each with shape (users,).
        """
        users = len(drawn_w)
        return np.ones(users), np.zeros(users), np.zeros(users)

    def best_powers(self, links: Links) -> Array:
        return self.best_power(links.power)[0]

    def highest_link_utility(self, links: Links) -> Array:
        # A search may miss the best power, so the utility that it found is not an upper bound.
        return links.utility if self._closed_form else self._utility_ceiling(links.power)

    def options(self, links: Links, limit_w: Any) -> Options:
        bounding = self._above_tangents if self._closed_form else self._above_staircase
        utility, power_w = bounding(links.power, limit_w)
        return Options(utility, power_w, np.ones(len(utility), int))

    def _above_tangents(self, needed_w: Array, limit_w: Any) -> tuple[Array, Array]:
        """Return the utilities and the powers of the corners of a broken line that lies above the utility.

        The built-in utilities are concave up to the best power, so each of their tangents lies above them.
        The tangents touch at evenly spaced rates. A corner lies between two of them, on the higher one.
        """
        top_w = np.minimum(self.best_power(needed_w)[0], limit_w)
        top_rate = self.link.rate_at(top_w, needed_w)
        # Corners and points of contact alternate, and there is a corner at each end.
        rate = np.multiply.outer(np.linspace(0, 1, 2 * _TANGENTS + 1), top_rate)
        finite_needed_w = np.minimum(needed_w, np.finfo(float).max)  # This avoids 0 * inf.
        # Rounding must not put the last corner above the limit, where an oracle would leave it out.
        power_w = np.minimum(self.link.curve.required_share(rate) * finite_needed_w, top_w)
        corner_w, contact_w = power_w[::2], power_w[1::2].copy()
        # The first tangent touches near 0 W. Otherwise it would promise utility for no power at all.
        contact_w[0] *= _SLOPE_SPAN

        def utility_at(watts: Array) -> Array:
            return self.own_utility(self.link.rate_at(watts, needed_w), watts)

        lower, higher = utility_at(contact_w * (1 - _SLOPE_SPAN)), utility_at(contact_w * (1 + _SLOPE_SPAN))
        slope = ratio(higher - lower, 2 * _SLOPE_SPAN * contact_w)
        at_contact = utility_at(contact_w)
        utility = np.zeros(corner_w.shape)
        utility[:-1] = at_contact + slope * (corner_w[:-1] - contact_w)
        utility[1:] = np.maximum(utility[1:], at_contact + slope * (corner_w[1:] - contact_w))
        return np.maximum(utility, 0), corner_w

    def _above_staircase(self, needed_w: Array, limit_w: Any) -> tuple[Array, Array]:
        """Return the utilities and the powers of steps above the utility, as in `_utility_ceiling`."""
        points = self.link.curve.operating_points
        steps = len(points.share_below)
        first_of_step = np.arange(0, steps, int(np.ceil(steps / _MOST_POINTS_TRIED)))
        last_of_step = np.append(first_of_step[1:], steps) - 1
        top_w = np.minimum(of_users(self.scenario.max_power_w, EVERY_USER), limit_w)
        finite_needed_w = np.minimum(needed_w, np.finfo(float).max)
        power_w = np.minimum(np.multiply.outer(points.share_below[first_of_step], finite_needed_w), top_w)
        rate = np.minimum.outer(points.rate_above[last_of_step], self.link.rate_at(top_w, needed_w))
        return np.maximum(self.own_utility(rate, power_w), 0), power_w

    def _utility_ceiling(self, needed_w: Array) -> Array:
        """Return an upper bound on the `own_utility` of each link at any power. The bound is at least 0.

        Between two operating points, no power earns more than the lower power would with the higher rate.
        For a table of rates, the bound is reached.
        """
        points = self.link.curve.operating_points
        max_w = of_users(self.scenario.max_power_w, EVERY_USER)
        highest_rate = self.link.rate_at(max_w, needed_w)
        finite_needed_w = np.minimum(needed_w, np.finfo(float).max)  # This avoids 0 * inf at a share of 0.
        ceiling = np.zeros(needed_w.shape)
        for chunk in row_slices(len(points.share_below), needed_w.size, _ENTRIES_AT_ONCE):
            power_w = np.minimum(np.multiply.outer(points.share_below[chunk], finite_needed_w), max_w)
            rate = np.minimum.outer(points.rate_above[chunk], highest_rate)
            ceiling = np.maximum(ceiling, self.own_utility(rate, power_w).max(axis=0))
        return ceiling

    def _best_power_by_formula(self, needed_w: Array, user: Any) -> Array:
        raise NotImplementedError

    def _best_power_by_search(self, needed_w: Array, user: Any) -> Array:
        """Return the result of `best_power`, by trying the power that reaches each operating point."""
        max_w = of_users(self.scenario.max_power_w, user)
        shares = self.link.curve.operating_points.share
        stride = int(np.ceil(len(shares) / _MOST_POINTS_TRIED))
        shares = shares[::-stride][::-1]  # The points are thinned from the top, so the highest one is kept.
        # The axes are (utility, power or rate; candidate; *links). The first best candidate is silence.
        best = np.zeros((3, 1, *needed_w.shape))
        for chunk in row_slices(len(shares), needed_w.size, _ENTRIES_AT_ONCE):
            power_w = np.minimum(np.multiply.outer(shares[chunk], needed_w), max_w)
            rate = self.link.rate_at(power_w, needed_w)
            utility = self.own_utility(rate, power_w, user)
            candidates = np.concatenate([best, [utility, power_w, rate]], axis=1)
            best_index = candidates[:1].argmax(axis=1, keepdims=True)  # A tie goes to the lower power.
            best = np.take_along_axis(candidates, best_index, axis=1)
        return best[1:, 0]


class Rate(AtChosenPower):
    """The objective `rate`: each link's rate, as a share of the peak rate."""

    def unweighted_utility(self, rate: Array, power_w: Any, user: Any) -> Array:
        return rate / self.link.curve.peak_rate

    def _best_power_by_formula(self, needed_w: Array, user: Any) -> Array:
        # Energy costs nothing, so the best power reaches the cap, or comes as close as the maximum allows.
        power_w = np.minimum(needed_w, of_users(self.scenario.max_power_w, user))
        return np.array([power_w, self.link.rate_at(power_w, needed_w)])


class LinkEfficiency(AtChosenPower):
    """The objective `ee`: each link's bits per joule.

    They are given as a share of the efficiency of sending at the peak rate on the least circuit power alone.
    """

    def search_terms(self, drawn_w: Array, overhead_w: Array, present: Array) -> tuple[Array, Array, Array]:
        return overhead_w, drawn_w, np.zeros(len(drawn_w))

    def unweighted_utility(self, rate: Array, power_w: Any, user: Any) -> Array:
        scale = self.scenario.amplifier_efficiency / self.link.best_efficiency
        return rate / (power_w + self._equivalent_overhead_w(user)) * scale

    def _equivalent_overhead_w(self, user: Any) -> Any:
        """Return the transmit power that costs as much energy as being awake does."""
        return self.scenario.amplifier_efficiency * overhead_w(self.scenario, user)

    def _best_power_by_formula(self, needed_w: Array, user: Any) -> Array:
        max_w = of_users(self.scenario.max_power_w, user)
        return rates.most_efficient_power(self.scenario, needed_w, self._equivalent_overhead_w(user), max_w)


class NetworkEfficiency(LinkEfficiency):
    """The objective `gee`: the whole network's bits per joule.

    Each link earns its own rate over the power that the whole network spends. A radio cannot know that power,
    so the utilities that it observes are those of `LinkEfficiency`.
    """

    def search_terms(self, drawn_w: Array, overhead_w: Array, present: Array) -> tuple[Array, Array, Array]:
        users = len(drawn_w)
        network_overhead_w = (overhead_w @ present) or 1  # The 1 avoids a division by 0 if all are absent.
        return np.ones(users), np.zeros(users), drawn_w / network_overhead_w

    def slot_utility(self, rate: Array, power_w: Array, awake: Array) -> Array:
        return ratio(
            self.weighted(rate * self._utility_scale()), rates.spent_w(self.scenario, power_w, awake)
        )

    def earned_as_known(self, feedback: Any) -> Array:
        return self.own_utility(feedback.transmission.rate, feedback.transmission.power_w, user=...)

    def users_that_matter(self, transmission: Transmission) -> Array:
        return transmission.awake  # Even a user that only listens adds to the network's energy.

    def value_of_a_lone_link(self) -> float:
        """Return the factor from a link's `own_utility` to the slot's utility if only its radio is awake."""
        return self._utility_scale() * self.link.best_efficiency

    def _utility_scale(self) -> float:
        """Return the factor from rate per watt to utility: the total circuit power over the peak rate."""
        total_circuit_w = np.full(self.scenario.users, self.scenario.circuit_power_w).sum()
        return total_circuit_w / self.link.curve.peak_rate
