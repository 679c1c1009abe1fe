"""The network of lean-ppo, which holds both the actor (the policy) and the critic (the value estimate).

The Stable-Baselines3 algorithms train a torch version of the same network, with the same names for its
parameters. So `Inference` can run the stored weights of lean-ppo, ppo, a2c and dqn.

The network works on each radio's observation in four steps:

1. Each channel's inputs are its observed features and two *gaps*. The gaps say how far the channel trails
   the best channel in utility, and in utility minus the bid that was heard on it.
2. The *trunk* is two `ChannelLayer`s. It gives `hidden`, which has `width` units for each channel. It also
   gives `pooled`, which joins the mean and the maximum of those units with the features about the user.
3. Each channel's logit comes from its `hidden` units. The logit of silence and the critic's value come from
   `pooled`. A *choice* is a channel's number, or the number of channels for silence.
4. The backoff is Gaussian, and depends on the choice. Its mean and its standard deviation come from a
   `summary`, which joins four parts: the chosen channel's inputs, the chosen channel's units, the maximum of
   the other channels' units, and `pooled`.

The backoff is on the scale of the `box` action space, where -1 is the shortest backoff and 1 the longest.
"""

from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.nn.layers import ChannelLayer, Head, Linear, Parameters, add_maximum_gradient
from eeca_gym.simulation.layout import Layout, Row

GAP_GAIN = 4.0  # The gaps are multiplied by this, because they are small beside the other inputs.
LOGIT_GAIN = 8.0  # The logits are multiplied by this, so that choices become sharp within a short run.
HEAD_WIDTH = 64  # This is the number of units in each hidden layer of the backoff's and the value's heads.
LOG_STD_RANGE = (-5.0, 0.0)  # In training, the log of the backoff's standard deviation stays in this range.
_GAP_INPUTS = 2


