"""The PettingZoo environments, in which every user of one network is an agent.

PettingZoo has two interfaces. In the Parallel interface, all agents act in one call of `step`. In the AEC
(agent environment cycle) interface, they act one after another.
"""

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
from eeca_gym.readers.settings import merge_settings
from eeca_gym.simulation.action_spaces import action_space
from eeca_gym.simulation.actions import as_numbers
from eeca_gym.simulation.observations import observation_space, state_space


class UsersEnv(BaseEnv, ParallelEnv):
    """The PettingZoo Parallel environment that `parallel_env` returns. Its agents are `user_0`, `user_1`, ...

    A user that has left the network for a while stays an agent. It must still be given an action, but that
    action has no effect. The same holds for a user that `min_users` leaves out of an episode. Legacy radios
    are not agents.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        render_mode: "human", "rgb_array" or "ansi", or None for no rendering.
        max_cycles: The number of slots in an episode. This is PettingZoo's name for the setting `slots`.
        split: The set of episodes to play: "train", "validation", or "test" for those that `evaluate` scores.
        horizon: Whether the last slot is to "truncate" an episode or to "terminate" it.
        **overrides: Scenario settings that replace those of the task, such as `users=8`.

    Raises:
        InputError: If the task, an argument or a setting is unknown or invalid.
    """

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
        slots_setting = {} if max_cycles is None else {"slots": max_cycles}
        scenario = make_scenario(task, **merge_settings(overrides, slots_setting))
        self.batch = Batch(scenario, 1, render_mode, split, horizon)
        self.possible_agents = [f"user_{n}" for n in range(scenario.newcomers)]
        self.agents: list[str] = []
        self.observation_spaces = {agent: observation_space(scenario) for agent in self.possible_agents}
        self.action_spaces = {agent: action_space(scenario) for agent in self.possible_agents}
        self.state_space = state_space(scenario)
        # Indexed by False or True, this list gives a dict that maps every agent to that value. `step` copies
        # these dicts for its terminations and truncations, which is faster than building new ones.
        self._flag_for_all = [dict.fromkeys(self.possible_agents, flag) for flag in (False, True)]
        self._action_shape = action_space(scenario).shape or ()

    @property
    def max_cycles(self) -> int:
        """The number of slots in an episode. A value that you assign takes effect at the next reset."""
        return self.scenario.slots

    @max_cycles.setter
    def max_cycles(self, slots: int) -> None:
        self.scenario = replace(self.scenario, slots=slots)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """Return the agent's observation space, which is a flat float32 `Box`."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """Return the agent's action space, whose kind the setting `actions` chooses."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Start an episode.

        Args:
            seed: The seed whose episode 0 is to start. Without a seed, the next episode of the current seed
                starts. If there is no current seed, one is drawn from `np_random`.
            options: A dict that may hold `episode`, the number of the episode to start. It may also hold a
                new `task` (or `scenario`) and any scenario settings, which then stay for later episodes.

        Returns:
            The tuple (observations, infos) of two dicts by agent. An observation is a flat float32 array.
            An info has the same keys as after a step, with the value 0.

        Raises:
            InputError: If the seed or an option is invalid, or the options would change the spaces.
        """
        observations = self._start_episodes(seed, options)
        self.agents = list(self.possible_agents)
        infos = {agent: user_info() for agent in self.agents}
        return dict(zip(self.agents, observations[0], strict=True)), infos

    def step(self, actions: dict[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Play one slot. After the last slot of an episode, the list `agents` is empty.

        Args:
            actions: A dict with an action for every agent.

        Returns:
            The tuple (observations, rewards, terminations, truncations, infos) of five dicts by agent. An
            info holds the `utility` that the user earned, and its `outcome`: 0 if it was silent, 1 if it won
            its channel, 2 if it deferred to another user, or 3 if it collided.

        Raises:
            InputError: If an agent is missing or unknown, or an action has the wrong shape or is out of
                range. The slot is then not played.
            gymnasium.error.ResetNeeded: If no episode is running.
        """
        batch, agents = self.batch, self.possible_agents
        observations, rewards, slot = batch.step(batch.running.decode(self._stack_actions(actions)))
        terminated, truncated = batch.ending
        if terminated or truncated:
            self.agents = []
        # Overwriting copies of a dict that has every agent is faster than growing new dicts.
        by_agent: dict[str, Any] = self._flag_for_all[False]
        agent_observations, agent_rewards, infos = by_agent.copy(), by_agent.copy(), by_agent.copy()
        # The index 0 selects the batch's only network. The slot's columns end with any legacy radios.
        columns = observations[0], rewards.tolist()[0], slot.earned.tolist()[0], slot.outcome.tolist()[0]
        for agent, observation, reward, utility, outcome in zip(agents, *columns, strict=False):
            agent_observations[agent] = observation
            agent_rewards[agent] = reward
            infos[agent] = {"utility": utility, "outcome": outcome}  # Calling user_info would slow the step.
        terminations = self._flag_for_all[terminated].copy()
        truncations = self._flag_for_all[truncated].copy()
        return agent_observations, agent_rewards, terminations, truncations, infos

    def _stack_actions(self, actions: dict[str, Any]) -> Array:
        """Check the dict of actions, and return it as an array with one entry for each user in order."""
        agents, shape = self.possible_agents, self._action_shape
        # Each of the next two conditions begins with a quick test that settles the usual case.
        if not isinstance(actions, (dict, Mapping)):
            raise InputError(f"step() takes a dict from agent to action, not {type(actions).__name__}.")
        are_in_order = [*actions] == agents
        if not are_in_order and actions.keys() != self.action_spaces.keys():
            check_names("agent", actions, agents)
            missing = [agent for agent in agents if agent not in actions]
            raise InputError(
                f"No action for {', '.join(missing)} was given. Give every agent an action in every slot."
            )
        in_order = [*actions.values()] if are_in_order else [actions[agent] for agent in agents]
        try:
            return as_numbers(in_order, (len(agents), *shape))
        except InputError:
            # Checking the actions one by one is slow, but lets the error name the agent.
            for agent in agents:
                as_numbers(actions[agent], shape, f"The action of {agent}")
            raise

    def state(self) -> Array:
        """Return the state of the whole network as a flat float32 array, for a central critic.

        The section "State" of docs/environments.md lists its parts.
        """
        return self.batch.networks.state()[0]

    def close(self) -> None:
        """Close any window that rendering has opened."""
        self.batch.close()


