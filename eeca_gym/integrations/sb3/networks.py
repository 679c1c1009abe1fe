"""Our networks in torch, and as SB3 policies. They treat all channels alike, and so serve any N and K."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn
from torch.distributions import Categorical, Normal

from eeca_gym.nn.ppo import GAP_GAIN, HEAD_WIDTH, LOG_STD_RANGE, LOGIT_GAIN
from eeca_gym.simulation.layout import Layout, Row


def _head(inputs: int, outputs: int) -> nn.Sequential:
    width = HEAD_WIDTH
    layers = (
        nn.Linear(inputs, width),
        nn.ReLU(),
        nn.Linear(width, width),
        nn.ReLU(),
        nn.Linear(width, outputs),
    )
    return nn.Sequential(*layers)


class Trunk(nn.Module):
    """The same two layers on every channel, with mean and max pooling across channels after each."""

    def __init__(self, width: int, layout: Layout) -> None:
        super().__init__()
        self._layout = layout
        self.input_size, self.pooled_size = len(layout.rows) + 2, 2 * width + len(layout.own)
        self.first = nn.Linear(self.input_size, width, bias=False)
        self.first_context = nn.Linear(len(layout.own), width)
        self.second = nn.Linear(width, width, bias=False)
        self.second_context = nn.Linear(self.pooled_size, width)

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Per-channel inputs and hidden units, and the pooled summary."""
        rows, user = self._layout.split(observation)
        # How far each channel trails the best, in utility and in utility less the bid heard there.
        worth = torch.stack([rows[:, Row.UTILITY], rows[:, Row.UTILITY] - rows[:, Row.BID]], dim=1)
        gaps = GAP_GAIN * (worth - worth.amax(dim=2, keepdim=True))
        inputs = torch.cat([rows, gaps], dim=1).transpose(1, 2).contiguous()

        hidden, context = inputs, user
        for layer, mixer in ((self.first, self.first_context), (self.second, self.second_context)):
            hidden = (layer(hidden) + mixer(context)[:, None]).relu_()
            context = torch.cat([hidden.sum(dim=1) / hidden.shape[1], _channel_max(hidden), user], dim=1)
        return inputs, hidden, context


def _channel_max(hidden: Tensor) -> Tensor:
    """The maximum over channels. Finding it by image pooling is much faster than Tensor.max."""
    image = hidden.detach().unsqueeze(1).permute(0, 3, 1, 2)
    _, places = nn.functional.max_pool2d(image, (1, hidden.shape[1]), return_indices=True)
    return hidden.gather(1, places.flatten(1)[:, None]).squeeze(1)


class ActorCritic(nn.Module):
    """Chooses a channel or silence, and given that a Gaussian backoff, and perhaps a Gaussian power."""

    def __init__(self, width: int, layout: Layout, gaussians: int = 1) -> None:
        super().__init__()
        self.trunk = Trunk(width, layout)
        pooled = self.trunk.pooled_size
        summary = self.trunk.input_size + 2 * width + pooled
        self.choice = nn.Linear(width, 1, bias=False)
        self.silence = nn.Linear(pooled, 1)
        self.backoff = _head(summary, 2 * gaussians)
        self.shortcut = nn.Linear(summary, 2 * gaussians, bias=False)
        self.value = _head(pooled, 1)
        for layer in (self.choice, self.silence, self.shortcut):
            nn.init.zeros_(layer.weight)
        nn.init.zeros_(self.silence.bias)

    def logits(self, hidden: Tensor, pooled: Tensor) -> Tensor:
        return LOGIT_GAIN * torch.cat([self.choice(hidden).squeeze(2), self.silence(pooled)], dim=1)

    def backoff_given(
        self, inputs: Tensor, hidden: Tensor, pooled: Tensor, choice: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The means and the deviations, as (rows, gaussians) on the box action's scale."""
        rows, channel = torch.arange(len(choice)), choice.clamp(max=hidden.shape[1] - 1)
        others = torch.ones(*hidden.shape[:2], 1)
        others[rows, channel] = 0
        parts = inputs[rows, channel], hidden[rows, channel], _channel_max(hidden * others), pooled
        summary = torch.cat(parts, dim=1)
        mean, std = (self.backoff(summary) + self.shortcut(summary)).unflatten(1, (-1, 2)).unbind(dim=2)
        low, high = LOG_STD_RANGE
        return mean, (low + (high - low) * torch.sigmoid(std + 1)).exp()


class ActionValues(nn.Module):
    """A value for every action of the flat discrete space."""

    def __init__(self, width: int, layout: Layout, backoff_levels: int) -> None:
        super().__init__()
        self.trunk = Trunk(width, layout)
        self.levels = nn.Linear(width, 2 * (backoff_levels + 1))
        self.silence = nn.Linear(self.trunk.pooled_size, 2 * (backoff_levels + 1))

    def forward(self, observation: Tensor) -> Tensor:
        _, hidden, pooled = self.trunk(observation)
        return torch.cat([self.levels(hidden).flatten(1), self.silence(pooled)], dim=1)


class ChannelPolicy(ActorCriticPolicy):
    """For PPO and A2C, on box actions: a one-hot channel, and it defers on that channel only."""

    def __init__(self, *args: Any, width: int, layout: Layout, power: bool = False, **kwargs: Any) -> None:
        self._places = [-3, -1] if power else [-2]  # of the backoff and the power, around defer_any
        self._sizes = width, layout, len(self._places)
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
            choice = actions[:, : self._places[0]].argmax(dim=1)
        else:
            choice = choices.mode if deterministic else choices.sample()
        backoffs = Normal(*self.net.backoff_given(inputs, hidden, pooled, choice), validate_args=False)
        if actions is None:
            actions = torch.zeros(len(choice), hidden.shape[1] + 1 - self._places[0])
            actions.scatter_(1, choice[:, None], 1.0)
            actions[:, self._places] = backoffs.mean if deterministic else backoffs.sample()
        sending = choice < hidden.shape[1]
        drawn = backoffs.log_prob(actions[:, self._places]).sum(dim=1)
        entropy = choices.entropy() + sending * backoffs.entropy().sum(dim=1)
        return actions, self.net.value(pooled), choices.log_prob(choice) + sending * drawn, entropy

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
