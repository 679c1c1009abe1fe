"""Custom objectives, which are given as a function in the setting `objective`.

The function is called as `objective(rate, power_w)`. It gets a radio's delivered rate in bit/s/Hz and all the
power that the radio consumes in watts, and it returns the radio's utility in that slot.
"""

from typing import Any

import numpy as np

from eeca_gym._internal.arrays import largest, of_users
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.elementwise import Elementwise
from eeca_gym.radio.power import EVERY_USER, energy_j
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.objective.at_chosen_power import AtChosenPower
from eeca_gym.simulation.objective.at_target_rate import AtTargetRate
from eeca_gym.simulation.objective.base import Objective

_ROUNDING_TOLERANCE = 1e-9
_GRID_POINTS = 40  # The function is checked on a grid with this many rates and this many powers.
# These are 64 equally likely values of an exponential fade with mean 1. A mean over them estimates the mean
# over all fades.
_TYPICAL_FADES = -np.log((np.arange(64) + 0.5) / 64)


class OwnObjective(Objective):
    """The part of a custom objective that is the same on every kind of link.

    Oracles rely on four conditions, which are checked on a grid when the objective is built. The utility is
    at most 1. More rate never lowers it. More power never raises it. A slot without a delivery is worth at
    most 0.

    Args:
        scenario: The settings.
        link: The model's link component.
        *arguments: Any further arguments of the subclass's other base class.
    """

    lowest_utility = -np.inf

    def __init__(self, scenario: Scenario, link: Any, *arguments: Any) -> None:
        super().__init__(scenario, link, *arguments)
        self._function = Elementwise(scenario, "objective", "rate", "power_w")
        rate = np.linspace(0, largest(link.highest_rates), _GRID_POINTS)[:, None]
        # Here and below, `user=...` says that the last axis is the users.
        idle_w = self._consumed_w(0.0, user=...)
        full_power_w = self._consumed_w(of_users(scenario.max_power_w), user=...)
        power_w = np.geomspace(np.min(idle_w), np.max(full_power_w), _GRID_POINTS)
        self._require_oracle_conditions(self._function.probed(rate, power_w))

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        if "scenario" in scenario.plugins["objective"].parameters:  # The function may then read the price.
            return {}
        return {"packet_price_j": "on your own objective, unless that function has a parameter scenario"}

    def utility_of_silence(self) -> float:
        """Return the least that a radio earns by staying awake and silent. It is at most 0."""
        return float(self._function(0.0, self._consumed_w(0.0, user=...)).min())

    def earned(self, transmission: Transmission) -> Array:
        delivered_rate = transmission.rate * transmission.delivered
        utility = self._utility(delivered_rate, transmission.power_w, user=...)
        return self.weighted(utility * transmission.awake)

    def served(self, transmission: Transmission, earned: Array) -> Array:
        return transmission.delivered

    def why_nothing_is_earned(self, links: Links) -> str:
        return (
            f"No link earns more than 0 under the objective {self.scenario.objective}. Check that function, "
            "and check that max_power_w is high enough."
        )

    def _utility(self, rate: Array, transmit_power_w: Any, user: Any) -> Array:
        """Call the function for radios that are awake, and limit its result to 1."""
        return np.minimum(self._function(rate, self._consumed_w(transmit_power_w, user)), 1)

    def _consumed_w(self, transmit_power_w: Any, user: Any) -> Any:
        """Return the mean power over a slot of a radio that is awake: circuit, sensing and amplifier."""
        return energy_j(self.scenario, self.link.drawn_w(transmit_power_w), user) / self.scenario.slot_s

    def _require_oracle_conditions(self, utility: Array) -> None:
        """Refuse a function that breaks a condition on which the oracles rely.

        The utilities are a grid with the axes (rates, powers). Both axes rise, and the first rate is 0.
        """
        refusal = self._function.refusal
        if utility.max() > 1 + _ROUNDING_TOLERANCE:
            raise refusal(
                f"returns up to {utility.max():.6g} in this scenario. A utility must be at most 1, because "
                "radios observe it. Divide the result by a constant, which changes no score."
            )
        if utility[0].max() > 0:
            raise refusal(
                f"returns {utility[0].max():.3g} for a rate of 0. A slot without a delivery must be worth at "
                "most 0, as it is for a radio that sleeps. Subtract a constant."
            )
        tolerance = _ROUNDING_TOLERANCE * np.abs(utility).max()
        falls_with_rate = (np.diff(utility, axis=0) < -tolerance).any()
        rises_with_power = (np.diff(utility, axis=1) > tolerance).any()
        if falls_with_rate or rises_with_power:
            raise refusal(
                "falls as the rate rises, or rises with the power, so no oracle can bound it. Check its "
                "arguments, since it is called as objective(rate, power_w). If you meant it to behave so, "
                "train with a reward of your own instead."
            )


class OwnAtTargetRate(OwnObjective, AtTargetRate):
    """A custom objective for links that send at a target rate."""

    def unweighted_link_utility(self, rate: Array, needed_w: Array, user: Any) -> Array:
        # The function is never called with more than the maximum power, even for links in outage.
        power_w = np.minimum(needed_w, of_users(self.scenario.max_power_w, user))
        return self._zero_in_outage(self._utility(rate[..., None], power_w, user), needed_w, user)

    def unweighted_expected_utility(self, rate: Array, needed_w: Array, user: Any) -> Array:
        """Estimate each link's mean utility over the slot's fade, from a fixed set of fades."""
        # The fade exceeds `outage_fade` with probability exp(-outage_fade). The excess is then again
        # exponential with mean 1, so all the typical fades can be spent on links that avoid outage.
        outage_fade = self._outage_fade(needed_w, user)
        total_utility = sum(
            self.unweighted_link_utility(rate, needed_w / (outage_fade + excess), user)
            for excess in _TYPICAL_FADES
        )
        return np.exp(-outage_fade) * total_utility / len(_TYPICAL_FADES)


class OwnAtChosenPower(OwnObjective, AtChosenPower):
    """A custom objective for links on which the radio chooses its power."""

    def unweighted_utility(self, rate: Array, power_w: Any, user: Any) -> Array:
        return self._utility(rate, power_w, user)

    def link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        return np.maximum(super().link_utility(rate, needed_w, user), 0)
