"""Scoring a model by calling its `predict` directly, with its recurrent state and its action masks.

adapt.py decides whether a model is scored in this way, or inside its wrappers as in wrapped.py.
"""

import copy
import inspect
from typing import Any

import numpy as np
from gymnasium import Space

from eeca_gym._internal.compiled import Array
from eeca_gym.integrations.sb3.stack import WrapperStack
from eeca_gym.policies.population import INFERRED_ACTION_KINDS, Masks, ObservationPolicy, decode_rows
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.network import Networks


def predict_takes(model: Any, argument: str) -> bool:
    """Return whether the model's `predict` has an argument of this name."""
    return argument in inspect.signature(model.predict).parameters


class Predictor:
    """A caller of a model's `predict` that carries the recurrent state from one slot to the next.

    Use a new one for each batch of episodes. Row i of the observations must be the same radio in every call.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        self._state = None
        parameter_kinds = [
            parameter.kind for parameter in inspect.signature(model.predict).parameters.values()
        ]
        self._takes_state = predict_takes(model, "state") or inspect.Parameter.VAR_KEYWORD in parameter_kinds

    def __call__(self, observations: Any, masks: Any = None, starts: Array | None = None) -> Array:
        """Return the model's most likely actions.

        Args:
            observations: A batch of observations, in the form that the model was trained on.
            masks: The allowed actions for each row, or None for a model without action masks.
            starts: Whether each row begins an episode, or None if that never happens after the first call.
        """
        keywords = {} if masks is None else {"action_masks": masks}
        if self._state is not None and self._takes_state:
            keywords["state"] = self._state
            if starts is not None:
                keywords["episode_start"] = starts
        prediction = self._model.predict(observations, deterministic=True, **keywords)
        self._state = prediction[1] if len(prediction) > 1 else None
        return np.asarray(prediction[0])


class ModelPolicy(ObservationPolicy):
    """The base of the two policies that run a model, `PlainModel` and `WrappedModel`.

    Args:
        model: The model, which has `predict`.
        stack: The model's own environment and its wrappers.
        masks: A function that gives the allowed actions for a batch of observations, or None.
    """

    def __init__(self, model: Any, stack: WrapperStack, masks: Masks | None) -> None:
        self._model, self.stack, self._masks = model, stack, masks

    def played_episodes(self) -> list[tuple[Scenario, int | None, str]]:
        return [(env.scenario, seed, split) for env in self.stack.envs for seed, split in env.batch.played]


class PlainModel(ModelPolicy):
    """A model that needs nothing from its environment but a normaliser, and so can act for any users.

    Args:
        model: The model, which has `predict`.
        stack: The model's own environment and its wrappers. Only its normaliser is applied.
        model_scenario: A scenario whose action settings give the model's action space.
        controls_network: Whether the model takes the observations of all its users in one row, as on
            Network-v0, and not a row for each user.
        masks: A function that gives the allowed actions for a batch of observations, or None.
    """

    def __init__(
        self,
        model: Any,
        stack: WrapperStack,
        model_scenario: Scenario,
        controls_network: bool,
        masks: Masks | None,
    ) -> None:
        super().__init__(model, stack, masks)
        self._model_scenario = model_scenario
        self._controls_network = controls_network

    def __deepcopy__(self, memo: Any) -> "PlainModel":
        """Return a copy that shares the model and its environment, but keeps its own recurrent state."""
        duplicate = copy.copy(self)
        if hasattr(self, "_predict"):
            duplicate._predict = copy.copy(self._predict)
        return duplicate

    def act_for(self, networks: Networks, users: slice | Array) -> Decision:
        if networks.world.slot == 0:
            self._predict = Predictor(self._model)
        observations = networks.observe()[:, users]
        jitter = networks.jitter()[:, users].ravel()
        radios = len(jitter)
        # A controller gets a row for each network, and any other model gets a row for each radio.
        observations = observations.reshape(len(observations) if self._controls_network else radios, -1)
        masks = self._masks(observations) if self._masks else None
        actions = self._predict(self.stack.normalized(observations), masks)
        if self._controls_network and actions.size % radios == 0:
            actions = actions.reshape(radios, -1)
        has_action_space = isinstance(getattr(self._model, "action_space", None), Space)
        other_kinds = () if has_action_space else INFERRED_ACTION_KINDS
        return decode_rows(actions, self._model_scenario, jitter, other_kinds)
