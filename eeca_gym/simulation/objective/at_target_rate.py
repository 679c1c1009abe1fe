"""The built-in objectives for links that send at a target rate.

A link is described by `needed_w`, the transmit power that meets its target. If that is above the user's
maximum power, the link is in outage, and its utility is 0. All radios share one scale of utility, so their
utilities can be compared and added.

The expected utilities are means over a Rayleigh fade X, which is exponential with mean 1. The link then needs
`needed_w / X`, so it is in outage if X is below `outage_fade = needed_w / max_power_w`. It avoids outage with
probability `exp(-outage_fade)`. The means have closed forms in the exponential integral E1, and
`scaled_exp1(x)` is `exp(x) * E1(x)`.
"""

from typing import Any

import numpy as np

from eeca_gym._internal.arrays import as_rows, largest, of_users, on_channel
from eeca_gym._internal.compiled import Array, in_place_kernel
from eeca_gym.radio.power import EVERY_USER, energy_j, overhead_w
from eeca_gym.radio.special import scaled_exp1
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.mac.tones import has_won
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.objective.base import Objective, price_is_unused

_HOPELESS_FADE = 750.0  # The probability of a larger fade, exp(-750), rounds to 0 in float64.
_ALIKE_TOLERANCE = 0.05  # Gains that differ by less than this share count as alike.
_VALUED_ALIKE = (
    "Users value the channels alike, so no assignment is better than another. Change gains or fading."
)


class AtTargetRate(Objective):
    """The base class of objectives at a target rate.

    By default a user earns the utility of its link if its data gets through, and otherwise nothing.
    """

    def link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        return self.weighted(self.unweighted_link_utility(rate, needed_w, user), user)

    def expected_link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        return self.weighted(self.unweighted_expected_utility(rate, needed_w, user), user)

    def unweighted_link_utility(self, rate: Array, needed_w: Array, user: Any) -> Array:
        """Return the result of `link_utility` for users whose weight is 1."""
        raise NotImplementedError

    def unweighted_expected_utility(self, rate: Array, needed_w: Array, user: Any) -> Array:
        """Return the result of `expected_link_utility` for users whose weight is 1."""
        raise NotImplementedError

    def earned(self, transmission: Transmission) -> Array:
        if transmission.needed_w is None:  # Without interference, a winner earns its link's utility.
            access, link_utility = transmission.access, transmission.moment.links.utility
            utility = on_channel(link_utility, access.channel, has_won(transmission.outcome), access.network)
        else:  # A user that does not send needs an infinite power, so it gets 0 here.
            utility = self.link_utility(transmission.rate, transmission.needed_w[..., None])[..., 0]
        return utility * transmission.delivered if transmission.curtailed else utility

    def search_terms(self, rate: Array, limit_share: Array) -> tuple[Array, Array, bool]:
        """Return the unweighted utility as coefficients for the oracle that finds the best sets of senders.

        That oracle's `ReuseProblem` has two forms of utility. If `linear` is true, a sender earns
        `worth - weight * power / limit`. Otherwise it earns `weight / (power + overhead)`. Each user's power
        is divided by its `limit_share` there, so that all users have the same limit.

        Args:
            rate: Each user's target rate in bit/s/Hz, with shape (networks, users).
            limit_share: Each user's maximum power as a share of the largest one, with shape (users,).

        Returns:
            The `worth`, the `weight` and the flag `linear`. The first two have shape (networks, users).
        """
        raise NotImplementedError

    def _zero_in_outage(self, utility: Array, needed_w: Array, user: Any) -> Array:
        """Set the utility to 0 where the link is in outage or the utility is negative, in place."""
        within_limit = needed_w <= of_users(self.scenario.max_power_w, user)
        np.fmax(utility, 0, out=utility)
        return np.multiply(utility, within_limit, out=utility)

    def _outage_fade(self, needed_w: Array, user: Any) -> Array:
        """Return the fade below which each link is in outage. It is kept finite for links without gain."""
        return np.minimum(needed_w / of_users(self.scenario.max_power_w, user), _HOPELESS_FADE)


