"""The objectives for links that send at a target rate. All radios share one scale of utility."""

from typing import Any

import numpy as np

from eeca_gym._internal.arrays import largest, of_users, on_channel
from eeca_gym._internal.compiled import Array
from eeca_gym.radio.power import EVERY_USER, energy_j, overhead_w
from eeca_gym.radio.special import scaled_exp1
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.mac.tones import WON
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.objective.base import Objective

_HOPELESS = 750.0  # a unit exponential passes this with a chance that rounds to 0
_VALUED_ALIKE = "Users value the channels alike, so no assignment is better: change gains or fading."


class AtTargetRate(Objective):
    """A user earns the utility of its link if it gets through, and otherwise nothing."""

    def earned(self, sent: Transmission) -> Array:
        if sent.needed_w is None:
            access = sent.access
            utility = on_channel(
                sent.moment.links.utility, access.channel, sent.outcome == WON, access.network
            )
        else:
            utility = self.link_utility(sent.rate, sent.needed_w[..., None])[..., 0]
        return utility * sent.delivered if sent.curtailed else utility

    def search_terms(self, rate: Array, share: Array) -> tuple[Array, Array, bool]:
        """Return the utility in the form that the search for sets of senders takes.

        Args:
            rate: Each user's target, as (networks, users).
            share: Each user's maximum power, as a share of the largest.

        Returns:
            The `worth`, `weight` and `linear` of a `Reuse` problem. The first two are (networks, users).
        """
        raise NotImplementedError

    def _within_reach(self, utility: Array, needed_w: Array, user: Any) -> Array:
        """Set the utility to 0 where it is negative, or where the link is in outage. The array is edited."""
        reachable = needed_w <= of_users(self.scenario.max_power_w, user)
        return np.multiply(np.fmax(utility, 0, out=utility), reachable, out=utility)

    def _least_fade(self, needed_w: Array, user: Any) -> Array:
        """Return the fade below which each link is in outage."""
        return np.minimum(needed_w / of_users(self.scenario.max_power_w, user), _HOPELESS)


class Efficiency(AtTargetRate):
    """Bits per joule, as a share of the most that any radio could reach."""

    def link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        utility = needed_w + overhead_w(self.scenario, user)
        np.divide(rate[..., None] / self.link.best_efficiency, utility, out=utility)
        return self._within_reach(utility, needed_w, user)

    def expected_link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        least_fade, overhead = self._least_fade(needed_w, user), overhead_w(self.scenario, user)
        # At this fade, the utility is half of its ceiling.
        half = least_fade * (of_users(self.scenario.max_power_w, user) / overhead)
        share = np.maximum(1 - half * scaled_exp1(least_fade + half), 0)
        return rate[..., None] / self.link.best_efficiency / overhead * np.exp(-least_fade) * share

    def search_terms(self, rate: Array, share: Array) -> tuple[Array, Array, bool]:
        return np.zeros(rate.shape), rate / self.link.best_efficiency / share, False

    def why_channels_are_alike(self, links: Links) -> str:
        if reason := _gains_are_alike(self.scenario, links):
            return reason
        typical_w, _ = _usual_powers_w(links)
        advice = _lower_the_circuit_power(self.scenario, typical_w)
        return (
            f"A typical link sends with about {typical_w:.0e} W. Lower {advice}." if advice else _VALUED_ALIKE
        )


class PowerSaving(AtTargetRate):
    """The share of the maximum power that a link saves. The best sum has the least total power."""

    def link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        limit_w = largest(self.scenario.max_power_w)
        return self._within_reach((limit_w - needed_w) / limit_w, needed_w, user)

    def expected_link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        max_power_w, least_fade = self.scenario.max_power_w, self._least_fade(needed_w, user)
        share = of_users(max_power_w, user) / largest(max_power_w)
        return np.exp(-least_fade) * (1 - share * least_fade * scaled_exp1(least_fade))

    def search_terms(self, rate: Array, share: Array) -> tuple[Array, Array, bool]:
        return np.ones(rate.shape), np.broadcast_to(share, rate.shape), True

    def why_channels_are_alike(self, links: Links) -> str:
        if reason := _gains_are_alike(self.scenario, links):
            return reason
        (typical_w, high_w), max_w = _usual_powers_w(links), largest(self.scenario.max_power_w)
        if max_w <= 2 * high_w:
            return _VALUED_ALIKE
        for_the_score = (
            f"A typical link sends with about {typical_w:.0e} W. For the score, lower max_power_w "
            f"(now {max_w:g}) to about {high_w:.0e}"
        )
        advice = _lower_the_circuit_power(self.scenario, typical_w)
        return f"{for_the_score}; for EE and GEE in bit/J, lower {advice}." if advice else f"{for_the_score}."


