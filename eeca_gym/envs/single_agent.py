"""The Gymnasium faces."""

import copy
from typing import Any

import gymnasium
import numpy as np

from eeca_gym.compiled import Array
from eeca_gym.envs.batch import RENDER_FPS, RENDER_MODES, Batch
from eeca_gym.errors import whole_number
from eeca_gym.policies.registry import population
from eeca_gym.simulation.actions import action_space, as_numbers, decode
from eeca_gym.simulation.observations import observation_space
from eeca_gym.simulation.slot import Slot, sum_over_users
from eeca_gym.tasks import Task, make_scenario

Step = tuple[Array, float, bool, bool, dict[str, Any]]


def network_infos(slot: Slot | None, networks: int) -> dict[str, Array]:
    """Network-v0's info, with a value per network; zeros after a reset."""
    if slot is None:
        return {"utility": np.zeros(networks), "served": np.zeros(networks, np.int64)}
    return {
        "utility": sum_over_users(slot.earned),
        "served": sum_over_users(slot.served.view(np.uint8)).astype(np.int64),
    }


def mean_reward(rewards: Array) -> Array:
    return sum_over_users(rewards) / rewards.shape[1]


class _OneNetwork(gymnasium.Env[Array, Any]):
    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, task: Task, render_mode: str | None, overrides: dict[str, Any]) -> None:
        self.scenario = make_scenario(task, **overrides)
        self.render_mode = render_mode
        self._batch = Batch(self.scenario, 1, render_mode)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, Any]:
        seed = None if seed is None else whole_number("seed", seed)
        observations = self._batch.reset(seed, options)
        super().reset(seed=seed)
        return self._own(observations), self._info(None)

    def _own(self, observations: Array) -> Array:
        raise NotImplementedError

    def _info(self, slot: Slot | None) -> dict[str, Any]:
        raise NotImplementedError

    def render(self) -> Any:
        return self._batch.render()

    def close(self) -> None:
        self._batch.close()


class NetworkEnv(_OneNetwork):
    """One controller sees every user's observation and acts for them all."""

    def __init__(self, task: Task = "ee-16", render_mode: str | None = None, **overrides: Any) -> None:
        super().__init__(task, render_mode, overrides)
        self.observation_space = observation_space(self.scenario, self.scenario.users)
        self.action_space = action_space(self.scenario, self.scenario.users)

    def step(self, action: Any) -> Step:
        networks = self._batch.running
        observations, rewards, slot = self._batch.step(
            networks.decode(as_numbers(action, self.action_space.shape))
        )
        return (
            self._own(observations),
            float(mean_reward(rewards)[0]),
            False,
            networks.finished,
            self._info(slot),
        )

    def _own(self, observations: Array) -> Array:
        return observations.ravel()

    def _info(self, slot: Slot | None) -> dict[str, Any]:
        return {name: values[0].item() for name, values in network_infos(slot, 1).items()}


class UserEnv(_OneNetwork):
    """The learner is user 0. `others` is one policy for the rest, a list with one each, or a mix."""

    def __init__(
        self, task: Task = "ee-16", others: Any = "greedy", render_mode: str | None = None, **overrides: Any
    ) -> None:
        super().__init__(task, render_mode, overrides)
        self.observation_space = observation_space(self.scenario)
        self.action_space = action_space(self.scenario)
        self._others = population(others, self.scenario, np.arange(1, self.scenario.users))
        for group in self._others.groups:  # one object may be given to many environments
            group.policy = copy.copy(group.policy)

    def step(self, action: Any) -> Step:
        networks = self._batch.running
        values = as_numbers(action, self.action_space.shape).reshape(1, -1)
        own = decode(self.scenario, values, networks.jitter()[0])
        joint = self._others.act(networks)  # only now: a rejected action must not move them on
        for everyone, learner in zip(joint, own, strict=True):
            everyone[0] = learner[0]
        observations, rewards, slot = self._batch.step(joint)
        return self._own(observations), float(rewards[0, 0]), False, networks.finished, self._info(slot)

    def _own(self, observations: Array) -> Array:
        return observations[0, 0].copy()

    def _info(self, slot: Slot | None) -> dict[str, Any]:
        earned, outcome = (np.zeros(1), 0) if slot is None else (slot.earned[0], int(slot.outcome[0, 0]))
        return {"utility": float(earned[0]), "outcome": outcome, "others_utility": float(earned[1:].sum())}
