"""What every environment runs on: counting the episodes of a seed, stepping them, and rendering."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.randomness import first_episode, split_of
from eeca_gym.errors import InputError, check_names, whole_number
from eeca_gym.evaluation.leakage import warn_unless_held_out
from eeca_gym.radio.own_models import warn_unless_mean_is_one
from eeca_gym.rendering.frame import RENDER_FPS
from eeca_gym.rendering.viewer import Viewer
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import reward_function
from eeca_gym.simulation.slot import Slot

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": RENDER_FPS}
Seed = int | list[int]


class Batch:
    """Each reset starts the next `size` episodes of the seed. The first `shown` can be rendered."""

    def __init__(
        self, scenario: Scenario, size: int, render_mode: str | None, split: str, horizon: str, shown: int = 1
    ) -> None:
        check_names("horizon", [horizon], ["truncate", "terminate"])
        self._terminates = horizon == "terminate"
        self.size = whole_number("The number of networks", size, 1)
        self.seed: Seed | None = None
        self._split_start, self._next_episode = first_episode(split), 0
        self.copies = 1  # how many neighbouring networks play the same episode
        self.played: set[tuple[int, str]] = set()  # the seeds and splits that a learner has met here
        self.pinned: Any = None  # networks that the next reset starts, whatever it is told
        self._networks: Networks | None = None
        self._shown = shown
        self._viewers: list[Viewer] = []
        self.set_scenario(scenario)
        self.set_render_mode(render_mode)
        self._check(scenario)

    def set_scenario(self, scenario: Scenario) -> None:
        require_memory(self.size * model_of(scenario).network_bytes, f"A batch of {self.size} networks")
        self.scenario = scenario

    def _check(self, scenario: Scenario) -> None:
        self._checked = scenario
        warn_unless_mean_is_one(scenario)
        if split_of(self._split_start) != "test":
            warn_unless_held_out(scenario)

    def set_render_mode(self, mode: str | None) -> None:
        if mode is not None:
            check_names("render_mode", [mode], METADATA["render_modes"])
        self.close()
        self.render_mode = mode
        self._viewers = [Viewer(network) for network in range(self._shown if mode else 0)]
        if self._networks is not None:
            self._show(None)

    @property
    def networks(self) -> Networks:
        if self._networks is None:
            raise ResetNeeded("There is no episode yet. Call reset() first.")
        return self._networks

    @property
    def running(self) -> Networks:
        """The networks, if they can take a step."""
        if (networks := self.networks).finished:
            raise ResetNeeded("The episode has ended. Call reset() to start the next.")
        return networks

    @property
    def ending(self) -> tuple[bool, bool]:
        """Whether the episodes are terminated, and whether they are truncated."""
        finished = self.networks.finished
        return finished and self._terminates, finished and not self._terminates

    def checked_seed(self, seed: Any) -> Seed | None:
        if not isinstance(seed, Sequence):
            return None if seed is None else whole_number("seed", seed)
        if len(seed) != self.size:
            raise InputError(f"Got {len(seed)} seeds for {self.size} networks. Give one, or one for each.")
        return [whole_number("seed", each) for each in seed]

    def reset(self, seed: Seed | None, episode: int | None) -> Array:
        """With one seed per network, each plays its own seed's episodes 0, 1, 2 and so on."""
        if seed is not None:
            self.seed, self._next_episode = seed, 0
        assert self.seed is not None
        first = self._next_episode if episode is None else episode
        apart = 0 if isinstance(self.seed, list) else 1
        episodes = first + apart * (np.arange(self.size) // self.copies)
        if self.pinned is not None and self.pinned.world.slot == 0:
            self._networks = self.pinned
        else:
            if self.scenario is not self._checked:
                self._check(self.scenario)
            self._networks = Networks(self.scenario, self.seed, self._split_start + episodes)
        self._rewards = reward_function(self._networks.world)
        self._next_episode = int(episodes[-1]) + 1
        split = split_of(self._split_start + first)
        self.played |= {(each, split) for each in (self.seed if isinstance(self.seed, list) else [self.seed])}
        self._show(None)
        return self._networks.observe()

    def step(self, decision: Decision) -> tuple[Array, Array, Slot]:
        """Observations, rewards and the slot's record."""
        networks = self.running
        slot = networks.step(decision)
        self._show(slot)
        return networks.observe(), self._rewards(slot), slot

    def _show(self, slot: Slot | None) -> None:
        for viewer in self._viewers:
            viewer.record(self.networks, slot)
        if self.render_mode == "human":
            self._viewers[0].show(1 / RENDER_FPS)

    def render(self, network: int = 0) -> Any:
        if self.render_mode in (None, "human"):
            return None
        if self._networks is None:
            raise ResetNeeded("There is nothing to render yet. Call reset() first.")
        viewer = self._viewers[network]
        return viewer.text() if self.render_mode == "ansi" else viewer.picture()

    def close(self) -> None:
        for viewer in self._viewers:
            viewer.close()
