"""The base class of the link component, and the links on which each user has a target rate.

Such a user has ideal power control, so it sends with just the power that its target needs. If that is more
than its maximum power, the user is in outage on that channel and delivers nothing. "The paper" is Naparstek
et al., arXiv:1401.1671, whose formulas are in `eeca_gym.theory`.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from eeca_gym import theory
from eeca_gym._internal.arrays import largest, of_users, on_channel, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import unless
from eeca_gym.radio import power
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.channel import GENERATED_GAIN_SETTINGS
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.link.rate_curves import Shannon
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.mac.race import Access
from eeca_gym.simulation.mac.tones import WON
from eeca_gym.simulation.moment import Links, Moment, Offer

# This estimate for one user on one channel covers the state, the observation and a protocol's own arrays.
_BYTES_PER_LINK = 320
_FIXED_BYTES_PER_USER = 512
_CHOSEN_POWER_SETTINGS = "power_levels", "max_sinr_db", "snr_gap_db", "amplifier_efficiency"
_RADIO_SETTINGS = (
    *GENERATED_GAIN_SETTINGS,
    *_CHOSEN_POWER_SETTINGS,
    "bandwidth_hz",
    "noise_dbm_hz",
    "noise_figure_db",
    "circuit_power_w",
    "max_power_w",
    "target_rate",
    "goodput_fraction",
    "rate_rule",
    "rate_rule_m",
    "slot_s",
    "contention_fraction",
    "sensing_power_w",
)


class Link(Component):
    """The component that says what happens to the data that users send.

    Attributes:
        transmit: A function that builds the `Transmission` of one slot. It takes the slot's `Moment`, its
            `Offer`, and the `Access` in which the contention ended.
    """

    def __init__(self, transmit: Callable[..., Transmission]) -> None:
        self.transmit = transmit

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        return scenario.channels * _BYTES_PER_LINK + _FIXED_BYTES_PER_USER

    def in_outage(self, moment: Moment, offer: Offer) -> Array:
        """Return whether each user could not send on its chosen channel, even if nobody else were there.

        The result has shape (networks, users). It has no meaning for a silent user.
        """
        raise NotImplementedError

    def as_acknowledged(self, real: Transmission, access: Access, known_links: Links) -> Transmission:
        """Return the transmissions as radios imagine them if they learn only whether their data arrived.

        Args:
            real: The transmissions that really took place.
            access: The attempts, as `WON` for a delivery and otherwise as `COLLIDED`.
            known_links: The links as the radios knew them before the slot.
        """
        raise NotImplementedError


class TargetRate(Link):
    """The link on which each user sends with just the power that meets its target rate.

    Attributes:
        curve: How the rate depends on the signal-to-interference-plus-noise ratio (SINR).
    """

    def __init__(self, scenario: Scenario, curve: Shannon, transmit: Callable[..., Transmission]) -> None:
        super().__init__(transmit)
        self.scenario, self.curve = scenario, curve

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        unused = {"goodput_fraction": "unless objective is goodput"}
        unused |= unless(scenario.rate_rule == "theorem-1", "rate_rule is theorem-1", "rate_rule_m")
        return unused | dict.fromkeys(_CHOSEN_POWER_SETTINGS, "unless power is chosen")

    @classmethod
    def records(cls, slot: Any) -> dict[str, Array]:
        return {"bits": slot.bits, "joules": slot.energy_j, "power_w": slot.transmit_power_w}

    @classmethod
    def tallies(cls, slot: Any, records: dict[str, Array]) -> dict[str, Array]:
        return {
            "bits_per_joule": ratio(records["bits"], records["joules"]),
            "served_power_w": records["power_w"] * records["served"],
        }

    @cached_property
    def highest_rates(self) -> Any:
        """The highest rate that a delivery can carry in bit/s/Hz, as one number or one for each user."""
        return of_users(self.scenario.target_rate)

    @cached_property
    def best_efficiency(self) -> float:
        """The largest ratio of rate to circuit power that any user has, in bit/s/Hz per watt.

        No link can be more efficient, so utilities are divided by this scale. Every radio knows it.
        """
        return largest(self.highest_rates / of_users(self.scenario.circuit_power_w))

    def drawn_w(self, transmit_power_w: Any) -> Any:
        """Return the watts that the amplifier draws for a transmit power."""
        return transmit_power_w

    def asked_power_w(self, decision: Decision, needed_w: Array) -> Array:
        """Return the power that each user wants to send with, given what its channel needs for the target.

        The result is NaN for a user that could choose its power, but has stated none.
        """
        return needed_w

    def least_power_w(self, needed_w: Array) -> Array:
        """Return the least transmit power with which a radio would send on each link, given `Links.power`."""
        return needed_w

    def least_useful_power_w(self, needed_w: Array) -> Array:
        """Return the least transmit power with which each link delivers any data, given `Links.power`."""
        return self.least_power_w(needed_w)

    def in_outage(self, moment: Moment, offer: Offer) -> Array:
        channel = offer.decision.channel
        limit_w = moment.scenario.max_power_w if offer.max_power_w is None else offer.max_power_w
        return on_channel(moment.links.power, channel, channel >= 0) > limit_w

    def as_acknowledged(self, real: Transmission, access: Access, known_links: Links) -> Transmission:
        return Transmission(self._moment_as_acknowledged(real, access, known_links), real.offer, access)

    @staticmethod
    def _moment_as_acknowledged(real: Transmission, access: Access, known_links: Links) -> Moment:
        """Return the slot's world, with the estimated links of the radios that got no sample of their own."""
        true_links = real.moment.links
        if known_links is true_links:
            return real.moment
        needed_w = np.where((access.outcome == WON)[..., None], true_links.power, known_links.power)
        return real.moment._replace(links=true_links._replace(power=needed_w))

    def targets(self, mean_gain: Array) -> tuple[Array, Array]:
        """Return the rate in bit/s/Hz that each user delivers, and the linear SINR that it needs for that.

        The users' mean gains and both results have shape (networks, users).
        """
        rate = np.full(mean_gain.shape, self.scenario.target_rate)
        rate = self._apply_rate_rule(rate, theory.rate_limit, mean_gain)
        return rate, self.curve.required_sinr(rate)

    def for_users(self, mean_gain: Array) -> Callable[[Array], Links]:
        """Fix the users' targets, and return a function that turns their gains in a slot into `Links`.

        The mean gains have shape (networks, users). The function takes gains with shape
        (networks, users, channels), and leaves the utilities for the objective to fill in.
        """
        rate, sinr = self.targets(mean_gain)
        return partial(self._links, mean_gain, rate, sinr)

    def _links(self, mean_gain: Array, rate: Array, sinr: Array, gain: Array) -> Links:
        needed_w = power.required_power(self.scenario, sinr, gain)
        return Links(None, gain, needed_w, mean_gain, rate)

    def _apply_rate_rule(self, target: Array, limit_formula: Callable[..., Any], mean_gain: Array) -> Array:
        """Lower each user's target to the limit of the paper's Theorem 1, if `rate_rule` asks for that."""
        scenario = self.scenario
        if scenario.rate_rule == "fixed":
            return target
        mean_snr = of_users(scenario.max_power_w) * mean_gain / power.noise_power_w(scenario)
        limit = limit_formula(mean_snr, max(scenario.users, 2), scenario.rate_rule_m, scenario.channels)
        return np.minimum(target, limit)


