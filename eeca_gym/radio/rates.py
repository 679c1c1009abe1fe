"""Chosen power: the SINR and the rate that a power gives, and the most efficient power of a link on its own.

A link is described by `needed_w`, the power at which its SINR reaches the cap. Arrays are as in `power`.
"""

import math
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, kernel, subroutine
from eeca_gym.radio.power import overhead_w
from eeca_gym.radio.special import lambert_pieces, most_efficient_snr
from eeca_gym.scenario import Scenario

LEVEL_DB = 3


def gap(scenario: Scenario) -> float:
    return 10 ** (scenario.snr_gap_db / 10)


def cap(scenario: Scenario) -> float:
    """Of the SINR over the gap."""
    return 10 ** ((scenario.max_sinr_db - scenario.snr_gap_db) / 10)


def spent_w(scenario: Scenario, power_w: Array, awake: Array) -> Array:
    """Return the power that each network spends while its data flows, as (networks, 1)."""
    each_w = power_w / scenario.amplifier_efficiency + overhead_w(scenario)
    return (each_w * awake).sum(axis=1, keepdims=True)


def most_efficient_power(scenario: Scenario, needed_w: Array, equivalent_w: Any, max_w: Any) -> Array:
    """Return the power that maximises rate / (power + equivalent_w), stacked on the rate that it gives."""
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
def sinr_shares(
    network: Array,
    channel: Array,
    power_w: Array,
    through: Array,
    needed_w: Array,
    cross_gain: Any,
    noise_w: float,
) -> Array:
    """Return each SINR as a share of the cap, for each row of channels as played in that row's network.

    A user that does not get `through` has a share of 0.
    """
    shares, senders = np.zeros(channel.shape), np.empty(channel.shape[1], np.uint64)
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
            shares[row, n] = through[row, n] * share
    return shares


def level_share(level: Array, levels: int) -> Array:
    """Of the maximum power, for a level that runs from 0 to 1."""
    return np.exp((level - 1) * (LEVEL_DB * (levels - 1) * math.log(10) / 10))


def level_of(share: Array, levels: int) -> Array:
    """The inverse of `level_share`. A power below the lowest level gets that."""
    return np.clip(1 + 10 * np.log10(np.maximum(share, 1e-300)) / (LEVEL_DB * (levels - 1)), 0, 1)
