"""The two optimisers: Adam for lean-ppo, and SOAP for lean-mappo.

Adam keeps a running average of each weight's gradient, and another of the gradient's square. It then steps
each weight by `-learning_rate * mean / sqrt(mean_square)`. Both averages start at 0, so they are too small
during the first updates. A *bias correction* divides each by `1 - decay**updates` to make up for that.

SOAP (Vyas et al., arXiv 2409.11321) is Adam in a rotated basis. For a matrix of weights with the gradient G,
it keeps running averages of `G @ G.T` and `G.T @ G`. The eigenvectors of these two covariances are the
columns of the matrices `left` and `right`, and are called the *axes* here. One step is:

    mean        = running average of G
    mean_square = running average of (left.T @ G @ right) ** 2
    direction   = left @ ((left.T @ mean @ right) / sqrt(mean_square)) @ right.T

So SOAP scales its step separately along each principal axis of the gradients, where Adam scales it
separately for each weight. The axes are computed anew only every few dozen updates.

Each optimiser's `state` is stored in checkpoints, so its keys must not change.
"""

import math
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.nn.layers import Parameters
from eeca_gym.nn.mappo import Weights, rate_share_and_decay

# Adam's running averages keep these shares of their old values in each update. Torch calls them the betas.
_ADAM_MEAN_DECAY = 0.9
_ADAM_SQUARE_DECAY = 0.999
_ADAM_EPSILON = 1e-5  # This is added to the square root, to avoid a division by zero.

# SOAP's running averages move these shares of the way to their new values in each update.
_SOAP_MEAN_RATE = 0.1
_SOAP_SQUARE_RATE = 0.01  # The two covariances use this rate too.
# SOAP first computes its axes after update 5, and then after every 40 more. Until then it is plain Adam.
_FIRST_AXES_UPDATE = 5
_UPDATES_BETWEEN_AXES = 40
_WARM_UP_UPDATES = 50  # SOAP's step size rises linearly during this many updates.
_MAX_NORM_OVER_USUAL = 2.0  # SOAP clips the gradient's norm to this multiple of its usual norm.


class Adam:
    """The Adam optimiser, with the gradient's norm clipped as torch's `clip_grad_norm_` clips it.

    Args:
        parameters: The parameters to update, with their gradients.
        max_gradient_norm: The limit on the Euclidean norm of all the gradients together.

    Attributes:
        state: The number of `updates` so far, and an array of shape (2, size) for each parameter. Its rows
            are the running averages of the gradient and of the gradient's square.
    """

    def __init__(self, parameters: Parameters, max_gradient_norm: float) -> None:
        self._parameters = parameters
        self._max_gradient_norm = max_gradient_norm
        self.state: dict[str, Array] = {
            name: np.zeros((2, value.size), np.float32) for name, value in parameters.values.items()
        }
        self.state["updates"] = np.zeros(1, np.int64)

    def step(self, learning_rate: float) -> None:
        """Update the parameters from their accumulated gradients, and reset those gradients to zero."""
        gradients = self._parameters.gradients
        norm = math.sqrt(sum(np.vdot(gradient, gradient) for gradient in gradients.values()))
        self.state["updates"] += 1
        updates = self.state["updates"].item()
        clip_factor = np.float32(min(self._max_gradient_norm / (norm + 1e-6), 1.0))
        step_size = np.float32(learning_rate / (1 - _ADAM_MEAN_DECAY**updates))
        square_correction = np.float32(1 / (1 - _ADAM_SQUARE_DECAY**updates))
        for name, value in self._parameters.values.items():
            mean, mean_square = self.state[name]
            gradient = gradients[name].ravel()
            _adam_update(
                value.ravel(), gradient, mean, mean_square, clip_factor, step_size, square_correction
            )


@kernel
def _adam_update(
    value: Array,
    gradient: Array,
    mean: Array,
    mean_square: Array,
    clip_factor: Any,
    step_size: Any,
    square_correction: Any,
) -> None:
    """Make one step of Adam on one flattened parameter, in place, and reset its gradient to zero."""
    for i in range(len(value)):
        clipped = clip_factor * gradient[i]
        gradient[i] = 0
        mean[i] += np.float32(1 - _ADAM_MEAN_DECAY) * (clipped - mean[i])
        mean_square[i] += np.float32(1 - _ADAM_SQUARE_DECAY) * (clipped * clipped - mean_square[i])
        root_mean_square = np.sqrt(square_correction * mean_square[i])
        value[i] -= step_size * mean[i] / (root_mean_square + np.float32(_ADAM_EPSILON))


