"""The layers of lean-ppo's network, each with its backpropagation.

A layer's `forward` keeps the arrays that its `backward` needs. So `backward` always refers to the latest
call of `forward`. It takes the gradient of the loss with respect to the layer's outputs, adds to the
gradients of the layer's parameters, and returns the gradient with respect to the layer's inputs.

Arrays over channels have the shape (channels, radios, width), where `width` is the number of units. To
*pool* is to take the mean and the maximum over the channels. The channels come first so that pooling runs
in long loops over contiguous memory. lean-mappo's network uses the pooling kernels too.
"""

import math
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array, kernel

_NO_LEAK = np.float32(0)  # A leaky ReLU with this slope below zero is a plain ReLU.


class Parameters:
    """The weights and biases of one network, and their gradients.

    Attributes:
        values: The float32 arrays, under the names that torch gives them in the same network.
        gradients: An array of the same shape for each value. Each `backward` adds to these arrays, and the
            optimiser resets them to zero when it makes a step.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self.values: dict[str, Array] = {}
        self.gradients: dict[str, Array] = {}

    def add(self, name: str, shape: tuple[int, ...], bound: float) -> tuple[Array, Array]:
        """Create a parameter that is uniform between -bound and bound, and return it and its gradient."""
        self.values[name] = self._rng.uniform(-bound, bound, shape).astype(np.float32)
        self.gradients[name] = np.zeros(shape, np.float32)
        return self.values[name], self.gradients[name]


class Linear:
    """A fully connected layer: `outputs = inputs @ weight.T + bias`.

    Args:
        parameters: The collection to which the layer adds `NAME.weight` and `NAME.bias`.
        name: The layer's name.
        inputs: The number of inputs.
        outputs: The number of outputs.
        bias: Whether the layer has a bias.
        zero: Whether the parameters start at 0 instead of at random values.
    """

    def __init__(
        self,
        parameters: Parameters,
        name: str,
        inputs: int,
        outputs: int,
        bias: bool = True,
        zero: bool = False,
    ) -> None:
        bound = 0 if zero else 1 / math.sqrt(inputs)
        self.weight, self._weight_gradient = parameters.add(f"{name}.weight", (outputs, inputs), bound)
        self._has_bias = bias
        if bias:
            self._bias, self._bias_gradient = parameters.add(f"{name}.bias", (outputs,), bound)

    def forward(self, inputs: Array) -> Array:
        """Map an array of shape (batch, inputs) to one of shape (batch, outputs)."""
        self._inputs = inputs
        outputs = inputs @ self.weight.T
        if self._has_bias:
            outputs += self._bias
        return outputs

    def add_gradients(self, output_gradient: Array) -> None:
        """Add to the gradients of the weight and the bias.

        A network's first layer calls this in place of `backward`, because its inputs need no gradient.
        """
        self._weight_gradient += output_gradient.T @ self._inputs
        if self._has_bias:
            # The product with a vector of ones is the sum over the batch.
            self._bias_gradient += np.ones(len(output_gradient), np.float32) @ output_gradient

    def backward(self, output_gradient: Array) -> Array:
        """Add to the parameters' gradients, and return the inputs' gradient, `output_gradient @ weight`."""
        self.add_gradients(output_gradient)
        if len(self.weight) == 1:  # NumPy's matrix product is slow over an axis of length 1.
            return _outer_product(output_gradient.ravel(), self.weight[0])
        return output_gradient @ self.weight


@kernel
def _outer_product(column: Array, row: Array) -> Array:
    out = np.empty((len(column), len(row)), np.float32)
    for i in range(len(column)):
        for j in range(len(row)):
            out[i, j] = column[i] * row[j]
    return out


class Head:
    """A small network with two hidden ReLU layers of `width` units, and a linear output layer."""

    def __init__(self, parameters: Parameters, name: str, inputs: int, width: int, outputs: int) -> None:
        # The names skip 1 and 3, because torch's `Sequential` gives those numbers to the ReLUs.
        self._layers = [
            Linear(parameters, f"{name}.0", inputs, width),
            Linear(parameters, f"{name}.2", width, width),
            Linear(parameters, f"{name}.4", width, outputs),
        ]

    def forward(self, inputs: Array) -> Array:
        """Map an array of shape (radios, inputs) to one of shape (radios, outputs)."""
        self._hidden = []
        for layer in self._layers[:-1]:
            inputs = layer.forward(inputs)
            _relu_in_place(inputs.ravel())
            self._hidden.append(inputs)
        return self._layers[-1].forward(inputs)

    def backward(self, gradient: Array) -> Array:
        """Add to the parameters' gradients, given the outputs' gradient, and return the inputs' gradient."""
        for layer, layer_inputs in zip(reversed(self._layers[1:]), reversed(self._hidden), strict=True):
            gradient = layer.backward(gradient)
            _relu_backward_in_place(gradient.ravel(), layer_inputs.ravel())
        return self._layers[0].backward(gradient)


