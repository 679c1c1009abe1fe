"""The channel: what are the gains?"""

from contextlib import suppress
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import unless
from eeca_gym.errors import InputError, warn
from eeca_gym.radio.drift import SINUSOIDS, DriftingTaps
from eeca_gym.radio.fading import PROFILES, draw_fixed_gains, power_response, tap_count, tap_powers
from eeca_gym.radio.geometry import draw_shadowing
from eeca_gym.radio.own_models import draw_own_cross_gains, draw_own_fading
from eeca_gym.radio.plausibility import warn_unless_physical
from eeca_gym.scenario import OF_A_NETWORK, Scenario
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.splits import snapshot_at

_MOST_USERS_TRACED = 24  # in the shipped gains
_SNAPSHOTS_CHECKED = 200
OF_GENERATED_GAINS = (
    *("min_distance_m", "max_distance_m", "carrier_hz", "path_loss_exponent", "shadowing_db"),
    *("fading", "speed_kmh"),
)


def _sampled(snapshots: Array) -> Array:
    """Return evenly spread snapshots, so that checking a long trace takes little time."""
    return snapshots[:: len(snapshots) // _SNAPSHOTS_CHECKED + 1]


class Channel(Component):
    """Path loss and shadowing over the topology's paths. A subclass adds the fading."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        own_network = scenario.matrices.keys() & {"positions", "cross_gains"}
        one_snapshot = scenario.snapshots + scenario.first_held_out == 1
        still = own_network and one_snapshot and not cls.sources_of_chance(scenario)
        return unless(not still, "there are snapshots", "drift")

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        return ["the gains"]

    @classmethod
    def warn_about_drawn_gains(cls, scenario: Scenario, task: Scenario, topology: Any) -> None:
        """Warn about implausible gains from the user's function, which are drawn on this topology."""

    def __init__(self, scenario: Scenario, topology: Any) -> None:
        self.scenario, self.topology, self.keys = scenario, topology, topology.path_keys
        self.varying = self._varies()

    def _varies(self) -> bool:
        """Whether the gains change from slot to slot where the radios stand still."""
        return self.scenario.drift

    def gains(self, slot: int) -> tuple[Array, Array]:
        """The mean gain of each path, and `gain`. Called for slot 0, and for later ones that may differ."""
        if slot == 0 or self.topology.moving:
            self.mean_gain = self.topology.path_gain() * draw_shadowing(self.scenario, self.keys)
        return self.mean_gain, self.gain(slot)

    def gain(self, slot: int) -> Array:
        """As (keys, receivers, channels)."""
        raise NotImplementedError


class NoFading(Channel):
    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return super().unused(scenario) | {"speed_kmh": "without fading"}

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        drawn = (
            "positions" not in scenario.matrices or scenario.shadowing_db or "path_loss" in scenario.plugins
        )
        return ["the path gains"] if drawn else []

    def _varies(self) -> bool:
        return False

    def gain(self, slot: int) -> Array:
        return self.mean_gain[..., None].repeat(self.scenario.channels, axis=2)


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
            self._fades = draw_own_fading(self.scenario, self.keys, self.topology.distance_m())
        return (self._fades[:, slot] if self.varying else self._fades) * self.mean_gain[..., None]


class Snapshots(Channel):
    """The user's gains, or the utilities that stand in for them."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        replaced = dict.fromkeys(OF_GENERATED_GAINS, "on measured gains, which replace geometry and fading")
        return super().unused(scenario) | replaced

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        if scenario.gains is not None:
            warn_unless_physical(scenario, "gains", _sampled(scenario.gains))

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        return [name for name in OF_A_NETWORK if name in scenario.plugins]

    def gains(self, slot: int) -> tuple[Array, Array]:
        gain = self.gain(slot)
        if slot == 0:
            self.mean_gain = gain.mean(axis=2)
        return self.mean_gain, gain

    def gain(self, slot: int) -> Array:
        (trace,) = self.scenario.matrices.values()
        return trace[snapshot_at(self.scenario, trace, self.topology.episodes, slot)]


class CrossGains(Snapshots):
    """The user's gains from every transmitter to every receiver."""

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        warn_unless_physical(scenario, "cross_gains", np.einsum("snnk->snk", _sampled(scenario.cross_gains)))
        if scenario.users > _MOST_USERS_TRACED and np.array_equal(scenario.cross_gains, task.cross_gains):
            warn(
                f"{task.name} was traced for neighbourhoods of up to {_MOST_USERS_TRACED} links. Pairs "
                "further apart count as 0, which understates the interference. Lower users."
            )

    def _varies(self) -> bool:
        return self.topology.varies("cross_gains")

    def gain(self, slot: int) -> Array:
        by_pair = self.topology.submatrices(self.scenario.cross_gains, slot)
        return by_pair.reshape(len(self.keys), *by_pair.shape[2:])


class OwnCrossGains(CrossGains):
    """The same from the user's function."""

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        """Give no warning, since a function has no stored gains. `warn_about_drawn_gains` checks it."""

    @classmethod
    def warn_about_drawn_gains(cls, scenario: Scenario, task: Scenario, topology: Any) -> None:
        if scenario.cross_gains is not task.cross_gains:
            with suppress(InputError):  # a faulty function is reported when it is used
                trial = topology.trial(scenario)
                warn_unless_physical(scenario, "cross_gains", trial.direct(cls(scenario, trial).gain(0)))

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        return OwnFading.bytes_per_user(scenario)

    def _varies(self) -> bool:
        return self.scenario.drift

    def gain(self, slot: int) -> Array:
        if slot == 0:
            self._drawn = draw_own_cross_gains(self.scenario, self.topology.keys, self.topology.positions)
        by_pair = (self._drawn[:, slot] if self.varying else self._drawn).swapaxes(1, 2)
        return np.ascontiguousarray(by_pair).reshape(len(self.keys), *by_pair.shape[2:])