class Soap:
    """The SOAP optimiser, with a warm-up, weight decay, and clipping of unusually large gradients.

    Args:
        weights: The matrices to update in place, by name.

    Attributes:
        gradients: An array for each matrix, to which backpropagation adds.
        state: The number of `updates` so far, and the `usual_length`, which is a running average of the
            gradient's norm. A matrix NAME of shape (outputs, inputs) has three more entries.
            `NAME.moments` stacks `mean` and `mean_square`. `NAME.0` stacks the left covariance and the left
            axes, each of shape (outputs, outputs). `NAME.1` stacks the right covariance and the right axes,
            each of shape (inputs, inputs).
    """

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self.gradients = {name: np.zeros_like(weight) for name, weight in weights.items()}
        self.state: dict[str, Array] = {"updates": np.zeros(1, np.int64), "usual_length": np.zeros(1)}
        for name, weight in weights.items():
            self.state[f"{name}.moments"] = np.zeros((2, *weight.shape), np.float32)
            for side, size in enumerate(weight.shape):
                covariance, axes = np.zeros((size, size)), np.eye(size)
                self.state[f"{name}.{side}"] = np.array([covariance, axes], np.float32)

    def step(self, learning_rate: float) -> None:
        """Update the weights from their accumulated gradients, and reset those gradients to zero."""
        self.state["updates"] += 1
        updates = self.state["updates"].item()
        clip_factor = self._clip_factor()
        warm_up = min(updates / _WARM_UP_UPDATES, 1)
        step_size = learning_rate * warm_up / (1 - (1 - _SOAP_MEAN_RATE) ** updates)
        square_correction = 1 / (1 - (1 - _SOAP_SQUARE_RATE) ** updates)
        for name, weight in self._weights.items():
            gradient = clip_factor * self.gradients[name]
            self.gradients[name][:] = 0

            # These are views, so the updates below change `self.state`.
            mean, mean_square = self.state[f"{name}.moments"]
            left_covariance, left = self.state[f"{name}.0"]
            right_covariance, right = self.state[f"{name}.1"]
            left_covariance += _SOAP_SQUARE_RATE * (gradient @ gradient.T - left_covariance)
            right_covariance += _SOAP_SQUARE_RATE * (gradient.T @ gradient - right_covariance)
            mean += _SOAP_MEAN_RATE * (gradient - mean)
            mean_square += _SOAP_SQUARE_RATE * ((left.T @ gradient @ right) ** 2 - mean_square)

            rotated_direction = left.T @ mean @ right / (np.sqrt(square_correction * mean_square) + 1e-8)
            direction = left @ rotated_direction @ right.T
            rate_share, weight_decay = rate_share_and_decay(name)
            weight -= rate_share * step_size * direction + learning_rate * weight_decay * weight

            if updates % _UPDATES_BETWEEN_AXES == _FIRST_AXES_UPDATE:
                # `mean_square` is measured along the axes, so it must be carried over to the new ones.
                left_overlap = _renew_axes(left_covariance, left)
                right_overlap = _renew_axes(right_covariance, right)
                mean_square[:] = left_overlap @ mean_square @ right_overlap.T

    def _clip_factor(self) -> float:
        """Update the gradient's usual norm, and return the factor that clips the present gradient."""
        norm = math.sqrt(sum(np.vdot(gradient, gradient) for gradient in self.gradients.values()))
        usual_norm = self.state["usual_length"].item() or norm
        # An outlier counts as at most three times the usual norm, so that it cannot raise the limit much.
        self.state["usual_length"][:] = 0.98 * usual_norm + 0.02 * min(norm, 3 * usual_norm)
        return min(_MAX_NORM_OVER_USUAL * usual_norm / (norm + 1e-12), 1.0)


def _renew_axes(covariance: Array, axes: Array) -> Array:
    """Overwrite `axes` with the eigenvectors of `covariance`, and return their overlap with the old axes.

    Entry (i, j) of the overlap is the squared cosine between new axis i and old axis j. It is the share of
    the variance along the old axis that lies along the new one.
    """
    _, eigenvectors = np.linalg.eigh(np.nan_to_num(covariance.astype(float)))
    new_axes = eigenvectors.astype(np.float32)
    overlap = (new_axes.T @ axes) ** 2
    axes[:] = new_axes
    return overlap
