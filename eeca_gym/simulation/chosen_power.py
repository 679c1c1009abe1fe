"""The link model in which each radio chooses its power, and gets the rate that its SINR allows."""

import math
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users
from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.errors import InputError
from eeca_gym.radio import power, rates
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.link import LOUDEST_DB, Interference, TargetSINR, Transmission
from eeca_gym.simulation.mac.race import Access
from eeca_gym.simulation.mac.tones import COLLIDED, WON, sent_tone
from eeca_gym.simulation.world import Links, Moment

_SNR_SPAN_DB = 120  # in an observation, from -20 dB


def send_with(
    moment: Moment, channel: Array, power_w: Array, through: Array, network: Array | None = None
) -> tuple[Array, Array]:
    """The rates and utilities. Only those that get `through` have any, but all with a power interfere."""
    scenario, links = moment.scenario, moment.links
    absent = moment.absent if network is None else moment.absent[network]
    played = np.arange(len(channel)) if network is None else network, channel, power_w, through
    rate = rates.sinr_rates(
        *played, links.power, links.cross_gain, power.noise_power_w(scenario), rates.cap(scenario)
    )
    return rate, rates.slot_utility(scenario, rate, power_w, absent)


class AtChosenPower(Interference):
    """A learner states a level, and a policy watts. A user that states neither sends at its maximum."""

    rate: Any = None
    replay = Transmission.replay

    def __init__(self, moment: Moment, decision: Decision, access: Access) -> None:
        self.moment, self.access, self.outcome = moment, access, access.outcome
        scenario, network = moment.scenario, access.network
        rows = slice(None) if network is None else network
        max_w, self._chosen_w = of_users(scenario.max_power_w), decision.further.get("power_w", np.nan)
        if (level := decision.further.get("power")) is not None:
            by_level_w = max_w * rates.level_share(level, scenario.power_levels)
            self._chosen_w = (
                np.fmax(self._chosen_w, by_level_w) if "power_w" in decision.further else by_level_w
            )
        power_w = np.fmin(self._chosen_w, max_w, out=np.empty(moment.absent.shape))
        self.power_w = power_w[rows] * sent_tone(self.outcome)
        if scenario.outside_start_probability:  # no power is enough against a primary user
            jammed = np.take_along_axis(moment.outside[rows], access.channel, axis=1)
            self.outcome = np.where(jammed & (self.outcome == WON), np.int8(COLLIDED), self.outcome)
        self.rate, self.utility = send_with(
            moment, access.channel, self.power_w, self.outcome == WON, network
        )

    @property
    def drawn_w(self) -> Array:
        return self.power_w / self.moment.scenario.amplifier_efficiency

    @property
    def unstated(self) -> Array:
        """Who sent without stating a power."""
        return np.isnan(self._chosen_w) & sent_tone(self.outcome)

    def measured(self) -> Array:
        return self._medium.measured(self)

    def interference_w(self) -> Array:
        return self._medium.interference_w(self)

    @property
    def _medium(self) -> Any:
        return Transmission if self.moment.links.cross_gain is None else Interference


class ChosenPower(TargetSINR):
    """A link's target is the peak rate, and its utility what the best power for itself would give."""

    name, chooses_power, transmit = "chosen", True, AtChosenPower
    rows, own = (*TargetSINR.rows, "snr"), ("power", "rate")
    best_efficiency = staticmethod(rates.best_efficiency)

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        cls.require_radio(scenario)
        if scenario.objective == "goodput":
            raise InputError(
                "goodput assumes a fixed rate. With power=chosen, set objective to rate, ee or gee."
            )
        if not scenario.model.traffic.saturated:
            raise InputError(
                "A packet fills a slot at the target rate, and with power=chosen there is none. "
                "Set traffic=saturated, or power=target."
            )

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        of_targets = "target_rate", "goodput_fraction", "rate_rule", "rate_rule_m"
        return dict.fromkeys(of_targets, "with power=chosen, where the rate follows from the SINR")

    @classmethod
    def action_parts(cls, scenario: Scenario) -> dict[str, int]:
        return {"power": scenario.power_levels}

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        scenario, known, last = networks.scenario, networks.csi.links, networks.last
        rise = networks.noise_rise(last)
        sent_w, rate = np.zeros((2, *rise.shape[:2])) if last is None else (last.transmit_power_w, last.rate)
        span_db = rates.LEVEL_DB * (scenario.power_levels - 1)
        return {
            "interference": _on_db_scale(rise, 1.0, LOUDEST_DB),
            "interfered_utility": cls.utility(scenario, known.rate, known.power * rise),
            "snr": _observed_snr(scenario, known.gain) if known.observed_snr is None else known.observed_snr,
            "power": _on_db_scale(sent_w / of_users(scenario.max_power_w), 10 ** (-span_db / 10), span_db),
            "rate": rate / rates.peak_rate(scenario),
        }

    @staticmethod
    def targets(scenario: Scenario, mean_gain: Array) -> tuple[Array, Array]:
        max_sinr = 10 ** (scenario.max_sinr_db / 10)
        return np.full(mean_gain.shape, rates.peak_rate(scenario)), np.full(mean_gain.shape, max_sinr)

    @staticmethod
    def utility(scenario: Scenario, rate: Array, needed_w: Array, user: Any = power.EVERY_USER) -> Array:
        power_w, best_rate = rates.best_power(scenario, needed_w, user)
        return rates.own_utility(scenario, best_rate, power_w, user)

    expected_utility = utility  # there is no closed form, so it is taken at the mean gain

    def alone(self, gain: Array) -> Links:
        return super().alone(gain)._replace(observed_snr=_observed_snr(self._scenario, gain))


def _observed_snr(scenario: Scenario, gain: Array) -> Array:
    received_w = gain * of_users(scenario.max_power_w, power.EVERY_USER)
    return _on_db_scale(received_w, power.noise_power_w(scenario) / 100, _SNR_SPAN_DB)


def _on_db_scale(values: Array, lowest: float, span_db: float) -> Array:
    """From 0 at `lowest` to 1 at so many dB above it. Logarithms are fastest in float32."""
    # Just short of the top, so that rounding cannot pass 1.
    clipped = _clipped(values, 1 / lowest, 10 ** (span_db / 10 * (1 - 1e-6)))
    return np.log(clipped) * (10 / math.log(10) / span_db)


@kernel
def _clipped(values: Array, factor: float, highest: float) -> Array:
    flat, out = values.ravel(), np.empty(values.size, np.float32)
    for i in range(len(flat)):
        out[i] = min(max(flat[i] * factor, 1.0), highest)
    return out.reshape(values.shape)