@kernel
def _relu_in_place(values: Array) -> None:
    for i in range(len(values)):
        values[i] = max(values[i], np.float32(0))


@kernel
def _relu_backward_in_place(gradient: Array, hidden: Array) -> None:
    """Set the gradient to 0 wherever the ReLU's output, `hidden`, was 0."""
    for i in range(len(gradient)):
        gradient[i] = gradient[i] if hidden[i] > 0 else np.float32(0)


class ChannelLayer:
    """A layer that applies the same weights to every channel, and then pools over the channels.

    For channel k it computes `hidden[k] = relu(per_channel(inputs[k]) + shared(context))`. The context is
    a vector that all of a radio's channels share. No weight belongs to a particular channel, so the layer
    works for any number of channels.

    Args:
        parameters: The collection to which the layer adds its weights.
        name: The layer's name.
        inputs: The number of inputs for each channel.
        context: The length of the context.
        width: The number of units for each channel.
    """

    def __init__(self, parameters: Parameters, name: str, inputs: int, context: int, width: int) -> None:
        self.per_channel = Linear(parameters, name, inputs, width, bias=False)
        self.shared = Linear(parameters, f"{name}_context", context, width)

    def forward(self, inputs: Array, context: Array) -> tuple[Array, Array, Array]:
        """Return the units of every channel, and their mean and their maximum over the channels.

        Args:
            inputs: An array of shape (channels, radios, inputs).
            context: An array of shape (radios, context).

        Returns:
            Three arrays, of shapes (channels, radios, width), (radios, width) and (radios, width).
        """
        channels, radios, _ = inputs.shape
        hidden = self.per_channel.forward(inputs.reshape(channels * radios, -1)).reshape(channels, -1)
        mean, maximum = np.empty((2, hidden.shape[1]), np.float32)
        rectify_and_pool(hidden, self.shared.forward(context).ravel(), _NO_LEAK, mean, maximum)
        self._hidden, self._maximum = hidden, maximum
        return hidden.reshape(channels, radios, -1), mean.reshape(radios, -1), maximum.reshape(radios, -1)

    def backward_through_relu(
        self, hidden_gradient: Array, mean_gradient: Array, maximum_gradient: Array
    ) -> tuple[Array, Array]:
        """Backpropagate through the pooling and the ReLU, as far as the outputs of the two linear layers.

        The three arguments are the gradients of the three arrays that `forward` returned. `hidden_gradient`
        is overwritten.

        Returns:
            The gradient of the outputs of `per_channel`, of shape (channels * radios, width), and the
            gradient of the outputs of `shared`, of shape (radios, width). The caller passes each on to its
            layer.
        """
        gradient = hidden_gradient.reshape(self._hidden.shape)
        add_maximum_gradient(self._hidden, self._maximum, maximum_gradient.ravel(), gradient)
        already_added = np.zeros_like(self._maximum)  # The line above has dealt with the maximum.
        shared_gradient = rectify_and_pool_backward(
            self._hidden, gradient, self._maximum, mean_gradient.ravel(), already_added, _NO_LEAK
        )
        return gradient.reshape(-1, mean_gradient.shape[1]), shared_gradient.reshape(mean_gradient.shape)


