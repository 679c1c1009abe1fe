"""Topology: where are the radios, and who hears whom?"""

from collections.abc import Callable

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import sender_keys
from eeca_gym._internal.settings import unless
from eeca_gym.errors import InputError
from eeca_gym.radio.geometry import draw_distances, draw_positions
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.world import Links, Positions

_NEAREST_M = 1.0  # where the path gain is defined; a stranger's receiver may fall closer
_BYTES_PER_CROSS_LINK = 48


class Topology(Component):
    """One collision domain, in which only the length of each link matters."""

    switch, name = "medium", "shared"
    reuse = False  # whether a channel can carry several links at once

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return unless(cls.reuse, "medium is spatial", "area_m", "sensing_range_m")

    def __init__(self, scenario: Scenario, keys: Array) -> None:
        self._scenario, self._keys = scenario, keys

    def paths(self, episodes: Array) -> tuple[Array, Array, Array]:
        """What the channel is to draw gains for: keys, episodes, and a distance to each receiver."""
        return self._keys, episodes, draw_distances(self._scenario, self._keys)

    def direct(self, by_path: Array) -> Array:
        """Of those paths, each user's own."""
        return by_path

    def links(self, alone: Callable[[Array], Links], gain: Array) -> Links:
        """From the gains of the paths, and what the link model makes of a user's own."""
        return alone(gain)


class Plane(Topology):
    """Links at random in a square. Each transmitter's paths are drawn as a network of their own."""

    name, reuse = "spatial", True

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        if given := "".join(scenario.matrices):
            raise InputError(
                f"medium=spatial needs the gain from every transmitter to every receiver, which {given} "
                f"cannot give. Leave out {given}, or use medium=shared."
            )

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        fading = scenario.model.channel.bytes_per_user(scenario)
        return scenario.users * (scenario.channels * _BYTES_PER_CROSS_LINK + fading + 32)

    def __init__(self, scenario: Scenario, keys: Array) -> None:
        super().__init__(scenario, keys)
        transmitters, receivers = draw_positions(scenario, keys)
        hears = np.abs(transmitters[:, :, None] - transmitters[:, None]) <= scenario.sensing_range_m
        self._positions = Positions(transmitters, receivers, hears)

    def paths(self, episodes: Array) -> tuple[Array, Array, Array]:
        users, at = self._scenario.users, self._positions
        distance_m = np.maximum(np.abs(at.transmitters[:, :, None] - at.receivers[:, None]), _NEAREST_M)
        return sender_keys(self._keys, users), episodes.repeat(users), distance_m.reshape(-1, users)

    def direct(self, by_path: Array) -> Array:
        return np.einsum("bnn...->bn...", self._by_pair(by_path)).copy()

    def links(self, alone: Callable[[Array], Links], gain: Array) -> Links:
        return alone(self.direct(gain))._replace(cross_gain=self._by_pair(gain), positions=self._positions)

    def _by_pair(self, by_path: Array) -> Array:
        return by_path.reshape(len(self._keys), -1, *by_path.shape[1:])