def _forwarded_property(name: str) -> Any:
    """Return a property with which a wrapper reads and sets an attribute of the environment inside it."""
    return property(lambda self: getattr(self.env, name), lambda self, value: setattr(self.env, name, value))


class _TakingTurns(parallel_to_aec_wrapper):
    """The AEC environment that `env` returns.

    PettingZoo's wrapper collects the actions, and passes them on once the last agent has acted. This subclass
    also checks each action as it arrives, so that a bad action fails on its own turn and changes nothing.
    """

    max_cycles = _forwarded_property("max_cycles")
    scenario = _forwarded_property("scenario")
    render_mode = _forwarded_property("render_mode")
    np_random = _forwarded_property("np_random")

    def step(self, action: Any) -> None:
        """Take the action of the agent whose turn it is. After the last agent's turn, play the slot.

        Args:
            action: The action of `agent_selection`. It must be None once the episode has ended.

        Raises:
            InputError: If the action is invalid, or is not None although the episode has ended.
            gymnasium.error.ResetNeeded: If no episode has started, or every agent has left the last one.
        """
        batch = self.unwrapped.batch
        finished = batch.networks.finished
        if not finished or not self.agents:
            networks = batch.running  # This raises ResetNeeded if every agent has left a finished episode.
            agent = self.agent_selection
            action = as_numbers(action, self.action_space(agent).shape, f"The action of {agent}").copy()
            # Decoding raises an error for an action that is out of range. Its result is not needed.
            networks.actions.decode(action.reshape(1, -1), np.zeros(1))
        elif action is not None:
            raise InputError(f"The episode has ended for {self.agent_selection}. Step it with None.")
        super().step(action)


def parallel_env(task: Task = "ee-16", **overrides: Any) -> UsersEnv:
    """Build a PettingZoo Parallel environment, in which all users act at once.

    Every user (a transmitter and its receiver) is an agent. The agents are named `user_0`, `user_1` and so
    on, and one step plays one time slot. To train, pass `split="train"` and `horizon="terminate"`.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        **overrides: Scenario settings that replace those of the task, such as `users=8` or
            `reward="marginal"`, and any of these four options. `split` chooses the set of episodes: "test"
            (the default, which `evaluate` scores), "train" or "validation". `horizon` says whether the last
            slot is to "truncate" an episode (the default) or to "terminate" it. `render_mode` is "human",
            "rgb_array" or "ansi". `max_cycles` is PettingZoo's name for the setting `slots`.

    Returns:
        The environment. Call its `reset` before the first `step`.

    Raises:
        InputError: If the task, an option or a setting is unknown or invalid.

    Examples:
        Two users try channel 0. An action is `[channel, backoff level, defer_any]`, so `user_0` waits less
        than `user_1`. It wins the channel, and earns the utility that the channel has for it.

        >>> import eeca_gym
        >>> env = eeca_gym.parallel_env(utility=[[0.9, 0.8], [0.7, 0.1]])
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {"user_0": [0, 2, 0], "user_1": [0, 5, 0]}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> rewards
        {'user_0': 0.9, 'user_1': 0.0}
    """
    return UsersEnv(task, **overrides)


def env(task: Task = "ee-16", **overrides: Any) -> AECEnv:
    """Build a PettingZoo AEC (agent environment cycle) environment, in which the users act in turn.

    The agents are named `user_0`, `user_1` and so on. A time slot is played once every user has acted, so no
    user sees another's action before it chooses its own. The simulation is that of `parallel_env`.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        **overrides: Scenario settings that replace those of the task, such as `users=8`, and the options
            `split`, `horizon`, `render_mode` and `max_cycles`, which `parallel_env` describes.

    Returns:
        The environment. Call its `reset` before the first `step`.

    Raises:
        InputError: If the task, an option or a setting is unknown or invalid.

    Examples:
        Two users take different channels in an episode of one slot, so each earns its utility there.

        >>> import eeca_gym
        >>> env = eeca_gym.env(utility=[[0.9, 0.8], [0.7, 0.1]], slots=1)
        >>> env.reset(seed=0)
        >>> actions = {"user_0": [1, 0, 0], "user_1": [0, 0, 0]}  # [channel, backoff level, defer_any]
        >>> for agent in env.agent_iter():
        ...     observation, reward, terminated, truncated, info = env.last()
        ...     if terminated or truncated:
        ...         print(agent, reward)
        ...         env.step(None)
        ...     else:
        ...         env.step(actions[agent])
        user_0 0.8
        user_1 0.7
    """
    return _TakingTurns(UsersEnv(task, **overrides))
