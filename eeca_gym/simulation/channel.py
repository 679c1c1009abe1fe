"""What are the channels? Each answer gives a batch of episodes its links."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TRAINING_EPISODES
from eeca_gym.radio import fading, geometry, power
from eeca_gym.radio.drift import DriftingTaps
from eeca_gym.radio.own_fading import draw_own_fading
from eeca_gym.scenario import Scenario


class Links(NamedTuple):
    """Every user's link on every channel, in one slot. Arrays are never edited, so they are safe to keep."""

    utility: Array  # (networks, users, channels)
    # The rest are arrays where there is a radio.
    gain: Any = None  # (networks, users, channels)
    power: Any = None  # (networks, users, channels): what meets the user's target
    mean_gain: Any = None  # (networks, users)
    rate: Any = None  # (networks, users)
    expected: Any = None  # where each slot has a fresh fade: the mean utility over that fade
    # Where links are spread over an area, the utility and power above are those without interference.
    cross_gain: Any = None  # (networks, transmitters, receivers, channels)
    places: Any = None

    @property
    def foreseeable(self) -> Array:
        """The utility that one who knew all but the slot's fresh fade would expect."""
        return self.utility if self.expected is None else self.expected


class Channels:
    def __init__(self, scenario: Scenario, keys: Array, episodes: Array) -> None:
        self.scenario, self.keys, self.episodes = scenario, keys, episodes
        self.varying = scenario.drift

    def links(self, slot: int) -> Links:
        """Called for slot 0, and while `varying` for each later slot in turn."""
        raise NotImplementedError


MakeChannels = Callable[[Scenario, Array, Array], Channels]


class Radio(Channels):
    """Links that follow from power gains."""

    def __init__(
        self, scenario: Scenario, keys: Array, episodes: Array, distance_m: Array | None = None
    ) -> None:
        super().__init__(scenario, keys, episodes)
        self.distance_m = geometry.draw_distances(scenario, keys) if distance_m is None else distance_m
        self.mean_gain = self.draw_mean_gain()
        self._rate, self._snr = power.targets(scenario, self.mean_gain)

    def draw_mean_gain(self) -> Array:
        return geometry.draw_mean_gains(self.scenario, self.keys, self.distance_m)

    def gain(self, slot: int) -> Array:
        raise NotImplementedError

    def links(self, slot: int) -> Links:
        return self.links_from(self.gain(slot))

    def links_from(self, gain: Array) -> Links:
        needed = power.required_power(self.scenario, self._snr, gain)
        utility = power.utilities(self.scenario, self._rate, needed)
        return Links(utility, gain, needed, self.mean_gain, self._rate)


class FixedFading(Radio):
    def gain(self, slot: int) -> Array:
        return fading.draw_fixed_gains(self.scenario, self.keys, self.mean_gain)


class DriftingFading(Radio):
    def gain(self, slot: int) -> Array:
        if slot == 0:
            self._taps = DriftingTaps(self.scenario, self.keys, fading.tap_count(self.scenario))
        real, imaginary = self._taps.next_slot()
        return fading.power_response(self.scenario, real, imaginary, self.mean_gain)


class OwnFading(Radio):
    def gain(self, slot: int) -> Array:
        if slot == 0:
            self._fades = draw_own_fading(self.scenario, self.keys, self.distance_m)
        return (self._fades[:, slot] if self.varying else self._fades) * self.mean_gain[..., None]


class MeasuredGains(Radio):
    def draw_mean_gain(self) -> Array:
        return self.gain(0).mean(axis=2)

    def gain(self, slot: int) -> Array:
        return _snapshots(self.scenario, self.episodes, slot)


class GivenUtilities(Channels):
    def links(self, slot: int) -> Links:
        return Links(_snapshots(self.scenario, self.episodes, slot))


def _snapshots(scenario: Scenario, episodes: Array, slot: int) -> Array:
    (trace,), first, steps = scenario.matrices.values(), scenario.first_held_out, episodes + slot
    scored = first + steps % scenario.snapshots
    return trace[np.where(episodes < TRAINING_EPISODES, scored, steps % first) if first else scored]
