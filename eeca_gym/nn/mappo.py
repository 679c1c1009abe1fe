"""lean-mappo's network: layers that treat every channel alike, and see the mean and maximum over them.

Arrays are (channels, features, rows) or (features, rows), so that every loop runs along the radios.
"""

import math
from collections.abc import Callable
from itertools import count, takewhile

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.nn.layers import rectify_and_pool, unpool

Weights = dict[str, Array]
_SUMMARY_WIDTH = 32
_DECAY = 0.02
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
        self.layers, self.contexts = [rows], [_context(rows, own, np.zeros_like(rows[0]), np.float32(1))]
        for layer in takewhile(lambda layer: f"channel.{layer}" in weights, count()):
            hidden = self.linear(f"channel.{layer}", self.layers[-1])
            shared = self.linear(f"context.{layer}", self.contexts[-1])
            self.contexts.append(_context(hidden, own, shared, LEAK))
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


def _context(hidden: Array, own: Array, shared: Array, leak: np.float32) -> Array:
    """The mean, the maximum and the user's own inputs. First `shared` is added, under a leaky ReLU."""
    width = hidden.shape[1]
    context = np.empty((2 * width + len(own), own.shape[1]), np.float32)
    context[2 * width :], (mean, top) = own, context[: 2 * width].reshape(2, -1)
    rectify_and_pool(hidden.reshape(len(hidden), -1), shared.ravel(), leak, mean, top)
    return context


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


def first_weights(
    rng: np.random.Generator, sizes: tuple[int, int], width: int, depth: int, **outputs: int
) -> Weights:
    """`outputs` counts those by_channel, by_user and on_channel. They all start at 0."""
    (rows, own), weights = sizes, {}

    def add(name: str, shape: tuple[int, int], std: float) -> None:
        weights[name] = (rng.standard_normal(shape) * std / math.sqrt(shape[1])).astype(np.float32)

    for layer, below in enumerate([rows, *[width] * (depth - 1)]):
        add(f"channel.{layer}", (width, below), 1)
        add(f"context.{layer}", (width, 2 * below + own), 0.5)
    inputs = {
        "by_channel": width,
        "by_channel_shortcut": rows,
        "by_user": _SUMMARY_WIDTH,
        "by_user_shortcut": 2 * width + own,
        "on_channel": width + rows + own,
    }
    for name, size in inputs.items():
        if count := outputs.get(name.removesuffix("_shortcut")):
            add(name, (count, size), 0)
    if "by_user" in weights:
        add("summary", (_SUMMARY_WIDTH, 2 * width + own), 1)
    return weights


def pace(name: str) -> tuple[float, float]:
    """A matrix's share of the learning rate, and its weight decay. Noise in the last layers shows at once."""
    if name.startswith(("by_", "on_")):
        return 0.25, 0.0
    return 0.5 if name.startswith("context") else 1.0, _DECAY


def add_gradients(
    network: Pass,
    totals: Weights,
    by_channel: Array | None = None,
    by_user: Array | None = None,
    on_channel: Array | None = None,
) -> Array | None:
    """From the gradients of the outputs that were used. Returns that of any recurrent state."""

    def learn(name: str, gradient: Array, inputs: Array) -> None:
        product = gradient @ inputs.swapaxes(-1, -2)
        totals[name] += product if product.ndim == 2 else product.sum(axis=0)

    def back(name: str, gradient: Array, inputs: Array) -> Array:
        learn(name, gradient, inputs)
        # NumPy's matmul is slow over an axis of length 1.
        return (np.dot if gradient.ndim == 2 else np.matmul)(network.weights[name].T, gradient)

    layers, contexts, width = network.layers, network.contexts, network.layers[-1].shape[1]
    if by_channel is None:
        hidden = np.zeros_like(layers[-1])
    else:
        hidden = back("by_channel", by_channel, layers[-1])
        learn("by_channel_shortcut", by_channel, layers[0])
    if by_user is None:
        context = np.zeros_like(contexts[-1])
    else:
        summary = back("by_user", by_user, network.summary) * (network.summary > 0)
        context = back("summary", summary, contexts[-1]) + back("by_user_shortcut", by_user, contexts[-1])
    if on_channel is not None:
        _add_on(hidden, network.channel, chosen := back("on_channel", on_channel, network.chosen))

    for layer in reversed(range(len(layers) - 1)):
        units, gradient = (array.reshape(len(hidden), -1) for array in (layers[layer + 1], hidden))
        top, pools = contexts[layer + 1][width : 2 * width].ravel(), context[: 2 * width].reshape(2, -1)
        shared = unpool(units, gradient, top, pools[0], pools[1], LEAK).reshape(width, -1)
        if layer:
            hidden = back(f"channel.{layer}", hidden, layers[layer])
            context = back(f"context.{layer}", shared, contexts[layer])
    learn("channel.0", hidden, layers[0])
    learn("context.0", shared, contexts[0])

    weights, (channels, size, _) = network.weights, layers[0].shape
    if "recurrent.rows" not in weights:
        return None
    last = slice(size - len(weights["recurrent.rows"]), size)
    of_state = (
        weights["channel.0"][:, last].T @ hidden + weights["by_channel_shortcut"][:, last].T @ by_channel
    )
    of_mean, of_top = (weights["context.0"][:, first:][:, last].T @ shared for first in (0, size))
    of_state += of_mean / channels + of_top * (layers[0][:, last] == contexts[0][size:][last])
    if on_channel is not None:
        _add_on(of_state, network.channel, chosen[width:][last])
    return of_state


@kernel
def _add_on(gradient: Array, channel: Array, chosen: Array) -> None:
    for unit in range(gradient.shape[1]):
        for n in range(len(channel)):
            gradient[np.uint64(channel[n]), unit, n] += chosen[unit, n]