class Deliveries(AtTargetRate):
    """A delivery is worth the user's target rate over the largest target rate, whatever energy it takes."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return {"packet_price_j": "under objective=rate, which puts no price on energy"}

    def link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        return self._worth(rate)[..., None] * (needed_w <= of_users(self.scenario.max_power_w, user))

    def expected_link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        return self._worth(rate)[..., None] * np.exp(-self._least_fade(needed_w, user))

    def search_terms(self, rate: Array, share: Array) -> tuple[Array, Array, bool]:
        return self._worth(rate), np.zeros(rate.shape), True

    def _worth(self, rate: Array) -> Array:
        return rate / largest(self.scenario.target_rate)


class PricedPackets(AtTargetRate):
    """Each delivered packet is worth 1, and every `packet_price_j` of energy costs 1."""

    lowest_utility = -np.inf

    def link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        worth = 1 - energy_j(self.scenario, needed_w, user) * (1 / self.scenario.packet_price_j)
        return self._within_reach(worth, needed_w, user)

    def expected_link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        scenario, least_fade = self.scenario, self._least_fade(needed_w, user)
        reached = np.exp(-least_fade)
        mean_power_w = least_fade * of_users(scenario.max_power_w, user) * reached * scaled_exp1(least_fade)
        return np.maximum(reached - energy_j(scenario, mean_power_w, user) / scenario.packet_price_j, 0)

    def earned(self, sent: Transmission) -> Array:
        cost = energy_j(self.scenario, sent.power_w)
        cost *= sent.in_rows(sent.offer.awake)
        cost /= self.scenario.packet_price_j
        return np.subtract(sent.delivered, cost, out=cost)

    def served(self, sent: Transmission, earned: Array) -> Array:
        return sent.delivered

    def search_terms(self, rate: Array, share: Array) -> tuple[Array, Array, bool]:
        """Return the terms for bits per joule. With packets, only the policy `central-reuse` needs them."""
        return Efficiency(self.scenario, self.link).search_terms(rate, share)

    def description(self) -> str:
        return "packets less their energy"

    def why_nothing_is_earned(self, links: Links) -> str:
        if (links.power.min(axis=2) <= self.scenario.max_power_w).any():
            return "Every packet costs more energy than it is worth. Raise packet_price_j."
        return super().why_nothing_is_earned(links)


class GivenUtility(AtTargetRate):
    """The numbers that the user gave in place of gains are the utilities themselves."""

    def valued(self, links: Links) -> Links:
        return Links(links.gain)

    def description(self) -> str:
        return ""

    def why_nothing_is_earned(self, links: Links) -> str:
        return "Every utility is 0, so nothing can be earned. Check the utilities."

    def why_channels_are_alike(self, links: Links) -> str:
        return "The given utilities leave almost every assignment equally good."


def _gains_are_alike(scenario: Scenario, links: Links) -> str:
    if np.allclose(links.gain, links.gain[..., :1], rtol=0.05, atol=0):
        return "Each user's channels are all alike: change gains or fading, or raise bandwidth_hz."
    users_are_alike = scenario.users > 1 and np.allclose(links.gain, links.gain[:, :1], rtol=0.05, atol=0)
    return _VALUED_ALIKE if users_are_alike else ""


def _usual_powers_w(links: Links) -> list[float]:
    """Return the median and the 90th percentile of the usable links' powers, to one digit."""
    return [float(f"{watts:.0e}") for watts in np.quantile(links.power[links.utility > 0], [0.5, 0.9])]


def _lower_the_circuit_power(scenario: Scenario, typical_w: float) -> str:
    """Suggest a lower circuit power, if it is so far above the links' powers that it hides them."""
    circuit_w = largest(scenario.circuit_power_w)
    return (
        f"circuit_power_w (now {circuit_w:g}) to about {typical_w:.0e}" if circuit_w > 2 * typical_w else ""
    )
