"""Noise, the transmit power that a target needs, and the energy of a slot.

Matrices end in (users, channels). For other rows, `user` gives the user of each, as a column.
"""

import sys
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import largest, of_users
from eeca_gym._internal.compiled import Array
from eeca_gym.scenario import Scenario

EVERY_USER = np.s_[:, None]


def noise_power_w(scenario: Scenario) -> float:
    return 10 ** ((scenario.noise_dbm_hz + scenario.noise_figure_db - 30) / 10) * scenario.bandwidth_hz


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


def common_limit(scenario: Scenario) -> tuple[float, Array]:
    """The largest Pmax, and each user's as a share of it.

    With a user's power counted in units of its share, all have that one limit.
    """
    limit_w = largest(scenario.max_power_w)
    return limit_w, np.full(scenario.users, of_users(scenario.max_power_w) / limit_w)
