"""Policies that speak the environments' language: observations in, actions out."""

from collections.abc import Callable
from typing import Any

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError, warn
from eeca_gym.policies.copying import private_copy
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_kinds import ACTION_KINDS
from eeca_gym.simulation.actions import AnyAction, as_numbers
from eeca_gym.simulation.network import Networks


class ObservationPolicy:
    """Acts for some users of each network, from their observations alone."""

    trained_on: Scenario | None = None  # where that is known, and it met only training episodes there

    def act_for(self, networks: Networks, users: slice | Array) -> AnyAction:
        raise NotImplementedError


class FunctionPolicy(ObservationPolicy):
    """Calls a function on a batch of observations, one row per user."""

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self._function = function

    def __deepcopy__(self, memo: Any) -> "FunctionPolicy":
        return FunctionPolicy(private_copy(self._function))

    def act_for(self, networks: Networks, users: slice | Array) -> AnyAction:
        observations = networks.observe()[:, users]
        actions = self._function(observations.reshape(-1, observations.shape[2]))
        return decode_rows(actions, networks.scenario, networks.jitter()[:, users].ravel())


def warn_if_other_actions(scenario: Scenario, own: Scenario) -> None:
    for name in ("actions", "backoff_levels"):
        if getattr(scenario, name) not in (getattr(Scenario, name), getattr(own, name)):
            warn(f"The model acts with its own {name}, {getattr(own, name)}, not {getattr(scenario, name)}.")


def decode_rows(actions: Any, scenario: Scenario, jitter: Array) -> AnyAction:
    """A function has no action space. If its rows are not of the scenario's kind, their width must tell."""
    values, rows = as_numbers(actions, what="The policy's action"), len(jitter)
    for name in (scenario.actions, "multidiscrete", "discrete", "box"):
        kind = ACTION_KINDS[name]
        if (values.shape if values.ndim > 1 else (*values.shape, 1)) == (rows, kind.width(scenario)):
            return kind.decode(scenario, values.reshape(rows, -1), jitter)
    raise InputError(
        f"The policy returned shape {values.shape} for {rows} observations. Return one per "
        f"row: 3 numbers (multidiscrete), 1 (discrete) or {scenario.channels + 3} (box). "
        f'For a timer on each channel, return {scenario.channels} and pass actions="timers".'
    )