class Network:
    """The trainable network, with its backpropagation.

    Each method uses what the methods before it have stored. For one batch of radios, call `logits` first,
    then `backoff` and `value`, and then `backward`.

    Args:
        width: The number of units for each channel in each layer of the trunk.
        layout: The names of the features in an observation.
        rng: The generator that draws the initial weights.

    Attributes:
        parameters: All weights and biases, and their gradients.
    """

    def __init__(self, width: int, layout: Layout, rng: np.random.Generator) -> None:
        parameters = self.parameters = Parameters(rng)
        self._width = width
        self._channel_features = len(layout.rows)
        self._user_features = len(layout.own)
        input_size = self._channel_features + _GAP_INPUTS
        pooled_size = 2 * width + self._user_features
        summary_size = input_size + 2 * width + pooled_size
        self._first = ChannelLayer(parameters, "trunk.first", input_size, self._user_features, width)
        self._second = ChannelLayer(parameters, "trunk.second", width, pooled_size, width)
        self._choice = Linear(parameters, "choice", width, 1, bias=False, zero=True)
        self._silence = Linear(parameters, "silence", pooled_size, 1, zero=True)
        self._backoff = Head(parameters, "backoff", summary_size, HEAD_WIDTH, 2)
        # The shortcut is a linear path from the summary to the backoff, beside the head's hidden layers.
        self._shortcut = Linear(parameters, "shortcut", summary_size, 2, bias=False, zero=True)
        self._value = Head(parameters, "value", pooled_size, HEAD_WIDTH, 1)

    def logits(self, observations: Array) -> Array:
        """Run the trunk, and return the logits of the choices.

        Args:
            observations: The flat observations, of shape (radios, observation size).

        Returns:
            An array of shape (channels + 1, radios). Its last row is for silence.
        """
        user_inputs = observations[:, -self._user_features :]
        channels = (observations.shape[1] - self._user_features) // self._channel_features
        self._inputs = _channel_inputs(observations, self._channel_features, channels)
        hidden, mean, maximum = self._first.forward(self._inputs, user_inputs)
        context = np.concatenate([mean, maximum, user_inputs], axis=1)
        self._hidden, mean, maximum = self._second.forward(hidden, context)
        self._pooled = np.concatenate([mean, maximum, user_inputs], axis=1)
        channel_logits = self._choice.forward(self._hidden.reshape(-1, self._width))
        logits = np.concatenate([channel_logits, self._silence.forward(self._pooled)])
        return LOGIT_GAIN * logits.reshape(-1, len(observations))

    def backoff(self, choice: Array) -> tuple[Array, Array]:
        """Return the mean and the log standard deviation of the backoff, given each radio's choice.

        All three arrays have the shape (radios,). A silent radio gets the values for the last channel, which
        are not used.
        """
        self._chosen_index = np.minimum(choice, len(self._hidden) - 1), np.arange(len(choice))
        self._chosen_hidden = self._hidden[self._chosen_index]

        # No unit is negative, so setting the chosen channel to 0 leaves the maximum of the other channels.
        self._hidden[self._chosen_index] = 0
        self._others_maximum = self._hidden.max(axis=0)
        self._hidden[self._chosen_index] = self._chosen_hidden

        chosen_inputs = self._inputs[self._chosen_index]
        summary = np.concatenate(
            [chosen_inputs, self._chosen_hidden, self._others_maximum, self._pooled], axis=1
        )
        mean, raw_std = (self._backoff.forward(summary) + self._shortcut.forward(summary)).T
        # This is sigmoid(raw_std + 1), written with tanh so that it cannot overflow.
        self._std_sigmoid = 0.5 + 0.5 * np.tanh((raw_std + 1) / 2)
        low, high = LOG_STD_RANGE
        return mean, low + (high - low) * self._std_sigmoid

    def value(self) -> Array:
        """Return the critic's estimate of each radio's return, of shape (radios,)."""
        return self._value.forward(self._pooled)[:, 0]

    def backward(
        self, logit_gradient: Array, mean_gradient: Array, log_std_gradient: Array, value_gradient: Array
    ) -> None:
        """Add to the gradients of all parameters, given the gradients of the network's four outputs.

        Args:
            logit_gradient: The gradient of the logits, of shape (channels + 1, radios).
            mean_gradient: The gradient of the backoff's mean, of shape (radios,).
            log_std_gradient: The gradient of the backoff's log standard deviation, of shape (radios,).
            value_gradient: The gradient of the value, of shape (radios,).
        """
        width = self._width
        channels = len(self._hidden)

        # First go back through the backoff's head to the summary. The slope of a sigmoid s is s * (1 - s).
        low, high = LOG_STD_RANGE
        raw_std_gradient = log_std_gradient * (high - low) * self._std_sigmoid * (1 - self._std_sigmoid)
        head_gradient = np.column_stack([mean_gradient, raw_std_gradient])
        summary_gradient = self._backoff.backward(head_gradient) + self._shortcut.backward(head_gradient)
        # The summary begins with the chosen channel's inputs, which need no gradient.
        summary_gradient = summary_gradient[:, self._channel_features + _GAP_INPUTS :]
        chosen_gradient = summary_gradient[:, :width]
        others_maximum_gradient = summary_gradient[:, width : 2 * width]

        # `pooled` feeds the summary, the value and the logit of silence.
        logit_gradient = LOGIT_GAIN * logit_gradient
        pooled_gradient = summary_gradient[:, 2 * width :] + self._value.backward(value_gradient[:, None])
        pooled_gradient += self._silence.backward(logit_gradient[-1:].T)

        # `hidden` feeds the channels' logits, the maximum of the other channels, and the chosen units.
        hidden_gradient = self._choice.backward(logit_gradient[:-1].reshape(-1, 1))
        hidden_gradient = hidden_gradient.reshape(self._hidden.shape)
        # The value -1 equals no maximum, so the chosen channel gets none of the other channels' gradient.
        self._hidden[self._chosen_index] = -1
        add_maximum_gradient(
            self._hidden.reshape(channels, -1),
            self._others_maximum.ravel(),
            others_maximum_gradient.ravel(),
            hidden_gradient.reshape(channels, -1),
        )
        self._hidden[self._chosen_index] = self._chosen_hidden
        hidden_gradient[self._chosen_index] += chosen_gradient

        # Last, go back through the trunk. A pooled vector begins with the mean, and then has the maximum.
        per_channel_gradient, shared_gradient = self._second.backward_through_relu(
            hidden_gradient, pooled_gradient[:, :width], pooled_gradient[:, width : 2 * width]
        )
        hidden_gradient = self._second.per_channel.backward(per_channel_gradient)
        pooled_gradient = self._second.shared.backward(shared_gradient)
        per_channel_gradient, shared_gradient = self._first.backward_through_relu(
            hidden_gradient, pooled_gradient[:, :width], pooled_gradient[:, width : 2 * width]
        )
        self._first.per_channel.add_gradients(per_channel_gradient)
        self._first.shared.add_gradients(shared_gradient)


@kernel
def _channel_inputs(observations: Array, features: int, channels: int) -> Array:
    """Return each channel's observed features and its two gaps, of shape (channels, radios, features + 2).

    The gaps are `GAP_GAIN * (x - the largest x of any channel)`, first for x = utility, and then for the net
    utility x = utility - bid.
    """
    out = np.empty((channels, len(observations), features + _GAP_INPUTS), np.float32)
    utility_column = Row.UTILITY.value * channels
    bid_column = Row.BID.value * channels
    for n in range(len(observations)):
        best_utility = best_net_utility = np.float32(-np.inf)
        for k in range(channels):
            utility = observations[n, np.uint64(utility_column + k)]
            best_utility = max(best_utility, utility)
            best_net_utility = max(best_net_utility, utility - observations[n, np.uint64(bid_column + k)])
        for k in range(channels):
            for feature in range(features):
                out[k, n, feature] = observations[n, np.uint64(feature * channels + k)]
            utility = out[k, n, Row.UTILITY.value]
            out[k, n, np.uint64(features)] = np.float32(GAP_GAIN) * (utility - best_utility)
            net_utility = utility - out[k, n, Row.BID.value]
            out[k, n, np.uint64(features + 1)] = np.float32(GAP_GAIN) * (net_utility - best_net_utility)
    return out