@kernel
def add_maximum_gradient(hidden: Array, maximum: Array, maximum_gradient: Array, gradient: Array) -> None:
    """Backpropagate through a maximum over channels.

    The whole gradient of each maximum goes to the first channel that reached that maximum.

    Args:
        hidden: The values whose maximum was taken, of shape (channels, units).
        maximum: Their maximum over the channels, of shape (units,).
        maximum_gradient: The gradient of the maximum, of shape (units,).
        gradient: The gradient of `hidden`, to which this function adds.
    """
    unassigned = maximum_gradient.copy()
    for k in range(len(hidden)):
        for i in range(len(unassigned)):
            remaining = unassigned[i]
            from_maximum = remaining if hidden[k, i] == maximum[i] else np.float32(0)
            gradient[k, i], unassigned[i] = gradient[k, i] + from_maximum, remaining - from_maximum


@kernel
def rectify_and_pool(hidden: Array, shared: Array, leak: Any, mean: Array, maximum: Array) -> None:
    """Set `hidden[k] = leaky_relu(hidden[k] + shared)` for each channel k, and pool over the channels.

    The caller flattens the radios and the layer's width into one axis of `units`.

    Args:
        hidden: An array of shape (channels, units), which is overwritten.
        shared: The term that is added to every channel, of shape (units,).
        leak: The slope of the ReLU below zero, as a float32. 0 gives a plain ReLU, and 1 changes nothing.
        mean: An array of shape (units,) that receives the mean over the channels.
        maximum: An array of shape (units,) that receives the maximum over the channels.
    """
    mean[:] = 0
    maximum[:] = -np.inf
    channel_share = np.float32(1 / len(hidden))
    for k in range(len(hidden)):
        for i in range(len(shared)):
            total = hidden[k, i] + shared[i]
            value = hidden[k, i] = max(total, leak * total)
            mean[i], maximum[i] = mean[i] + channel_share * value, max(maximum[i], value)


@kernel
def rectify_and_pool_backward(
    hidden: Array, gradient: Array, maximum: Array, mean_gradient: Array, maximum_gradient: Array, leak: Any
) -> Array:
    """Backpropagate through `rectify_and_pool`.

    A unit affects the loss in three ways: directly, through the mean, and through the maximum if its channel
    was the first to reach that. The three gradients are added, and multiplied by the slope of the ReLU.

    Args:
        hidden: The units after the ReLU, of shape (channels, units).
        gradient: The direct gradient of `hidden`. It is overwritten with the gradient before the ReLU.
        maximum: The maximum of `hidden` over the channels, of shape (units,).
        mean_gradient: The gradient of the mean, of shape (units,).
        maximum_gradient: The gradient of the maximum, of shape (units,).
        leak: The slope of the ReLU below zero.

    Returns:
        The gradient of `shared`, of shape (units,). It is the sum of the new `gradient` over the channels.
    """
    shared_gradient = np.zeros_like(mean_gradient)
    unassigned = maximum_gradient.copy()
    channel_share = np.float32(1 / len(hidden))
    for k in range(len(hidden)):
        for i in range(len(shared_gradient)):
            value, remaining = hidden[k, i], unassigned[i]
            from_maximum = remaining if value == maximum[i] else np.float32(0)
            after_relu = gradient[k, i] + channel_share * mean_gradient[i] + from_maximum
            unassigned[i] = remaining - from_maximum
            gradient[k, i] = before_relu = after_relu if value > 0 else leak * after_relu
            shared_gradient[i] += before_relu
    return shared_gradient
