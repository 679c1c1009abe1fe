"""Running one or several policies over the users of a batch of networks.

A `Population` divides the users of a network into `Group`s, and each group runs one policy. All networks of a
batch are divided in the same way. A group's policy is of one of three kinds:

- A distributed policy has `act(view)`, and sees what each of its radios knows.
- An `ObservationPolicy` sees only observations, as a model from a reinforcement learning library does.
- A `CentralPolicy` sees whole networks.

The legacy radios are groups too. They are the users that the setting `legacy` gives a fixed policy, and
every population of such a scenario has them. An environment runs a population for all the users that are not
its agents, which are the legacy radios and the `others` of User-v0.

`decision_for` calls any of them, and returns its actions as a checked `Decision`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TUNING_EPISODES, named_stream, uniform
from eeca_gym.errors import InputError, warn
from eeca_gym.oracles.base import UNPLAYABLE
from eeca_gym.oracles.choice import yardstick_of
from eeca_gym.policies.base import CentralPolicy
from eeca_gym.policies.catalogue import POLICIES
from eeca_gym.policies.copying import private_copy
from eeca_gym.policies.rules import Rule
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import ACTION_KINDS, ACTION_SETTINGS, action_kinds
from eeca_gym.simulation.actions import Decision, as_numbers, decision_of
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.view import View

# A function has no action space that says what its actions mean. It may return any of these kinds of action,
# even if the setting `actions` names another. The kind is then recognised by the length of a row.
INFERRED_ACTION_KINDS = ("multidiscrete", "discrete", "box")

# A function of this type takes a batch of observations, and returns the actions that are allowed for each.
Masks = Callable[[Array], Any]


class ObservationPolicy:
    """The base of policies that act on observations alone, such as functions and other libraries' models."""

    def act_for(self, networks: Networks, users: slice | Array) -> Decision:
        """Return the decision of some users for the coming slot.

        Args:
            networks: The running batch of networks.
            users: The users to act for in each network, as an index into the user axis.

        Returns:
            A decision with an entry for each of those users in each network.
        """
        raise NotImplementedError

    def set_others(self, others: "Population") -> None:
        """Receive the policies of the other users. Only a policy that must simulate them needs this."""

    def played_episodes(self) -> list[tuple[Scenario, int | None, str]]:
        """Return (scenario, seed, split) for each set of episodes that the policy is known to have played.

        `evaluate` uses this list to warn when a policy is scored on its own training data. A seed that is not
        known is None.
        """
        return []


class FunctionPolicy(ObservationPolicy):
    """A policy that calls a function on a batch of observations, with one row for each radio."""

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self.function = function

    def __deepcopy__(self, memo: Any) -> "FunctionPolicy":
        return FunctionPolicy(private_copy(self.function))

    def act_for(self, networks: Networks, users: slice | Array) -> Decision:
        observations = networks.observe()[:, users]
        actions = self.function(observations.reshape(-1, observations.shape[2]))
        jitter = networks.jitter()[:, users].ravel()
        return decode_rows(actions, networks.scenario, jitter, INFERRED_ACTION_KINDS)


def warn_if_other_actions(scenario: Scenario, trained_on: Scenario) -> None:
    """Warn if the user has asked for other action settings than those that a model was trained with.

    A model always acts with its own settings. A setting that is at its default counts as not asked for.
    """
    for name in ACTION_SETTINGS:
        asked_for, trained_with = getattr(scenario, name), getattr(trained_on, name)
        if asked_for not in (getattr(Scenario, name), trained_with):
            warn(
                f"The model acts with its own {name}, {trained_with}, not {asked_for}, because it was "
                f"trained that way. Leave out the setting {name}."
            )


def changed_settings(stored: Mapping[str, Any], scenario: Scenario) -> list[str]:
    """Return the names of the settings in which a scenario poses another problem than a stored one.

    The name, the reward and the action settings are not compared, since they do not change the problem.

    Args:
        stored: The settings of the earlier scenario, as `Scenario.as_dict` gives them. A setting that is
            missing counts as having its default.
        scenario: The scenario to compare them with.
    """
    stored = Scenario().as_dict() | dict(stored)
    ignored = ("name", "reward", *ACTION_SETTINGS)
    return [
        name
        for name, value in scenario.as_dict().items()
        if stored.get(name, value) != value and name not in ignored
    ]