class Efficiency(AtTargetRate):
    """The objectives `ee` and `goodput`: bits per joule, as a share of the most that any radio could reach.

    The utility is `rate / (needed_w + overhead_w) / best_efficiency`. The overhead is the cost of being
    awake, which is the circuit power and the sensing power.
    """

    def unweighted_link_utility(self, rate: Array, needed_w: Array, user: Any) -> Array:
        of_each_user = np.empty((3, *needed_w.shape[:-1], 1))
        of_each_user[0] = rate[..., None] / self.link.best_efficiency
        of_each_user[1] = overhead_w(self.scenario, user)
        of_each_user[2] = of_users(self.scenario.max_power_w, user)
        utility = np.empty(needed_w.shape)
        _write_efficiency(of_each_user.reshape(3, -1), as_rows(needed_w), as_rows(utility))
        return utility

    def unweighted_expected_utility(self, rate: Array, needed_w: Array, user: Any) -> Array:
        outage_fade = self._outage_fade(needed_w, user)
        awake_w = overhead_w(self.scenario, user)
        # At a fade X that avoids outage, the utility is ceiling * X / (X + half_utility_fade).
        ceiling = rate[..., None] / self.link.best_efficiency / awake_w
        half_utility_fade = outage_fade * (of_users(self.scenario.max_power_w, user) / awake_w)
        mean_share = np.maximum(1 - half_utility_fade * scaled_exp1(outage_fade + half_utility_fade), 0)
        return ceiling * np.exp(-outage_fade) * mean_share

    def search_terms(self, rate: Array, limit_share: Array) -> tuple[Array, Array, bool]:
        return np.zeros(rate.shape), rate / self.link.best_efficiency / limit_share, False

    def why_channels_are_alike(self, links: Links) -> str:
        if reason := _explain_alike_gains(self.scenario, links):
            return reason
        typical_w, _ = _usual_powers_w(links)
        if not _circuit_power_dominates(self.scenario, typical_w):
            return _VALUED_ALIKE
        advice = _circuit_power_advice(self.scenario, typical_w)
        return (
            f"A typical link sends with about {typical_w:.0e} W, so the circuit power hides the differences "
            f"between channels. Lower {advice}."
        )


@in_place_kernel
def _write_efficiency(of_each_user: Array, needed_w: Array, utility: Array) -> None:
    """Fill in the utilities of `Efficiency`, as (users, channels). Drifting gains need them in every slot.

    The three rows of `of_each_user` hold the users' scaled rates, their overheads and their maximum powers.
    """
    for user in range(len(needed_w)):
        scaled_rate, awake_w, max_w = of_each_user[0, user], of_each_user[1, user], of_each_user[2, user]
        for k in range(needed_w.shape[1]):
            efficiency = scaled_rate / (needed_w[user, k] + awake_w)
            utility[user, k] = efficiency if (needed_w[user, k] <= max_w) & (efficiency > 0) else 0.0


class PowerSaving(AtTargetRate):
    """The objective `gee`: the share of the maximum power that a link saves.

    The utility is `1 - needed_w / max_power_w`, with the largest maximum power of any user. Among assignments
    that serve equally many users, the highest sum of utilities has the least total power.
    """

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return price_is_unused(scenario)

    def unweighted_link_utility(self, rate: Array, needed_w: Array, user: Any) -> Array:
        limit_w = largest(self.scenario.max_power_w)
        return self._zero_in_outage((limit_w - needed_w) / limit_w, needed_w, user)

    def unweighted_expected_utility(self, rate: Array, needed_w: Array, user: Any) -> Array:
        outage_fade = self._outage_fade(needed_w, user)
        limit_share = of_users(self.scenario.max_power_w, user) / largest(self.scenario.max_power_w)
        return np.exp(-outage_fade) * (1 - limit_share * outage_fade * scaled_exp1(outage_fade))

    def search_terms(self, rate: Array, limit_share: Array) -> tuple[Array, Array, bool]:
        return np.ones(rate.shape), np.broadcast_to(limit_share, rate.shape), True

    def why_channels_are_alike(self, links: Links) -> str:
        if reason := _explain_alike_gains(self.scenario, links):
            return reason
        typical_w, high_w = _usual_powers_w(links)
        max_w = largest(self.scenario.max_power_w)
        if max_w <= 2 * high_w:
            return _VALUED_ALIKE
        # The maximum is far above the powers in use, so every link saves almost all of it.
        explanation = (
            f"A typical link sends with about {typical_w:.0e} W. For the channels to matter to the score, "
            f"lower max_power_w (now {max_w:g}) to about {high_w:.0e}."
        )
        if _circuit_power_dominates(self.scenario, typical_w):
            advice = _circuit_power_advice(self.scenario, typical_w)
            explanation += f" For them to matter to EE and GEE in bit/J, lower {advice}."
        return explanation


class Deliveries(AtTargetRate):
    """The objective `rate`: a delivery is worth the user's target rate over the largest target rate.

    Energy costs nothing.
    """

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return price_is_unused(scenario)

    def earned_as_known(self, feedback: Any) -> Array:
        return feedback.slot.earned  # This utility shows only the delivery, which every feedback reports.

    def unweighted_link_utility(self, rate: Array, needed_w: Array, user: Any) -> Array:
        within_limit = needed_w <= of_users(self.scenario.max_power_w, user)
        return self._worth_of_delivery(rate)[..., None] * within_limit

    def unweighted_expected_utility(self, rate: Array, needed_w: Array, user: Any) -> Array:
        return self._worth_of_delivery(rate)[..., None] * np.exp(-self._outage_fade(needed_w, user))

    def search_terms(self, rate: Array, limit_share: Array) -> tuple[Array, Array, bool]:
        return self._worth_of_delivery(rate), np.zeros(rate.shape), True

    def _worth_of_delivery(self, rate: Array) -> Array:
        return rate / largest(self.scenario.target_rate)


