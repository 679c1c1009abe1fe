"""Adam, and SOAP (Vyas et al., arXiv 2409.11321): Adam along the principal axes of a matrix's gradients."""

import math

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.nn.layers import Parameters
from eeca_gym.nn.mappo import Weights, pace

_MEAN_DECAY, _SQUARE_DECAY, _EPSILON = 0.9, 0.999, 1e-5
# SOAP's.
_MEAN_RATE, _SQUARE_RATE = 0.1, 0.01
_FIRST_AXES, _UPDATES_BETWEEN_AXES = 5, 40
_WARM_UP = 50  # updates
_LONGEST = 2.0  # a gradient, in usual lengths


class Adam:
    def __init__(self, parameters: Parameters, longest_gradient: float) -> None:
        self._parameters, self._longest = parameters, longest_gradient
        self.state: dict[str, Array] = {
            name: np.zeros((2, value.size), np.float32) for name, value in parameters.values.items()
        }
        self.state["updates"] = np.zeros(1, np.int64)

    def step(self, rate: float) -> None:
        """Takes the gradients, and leaves them at zero."""
        gradients = self._parameters.gradients
        length = math.sqrt(sum(np.vdot(gradient, gradient) for gradient in gradients.values()))
        self.state["updates"] += 1
        updates = self.state["updates"].item()
        scales = min(self._longest / (length + 1e-6), 1.0), rate / (1 - _MEAN_DECAY**updates)
        clip, step, unbiased = np.array([*scales, 1 / (1 - _SQUARE_DECAY**updates)], np.float32)
        for name, value in self._parameters.values.items():
            mean, square = self.state[name]
            _update(value.ravel(), gradients[name].ravel(), mean, square, clip, step, unbiased)


@kernel
def _update(
    value: Array, gradient: Array, mean: Array, square: Array, clip: float, step: float, unbiased: float
) -> None:
    for i in range(len(value)):
        slope, gradient[i] = clip * gradient[i], 0
        mean[i] += np.float32(1 - _MEAN_DECAY) * (slope - mean[i])
        square[i] += np.float32(1 - _SQUARE_DECAY) * (slope * slope - square[i])
        value[i] -= step * mean[i] / (np.sqrt(unbiased * square[i]) + np.float32(_EPSILON))


class Soap:
    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self.gradients = {name: np.zeros_like(weight) for name, weight in weights.items()}
        self.state: dict[str, Array] = {"updates": np.zeros(1, np.int64), "usual_length": np.zeros(1)}
        for name, weight in weights.items():
            self.state[f"{name}.moments"] = np.zeros((2, *weight.shape), np.float32)
            for side, size in enumerate(weight.shape):  # the gradients' covariance, and its axes
                self.state[f"{name}.{side}"] = np.array([np.zeros((size, size)), np.eye(size)], np.float32)

    def step(self, rate: float) -> None:
        """Takes the gradients, and leaves them at zero."""
        self.state["updates"] += 1
        updates, clip = self.state["updates"].item(), self._clip()
        size = rate * min(updates / _WARM_UP, 1) / (1 - (1 - _MEAN_RATE) ** updates)
        unbiased = 1 / (1 - (1 - _SQUARE_RATE) ** updates)
        for name, weight in self._weights.items():
            gradient, (mean, square) = clip * self.gradients[name], self.state[f"{name}.moments"]
            (rows, left), (columns, right) = self.state[f"{name}.0"], self.state[f"{name}.1"]
            self.gradients[name][:] = 0
            rows += _SQUARE_RATE * (gradient @ gradient.T - rows)
            columns += _SQUARE_RATE * (gradient.T @ gradient - columns)
            mean += _MEAN_RATE * (gradient - mean)
            square += _SQUARE_RATE * ((left.T @ gradient @ right) ** 2 - square)
            along_axes = left.T @ mean @ right / (np.sqrt(unbiased * square) + 1e-8)
            share, decay = pace(name)
            weight -= share * size * (left @ along_axes @ right.T) + rate * decay * weight
            if updates % _UPDATES_BETWEEN_AXES == _FIRST_AXES:
                square[:] = _turn(rows, left) @ square @ _turn(columns, right).T

    def _clip(self) -> float:
        length = math.sqrt(sum(np.vdot(gradient, gradient) for gradient in self.gradients.values()))
        usual = self.state["usual_length"].item() or length
        self.state["usual_length"][:] = 0.98 * usual + 0.02 * min(length, 3 * usual)
        return min(_LONGEST * usual / (length + 1e-12), 1.0)


def _turn(covariance: Array, axes: Array) -> Array:
    """Sets new axes, and returns how much of each old one lies along each."""
    new = np.linalg.eigh(np.nan_to_num(covariance.astype(float)))[1].astype(np.float32)
    overlap, axes[:] = (new.T @ axes) ** 2, new
    return overlap
