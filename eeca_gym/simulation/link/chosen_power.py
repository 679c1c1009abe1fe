"""Links on which each radio chooses its power, and gets the rate that its SINR allows."""

from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from eeca_gym._internal.arrays import of_users
from eeca_gym._internal.compiled import Array
from eeca_gym.radio import power, rates
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.link.rate_curves import Shannon
from eeca_gym.simulation.link.target_rate import TargetRate
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.mac.race import Access
from eeca_gym.simulation.mac.tones import COLLIDED, WON, sent_tone
from eeca_gym.simulation.moment import Links, Moment, Offer
from eeca_gym.simulation.receiver import observed_snr


class ChosenPower(TargetRate):
    """The link on which each radio chooses its power.

    A user's target is the peak rate, so `Links.power` is the power that reaches the cap on the SINR.

    Args:
        scenario: The settings.
        curve: How the rate depends on the SINR.
        measures_like: The kind of transmission that says what receivers measure on this medium.
    """

    def __init__(self, scenario: Scenario, curve: Shannon, measures_like: type[Transmission]) -> None:
        super().__init__(scenario, curve, partial(AtChosenPower, self))
        self.measures_like = measures_like

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        of_targets = "target_rate", "goodput_fraction", "rate_rule", "rate_rule_m"
        unused = dict.fromkeys(of_targets, "with power=chosen, where the rate follows from the SINR")
        return unused | ({"snr_gap_db": "on your own rate_function"} if scenario.rate_function else {})

    @classmethod
    def action_parts(cls, scenario: Scenario) -> dict[str, int]:
        return {"power": scenario.power_levels}

    @classmethod
    def records(cls, slot: Any) -> dict[str, Array]:
        return super().records(slot) | {"rate": slot.rate}

    @classmethod
    def tallies(cls, slot: Any, records: dict[str, Array]) -> dict[str, Array]:
        return super().tallies(slot, records) | {"stated_no_power": slot.transmission.stated_no_power}

    @cached_property
    def highest_rates(self) -> float:
        return self.curve.peak_rate

    def targets(self, mean_gain: Array) -> tuple[Array, Array]:
        max_sinr = 10 ** (self.scenario.max_sinr_db / 10)
        return np.full(mean_gain.shape, self.curve.peak_rate), np.full(mean_gain.shape, max_sinr)

    def rate_at(self, power_w: Any, needed_w: Array) -> Array:
        """Return the rate in bit/s/Hz of links that reach the cap on the SINR with `needed_w`."""
        return self.curve.rate_at_share(np.minimum(power_w / needed_w, 1))

    def rates_together(
        self, links: Links, channel: Array, power_w: Array, through: Array, network: Array | None = None
    ) -> Array:
        """Return the rates as (rows, users). Any power interferes, but a rate also needs `through`."""
        network = np.arange(len(channel)) if network is None else network
        noise_w = power.noise_power_w(self.scenario)
        share = rates.sinr_shares(network, channel, power_w, through, links.power, links.cross_gain, noise_w)
        return self.curve.rate_at_share(share)

    def _links(self, mean_gain: Array, rate: Array, sinr: Array, gain: Array) -> Links:
        links = super()._links(mean_gain, rate, sinr, gain)
        return links._replace(observed_snr=observed_snr(self.scenario, gain))


class AtChosenPower(Transmission):
    """One slot's transmissions at the powers that the radios chose.

    A learner states a power level, and a policy states watts. The default is the maximum power.
    """

    rate: Any = None

    def __init__(self, link: ChosenPower, moment: Moment, offer: Offer, access: Access) -> None:
        super().__init__(moment, offer, access)
        self._link, scenario, stated = link, moment.scenario, offer.decision.further
        max_w, self._chosen_w = of_users(scenario.max_power_w), stated.get("power_w", np.nan)
        if (level := stated.get("power")) is not None:
            by_level_w = max_w * rates.level_share(level, scenario.power_levels)
            self._chosen_w = np.fmax(self._chosen_w, by_level_w) if "power_w" in stated else by_level_w
        limit_w = max_w if offer.max_power_w is None else offer.max_power_w
        power_w = np.fmin(self._chosen_w, limit_w, out=np.empty(moment.absent.shape))
        self.power_w = self.in_rows(power_w) * sent_tone(self.outcome)
        if moment.has_primary_users:  # no power is enough against a primary user
            jammed = np.take_along_axis(self.in_rows(moment.outside), access.channel, axis=1)
            self.outcome = np.where(jammed & (self.outcome == WON), np.int8(COLLIDED), self.outcome)
        through = self.outcome == WON
        self.rate = link.rates_together(moment.links, access.channel, self.power_w, through, access.network)

    def replay(self, access: Access) -> Transmission:
        return AtChosenPower(self._link, self.moment, self.offer, access)

    def after_losing(self, lost: Array) -> Self:
        changed = super().after_losing(lost)
        changed.rate = self.rate * ~lost
        return changed

    @property
    def drawn_w(self) -> Array:
        return self.power_w / self.moment.scenario.amplifier_efficiency

    @property
    def delivered(self) -> Array:
        return self.rate > 0

    @property
    def stated_no_power(self) -> Array:
        """Which users sent without stating a power."""
        return np.isnan(self._chosen_w) & sent_tone(self.outcome)

    def measured(self) -> Array:
        return self._link.measures_like.measured(self)

    def interference_w(self) -> Array:
        return self._link.measures_like.interference_w(self)
