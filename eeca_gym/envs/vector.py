"""Network-v0, natively batched."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from eeca_gym._internal.compiled import Array
from eeca_gym.envs.base import GymnasiumEnv
from eeca_gym.envs.batch import METADATA, Batch
from eeca_gym.envs.single_agent import mean_reward, network_infos
from eeca_gym.errors import InputError, check_names, whole_number
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.simulation.action_spaces import action_space
from eeca_gym.simulation.actions import as_numbers
from eeca_gym.simulation.observations import observation_space
from eeca_gym.simulation.slot import Slot


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if not isinstance(mode, AutoresetMode):
        check_names("autoreset_mode", [mode], [each.value for each in AutoresetMode])
    return AutoresetMode(mode)


class NetworkVectorEnv(GymnasiumEnv, VectorEnv):
    """All copies end together, and reset as `autoreset_mode` says."""

    def __init__(
        self,
        num_envs: int = 1,
        task: Task = "ee-16",
        render_mode: str | None = None,
        *,
        split: str = "test",
        horizon: str = "truncate",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **overrides: Any,
    ) -> None:
        scenario = make_scenario(task, **overrides)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        unlimited = max_episode_steps in (None, -1)
        self._step_limit = math.inf if unlimited else whole_number("max_episode_steps", max_episode_steps, 1)
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.batch = Batch(scenario, num_envs, render_mode, split, horizon, shown=num_envs)
        self.num_envs = self.batch.size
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
        return self._start(seed, options).reshape(self.num_envs, -1), self._infos(None)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        networks, count = self.batch.networks, self.num_envs
        if any(self._ending()):
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise ResetNeeded("The episodes have ended, and autoreset is disabled. Call reset().")
            observations, infos = self.reset()
            return observations, np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), infos
        action = networks.decode(as_numbers(actions, self.action_space.shape))
        observations, rewards, slot = self.batch.step(action)
        observations, infos = observations.reshape(count, -1), self._infos(slot)
        terminated, truncated = self._ending()
        if self.autoreset_mode == AutoresetMode.SAME_STEP and (terminated or truncated):
            final = {"final_obs": np.fromiter(observations, object, count), "final_info": infos}
            observations, infos = self.reset()
            infos |= self._masked(final)
        return (
            observations,
            mean_reward(rewards),
            np.full(count, terminated),
            np.full(count, truncated),
            infos,
        )

    def _ending(self) -> tuple[bool, bool]:
        terminated, truncated = self.batch.ending
        return terminated, truncated or self.batch.networks.world.slot >= self._step_limit

    def _infos(self, slot: Slot | None) -> dict[str, Any]:
        return self._masked(network_infos(slot, self.num_envs))

    def _masked(self, infos: dict[str, Any]) -> dict[str, Any]:
        return infos | {f"_{name}": self._everyone.copy() for name in infos}

    def render(self) -> Any:
        return tuple(map(self.batch.render, range(self.num_envs))) if self.render_mode else None

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "batch"):  # Gymnasium 1.2 also closes a vector whose arguments were refused
            self.batch.close()
