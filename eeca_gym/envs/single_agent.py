"""The Gymnasium environments Network-v0 and User-v0, and the infos that all environments return.

Both environments simulate one network. In Network-v0 the agent is a controller that acts for all users. In
User-v0 the agent is user 0, and given policies act for the other users.
"""

from functools import partial
from typing import Any, TypeVar

import gymnasium
import numpy as np

from eeca_gym._internal.arrays import sum_over_users
from eeca_gym._internal.compiled import Array
from eeca_gym.envs.base import SINGLE_USER_SPACE_SETTINGS, GymnasiumEnv
from eeca_gym.envs.batch import METADATA, Batch
from eeca_gym.policies.catalogue import DECLARATIONS
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import population, with_user_0_present
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import action_space
from eeca_gym.simulation.actions import as_numbers
from eeca_gym.simulation.observations import observation_space, state_space
from eeca_gym.simulation.slot import Slot

StepResult = tuple[Array, float, bool, bool, dict[str, Any]]
Observation = TypeVar("Observation")


def network_infos(slot: Slot | None, networks: int) -> dict[str, Array]:
    """Return the info of Network-v0 for a whole batch.

    Args:
        slot: The slot that was just played, or None after a reset, when all values are 0.
        networks: The number of networks in the batch.

    Returns:
        The `utility` that all users earned together, and the number of users `served`, which are those whose
        data was delivered. Both have shape (networks,).
    """
    if slot is None:
        return {"utility": np.zeros(networks), "served": np.zeros(networks, np.int64)}
    return {
        "utility": sum_over_users(slot.earned),
        # Even with the two conversions, this is faster than NumPy's sum along short rows.
        "served": sum_over_users(slot.served.astype(float)).astype(np.int64),
    }


def network_info(slot: Slot | None) -> dict[str, Any]:
    """Return the info of Network-v0 for a batch of one network, with Python numbers as its values."""
    return {name: values[0].item() for name, values in network_infos(slot, 1).items()}


def mean_reward(rewards: Array) -> Array:
    """Average rewards of shape (networks, users) over the users of each network."""
    return sum_over_users(rewards) / rewards.shape[1]


def user_info(utility: float = 0.0, outcome: int = 0) -> dict[str, Any]:
    """Return the info of one user. The defaults give the info after a reset."""
    return {"utility": utility, "outcome": outcome}


def user_infos(slot: Slot, agents: slice) -> list[dict[str, Any]]:
    """Return the info of every agent in the batch, with all the agents of the first network first."""
    pairs = zip(
        slot.earned[:, agents].ravel().tolist(), slot.outcome[:, agents].ravel().tolist(), strict=True
    )
    return [{"utility": utility, "outcome": outcome} for utility, outcome in pairs]


class OneNetworkEnv(GymnasiumEnv, gymnasium.Env[Observation, Any]):
    """The base of the Gymnasium environments that simulate a single network."""

    metadata = METADATA.copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Any]:
        """Start an episode.

        Args:
            seed: The seed whose episode 0 is to start. Without a seed, the next episode of the current seed
                starts. If there is no current seed, one is drawn from `np_random`.
            options: A dict that may hold `episode`, the number of the episode to start. It may also hold a
                new `task` (or `scenario`) and any scenario settings, which then stay for later episodes.

        Returns:
            The tuple (observation, info), in the form that `step` gives them. The info's values are 0.

        Raises:
            InputError: If the seed or an option is invalid, or the options would change the spaces.
        """
        return self._observation(self._start_episodes(seed, options)), self._info(None)

    def _observation(self, observations: Array) -> Observation:
        """Turn the batch's observations, of shape (1, users, features), into this environment's form."""
        raise NotImplementedError

    def _info(self, slot: Slot | None) -> dict[str, Any]:
        """Return the info for the slot that was just played, or for a reset if `slot` is None."""
        raise NotImplementedError

    def close(self) -> None:
        """Close any window that rendering has opened."""
        self.batch.close()


