"""Adam, after clipping the gradient's norm."""

import math

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.learning.lean.layers import Parameters

_MEAN_DECAY, _SQUARE_DECAY, _EPSILON = 0.9, 0.999, 1e-5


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
        clip, step, spread = np.array([*scales, 1 / (1 - _SQUARE_DECAY**updates)], np.float32)
        for name, value in self._parameters.values.items():
            mean, square = self.state[name]
            _update(value.ravel(), gradients[name].ravel(), mean, square, clip, step, spread)


@kernel
def _update(
    value: Array, gradient: Array, mean: Array, square: Array, clip: float, step: float, spread: float
) -> None:
    for i in range(len(value)):
        slope, gradient[i] = clip * gradient[i], 0
        mean[i] += np.float32(1 - _MEAN_DECAY) * (slope - mean[i])
        square[i] += np.float32(1 - _SQUARE_DECAY) * (slope * slope - square[i])
        value[i] -= step * mean[i] / (np.sqrt(spread * square[i]) + np.float32(_EPSILON))