class Goodput(TargetRate):
    """The link of the paper's goodput model, in which the share 1 - exp(-SINR) of the sent bits arrives.

    Each user sends at `target_rate`, with just the power at which that share is `goodput_fraction`.
    """

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        unused = super().unused(scenario)
        del unused["goodput_fraction"]
        return unused

    @cached_property
    def highest_rates(self) -> Any:
        return of_users(self.scenario.target_rate) * self.scenario.goodput_fraction

    def targets(self, mean_gain: Array) -> tuple[Array, Array]:
        fraction = np.full(mean_gain.shape, self.scenario.goodput_fraction)
        fraction = self._apply_rate_rule(fraction, theory.goodput_limit, mean_gain)
        delivered_rate = np.full(mean_gain.shape, self.scenario.target_rate) * fraction
        return delivered_rate, -np.log1p(-fraction)


class NoRadio(Link):
    """The link for a scenario that gives the utilities directly, and so has no radio model.

    The channel delivers those utilities in place of gains. This link passes them on in `Links.gain`, from
    where the objective `GivenUtility` moves them to `Links.utility`.
    """

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return dict.fromkeys(_RADIO_SETTINGS, "on given utilities, which replace the radio")

    def in_outage(self, moment: Moment, offer: Offer) -> Array:
        channel = offer.decision.channel
        return on_channel(moment.links.utility, channel, channel >= 0) == 0

    def as_acknowledged(self, real: Transmission, access: Access, known_links: Links) -> Transmission:
        return self.transmit(real.moment, real.offer, access)

    def for_users(self, mean_gain: Array) -> Callable[[Array], Links]:
        """Return a function that wraps the given utilities in `Links`, as its field `gain`."""
        return partial(Links, None)
