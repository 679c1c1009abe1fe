"""Networks that treat all channels alike, so that one set of weights serves any N and K."""

import torch
from torch import Tensor, nn

from eeca_gym.nn.ppo import GAP_GAIN, HEAD_WIDTH, LOG_SPREAD_RANGE, LOGIT_GAIN
from eeca_gym.simulation.observations import Layout, Row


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
    """Chooses a channel or silence, then a Gaussian backoff given that choice."""

    def __init__(self, width: int, layout: Layout) -> None:
        super().__init__()
        self.trunk = Trunk(width, layout)
        pooled = self.trunk.pooled_size
        summary = self.trunk.input_size + 2 * width + pooled
        self.choice = nn.Linear(width, 1, bias=False)
        self.silence = nn.Linear(pooled, 1)
        self.backoff = _head(summary, 2)
        self.shortcut = nn.Linear(summary, 2, bias=False)
        self.value = _head(pooled, 1)
        for layer in (self.choice, self.silence, self.shortcut):
            nn.init.zeros_(layer.weight)
        nn.init.zeros_(self.silence.bias)

    def logits(self, hidden: Tensor, pooled: Tensor) -> Tensor:
        return LOGIT_GAIN * torch.cat([self.choice(hidden).squeeze(2), self.silence(pooled)], dim=1)

    def backoff_given(
        self, inputs: Tensor, hidden: Tensor, pooled: Tensor, choice: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The mean and spread, on the box action's scale."""
        rows, channel = torch.arange(len(choice)), choice.clamp(max=hidden.shape[1] - 1)
        others = torch.ones(*hidden.shape[:2], 1)
        others[rows, channel] = 0
        parts = inputs[rows, channel], hidden[rows, channel], _channel_max(hidden * others), pooled
        summary = torch.cat(parts, dim=1)
        mean, spread = (self.backoff(summary) + self.shortcut(summary)).unbind(dim=1)
        low, high = LOG_SPREAD_RANGE
        return mean, (low + (high - low) * torch.sigmoid(spread + 1)).exp()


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