class Inference:
    """One forward pass through stored weights, from which a trained policy reads its actions.

    Here the radios are the first axis of every array, so each radio gets a matrix product of its own. This
    is slower than `Network`. In return, rounding cannot make a radio's action depend on its batch.

    Args:
        weights: The stored parameters, by name.
        channel_features: The observed features of the channels, of shape (radios, features, channels).
        user_features: The observed features of the user, of shape (radios, features).
    """

    def __init__(self, weights: dict[str, Array], channel_features: Array, user_features: Array) -> None:
        self._weights = weights
        utility = channel_features[:, Row.UTILITY]
        gross_and_net = np.stack([utility, utility - channel_features[:, Row.BID]], axis=1)
        gaps = GAP_GAIN * (gross_and_net - gross_and_net.max(axis=2, keepdims=True))
        inputs = np.concatenate([channel_features, gaps], axis=1)
        self._inputs = np.ascontiguousarray(inputs.transpose(0, 2, 1))

        # `hidden` has the shape (radios, channels, units), and `context` has the shape (radios, 1, units).
        user_inputs = user_features[:, None]
        hidden, context = self._inputs, user_inputs
        for layer in ("first", "second"):
            hidden = self._linear(f"trunk.{layer}", hidden)
            hidden += self._linear(f"trunk.{layer}_context", context)
            np.maximum(hidden, 0, out=hidden)
            mean, maximum = hidden.mean(axis=1, keepdims=True), hidden.max(axis=1, keepdims=True)
            context = np.concatenate([mean, maximum, user_inputs], axis=2)
        self._hidden, self._pooled = hidden, context

    def _linear(self, name: str, inputs: Array) -> Array:
        outputs = inputs @ np.ascontiguousarray(self._weights[f"{name}.weight"].T)
        if f"{name}.bias" in self._weights:
            outputs += self._weights[f"{name}.bias"]
        return outputs

    def _outputs_by_choice(self, name: str) -> Array:
        """Return the named layer's outputs for each channel, followed by the outputs for silence.

        The shape is (radios, channels + 1, outputs).
        """
        return np.hstack([self._linear(name, self._hidden), self._linear("silence", self._pooled)])

    def most_likely(self) -> tuple[Array, ...]:
        """Return the likeliest action of a policy that lean-ppo, ppo or a2c trained.

        This overwrites the hidden units, so call it only once.

        Returns:
            The choice, the backoff from 0 to 1 and, if the policy chooses its power, the power's level from
            0 to 1. Each has the shape (radios,).
        """
        choice = self._outputs_by_choice("choice")[..., 0].argmax(axis=1)
        hidden = self._hidden
        chosen_index = np.arange(len(choice)), np.minimum(choice, hidden.shape[1] - 1)
        chosen = np.hstack([self._inputs[chosen_index], hidden[chosen_index]])
        hidden[chosen_index] = 0  # The maximum below is then that of the other channels.
        summary = np.hstack([chosen, hidden.max(axis=1), self._pooled[:, 0]])[:, None]
        head_hidden = np.maximum(self._linear("backoff.0", summary), 0)
        head_hidden = np.maximum(self._linear("backoff.2", head_hidden), 0)
        outputs = self._linear("backoff.4", head_hidden) + self._linear("shortcut", summary)
        means = outputs[:, 0, ::2]  # Each mean is followed by an output for its standard deviation.
        return choice, *np.clip((means.T.astype(float) + 1) / 2, 0, 1)

    def best_q(self) -> tuple[Any, ...]:
        """Return the action with the highest Q-value, for a policy that dqn trained.

        Returns:
            The choice, the backoff level and `defer_any`, each of shape (radios,), and then the number of
            backoff levels L. The levels 0 to L - 1 divide the backoff evenly, and level L is a backoff of 1.
        """
        # The last axis has a Q-value for each of the L + 1 levels with each of the 2 values of defer_any.
        q_values = self._outputs_by_choice("levels")
        radios, choices, outputs = q_values.shape
        best_action = q_values.reshape(radios, -1).argmax(axis=1)
        choice, level, defer_any = np.unravel_index(best_action, (choices, outputs // 2, 2))
        return choice, level, defer_any, outputs // 2 - 1
