"""eeca-gym's neural networks in torch, and the Stable-Baselines3 (SB3) policies that hold them.

The networks apply the same weights to every channel, so one set of weights serves any number of users and
channels. nn/ppo.py has the same networks in NumPy, and runs the weights that are trained here. The names of
the layers are the keys of the stored weights, so they must not change.

In the shapes below, `batch` counts observations, and `width` is the number of hidden units for each channel.
"""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn
from torch.distributions import Categorical, Normal

from eeca_gym.nn.ppo import GAP_GAIN, HEAD_WIDTH, LOG_STD_RANGE, LOGIT_GAIN
from eeca_gym.simulation.layout import Layout, Row


def _head(inputs: int, outputs: int) -> nn.Sequential:
    """Return a fully connected network with two hidden layers."""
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
    """The first part of every network, which turns an observation into features of each channel.

    Two layers are applied to every channel, with the same weights. Each layer also gets a context that is the
    same for all channels. The first context holds the observation's numbers about the user itself. After each
    layer, the new context holds those numbers, and the mean and the maximum of the hidden units over the
    channels.

    Attributes:
        input_size: The number of inputs for each channel.
        pooled_size: The size of the context after a layer.
    """

    def __init__(self, width: int, layout: Layout) -> None:
        super().__init__()
        self._layout = layout
        self.input_size = len(layout.rows) + 2  # `forward` adds two gaps to the observed features.
        self.pooled_size = 2 * width + len(layout.own)
        self.first = nn.Linear(self.input_size, width, bias=False)
        self.first_context = nn.Linear(len(layout.own), width)
        self.second = nn.Linear(width, width, bias=False)
        self.second_context = nn.Linear(self.pooled_size, width)

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Run the trunk on observations of shape (batch, features).

        Returns:
            The inputs, of shape (batch, channels, input_size), the hidden units, of shape
            (batch, channels, width), and the last context, of shape (batch, pooled_size). The rest of this
            file calls them `inputs`, `hidden` and `pooled`.
        """
        channel_features, user_features = self._layout.split(observation)
        # Two more inputs say how far each channel lies behind the best one. The first compares utilities, and
        # the second compares the utility minus the bid that was heard on the channel.
        utility = channel_features[:, Row.UTILITY]
        worth = torch.stack([utility, utility - channel_features[:, Row.BID]], dim=1)
        gaps = GAP_GAIN * (worth - worth.amax(dim=2, keepdim=True))
        inputs = torch.cat([channel_features, gaps], dim=1).transpose(1, 2).contiguous()

        hidden, context = inputs, user_features
        for layer, context_layer in ((self.first, self.first_context), (self.second, self.second_context)):
            hidden = (layer(hidden) + context_layer(context)[:, None]).relu_()
            channel_mean = hidden.sum(dim=1) / hidden.shape[1]
            context = torch.cat([channel_mean, _channel_max(hidden), user_features], dim=1)
        return inputs, hidden, context


def _channel_max(hidden: Tensor) -> Tensor:
    """Reduce shape (batch, channels, width) to (batch, width) by taking the maximum over the channels."""
    # Image pooling finds the best channels much faster than Tensor.max does.
    image = hidden.detach().unsqueeze(1).permute(0, 3, 1, 2)
    _, best_channels = nn.functional.max_pool2d(image, (1, hidden.shape[1]), return_indices=True)
    return hidden.gather(1, best_channels.flatten(1)[:, None]).squeeze(1)


class ActorCritic(nn.Module):
    """The network for PPO and A2C.

    The actor first chooses a channel or silence. Given that choice, it draws the backoff from a Gaussian
    distribution, and likewise the power if radios choose their power. The critic is the layer `value`.

    Args:
        width: The number of hidden units for each channel.
        layout: The names of the features in an observation.
        gaussians: 1 for a backoff alone, or 2 for a backoff and a power.
    """

    def __init__(self, width: int, layout: Layout, gaussians: int = 1) -> None:
        super().__init__()
        self.trunk = Trunk(width, layout)
        pooled_size = self.trunk.pooled_size
        summary_size = self.trunk.input_size + 2 * width + pooled_size
        self.choice = nn.Linear(width, 1, bias=False)
        self.silence = nn.Linear(pooled_size, 1)
        self.backoff = _head(summary_size, 2 * gaussians)
        self.shortcut = nn.Linear(summary_size, 2 * gaussians, bias=False)  # This bypasses `backoff`.
        self.value = _head(pooled_size, 1)
        # With these weights at zero, the untrained actor finds all channels and silence equally likely.
        for layer in (self.choice, self.silence, self.shortcut):
            nn.init.zeros_(layer.weight)
        nn.init.zeros_(self.silence.bias)

    def logits(self, hidden: Tensor, pooled: Tensor) -> Tensor:
        """Return a logit for each channel and a last one for silence, of shape (batch, channels + 1)."""
        return LOGIT_GAIN * torch.cat([self.choice(hidden).squeeze(2), self.silence(pooled)], dim=1)

    def backoff_given(
        self, inputs: Tensor, hidden: Tensor, pooled: Tensor, choice: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the distribution of the backoff, and of any power, once a channel has been chosen.

        Args:
            inputs: The trunk's inputs.
            hidden: The trunk's hidden units.
            pooled: The trunk's last context.
            choice: The chosen channel, of shape (batch,). The number of channels stands for silence.

        Returns:
            The means and the standard deviations, both of shape (batch, gaussians). They are on the scale of
            a `box` action, which runs from -1 to 1.
        """
        rows = torch.arange(len(choice))
        channel = choice.clamp(max=hidden.shape[1] - 1)  # A silent user's backoff is unused, so any will do.
        other_channels_mask = torch.ones(*hidden.shape[:2], 1)
        other_channels_mask[rows, channel] = 0
        # The summary describes the chosen channel, the best of the other channels, and all channels together.
        parts = (
            inputs[rows, channel],
            hidden[rows, channel],
            _channel_max(hidden * other_channels_mask),
            pooled,
        )
        summary = torch.cat(parts, dim=1)
        mean, raw_std = (self.backoff(summary) + self.shortcut(summary)).unflatten(1, (-1, 2)).unbind(dim=2)
        low, high = LOG_STD_RANGE
        log_std = low + (high - low) * torch.sigmoid(raw_std + 1)
        return mean, log_std.exp()


