"""Links with ideal power control: each user sends with just the power that its target rate needs."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from eeca_gym import theory
from eeca_gym._internal.arrays import largest, of_users, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import unless
from eeca_gym.radio import power
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channel import OF_GENERATED_GAINS
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.link.rate_curves import Shannon
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.moment import Links

_BYTES_PER_LINK = 320  # state, observation and a protocol's working arrays
_OF_CHOSEN_POWER = "power_levels", "max_sinr_db", "snr_gap_db", "amplifier_efficiency"
_OF_THE_RADIO = (
    *OF_GENERATED_GAINS,
    *_OF_CHOSEN_POWER,
    *("objective", "bandwidth_hz", "noise_dbm_hz", "noise_figure_db", "circuit_power_w", "max_power_w"),
    *("target_rate", "goodput_fraction", "rate_rule", "rate_rule_m"),
    *("slot_s", "contention_fraction", "sensing_power_w"),
)


class Link(Component):
    """The component that says what happens to the data that users send.

    Attributes:
        transmit: Plays the links of one slot, from its moment, its offer and the result of the contention.
    """

    def __init__(self, transmit: Callable[..., Transmission]) -> None:
        self.transmit = transmit

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        return scenario.channels * _BYTES_PER_LINK + 512


class TargetRate(Link):
    """Each user has a target rate, and is in outage on a channel where that needs too much power.

    Attributes:
        curve: How the rate depends on the SINR.
    """

    def __init__(self, scenario: Scenario, curve: Shannon, transmit: Callable[..., Transmission]) -> None:
        super().__init__(transmit)
        self.scenario, self.curve = scenario, curve

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        unused = {"goodput_fraction": "unless objective is goodput"}
        unused |= unless(scenario.rate_rule == "theorem-1", "rate_rule is theorem-1", "rate_rule_m")
        return unused | dict.fromkeys(_OF_CHOSEN_POWER, "unless power is chosen")

    @classmethod
    def records(cls, slot: Any) -> dict[str, Array]:
        return {"bits": slot.bits, "joules": slot.energy_j, "power_w": slot.transmit_power_w}

    @classmethod
    def tallies(cls, slot: Any, records: dict[str, Array]) -> dict[str, Array]:
        served_w = records["power_w"] * records["served"]
        return {"bits_per_joule": ratio(records["bits"], records["joules"]), "served_power_w": served_w}

    @cached_property
    def highest_rates(self) -> Any:
        """The most that a delivery can carry in bit/s/Hz, for all users or for each."""
        return of_users(self.scenario.target_rate)

    @cached_property
    def best_efficiency(self) -> float:
        """The largest rate over circuit power, in bit/s/Hz per watt. Every radio knows this scale."""
        return largest(self.highest_rates / of_users(self.scenario.circuit_power_w))

    def targets(self, mean_gain: Array) -> tuple[Array, Array]:
        """Return each user's delivered rate in bit/s/Hz, and the SINR that it needs for that."""
        rate = np.full(mean_gain.shape, self.scenario.target_rate)
        rate = self._lowered_by_theorem_1(rate, theory.rate_limit, mean_gain)
        return rate, self.curve.required_sinr(rate)

    def for_users(self, mean_gain: Array) -> Callable[[Array], Links]:
        """Return a function from the gains of users with these mean gains to their links."""
        return partial(self._links, mean_gain, *self.targets(mean_gain))

    def _links(self, mean_gain: Array, rate: Array, sinr: Array, gain: Array) -> Links:
        return Links(None, gain, power.required_power(self.scenario, sinr, gain), mean_gain, rate)

    def _lowered_by_theorem_1(self, target: Array, limit: Callable[..., Any], mean_gain: Array) -> Array:
        scenario = self.scenario
        if scenario.rate_rule == "fixed":
            return target
        snr = of_users(scenario.max_power_w) * mean_gain / power.noise_power_w(scenario)
        return np.minimum(target, limit(snr, max(scenario.users, 2), scenario.rate_rule_m, scenario.channels))


class Goodput(TargetRate):
    """The paper's goodput model: at a given SINR, the share 1 - exp(-SINR) of the sent bits arrives."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return {
            name: reason for name, reason in super().unused(scenario).items() if name != "goodput_fraction"
        }

    @cached_property
    def highest_rates(self) -> Any:
        return of_users(self.scenario.target_rate) * self.scenario.goodput_fraction

    def targets(self, mean_gain: Array) -> tuple[Array, Array]:
        fraction = np.full(mean_gain.shape, self.scenario.goodput_fraction)
        fraction = self._lowered_by_theorem_1(fraction, theory.goodput_limit, mean_gain)
        return np.full(mean_gain.shape, self.scenario.target_rate) * fraction, -np.log1p(-fraction)


class NoRadio(Link):
    """The user's numbers replace the whole radio, so this link only passes them on."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return dict.fromkeys(_OF_THE_RADIO, "on given utilities, which replace the radio")

    def for_users(self, mean_gain: Array) -> Callable[[Array], Links]:
        return partial(Links, None)
