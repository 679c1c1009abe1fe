"""The user's own objective: a function from a radio's rate and consumed power to its utility."""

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

_ROUNDING = 1e-9
_PROBES = 40  # of the rate, and of the power
_FADES = -np.log((np.arange(64) + 0.5) / 64)  # equally likely values of a unit exponential


class OwnObjective(Objective):
    """What the user's objective does on any link.

    Oracles rely on three things, which are checked here on a grid: more rate never lowers the utility, more
    power never raises it, and a slot without a delivery is worth at most 0.
    """

    lowest_utility = -np.inf

    def __init__(self, scenario: Scenario, link: Any, *arguments: Any) -> None:
        super().__init__(scenario, link, *arguments)
        self._function = Elementwise(scenario, "objective", "rate", "power_w")
        rate = np.linspace(0, largest(link.highest_rates), _PROBES)[:, None]
        least_w, most_w = (self._consumed_w(w, ...) for w in (0.0, of_users(scenario.max_power_w)))
        power_w = np.geomspace(np.min(least_w), np.max(most_w), _PROBES)
        self._check(self._function.probed(rate, power_w))

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        reads_it = "scenario" in scenario.plugins["objective"].parameters
        return {} if reads_it else {"packet_price_j": "on your own objective, unless that takes scenario"}

    def utility_of_silence(self) -> float:
        """Return the least that a radio earns by staying awake and silent. It is at most 0."""
        return float(self._function(0.0, self._consumed_w(0.0, ...)).min())

    def earned(self, sent: Transmission) -> Array:
        return self._utility(sent.rate * sent.delivered, sent.power_w, ...) * sent.in_rows(sent.offer.awake)

    def served(self, sent: Transmission, earned: Array) -> Array:
        return sent.delivered

    def why_nothing_is_earned(self, links: Links) -> str:
        return f"No link earns more than 0 under {self.scenario.objective}. Check it, and max_power_w."

    def _utility(self, rate: Array, transmit_power_w: Any, user: Any) -> Array:
        return np.minimum(self._function(rate, self._consumed_w(transmit_power_w, user)), 1)

    def _consumed_w(self, transmit_power_w: Any, user: Any) -> Any:
        """Return the mean power over a slot of a radio that is awake: circuit, sensing and amplifier."""
        return energy_j(self.scenario, self._drawn_w(transmit_power_w), user) / self.scenario.slot_s

    def _drawn_w(self, transmit_power_w: Any) -> Any:
        return transmit_power_w

    def _check(self, utility: Array) -> None:
        """Refuse an objective that breaks a condition on which the oracles rely.

        The utilities are a grid of (rates, powers). Both axes rise, and the first rate is 0.
        """
        refusal, slack = self._function.refusal, _ROUNDING * np.abs(utility).max()
        if utility.max() > 1 + _ROUNDING:
            raise refusal(
                f"returns up to {utility.max():.6g} in this scenario. A utility is at most 1, since radios "
                "observe it. Divide it by a constant, which changes no score."
            )
        if utility[0].max() > 0:
            raise refusal(
                f"returns {utility[0].max():.3g} for a rate of 0. A slot without a delivery must be worth at "
                "most 0, as it is for a radio that sleeps. Subtract a constant."
            )
        if (np.diff(utility, axis=0) < -slack).any() or (np.diff(utility, axis=1) > slack).any():
            raise refusal(
                "falls as the rate rises, or rises with the power, so no oracle can bound it. It is called "
                "as objective(rate, power_w). For any other aim, train with a reward of your own."
            )


class OwnAtTargetRate(OwnObjective, AtTargetRate):
    def link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        power_w = np.minimum(needed_w, of_users(self.scenario.max_power_w, user))
        return self._within_reach(self._utility(rate[..., None], power_w, user), needed_w, user)

    def expected_link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        """Return each link's mean utility over the slot's fade."""
        # Past the least fade that avoids outage, the fade is again a unit exponential.
        least_fade = self._least_fade(needed_w, user)
        utilities = (self.link_utility(rate, needed_w / (least_fade + fade), user) for fade in _FADES)
        return np.exp(-least_fade) * sum(utilities) / len(_FADES)


class OwnAtChosenPower(OwnObjective, AtChosenPower):
    def own_utility(self, rate: Array, power_w: Any, user: Any = EVERY_USER) -> Array:
        return self._utility(rate, power_w, user)

    def link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        return np.maximum(super().link_utility(rate, needed_w, user), 0)

    def _drawn_w(self, transmit_power_w: Any) -> Any:
        return transmit_power_w / self.scenario.amplifier_efficiency
