"""lean-mappo's recurrent layer: leaky tanh units for each channel, whose state is a further input."""

import math
from collections.abc import Sequence

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.nn.mappo import Product, Weights

_RATES = np.array([0.6, 0.3, 0.15, 0.06], np.float32)  # which the units take in turn
_STATE_GAIN = 2  # brings the state to the scale of the standardised inputs


def first_recurrent_weights(rng: np.random.Generator, sizes: tuple[int, int], units: int) -> Weights:
    """`sizes` count the state too."""
    named = zip(("recurrent.rows", "recurrent.own"), sizes, (1, 0.5), strict=True)
    return {name: rng.normal(0, std / math.sqrt(n), (units, n)).astype(np.float32) for name, n, std in named}


class Recurrent:
    """For some radios, through one episode. Without such weights it changes nothing."""

    def __init__(self, weights: Weights, product: Product = np.matmul) -> None:
        self._weights, self._product = weights, product
        self._state: Array = np.zeros((), np.float32)
        self._rates = np.resize(_RATES, (len(weights.get("recurrent.rows", ())), 1))

    def extended(self, rows: Array, own: Array) -> Array:
        """The rows, and after them the state. Call it once a slot."""
        if not len(self._rates):
            return rows
        state = np.broadcast_to(self._state, (len(rows), len(self._rates), rows.shape[2]))
        rows = np.concatenate([rows, _STATE_GAIN * state], axis=1)
        self._state = state + self._rates * (self._activation(rows, own) - state)
        return rows

    def _activation(self, rows: Array, own: Array) -> Array:
        of_rows, of_own = self._weights["recurrent.rows"], self._weights["recurrent.own"]
        return np.tanh(self._product(of_rows, rows) + self._product(of_own, own))

    def add_gradients(self, slots: Sequence[tuple[Array, Array, Array]], totals: Weights) -> None:
        """Backpropagation through time. Each slot has its extended rows, `own`, and its state's gradient."""
        feedback, later = self._weights["recurrent.rows"][:, -len(self._rates) :].T, np.zeros((), np.float32)
        for rows, own, gradient in reversed(slots):
            inner = later * self._rates * (1 - self._activation(rows, own) ** 2)
            totals["recurrent.rows"] += (inner @ rows.swapaxes(1, 2)).sum(axis=0)
            totals["recurrent.own"] += inner.sum(axis=0) @ own.T
            later = (1 - self._rates) * later + _STATE_GAIN * (gradient + feedback @ inner)
