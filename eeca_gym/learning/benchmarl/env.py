"""A batch of networks as one TorchRL environment, with no dict of agents in between."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from eeca_gym._internal.compiled import Array
from eeca_gym.envs.batch import Batch
from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_kinds import action_space
from eeca_gym.simulation.actions import as_numbers
from eeca_gym.simulation.observations import observation_size
from eeca_gym.simulation.state import global_state, state_space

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
            "state": self._tensor(global_state(networks)),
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