class NetworkEnv(OneNetworkEnv[Array]):
    """The environment `eeca_gym/Network-v0`, in which one central controller acts for all N users.

    The observation is a flat array that holds the observation of user 0, then that of user 1, and so on. The
    action joins the users' actions in the same way. Legacy radios are left out of both, and are not among the
    N users. Build it with `gymnasium.make("eeca_gym/Network-v0")`.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        render_mode: "human", "rgb_array" or "ansi", or None for no rendering.
        split: The set of episodes to play: "train", "validation", or "test" for those that `evaluate` scores.
        horizon: Whether the last slot is to "truncate" an episode or to "terminate" it.
        **overrides: Scenario settings that replace those of the task, such as `users=8`.

    Raises:
        InputError: If the task, an argument or a setting is unknown or invalid.
    """

    def __init__(
        self,
        task: Task = "ee-16",
        render_mode: str | None = None,
        *,
        split: str = "test",
        horizon: str = "truncate",
        **overrides: Any,
    ) -> None:
        self.batch = Batch(make_scenario(task, **overrides), 1, render_mode, split, horizon)
        self.observation_space = observation_space(self.scenario, self.scenario.newcomers)
        self.action_space = action_space(self.scenario, self.scenario.newcomers)
        self.state_space = state_space(self.scenario)

    def state(self) -> Array:
        """Return the global state of the network, for a central critic. `split_state` names its parts.

        Returns:
            A flat float32 array, which belongs to the latest observation.

        Raises:
            gymnasium.error.ResetNeeded: If no episode has started.
        """
        return self.batch.networks.state()[0]

    def step(self, action: Any) -> StepResult:
        """Play one slot.

        Args:
            action: The actions of all users, one after another in a flat array. With the default kind of
                action at a target rate, that is 3 * N whole numbers.

        Returns:
            The tuple (observation, reward, terminated, truncated, info). The observation is a float32 array
            of shape (N * features,). The reward is the mean of the users' rewards. The info holds the
            `utility` that all users earned together, and the number of users `served`, which are those whose
            data was delivered.

        Raises:
            InputError: If the action has the wrong shape or is out of range. The slot is then not played.
            gymnasium.error.ResetNeeded: If no episode is running.
        """
        decision = self.batch.decode(as_numbers(action, self.action_space.shape))
        observations, rewards, slot = self.batch.step(decision)
        reward = float(mean_reward(rewards)[0])
        return self._observation(observations), reward, *self.batch.ending, self._info(slot)

    def _observation(self, observations: Array) -> Array:
        return observations.ravel()

    def _info(self, slot: Slot | None) -> dict[str, Any]:
        return network_info(slot)


class _DefaultName(str):
    """A policy's name that is a default, and so can be told from the same name given by the user."""


_DEFAULT_OTHERS = _DefaultName("greedy")


def _others_of(spec: Any, scenario: Scenario) -> Population:
    """Return the policies of all users but user 0, as copies, since one may serve many environments."""
    if isinstance(spec, _DefaultName):
        spec = "aloha" if DECLARATIONS[spec].why_it_cannot_run(scenario) else str(spec)
    return population(spec, scenario, np.arange(1, scenario.newcomers)).private_copy()


class UserEnv(OneNetworkEnv[Array]):
    """The environment `eeca_gym/User-v0`, in which the agent is user 0 and given policies play the others.

    Build it with `gymnasium.make("eeca_gym/User-v0")`.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        others: The policy of users 1 to N - 1, in any form that `evaluate` takes. It may also be a list with
            a policy for each of those users, or a mix such as "5*greedy+auction". The environment makes its
            own copy of a policy object, but shares torch parameters and Stable-Baselines3 models with it.
            The default is "greedy", or "aloha" where the radios hear too little for that. Legacy radios keep
            their own policies.
        render_mode: "human", "rgb_array" or "ansi", or None for no rendering.
        split: The set of episodes to play: "train", "validation", or "test" for those that `evaluate` scores.
        horizon: Whether the last slot is to "truncate" an episode or to "terminate" it.
        **overrides: Scenario settings that replace those of the task, such as `users=8`.

    Raises:
        InputError: If the task, a policy, an argument or a setting is unknown or invalid.
    """

    # The spaces are those of a single user, so a new scenario may have another number of users.
    _SPACE_SETTINGS = SINGLE_USER_SPACE_SETTINGS

    def __init__(
        self,
        task: Task = "ee-16",
        others: Any = _DEFAULT_OTHERS,
        render_mode: str | None = None,
        *,
        split: str = "test",
        horizon: str = "truncate",
        **overrides: Any,
    ) -> None:
        scenario = self._with_env_defaults(make_scenario(task, **overrides))
        self.batch = Batch(scenario, 1, render_mode, split, horizon, build_others=partial(_others_of, others))
        self.observation_space = observation_space(scenario)
        self.action_space = action_space(scenario)

    def _with_env_defaults(self, scenario: Scenario) -> Scenario:
        return with_user_0_present(scenario)

    def step(self, action: Any) -> StepResult:
        """Play one slot, in which the other users follow their policies.

        Args:
            action: The action of user 0. By default it is `[channel, backoff level, defer_any]`.

        Returns:
            The tuple (observation, reward, terminated, truncated, info) of user 0. The observation is a flat
            float32 array. The info holds the `utility` that user 0 earned, the `others_utility` that the
            other users earned together, and user 0's `outcome`: 0 if it was silent, 1 if it won its channel,
            2 if it deferred to another user, or 3 if it collided.

        Raises:
            InputError: If the action has the wrong shape or is out of range. The slot is then not played.
            gymnasium.error.ResetNeeded: If no episode is running.
        """
        decision = self.batch.decode(as_numbers(action, self.action_space.shape))
        observations, rewards, slot = self.batch.step(decision)
        return self._observation(observations), float(rewards[0, 0]), *self.batch.ending, self._info(slot)

    def _observation(self, observations: Array) -> Array:
        return observations[0, 0].copy()

    def _info(self, slot: Slot | None) -> dict[str, Any]:
        if slot is None:
            earned, outcome = np.zeros(1), 0
        else:
            earned, outcome = slot.earned[0], int(slot.outcome[0, 0])
        return user_info(float(earned[0]), outcome) | {"others_utility": float(earned[1:].sum())}
