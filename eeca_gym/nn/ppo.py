"""lean-ppo's actor and critic, which are also those that Stable-Baselines3 trains for us."""

from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.nn.layers import ChannelLayer, Head, Linear, Parameters, route_maximum
from eeca_gym.simulation.layout import Layout, Row

GAP_GAIN = 4.0  # gaps between channels are small beside the other inputs
LOGIT_GAIN = 8.0  # and choices must become sharp within a short training run
HEAD_WIDTH = 64
LOG_STD_RANGE = (-5.0, 0.0)  # of the backoff, while it trains


class Network:
    """Call `logits`, then `backoff` and `value`, and then `backward`, all on the same rows."""

    def __init__(self, width: int, layout: Layout, rng: np.random.Generator) -> None:
        p = self.parameters = Parameters(rng)
        self._rows, own = len(layout.rows), len(layout.own)
        self._width, inputs, pooled = width, self._rows + 2, 2 * width + own
        summary = inputs + 2 * width + pooled
        self._own = own
        self._first = ChannelLayer(p, "trunk.first", inputs, own, width)
        self._second = ChannelLayer(p, "trunk.second", width, pooled, width)
        self._choice = Linear(p, "choice", width, 1, bias=False, zero=True)
        self._silence = Linear(p, "silence", pooled, 1, zero=True)
        self._backoff = Head(p, "backoff", summary, HEAD_WIDTH, 2)
        self._shortcut = Linear(p, "shortcut", summary, 2, bias=False, zero=True)
        self._value = Head(p, "value", pooled, HEAD_WIDTH, 1)

    def logits(self, observations: Array) -> Array:
        """As (channels + 1, rows), with silence last."""
        own = observations[:, -self._own :]
        self._inputs = _by_channel(
            observations, self._rows, (observations.shape[1] - self._own) // self._rows
        )
        hidden, *pools = self._first.forward(self._inputs, own)
        self._hidden, *pools = self._second.forward(hidden, np.concatenate([*pools, own], axis=1))
        self._pooled = np.concatenate([*pools, own], axis=1)
        channels = self._choice.forward(self._hidden.reshape(-1, self._width))
        logits = np.concatenate([channels, self._silence.forward(self._pooled)])
        return LOGIT_GAIN * logits.reshape(-1, len(own))

    def backoff(self, choice: Array) -> tuple[Array, Array]:
        """The mean and the log of the deviation, on the box action's scale."""
        self._place = np.minimum(choice, len(self._hidden) - 1), np.arange(len(choice))
        self._chosen = self._hidden[self._place]
        self._hidden[self._place] = 0
        self._others = self._hidden.max(axis=0)
        self._hidden[self._place] = self._chosen
        summary = np.concatenate(
            [self._inputs[self._place], self._chosen, self._others, self._pooled], axis=1
        )
        mean, std = (self._backoff.forward(summary) + self._shortcut.forward(summary)).T
        self._opening = 0.5 + 0.5 * np.tanh((std + 1) / 2)  # the logistic function, without overflow
        low, high = LOG_STD_RANGE
        return mean, low + (high - low) * self._opening

    def value(self) -> Array:
        return self._value.forward(self._pooled)[:, 0]

    def backward(self, logits: Array, mean: Array, log_std: Array, value: Array) -> None:
        """Adds to the parameters' gradients, from those of the four outputs."""
        width, (low, high), channels = self._width, LOG_STD_RANGE, len(self._hidden)
        backoff = np.column_stack([mean, log_std * (high - low) * self._opening * (1 - self._opening)])
        summary = (self._backoff.backward(backoff) + self._shortcut.backward(backoff))[:, self._rows + 2 :]
        logits = LOGIT_GAIN * logits
        pooled = summary[:, 2 * width :] + self._value.backward(value[:, None])
        pooled += self._silence.backward(logits[-1:].T)

        hidden = self._choice.backward(logits[:-1].reshape(-1, 1)).reshape(self._hidden.shape)
        self._hidden[self._place] = -1  # it had no part in the others' maximum
        others = self._others.ravel(), summary[:, width : 2 * width].ravel()
        route_maximum(self._hidden.reshape(channels, -1), *others, hidden.reshape(channels, -1))
        self._hidden[self._place] = self._chosen
        hidden[self._place] += summary[:, :width]

        each, shared = self._second.before_relu(hidden, pooled[:, :width], pooled[:, width : 2 * width])
        hidden, pooled = self._second.each.backward(each), self._second.shared.backward(shared)
        each, shared = self._first.before_relu(hidden, pooled[:, :width], pooled[:, width : 2 * width])
        self._first.each.learn(each)
        self._first.shared.learn(shared)


