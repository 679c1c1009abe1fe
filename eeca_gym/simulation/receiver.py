"""The receiver component, which turns a radio's measurements of its own link into observation features.

Every feature runs from 0 to 1. Interference is measured as the noise rise, which is
(noise + interference) / noise at the receiver in the last slot.
"""

import math
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users
from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.radio import power, rates
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.component import Component

_NOISE_RISE_SPAN_DB = 60  # The feature `interference` reaches 1 at this noise rise.
_SNR_SPAN_DB = 120  # The feature `snr` is 0 at an SNR of -20 dB, and reaches 1 this many dB higher.


class Receiver(Component):
    """The receiver for a target rate in one collision domain. It adds no features to the observation."""


class InterferenceReceiver(Receiver):
    """The receiver for a target rate on the spatial medium, which measures interference on every channel.

    It adds these features:

    - `interference` is each channel's noise rise in dB, divided by 60.
    - `interfered_utility` is the utility that each channel would have under that noise rise.
    - `power` is the radio's last transmit power P, as P / (P + circuit power).
    """

    rows: tuple[str, ...] = ("interference", "interfered_utility")
    own: tuple[str, ...] = ("power",)

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        known_links, feedback = networks.csi.links, networks.feedback
        noise_rise = networks.noise_rise(feedback)
        power_w = np.zeros(noise_rise.shape[:2]) if feedback is None else feedback.transmit_power_w
        return {
            "interference": np.minimum(10 * np.log10(noise_rise) / _NOISE_RISE_SPAN_DB, 1),
            "interfered_utility": networks.csi.utility_at(known_links.rate, known_links.power * noise_rise),
            "power": power_w / (power_w + networks.scenario.circuit_power_w),
        }


class RateReceiver(Receiver):
    """The receiver of a radio that chooses its power.

    It has the features `interference` and `interfered_utility` of `InterferenceReceiver`, and adds these:

    - `snr` is each channel's signal-to-noise ratio at the maximum power, on a dB scale.
    - `power` is the radio's last transmit power, on a dB scale from the lowest power level to the maximum.
    - `rate` is the rate that it delivered in the last slot, as a share of the peak rate.
    """

    rows = (*InterferenceReceiver.rows, "snr")
    own = ("power", "rate")

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        scenario, known_links, feedback = networks.scenario, networks.csi.links, networks.feedback
        noise_rise = networks.noise_rise(feedback)
        if feedback is None:
            power_w = rate = np.zeros(noise_rise.shape[:2])
        else:
            power_w, rate = feedback.transmit_power_w, feedback.rate
        snr = known_links.observed_snr
        if snr is None:  # Estimated links, unlike true ones, do not come with this feature.
            snr = observed_snr(scenario, known_links.gain)
        power_span_db = rates.LEVEL_DB * (scenario.power_levels - 1)
        power_share = power_w / of_users(scenario.max_power_w)
        return {
            "interference": _on_db_scale(noise_rise, 1.0, _NOISE_RISE_SPAN_DB),
            "interfered_utility": networks.csi.utility_at(known_links.rate, known_links.power * noise_rise),
            "snr": snr,
            "power": _on_db_scale(power_share, 10 ** (-power_span_db / 10), power_span_db),
            "rate": rate / networks.model.link.curve.peak_rate,
        }


def observed_snr(scenario: Scenario, gain: Array) -> Array:
    """Return the feature `snr`, from 0 to 1, for linear gains with shape (networks, users, channels)."""
    received_w = gain * of_users(scenario.max_power_w, power.EVERY_USER)
    lowest_w = power.noise_power_w(scenario) / 100  # This received power gives an SNR of -20 dB.
    return _on_db_scale(received_w, lowest_w, _SNR_SPAN_DB)


def snr_and_noise_rise(features: dict[str, Array]) -> tuple[Array, Array]:
    """Turn the features `snr` and `interference` back into linear ratios, as far as their scales reach."""
    snr = 10 ** (features["snr"] * _SNR_SPAN_DB / 10) / 100
    return snr, 10 ** (features["interference"] * _NOISE_RISE_SPAN_DB / 10)


def _on_db_scale(values: Array, lowest: float, span_db: float) -> Array:
    """Put linear values on a dB scale that is 0 at `lowest`, and 1 at `span_db` above it.

    Values outside that range are clipped. The result is float32, in which logarithms are fastest.
    """
    # The clipping stops just short of the top, so that rounding cannot take the result past 1.
    highest_ratio = 10 ** (span_db / 10 * (1 - 1e-6))
    ratios = _scale_and_clip(values, 1 / lowest, highest_ratio)
    return np.log(ratios) * (10 / math.log(10) / span_db)


@kernel
def _scale_and_clip(values: Array, factor: float, highest: float) -> Array:
    """Return values * factor in float32, clipped to the range from 1 to `highest`."""
    flat_values = values.ravel()
    clipped = np.empty(values.size, np.float32)
    for i in range(len(flat_values)):
        clipped[i] = min(max(flat_values[i] * factor, 1.0), highest)
    return clipped.reshape(values.shape)
