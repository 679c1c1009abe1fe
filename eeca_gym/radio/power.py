"""From gains to targets, transmit powers and the paper's three utility matrices.

Matrices end in (users, channels). For other rows, `user` gives the user of each, as a column.
"""

import sys
from typing import Any

import numpy as np

from eeca_gym import theory
from eeca_gym._internal.arrays import largest, of_users
from eeca_gym._internal.compiled import Array
from eeca_gym.radio.special import scaled_exp1
from eeca_gym.scenario import Scenario

EVERY_USER = np.s_[:, None]
_HOPELESS = 750.0  # a unit exponential passes this with a chance that rounds to 0


def noise_power_w(scenario: Scenario) -> float:
    return 10 ** ((scenario.noise_dbm_hz + scenario.noise_figure_db - 30) / 10) * scenario.bandwidth_hz


def targets(scenario: Scenario, mean_gain: Array) -> tuple[Array, Array]:
    """Each user's delivered rate in bit/s/Hz, and the SNR that it needs for that."""
    rate = np.full(mean_gain.shape, scenario.target_rate)
    fraction = np.full(mean_gain.shape, scenario.goodput_fraction)
    goodput = scenario.objective == "goodput"
    if scenario.rate_rule == "theorem-1":
        snr = of_users(scenario.max_power_w) * mean_gain / noise_power_w(scenario)
        network = max(scenario.users, 2), scenario.rate_rule_m, scenario.channels
        if goodput:
            fraction = np.minimum(fraction, theory.goodput_limit(snr, *network))
        else:
            rate = np.minimum(rate, theory.rate_limit(snr, *network))
    return (rate * fraction, -np.log1p(-fraction)) if goodput else (rate, np.expm1(rate * np.log(2)))


def required_power(scenario: Scenario, snr: Array, gain: Array) -> Array:
    """Infinite where the gain is zero."""
    # A link with no gain at all gets a target of zero from Theorem 1; it is in outage all the same.
    received_w = np.maximum(snr * noise_power_w(scenario), sys.float_info.min)
    with np.errstate(divide="ignore", over="ignore"):
        return received_w[..., None] / gain


def energy_j(scenario: Scenario, transmit_power_w: Array, user: Any = ...) -> Array:
    """Of one slot awake. By default the last axis is the users."""
    awake_j = (of_users(scenario.circuit_power_w, user) + scenario.sensing_power_w) * scenario.slot_s
    return awake_j + transmit_power_w * ((1 - scenario.contention_fraction) * scenario.slot_s)


def overhead_w(scenario: Scenario, user: Any = ...) -> Any:
    """Data flows for part of the slot only, while circuit and sensing power are spent throughout."""
    awake_w = of_users(scenario.circuit_power_w, user) + scenario.sensing_power_w
    return awake_w / (1 - scenario.contention_fraction)


def best_efficiency(scenario: Scenario) -> float:
    """Largest rate / circuit power, in bit/s/Hz per watt: the scale that every radio knows."""
    fraction = scenario.goodput_fraction if scenario.objective == "goodput" else 1
    return largest(of_users(scenario.target_rate) * fraction / of_users(scenario.circuit_power_w))


def utilities(scenario: Scenario, rate: Array, power: Array, user: Any = EVERY_USER) -> Array:
    """In [0, 1], and 0 in outage. Unlike radios share one scale, so that the sum keeps its meaning."""
    if scenario.objective == "gee":
        utility = (largest(scenario.max_power_w) - power) / largest(scenario.max_power_w)
    else:
        utility = power + overhead_w(scenario, user)
        np.divide(rate[..., None] / best_efficiency(scenario), utility, out=utility)
    return _within_reach(utility, power, of_users(scenario.max_power_w, user))


def packet_utilities(scenario: Scenario, rate: Array, power: Array, user: Any = EVERY_USER) -> Array:
    """One packet, less the energy that it takes."""
    worth = 1 - energy_j(scenario, power, user) * (1 / scenario.packet_price_j)
    return _within_reach(worth, power, of_users(scenario.max_power_w, user))


def _within_reach(utility: Array, power: Array, max_power_w: Any) -> Array:
    """Edits the utility."""
    return np.multiply(np.fmax(utility, 0, out=utility), power <= max_power_w, out=utility)


def expected_utilities(scenario: Scenario, rate: Array, power: Array, user: Any = EVERY_USER) -> Array:
    """The mean utility when the gain that needs `power` is multiplied by a unit exponential."""
    max_power_w = of_users(scenario.max_power_w, user)
    outage = np.minimum(power / max_power_w, _HOPELESS)  # fades below this are in outage
    reached = np.exp(-outage)
    if scenario.objective == "gee":
        return reached * (1 - max_power_w / largest(scenario.max_power_w) * outage * scaled_exp1(outage))
    overhead = overhead_w(scenario, user)
    half = outage * (max_power_w / overhead)  # the fade at which the utility is half its ceiling
    share = np.maximum(1 - half * scaled_exp1(outage + half), 0)
    return rate[..., None] / best_efficiency(scenario) / overhead * reached * share


def expected_packet_utilities(scenario: Scenario, rate: Array, power: Array, user: Any = EVERY_USER) -> Array:
    max_power_w = of_users(scenario.max_power_w, user)
    outage = np.minimum(power / max_power_w, _HOPELESS)
    reached = np.exp(-outage)
    mean_power_w = outage * max_power_w * reached * scaled_exp1(outage)
    return np.maximum(reached - energy_j(scenario, mean_power_w, user) / scenario.packet_price_j, 0)


def common_limit(scenario: Scenario) -> tuple[float, Array]:
    """The largest Pmax, and each user's as a share of it.

    With a user's power counted in units of its share, all have that one limit.
    """
    limit_w = largest(scenario.max_power_w)
    return limit_w, np.full(scenario.users, of_users(scenario.max_power_w) / limit_w)
