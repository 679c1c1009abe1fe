"""Policies that speak the environments' language: observations in, actions out."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from eeca_gym.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.simulation.actions import Action, as_numbers, decode
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import observation_size


class ObservationPolicy:
    """Calls a function, or a model's `predict`, on a batch of observations.

    Each row is one user's observation, unless the model's observation space is that of Network-v0.
    """

    def __init__(self, model: Any) -> None:
        self.model = model

    def act_for(self, networks: Networks, users: slice | Array) -> Action:
        scenario = networks.scenario
        observations = networks.observe()[:, users]
        rows = observations.shape[0] * observations.shape[1]
        size = observation_size(scenario.channels)
        expected = getattr(self.model, "observation_space", None)
        width = expected.shape[-1] if isinstance(expected, spaces.Box) else size
        if width not in (size, size * observations.shape[1]):
            raise InputError(
                f"The model observes {width} numbers, but a user of this scenario observes {size}. "
                "Evaluate it with the users and channels that it was trained on."
            )
        values = as_numbers(self._function()(observations.reshape(-1, width)), what="The policy's action")
        if width != size and values.size % rows == 0:
            values = values.reshape(rows, -1)
        if values.shape not in ((rows,), (rows, 1), (rows, 3), (rows, scenario.channels + 3)):
            raise InputError(
                f"The policy returned shape {values.shape} for {rows} observations. Return one per "
                f"row: 3 numbers (multidiscrete), 1 (discrete) or {scenario.channels + 3} (box)."
            )
        return decode(scenario, values.reshape(rows, -1), networks.jitter()[:, users].ravel())

    def _function(self) -> Callable[[Array], Any]:
        if not hasattr(self.model, "predict"):
            return self.model
        return lambda observations: np.asarray(self.model.predict(observations, deterministic=True)[0])
