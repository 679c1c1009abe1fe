"""The channel: what are the gains?"""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TRAINING_EPISODES
from eeca_gym._internal.settings import unless
from eeca_gym.errors import InputError, warn
from eeca_gym.radio.drift import SINUSOIDS, DriftingTaps
from eeca_gym.radio.fading import PROFILES, draw_fixed_gains, power_response, tap_count, tap_powers
from eeca_gym.radio.geometry import draw_mean_gains
from eeca_gym.radio.own_fading import draw_own_fading
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.component import Component

OF_GENERATED_GAINS = (
    *("min_distance_m", "max_distance_m", "carrier_hz", "path_loss_exponent", "shadowing_db"),
    *("fading", "speed_kmh"),
)


class Channel(Component):
    """Path loss and shadowing over the topology's paths. A subclass adds the fading."""

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        if scenario.holdout and not (scenario.matrices and scenario.first_held_out > 0):
            raise InputError(
                f"holdout={scenario.holdout:g} leaves no snapshot to train on. It splits given gains or "
                "utilities of several snapshots: give those, or lower it."
            )
        if scenario.min_distance_m > scenario.max_distance_m:
            raise InputError("min_distance_m is above max_distance_m. Swap them.")

    def __init__(self, scenario: Scenario, keys: Array, episodes: Array, distance_m: Array) -> None:
        self.scenario, self.keys, self.episodes, self.distance_m = scenario, keys, episodes, distance_m
        self.varying, self.mean_gain = scenario.drift, self.draw_mean_gain()

    def draw_mean_gain(self) -> Array:
        return draw_mean_gains(self.scenario, self.keys, self.distance_m)

    def gain(self, slot: int) -> Array:
        """As (keys, receivers, channels). Called for slot 0, and while `varying` for each later one."""
        raise NotImplementedError


class StaticFading(Channel):
    """Rayleigh fading that lasts an episode: independent for each channel, or from a tapped delay line."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return unless(scenario.drift, "drift is true", "speed_kmh")

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        if scenario.fading not in PROFILES:
            return
        delays_s, powers = tap_powers(str(scenario.fading))
        distances = np.arange(1, scenario.channels)
        turns = np.outer(distances * scenario.bandwidth_hz, delays_s)
        # Neighbours are alike by nature. Channels repeat where even the shortest echo has come full circle.
        repeats = (np.abs(np.exp(2j * np.pi * turns) @ powers) > 0.99) & (turns[:, 1] > 0.5)
        if repeats.any():
            warn(
                f"Channel k repeats as channel k + {distances[repeats][0]}: the delays of {scenario.fading} "
                "lie on a 10 ns grid, so its response repeats every 100 MHz. Keep channels x bandwidth_hz "
                "below that, or use rayleigh fading."
            )

    def gain(self, slot: int) -> Array:
        return draw_fixed_gains(self.scenario, self.keys, self.mean_gain)


class ClarkeFading(StaticFading):
    """The same taps, moving from slot to slot."""

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        return 64 * SINUSOIDS * (scenario.channels if scenario.fading == "rayleigh" else 9)

    def gain(self, slot: int) -> Array:
        if slot == 0:
            self._taps = DriftingTaps(self.scenario, self.keys, tap_count(self.scenario))
        real, imaginary = self._taps.next_slot()
        return power_response(self.scenario, real, imaginary, self.mean_gain)


class OwnFading(Channel):
    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        reads = "scenario" in scenario.plugins["fading"].parameters  # and so may use the speed in any way
        return {} if reads else {"speed_kmh": "on your own fading, unless that takes scenario"}

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        if task.drift and scenario.drift and scenario.speed_kmh == task.speed_kmh and cls.unused(scenario):
            warn(
                f"The speed of {task.name} has no effect on {scenario.fading}, which alone decides how one "
                "slot follows another. To use the speed, give the function a scenario parameter."
            )

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        return 8 * (scenario.slots + 1) * scenario.channels * scenario.drift

    def gain(self, slot: int) -> Array:
        if slot == 0:
            self._fades = draw_own_fading(self.scenario, self.keys, self.distance_m)
        return (self._fades[:, slot] if self.varying else self._fades) * self.mean_gain[..., None]


class Snapshots(Channel):
    """The user's gains, or the utilities that stand in for them."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return dict.fromkeys(OF_GENERATED_GAINS, "on measured gains, which replace geometry and fading")

    def draw_mean_gain(self) -> Array:
        return self.gain(0).mean(axis=2)

    def gain(self, slot: int) -> Array:
        scenario, steps = self.scenario, self.episodes + slot
        (trace,), first = scenario.matrices.values(), scenario.first_held_out
        scored = first + steps % scenario.snapshots
        return trace[np.where(self.episodes < TRAINING_EPISODES, scored, steps % first) if first else scored]
