"""Topology: where are the radios, and who hears whom?"""

from contextlib import suppress
from typing import Any, Self

import numpy as np

from eeca_gym._internal.arrays import ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TUNING_EPISODES, episode_keys, sender_keys
from eeca_gym._internal.settings import unless
from eeca_gym.errors import InputError
from eeca_gym.radio.geometry import (
    draw_distances,
    draw_positions,
    path_gain,
    separation_m,
    transmitter_distances_m,
)
from eeca_gym.radio.own_models import draw_own_path_loss, draw_own_positions
from eeca_gym.radio.path_loss import PATH_LOSS
from eeca_gym.radio.plausibility import warn_about_positions, warn_unless_in_db
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.splits import neighbourhoods, snapshot_at

_BYTES_PER_CROSS_LINK = 48
_BYTES_PER_CANDIDATE = 48  # for each link that an episode's neighbourhood could include


class Topology(Component):
    """One collision domain, in which only the length of each link matters.

    The channel draws gains for its paths, which are (`path_keys`, receivers).
    """

    moving = False  # whether it changes during an episode

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return dict.fromkeys(("area_m", "sensing_range_m"), "unless medium is spatial")

    @classmethod
    def cross_paths_per_user(cls, scenario: Scenario) -> int:
        """Return how many further paths the channel must draw for each user."""
        return 0

    @classmethod
    def trial(cls, scenario: Scenario) -> Self:
        """Return the topology of one validation episode, for checks before a run."""
        episodes = np.array([TUNING_EPISODES])
        return cls(scenario, episode_keys(0, episodes), episodes)

    def __init__(self, scenario: Scenario, keys: Array, episodes: Array) -> None:
        self.scenario, self.keys, self.episodes, self.path_keys = scenario, keys, episodes, keys

    def move(self, slot: int) -> None:
        """Called while it is `moving`, before each later slot."""

    def distance_m(self) -> Array:
        return draw_distances(self.scenario, self.keys)

    def path_gain(self) -> Array:
        return path_gain(self.scenario, self.distance_m())

    def direct(self, by_path: Array) -> Array:
        """Select each user's own path from the values of all paths."""
        return by_path

    def with_paths(self, links: Links, gain: Array) -> Links:
        """Return the users' own links, together with what the topology knows of the paths between them."""
        return links


