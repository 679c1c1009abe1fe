"""The network of lean-mappo and its backpropagation. The actor and the critic each have one such network.

The network takes `channel_inputs` of shape (channels, inputs, radios) and `user_inputs` of shape
(inputs, radios), as `features.py` makes them. The radios are always the last axis, so that every inner loop
is long and runs over contiguous memory.

Every layer applies the same weights to each channel. The channels learn about each other through a
*context*, which joins three vectors: the mean over the channels, the maximum over the channels, and the user
inputs. With `W[name]` for a matrix of weights, and `layers[0] = channel_inputs`:

    contexts[i] = concatenate(mean(layers[i]), max(layers[i]), user_inputs)
    layers[i + 1] = leaky_relu(W["channel.i"] @ layers[i] + W["context.i"] @ contexts[i])

There are no separate biases, because the last user input is the constant 1. The network has up to three
groups of outputs, and `heads.py` says what the actor's outputs mean:

    by_channel = W["by_channel"] @ layers[-1] + W["by_channel_shortcut"] @ layers[0]
    by_user = W["by_user"] @ relu(W["summary"] @ contexts[-1]) + W["by_user_shortcut"] @ contexts[-1]
    on_channel = W["on_channel"] @ concatenate(layers[-1][k], layers[0][k], user_inputs)

`by_channel` has outputs for every channel, `by_user` has outputs for the radio as a whole, and `on_channel`
has outputs for the one channel k that the radio has chosen. The names of the matrices are stored in
`weights.npz`, so they must not change.
"""

import math
from collections.abc import Callable

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.nn.layers import rectify_and_pool, rectify_and_pool_backward

Weights = dict[str, Array]  # These are a network's float32 matrices, by name.
Product = Callable[[Array, Array], Array]  # This computes `weight @ inputs`, as np.matmul does.
_SUMMARY_WIDTH = 32  # This is the number of hidden units between the last context and `by_user`.
_WEIGHT_DECAY = 0.02
# This is the slope of the leaky ReLU below zero. With a plain ReLU, most units would stop responding for good
# during a long run.
LEAK = np.float32(0.1)


def exact_product(weight: Array, inputs: Array) -> Array:
    """Return `weight @ inputs`, rounded in the same way however many radios there are.

    NumPy's own product (BLAS) is faster. But its rounding depends on the size of the batch, which would make
    a radio's action depend on the batch that the radio is in.

    Args:
        weight: A matrix of shape (outputs, inputs).
        inputs: An array of shape (..., inputs, radios).
    """
    stacked = np.ascontiguousarray(inputs).reshape(-1, *inputs.shape[-2:])
    return _product_in_fixed_order(weight, stacked).reshape(*inputs.shape[:-2], len(weight), -1)


class Pass:
    """One forward pass through a network, which keeps every layer for the outputs and for backpropagation.

    Creating a `Pass` computes the hidden layers. Each group of outputs is computed when its method is called.

    Args:
        weights: The network's matrices.
        channel_inputs: The standardised inputs of shape (channels, inputs, radios).
        user_inputs: The standardised inputs of shape (inputs, radios).
        product: The function that multiplies a matrix of weights with its inputs.

    Attributes:
        layers: The channel inputs, and then each hidden layer with the shape (channels, width, radios).
        contexts: The context of each entry of `layers`, with the shape (context size, radios).
    """

    def __init__(
        self, weights: Weights, channel_inputs: Array, user_inputs: Array, product: Product = np.matmul
    ) -> None:
        self.weights = weights
        self.product = product
        self.user_inputs = user_inputs
        self.layers = [channel_inputs]
        # With nothing added and a leak of 1, the inputs are pooled without being changed.
        nothing = np.zeros_like(channel_inputs[0])
        self.contexts = [_activate_and_make_context(channel_inputs, user_inputs, nothing, np.float32(1))]
        layer = 0
        while f"channel.{layer}" in weights:
            hidden = self.linear(f"channel.{layer}", self.layers[-1])
            shared = self.linear(f"context.{layer}", self.contexts[-1])
            self.contexts.append(_activate_and_make_context(hidden, user_inputs, shared, LEAK))
            self.layers.append(hidden)
            layer += 1

    def linear(self, name: str, inputs: Array) -> Array:
        """Return the product of the named matrix with the inputs."""
        return self.product(self.weights[name], inputs)

    def by_channel(self) -> Array:
        """Return the outputs for every channel, of shape (channels, outputs, radios)."""
        return self.linear("by_channel", self.layers[-1]) + self.linear("by_channel_shortcut", self.layers[0])

    def by_user(self) -> Array:
        """Return the outputs for each radio as a whole, of shape (outputs, radios)."""
        self.summary = np.maximum(self.linear("summary", self.contexts[-1]), 0)
        return self.linear("by_user", self.summary) + self.linear("by_user_shortcut", self.contexts[-1])

    def on_channel(self, channel: Array) -> Array:
        """Return the outputs of shape (outputs, radios) for the one channel that each radio has chosen."""
        self.chosen_channel = channel
        chosen_hidden = _select_channel(self.layers[-1], channel)
        chosen_inputs = _select_channel(self.layers[0], channel)
        self.on_channel_inputs = np.concatenate([chosen_hidden, chosen_inputs, self.user_inputs])
        return self.linear("on_channel", self.on_channel_inputs)


