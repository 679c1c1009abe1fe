"""The channel component, which gives the linear power gain of every path on every channel.

A path runs from a transmitter to a receiver, and the topology says which paths matter. Arrays of paths have
shape (path keys, receivers), and gains have a last axis of channels. In one collision domain only each user's
own path matters, so those axes are (networks, users). On the spatial medium every transmitter has a path to
every receiver, so they are (networks * transmitters, receivers).

A generated gain is the product of three factors. The path gain falls with the distance. The shadowing is a
random factor for obstacles, which lasts for an episode. The fading is a random factor that can differ between
channels, and between slots if `drift` is true. The first two together are the mean gain.

Gains can also be given as an array of snapshots, each of which holds all the gains at one time. A class whose
name begins with `Own` calls a custom function.
"""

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

_MOST_USERS_TRACED = 24  # The shipped ray-traced gains cover neighbourhoods of up to this many links.
_SNAPSHOTS_CHECKED = 200  # The checks for implausible gains look at no more snapshots than this.
_MOST_PROFILE_TAPS = 9  # No built-in tapped delay line has more taps than this.
# These settings have an effect only if eeca-gym generates the gains.
GENERATED_GAIN_SETTINGS = (
    "min_distance_m",
    "max_distance_m",
    "carrier_hz",
    "path_loss_exponent",
    "shadowing_db",
    "fading",
    "speed_kmh",
)


def _snapshots_to_check(snapshots: Array) -> Array:
    """Return evenly spread snapshots, so that checking a long recording takes little time."""
    stride = len(snapshots) // _SNAPSHOTS_CHECKED + 1
    return snapshots[::stride]


class Channel(Component):
    """The base class of channels. It draws the mean gains, and a subclass adds the fading in `gain`.

    Attributes:
        topology: The batch's topology.
        keys: The random key of each row of paths.
        varying: Whether the gains change from slot to slot, even if the radios stand still.
        mean_gain: The gain of each path before fading, with shape (path keys, receivers). `gains` sets it.
    """

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        has_given_network = scenario.matrices.keys() & {"positions", "cross_gains"}
        has_one_snapshot = scenario.snapshots + scenario.first_held_out == 1
        nothing_can_drift = has_given_network and has_one_snapshot and not cls.sources_of_chance(scenario)
        return unless(not nothing_can_drift, "there are snapshots", "drift")

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        return ["the gains"]

    @classmethod
    def warn_about_drawn_gains(cls, scenario: Scenario, task: Scenario, topology: Any) -> None:
        """Warn if a custom function gives implausible gains when it is tried on this class of topology."""

    def __init__(self, scenario: Scenario, topology: Any) -> None:
        self.scenario, self.topology = scenario, topology
        self.keys = topology.path_keys
        self.varying = self._varies()

    def _varies(self) -> bool:
        """Return whether the gains change from slot to slot, even if the radios stand still."""
        return self.scenario.drift

    def gains(self, slot: int) -> tuple[Array, Array]:
        """Return the mean gain of each path, and the result of `gain` for this slot.

        The world calls this for slot 0, and then in order for every later slot whose gains may differ.
        """
        if slot == 0 or self.topology.moving:
            self.mean_gain = self.topology.path_gain() * draw_shadowing(self.scenario, self.keys)
        return self.mean_gain, self.gain(slot)

    def gain(self, slot: int) -> Array:
        """Return the gains in this slot, with their fading. The shape is (path keys, receivers, channels)."""
        raise NotImplementedError


class NoFading(Channel):
    """The channel for `fading="none"`, on which a path has its mean gain on every channel."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return super().unused(scenario) | {"speed_kmh": "without fading"}

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        has_drawn_positions = "positions" not in scenario.matrices
        may_be_random = has_drawn_positions or scenario.shadowing_db or "path_loss" in scenario.plugins
        return ["the path gains"] if may_be_random else []

    def _varies(self) -> bool:
        return False

    def gain(self, slot: int) -> Array:
        return self.mean_gain[..., None].repeat(self.scenario.channels, axis=2)


class StaticFading(Channel):
    """A channel with Rayleigh fading that stays fixed for an episode.

    With `fading="rayleigh"`, every channel fades independently. The profiles `epa`, `eva` and `etu` are
    tapped delay lines. There the signal is a sum of delayed echoes, called taps, so that nearby channels fade
    alike.
    """

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return unless(scenario.drift, "drift is true", "speed_kmh")

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        """Warn if the band is so wide that the fading of a tapped delay line repeats within it."""
        if scenario.fading not in PROFILES:
            return
        delays_s, powers = tap_powers(str(scenario.fading))
        separations = np.arange(1, scenario.channels)  # These count the channels from one to another.
        # Between two such channels, the phase of each tap differs by this many full turns.
        phase_turns = np.outer(separations * scenario.bandwidth_hz, delays_s)
        correlation = np.abs(np.exp(2j * np.pi * phase_turns) @ powers)
        # Close neighbours are correlated by nature. A channel repeats only if the correlation is high again
        # after even the shortest echo, tap 1, has gone most of the way round the circle.
        repeats = (correlation > 0.99) & (phase_turns[:, 1] > 0.5)
        if repeats.any():
            warn(
                f"Channel k repeats as channel k + {separations[repeats][0]}: the delays of "
                f"{scenario.fading} lie on a 10 ns grid, so its response repeats every 100 MHz. Keep "
                "channels x bandwidth_hz below that, or use rayleigh fading."
            )

    def gain(self, slot: int) -> Array:
        return draw_fixed_gains(self.scenario, self.keys, self.mean_gain)


class ClarkeFading(StaticFading):
    """A channel with the fading of `StaticFading`, but whose taps change over time by Clarke's model."""

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        taps = scenario.channels if scenario.fading == "rayleigh" else _MOST_PROFILE_TAPS
        return 64 * SINUSOIDS * taps

    def gain(self, slot: int) -> Array:
        if slot == 0:
            self._taps = DriftingTaps(self.scenario, self.keys, tap_count(self.scenario))
        real, imaginary = self._taps.next_slot()
        return power_response(self.scenario, real, imaginary, self.mean_gain)


