"""Running one or several policies over the users of a batch of networks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym.errors import InputError, warn
from eeca_gym.oracles.base import UNPLAYABLE
from eeca_gym.oracles.choice import yardstick_of
from eeca_gym.policies.base import CentralPolicy
from eeca_gym.policies.catalogue import POLICIES
from eeca_gym.policies.copying import private_copy
from eeca_gym.policies.rules import Rule
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import ACTION_KINDS, ACTION_SETTINGS
from eeca_gym.simulation.actions import Decision, as_numbers, decision_of
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.view import View

# As released, a function has no action space and may return these without `actions` saying so.
UNSTATED_KINDS = ("multidiscrete", "discrete", "box")


Masks = Callable[[Array], Any]


class ObservationPolicy:
    """Acts for some users of each network, from their observations alone."""

    def act_for(self, networks: Networks, users: slice | Array) -> Decision:
        raise NotImplementedError

    def among(self, others: "Population") -> None:
        """Tells it who else is in its networks."""

    def episodes_met(self) -> list[tuple[Scenario, int | None, str]]:
        """As far as is known: each scenario that it has trained in, with a seed and a split."""
        return []


class FunctionPolicy(ObservationPolicy):
    """Calls a function on a batch of observations, one row per user."""

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self.function = function

    def __deepcopy__(self, memo: Any) -> "FunctionPolicy":
        return FunctionPolicy(private_copy(self.function))

    def act_for(self, networks: Networks, users: slice | Array) -> Decision:
        observations = networks.observe()[:, users]
        actions = self.function(observations.reshape(-1, observations.shape[2]))
        return decode_rows(actions, networks.scenario, networks.jitter()[:, users].ravel(), UNSTATED_KINDS)


def warn_if_other_actions(scenario: Scenario, own: Scenario) -> None:
    for name in ACTION_SETTINGS:
        if getattr(scenario, name) not in (getattr(Scenario, name), getattr(own, name)):
            warn(f"The model acts with its own {name}, {getattr(own, name)}, not {getattr(scenario, name)}.")


def changed_settings(stored: Mapping[str, Any], scenario: Scenario) -> list[str]:
    """The settings in which it poses another problem. What is not stored had its default."""
    stored, of_learners = Scenario().as_dict() | dict(stored), ("name", "reward", *ACTION_SETTINGS)
    return [
        name
        for name, now in scenario.as_dict().items()
        if stored.get(name, now) != now and name not in of_learners
    ]


def decode_rows(actions: Any, scenario: Scenario, jitter: Array, kinds: Sequence[str] = ()) -> Decision:
    """A row for each entry of `jitter`, of the scenario's kind, or else of the first other one that fits."""
    values, rows = as_numbers(actions, what="The policy's action"), len(jitter)
    for kind in (ACTION_KINDS[name](scenario) for name in (scenario.actions, *kinds)):
        if (values.shape if values.ndim > 1 else (*values.shape, 1)) == (rows, kind.width):
            return kind.decode(values.reshape(rows, -1), jitter)
    widths = ", ".join(f"{kind(scenario).width} for {name}" for name, kind in ACTION_KINDS.items())
    raise InputError(
        f"The policy returned shape {values.shape} for {rows} observations. Return one row for each, and "
        f'name its kind, as in actions="timers". The rows\' lengths are {widths}.'
    )


def presented_name(label: str, oracle_kind: str) -> str:
    """Return the name to show for a policy. A schedule that may not be the best is not called optimum."""
    return "oracle's schedule" if label.lower() == "optimum" and oracle_kind in UNPLAYABLE else label


@dataclass
class Group:
    """Some users, and the policy that they run."""

    label: str
    policy: Any
    users: Array
    settings: dict[str, Any] = field(default_factory=dict)
    rule: Rule | None = None  # if it was built from a name or a tuned file


class Population:
    """Users that belong to no group stay silent."""

    def __init__(self, label: str, groups: Sequence[Group]) -> None:
        self.label, self.groups = label, groups

    def is_optimum(self, scenario: Scenario) -> bool:
        """Whether every user follows an oracle that can be reached, and so scores 1 in any episode."""
        optimal = [POLICIES[name] for name in yardstick_of(scenario).reached_by]
        return bool(optimal) and all(type(group.policy) in optimal for group in self.groups)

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

    def act(self, networks: Networks) -> Decision:
        """Everyone's, by network."""
        shape, channels = networks.world.absent.shape, networks.scenario.channels
        if self.groups and len(self.groups[0].users) == shape[1]:
            return decision_for(self.groups[0].policy, networks, slice(None)).by_network(shape[1])
        everyone = Decision(np.full(shape, -1), np.ones(shape), np.zeros(shape, bool))
        for group in reversed(self.groups):  # so that `others` draw what they would without the first
            theirs = decision_for(group.policy, networks, group.users).by_network(len(group.users))
            everyone = everyone.with_users(group.users, theirs, channels)
        return everyone

    def rollout(self, networks: Networks) -> Iterator[Slot]:
        """Plays the episodes to their end."""
        while not networks.finished:
            yield networks.step(self.act(networks))

    def dry_run(self, scenario: Scenario, slots: int = 1) -> None:
        """Some faults show only once a policy acts."""
        list(islice(self.rollout(Networks(scenario, 0, np.array([TUNING_EPISODES]))), slots))


def decision_for(policy: Any, networks: Networks, users: slice | Array) -> Decision:
    if isinstance(policy, ObservationPolicy):
        return policy.act_for(networks, users)
    if isinstance(policy, CentralPolicy):
        everyone = checked_decision(policy.command(networks), View(networks))
        return everyone.by_network(networks.scenario.users).of_users(users)
    return decision_on(policy, View(networks, users))


def decision_on(policy: Any, view: View) -> Decision:
    if view.slot == 0 and hasattr(policy, "reset"):
        policy.reset(view)
    return checked_decision(policy.act(view), view)


def checked_decision(action: Any, view: View) -> Decision:
    return decision_of(action, view.channels, view.rows, view.max_power_w if view.chooses_power else None)
