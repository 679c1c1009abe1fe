"""Layers that keep what their gradients need. Each `backward` follows its own `forward`.

Arrays over channels are (channels, rows, width), so that pooling runs down long contiguous loops.
"""

import math
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array, kernel

_NO_LEAK = np.float32(0)


class Parameters:
    """Named as torch names them. `gradients` add up until the optimiser takes them."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self.values: dict[str, Array] = {}
        self.gradients: dict[str, Array] = {}

    def add(self, name: str, shape: tuple[int, ...], bound: float) -> tuple[Array, Array]:
        self.values[name] = self._rng.uniform(-bound, bound, shape).astype(np.float32)
        self.gradients[name] = np.zeros(shape, np.float32)
        return self.values[name], self.gradients[name]


class Linear:
    def __init__(
        self, owner: Parameters, name: str, inputs: int, outputs: int, bias: bool = True, zero: bool = False
    ) -> None:
        bound = 0 if zero else 1 / math.sqrt(inputs)
        self.weight, self._weight_gradient = owner.add(f"{name}.weight", (outputs, inputs), bound)
        self._bias = owner.add(f"{name}.bias", (outputs,), bound) if bias else None

    def forward(self, inputs: Array) -> Array:
        self._inputs = inputs
        out = inputs @ self.weight.T
        if self._bias:
            out += self._bias[0]
        return out

    def learn(self, gradient: Array) -> None:
        """The part of `backward` that a first layer needs."""
        self._weight_gradient += gradient.T @ self._inputs
        if self._bias:
            np.add(self._bias[1], np.ones(len(gradient), np.float32) @ gradient, out=self._bias[1])

    def backward(self, gradient: Array) -> Array:
        self.learn(gradient)
        # NumPy's product is slow over an axis of length 1.
        return _outer(gradient.ravel(), self.weight[0]) if len(self.weight) == 1 else gradient @ self.weight


@kernel
def _outer(column: Array, row: Array) -> Array:
    out = np.empty((len(column), len(row)), np.float32)
    for i in range(len(column)):
        for j in range(len(row)):
            out[i, j] = column[i] * row[j]
    return out


class Head:
    """Two hidden layers with ReLU."""

    def __init__(self, parameters: Parameters, name: str, inputs: int, width: int, outputs: int) -> None:
        sizes = (inputs, width), (width, width), (width, outputs)
        self._layers = [Linear(parameters, f"{name}.{2 * n}", *size) for n, size in enumerate(sizes)]

    def forward(self, inputs: Array) -> Array:
        self._hidden = []
        for layer in self._layers[:-1]:
            inputs = layer.forward(inputs)
            _rectify(inputs.ravel())
            self._hidden.append(inputs)
        return self._layers[-1].forward(inputs)

    def backward(self, gradient: Array) -> Array:
        for layer, hidden in zip(self._layers[:0:-1], self._hidden[::-1], strict=True):
            gradient = layer.backward(gradient)
            _where_active(gradient.ravel(), hidden.ravel())
        return self._layers[0].backward(gradient)


@kernel
def _rectify(values: Array) -> None:
    for i in range(len(values)):
        values[i] = max(values[i], np.float32(0))


@kernel
def _where_active(gradient: Array, hidden: Array) -> None:
    for i in range(len(gradient)):
        gradient[i] = gradient[i] if hidden[i] > 0 else np.float32(0)


class ChannelLayer:
    """The same layer on every channel, given a context that they share, with its mean and max over them."""

    def __init__(self, parameters: Parameters, name: str, inputs: int, context: int, width: int) -> None:
        self.each = Linear(parameters, name, inputs, width, bias=False)
        self.shared = Linear(parameters, f"{name}_context", context, width)

    def forward(self, inputs: Array, context: Array) -> tuple[Array, Array, Array]:
        channels, rows, _ = inputs.shape
        hidden = self.each.forward(inputs.reshape(channels * rows, -1)).reshape(channels, -1)
        mean, top = np.empty((2, hidden.shape[1]), np.float32)
        rectify_and_pool(hidden, self.shared.forward(context).ravel(), _NO_LEAK, mean, top)
        self._hidden, self._top = hidden, top
        return hidden.reshape(channels, rows, -1), mean.reshape(rows, -1), top.reshape(rows, -1)

    def before_relu(self, hidden: Array, mean: Array, top: Array) -> tuple[Array, Array]:
        """From the gradients of what `forward` returned, those of `each` and of `shared`. Edits `hidden`."""
        by_channel = hidden.reshape(self._hidden.shape)
        route_maximum(self._hidden, self._top, top.ravel(), by_channel)
        shared = unpool(self._hidden, by_channel, self._top, mean.ravel(), np.zeros_like(self._top), _NO_LEAK)
        return by_channel.reshape(-1, mean.shape[1]), shared.reshape(mean.shape)


@kernel
def route_maximum(hidden: Array, top: Array, top_gradient: Array, gradient: Array) -> None:
    """Adds the gradient of a maximum over channels to the first channel that reached it."""
    left = top_gradient.copy()
    for k in range(len(hidden)):
        for i in range(len(left)):
            waiting = left[i]
            taken = waiting if hidden[k, i] == top[i] else np.float32(0)
            gradient[k, i], left[i] = gradient[k, i] + taken, waiting - taken


@kernel
def rectify_and_pool(hidden: Array, shared: Array, leak: Any, mean: Array, top: Array) -> None:
    """Adds `shared` to each channel's units, under a leaky ReLU, and fills their mean and their maximum."""
    mean[:], top[:], share = 0, -np.inf, np.float32(1 / len(hidden))
    for k in range(len(hidden)):
        for i in range(len(shared)):
            total = hidden[k, i] + shared[i]
            value = hidden[k, i] = max(total, leak * total)
            mean[i], top[i] = mean[i] + share * value, max(top[i], value)


@kernel
def unpool(hidden: Array, gradient: Array, top: Array, of_mean: Array, of_top: Array, leak: Any) -> Array:
    """Takes `gradient` back through that, and returns its sum over the channels, which is `shared`'s."""
    total, left, share = np.zeros_like(of_mean), of_top.copy(), np.float32(1 / len(hidden))
    for k in range(len(hidden)):
        for i in range(len(total)):
            value, waiting = hidden[k, i], left[i]
            taken = waiting if value == top[i] else np.float32(0)
            whole, left[i] = gradient[k, i] + share * of_mean[i] + taken, waiting - taken
            gradient[k, i] = passed = whole if value > 0 else leak * whole
            total[i] += passed
    return total