class OwnFading(Channel):
    """A channel whose fading comes from a custom function, which draws a whole episode at once."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        if "scenario" in scenario.plugins["fading"].parameters:  # The function may then read the speed.
            return {}
        return {"speed_kmh": "on your own fading, unless that function has a parameter scenario"}

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        # A changed speed gets the usual warning about unused settings. This one is for the task's own speed.
        keeps_task_speed = task.drift and scenario.drift and scenario.speed_kmh == task.speed_kmh
        if keeps_task_speed and cls.unused(scenario):
            warn(
                f"The speed of {task.name} has no effect on {scenario.fading}, which alone decides how one "
                "slot follows another. To use the speed, give the function a scenario parameter."
            )

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        # With drift, a float64 is kept for each channel in every slot, and for the final observation.
        return 8 * (scenario.slots + 1) * scenario.channels if scenario.drift else 0

    def gain(self, slot: int) -> Array:
        if slot == 0:
            self._fades = draw_own_fading(self.scenario, self.keys, self.topology.distance_m())
        fades = self._fades[:, slot] if self.varying else self._fades
        return fades * self.mean_gain[..., None]


class Snapshots(Channel):
    """A channel that plays back the array in the setting `gains`.

    It also plays back the array in the setting `utility`, whose values then take the place of the gains.
    """

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        reason = "on measured gains, which replace geometry and fading"
        return super().unused(scenario) | dict.fromkeys(GENERATED_GAIN_SETTINGS, reason)

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        if scenario.gains is not None:
            warn_unless_physical(scenario, "gains", _snapshots_to_check(scenario.gains))

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        # A given array is never random, but a custom function for the network may be.
        return [name for name in OF_A_NETWORK if name in scenario.plugins]

    def gains(self, slot: int) -> tuple[Array, Array]:
        gain = self.gain(slot)
        if slot == 0:  # A snapshot has no gain before fading, so the mean over the channels stands in for it.
            self.mean_gain = gain.mean(axis=2)
        return self.mean_gain, gain

    def gain(self, slot: int) -> Array:
        matrices = self.scenario.matrices
        snapshots = matrices["gains" if "gains" in matrices else "utility"]
        return snapshots[self.topology.playback.snapshot(snapshots, slot)]


class CrossGains(Snapshots):
    """A channel that plays back the array `cross_gains`, from every transmitter to every receiver."""

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        direct_gains = np.einsum("snnk->snk", _snapshots_to_check(scenario.cross_gains))
        warn_unless_physical(scenario, "cross_gains", direct_gains)
        if scenario.users > _MOST_USERS_TRACED and np.array_equal(scenario.cross_gains, task.cross_gains):
            warn(
                f"{task.name} was traced for neighbourhoods of up to {_MOST_USERS_TRACED} links, but users "
                f"is {scenario.users}. The gains between links that lie further apart count as 0, which "
                "understates the interference. Lower users."
            )

    def _varies(self) -> bool:
        return self.topology.varies("cross_gains")

    def gain(self, slot: int) -> Array:
        pair_gains = self.topology.submatrices(self.scenario.cross_gains, slot)
        return pair_gains.reshape(len(self.keys), *pair_gains.shape[2:])


class OwnCrossGains(CrossGains):
    """A channel whose gains from every transmitter to every receiver come from a custom function."""

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        """Give no warning, since a function has no stored gains. `warn_about_drawn_gains` checks it."""

    @classmethod
    def warn_about_drawn_gains(cls, scenario: Scenario, task: Scenario, topology: Any) -> None:
        if scenario.cross_gains is not task.cross_gains:
            with suppress(InputError):  # A faulty function is reported later, when it is used.
                trial_topology = topology.trial(scenario)
                trial_gains = cls(scenario, trial_topology).gain(0)
                warn_unless_physical(scenario, "cross_gains", trial_topology.direct(trial_gains))

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        return OwnFading.bytes_per_user(scenario)

    def _varies(self) -> bool:
        return self.scenario.drift

    def gain(self, slot: int) -> Array:
        if slot == 0:
            topology = self.topology
            self._episode_gains = draw_own_cross_gains(self.scenario, topology.keys, topology.positions)
        return self._episode_gains.in_slot(slot if self.varying else 0)
