"""A model as a policy: calling its `predict`, with its recurrent state and its masks."""

import copy
import inspect
from typing import Any

import numpy as np
from gymnasium import Space

from eeca_gym._internal.compiled import Array
from eeca_gym.integrations.sb3.stack import Stack
from eeca_gym.policies.population import UNSTATED_KINDS, Masks, ObservationPolicy, decode_rows
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.network import Networks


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


class ModelPolicy(ObservationPolicy):
    def __init__(self, model: Any, stack: Stack, masks: Masks | None) -> None:
        self._model, self.stack, self._masks = model, stack, masks

    def episodes_met(self) -> list[tuple[Scenario, int | None, str]]:
        return [(env.scenario, *each) for env in self.stack.envs for each in env.batch.played]


class PlainModel(ModelPolicy):
    """A model that needs nothing of its environment but a normaliser, and so can act for any users."""

    def __init__(
        self, model: Any, stack: Stack, own: Scenario, controller: bool, masks: Masks | None
    ) -> None:
        super().__init__(model, stack, masks)
        self._own, self._controller = own, controller

    def __deepcopy__(self, memo: Any) -> "PlainModel":
        """The model and its environment are shared. The recurrent state is not."""
        twin = copy.copy(self)
        if hasattr(self, "_predict"):
            twin._predict = copy.copy(self._predict)
        return twin

    def act_for(self, networks: Networks, users: slice | Array) -> Decision:
        if networks.world.slot == 0:
            self._predict = Predictor(self._model)
        observations, jitter = networks.observe()[:, users], networks.jitter()[:, users].ravel()
        observations = observations.reshape(len(observations) if self._controller else len(jitter), -1)
        masks = self._masks(observations) if self._masks else None
        actions = self._predict(self.stack.normalized(observations), masks)
        if self._controller and actions.size % len(jitter) == 0:
            actions = actions.reshape(len(jitter), -1)
        stated = isinstance(getattr(self._model, "action_space", None), Space)
        return decode_rows(actions, self._own, jitter, () if stated else UNSTATED_KINDS)
