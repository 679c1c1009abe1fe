"""The face that EPyMARL's `gymma` wrapper expects: one Gymnasium environment, with a tuple for the users."""

from dataclasses import replace
from typing import Any

import gymnasium
from gymnasium import spaces

from eeca_gym.compiled import Array
from eeca_gym.envs.batch import RENDER_MODES, Batch
from eeca_gym.envs.face import GymnasiumFace
from eeca_gym.envs.single_agent import network_info
from eeca_gym.errors import InputError
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.rendering.frame import RENDER_FPS
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_kinds import action_space
from eeca_gym.simulation.actions import as_numbers
from eeca_gym.simulation.observations import observation_space


class EPyMARLEnv(GymnasiumFace, gymnasium.Env[tuple[Array, ...], Any]):
    """Only a trainer uses it, so by default it plays the training episodes and terminates them."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        task: Task = "ee-16",
        render_mode: str | None = None,
        *,
        split: str = "train",
        horizon: str = "terminate",
        **overrides: Any,
    ) -> None:
        scenario = make_scenario(task, **overrides)
        if "actions" not in overrides:
            scenario = self._completed(scenario)
        if scenario.actions != "discrete":
            raise InputError(f"EPyMARL has no {scenario.actions} actions. Leave out actions, for discrete.")
        self._batch = Batch(scenario, 1, render_mode, split, horizon)
        self.n_agents = scenario.users
        self.observation_space = spaces.Tuple(observation_space(scenario) for _ in range(self.n_agents))
        self.action_space = spaces.Tuple(action_space(scenario) for _ in range(self.n_agents))

    def _completed(self, scenario: Scenario) -> Scenario:
        return replace(scenario, actions="discrete") if scenario.actions == Scenario.actions else scenario

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        return tuple(self._start(seed, options)[0]), network_info(None) | {"episode_limit": False}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observations, rewards, slot = self._batch.step(
            self._batch.running.decode(as_numbers(action, (self.n_agents,)))
        )
        terminated, truncated = self._batch.ending
        # EPyMARL takes any end for a termination, unless this key says otherwise.
        info = network_info(slot) | {"episode_limit": truncated}
        return tuple(observations[0]), rewards[0].tolist(), terminated, truncated, info

    def render(self) -> Any:
        return self._batch.render()

    def close(self) -> None:
        self._batch.close()
