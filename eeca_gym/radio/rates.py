"""Chosen power: the rate and the utility that a power gives, and the best power for a link on its own.

A link is described by `needed_w`, the power at which its SINR reaches the cap. Arrays are as in `power`.
"""

import math
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users, ratio
from eeca_gym._internal.compiled import Array, Fields, kernel, subroutine
from eeca_gym.radio.power import EVERY_USER, overhead_w
from eeca_gym.radio.special import lambert_pieces, most_efficient_snr
from eeca_gym.scenario import Scenario

LEVEL_DB = 3


def gap(scenario: Scenario) -> float:
    return 10 ** (scenario.snr_gap_db / 10)


def cap(scenario: Scenario) -> float:
    """Of the SINR over the gap."""
    return 10 ** ((scenario.max_sinr_db - scenario.snr_gap_db) / 10)


def peak_rate(scenario: Scenario) -> float:
    return math.log2(1 + cap(scenario))


def best_efficiency(scenario: Scenario) -> float:
    circuit_w = scenario.circuit_power_w
    return peak_rate(scenario) / (min(circuit_w) if isinstance(circuit_w, tuple) else circuit_w)


def rate_at(scenario: Scenario, power_w: Array, needed_w: Array) -> Array:
    """In bit/s/Hz."""
    return np.log1p(np.minimum(power_w / needed_w, 1) * cap(scenario)) / math.log(2)


def spent_w(scenario: Scenario, power_w: Array, absent: Array) -> Array:
    """By each network, as a column."""
    each_w = power_w / scenario.amplifier_efficiency + overhead_w(scenario)
    return (each_w * ~absent).sum(axis=1, keepdims=True)


def own_utility(scenario: Scenario, rate: Array, power_w: Array, user: Any = EVERY_USER) -> Array:
    """In [0, 1]. Under gee it is the link's own efficiency, since a radio knows no other."""
    if scenario.objective == "rate":
        return rate / peak_rate(scenario)
    scale = scenario.amplifier_efficiency / best_efficiency(scenario)
    return rate / (power_w + _equivalent_overhead_w(scenario, user)) * scale


def _equivalent_overhead_w(scenario: Scenario, user: Any) -> Any:
    """The transmit power that costs as much as being awake."""
    return scenario.amplifier_efficiency * overhead_w(scenario, user)


def slot_utility(scenario: Scenario, rate: Array, power_w: Array, absent: Array) -> Array:
    """Of (networks, users). Under gee it is each link's part in the network's efficiency."""
    if scenario.objective != "gee":
        return own_utility(scenario, rate, power_w, ...)
    circuits_w = np.full(scenario.users, scenario.circuit_power_w).sum()
    return ratio(rate * (circuits_w / peak_rate(scenario)), spent_w(scenario, power_w, absent))


def best_power(scenario: Scenario, needed_w: Array, user: Any = EVERY_USER) -> Array:
    """The least power that maximises `own_utility`, and the rate that it gives."""
    max_w = of_users(scenario.max_power_w, user)
    if scenario.objective == "rate":
        return np.array([limit_w := np.minimum(needed_w, max_w), rate_at(scenario, limit_w, needed_w)])
    equivalent_w = _equivalent_overhead_w(scenario, user)
    log_snr = np.log(equivalent_w * cap(scenario)) - np.log(needed_w)
    limits = (
        np.array([w]) if isinstance(w, float) else np.full(needed_w.shape, w).ravel()
        for w in (equivalent_w, max_w)
    )
    found = _most_efficient(needed_w.ravel(), log_snr.ravel(), tuple(limits), cap(scenario), lambert_pieces())
    return found.reshape(2, *needed_w.shape)


@kernel
def _most_efficient(needed_w: Array, log_snr: Array, limits: Fields, cap: float, pieces: Array) -> Array:
    """`log_snr` is that at `equivalent_w`. The limits have one value for all, or one for each."""
    (equivalent_w, max_w), found = limits, np.empty((2, len(needed_w)))
    for i in range(len(needed_w)):
        found[1, i] = most_efficient_snr(log_snr[i], pieces)
    top = math.log1p(cap)
    for i in range(len(needed_w)):
        snr, floor_w, limit_w = found[1, i], needed_w[i] * (1 / cap), max_w[min(i, len(max_w) - 1)]
        best_w = snr * floor_w
        spent_w = equivalent_w[min(i, len(equivalent_w) - 1)] + best_w
        nats = min(spent_w / (floor_w + best_w), top)  # at the optimum
        best_w = min(best_w, needed_w[i])
        if best_w > limit_w:
            best_w, nats = limit_w, _log1p(limit_w / floor_w)
        found[0, i], found[1, i] = best_w, nats * (1 / math.log(2))
    return found


@subroutine
def _log1p(x: float) -> float:
    return math.log(1 + x) if x > 1e-3 else math.log1p(x)  # the plain one is faster


@kernel
def sinr_rates(
    network: Array,
    channel: Array,
    power_w: Array,
    through: Array,
    needed_w: Array,
    cross_gain: Any,
    noise_w: float,
    cap: float,
) -> Array:
    """For each row of channels, played in that row's network. Only those that get `through` have a rate."""
    rate, senders = np.zeros(channel.shape), np.empty(channel.shape[1], np.uint64)
    for row, b in enumerate(network):
        count = 0
        for n in range(channel.shape[1]):
            senders[count] = n
            count += power_w[row, n] > 0
        for n in senders[:count]:
            k, total_w = np.uint64(channel[row, n]), noise_w
            if cross_gain is not None:
                for other in senders[:count]:
                    heard = (channel[row, other] == channel[row, n]) & (other != n)
                    total_w += heard * power_w[row, other] * cross_gain[b, other, n, k]
            share = min(power_w[row, n] * noise_w / (needed_w[b, n, k] * total_w), 1.0)
            rate[row, n] = through[row, n] * _log1p(share * cap) * (1 / math.log(2))
    return rate


def level_share(level: Array, levels: int) -> Array:
    """Of the maximum power, for a level that runs from 0 to 1."""
    return np.exp((level - 1) * (LEVEL_DB * (levels - 1) * math.log(10) / 10))


def level_of(share: Array, levels: int) -> Array:
    """The inverse of `level_share`. A power below the lowest level gets that."""
    return np.clip(1 + 10 * np.log10(np.maximum(share, 1e-300)) / (LEVEL_DB * (levels - 1)), 0, 1)
