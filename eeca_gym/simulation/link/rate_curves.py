"""How the rate of a link depends on its SINR: by Shannon's formula, or by the user's own function."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.elementwise import Elementwise
from eeca_gym.radio import rates
from eeca_gym.scenario import Scenario

_LOWEST_DB, _HIGHEST_DB = -100.0, 200.0  # the SINRs between which the user's function is asked
_BISECTIONS = 60
_GRID_SPAN_DB, _GRID_STEP_DB = 90, 0.25  # of the operating points, below the cap on the SINR
_MARGIN = 1e-9  # keeps rounding from moving a SINR across a step of a table


class OperatingPoints(NamedTuple):
    """A staircase that covers a rate curve. Each SINR is given as a share of the cap, in rising order."""

    share: Array  # the least share that surely reaches each step
    share_below: Array  # from this share up to the next one, the rate is at most `rate_above`
    rate_above: Array


class Shannon:
    """The rate is log2(1 + SINR). Where radios choose their power, the SINR has a gap and a cap."""

    def __init__(self, scenario: Scenario) -> None:
        self._cap = rates.cap(scenario)

    @cached_property
    def peak_rate(self) -> float:
        """The rate in bit/s/Hz at the cap on the SINR."""
        return float(self.rate_at_share(np.ones(1))[0])

    def required_sinr(self, rate: Array) -> Array:
        """Return the least SINR that carries each target rate."""
        return np.expm1(rate * np.log(2))

    def rate_at_share(self, share: Array) -> Array:
        """Return the rate in bit/s/Hz at SINRs that are given as shares of the cap, from 0 to 1."""
        return np.log1p(share * self._cap) / math.log(2)

    @cached_property
    def operating_points(self) -> OperatingPoints:
        """The points among which a best power is sought. For a table of rates, they are its steps."""
        grid = 10 ** (np.arange(-_GRID_SPAN_DB, _GRID_STEP_DB / 2, _GRID_STEP_DB) / 10)
        rate = np.unique(self.rate_at_share(grid))
        least = self.required_sinr(rate[rate > 0]) / self._cap
        just_below = least * (1 - _MARGIN)
        return OperatingPoints(
            share=np.minimum(least * (1 + _MARGIN), 1),
            share_below=np.append(0, just_below),
            rate_above=np.append(self.rate_at_share(just_below), self.peak_rate),
        )


class OwnRateCurve(Shannon):
    """The user's `rate_function`, such as a table of modulation and coding schemes."""

    def __init__(self, scenario: Scenario) -> None:
        self._cap = 10 ** (scenario.max_sinr_db / 10)  # the gap belongs to Shannon's formula alone
        self._function = function = Elementwise(scenario, "rate_function", "sinr")
        sinr_db = np.arange(_LOWEST_DB, _HIGHEST_DB + _GRID_STEP_DB, _GRID_STEP_DB)
        rate = function.probed(10 ** (sinr_db / 10))
        if (falls := np.diff(rate) < 0).any() or rate[0] < 0:
            raise function.refusal(
                f"falls, or is negative, at a SINR of {sinr_db[falls.argmax()]:g} dB. Return rates that "
                "start at 0 and never fall as the SINR rises."
            )
        if not rate[0] < 1e-3 * rate[-1]:
            raise function.refusal(
                f"gives {rate[0]:g} bit/s/Hz at a SINR of {_LOWEST_DB:g} dB, and {rate[-1]:g} at "
                f"{_HIGHEST_DB:g} dB. Its argument is linear, not in dB, and its rate must rise from 0."
            )
        self.highest_rate = float(rate[-1])

    def required_sinr(self, rate: Array) -> Array:
        """Return the least SINR at which the user's function reaches each rate, found by bisection."""
        targets, places = np.unique(rate, return_inverse=True)
        low_db, high_db = np.full(targets.shape, _LOWEST_DB), np.full(targets.shape, _HIGHEST_DB)
        for _ in range(_BISECTIONS):
            middle_db = (low_db + high_db) / 2
            enough = self._function(10 ** (middle_db / 10)) >= targets
            low_db, high_db = np.where(enough, low_db, middle_db), np.where(enough, middle_db, high_db)
        return (10 ** (high_db / 10))[places].reshape(rate.shape)

    def rate_at_share(self, share: Array) -> Array:
        # The function never meets a SINR of 0, whose logarithm would give a warning.
        return self._function(np.maximum(share * self._cap, 10 ** (_LOWEST_DB / 10))) * (share > 0)
