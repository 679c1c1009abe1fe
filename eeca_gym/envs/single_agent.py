"""The Gymnasium environments."""

from typing import Any, TypeVar

import gymnasium
import numpy as np

from eeca_gym._internal.arrays import sum_over_users
from eeca_gym._internal.compiled import Array
from eeca_gym.envs.base import SETTINGS_OF_A_USERS_SPACES, GymnasiumEnv
from eeca_gym.envs.batch import METADATA, Batch
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import population
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import action_space
from eeca_gym.simulation.actions import as_numbers
from eeca_gym.simulation.observations import observation_space
from eeca_gym.simulation.slot import Slot

Step = tuple[Array, float, bool, bool, dict[str, Any]]
Seen = TypeVar("Seen")


def network_infos(slot: Slot | None, networks: int) -> dict[str, Array]:
    """Network-v0's info, with a value per network; zeros after a reset."""
    if slot is None:
        return {"utility": np.zeros(networks), "served": np.zeros(networks, np.int64)}
    return {
        "utility": sum_over_users(slot.earned),
        "served": slot.served.sum(axis=1),
    }


def network_info(slot: Slot | None) -> dict[str, Any]:
    return {name: values[0].item() for name, values in network_infos(slot, 1).items()}


def mean_reward(rewards: Array) -> Array:
    return sum_over_users(rewards) / rewards.shape[1]


def user_info(utility: float = 0.0, outcome: int = 0) -> dict[str, Any]:
    return {"utility": utility, "outcome": outcome}


def user_infos(slot: Slot) -> list[dict[str, Any]]:
    """For every user of every network."""
    pairs = zip(slot.earned.ravel().tolist(), slot.outcome.ravel().tolist(), strict=True)
    return [{"utility": utility, "outcome": outcome} for utility, outcome in pairs]


class OneNetwork(GymnasiumEnv, gymnasium.Env[Seen, Any]):
    metadata = METADATA.copy()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Seen, Any]:
        return self._own(self._start(seed, options)), self._info(None)

    def _own(self, observations: Array) -> Seen:
        raise NotImplementedError

    def _info(self, slot: Slot | None) -> dict[str, Any]:
        raise NotImplementedError

    def close(self) -> None:
        self.batch.close()


class NetworkEnv(OneNetwork[Array]):
    """One controller sees every user's observation and acts for them all."""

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
        self.observation_space = observation_space(self.scenario, self.scenario.users)
        self.action_space = action_space(self.scenario, self.scenario.users)

    def step(self, action: Any) -> Step:
        networks = self.batch.running
        observations, rewards, slot = self.batch.step(
            networks.decode(as_numbers(action, self.action_space.shape))
        )
        return self._own(observations), float(mean_reward(rewards)[0]), *self.batch.ending, self._info(slot)

    def _own(self, observations: Array) -> Array:
        return observations.ravel()

    def _info(self, slot: Slot | None) -> dict[str, Any]:
        return network_info(slot)


class UserEnv(OneNetwork[Array]):
    """The learner is user 0. `others` is one policy for the rest, a list with one each, or a mix."""

    _SETTINGS_OF_SPACES, acts_for = SETTINGS_OF_A_USERS_SPACES, slice(1)

    def __init__(
        self,
        task: Task = "ee-16",
        others: Any = "greedy",
        render_mode: str | None = None,
        *,
        split: str = "test",
        horizon: str = "truncate",
        **overrides: Any,
    ) -> None:
        self.batch = Batch(make_scenario(task, **overrides), 1, render_mode, split, horizon)
        self.observation_space = observation_space(self.scenario)
        self.action_space = action_space(self.scenario)
        self._given_others = others
        self._others = self._next_others = self._own_others(self.scenario)

    def _own_others(self, scenario: Scenario) -> Population:
        """One object may be given to many environments."""
        return population(self._given_others, scenario, np.arange(1, scenario.users)).private_copy()

    def _change_scenario(self, scenario: Scenario) -> None:
        others = self._own_others(scenario)
        super()._change_scenario(scenario)
        self._next_others = others

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, Any]:
        first = super().reset(seed=seed, options=options)
        self._others = self._next_others
        return first

    def step(self, action: Any) -> Step:
        networks = self.batch.running
        values = as_numbers(action, self.action_space.shape).reshape(1, -1)
        own = networks.actions.decode(values, networks.jitter()[0, :1])
        others = self._others.act(networks)  # only now: a rejected action must not move them on
        joint = others.with_users(self.acts_for, own.by_network(1), networks.scenario.channels)
        observations, rewards, slot = self.batch.step(joint)
        return self._own(observations), float(rewards[0, 0]), *self.batch.ending, self._info(slot)

    def _own(self, observations: Array) -> Array:
        return observations[0, 0].copy()

    def _info(self, slot: Slot | None) -> dict[str, Any]:
        earned, outcome = (np.zeros(1), 0) if slot is None else (slot.earned[0], int(slot.outcome[0, 0]))
        return user_info(float(earned[0]), outcome) | {"others_utility": float(earned[1:].sum())}
