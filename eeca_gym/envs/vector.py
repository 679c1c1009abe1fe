"""The vector environment of Network-v0, which simulates all its copies as one batch of arrays."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import Space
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
from eeca_gym.simulation.observations import observation_space, state_space
from eeca_gym.simulation.slot import Slot


def _checked_autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if not isinstance(mode, AutoresetMode):
        check_names("autoreset_mode", [mode], [known_mode.value for known_mode in AutoresetMode])
    return AutoresetMode(mode)


class NetworkVectorEnv(GymnasiumEnv, VectorEnv):
    """Many copies of `eeca_gym/Network-v0`, whose episodes all start and end together.

    Build it with `gymnasium.make_vec("eeca_gym/Network-v0", num_envs=...)`.

    Args:
        num_envs: The number of copies. Each copy is a network of N users. Legacy radios are not among the N.
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        render_mode: "human", "rgb_array" or "ansi", or None for no rendering.
        split: The set of episodes to play: "train", "validation", or "test" for those that `evaluate` scores.
        horizon: Whether the last slot is to "truncate" an episode or to "terminate" it.
        autoreset_mode: When new episodes start after the old ones have ended, as a Gymnasium `AutoresetMode`
            or its value. "NextStep" starts them in the following call of `step`, and "SameStep" in the call
            that ends the old ones. With "Disabled", you must call `reset` yourself.
        max_episode_steps: The number of steps after which an episode is truncated, even if it has more slots.
            None or -1 sets no such limit.
        **overrides: Scenario settings that replace those of the task, such as `users=8`.

    Raises:
        InputError: If the task, an argument or a setting is unknown or invalid, or if the copies would need
            more memory than is allowed.
    """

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
        self.autoreset_mode = _checked_autoreset_mode(autoreset_mode)
        unlimited = max_episode_steps in (None, -1)
        self._step_limit = math.inf if unlimited else whole_number("max_episode_steps", max_episode_steps, 1)
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.batch = Batch(scenario, num_envs, render_mode, split, horizon, shown=num_envs)
        self.num_envs = self.batch.size
        self._all_copies_mask = np.ones(self.num_envs, bool)
        self.single_observation_space = observation_space(scenario, scenario.newcomers)
        self.single_action_space = action_space(scenario, scenario.newcomers)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.single_state_space = state_space(scenario)

    @cached_property
    def state_space(self) -> Space[Any]:
        """The space of the result of `state`. It is built on first use, because it can be very large."""
        return batch_space(self.single_state_space, self.num_envs)

    def state(self) -> Array:
        """Return the global state of each copy, for a central critic. `split_state` names its parts.

        Returns:
            A float32 array with shape (num_envs, state size), which belongs to the latest observations.

        Raises:
            gymnasium.error.ResetNeeded: If no episode has started.
        """
        return self.batch.networks.state()

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start a new episode in every copy.

        Args:
            seed: With a single seed, copy i starts episode i of that seed. With a list that has a seed for
                each copy, every copy starts episode 0 of its own seed. Without a seed, the next episodes
                start. If there is no current seed, one is drawn from `np_random`.
            options: A dict that may hold `episode`, the number of the first copy's episode. It may also hold
                a new `task` (or `scenario`) and any scenario settings, which then stay for later episodes.

        Returns:
            The tuple (observations, infos), in the form that `step` gives them. The infos' values are 0.

        Raises:
            InputError: If the seed or an option is invalid, if the options would change the spaces, or if the
                option `reset_mask` leaves out some copies.
        """
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError(
                "The reset_mask leaves out some copies, but the copies of this environment reset together. "
                'To reset only some, build the environment with vectorization_mode="sync".'
            )
        return self._start_episodes(seed, options).reshape(self.num_envs, -1), self._infos(None)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Play one slot in every copy.

        In the autoreset mode "NextStep", the call after the end of the episodes ignores its actions. It
        starts new episodes instead, and returns their first observations with rewards of 0.

        Args:
            actions: An array with a row for each copy. A row holds the actions of all N users in order.

        Returns:
            The tuple (observations, rewards, terminations, truncations, infos). The observations have shape
            (num_envs, N * features), and the next three have shape (num_envs,). A reward is the mean of the
            users' rewards in that copy. The infos hold, for each copy, the `utility` that its users earned
            together and the number of users `served`. When episodes end in the mode "SameStep", the
            observations and infos belong to the new episodes, and `final_obs` and `final_info` in the infos
            hold those of the last slot.

        Raises:
            InputError: If the actions have the wrong shape or are out of range. The slot is then not played.
            gymnasium.error.ResetNeeded: If no episode has started, or the episodes have ended and the
                autoreset mode is "Disabled".
        """
        copies = self.num_envs
        if any(self._ending()):
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise ResetNeeded("The episodes have ended, and autoreset is disabled. Call reset().")
            observations, infos = self.reset()
            return observations, np.zeros(copies), np.zeros(copies, bool), np.zeros(copies, bool), infos
        decision = self.batch.decode(as_numbers(actions, self.action_space.shape))
        observations, rewards, slot = self.batch.step(decision)
        observations = observations.reshape(copies, -1)
        infos = self._infos(slot)
        terminated, truncated = self._ending()
        if self.autoreset_mode == AutoresetMode.SAME_STEP and (terminated or truncated):
            # Gymnasium expects `final_obs` to be an array of objects, with one for each copy.
            final = {"final_obs": np.fromiter(observations, object, copies), "final_info": infos}
            observations, infos = self.reset()
            infos |= self._with_masks(final)
        return (
            observations,
            mean_reward(rewards),
            np.full(copies, terminated),
            np.full(copies, truncated),
            infos,
        )

    def _ending(self) -> tuple[bool, bool]:
        """Return (terminated, truncated), where reaching `max_episode_steps` also counts as truncated."""
        terminated, truncated = self.batch.ending
        return terminated, truncated or self.batch.networks.world.slot >= self._step_limit

    def _infos(self, slot: Slot | None) -> dict[str, Any]:
        return self._with_masks(network_infos(slot, self.num_envs))

    def _with_masks(self, infos: dict[str, Any]) -> dict[str, Any]:
        """Add a mask `_name` for each key `name`. Gymnasium reads from it which copies have that key."""
        return infos | {f"_{name}": self._all_copies_mask.copy() for name in infos}

    def render(self) -> Any:
        """Return a tuple with the picture or the text of each copy, or None if there is no render mode."""
        return tuple(map(self.batch.render, range(self.num_envs))) if self.render_mode else None

    def close_extras(self, **kwargs: Any) -> None:
        """Close any window that rendering has opened. Gymnasium's `close` calls this method."""
        # Gymnasium 1.2 also closes an environment whose constructor failed before it had made the batch.
        if hasattr(self, "batch"):
            self.batch.close()
