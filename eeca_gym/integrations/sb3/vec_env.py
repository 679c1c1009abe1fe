"""A vector environment for Stable-Baselines3 (SB3), in which every user counts as one environment."""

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
from eeca_gym.simulation.observations import observation_space, state_space
from eeca_gym.simulation.slot import Slot


class SharedPolicyVecEnv(BaseEnv, VecEnv):
    """A Stable-Baselines3 `VecEnv` with which one policy is trained for all users.

    It simulates several networks of N users each, and presents every user as one environment. So `num_envs`
    is `networks * N`, and environment i is user `i % N` of network `i // N`. Observations have shape
    (num_envs, features), and `step` takes an action for each environment. Legacy radios are not among
    the N users. The class needs the `train` extra.

    All episodes end together, and new ones start at once. The infos of that last step hold SB3's
    `terminal_observation` and `episode` statistics, so no `VecMonitor` is needed. To change the scenario from
    the next episode on, call `set_attr("scenario", new_scenario)`.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        networks: The number of networks to simulate at once.
        render_mode: "human", "rgb_array" or "ansi", or None for no rendering. It shows the first network.
        split: The set of episodes to play: "train", "validation", or "test" for those that `evaluate` scores.
            To train, pass "train".
        horizon: Whether the last slot is to "truncate" an episode or to "terminate" it. To train, pass
            "terminate".
        **overrides: Scenario settings that replace those of the task, such as `reward="marginal"`.

    Raises:
        InputError: If the task, an argument or a setting is unknown or invalid, or if the networks would need
            more memory than is allowed.

    Examples:
        >>> from eeca_gym.learning import SharedPolicyVecEnv
        >>> env = SharedPolicyVecEnv("ee-16", networks=2, split="train", horizon="terminate")
        >>> env.reset().shape  # 2 networks of 16 users, and 181 numbers in an observation
        (32, 181)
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
            self.batch.size * scenario.newcomers, observation_space(scenario), action_space(scenario)
        )
        self.metadata: dict[str, Any] = METADATA.copy()
        self._creation_time = time.monotonic()
        self.state_space = state_space(scenario)

    def state(self) -> Array:
        """Return the global state of each user's network. `split_state` names its parts.

        Returns:
            A float32 array with shape (num_envs, state size), which belongs to the latest observations. The
                users of one network have equal rows.

        Raises:
            gymnasium.error.ResetNeeded: If no episode has started.
        """
        return self.batch.networks.state().repeat(self.batch.agents, axis=0)

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Set the options for the next episodes. A list is accepted only if all its dicts are equal."""
        if isinstance(options, list):
            if len(set(map(repr, options))) != 1:
                raise InputError(
                    "The list must hold the same options for every user, because all users reset together. "
                    "Give set_options one dict for them all."
                )
            options = options[0]
        super().set_options(options)

    def reset(self) -> Array:
        """Start the next episodes, and return their first observations, of shape (num_envs, features)."""
        # SB3 makes a seed for each environment. The users share one simulation, so only the first is used.
        seed = self._seeds[0]
        self._reset_seeds()
        return self._next_episodes(seed)

    def _next_episodes(self, seed: int | None) -> Array:
        """Start the next episodes with any options that have been set, and return their first observations.

        The options are applied here and not in `reset`, because SB3 does not call `reset` while it trains.
        """
        options = self._options[0]
        self._reset_options()
        observations = self._start_episodes(seed, options)
        self._returns = np.zeros(self.num_envs)
        self.reset_infos = [user_info() for _ in range(self.num_envs)]
        return observations.reshape(self.num_envs, -1)

    def step_async(self, actions: Array) -> None:
        """Check the actions, one for each environment, and keep them for `step_wait`."""
        values = as_numbers(actions, (self.num_envs, *(self.action_space.shape or ())))
        self._decision = self.batch.decode(values)

    def step_wait(self) -> VecEnvStepReturn:
        """Play one slot, and return (observations, rewards, dones, infos) with an entry for each user."""
        observations, rewards, slot = self.batch.step(self._decision)
        observations = observations.reshape(self.num_envs, -1)
        infos = self._infos(slot)
        self._returns += rewards.ravel()
        terminated, truncated = self.batch.ending
        if terminated or truncated:
            # SB3's logs read the keys that its Monitor writes: the return r, the length l and the time t.
            length_and_time = {
                "l": slot.scenario.slots,
                "t": round(time.monotonic() - self._creation_time, 6),
            }
            returns = self._returns.tolist()
            for info, last_observation, episode_return in zip(infos, observations, returns, strict=True):
                info |= {"terminal_observation": last_observation, "TimeLimit.truncated": truncated}
                info["episode"] = {"r": episode_return, **length_and_time}
            observations = self._next_episodes(None)
        ended = np.full(self.num_envs, terminated or truncated)
        return observations, rewards.ravel().astype(np.float32), ended, infos

    def _infos(self, slot: Slot) -> list[dict[str, Any]]:
        return user_infos(slot, self.acts_for)

    def render(self, mode: str | None = None) -> Any:
        if mode not in (None, self.render_mode):
            warn(
                f"render was asked for the mode {mode}, but this environment renders as {self.render_mode}. "
                "To change that, set its render_mode."
            )
        return self.batch.render()

    def get_images(self) -> Sequence[Any]:
        return [self.render()]

    def close(self) -> None:
        self.batch.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set `scenario`, `render_mode` or `np_random`, for all users at once."""
        if attr_name not in ("scenario", "render_mode", "np_random"):
            raise InputError(
                f"Cannot set {attr_name}, because set_attr takes only scenario, render_mode and np_random. "
                "To change a setting, set scenario to a new Scenario."
            )
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError(
                f"All users share one {attr_name}, so it cannot be set for some. Leave out indices."
            )
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of this environment, and return a result for each of the given indices.

        The method is called only once, because all users are part of one simulation. If its result has a row
        for every user, each index gets its own row. Otherwise each index gets the whole result.
        """
        result = getattr(self, method_name)(*args, **kwargs)
        has_rows = isinstance(result, list) or getattr(result, "ndim", 0) > 0
        has_row_per_user = has_rows and len(result) == self.num_envs
        if has_row_per_user and method_name == "action_masks":
            # A single mask that is meant for all users may happen to have as many entries as there are users.
            has_row_per_user = np.ndim(result) > 1
        return [result[index] if has_row_per_user else result for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