def standardise(weights: Weights, channel_inputs: Array, user_inputs: Array) -> None:
    """Replace each input by `(input - mean) * scale`, in place.

    The means and the scales are stored with the policy's weights. They are the two rows of "standard.rows"
    for the channel inputs, and the two rows of "standard.own" for the user inputs.
    """
    _shift_and_scale(channel_inputs, *weights["standard.rows"])
    _shift_and_scale(user_inputs[None], *weights["standard.own"])


def _activate_and_make_context(hidden: Array, user_inputs: Array, shared: Array, leak: np.float32) -> Array:
    """Set `hidden = leaky_relu(hidden + shared)` in place, and return the context of the result.

    The context has the shape (2 * width + user inputs, radios). It holds the mean over the channels, then
    the maximum over the channels, and then the user inputs.
    """
    width = hidden.shape[1]
    context = np.empty((2 * width + len(user_inputs), user_inputs.shape[1]), np.float32)
    context[2 * width :] = user_inputs
    mean, maximum = context[: 2 * width].reshape(2, -1)  # These are views, which the next line fills.
    rectify_and_pool(hidden.reshape(len(hidden), -1), shared.ravel(), leak, mean, maximum)
    return context


@kernel
def _select_channel(values: Array, channel: Array) -> Array:
    """Return `values[channel[n], :, n]` for each radio n, as an array of shape (features, radios)."""
    out = np.empty(values.shape[1:], np.float32)
    for feature in range(len(out)):
        for n in range(len(channel)):
            out[feature, n] = values[np.uint64(channel[n]), feature, n]
    return out


@kernel
def _shift_and_scale(inputs: Array, mean: Array, scale: Array) -> None:
    for k in range(len(inputs)):
        for feature in range(len(mean)):
            values, centre, factor = inputs[k, feature], mean[feature], scale[feature]
            for n in range(len(values)):
                values[n] = (values[n] - centre) * factor


@kernel
def _product_in_fixed_order(weight: Array, inputs: Array) -> Array:
    out = np.zeros((len(inputs), len(weight), inputs.shape[2]), np.float32)
    for k in range(len(inputs)):
        for unit in range(len(weight)):
            total = out[k, unit]
            for feature in range(weight.shape[1]):
                factor, values = weight[unit, feature], inputs[k, feature]
                for n in range(len(total)):
                    total[n] += factor * values[n]
    return out


def initial_weights(
    rng: np.random.Generator, sizes: tuple[int, int], width: int, depth: int, **outputs: int
) -> Weights:
    """Draw the weights of an untrained network, whose outputs are all 0.

    Args:
        rng: The generator to draw from.
        sizes: The number of inputs for each channel, and the number of user inputs.
        width: The number of units for each channel in each hidden layer.
        depth: The number of hidden layers.
        **outputs: The number of outputs in `by_channel`, `by_user` and `on_channel`. A group that is left
            out gets no weights.
    """
    per_channel, per_user = sizes
    weights: Weights = {}

    def add(name: str, shape: tuple[int, int], gain: float) -> None:
        weights[name] = (rng.standard_normal(shape) * gain / math.sqrt(shape[1])).astype(np.float32)

    for layer in range(depth):
        input_size = per_channel if layer == 0 else width
        add(f"channel.{layer}", (width, input_size), gain=1)
        add(f"context.{layer}", (width, 2 * input_size + per_user), gain=0.5)

    last_context_size = 2 * width + per_user
    input_sizes = {
        "by_channel": width,
        "by_channel_shortcut": per_channel,
        "by_user": _SUMMARY_WIDTH,
        "by_user_shortcut": last_context_size,
        "on_channel": width + per_channel + per_user,
    }
    for name, input_size in input_sizes.items():
        output_size = outputs.get(name.removesuffix("_shortcut"))
        if output_size:
            add(name, (output_size, input_size), gain=0)
    if "by_user" in weights:
        add("summary", (_SUMMARY_WIDTH, last_context_size), gain=1)
    return weights


def rate_share_and_decay(name: str) -> tuple[float, float]:
    """Return the share of the learning rate at which the named matrix learns, and its weight decay."""
    if name.startswith(("by_", "on_")):
        # The output layers learn slowly, because any noise in them shows in the outputs at once.
        return 0.25, 0.0
    if name.startswith("context"):
        return 0.5, _WEIGHT_DECAY
    return 1.0, _WEIGHT_DECAY


