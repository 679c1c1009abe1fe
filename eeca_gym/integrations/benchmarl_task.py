"""eeca-gym's tasks for BenchMARL, a multi-agent library that is built on TorchRL.

`NetworksEnv` presents a batch of networks as one TorchRL environment, and `EecaTask` tells BenchMARL how to
build it. In TorchRL, a spec describes the shape and the range of a tensor, as a space does in Gymnasium.
"""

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

GROUP = "user"  # BenchMARL divides agents into named groups, and all users form this one.


class NetworksEnv(EnvBase):
    """A batch of networks as one TorchRL environment, which starts on the training episodes.

    The episodes of all networks end together. They are terminated and not truncated, because the score counts
    nothing after the last slot.

    Args:
        scenario: The settings of the simulation. Its actions must be `discrete`, `box` or `timers`.
        networks: The number of networks, which is TorchRL's batch size.
        seed: The seed of the episodes, or None for a random one.
        device: The torch device for the tensors that the environment returns.
    """

    def __init__(self, scenario: Scenario, networks: int, seed: int | None, device: Any) -> None:
        super().__init__(device=device, batch_size=[networks])
        self.scenario = scenario
        self.play("train")
        self._set_seed(seed)

        users_shape = (networks, scenario.newcomers)
        space = action_space(scenario)
        if isinstance(space, spaces.Discrete):
            action = Categorical(int(space.n), users_shape)
        else:
            action = Bounded(-1, 1, (*users_shape, *(space.shape or ())))
        observed = {
            "observation": Unbounded((*users_shape, observation_size(scenario))),
            "info": Composite(utility=Unbounded((*users_shape, 1)), shape=users_shape),
        }
        self.observation_spec = self._spec_for_users(observed)
        self.observation_spec["state"] = Unbounded((networks, *state_space(scenario).shape))
        self.action_spec = self._spec_for_users({"action": action})
        self.reward_spec = self._spec_for_users({"reward": Unbounded((*users_shape, 1))})

    def _spec_for_users(self, specs: dict[str, Any]) -> Composite:
        """Nest specs whose shapes begin with (networks, users) under the name of the users' group."""
        group = Composite(specs, shape=(*self.batch_size, self.scenario.newcomers))
        return Composite({GROUP: group}, shape=self.batch_size)

    def play(self, split: str) -> None:
        """Switch to the episodes of a split: "train", "validation" or "test". A reset must follow."""
        self._batch = Batch(self.scenario, self.batch_size[0], None, split, "terminate")

    def _set_seed(self, seed: int | None) -> None:
        self._seed = int(np.random.default_rng().integers(2**63)) if seed is None else seed
        self._batch.seed = None  # The next reset then starts from the new seed's first episodes.

    def _reset(self, tensordict: Any = None, **kwargs: Any) -> TensorDict:
        if tensordict is not None and "_reset" in tensordict and not tensordict["_reset"].all():
            raise InputError(
                "The key _reset marks only some of the networks, but they reset together. Leave out _reset."
            )
        seed = self._batch.checked_seed(self._seed) if self._batch.seed is None else None
        observations = self._batch.reset(seed, None)
        return self._tensordict_of_slot(observations, np.zeros(observations.shape[:2]))

    def _step(self, tensordict: Any) -> TensorDict:
        action = tensordict[GROUP, "action"].detach().cpu().numpy()
        values = as_numbers(action, tuple(self.full_action_spec[GROUP, "action"].shape))
        observations, rewards, slot = self._batch.step(self._batch.decode(values))
        outputs = self._tensordict_of_slot(observations, slot.earned[:, : self._batch.agents])
        return outputs.set((GROUP, "reward"), self._tensor(rewards[..., None]))

    def _tensordict_of_slot(self, observations: Array, utility: Array) -> TensorDict:
        """Return everything that a reset or a step reports, apart from the rewards.

        Args:
            observations: The users' observations, of shape (networks, users, features).
            utility: The utility that each user has just earned, of shape (networks, users).
        """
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
        """Render the first network. Rendering is slow, so it is switched on only by the first call."""
        if self._batch.render_mode != mode:
            self._batch.set_render_mode(mode)
        return self._batch.render()


def _users_observed_spec(env: Any, key: str) -> Composite:
    """Return the spec of the users' "observation" or "info" alone, for a single network."""
    group = env.full_observation_spec_unbatched[GROUP]
    return Composite({GROUP: Composite({key: group[key]}, shape=group.shape)})


class EecaTask(TaskClass):
    """An eeca-gym task for BenchMARL's `Experiment` and `Benchmark`.

    Training plays the `train` episodes, and BenchMARL's own evaluations play the `validation` episodes. All
    users form one group of agents, named "user". Critics get the state of the whole network. To score the
    trained policy, pass `ExperimentPolicy(experiment)` to `evaluate`.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        **overrides: Scenario settings that replace those of the task, such as `backoff_levels=4`. The setting
            `actions` may be "discrete", "box" or "timers". If you leave it out, BenchMARL chooses between
            "discrete" and "box".

    Raises:
        InputError: If the task or a setting is unknown or invalid, or if `actions` is "multidiscrete".
    """

    def __init__(self, task: Task = "ee-16", **overrides: Any) -> None:
        if overrides.get("actions") == "multidiscrete":
            raise InputError("BenchMARL has no multidiscrete actions. Choose discrete, box or timers.")
        scenario = make_scenario(task, **overrides)
        super().__init__(scenario.name, dict(portable_task(scenario)))

    def scenario(self, continuous_actions: bool) -> Scenario:
        """Return the task's scenario, with the kind of action that BenchMARL has chosen.

        Args:
            continuous_actions: Whether BenchMARL wants `box` actions, and not `discrete` ones. This matters
                only if the task has left `actions` at its default.
        """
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
        # BenchMARL builds its training and evaluation environments with the same call. It passes the one for
        # evaluation to this method, so this is the only place where that one can be given its own episodes.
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
        return {GROUP: [f"user_{n}" for n in range(env.scenario.newcomers)]}

    def observation_spec(self, env: Any) -> Composite:
        return _users_observed_spec(env, "observation")

    def info_spec(self, env: Any) -> Composite:
        return _users_observed_spec(env, "info")

    def state_spec(self, env: Any) -> Composite:
        return Composite(state=env.full_observation_spec_unbatched["state"])

    def action_spec(self, env: Any) -> Composite:
        return env.full_action_spec_unbatched

    def action_mask_spec(self, env: Any) -> None:
        return None

    @staticmethod
    def env_name() -> str:
        return "eeca_gym"