class Plane(Topology):
    """Links at random in a square. Each transmitter's paths are drawn as a network of their own."""

    positions: Any  # (networks, users, 4 or 6)

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        unused = unless(scenario.hears is None, "hears is left out", "sensing_range_m")
        return unused | unless(scenario.path_loss is None, "path_loss is left out", "path_loss_exponent")

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        if scenario.positions is task.positions and scenario.path_loss is None:
            return
        with suppress(InputError):  # a faulty function is reported when it is used
            trial = cls.trial(scenario)
            if (positions := scenario.matrices.get("positions", trial.positions)) is not None:
                warn_about_positions(scenario, positions)
            if "path_loss" in scenario.plugins:
                warn_unless_in_db(scenario, draw_own_path_loss(scenario, trial.keys, *trial._ends()))

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        pool = scenario.link_count * scenario.channels * _BYTES_PER_CANDIDATE * scenario.has_link_pool
        by_path = scenario.channels * _BYTES_PER_CROSS_LINK + 32 + 160 * bool(scenario.path_loss)
        return scenario.users * by_path + pool // scenario.users

    @classmethod
    def cross_paths_per_user(cls, scenario: Scenario) -> int:
        return scenario.users

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        return ["the neighbourhood"] * scenario.has_link_pool

    @classmethod
    def state_size(cls, scenario: Scenario) -> int:
        return scenario.users**2 * (1 + scenario.channels)

    @classmethod
    def state(cls, networks: Any) -> list[Array]:
        links = networks.world.links
        return [links.hears, ratio(links.cross_gain, links.cross_gain + links.gain[:, None])]

    def __init__(self, scenario: Scenario, keys: Array, episodes: Array) -> None:
        super().__init__(scenario, keys, episodes)
        self.path_keys = sender_keys(keys, scenario.users)
        self._links = neighbourhoods(scenario, keys, episodes)
        self.moving = self.varies("positions") or self.varies("hears")
        self.move(0)

    def varies(self, name: str) -> bool:
        """Whether the user's array of this name moves on in every slot."""
        return self.scenario.drift and len(self.scenario.matrices.get(name, ())) > 1

    def submatrices(self, values: Array, slot: int) -> Array:
        """From the user's (snapshots, receivers, transmitters) to (networks, transmitters, receivers)."""
        snapshot = snapshot_at(self.scenario, values, self.episodes, slot)
        if not self.scenario.has_link_pool:
            return np.ascontiguousarray(values.swapaxes(1, 2).take(snapshot, axis=0))
        return np.ascontiguousarray(
            values[snapshot[:, None, None], self._links[:, None], self._links[..., None]]
        )

    def move(self, slot: int) -> None:
        self.positions, hears = self._positions_at(slot), self.scenario.hears
        if isinstance(hears, np.ndarray):
            self._hears = self.submatrices(hears, slot)
        elif hears is None and self.positions is not None:
            self._hears = transmitter_distances_m(self.positions) <= self.scenario.sensing_range_m
        else:  # a radio always hears its own tone
            self._hears = np.tile(
                np.eye(self.scenario.users, dtype=bool) | (hears != "none"), (len(self.keys), 1, 1)
            )

    def _positions_at(self, slot: int) -> Array | None:
        return draw_positions(self.scenario, self.keys) if slot == 0 else self.positions

    def _ends(self) -> tuple[Array, Array]:
        """Of every path, to broadcast as (networks, transmitters, receivers, coordinates)."""
        transmitters, receivers = np.split(self.positions, 2, axis=2)
        return transmitters[:, :, None], receivers[:, None]

    def distance_m(self) -> Array:
        return separation_m(*self._ends()).reshape(len(self.path_keys), -1)

    def path_gain(self) -> Array:
        scenario = self.scenario
        if scenario.path_loss is None:
            return super().path_gain()
        if isinstance(scenario.path_loss, str):
            loss_db = PATH_LOSS[scenario.path_loss].loss_db(*self._ends(), scenario.carrier_hz)
        else:
            loss_db = draw_own_path_loss(scenario, self.keys, *self._ends())
        return 10 ** (-loss_db.reshape(len(self.path_keys), -1) / 10)

    def direct(self, by_path: Array) -> Array:
        return np.einsum("bnn...->bn...", self._by_pair(by_path)).copy()

    def with_paths(self, links: Links, gain: Array) -> Links:
        return links._replace(cross_gain=self._by_pair(gain), hears=self._hears, positions=self.positions)

    def _by_pair(self, by_path: Array) -> Array:
        return by_path.reshape(len(self.keys), -1, *by_path.shape[1:])


class GivenPositions(Plane):
    """The user's array, or none at all beside cross gains."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        drawn = dict.fromkeys(("area_m", "min_distance_m", "max_distance_m"), "on your own network")
        placed = unless(scenario.positions is not None, "there are positions", "sensing_range_m")
        return super().unused(scenario) | drawn | placed

    def _positions_at(self, slot: int) -> Array | None:
        if (values := self.scenario.matrices.get("positions")) is None:
            return None
        return values[snapshot_at(self.scenario, values, self.episodes, slot)[:, None], self._links]


class OwnPositions(GivenPositions):
    """The user's function, which under drift may give a position for each slot."""

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        return super().bytes_per_user(scenario) + 96 * (scenario.slots + 1) * scenario.drift

    def _positions_at(self, slot: int) -> Array:
        if slot == 0:
            self._tracks = draw_own_positions(self.scenario, self.keys)
            self.moving |= self._tracks.shape[1] > 1
        return self._tracks[:, slot % self._tracks.shape[1]]
