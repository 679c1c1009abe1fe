"""Network-v0, natively batched."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from eeca_gym.compiled import Array
from eeca_gym.envs.batch import RENDER_FPS, RENDER_MODES, Batch
from eeca_gym.envs.single_agent import mean_reward, network_infos
from eeca_gym.errors import InputError, whole_number
from eeca_gym.simulation.actions import action_space, as_numbers
from eeca_gym.simulation.observations import observation_space
from eeca_gym.simulation.slot import Slot
from eeca_gym.tasks import Task, make_scenario


class NetworkVectorEnv(VectorEnv):
    """All copies end together, and the step after that resets them."""

    def __init__(
        self, num_envs: int = 1, task: Task = "ee-16", render_mode: str | None = None, **overrides: Any
    ) -> None:
        self.scenario = scenario = make_scenario(task, **overrides)
        self.metadata = {
            "render_modes": RENDER_MODES,
            "render_fps": RENDER_FPS,
            "autoreset_mode": AutoresetMode.NEXT_STEP,
        }
        self._batch = Batch(scenario, num_envs, render_mode, shown=num_envs)
        self.num_envs, self.render_mode = self._batch.size, render_mode
        self._everyone = np.ones(self.num_envs, bool)
        self.single_observation_space = observation_space(scenario, scenario.users)
        self.single_action_space = action_space(scenario, scenario.users)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError('These copies reset together. For a reset_mask, use vectorization_mode="sync".')
        observations = self._batch.reset(seed, options)
        if seed is not None and not isinstance(seed, Sequence):
            super().reset(seed=whole_number("seed", seed))
        return observations.reshape(self.num_envs, -1), self._infos(None)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        networks, count = self._batch.networks, self.num_envs
        if networks.finished:
            observations, infos = self.reset()
            return observations, np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), infos
        action = networks.decode(as_numbers(actions, self.action_space.shape))
        observations, rewards, slot = self._batch.step(action)
        ended = np.zeros(count, bool), np.full(count, networks.finished)
        return observations.reshape(count, -1), mean_reward(rewards), *ended, self._infos(slot)

    def _infos(self, slot: Slot | None) -> dict[str, Array]:
        infos = network_infos(slot, self.num_envs)
        return infos | {f"_{name}": self._everyone.copy() for name in infos}

    def render(self) -> Any:
        return tuple(map(self._batch.render, range(self.num_envs))) if self.render_mode else None

    def close_extras(self, **kwargs: Any) -> None:
        self._batch.close()
