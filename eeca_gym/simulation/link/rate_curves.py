"""Rate curves, which give a link's rate for its SINR (signal-to-interference-plus-noise ratio).

A curve is Shannon's formula, or a custom `rate_function`. Rates are in bit/s/Hz, and a SINR is linear unless
its name ends in `_db`. If radios choose their power, the SINR is capped at `max_sinr_db`. It is then often
given as a share of that cap, from 0 to 1.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.elementwise import Elementwise
from eeca_gym.radio import rates
from eeca_gym.scenario import Scenario

_LOWEST_DB, _HIGHEST_DB = -100.0, 200.0  # A custom function is called only for SINRs in this range.
_BISECTIONS = 60  # This many halvings narrow that range to the precision of float64.
# The operating points come from a grid of SINRs with this step, which reaches this far below the cap.
_GRID_SPAN_DB, _GRID_STEP_DB = 90, 0.25
_MARGIN = 1e-9  # This relative margin keeps rounding from moving a SINR across a step of a table of rates.


class OperatingPoints(NamedTuple):
    """The SINRs at which a rate curve is tried when no formula gives the best power.

    Each SINR is given as a share of the cap, and the arrays are in rising order. The last two fields form a
    staircase that lies on or above the curve, which gives an upper bound on the utility.

    Attributes:
        share: For each of the rates that are tried, the lowest SINR that surely reaches it.
        share_below: The SINR at which each step of the staircase begins. The first is 0.
        rate_above: The height of each step. The curve does not exceed it before the next step begins.
    """

    share: Array
    share_below: Array
    rate_above: Array


class Shannon:
    """Shannon's rate curve, log2(1 + SINR).

    If radios choose their power, the SINR is first capped, and then divided by the gap `snr_gap_db`.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._cap = rates.sinr_cap(scenario)  # This is the linear cap, already divided by the gap.

    @cached_property
    def peak_rate(self) -> float:
        """The rate in bit/s/Hz at the cap on the SINR."""
        return float(self.rate_at_share(np.ones(1))[0])

    def required_sinr(self, rate: Array) -> Array:
        """Return the lowest SINR that carries each target rate."""
        return np.expm1(rate * np.log(2))

    def required_share(self, rate: Array) -> Array:
        """Return the lowest SINR that carries each rate, as a share of the cap. It may be above 1."""
        return self.required_sinr(rate) / self._cap

    def rate_at_share(self, share: Array) -> Array:
        """Return the rate in bit/s/Hz at SINRs that are given as shares of the cap, from 0 to 1."""
        return np.log1p(share * self._cap) / math.log(2)

    @cached_property
    def operating_points(self) -> OperatingPoints:
        """The points among which a best power is sought. For a table of rates, they are its steps."""
        grid_db = np.arange(-_GRID_SPAN_DB, _GRID_STEP_DB / 2, _GRID_STEP_DB)  # It ends at the cap, 0 dB.
        distinct_rates = np.unique(self.rate_at_share(10 ** (grid_db / 10)))
        lowest_share = self.required_share(distinct_rates[distinct_rates > 0])
        just_below = lowest_share * (1 - _MARGIN)
        return OperatingPoints(
            share=np.minimum(lowest_share * (1 + _MARGIN), 1),
            share_below=np.append(0, just_below),
            rate_above=np.append(self.rate_at_share(just_below), self.peak_rate),
        )


class OwnRateCurve(Shannon):
    """The curve of a custom `rate_function`, such as a table of modulation and coding schemes.

    Building the curve refuses a function that does not start near 0, or that falls anywhere.

    Attributes:
        highest_rate: The highest rate that the function gives, in bit/s/Hz.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._cap = 10 ** (scenario.max_sinr_db / 10)  # The gap applies only to Shannon's formula.
        self._function = function = Elementwise(scenario, "rate_function", "sinr")
        sinr_db = np.arange(_LOWEST_DB, _HIGHEST_DB + _GRID_STEP_DB, _GRID_STEP_DB)
        rate = function.probed(10 ** (sinr_db / 10))
        falls = np.diff(rate) < 0
        if falls.any() or rate[0] < 0:
            raise function.refusal(
                f"falls, or is negative, at a SINR of {sinr_db[falls.argmax()]:g} dB. Return rates that "
                "start at 0 and never fall as the SINR rises."
            )
        starts_near_zero = rate[0] < 1e-3 * rate[-1]
        if not starts_near_zero:
            raise function.refusal(
                f"gives {rate[0]:g} bit/s/Hz at a SINR of {_LOWEST_DB:g} dB, and {rate[-1]:g} at "
                f"{_HIGHEST_DB:g} dB. The rate must rise from 0, so check that the function takes its "
                "argument as linear, not in dB."
            )
        self.highest_rate = float(rate[-1])

    def required_sinr(self, rate: Array) -> Array:
        """Return the lowest SINR at which the function reaches each rate, found by bisection."""
        targets, target_index = np.unique(rate, return_inverse=True)  # Each distinct rate is solved once.
        low_db, high_db = np.full(targets.shape, _LOWEST_DB), np.full(targets.shape, _HIGHEST_DB)
        for _ in range(_BISECTIONS):
            middle_db = (low_db + high_db) / 2
            is_enough = self._function(10 ** (middle_db / 10)) >= targets
            low_db = np.where(is_enough, low_db, middle_db)
            high_db = np.where(is_enough, middle_db, high_db)
        return (10 ** (high_db / 10))[target_index].reshape(rate.shape)

    def rate_at_share(self, share: Array) -> Array:
        # The function is never given a SINR of 0, because taking its logarithm would cause a warning.
        sinr = np.maximum(share * self._cap, 10 ** (_LOWEST_DB / 10))
        return self._function(sinr) * (share > 0)
