"""What EPyMARL's `gymma` wrapper expects: one Gymnasium environment, with a tuple for the users."""

import logging
from dataclasses import replace
from typing import Any

from gymnasium import spaces

from eeca_gym._internal.compiled import Array
from eeca_gym.envs.batch import Batch
from eeca_gym.envs.single_agent import OneNetwork, network_info
from eeca_gym.errors import InputError
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import action_space
from eeca_gym.simulation.actions import as_numbers
from eeca_gym.simulation.observations import observation_space
from eeca_gym.simulation.slot import Slot


class EPyMARLEnv(OneNetwork[tuple[Array, ...]]):
    """Only a trainer uses it, so by default it plays the training episodes and terminates them."""

    def __init__(
        self,
        task: Task = "ee-16",
        render_mode: str | None = None,
        *,
        split: str = "train",
        horizon: str = "terminate",
        **overrides: Any,
    ) -> None:
        if not (compiler := logging.getLogger("numba")).level:  # EPyMARL shows every library's debug log
            compiler.setLevel(logging.WARNING)
        scenario = make_scenario(task, **overrides)
        if "actions" not in overrides:
            scenario = self._completed(scenario)
        if scenario.actions != "discrete":
            raise InputError(f"EPyMARL has no {scenario.actions} actions. Leave out actions, for discrete.")
        self.batch = Batch(scenario, 1, render_mode, split, horizon)
        self.n_agents = scenario.users
        self.observation_space = spaces.Tuple(observation_space(scenario) for _ in range(self.n_agents))
        self.action_space = spaces.Tuple(action_space(scenario) for _ in range(self.n_agents))

    def _completed(self, scenario: Scenario) -> Scenario:
        return replace(scenario, actions="discrete") if scenario.actions == Scenario.actions else scenario

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observations, rewards, slot = self.batch.step(
            self.batch.running.decode(as_numbers(action, (self.n_agents,)))
        )
        return self._own(observations), rewards[0].tolist(), *self.batch.ending, self._info(slot)

    def _own(self, observations: Array) -> tuple[Array, ...]:
        return tuple(observations[0])

    def _info(self, slot: Slot | None) -> dict[str, Any]:
        # EPyMARL takes any end for a termination, unless this key says otherwise.
        _, truncated = self.batch.ending
        return network_info(slot) | {"episode_limit": truncated}