class DeliveredUpdates(Deliveries):
    """The utility under the objective `age`, which is 1 for a delivery at any target rate."""

    def _worth_of_delivery(self, rate: Array) -> Array:
        return np.ones(rate.shape)


class PricedPackets(AtTargetRate):
    """The default objective with packets: a delivered packet earns 1, and `packet_price_j` joules cost 1.

    A user that is awake pays for its energy even if it delivers nothing, so it can earn less than 0.
    """

    lowest_utility = -np.inf

    def unweighted_link_utility(self, rate: Array, needed_w: Array, user: Any) -> Array:
        utility = 1 - energy_j(self.scenario, needed_w, user) * (1 / self.scenario.packet_price_j)
        return self._zero_in_outage(utility, needed_w, user)

    def unweighted_expected_utility(self, rate: Array, needed_w: Array, user: Any) -> Array:
        scenario = self.scenario
        outage_fade = self._outage_fade(needed_w, user)
        delivery_probability = np.exp(-outage_fade)
        max_w = of_users(scenario.max_power_w, user)
        mean_power_w = outage_fade * max_w * delivery_probability * scaled_exp1(outage_fade)
        mean_cost = energy_j(scenario, mean_power_w, user) / scenario.packet_price_j
        return np.maximum(delivery_probability - mean_cost, 0)

    def earned(self, transmission: Transmission) -> Array:
        # This is delivered - awake * energy / price, worked out in one array to avoid copies.
        cost = energy_j(self.scenario, transmission.power_w)
        cost *= transmission.awake
        cost /= self.scenario.packet_price_j
        return self.weighted(np.subtract(transmission.delivered, cost, out=cost))

    def served(self, transmission: Transmission, earned: Array) -> Array:
        return transmission.delivered

    def search_terms(self, rate: Array, limit_share: Array) -> tuple[Array, Array, bool]:
        """Return the terms of `Efficiency`. With packets, only the policy `central-reuse` asks for them."""
        return Efficiency(self.scenario, self.link).search_terms(rate, limit_share)

    def description(self) -> str:
        return "packets less their energy"

    def why_nothing_is_earned(self, links: Links) -> str:
        some_link_avoids_outage = (links.power.min(axis=2) <= self.scenario.max_power_w).any()
        if some_link_avoids_outage:
            return "Every packet costs more energy than it is worth. Raise packet_price_j."
        return super().why_nothing_is_earned(links)


class GivenUtility(AtTargetRate):
    """The objective of a scenario whose setting `utility` gives the utilities directly."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return {"objective": "on given utilities, which replace the radio"}

    def valued(self, links: Links) -> Links:
        # The given numbers have come through the channel and the link in the place of gains.
        return Links(utility=self.weighted(links.gain, EVERY_USER))

    def description(self) -> str:
        return ""

    def why_nothing_is_earned(self, links: Links) -> str:
        return "Every utility is 0, so nothing can be earned. Check the utilities."

    def why_channels_are_alike(self, links: Links) -> str:
        return "The given utilities leave almost every assignment equally good."


class GivenUpdates(AtTargetRate):
    """The utility under the objective `age` on given utilities. Any link whose utility is not 0 delivers."""

    def valued(self, links: Links) -> Links:
        return Links(utility=np.sign(links.gain))

    why_nothing_is_earned = GivenUtility.why_nothing_is_earned


def _explain_alike_gains(scenario: Scenario, links: Links) -> str:
    """Return advice if all channels or all users have nearly the same gains, or else an empty string."""
    if np.allclose(links.gain, links.gain[..., :1], rtol=_ALIKE_TOLERANCE, atol=0):
        return (
            "Each user has nearly the same gain on all its channels. Change gains or fading, or raise "
            "bandwidth_hz."
        )
    if scenario.users > 1 and np.allclose(links.gain, links.gain[:, :1], rtol=_ALIKE_TOLERANCE, atol=0):
        return _VALUED_ALIKE
    return ""


def _usual_powers_w(links: Links) -> list[float]:
    """Return the median and the 90th percentile of the watts that usable links need, to one digit."""
    usable_links_w = links.power[links.utility > 0]
    return [float(f"{watts:.0e}") for watts in np.quantile(usable_links_w, [0.5, 0.9])]


def _circuit_power_dominates(scenario: Scenario, typical_w: float) -> bool:
    """Return whether the circuit power is so far above the links' powers that it hides their differences."""
    return largest(scenario.circuit_power_w) > 2 * typical_w


def _circuit_power_advice(scenario: Scenario, typical_w: float) -> str:
    """Return the words that follow "lower" in the advice to reduce the circuit power."""
    return f"circuit_power_w (now {largest(scenario.circuit_power_w):g}) to about {typical_w:.0e}"
