"""The SINR and the rate that a chosen transmit power gives, and the most efficient power of a lone link.

The SINR is the ratio of the signal to the interference plus the noise. The rate is `log2(1 + SINR / gap)`
in bit/s/Hz, where the gap says how far a real code falls short of Shannon's limit. The SINR is capped at
`max_sinr_db`, and more SINR than that adds no rate.

This module describes a link by `needed_w` instead of by its gain. That is the transmit power in watts at
which the link reaches the cap when there is no interference.
"""

import math
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, kernel, subroutine
from eeca_gym.radio.power import overhead_w
from eeca_gym.radio.special import lambert_pieces, most_efficient_snr
from eeca_gym.scenario import Scenario

LEVEL_DB = 3  # A learner's neighbouring power levels are this many dB apart.


def snr_gap(scenario: Scenario) -> float:
    """Return the SNR gap as a linear factor."""
    return 10 ** (scenario.snr_gap_db / 10)


def sinr_cap(scenario: Scenario) -> float:
    """Return the highest useful value of SINR / gap, as a linear ratio."""
    return 10 ** ((scenario.max_sinr_db - scenario.snr_gap_db) / 10)


def spent_w(scenario: Scenario, power_w: Array, awake: Array) -> Array:
    """Return the total watts that each network spends while its data flows, as (networks, 1).

    The total includes the amplifiers' losses and the circuit and sensing power of the users that are awake.
    The transmit powers `power_w` and the mask `awake` are (networks, users).
    """
    per_user_w = power_w / scenario.amplifier_efficiency + overhead_w(scenario)
    return (per_user_w * awake).sum(axis=1, keepdims=True)


def most_efficient_power(scenario: Scenario, needed_w: Array, equivalent_w: Any, max_w: Any) -> Array:
    """Find the transmit power that maximises rate / (power + equivalent_w) for links without interference.

    Args:
        scenario: The settings.
        needed_w: The power at which each link reaches the cap on the SINR, in any shape.
        equivalent_w: The circuit and sensing power, expressed as the transmit power that costs as much.
            It is a float, or an array that broadcasts to the shape of `needed_w`.
        max_w: The maximum transmit power, as a float or as such an array.

    Returns:
        An array of shape (2, *needed_w.shape): the best powers in watts, and then their rates in bit/s/Hz.
    """
    log_snr = np.log(equivalent_w * sinr_cap(scenario)) - np.log(needed_w)
    limits = (
        np.array([watts]) if isinstance(watts, float) else np.full(needed_w.shape, watts).ravel()
        for watts in (equivalent_w, max_w)
    )
    power_and_rate = _most_efficient(
        needed_w.ravel(), log_snr.ravel(), tuple(limits), sinr_cap(scenario), lambert_pieces()
    )
    return power_and_rate.reshape(2, *needed_w.shape)


@kernel
def _most_efficient(needed_w: Array, log_snr: Array, limits: Fields, cap: float, pieces: Array) -> Array:
    """Return the best power and its rate for each link of a flat array, as (2, links).

    In this function an SNR is already divided by the gap.

    Args:
        needed_w: The power at which each link reaches the cap.
        log_snr: The natural logarithm of the SNR that each link would have at a power of `equivalent_w`.
        limits: The arrays `(equivalent_w, max_w)`. Each has one value for all links, or one for each link.
        cap: The highest useful SNR.
        pieces: The table from `lambert_pieces`.
    """
    equivalent_w, max_w = limits
    result = np.empty((2, len(needed_w)))
    # Row 1 first holds the best SNR without any limit. The second loop replaces it with the rate.
    for i in range(len(needed_w)):
        result[1, i] = most_efficient_snr(log_snr[i], pieces)
    peak_nats = math.log1p(cap)
    for i in range(len(needed_w)):
        unit_snr_w = needed_w[i] * (1 / cap)  # This power gives an SNR of 1.
        limit_w = max_w[min(i, len(max_w) - 1)]
        best_w = result[1, i] * unit_snr_w
        spent_w = equivalent_w[min(i, len(equivalent_w) - 1)] + best_w
        # At the optimum this ratio equals ln(1 + SNR), the rate in nats, which saves computing a logarithm.
        nats = min(spent_w / (unit_snr_w + best_w), peak_nats)
        best_w = min(best_w, needed_w[i])
        if best_w > limit_w:
            best_w, nats = limit_w, _log1p(limit_w / unit_snr_w)
        result[0, i], result[1, i] = best_w, nats * (1 / math.log(2))
    return result


@subroutine
def _log1p(x: float) -> float:
    """Return ln(1 + x). `math.log` is faster than `math.log1p`, which only a small x needs for accuracy."""
    return math.log(1 + x) if x > 1e-3 else math.log1p(x)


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
    """Return each user's SINR divided by the cap, from 0 to 1, as (rows, users).

    Each row is one choice of channels and powers for all users of a network.

    Args:
        network: The network to which each row belongs, as (rows,).
        channel: Each user's channel, as (rows, users).
        power_w: Each user's transmit power, as (rows, users). It is 0 for a silent user.
        through: Whether each user's data gets through, as (rows, users). A sender whose data does not get
            through has a result of 0, but it still interferes.
        needed_w: The power at which each link reaches the cap, as (networks, users, channels).
        cross_gain: The power gains as (networks, transmitters, receivers, channels), or None if links do
            not interfere.
        noise_w: The noise power.
    """
    shares = np.zeros(channel.shape)
    users, channels = needed_w.shape[1:]
    # `senders[k]` lists the users that send on channel k, and `sender_count[k]` counts them.
    senders, sender_count = np.empty((channels, users), np.uint64), np.empty(channels, np.int64)
    for row, b in enumerate(network):
        for k in range(channels):
            sender_count[k] = 0
        for n in range(users):  # This loop has no branch. An entry is overwritten unless its count moves on.
            k = max(channel[row, n], 0)
            senders[k, sender_count[k]] = n
            sender_count[k] += power_w[row, n] > 0
        for k in range(channels):
            for i in range(sender_count[k]):
                user = senders[k, i]
                total_w = noise_w  # This becomes the noise plus the interference.
                if cross_gain is not None:
                    for j in range(sender_count[k]):
                        other = senders[k, j]
                        total_w += (i != j) * power_w[row, other] * cross_gain[b, other, user, k]
                share = min(power_w[row, user] * noise_w / (needed_w[b, user, k] * total_w), 1.0)
                shares[row, user] = through[row, user] * share
    return shares


def level_share(level: Array, levels: int) -> Array:
    """Convert a power level from 0 to 1 into a share of the maximum power.

    Level 1 is the maximum power. Level 0 is the lowest of the `levels` powers, which are `LEVEL_DB` apart.
    """
    return np.exp((level - 1) * (LEVEL_DB * (levels - 1) * math.log(10) / 10))


def level_of(share: Array, levels: int) -> Array:
    """Convert a share of the maximum power into a power level from 0 to 1, as the inverse of `level_share`.

    A power below the lowest level gets level 0.
    """
    return np.clip(1 + 10 * np.log10(np.maximum(share, 1e-300)) / (LEVEL_DB * (levels - 1)), 0, 1)
