"""The environment `eeca_gym/EPyMARL-v0`, for the multi-agent library EPyMARL.

EPyMARL's `gymma` wrapper expects a single Gymnasium environment whose observations, actions and rewards
have one entry for each agent.
"""

import logging
from dataclasses import replace
from typing import Any

from gymnasium import spaces

from eeca_gym._internal.compiled import Array
from eeca_gym.envs.batch import Batch
from eeca_gym.envs.single_agent import OneNetworkEnv, network_info
from eeca_gym.errors import InputError
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import action_space
from eeca_gym.simulation.actions import as_numbers
from eeca_gym.simulation.observations import observation_space
from eeca_gym.simulation.slot import Slot


class EPyMARLEnv(OneNetworkEnv[tuple[Array, ...]]):
    """A network of N users, with a tuple of N observation spaces and a tuple of N `discrete` action spaces.

    Only a trainer uses this environment. So, unlike the others, it plays the training episodes by default,
    and terminates them.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        render_mode: "human", "rgb_array" or "ansi", or None for no rendering.
        split: The set of episodes to play: "train", "validation", or "test" for those that `evaluate` scores.
        horizon: Whether the last slot is to "terminate" an episode or to "truncate" it.
        **overrides: Scenario settings that replace those of the task, such as `backoff_levels=4`.

    Attributes:
        n_agents: The number of users, N, without any legacy radios, under the name that EPyMARL reads.

    Raises:
        InputError: If an argument or a setting is invalid, or the actions are not `discrete`.
    """

    def __init__(
        self,
        task: Task = "ee-16",
        render_mode: str | None = None,
        *,
        split: str = "train",
        horizon: str = "terminate",
        **overrides: Any,
    ) -> None:
        # EPyMARL shows the debug log of every library, which would include all that Numba compiles.
        numba_logger = logging.getLogger("numba")
        if not numba_logger.level:
            numba_logger.setLevel(logging.WARNING)
        scenario = make_scenario(task, **overrides)
        if "actions" not in overrides:
            scenario = self._with_env_defaults(scenario)
        if scenario.actions != "discrete":
            raise InputError(
                f"EPyMARL has no {scenario.actions} actions. Leave out the setting actions, or set it to "
                "discrete."
            )
        self.batch = Batch(scenario, 1, render_mode, split, horizon)
        self.n_agents = scenario.newcomers
        self.observation_space = spaces.Tuple(observation_space(scenario) for _ in range(self.n_agents))
        self.action_space = spaces.Tuple(action_space(scenario) for _ in range(self.n_agents))

    def _with_env_defaults(self, scenario: Scenario) -> Scenario:
        """Return the scenario with `discrete` actions in place of the usual default kind."""
        return replace(scenario, actions="discrete") if scenario.actions == Scenario.actions else scenario

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Play one slot.

        Args:
            action: A sequence of N whole numbers, which holds the `discrete` action of each user.

        Returns:
            The tuple (observations, rewards, terminated, truncated, info). The observations are a tuple of N
            float32 arrays, and the rewards are a list of N floats. The info holds the `utility` that all
            users earned together, the number of users `served`, and `episode_limit`, which equals truncated.

        Raises:
            InputError: If the action has the wrong shape or is out of range. The slot is then not played.
            gymnasium.error.ResetNeeded: If no episode is running.
        """
        decision = self.batch.decode(as_numbers(action, (self.n_agents,)))
        observations, rewards, slot = self.batch.step(decision)
        return self._observation(observations), rewards[0].tolist(), *self.batch.ending, self._info(slot)

    def _observation(self, observations: Array) -> tuple[Array, ...]:
        return tuple(observations[0])

    def _info(self, slot: Slot | None) -> dict[str, Any]:
        # EPyMARL treats the end of an episode as a termination, unless `episode_limit` is true.
        _, truncated = self.batch.ending
        return network_info(slot) | {"episode_limit": truncated}