def decode_rows(actions: Any, scenario: Scenario, jitter: Array, other_kinds: Sequence[str] = ()) -> Decision:
    """Turn actions from one of the environments' action spaces into a decision.

    Args:
        actions: One action for each radio, of shape (radios, numbers in an action). If an action is a single
            number, the shape may also be (radios,).
        scenario: The scenario whose setting `actions` names the kind of action that is tried first.
        jitter: A number between 0 and 1 for each radio, of shape (radios,). It says where the backoff lies
            within a discrete backoff level.
        other_kinds: The kinds of action to try next, in order, if the rows have another length.

    Returns:
        A decision with an entry for each radio.
    """
    values = as_numbers(actions, what="The policy's action")
    radios = len(jitter)
    shape_as_rows = values.shape if values.ndim > 1 else (*values.shape, 1)
    for name in (scenario.actions, *other_kinds):
        kind = ACTION_KINDS[name](scenario)
        if shape_as_rows == (radios, kind.width):
            return kind.decode(values.reshape(radios, -1), jitter)
    widths = ", ".join(f"{kind.width} for {name}" for name, kind in action_kinds(scenario).items())
    raise InputError(
        f"The policy returned shape {values.shape} for {radios} observations. Return one action for each "
        f"observation. If these are logits, first choose the actions from them. The length of an action is "
        f'{widths}. If you return timers, also set actions="timers".'
    )


def display_name(label: str, oracle_kind: str) -> str:
    """Return the name to show for a policy in a table or a picture.

    That is the policy's label, with one exception. Under an oracle that is only a bound or an estimate, the
    policy `optimum` may not be optimal, so it is shown as "oracle's schedule".
    """
    return "oracle's schedule" if label.lower() == "optimum" and oracle_kind in UNPLAYABLE else label


@dataclass
class Group:
    """Some users of each network, and the policy that they run.

    Attributes:
        label: The name under which results show the policy.
        policy: A distributed policy, an `ObservationPolicy` or a `CentralPolicy`.
        users: The indices of the group's users within a network.
        settings: What results record about the policy, such as its tuned settings.
        rule: The rule that the policy was built from, if it came from a name or a file of tuned settings.
    """

    label: str
    policy: Any
    users: Array
    settings: dict[str, Any] = field(default_factory=dict)
    rule: Rule | None = None


