"""The optional recurrent layer of lean-mappo, which gives the policy a memory that it learns.

Each radio has a `state` of a few units for each channel, which starts an episode at 0. In each slot the state
is appended to the channel's inputs, and is then updated for the next slot:

    extended_inputs = concatenate(channel_inputs, STATE_GAIN * state)
    activation = tanh(W_channel @ extended_inputs + W_user @ user_inputs)
    state = state + rate * (activation - state)

All channels share the two matrices. `W_channel` is stored as "recurrent.rows", and `W_user` as
"recurrent.own". Each unit has a fixed rate, so that some units forget quickly and others slowly.
"""

import math
from collections.abc import Sequence

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.nn.mappo import Product, Weights

# Unit i has the rate RATES[i % 4].
RATES = np.array([0.6, 0.3, 0.15, 0.06], np.float32)
STATE_GAIN = 2  # This brings the state to the scale of the standardised inputs.


def initial_recurrent_weights(rng: np.random.Generator, sizes: tuple[int, int], units: int) -> Weights:
    """Draw the two matrices of an untrained recurrent layer.

    Args:
        rng: The generator to draw from.
        sizes: The number of inputs for each channel, including the state, and the number of user inputs.
        units: The number of units in each channel's state.
    """
    per_channel, per_user = sizes
    channel_weight = rng.normal(0, 1 / math.sqrt(per_channel), (units, per_channel))
    user_weight = rng.normal(0, 0.5 / math.sqrt(per_user), (units, per_user))
    return {
        "recurrent.rows": channel_weight.astype(np.float32),
        "recurrent.own": user_weight.astype(np.float32),
    }


class Recurrent:
    """The recurrent layer and its state, for one batch of radios through one episode.

    Args:
        weights: The policy's weights. If they have no recurrent layer, `extended` changes nothing.
        product: The function that multiplies a matrix of weights with the inputs.
    """

    def __init__(self, weights: Weights, product: Product = np.matmul) -> None:
        self._weights = weights
        self._product = product
        self._state: Array = np.zeros((), np.float32)
        self._units = len(weights.get("recurrent.rows", ()))
        self._rates = np.resize(RATES, (self._units, 1))

    def extended(self, channel_inputs: Array, user_inputs: Array) -> Array:
        """Return the channel inputs with the state appended, and advance the state by one slot.

        Call this exactly once in each slot.

        Args:
            channel_inputs: The standardised inputs of shape (channels, inputs, radios).
            user_inputs: The standardised inputs of shape (inputs, radios).

        Returns:
            An array of shape (channels, inputs + units, radios).
        """
        if not self._units:
            return channel_inputs
        channels, _, radios = channel_inputs.shape
        state = np.broadcast_to(self._state, (channels, self._units, radios))
        extended_inputs = np.concatenate([channel_inputs, STATE_GAIN * state], axis=1)
        self._state = state + self._rates * (self._activation(extended_inputs, user_inputs) - state)
        return extended_inputs

    def _activation(self, extended_inputs: Array, user_inputs: Array) -> Array:
        from_channel = self._product(self._weights["recurrent.rows"], extended_inputs)
        from_user = self._product(self._weights["recurrent.own"], user_inputs)
        return np.tanh(from_channel + from_user)

    def add_gradients(self, slots: Sequence[tuple[Array, Array, Array]], gradients: Weights) -> None:
        """Backpropagate through the slots of an episode, and add to the gradients of the two matrices.

        Args:
            slots: Three arrays for each slot, in the order of play. They are the inputs that `extended`
                returned, the user inputs, and the gradient of that slot's loss with respect to the appended
                state. The last has the shape (channels, units, radios).
            gradients: The gradients to add to, under the names of the weights.
        """
        # These columns of W_channel are the ones that read the state.
        feedback = self._weights["recurrent.rows"][:, -self._units :].T
        # At the top of the loop, this is the gradient of the state that the slot passes on to the next slot.
        state_gradient = np.zeros((), np.float32)
        for extended_inputs, user_inputs, direct_gradient in reversed(slots):
            tanh_slope = 1 - self._activation(extended_inputs, user_inputs) ** 2
            before_tanh_gradient = state_gradient * self._rates * tanh_slope
            gradients["recurrent.rows"] += (before_tanh_gradient @ extended_inputs.swapaxes(1, 2)).sum(axis=0)
            gradients["recurrent.own"] += before_tanh_gradient.sum(axis=0) @ user_inputs.T
            # The state that entered this slot was used in three ways. Part of it was carried over to the
            # next state, it was an input of the policy, and it was an input of the tanh.
            as_input_gradient = direct_gradient + feedback @ before_tanh_gradient
            state_gradient = (1 - self._rates) * state_gradient + STATE_GAIN * as_input_gradient
