"""Running one or several policies over the users of a batch of networks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError, warn
from eeca_gym.model import yardstick_kind
from eeca_gym.policies.base import CentralPolicy
from eeca_gym.policies.copying import private_copy
from eeca_gym.policies.protocols.central import Hungarian, Optimum
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import ACTION_KINDS
from eeca_gym.simulation.actions import (
    Action,
    AnyAction,
    as_numbers,
    by_network,
    checked,
    of_users,
    with_users,
)
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.view import View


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


@dataclass
class Group:
    """Some users, and the policy that they run."""

    label: str
    policy: Any
    users: Array
    settings: dict[str, Any] = field(default_factory=dict)


class Population:
    """Users that belong to no group stay silent."""

    def __init__(self, label: str, groups: Sequence[Group]) -> None:
        self.label, self.groups = label, groups

    def is_optimum(self, scenario: Scenario) -> bool:
        """Whether every user follows a yardstick that can be reached, and so scores 1 in any episode."""
        optimal = (Optimum, Hungarian) if scenario.is_assignment else (Optimum,)
        return yardstick_kind(scenario) != "bound" and all(type(g.policy) in optimal for g in self.groups)

    @property
    def is_central(self) -> bool:
        """Whether any user acts on more than its own knowledge."""
        return any(
            isinstance(g.policy, CentralPolicy) or g.settings.get("controls_network") for g in self.groups
        )

    def private_copy(self) -> "Population":
        return Population(
            self.label, [replace(group, policy=private_copy(group.policy)) for group in self.groups]
        )

    def act(self, networks: Networks) -> AnyAction:
        """Everyone's action, by network."""
        shape, channels = networks.world.absent.shape, networks.scenario.channels
        action: AnyAction = Action(np.full(shape, -1), np.ones(shape), np.zeros(shape, bool))
        for group in reversed(self.groups):  # so that `others` draw what they would without the first
            users = slice(None) if len(group.users) == shape[1] else group.users
            part = by_network(_group_action(group.policy, networks, users), len(group.users))
            action = with_users(action, users, part, channels)
        return action


def _group_action(policy: Any, networks: Networks, users: slice | Array) -> AnyAction:
    channels = networks.scenario.channels
    if isinstance(policy, ObservationPolicy):
        return policy.act_for(networks, users)
    if isinstance(policy, CentralPolicy):
        everyone = checked(policy.command(networks), channels, networks.world.absent.size)
        return of_users(by_network(everyone, networks.scenario.users), users)
    view = View(networks, users)
    if view.slot == 0 and hasattr(policy, "reset"):
        policy.reset(view)
    return checked(policy.act(view), channels, view.rows)
