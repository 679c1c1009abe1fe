"""Our tasks in BenchMARL. A batch of networks is one TorchRL environment."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from benchmarl.environments.common import TaskClass
from gymnasium import spaces
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from eeca_gym._internal.compiled import Array
from eeca_gym.envs.batch import Batch
from eeca_gym.errors import InputError
from eeca_gym.readers.scenarios import Task, make_scenario, portable_task
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import action_space
from eeca_gym.simulation.actions import as_numbers
from eeca_gym.simulation.observations import observation_size, state_space

GROUP = "user"


class NetworksEnv(EnvBase):
    """All networks end together, and are terminated: the score counts nothing after the last slot."""

    def __init__(self, scenario: Scenario, networks: int, seed: int | None, device: Any) -> None:
        super().__init__(device=device, batch_size=[networks])
        self.scenario = scenario
        self.play("train")
        self._set_seed(seed)

        users, space = (networks, scenario.users), action_space(scenario)
        if isinstance(space, spaces.Discrete):
            action = Categorical(int(space.n), users)
        else:
            action = Bounded(-1, 1, (*users, *(space.shape or ())))
        observed = {
            "observation": Unbounded((*users, observation_size(scenario))),
            "info": Composite(utility=Unbounded((*users, 1)), shape=users),
        }
        self.observation_spec = self._of_users(observed)
        self.observation_spec["state"] = Unbounded((networks, *state_space(scenario).shape))
        self.action_spec = self._of_users({"action": action})
        self.reward_spec = self._of_users({"reward": Unbounded((*users, 1))})

    def _of_users(self, specs: dict[str, Any]) -> Composite:
        group = Composite(specs, shape=(*self.batch_size, self.scenario.users))
        return Composite({GROUP: group}, shape=self.batch_size)

    def play(self, split: str) -> None:
        """From the next reset, the episodes are this split's."""
        self._batch = Batch(self.scenario, self.batch_size[0], None, split, "terminate")

    def _set_seed(self, seed: int | None) -> None:
        self._seed = int(np.random.default_rng().integers(2**63)) if seed is None else seed
        self._batch.seed = None

    def _reset(self, tensordict: Any = None, **kwargs: Any) -> TensorDict:
        if tensordict is not None and "_reset" in tensordict and not tensordict["_reset"].all():
            raise InputError("These networks reset together. Leave out _reset.")
        seed = self._batch.checked_seed(self._seed) if self._batch.seed is None else None
        observations = self._batch.reset(seed, None)
        return self._seen(observations, np.zeros(observations.shape[:2]))

    def _step(self, tensordict: Any) -> TensorDict:
        action = tensordict[GROUP, "action"].detach().cpu().numpy()
        values = as_numbers(action, tuple(self.full_action_spec[GROUP, "action"].shape))
        observations, rewards, slot = self._batch.step(self._batch.running.decode(values))
        return self._seen(observations, slot.earned).set((GROUP, "reward"), self._tensor(rewards[..., None]))

    def _seen(self, observations: Array, utility: Array) -> TensorDict:
        networks = self._batch.networks
        group = {
            "observation": self._tensor(observations),
            "info": {"utility": self._tensor(utility[..., None])},
        }
        ended = torch.full((*self.batch_size, 1), networks.finished)
        parts = {
            GROUP: TensorDict(group, observations.shape[:2]),
            "state": self._tensor(networks.state()),
            "done": ended,
            "terminated": ended.clone(),
        }
        return TensorDict(parts, self.batch_size, device=self.device)

    def _tensor(self, values: Array) -> torch.Tensor:
        return torch.tensor(values, dtype=torch.float32)

    def render(self, mode: str = "rgb_array") -> Array:
        """The first network. Drawing starts with the first call, since it is slow."""
        if self._batch.render_mode != mode:
            self._batch.set_render_mode(mode)
        return self._batch.render()


def _of_users(env: Any, key: str) -> Composite:
    group = env.full_observation_spec_unbatched[GROUP]
    return Composite({GROUP: Composite({key: group[key]}, shape=group.shape)})


class EecaTask(TaskClass):
    """A task for BenchMARL's `Experiment` and `Benchmark`.

    It trains on the `train` episodes, and BenchMARL's own evaluations play the `validation` ones.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        **overrides: Scenario settings. Without `actions`, BenchMARL chooses between `discrete` and `box`.
    """

    def __init__(self, task: Task = "ee-16", **overrides: Any) -> None:
        if overrides.get("actions") == "multidiscrete":
            raise InputError("BenchMARL has no multidiscrete actions. Choose discrete, box or timers.")
        scenario = make_scenario(task, **overrides)
        super().__init__(scenario.name, dict(portable_task(scenario)))

    def scenario(self, continuous_actions: bool) -> Scenario:
        """With the kind of action that BenchMARL has chosen."""
        scenario = make_scenario(self.config)
        if scenario.actions != "multidiscrete":
            return scenario
        return replace(scenario, actions="box" if continuous_actions else "discrete")

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], NetworksEnv]:
        scenario = self.scenario(continuous_actions)
        return lambda: NetworksEnv(scenario, num_envs, seed, device)

    def get_env_transforms(self, env: NetworksEnv) -> list[Any]:
        # BenchMARL builds its two environments alike. Only here does it show which one it evaluates on.
        env.play("validation")
        return []

    def supports_continuous_actions(self) -> bool:
        return self.scenario(True).actions != "discrete"

    def supports_discrete_actions(self) -> bool:
        return self.scenario(False).actions == "discrete"

    def max_steps(self, env: Any) -> int:
        return env.scenario.slots

    def has_render(self, env: Any) -> bool:
        return True

    def group_map(self, env: Any) -> dict[str, list[str]]:
        return {GROUP: [f"user_{n}" for n in range(env.scenario.users)]}

    def observation_spec(self, env: Any) -> Composite:
        return _of_users(env, "observation")

    def info_spec(self, env: Any) -> Composite:
        return _of_users(env, "info")

    def state_spec(self, env: Any) -> Composite:
        return Composite(state=env.full_observation_spec_unbatched["state"])

    def action_spec(self, env: Any) -> Composite:
        return env.full_action_spec_unbatched

    def action_mask_spec(self, env: Any) -> None:
        return None

    @staticmethod
    def env_name() -> str:
        return "eeca_gym"
