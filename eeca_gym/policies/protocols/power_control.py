"""Distributed protocols for users that choose their transmit power.

All five share the steps of `FullPower.act`. They differ only in `_power_and_worth`, which gives each channel
a power and a *worth*. A user picks the channel with the highest worth, or silence if no worth is positive.

A receiver's *noise rise* is its noise plus interference, divided by the noise alone. A user's *best response*
is the least power that gives it the most utility under a given noise rise, whatever that does to others.
docs/protocols/power-control.md has the steps.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting_like, tunable
from eeca_gym.policies.base import Tunable, at_channel, channel_mask
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, WithPower
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View

# A user that has lost its channel multiplies the worth of every busy channel by this factor.
_BUSY_FACTOR = 1e-3
# `PricedResponse` tries these multiples of the best response: itself, and 19 steps of 1.5 dB down.
_POWER_STEPS = 10 ** (-0.15 * np.arange(20))[:, None, None]
# A link with this SINR at full power pays exactly the price that `price_db` states.
_REFERENCE_SINR = 1000
# This fraction of `FixedPower`'s shyness is left after each slot.
_SHYNESS_DECAY = 0.7
# This is the least weight of the latest slot in `FractionalPower`'s running mean of its SNR.
_SNR_SMOOTHING = 0.1
# `FractionalPower` may exceed the best response by this factor, because the interference changes.
_HEADROOM = 2


@dataclass(kw_only=True)
class FullPower(Tunable):
    """Each user sends at its maximum power, and now and then moves to the channel with the best SINR.

    A user judges each channel by a running mean of the interference that it has measured there.
    """

    update_probability: float = tunable(
        0.3,
        "The probability in each slot that a user chooses its channel again. Below 1, it keeps the users "
        "from all moving at once.",
        allowed=(0, 1),
        symbol=r"p_{\mathrm{update}}",
    )
    backoff: float = tunable(
        0.0,
        "The longest backoff of a user on a channel that it has not just won. At 0, every user sends without "
        "listening first.",
        allowed=(0, 1),
        symbol=r"b_{\max}",
    )
    hysteresis: float = tunable(
        0.05,
        "The bonus, in units of utility, with which a user favours the channel that it won in the last slot.",
        allowed=(0, 1),
        search=(0, 0.6),
        symbol=r"w_{\mathrm{hysteresis}}",
    )

    def unused(self, scenario: Scenario) -> dict[str, str]:
        nobody_hears = isinstance(scenario.hears, str) and scenario.hears == "none"
        return {"backoff": "where nobody hears another user"} if nobody_hears else {}

    def act(self, view: View) -> WithPower:
        measured_rise = np.minimum(view.noise_rise, 1e30)  # A primary user makes the rise infinite.
        if view.slot <= 1:  # The first measurement arrives in slot 1.
            self._mean_rise: Array = measured_rise
        else:  # The geometric mean makes this a running mean in dB.
            self._mean_rise = np.sqrt(self._mean_rise * measured_rise)
        power_w, worth = self._power_and_worth(view, self._mean_rise)
        held = channel_mask(view, view.channel) & view.won[:, None]
        worth = np.maximum(worth + self.hysteresis * held, 0) * (view.usable_utility > 0)

        # A user that lost its channel prefers a channel that was quiet, because the interference that it
        # measured may not show why it lost.
        lost = (view.channel >= 0) & ~view.won
        worth = np.where(lost[:, None] & (view.onset < IDLE), worth * _BUSY_FACTOR, worth)
        best_channel = np.where(worth.max(axis=1) > 0, worth.argmax(axis=1), -1)
        chooses_again = (view.random() < self.update_probability) | (view.slot == 0)
        channel = np.where(chooses_again, best_channel, view.channel)
        backoff = self.backoff * np.maximum(1 - at_channel(worth, channel), 0) * ~at_channel(held, channel)
        return WithPower(Action(channel, backoff), at_channel(power_w, channel))

    def _power_and_worth(self, view: View, noise_rise: Array) -> tuple[Array, Array]:
        """Return the power in watts that a user would take on each channel, and the worth of that channel.

        Both results and `noise_rise` are (rows, channels).
        """
        power_w = np.broadcast_to(view.max_power_w[:, None], noise_rise.shape)
        return power_w, view.utility_under(noise_rise, power_w)


@dataclass(kw_only=True)
class BestResponse(FullPower):
    """Each user takes the channel and the power that are best for itself under the measured interference.

    A user ignores the interference that it causes to others. It sets its power in every slot, and chooses
    its channel again only now and then.
    """

    def _power_and_worth(self, view: View, noise_rise: Array) -> tuple[Array, Array]:
        power_w = view.best_power_w(noise_rise)
        return power_w, view.utility_under(noise_rise, power_w)


@dataclass(kw_only=True)
class PricedResponse(BestResponse):
    """Each user takes the channel and the power that are best for itself after paying a price for power.

    The price stands for the harm that the user's interference does to others. It is higher for a link with
    a low SINR. A user stays silent if what remains of its utility is less than a floor.
    """

    price_db: float = tunable(
        0.0,
        "The price of sending at full power, in dB relative to one unit of utility, for a link whose SINR at "
        "full power is 30 dB.",
        allowed=(-100, 100),
        search=(-30, 30),
        symbol=r"L_{\mathrm{price}}",
    )
    price_exponent: float = tunable(
        0.5,
        "The exponent with which the price rises as a link's SINR at full power falls. At 0, all links pay "
        "the same price.",
        allowed=(0, 2),
        search=(0, 1.2),
        symbol=r"\eta",
    )
    floor: float = tunable(
        0.1,
        "The utility that a user must expect after paying the price. If no channel gives more, it stays "
        "silent.",
        allowed=(0, 1),
        search=(0, 0.7),
        symbol=r"u_{\mathrm{floor}}",
    )

    def _power_and_worth(self, view: View, noise_rise: Array) -> tuple[Array, Array]:
        candidate_w = view.best_power_w(noise_rise) * _POWER_STEPS  # The shape is (steps, rows, channels).
        mean_snr = np.maximum(view.snr.mean(axis=1, keepdims=True), 1e-30)
        sinr_shortfall = _REFERENCE_SINR * noise_rise / mean_snr
        full_power_price = 10 ** (self.price_db / 10) * sinr_shortfall**self.price_exponent
        price_per_watt = full_power_price / view.max_power_w[:, None]
        surplus = view.utility_under(noise_rise, candidate_w) - price_per_watt * candidate_w
        power_w = np.take_along_axis(candidate_w, surplus.argmax(axis=0)[None], axis=0)[0]
        return power_w, surplus.max(axis=0) - self.floor


@dataclass(kw_only=True)
class FixedPower(FullPower):
    """All users send at one fixed power, and the best links join first.

    A user sends only where its utility is above a floor. The floor starts high and then falls, so that weak
    links join only after the strong ones. The rule was written after studying what ppo learned.
    """

    power_db: float = tunable(
        -28.0,
        "The transmit power, in dB relative to the maximum power. A user takes less if less is better for "
        "itself.",
        allowed=(-200, 0),
        search=(-36, 0),
        symbol=r"L_{\mathrm{power}}",
    )
    floor: float = setting_like(
        PricedResponse,
        "floor",
        default=0.19,
        meaning="The utility that a user must expect of a channel. If none gives more, it stays silent.",
    )
    shyness: float = tunable(
        0.28,
        "The amount of utility by which the floor is higher in the first slot. This addition shrinks by 30% "
        "in each slot.",
        allowed=(0, 1),
        search=(0, 0.5),
        symbol=r"w_{\mathrm{shyness}}",
    )

    def _power_and_worth(self, view: View, noise_rise: Array) -> tuple[Array, Array]:
        fixed_power_w = view.max_power_w[:, None] * 10 ** (self.power_db / 10)
        power_w = np.minimum(fixed_power_w, view.best_power_w(noise_rise))
        utility = view.utility_under(noise_rise, power_w)
        return power_w, utility - self.floor - self.shyness * _SHYNESS_DECAY**view.slot


@dataclass(kw_only=True)
class FractionalPower(FullPower):
    """Strong links turn their power down, and each user judges a channel mostly by its mean gain.

    A link gives up a fraction of its SNR above a reference, in dB. Because a user looks at its mean gain
    more than at the current fading, it seldom changes channel. Users send without listening first. The rule
    was written after studying what ppo learned.
    """

    # As a class variable, the inherited `backoff` is no longer a setting.
    backoff: ClassVar[float] = 0.0  # type: ignore[misc]
    compensation: float = tunable(
        0.32,
        "The number of dB by which a link lowers its power for each dB that its mean SNR is above the "
        "reference. At 0, a strong link does not lower its power for this reason.",
        allowed=(0, 1),
        symbol=r"\kappa",
    )
    reference_snr_db: float = tunable(
        40.0,
        "The mean SNR at full power, in dB, above which a link lowers its power. Only links above it send in "
        "the first slot.",
        allowed=(-100, 200),
        search=(25, 65),
        symbol=r"L_{\mathrm{reference}}",
    )
    averaging: float = tunable(
        0.84,
        "The weight of a user's mean SNR when it judges a channel. At 0 it judges by the channel's current "
        "SNR alone, and at 1 by its mean SNR alone.",
        allowed=(0, 1),
        symbol=r"\lambda_{\mathrm{averaging}}",
    )
    floor: float = setting_like(FixedPower, "floor", default=0.75, search=(0, 1))

    def _power_and_worth(self, view: View, noise_rise: Array) -> tuple[Array, Array]:
        snr = np.maximum(view.snr, 1e-30)
        slot_mean_snr = snr.mean(axis=1, keepdims=True)
        if view.slot == 0:
            self._mean_snr: Array = slot_mean_snr
        else:
            weight = max(1 / (view.slot + 1), _SNR_SMOOTHING)
            self._mean_snr = self._mean_snr + weight * (slot_mean_snr - self._mean_snr)

        excess_snr = np.maximum(self._mean_snr / 10 ** (self.reference_snr_db / 10), 1)
        compensated_w = view.max_power_w[:, None] / excess_snr**self.compensation
        power_w = np.minimum(compensated_w, _HEADROOM * view.best_power_w(noise_rise))
        if view.slot == 0:  # Only the links above the reference send, each on its best channel.
            return power_w, snr * (excess_snr > 1)
        # Scaling the noise rise has the same effect as moving each channel's SNR towards the mean SNR.
        utility = view.utility_under(noise_rise * (snr / self._mean_snr) ** self.averaging)
        return power_w, utility - self.floor
