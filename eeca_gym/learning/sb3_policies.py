"""Our networks as SB3 policies."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor
from torch.distributions import Categorical, Normal

from eeca_gym.learning.network import ActionValues, ActorCritic
from eeca_gym.simulation.observations import Layout


class ChannelPolicy(ActorCriticPolicy):
    """For PPO and A2C, on box actions: a one-hot channel, the backoff, and deferring on that channel only."""

    def __init__(self, *args: Any, width: int, layout: Layout, **kwargs: Any) -> None:
        self._sizes = width, layout
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        self.net = ActorCritic(*self._sizes)
        settings = {"lr": lr_schedule(1), "foreach": True, **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.net.parameters(), **settings)

    def _run(
        self, obs: Any, actions: Tensor | None, deterministic: bool
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Actions (drawn unless given), values, log-probabilities and entropies."""
        inputs, hidden, pooled = self.net.trunk(obs)
        choices = Categorical(logits=self.net.logits(hidden, pooled), validate_args=False)
        if actions is not None:
            choice = actions[:, :-2].argmax(dim=1)
        else:
            choice = choices.mode if deterministic else choices.sample()
        backoffs = Normal(*self.net.backoff_given(inputs, hidden, pooled, choice), validate_args=False)
        if actions is None:
            actions = torch.zeros(len(choice), hidden.shape[1] + 3).scatter_(1, choice[:, None], 1.0)
            actions[:, -2] = backoffs.mean if deterministic else backoffs.sample()
        sending = choice < hidden.shape[1]
        log_probability = choices.log_prob(choice) + sending * backoffs.log_prob(actions[:, -2])
        return (
            actions,
            self.net.value(pooled),
            log_probability,
            choices.entropy() + sending * backoffs.entropy(),
        )

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        return self._run(obs, None, deterministic)[:3]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return self._run(obs, actions, False)[1:]

    def predict_values(self, obs: Any) -> Tensor:
        return self.net.value(self.net.trunk(obs)[2])

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self._run(observation, None, deterministic)[0]


class ChannelQPolicy(DQNPolicy):
    """For DQN, on flat discrete actions."""

    def __init__(self, *args: Any, width: int, backoff_levels: int, layout: Layout, **kwargs: Any) -> None:
        self._sizes = width, layout, backoff_levels
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        network = super().make_q_net()
        network.q_net = torch.nn.Sequential(ActionValues(*self._sizes))
        return network

    @property
    def net(self) -> torch.nn.Module:
        return self.q_net.q_net[0]
