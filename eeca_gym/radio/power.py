"""The noise power, the transmit power that a target SNR needs, and the energy that a radio spends.

Some settings, such as the circuit power, may have a different value for each user. The argument `user` is
an index into such a setting, which lines its values up with the caller's array:

- The default, `...`, suits an array whose last axis is the users.
- `EVERY_USER` suits an array whose last two axes are (users, channels).
- A column of user numbers, of shape (rows, 1), suits an array whose rows belong to arbitrary users.
"""

import sys
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import as_rows, largest, of_users
from eeca_gym._internal.compiled import Array, in_place_kernel
from eeca_gym.scenario import Scenario

# This index turns an array of shape (..., users) into one of shape (..., users, 1).
EVERY_USER = np.s_[..., None]
_SMALLEST_FLOAT = sys.float_info.min


def noise_power_w(scenario: Scenario) -> float:
    """Return the noise power in one channel, in watts, including the receiver's noise figure."""
    return 10 ** ((scenario.noise_dbm_hz + scenario.noise_figure_db - 30) / 10) * scenario.bandwidth_hz


def required_power(scenario: Scenario, snr: Array, gain: Array) -> Array:
    """Return the transmit power in watts that reaches a target SNR on each channel, without interference.

    `snr` is each user's linear target, as (..., users). The power gains and the result are
    (..., users, channels). The result is infinite where the gain is zero.
    """
    needed_w = np.empty(gain.shape)
    _write_required_power(snr.ravel(), noise_power_w(scenario), as_rows(gain), as_rows(needed_w))
    return needed_w


@in_place_kernel
def _write_required_power(snr: Array, noise_w: float, gain: Array, needed_w: Array) -> None:
    """Do the work of `required_power` on (users, channels), since NumPy is slow on such short rows."""
    for user in range(len(snr)):
        # Theorem 1 of the paper (see `eeca_gym.theory`) gives a target of zero to a link that has no gain at
        # all. The tiny lower limit avoids 0 / 0, so that such a link needs infinite power and is in outage.
        received_w = max(snr[user] * noise_w, _SMALLEST_FLOAT)
        for k in range(gain.shape[1]):
            needed_w[user, k] = received_w / gain[user, k]


def energy_j(scenario: Scenario, transmit_power_w: Any, user: Any = ...) -> Array:
    """Return the joules that a radio spends in one slot in which it is awake.

    Circuit and sensing power are spent for the whole slot. Transmit power is spent only while data flows.
    """
    awake_j = (of_users(scenario.circuit_power_w, user) + scenario.sensing_power_w) * scenario.slot_s
    return awake_j + transmit_power_w * ((1 - scenario.contention_fraction) * scenario.slot_s)


def overhead_w(scenario: Scenario, user: Any = ...) -> Any:
    """Return the circuit and sensing power in watts, scaled so that it can be added to a transmit power.

    Circuit and sensing power are spent for the whole slot, but data flows for only part of it. The result is
    the power that would spend the same energy within that part.
    """
    awake_w = of_users(scenario.circuit_power_w, user) + scenario.sensing_power_w
    return awake_w / (1 - scenario.contention_fraction)


def common_limit(scenario: Scenario) -> tuple[float, Array]:
    """Return the largest maximum power in watts, and each user's maximum as a share of it, as (users,).

    If each user's power is divided by its share, then all users have the same limit.
    """
    limit_w = largest(scenario.max_power_w)
    return limit_w, np.full(scenario.users, of_users(scenario.max_power_w) / limit_w)