def add_gradients(
    network: Pass,
    gradients: Weights,
    by_channel: Array | None = None,
    by_user: Array | None = None,
    on_channel: Array | None = None,
) -> Array | None:
    """Backpropagate from the outputs of a forward pass, and add to the gradients of the weights.

    Each product `outputs = W @ inputs` is reversed by the same two rules. The gradient of W is
    `output_gradient @ inputs.T`, summed over the channels. The gradient of the inputs is
    `W.T @ output_gradient`.

    Args:
        network: The forward pass.
        gradients: The gradients to add to, under the names of the weights.
        by_channel: The gradient of the loss with respect to `network.by_channel()`, or None if the loss
            does not use those outputs.
        by_user: The same for `network.by_user()`.
        on_channel: The same for `network.on_channel(...)`.

    Returns:
        The gradient with respect to the recurrent state among the inputs, of shape
        (channels, recurrent units, radios). It is None if the network has no recurrent layer.
    """

    def add_weight_gradient(name: str, output_gradient: Array, inputs: Array) -> None:
        product = output_gradient @ inputs.swapaxes(-1, -2)
        gradients[name] += product if product.ndim == 2 else product.sum(axis=0)

    def backward(name: str, output_gradient: Array, inputs: Array) -> Array:
        """Add to the gradient of the named matrix, and return the gradient of its inputs."""
        add_weight_gradient(name, output_gradient, inputs)
        if output_gradient.ndim == 2:  # np.matmul is slow over an axis of length 1, and np.dot is not.
            return np.dot(network.weights[name].T, output_gradient)
        return np.matmul(network.weights[name].T, output_gradient)

    layers, contexts = network.layers, network.contexts
    channels, width, _ = layers[-1].shape

    # First go back from the outputs to the last hidden layer and its context.
    if by_channel is None:
        hidden_gradient = np.zeros_like(layers[-1])
    else:
        hidden_gradient = backward("by_channel", by_channel, layers[-1])
        add_weight_gradient("by_channel_shortcut", by_channel, layers[0])
    if by_user is None:
        context_gradient = np.zeros_like(contexts[-1])
    else:
        summary_gradient = backward("by_user", by_user, network.summary) * (network.summary > 0)
        through_summary = backward("summary", summary_gradient, contexts[-1])
        context_gradient = through_summary + backward("by_user_shortcut", by_user, contexts[-1])
    if on_channel is not None:
        chosen_gradient = backward("on_channel", on_channel, network.on_channel_inputs)
        _add_to_channel(hidden_gradient, network.chosen_channel, chosen_gradient[:width])

    # Then go back through the hidden layers, from the last to the first.
    for layer in reversed(range(len(layers) - 1)):
        maximum = contexts[layer + 1][width : 2 * width].ravel()
        mean_gradient, maximum_gradient = context_gradient[: 2 * width].reshape(2, -1)
        # This call also turns `hidden_gradient` into the gradient before the ReLU, in place.
        shared_gradient = rectify_and_pool_backward(
            layers[layer + 1].reshape(channels, -1),
            hidden_gradient.reshape(channels, -1),
            maximum,
            mean_gradient,
            maximum_gradient,
            LEAK,
        ).reshape(width, -1)
        if layer > 0:
            hidden_gradient = backward(f"channel.{layer}", hidden_gradient, layers[layer])
            context_gradient = backward(f"context.{layer}", shared_gradient, contexts[layer])
    add_weight_gradient("channel.0", hidden_gradient, layers[0])
    add_weight_gradient("context.0", shared_gradient, contexts[0])

    weights = network.weights
    if "recurrent.rows" not in weights:
        return None

    # The recurrent state is the only input that needs a gradient. It is the last part of the channel inputs.
    input_size = layers[0].shape[1]
    state = slice(input_size - len(weights["recurrent.rows"]), input_size)
    # The state enters the first layer and the shortcut directly.
    state_gradient = (
        weights["channel.0"][:, state].T @ hidden_gradient
        + weights["by_channel_shortcut"][:, state].T @ by_channel
    )
    # It also enters the first context, through its mean and its maximum over the channels.
    mean_gradient = weights["context.0"][:, state].T @ shared_gradient
    maximum_gradient = weights["context.0"][:, input_size:][:, state].T @ shared_gradient
    is_maximum = layers[0][:, state] == contexts[0][input_size:][state]
    state_gradient += mean_gradient / channels + maximum_gradient * is_maximum
    # On the chosen channel, it is an input of `on_channel` too.
    if on_channel is not None:
        _add_to_channel(state_gradient, network.chosen_channel, chosen_gradient[width:][state])
    return state_gradient


@kernel
def _add_to_channel(gradient: Array, channel: Array, chosen_gradient: Array) -> None:
    """Add `chosen_gradient[:, n]` to `gradient[channel[n], :, n]` for each radio n."""
    for unit in range(gradient.shape[1]):
        for n in range(len(channel)):
            gradient[np.uint64(channel[n]), unit, n] += chosen_gradient[unit, n]
