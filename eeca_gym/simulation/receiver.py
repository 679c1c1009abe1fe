"""What a radio measures of its own link in a slot, as features of its observation."""

import math
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users
from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.radio import power, rates
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.component import Component

_LOUDEST_DB = 60  # the most interference that an observation tells apart, above the noise
_SNR_SPAN_DB = 120  # the range of an observed SNR, which begins at -20 dB


class Receiver(Component):
    """The receiver for a target rate in one collision domain. It adds no features to the observation."""


class InterferenceReceiver(Receiver):
    """The receiver measures the interference on every channel. The radio knows the power that it used."""

    rows: tuple[str, ...] = ("interference", "interfered_utility")
    own: tuple[str, ...] = ("power",)

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        known, last = networks.csi.links, networks.last
        rise = networks.noise_rise(last)
        power_w = np.zeros(rise.shape[:2]) if last is None else last.transmit_power_w
        return {
            "interference": np.minimum(10 * np.log10(rise) / _LOUDEST_DB, 1),
            "interfered_utility": networks.csi.utility_at(known.rate, known.power * rise),
            "power": power_w / (power_w + networks.scenario.circuit_power_w),
        }


class RateReceiver(Receiver):
    """A radio that chooses its power also observes its SNR on every channel, and the rate that it got."""

    rows, own = (*InterferenceReceiver.rows, "snr"), ("power", "rate")

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        scenario, known, last = networks.scenario, networks.csi.links, networks.last
        rise = networks.noise_rise(last)
        sent_w, rate = np.zeros((2, *rise.shape[:2])) if last is None else (last.transmit_power_w, last.rate)
        span_db = rates.LEVEL_DB * (scenario.power_levels - 1)
        return {
            "interference": _on_db_scale(rise, 1.0, _LOUDEST_DB),
            "interfered_utility": networks.csi.utility_at(known.rate, known.power * rise),
            "snr": observed_snr(scenario, known.gain) if known.observed_snr is None else known.observed_snr,
            "power": _on_db_scale(sent_w / of_users(scenario.max_power_w), 10 ** (-span_db / 10), span_db),
            "rate": rate / networks.model.link.curve.peak_rate,
        }


def observed_snr(scenario: Scenario, gain: Array) -> Array:
    """Return the SNR at the maximum power, on the observation's scale from 0 to 1."""
    received_w = gain * of_users(scenario.max_power_w, power.EVERY_USER)
    return _on_db_scale(received_w, power.noise_power_w(scenario) / 100, _SNR_SPAN_DB)


def _on_db_scale(values: Array, lowest: float, span_db: float) -> Array:
    """Map `lowest` to 0, and a value `span_db` above it to 1. Logarithms are fastest in float32."""
    # Just short of the top, so that rounding cannot pass 1.
    clipped = _clipped(values, 1 / lowest, 10 ** (span_db / 10 * (1 - 1e-6)))
    return np.log(clipped) * (10 / math.log(10) / span_db)


@kernel
def _clipped(values: Array, factor: float, highest: float) -> Array:
    flat, out = values.ravel(), np.empty(values.size, np.float32)
    for i in range(len(flat)):
        out[i] = min(max(flat[i] * factor, 1.0), highest)
    return out.reshape(values.shape)
