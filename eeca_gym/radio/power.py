"""From gains to targets, transmit powers and the paper's three utility matrices."""

import numpy as np

from eeca_gym import theory
from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.radio.special import scaled_exp1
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


def _per_channel(per_user: Array) -> Array:
    """To broadcast over channels. That is slow on short rows, so users that are all alike give one number."""
    alike = per_user.size and (per_user == per_user.flat[0]).all()
    return per_user.flat[0] if alike else per_user[..., None]


def required_power(scenario: Scenario, snr: Array, gain: Array) -> Array:
    """Infinite where the gain is zero."""
    # A link with no gain at all gets a target of zero from Theorem 1; it is in outage all the same.
    received_w = np.maximum(snr * noise_power_w(scenario), np.finfo(float).tiny)
    with np.errstate(divide="ignore", over="ignore"):
        return _per_channel(received_w) / gain


def energy_j(scenario: Scenario, transmit_power_w: Array) -> Array:
    """Of one slot awake."""
    awake_j = (scenario.circuit_power_w + scenario.sensing_power_w) * scenario.slot_s
    return awake_j + transmit_power_w * ((1 - scenario.contention_fraction) * scenario.slot_s)


def overhead_w(scenario: Scenario) -> float:
    """Data flows for part of the slot only, while circuit and sensing power are spent throughout."""
    return (scenario.circuit_power_w + scenario.sensing_power_w) / (1 - scenario.contention_fraction)


def best_efficiency(scenario: Scenario) -> float:
    """Largest rate / circuit power, in bit/s/Hz per watt: the scale that every radio knows."""
    fraction = scenario.goodput_fraction if scenario.objective == "goodput" else 1
    return float(np.max(scenario.target_rate)) * fraction / scenario.circuit_power_w


def utilities(scenario: Scenario, rate: Array, power: Array) -> Array:
    """In [0, 1], and 0 in outage."""
    if scenario.objective == "gee":
        return np.maximum(scenario.max_power_w - power, 0) / scenario.max_power_w
    utility = power + overhead_w(scenario)
    np.divide(_per_channel(rate) / best_efficiency(scenario), utility, out=utility)
    return _within_reach(utility, power, scenario.max_power_w)


def packet_utilities(scenario: Scenario, rate: Array, power: Array) -> Array:
    """One packet, less the energy that it takes."""
    worth = 1 - energy_j(scenario, power) * (1 / scenario.packet_price_j)
    return _within_reach(worth, power, scenario.max_power_w)


@kernel
def _within_reach(utility: Array, power: Array, max_power_w: float) -> Array:
    worth, needed = utility.ravel(), power.ravel()
    for i in range(len(worth)):
        worth[i] = max(worth[i], 0.0) if needed[i] <= max_power_w else 0.0
    return worth.reshape(utility.shape)


def expected_utilities(scenario: Scenario, rate: Array, power: Array) -> Array:
    """The mean utility when the gain that needs `power` is multiplied by a unit exponential."""
    outage = np.minimum(power / scenario.max_power_w, _HOPELESS)  # fades below this are in outage
    reached = np.exp(-outage)
    if scenario.objective == "gee":
        return reached * (1 - outage * scaled_exp1(outage))
    overhead = overhead_w(scenario)
    half = outage * (scenario.max_power_w / overhead)  # the fade at which the utility is half its ceiling
    share = np.maximum(1 - half * scaled_exp1(outage + half), 0)
    return _per_channel(rate) / best_efficiency(scenario) / overhead * reached * share


def expected_packet_utilities(scenario: Scenario, rate: Array, power: Array) -> Array:
    outage = np.minimum(power / scenario.max_power_w, _HOPELESS)
    reached = np.exp(-outage)
    mean_power_w = outage * scenario.max_power_w * reached * scaled_exp1(outage)
    return np.maximum(reached - energy_j(scenario, mean_power_w) / scenario.packet_price_j, 0)
