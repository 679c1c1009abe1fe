"""An SB3 VecEnv in which every user of every network is one environment."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from eeca_gym._internal.compiled import Array
from eeca_gym.envs.base import BaseEnv
from eeca_gym.envs.batch import METADATA, Batch
from eeca_gym.envs.single_agent import user_info, user_infos
from eeca_gym.errors import InputError, warn
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.simulation.action_spaces import action_space
from eeca_gym.simulation.actions import as_numbers
from eeca_gym.simulation.observations import observation_space
from eeca_gym.simulation.slot import Slot


class SharedPolicyVecEnv(BaseEnv, VecEnv):
    """`networks` x N environments, network after network, so that all users share one policy.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        networks: How many to simulate at once.
        render_mode: "human", "rgb_array" or "ansi". It shows the first network.
        split: Which episodes to play: "train", "validation", or "test" for those that `evaluate` scores.
        horizon: Whether the last slot is to "truncate" an episode or "terminate" it.
        **overrides: Scenario settings.
    """

    def __init__(
        self,
        task: Task = "ee-16",
        networks: int = 32,
        render_mode: str | None = None,
        *,
        split: str = "test",
        horizon: str = "truncate",
        **overrides: Any,
    ) -> None:
        scenario = make_scenario(task, **overrides)
        self.batch = Batch(scenario, networks, render_mode, split, horizon)
        super().__init__(
            self.batch.size * scenario.users, observation_space(scenario), action_space(scenario)
        )
        self.metadata: dict[str, Any] = METADATA.copy()
        self._opened = time.monotonic()

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        if isinstance(options, list):
            if len(set(map(repr, options))) != 1:
                raise InputError("All users reset together. Give set_options one dict for them all.")
            options = options[0]
        super().set_options(options)

    def reset(self) -> Array:
        seed = self._seeds[0]
        self._reset_seeds()
        return self._next_episodes(seed)

    def _next_episodes(self, seed: int | None) -> Array:
        """Options hold from here, since SB3 never calls reset() again while it trains."""
        options = self._options[0]
        self._reset_options()
        observations = self._start(seed, options)
        self._returns = np.zeros(self.num_envs)
        self.reset_infos = [user_info() for _ in range(self.num_envs)]
        return observations.reshape(self.num_envs, -1)

    def step_async(self, actions: Array) -> None:
        values = as_numbers(actions, (self.num_envs, *(self.action_space.shape or ())))
        self._action = self.batch.running.decode(values)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, slot = self.batch.step(self._action)
        observations, infos = observations.reshape(self.num_envs, -1), self._infos(slot)
        self._returns += rewards.ravel()
        terminated, truncated = self.batch.ending
        if terminated or truncated:
            spent = {"l": slot.scenario.slots, "t": round(time.monotonic() - self._opened, 6)}
            for info, final, total in zip(infos, observations, self._returns.tolist(), strict=True):
                info |= {"terminal_observation": final, "TimeLimit.truncated": truncated}
                info["episode"] = {"r": total, **spent}  # as SB3's Monitor writes it, for the logs
            observations = self._next_episodes(None)
        ended = np.full(self.num_envs, terminated or truncated)
        return observations, rewards.ravel().astype(np.float32), ended, infos

    def _infos(self, slot: Slot) -> list[dict[str, Any]]:
        return user_infos(slot)

    def render(self, mode: str | None = None) -> Any:
        if mode not in (None, self.render_mode):
            warn(f"This environment renders as {self.render_mode}. For {mode}, set its render_mode.")
        return self.batch.render()

    def get_images(self) -> Sequence[Any]:
        return [self.render()]

    def close(self) -> None:
        self.batch.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name not in ("scenario", "render_mode", "np_random"):
            raise InputError(f"Cannot set {attr_name}. To change a setting, set scenario to a new Scenario.")
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError(f"All users share one {attr_name}. Leave out indices.")
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Calls it once, since the users are one simulation. A result with a row for each is shared out."""
        result = getattr(self, method_name)(*args, **kwargs)
        rows = (isinstance(result, list) or getattr(result, "ndim", 0) > 0) and len(result) == self.num_envs
        if rows and method_name == "action_masks":
            rows = np.ndim(result) > 1  # one mask for all may happen to be that long
        return [result[index] if rows else result for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
