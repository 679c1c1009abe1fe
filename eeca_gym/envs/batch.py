"""What every face shares: seeding, counting episodes, checking actions, and rendering."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from eeca_gym.compiled import Array
from eeca_gym.envs.viewer import Viewer
from eeca_gym.errors import InputError, check_names, whole_number
from eeca_gym.memory import require_memory
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import rewards
from eeca_gym.simulation.slot import Slot

RENDER_MODES = ["human", "rgb_array", "ansi"]
RENDER_FPS = 4


class Batch:
    """Each reset starts the next `size` episodes of the seed. The first `shown` can be rendered."""

    def __init__(
        self, scenario: Scenario, size: int = 1, render_mode: str | None = None, shown: int = 1
    ) -> None:
        if render_mode is not None:
            check_names("render_mode", [render_mode], RENDER_MODES)
        self.scenario, self.render_mode = scenario, render_mode
        self.size = whole_number("The number of networks", size, 1)
        require_memory(self.size * scenario.network_bytes, f"A batch of {size} networks")
        self._seed: int | Sequence[int] | None = None
        self._next_episode = 0
        self.copies = 1  # how many neighbouring networks play the same episode
        self._networks: Networks | None = None
        self._viewers = [Viewer(network) for network in range(shown if render_mode else 0)]

    @property
    def networks(self) -> Networks:
        if self._networks is None:
            raise ResetNeeded("There is no episode yet. Call reset() first.")
        return self._networks

    @property
    def running(self) -> Networks:
        """The networks, if they can take a step."""
        if self.networks.finished:
            raise ResetNeeded("The episode has ended. Call reset() to start the next.")
        return self.networks

    def reset(self, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None) -> Array:
        """With one seed per network, each plays its own seed's episodes 0, 1, 2 and so on."""
        first = self._next_episode if seed is None else 0
        first = whole_number("episode", (options or {}).get("episode", first), 0, 2**62)
        if seed is None:
            seed = int(np.random.default_rng().integers(2**63)) if self._seed is None else self._seed
        if isinstance(seed, Sequence) and len(seed) != self.size:
            raise InputError(f"Got {len(seed)} seeds for {self.size} networks. Give one, or one for each.")
        episodes = (
            np.full(self.size, first)
            if isinstance(seed, Sequence)
            else first + np.arange(self.size) // self.copies
        )
        self._networks = Networks(self.scenario, seed, episodes)
        self._seed, self._next_episode = seed, int(episodes[-1]) + 1
        self._show(None)
        return self._networks.observe()

    def step(self, action: Action) -> tuple[Array, Array, Slot]:
        """Observations, rewards and the slot's record."""
        networks = self.running
        slot = networks.step(action)
        self._show(slot)
        return networks.observe(), rewards(slot), slot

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