class ActionValues(nn.Module):
    """The network for DQN, which estimates the value of every action in the `discrete` action space."""

    def __init__(self, width: int, layout: Layout, backoff_levels: int) -> None:
        super().__init__()
        self.trunk = Trunk(width, layout)
        # Each channel, and silence too, has an action for every pair of a backoff level and defer_any.
        self.levels = nn.Linear(width, 2 * (backoff_levels + 1))
        self.silence = nn.Linear(self.trunk.pooled_size, 2 * (backoff_levels + 1))

    def forward(self, observation: Tensor) -> Tensor:
        _, hidden, pooled = self.trunk(observation)
        return torch.cat([self.levels(hidden).flatten(1), self.silence(pooled)], dim=1)


class ChannelPolicy(ActorCriticPolicy):
    """The SB3 policy for PPO and A2C, which holds an `ActorCritic` as `net` and gives `box` actions.

    A `box` action has a score for each channel and for silence, then the backoff, then `defer_any`, and then
    any power. This policy sets the score of its choice to 1 and the other scores to 0. It leaves `defer_any`
    at 0, so a user defers only to tones on its own channel.

    Args:
        *args: The arguments of SB3's `ActorCriticPolicy`.
        width: The number of hidden units for each channel.
        layout: The names of the features in an observation.
        power: Whether the action has a power.
        **kwargs: The keyword arguments of SB3's `ActorCriticPolicy`.
    """

    def __init__(self, *args: Any, width: int, layout: Layout, power: bool = False, **kwargs: Any) -> None:
        # These are the columns of the backoff and of any power, counted from the end of the action.
        self._gaussian_columns = [-3, -1] if power else [-2]
        self._network_arguments = width, layout, len(self._gaussian_columns)
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        self.net = ActorCritic(*self._network_arguments)
        settings = {"lr": lr_schedule(1), "foreach": True, **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.net.parameters(), **settings)

    def _run(
        self, obs: Any, actions: Tensor | None, deterministic: bool
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return the actions, the critic's values, the actions' log-probabilities, and the entropies.

        Args:
            obs: The observations, of shape (batch, features).
            actions: The actions to evaluate, or None to choose new ones.
            deterministic: Whether new actions are the most likely ones, and not random draws.
        """
        inputs, hidden, pooled = self.net.trunk(obs)
        channels = hidden.shape[1]
        backoff_column = self._gaussian_columns[0]  # This index is negative, and the scores come before it.
        choices = Categorical(logits=self.net.logits(hidden, pooled), validate_args=False)
        if actions is not None:
            choice = actions[:, :backoff_column].argmax(dim=1)
        else:
            choice = choices.mode if deterministic else choices.sample()
        gaussians = Normal(*self.net.backoff_given(inputs, hidden, pooled, choice), validate_args=False)
        if actions is None:
            actions = torch.zeros(len(choice), channels + 1 - backoff_column)
            actions.scatter_(1, choice[:, None], 1.0)
            actions[:, self._gaussian_columns] = gaussians.mean if deterministic else gaussians.sample()
        # A silent user's backoff and power have no effect, so they count only for the users that send.
        sending = choice < channels
        gaussian_log_prob = gaussians.log_prob(actions[:, self._gaussian_columns]).sum(dim=1)
        entropy = choices.entropy() + sending * gaussians.entropy().sum(dim=1)
        values = self.net.value(pooled)
        return actions, values, choices.log_prob(choice) + sending * gaussian_log_prob, entropy

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        return self._run(obs, None, deterministic)[:3]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return self._run(obs, actions, False)[1:]

    def predict_values(self, obs: Any) -> Tensor:
        return self.net.value(self.net.trunk(obs)[2])

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self._run(observation, None, deterministic)[0]


class ChannelQPolicy(DQNPolicy):
    """The SB3 policy for DQN, which holds an `ActionValues` network and gives `discrete` actions."""

    def __init__(self, *args: Any, width: int, backoff_levels: int, layout: Layout, **kwargs: Any) -> None:
        self._network_arguments = width, layout, backoff_levels
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        network = super().make_q_net()
        network.q_net = torch.nn.Sequential(ActionValues(*self._network_arguments))
        return network

    @property
    def net(self) -> torch.nn.Module:
        """The network whose weights are stored, under the same name as in `ChannelPolicy`."""
        return self.q_net.q_net[0]
