"""Distributed power control: full, fixed or fractional power, the best response, and that under a price."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import tunable
from eeca_gym.policies.base import Tunable, chosen, pick
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, WithPower
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View

_STEPS_DOWN = 10 ** (-0.15 * np.arange(20))[:, None, None]  # from the selfish power, by 1.5 dB
_REFERENCE_SINR = 1000  # at full power; a link with this pays the price as stated
_WARMING = 0.7  # what is left of the shyness after each slot
_BUSY_DISCOUNT = 1e-3  # what a busy channel still counts for
_SNR_SMOOTHING = 0.1
_HEADROOM = 2  # over the best response, since the interference changes


@dataclass(kw_only=True)
class FullPower(Tunable):
    """Always the maximum power. Now and then it moves to the channel with the best SINR."""

    update_probability: float = tunable(0.3, 0, 1)
    backoff: float = tunable(0.0, 0, 1)
    hysteresis: float = tunable(0.05, 0, 1, (0, 0.6))

    def unused(self, scenario: Scenario) -> dict[str, str]:
        deaf = isinstance(scenario.hears, str) and scenario.hears == "none"
        return {"backoff": "where nobody hears another"} if deaf else {}

    def act(self, view: View) -> WithPower:
        rise = np.minimum(view.noise_rise, 1e30)
        self._rise: Array = rise if view.slot <= 1 else np.sqrt(self._rise * rise)  # a running mean, in dB
        power_w, worth = self._response(view, self._rise)
        held = chosen(view, view.channel) & view.won[:, None]
        worth = np.maximum(worth + self.hysteresis * held, 0) * (view.usable_utility > 0)

        # A radio that lost its channel prefers one that was quiet, since interference may not tell it why.
        lost = (view.channel >= 0) & ~view.won
        worth = np.where(lost[:, None] & (view.onset < IDLE), worth * _BUSY_DISCOUNT, worth)
        best = np.where(worth.max(axis=1) > 0, worth.argmax(axis=1), -1)
        updating = (view.random() < self.update_probability) | (view.slot == 0)
        channel = np.where(updating, best, view.channel)
        backoff = self.backoff * np.maximum(1 - pick(worth, channel), 0) * ~pick(held, channel)
        return WithPower(Action(channel, backoff), pick(power_w, channel))

    def _response(self, view: View, noise_rise: Array) -> tuple[Array, Array]:
        """On each channel, its power and what that is worth."""
        power_w = np.broadcast_to(view.max_power_w[:, None], noise_rise.shape)
        return power_w, view.utility_under(noise_rise, power_w)


@dataclass(kw_only=True)
class BestResponse(FullPower):
    """The channel and the power that are best for itself, under the interference that it has measured."""

    def _response(self, view: View, noise_rise: Array) -> tuple[Array, Array]:
        power_w = view.best_power_w(noise_rise)
        return power_w, view.utility_under(noise_rise, power_w)


@dataclass(kw_only=True)
class PricedResponse(BestResponse):
    """The best response under a price on power. It stays silent if it would earn less than a floor."""

    price_db: float = tunable(0.0, -100, 100, (-30, 30))
    price_exponent: float = tunable(0.5, 0, 2, (0, 1.2))
    floor: float = tunable(0.1, 0, 1, (0, 0.7))

    def _response(self, view: View, noise_rise: Array) -> tuple[Array, Array]:
        power_w = view.best_power_w(noise_rise) * _STEPS_DOWN
        inverse_sinr = _REFERENCE_SINR * noise_rise / np.maximum(view.snr.mean(axis=1, keepdims=True), 1e-30)
        price = 10 ** (self.price_db / 10) * inverse_sinr**self.price_exponent / view.max_power_w[:, None]
        surplus = view.utility_under(noise_rise, power_w) - price * power_w
        best = np.take_along_axis(power_w, surplus.argmax(axis=0)[None], axis=0)[0]
        return best, surplus.max(axis=0) - self.floor


@dataclass(kw_only=True)
class FixedPower(FullPower):
    """Ours, after ppo: one power for all, and a floor that starts high, so the best links join first."""

    power_db: float = tunable(-28.0, -200, 0, (-36, 0))
    floor: float = tunable(0.19, 0, 1, (0, 0.7))
    shyness: float = tunable(0.28, 0, 1, (0, 0.5))

    def _response(self, view: View, noise_rise: Array) -> tuple[Array, Array]:
        power_w = np.minimum(
            view.max_power_w[:, None] * 10 ** (self.power_db / 10), view.best_power_w(noise_rise)
        )
        return power_w, view.utility_under(
            noise_rise, power_w
        ) - self.floor - self.shyness * _WARMING**view.slot


@dataclass(kw_only=True)
class FractionalPower(FullPower):
    """Ours, after ppo: strong links turn their power down, and all judge a channel by their mean gain."""

    backoff: ClassVar[float] = 0.0  # type: ignore[misc]
    compensation: float = tunable(0.32, 0, 1)
    reference_snr_db: float = tunable(40.0, -100, 200, (25, 65))
    averaging: float = tunable(0.84, 0, 1)
    floor: float = tunable(0.75, 0, 1)

    def _response(self, view: View, noise_rise: Array) -> tuple[Array, Array]:
        snr = np.maximum(view.snr, 1e-30)
        now = snr.mean(axis=1, keepdims=True)
        weight = max(1 / (view.slot + 1), _SNR_SMOOTHING)
        self._snr: Array = self._snr + weight * (now - self._snr) if view.slot else now
        excess = np.maximum(self._snr / 10 ** (self.reference_snr_db / 10), 1)
        power_w = np.minimum(
            view.max_power_w[:, None] / excess**self.compensation, _HEADROOM * view.best_power_w(noise_rise)
        )
        worth = view.utility_under(noise_rise * (snr / self._snr) ** self.averaging) - self.floor
        return power_w, worth if view.slot else snr * (excess > 1)