@kernel
def _by_channel(observations: Array, rows: int, channels: int) -> Array:
    """Each channel's rows, and how far it trails the best in utility and in utility less the bid heard."""
    out = np.empty((channels, len(observations), rows + 2), np.float32)
    utility, bid = Row.UTILITY.value * channels, Row.BID.value * channels
    for n in range(len(observations)):
        best = best_net = np.float32(-np.inf)
        for k in range(channels):
            worth = observations[n, np.uint64(utility + k)]
            best, best_net = max(best, worth), max(best_net, worth - observations[n, np.uint64(bid + k)])
        for k in range(channels):
            for row in range(rows):
                out[k, n, row] = observations[n, np.uint64(row * channels + k)]
            worth = out[k, n, Row.UTILITY.value]
            out[k, n, np.uint64(rows)] = np.float32(GAP_GAIN) * (worth - best)
            out[k, n, np.uint64(rows + 1)] = np.float32(GAP_GAIN) * (
                worth - out[k, n, Row.BID.value] - best_net
            )
    return out


class Inference:
    """The stored network, one radio at a time, so that an action does not depend on the batch it is in."""

    def __init__(self, weights: dict[str, Array], rows: Array, own: Array) -> None:
        self._weights, user = weights, own[:, None]
        worth = np.stack([rows[:, Row.UTILITY], rows[:, Row.UTILITY] - rows[:, Row.BID]], axis=1)
        gaps = GAP_GAIN * (worth - worth.max(axis=2, keepdims=True))
        self._inputs = np.ascontiguousarray(np.concatenate([rows, gaps], axis=1).transpose(0, 2, 1))
        hidden, context = self._inputs, user
        for layer in ("first", "second"):
            hidden = self._linear(f"trunk.{layer}", hidden)
            hidden += self._linear(f"trunk.{layer}_context", context)
            np.maximum(hidden, 0, out=hidden)
            pools = hidden.mean(axis=1, keepdims=True), hidden.max(axis=1, keepdims=True)
            context = np.concatenate([*pools, user], axis=2)
        self._hidden, self._pooled = hidden, context

    def _linear(self, name: str, inputs: Array) -> Array:
        out = inputs @ np.ascontiguousarray(self._weights[f"{name}.weight"].T)
        if f"{name}.bias" in self._weights:
            out += self._weights[f"{name}.bias"]
        return out

    def _by_choice(self, name: str) -> Array:
        """For each channel, and then for silence."""
        return np.hstack([self._linear(name, self._hidden), self._linear("silence", self._pooled)])

    def most_likely(self) -> tuple[Array, ...]:
        """The choice, the backoff, and the level of the power if it has one."""
        choice, hidden = self._by_choice("choice")[..., 0].argmax(axis=1), self._hidden
        place = np.arange(len(choice)), np.minimum(choice, hidden.shape[1] - 1)
        chosen = np.hstack([self._inputs[place], hidden[place]])
        hidden[place] = 0
        summary = np.hstack([chosen, hidden.max(axis=1), self._pooled[:, 0]])[:, None]
        inner = np.maximum(self._linear("backoff.0", summary), 0)
        inner = np.maximum(self._linear("backoff.2", inner), 0)
        means = (self._linear("backoff.4", inner) + self._linear("shortcut", summary))[:, 0, ::2]
        return choice, *np.clip((means.T.astype(float) + 1) / 2, 0, 1)

    def best_q(self) -> tuple[Any, ...]:
        """DQN's choice, backoff level and defer_any, and how many early levels there are."""
        q = self._by_choice("levels")
        best = np.unravel_index(q.reshape(len(q), -1).argmax(axis=1), (q.shape[1], q.shape[2] // 2, 2))
        return *best, q.shape[2] // 2 - 1
