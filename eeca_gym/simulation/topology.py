"""The topology component, which says where the radios are and who hears whom.

The topology also fixes the paths, from a transmitter to a receiver, for which the channel draws gains. An
array with a value for each path has shape (path keys, receivers), where each row has a random key of its own:

- In one collision domain (`Topology`), all users hear each other, and only each user's own path matters. A
  row is a network, so the shape is (networks, users).
- On the spatial medium (`Plane` and its subclasses), every transmitter has a path to every receiver. A row is
  one transmitter of one network, so the shape is (networks * transmitters, receivers). The channel can then
  draw each transmitter's paths just as it draws a network's paths in one collision domain.

The path from a user's transmitter to its own receiver is its direct path. The others are cross paths.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import numpy as np

from eeca_gym._internal.arrays import largest, of_users, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TUNING_EPISODES, episode_keys, sender_keys
from eeca_gym._internal.settings import unless
from eeca_gym.errors import InputError, warn
from eeca_gym.radio.geometry import (
    draw_distances,
    draw_positions,
    draw_shadowing_between_transmitters,
    first_at_same_place,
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
from eeca_gym.simulation.playback import Playback

# These are upper estimates of memory, in bytes.
_BYTES_PER_CROSS_LINK = 48  # This is for one path on one channel.
_BYTES_PER_PATH = 32
_BYTES_PER_PATH_FOR_PATH_LOSS = 160  # This is added if the setting `path_loss` is given.
_BYTES_PER_CANDIDATE = 48  # This is for one channel of each link that an episode could take as a user.
_BYTES_PER_TRACK_POINT = 96  # This is for one user's position in one slot.


def _watts(power_dbm: float) -> float:
    return 10 ** (power_dbm / 10 - 3)


class Topology(Component):
    """The topology of one collision domain, in which only the length of each link matters.

    This is also the base class of the other topologies.

    Attributes:
        keys: Each network's random key, with shape (networks,).
        episodes: The number of each network's episode, with shape (networks,).
        path_keys: The random key of each row of paths.
        playback: The part of the user's arrays, if there are any, that each episode plays.
        moving: Whether the positions, or who hears whom, change during an episode.
    """

    moving = False

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return dict.fromkeys(("area_m", "sensing_range_m", "cca_dbm"), "unless medium is spatial")

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        return ["the start time"] if scenario.starts_at_random_times else []

    @classmethod
    def cross_paths_per_user(cls, scenario: Scenario) -> int:
        """Return how many further paths the channel must draw for each user, for an estimate of memory."""
        return 0

    @classmethod
    def trial(cls, scenario: Scenario) -> Self:
        """Return the topology of one validation episode, for checks before a run."""
        episodes = np.array([TUNING_EPISODES])
        return cls(scenario, episode_keys(0, episodes), episodes)

    def __init__(self, scenario: Scenario, keys: Array, episodes: Array) -> None:
        self.scenario, self.keys, self.episodes = scenario, keys, episodes
        self.path_keys = keys
        self.playback = Playback(scenario, keys, episodes)

    @cached_property
    def nodes(self) -> Array:
        """The numbers of the nodes at each user's transmitter and receiver, as (networks, users, 2)."""
        if self.scenario.link_nodes is None:
            return self._unnamed_nodes()
        return self.playback.nodes

    def _unnamed_nodes(self) -> Array:
        """Return `nodes` for a scenario without `link_nodes`. Here, every link has two nodes of its own."""
        return np.tile(np.arange(2 * self.scenario.users).reshape(-1, 2), (len(self.keys), 1, 1))

    def move(self, slot: int) -> None:
        """Put the radios where they are in this slot. If `moving`, the world calls this for each new slot."""

    def distance_m(self) -> Array:
        """Return the length of each path in metres, with shape (path keys, receivers)."""
        return draw_distances(self.scenario, self.keys)

    def path_gain(self) -> Array:
        """Return each path's linear gain before shadowing and fading, with shape (path keys, receivers)."""
        return path_gain(self.scenario, self.distance_m())

    def direct(self, path_values: Array) -> Array:
        """Select the value of each user's direct path from the values of all paths.

        The shape changes from (path keys, receivers, ...) to (networks, users, ...).
        """
        return path_values

    def with_paths(self, links: Links, gain: Array) -> Links:
        """Add the cross gains, who hears whom, and the positions to the links, if the topology has them.

        Args:
            links: The users' own links.
            gain: The gains of all paths, with shape (path keys, receivers, channels).
        """
        return links