class Population:
    """The policies that the users of a network run. A user that belongs to no group stays silent.

    Attributes:
        label: The name under which results show the whole population, such as "4*ppo+auction".
        groups: The groups of users, each with its policy. They leave out the legacy radios.
        legacy: The groups of the legacy radios.
    """

    def __init__(self, label: str, groups: Sequence[Group], legacy: Sequence[Group] = ()) -> None:
        self.label, self.groups, self.legacy = label, groups, legacy

    def is_optimum(self, scenario: Scenario) -> bool:
        """Return whether all users follow the oracle's own schedule, and so score 1 in every episode."""
        optimal_classes = [POLICIES[name] for name in yardstick_of(scenario).reached_by]
        return bool(optimal_classes) and all(type(group.policy) in optimal_classes for group in self.groups)

    @property
    def is_central(self) -> bool:
        """Whether the action of any user depends on more than what that user knows."""
        return any(
            isinstance(group.policy, CentralPolicy) or group.settings.get("controls_network")
            for group in self.groups
        )

    def private_copy(self) -> "Population":
        """Return a copy whose policies have their own memory, but share any learned weights."""
        groups, legacy = (
            [replace(group, policy=private_copy(group.policy)) for group in originals]
            for originals in (self.groups, self.legacy)
        )
        return Population(self.label, groups, legacy)

    def labels(self, networks: Networks) -> Array:
        """Return the label of each user's policy, as an array of texts with shape (networks, users)."""
        labels = np.empty(networks.world.absent.shape, object)
        for group in (*self.groups, *self.legacy):
            is_drawn = isinstance(group.policy, DrawnMix)
            labels[:, group.users] = (
                group.policy.labels(networks)[:, group.users] if is_drawn else group.label
            )
        return labels

    def act(self, networks: Networks) -> Decision:
        """Return the decision of all users for the coming slot. Its arrays begin with (networks, users)."""
        shape = networks.world.absent.shape
        users, channels = shape[1], networks.scenario.channels
        if self.groups and len(self.groups[0].users) == users:
            return decision_for(self.groups[0].policy, networks, slice(None)).by_network(users)
        decision = Decision.all_silent(shape)
        # The first group acts last. The other groups then get the same random draws as they get in User-v0,
        # where they act without it. For the same reason, the legacy radios act first.
        for group in reversed([*self.groups, *self.legacy]):
            group_decision = decision_for(group.policy, networks, group.users).by_network(len(group.users))
            decision = decision.with_users(group.users, group_decision, channels)
        return decision

    def beside(self, agents: Decision, networks: Networks) -> Decision:
        """Return the decision of all users, if some agents have already decided for the first users.

        The arrays of `agents` begin with (networks, agents).
        """
        if not (self.groups or self.legacy):
            return agents
        first_users = slice(agents.defer_any.shape[1])
        return self.act(networks).with_users(first_users, agents, networks.scenario.channels)

    def rollout(self, networks: Networks) -> Iterator[Slot]:
        """Play the networks' episodes to their end, and yield each slot once it has been played."""
        while not networks.finished:
            yield networks.step(self.act(networks))

    def dry_run(self, scenario: Scenario, slots: int = 1) -> None:
        """Play a few slots of a validation episode, to raise any error that shows only once a policy acts."""
        networks = Networks(scenario, 0, np.array([TUNING_EPISODES]))
        list(islice(self.rollout(networks), slots))


class DrawnMix(ObservationPolicy):
    """The policy of legacy radios that follow one of several mixes, which each episode draws at random.

    Args:
        mixes: A population for each mix. All of them cover the same users.
    """

    def __init__(self, mixes: Sequence[Population]) -> None:
        self._mixes = mixes

    def __deepcopy__(self, memo: Any) -> "DrawnMix":
        return DrawnMix([mix.private_copy() for mix in self._mixes])

    def labels(self, networks: Networks) -> Array:
        """Return the result of `Population.labels` for the mix that each network has drawn."""
        drawn = self._drawn(networks)
        return np.array([mix.labels(networks) for mix in self._mixes])[drawn, np.arange(len(drawn))]

    def _drawn(self, networks: Networks) -> Array:
        """Return the index of each network's mix, with shape (networks,)."""
        draws = uniform(networks.world.keys, named_stream("mix of legacy radios"), 0, 1)[:, 0]
        return (draws * len(self._mixes)).astype(int)

    def act_for(self, networks: Networks, users: slice | Array) -> Decision:
        # A policy needs the same rows in every slot, so every mix acts in every network.
        drawn = self._drawn(networks)
        decision, *other_decisions = (mix.act(networks) for mix in self._mixes)
        for index, other in enumerate(other_decisions, 1):
            decision = decision.with_networks(drawn == index, other, networks.scenario.channels)
        return decision.of_users(users)


def decision_for(policy: Any, networks: Networks, users: slice | Array) -> Decision:
    """Let a policy of any kind act for the given users of each network, and return its checked decision."""
    if isinstance(policy, ObservationPolicy):
        return policy.act_for(networks, users)
    if isinstance(policy, CentralPolicy):
        decision_of_all = checked_decision(policy.command(networks), View(networks))
        return decision_of_all.by_network(networks.scenario.users).of_users(users)
    return decision_from_view(policy, View(networks, users))


def decision_from_view(policy: Any, view: View) -> Decision:
    """Let a distributed policy act on a view, and return its checked decision. In slot 0, reset it first."""
    if view.slot == 0 and hasattr(policy, "reset"):
        policy.reset(view)
    return checked_decision(policy.act(view), view)


def checked_decision(action: Any, view: View) -> Decision:
    """Check what a policy's `act` returned, and turn it into a decision with an entry for each radio."""
    return decision_of(action, view.channels, view.rows, view.max_power_w if view.chooses_power else None)
