"""Calling a model's `predict`, with its recurrent state and its masks."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array

Masks = Callable[[Array], Any]


def takes(model: Any, argument: str) -> bool:
    return argument in inspect.signature(model.predict).parameters


class Predictor:
    """One batch of episodes of one model. Row i must be the same radio in every call."""

    def __init__(self, model: Any) -> None:
        self._model, self._state = model, None
        kinds = [parameter.kind for parameter in inspect.signature(model.predict).parameters.values()]
        self._carries_state = takes(model, "state") or inspect.Parameter.VAR_KEYWORD in kinds

    def __call__(self, observations: Any, masks: Any = None, starts: Array | None = None) -> Array:
        extras = {} if masks is None else {"action_masks": masks}
        if self._state is not None and self._carries_state:
            extras["state"] = self._state
            if starts is not None:
                extras["episode_start"] = starts
        answer = self._model.predict(observations, deterministic=True, **extras)
        self._state = answer[1] if len(answer) > 1 else None
        return np.asarray(answer[0])