class Plane(Topology):
    """The topology of the spatial medium, with links that are placed at random in a square.

    Attributes:
        positions: The coordinates in metres of each user's transmitter and then of its receiver, with shape
            (networks, users, 4 or 6). It is None in a subclass that has no positions.
    """

    positions: Any

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        unused = {} if scenario.cca_dbm is None else {"sensing_range_m": "beside cca_dbm"}
        unused |= unless(scenario.hears is None, "hears is left out", "sensing_range_m", "cca_dbm")
        return unused | unless(scenario.path_loss is None, "path_loss is left out", "path_loss_exponent")

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        if scenario.cca_dbm is not None and _watts(scenario.cca_dbm) > largest(scenario.max_power_w):
            warn(
                f"cca_dbm={scenario.cca_dbm:g} is above the maximum transmit power, so no transmitter hears "
                "another. A usual threshold is negative, such as -82."
            )
        if scenario.positions is task.positions and scenario.path_loss is None:
            return
        with suppress(InputError):  # A faulty function is reported later, when it is used.
            trial = cls.trial(scenario)
            positions = scenario.matrices.get("positions", trial.positions)
            if positions is not None:
                warn_about_positions(scenario, positions)
            if "path_loss" in scenario.plugins:
                warn_unless_in_db(scenario, draw_own_path_loss(scenario, trial.keys, *trial._path_ends()))

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        bytes_per_path = scenario.channels * _BYTES_PER_CROSS_LINK + _BYTES_PER_PATH
        if scenario.path_loss:
            bytes_per_path += _BYTES_PER_PATH_FOR_PATH_LOSS
        total = scenario.users * bytes_per_path
        if scenario.has_link_pool:
            total += scenario.link_count * scenario.channels * _BYTES_PER_CANDIDATE // scenario.users
        return total

    @classmethod
    def cross_paths_per_user(cls, scenario: Scenario) -> int:
        return scenario.users

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        sources = super().sources_of_chance(scenario)
        return [*sources, "the neighbourhood"] if scenario.has_link_pool else sources

    @classmethod
    def state_shapes(cls, scenario: Scenario) -> dict[str, tuple[int, ...]]:
        pairs = scenario.users, scenario.users
        return {"hears": pairs, "cross_gain": (*pairs, scenario.channels)}

    @classmethod
    def state(cls, networks: Any) -> list[Array]:
        """Return who hears whom, and each cross gain g as g / (g + the receiver's direct gain)."""
        links = networks.world.links
        return [links.hears, ratio(links.cross_gain, links.cross_gain + links.gain[:, None])]

    def __init__(self, scenario: Scenario, keys: Array, episodes: Array) -> None:
        super().__init__(scenario, keys, episodes)
        self.path_keys = sender_keys(keys, scenario.users)
        self.moving = self.varies("positions") or self.varies("hears")
        self.move(0)
        self._first_positions = self.positions

    def _unnamed_nodes(self) -> Array:
        """Return `nodes` by taking radios that start the episode at the very same place for one node."""
        positions = self._first_positions
        if positions is None:
            return super()._unnamed_nodes()
        radios = positions.reshape(len(positions), -1, positions.shape[2] // 2)
        return first_at_same_place(radios).reshape(len(positions), -1, 2)

    def varies(self, name: str) -> bool:
        """Return whether the array in the setting `name` moves on through its snapshots during an episode."""
        return self.scenario.drift and len(self.scenario.matrices.get(name, ())) > 1

    def submatrices(self, values: Array, slot: int) -> Array:
        """Select each network's snapshot and users from a given array with a value for each pair of links.

        Args:
            values: The given array, with shape (snapshots, receivers, transmitters, ...).
            slot: The slot's number.

        Returns:
            The values with shape (networks, transmitters, receivers, ...). The two link axes are swapped.
        """
        snapshot = self.playback.snapshot(values, slot)
        if not self.scenario.has_link_pool:
            return np.ascontiguousarray(values.swapaxes(1, 2).take(snapshot, axis=0))
        receivers, transmitters = self.playback.links[:, None], self.playback.links[..., None]
        return np.ascontiguousarray(values[snapshot[:, None, None], receivers, transmitters])

    def move(self, slot: int) -> None:
        self.positions = self._positions_at(slot)
        hears = self.scenario.hears
        if isinstance(hears, np.ndarray):
            self._hears = self.submatrices(hears, slot)
        elif hears is None and self.scenario.cca_dbm is not None:
            self._hears = self._reaches_threshold(self.scenario.cca_dbm)
        elif hears is None and self.positions is not None:
            self._hears = transmitter_distances_m(self.positions) <= self.scenario.sensing_range_m
        else:
            # All radios hear each other, unless `hears` is "none". Even then, a radio hears its own tone.
            hears_others = hears != "none"
            in_one_network = np.eye(self.scenario.users, dtype=bool) | hears_others
            self._hears = np.tile(in_one_network, (len(self.keys), 1, 1))

    def _reaches_threshold(self, threshold_dbm: float) -> Array:
        """Return whether each transmitter's maximum power reaches each other transmitter at this level.

        The shape is (networks, senders, listeners). Transmitters at the same place always hear each other.
        """
        scenario = self.scenario
        transmitters, _ = np.split(self.positions, 2, axis=2)
        # A custom path loss may be random. Other keys keep its draws apart from those for the receivers.
        gain = self._gain_between(transmitters[:, :, None], transmitters[:, None], ~self.keys)
        place = first_at_same_place(transmitters)
        gain = gain * draw_shadowing_between_transmitters(scenario, self.keys, place)
        received_w = np.reshape(of_users(scenario.max_power_w), (-1, 1)) * gain
        return (received_w >= _watts(threshold_dbm)) | (place[:, :, None] == place[:, None])

    def _positions_at(self, slot: int) -> Array | None:
        return draw_positions(self.scenario, self.keys) if slot == 0 else self.positions

    def _path_ends(self) -> tuple[Array, Array]:
        """Return the positions of the transmitter and of the receiver of every path, in metres.

        The two arrays broadcast to shape (networks, transmitters, receivers, coordinates).
        """
        transmitters, receivers = np.split(self.positions, 2, axis=2)
        return transmitters[:, :, None], receivers[:, None]

    def distance_m(self) -> Array:
        return separation_m(*self._path_ends()).reshape(len(self.path_keys), -1)

    def path_gain(self) -> Array:
        return self._gain_between(*self._path_ends(), self.keys).reshape(len(self.path_keys), -1)

    def _gain_between(self, senders: Array, listeners: Array, keys: Array) -> Array:
        """Return the linear gain that the path loss leaves, with shape (networks, senders, listeners).

        The two arrays of positions must broadcast to (networks, senders, listeners, coordinates).
        """
        scenario = self.scenario
        if scenario.path_loss is None:
            return path_gain(scenario, separation_m(senders, listeners))
        if isinstance(scenario.path_loss, str):
            loss_db = PATH_LOSS[scenario.path_loss].loss_db(senders, listeners, scenario.carrier_hz)
        else:
            loss_db = draw_own_path_loss(scenario, keys, senders, listeners)
        return 10 ** (-loss_db / 10)

    def direct(self, path_values: Array) -> Array:
        # The direct paths are the diagonal, where the transmitter and the receiver belong to the same user.
        return np.einsum("bnn...->bn...", self._by_network(path_values)).copy()

    def with_paths(self, links: Links, gain: Array) -> Links:
        return links._replace(cross_gain=self._by_network(gain), hears=self._hears, positions=self.positions)

    def _by_network(self, path_values: Array) -> Array:
        """Reshape values from (path keys, receivers, ...) to (networks, transmitters, receivers, ...)."""
        return path_values.reshape(len(self.keys), -1, *path_values.shape[1:])


class GivenPositions(Plane):
    """The spatial topology whose positions are an array in the setting `positions`.

    It also serves a scenario that gives `cross_gains` and no positions at all.
    """

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        unused = super().unused(scenario)
        unused |= dict.fromkeys(("area_m", "min_distance_m", "max_distance_m"), "on your own network")
        return unused | unless(scenario.positions is not None, "there are positions", "sensing_range_m")

    def _positions_at(self, slot: int) -> Array | None:
        return None if self.scenario.positions is None else self.playback.positions(slot)


class OwnPositions(GivenPositions):
    """The spatial topology whose positions come from a custom function.

    If `drift` is true, the function may give a position for each slot, so that the radios move.
    """

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        track_bytes = _BYTES_PER_TRACK_POINT * (scenario.slots + 1) if scenario.drift else 0
        return super().bytes_per_user(scenario) + track_bytes

    def _positions_at(self, slot: int) -> Array:
        if slot == 0:
            # The shape is (networks, times, users, coordinates). Radios that stand still have a single time.
            self._tracks = draw_own_positions(self.scenario, self.keys)
            self.moving |= self._tracks.shape[1] > 1
        return self._tracks[:, slot % self._tracks.shape[1]]
