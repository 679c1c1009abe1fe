"""An SB3 VecEnv in which every user of every network is one environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from eeca_gym.compiled import Array
from eeca_gym.envs.batch import RENDER_FPS, RENDER_MODES, Batch
from eeca_gym.errors import InputError
from eeca_gym.simulation.actions import action_space, as_numbers
from eeca_gym.simulation.observations import observation_space
from eeca_gym.tasks import Task, make_scenario


class SharedPolicyVecEnv(VecEnv):
    """`networks` x N environments, network after network, so that all users share one policy."""

    def __init__(
        self, task: Task = "ee-16", networks: int = 32, render_mode: str | None = None, **overrides: Any
    ) -> None:
        self.scenario = scenario = make_scenario(task, **overrides)
        self.render_mode = render_mode
        self._batch = Batch(scenario, networks, render_mode)
        super().__init__(networks * scenario.users, observation_space(scenario), action_space(scenario))
        self.metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}

    def reset(self) -> Array:
        observations = self._batch.reset(self._seeds[0], self._options[0])
        self._reset_seeds()
        self._reset_options()
        return observations.reshape(self.num_envs, -1)

    def step_async(self, actions: Array) -> None:
        values = as_numbers(actions, (self.num_envs, *(self.action_space.shape or ())))
        self._action = self._batch.running.decode(values)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _ = self._batch.step(self._action)
        observations = observations.reshape(self.num_envs, -1)
        finished = self._batch.networks.finished
        if finished:
            infos = [{"terminal_observation": final, "TimeLimit.truncated": True} for final in observations]
            observations = self._batch.reset().reshape(self.num_envs, -1)
        else:
            infos = [{} for _ in range(self.num_envs)]
        return observations, rewards.ravel().astype(np.float32), np.full(self.num_envs, finished), infos

    def render(self, mode: str | None = None) -> Any:
        return self._batch.render()

    def get_images(self) -> Sequence[Any]:
        return [self.render()]

    def close(self) -> None:
        self._batch.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"Cannot set {attr_name}: a scenario is frozen. Build a new SharedPolicyVecEnv.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        result = getattr(self, method_name)(*args, **kwargs)  # once, since the users are one simulation
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
