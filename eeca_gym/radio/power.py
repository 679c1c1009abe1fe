"""From gains to targets, transmit powers and the paper's three utility matrices."""

import numpy as np

from eeca_gym import theory
from eeca_gym.compiled import Array
from eeca_gym.scenario import Scenario

_HOPELESS = 750.0  # a unit exponential passes this with a chance that rounds to 0


def noise_power_w(scenario: Scenario) -> float:
    return 10 ** ((scenario.noise_dbm_hz + scenario.noise_figure_db - 30) / 10) * scenario.bandwidth_hz


def targets(scenario: Scenario, mean_gain: Array) -> tuple[Array, Array]:
    """Each user's delivered rate in bit/s/Hz, and the SNR that it needs for that."""
    rate = np.full(mean_gain.shape, scenario.target_rate)
    fraction = np.full(mean_gain.shape, scenario.goodput_fraction)
    goodput = scenario.objective == "goodput"
    if scenario.rate_rule == "theorem-1":
        snr = scenario.max_power_w * mean_gain / noise_power_w(scenario)
        network = max(scenario.users, 2), scenario.rate_rule_m, scenario.channels
        if goodput:
            fraction = np.minimum(fraction, theory.goodput_limit(snr, *network))
        else:
            rate = np.minimum(rate, theory.rate_limit(snr, *network))
    return (rate * fraction, -np.log1p(-fraction)) if goodput else (rate, np.expm1(rate * np.log(2)))


def required_power(scenario: Scenario, snr: Array, gain: Array) -> Array:
    """Infinite where the gain is zero."""
    # A link with no gain at all gets a target of zero from Theorem 1; it is in outage all the same.
    received_w = np.maximum(snr * noise_power_w(scenario), np.finfo(float).tiny)
    with np.errstate(divide="ignore", over="ignore"):
        return received_w[..., None] / gain


def energy_j(scenario: Scenario, transmit_power_w: Array) -> Array:
    """Of one slot awake."""
    sending_w = transmit_power_w * (1 - scenario.contention_fraction)
    return (scenario.circuit_power_w + scenario.sensing_power_w + sending_w) * scenario.slot_s


def overhead_w(scenario: Scenario) -> float:
    """Data flows for part of the slot only, while circuit and sensing power are spent throughout."""
    return (scenario.circuit_power_w + scenario.sensing_power_w) / (1 - scenario.contention_fraction)


def best_efficiency(scenario: Scenario) -> float:
    """Largest rate / circuit power, in bit/s/Hz per watt: the scale that every radio knows."""
    fraction = scenario.goodput_fraction if scenario.objective == "goodput" else 1
    return float(np.max(scenario.target_rate)) * fraction / scenario.circuit_power_w


def utilities(scenario: Scenario, rate: Array, power: Array) -> Array:
    """In [0, 1], and 0 in outage."""
    if scenario.packets:
        worth = 1 - energy_j(scenario, power) / scenario.packet_price_j
        return np.where(power <= scenario.max_power_w, np.maximum(worth, 0), 0.0)
    if scenario.objective == "gee":
        return np.maximum(scenario.max_power_w - power, 0) / scenario.max_power_w
    utility = power + overhead_w(scenario)
    np.divide((rate / best_efficiency(scenario))[..., None], utility, out=utility)
    utility *= power <= scenario.max_power_w
    return utility


def expected_utilities(scenario: Scenario, rate: Array, power: Array) -> Array:
    """The mean utility when the gain that needs `power` is multiplied by a unit exponential."""
    from scipy.special import exp1, expn

    outage = np.minimum(power / scenario.max_power_w, _HOPELESS)  # fades below this are in outage
    if scenario.packets:
        mean_power_w = outage * scenario.max_power_w * exp1(outage)
        return np.maximum(np.exp(-outage) - energy_j(scenario, mean_power_w) / scenario.packet_price_j, 0)
    if scenario.objective == "gee":
        return expn(2, outage)
    overhead = overhead_w(scenario)
    half = outage * (scenario.max_power_w / overhead)  # the fade at which the utility is half its ceiling
    # exp(x) E1(x) would overflow far out, where its continued fraction is as exact.
    near, far = np.minimum(outage + half, 500), np.maximum(outage + half, 500)
    tail = 1 / (far + 3 - 4 / (far + 5 - 9 / (far + 7)))
    share = np.where(far > 500, (outage + 1 - tail) / (far + 1 - tail), 1 - half * np.exp(near) * exp1(near))
    return (rate / best_efficiency(scenario) / overhead)[..., None] * np.exp(-outage) * share
