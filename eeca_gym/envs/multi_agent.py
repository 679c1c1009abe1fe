"""The PettingZoo environments."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from eeca_gym._internal.compiled import Array
from eeca_gym.envs.base import BaseEnv
from eeca_gym.envs.batch import METADATA, Batch
from eeca_gym.envs.single_agent import user_info
from eeca_gym.errors import InputError, check_names
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.readers.settings import combine
from eeca_gym.simulation.action_spaces import action_space
from eeca_gym.simulation.actions import as_numbers
from eeca_gym.simulation.observations import observation_space, state_space


class UsersEnv(BaseEnv, ParallelEnv):
    """Every user is an agent. Absent users stay agents, whose actions have no effect."""

    metadata: ClassVar[dict[str, Any]] = {"name": "eeca_gym_users_v0"} | METADATA

    def __init__(
        self,
        task: Task = "ee-16",
        render_mode: str | None = None,
        max_cycles: int | None = None,
        *,
        split: str = "test",
        horizon: str = "truncate",
        **overrides: Any,
    ) -> None:
        scenario = make_scenario(
            task, **combine(overrides, {} if max_cycles is None else {"slots": max_cycles})
        )
        self.batch = Batch(scenario, 1, render_mode, split, horizon)
        self.possible_agents = [f"user_{n}" for n in range(scenario.users)]
        self.agents: list[str] = []
        self.observation_spaces = {agent: observation_space(scenario) for agent in self.possible_agents}
        self.action_spaces = {agent: action_space(scenario) for agent in self.possible_agents}
        self.state_space = state_space(scenario)
        self._flags = [dict.fromkeys(self.possible_agents, flag) for flag in (False, True)]
        self._shape = action_space(scenario).shape or ()

    @property
    def max_cycles(self) -> int:
        """PettingZoo's name for `slots`. A new value holds from the next reset."""
        return self.scenario.slots

    @max_cycles.setter
    def max_cycles(self, slots: int) -> None:
        self.scenario = replace(self.scenario, slots=slots)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        observations = self._start(seed, options)
        self.agents = list(self.possible_agents)
        infos = {agent: user_info() for agent in self.agents}
        return dict(zip(self.agents, observations[0], strict=True)), infos

    def step(self, actions: dict[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        batch, agents = self.batch, self.possible_agents
        observations, rewards, slot = batch.step(batch.running.decode(self._stacked(actions)))
        terminated, truncated = batch.ending
        if terminated or truncated:
            self.agents = []
        seen, paid, infos = {}, {}, {}
        columns = observations[0], rewards.tolist()[0], slot.earned.tolist()[0], slot.outcome.tolist()[0]
        for agent, observation, reward, utility, outcome in zip(agents, *columns, strict=True):
            seen[agent], paid[agent] = observation, reward
            infos[agent] = {"utility": utility, "outcome": outcome}  # calling user_info slows the step
        return seen, paid, self._flags[terminated].copy(), self._flags[truncated].copy(), infos

    def _stacked(self, actions: dict[str, Any]) -> Array:
        agents, shape = self.possible_agents, self._shape
        if not isinstance(actions, (dict, Mapping)):  # the first is the quicker test
            raise InputError(f"step() takes a dict from agent to action, not {type(actions).__name__}.")
        if [*actions] != agents and actions.keys() != self.action_spaces.keys():
            check_names("agent", actions, agents)
            missing = [agent for agent in agents if agent not in actions]
            raise InputError(f"No action for {', '.join(missing)}. Every agent acts in every slot.")
        try:
            return as_numbers([actions[agent] for agent in agents], (len(agents), *shape))
        except InputError:
            for agent in agents:  # the slow way, to name the agent
                as_numbers(actions[agent], shape, f"The action of {agent}")
            raise

    def state(self) -> Array:
        return self.batch.networks.state()[0]

    def close(self) -> None:
        self.batch.close()


def _forwarded(name: str) -> Any:
    return property(lambda self: getattr(self.env, name), lambda self, value: setattr(self.env, name, value))


class _TakingTurns(parallel_to_aec_wrapper):
    """Checks each action as it arrives, so that a bad one fails on its own turn and changes nothing."""

    max_cycles = _forwarded("max_cycles")
    scenario = _forwarded("scenario")
    render_mode = _forwarded("render_mode")
    np_random = _forwarded("np_random")

    def step(self, action: Any) -> None:
        batch = self.unwrapped.batch
        finished = batch.networks.finished
        if not finished or not self.agents:
            networks, agent = batch.running, self.agent_selection
            action = as_numbers(action, self.action_space(agent).shape, f"The action of {agent}").copy()
            networks.actions.decode(action.reshape(1, -1), np.zeros(1))
        elif action is not None:
            raise InputError(f"The episode has ended for {self.agent_selection}. Step it with None.")
        super().step(action)


def parallel_env(task: Task = "ee-16", **overrides: Any) -> UsersEnv:
    """A PettingZoo Parallel environment, whose agents are `user_0`, `user_1` and so on.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        **overrides: Scenario settings, `render_mode`, `max_cycles`, `split` and `horizon`. To train, pass
            `split="train"` and `horizon="terminate"`.
    """
    return UsersEnv(task, **overrides)


def env(task: Task = "ee-16", **overrides: Any) -> AECEnv:
    """The same as a PettingZoo AEC environment. The slot is played once every user has acted."""
    return _TakingTurns(UsersEnv(task, **overrides))
