"""Layers that treat every channel alike, and see the mean and maximum over channels of the one below."""

from collections.abc import Callable
from itertools import count, takewhile

import numpy as np

from eeca_gym._internal.compiled import Array, kernel

Product = Callable[[Array, Array], Array]
LEAK = np.float32(0.1)  # under a plain ReLU, most units of a long run fall silent for good


def exact_product(weight: Array, inputs: Array) -> Array:
    """Slower than BLAS, whose rounding would make a radio's action depend on the batch that it is in."""
    stacked = np.ascontiguousarray(inputs).reshape(-1, *inputs.shape[-2:])
    return _product(weight, stacked).reshape(*inputs.shape[:-2], len(weight), -1)


class Pass:
    """One pass through a network. It keeps every layer, for the heads and for the gradients."""

    def __init__(
        self, weights: dict[str, Array], rows: Array, own: Array, product: Product = np.matmul
    ) -> None:
        self.weights, self.product = weights, product
        self.layers, self.contexts = [rows], [_context(rows, own, None)]
        for layer in takewhile(lambda layer: f"channel.{layer}" in weights, count()):
            hidden = self.linear(f"channel.{layer}", self.layers[-1])
            self.contexts.append(_context(hidden, own, self.linear(f"context.{layer}", self.contexts[-1])))
            self.layers.append(hidden)
        self.own = own

    def linear(self, name: str, inputs: Array) -> Array:
        return self.product(self.weights[name], inputs)

    def by_channel(self) -> Array:
        return self.linear("by_channel", self.layers[-1]) + self.linear("by_channel_shortcut", self.layers[0])

    def by_user(self) -> Array:
        self.summary = np.maximum(self.linear("summary", self.contexts[-1]), 0)
        return self.linear("by_user", self.summary) + self.linear("by_user_shortcut", self.contexts[-1])

    def on_channel(self, channel: Array) -> Array:
        self.channel = channel
        self.chosen = np.concatenate([*(_taken(self.layers[end], channel) for end in (-1, 0)), self.own])
        return self.linear("on_channel", self.chosen)


def standardise(weights: dict[str, Array], rows: Array, own: Array) -> None:
    _standardise(rows, *weights["standard.rows"])
    _standardise(own[None], *weights["standard.own"])


def _context(hidden: Array, own: Array, shared: Array | None) -> Array:
    """The mean, the maximum and the user's own inputs. First `shared` is added, under a leaky ReLU."""
    width = hidden.shape[1]
    context = np.empty((2 * width + len(own), own.shape[1]), np.float32)
    context[2 * width :] = own
    flat, pools = hidden.reshape(len(hidden), -1), context[: 2 * width].reshape(2, -1)
    if shared is None:
        _pool(flat, *pools)
    else:
        _rectify_and_pool(flat, shared.ravel(), *pools)
    return context


@kernel
def _pool(values: Array, mean: Array, top: Array) -> None:
    mean[:], top[:], share = 0, -np.inf, np.float32(1 / len(values))
    for k in range(len(values)):
        for i in range(len(mean)):
            mean[i], top[i] = mean[i] + share * values[k, i], max(top[i], values[k, i])


@kernel
def _rectify_and_pool(hidden: Array, shared: Array, mean: Array, top: Array) -> None:
    mean[:], top[:], share = 0, -np.inf, np.float32(1 / len(hidden))
    for k in range(len(hidden)):
        for i in range(len(shared)):
            total = hidden[k, i] + shared[i]
            value = hidden[k, i] = max(total, LEAK * total)
            mean[i], top[i] = mean[i] + share * value, max(top[i], value)


@kernel
def _taken(values: Array, channel: Array) -> Array:
    out = np.empty(values.shape[1:], np.float32)
    for feature in range(len(out)):
        for n in range(len(channel)):
            out[feature, n] = values[np.uint64(channel[n]), feature, n]
    return out


@kernel
def _standardise(inputs: Array, mean: Array, scale: Array) -> None:
    for k in range(len(inputs)):
        for feature in range(len(mean)):
            values, centre, factor = inputs[k, feature], mean[feature], scale[feature]
            for n in range(len(values)):
                values[n] = (values[n] - centre) * factor


@kernel
def _product(weight: Array, inputs: Array) -> Array:
    out = np.zeros((len(inputs), len(weight), inputs.shape[2]), np.float32)
    for k in range(len(inputs)):
        for unit in range(len(weight)):
            total = out[k, unit]
            for feature in range(weight.shape[1]):
                factor, values = weight[unit, feature], inputs[k, feature]
                for n in range(len(total)):
                    total[n] += factor * values[n]
    return out
