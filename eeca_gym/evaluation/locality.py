"""The check that a policy is distributed, which means that each radio acts on its own knowledge alone.

For speed, one policy object acts for many radios at once, with a row for each radio. A faulty policy could
mix the rows, or use a row's number. A policy that does neither is also called local.

The check plays a few episodes as usual. Beside that, it gives each radio a private copy of the policy, and
shows that copy this one radio in every row. The copy thus gets arrays of the usual shapes, but can learn
nothing about the other radios. If any radio acts differently in its copy, the policy is not distributed.

The verdict is None where a difference may have an innocent cause, such as rounding or a random generator that
the policy holds.
"""

import pickle
import random
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym.errors import scenario_warnings_hidden, warn
from eeca_gym.evaluation.episodes import chunks
from eeca_gym.policies.copying import objects_inside, private_copy
from eeca_gym.policies.population import Population, decision_for
from eeca_gym.policies.specs import are_built_in
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.mac.tones import tone_times
from eeca_gym.simulation.network import Networks

_EPISODES = 3
_MOST_RADIOS_ALONE = 64  # At most this many radios of a group get a copy of the policy to themselves.
# Rounding may break a tie in another way, and so change a few actions.
_ROUNDING_SHARE = 0.01  # Rounding may change at most this share of all actions.
_ROUNDING_SHARE_IN_A_SLOT = 0.25  # Rounding may change at most this share of the actions in one slot.


class _Copy(NamedTuple):
    """A copy of a group's policy that is shown only some of the group's radios.

    Attributes:
        policy: The copy.
        users: The user whose view each row gets, as (users in the group,).
        in_own_row: Whether each row gets the view of the user that it usually belongs to.
    """

    policy: Any
    users: Array
    in_own_row: Array


def is_local(players: Population, scenario: Scenario) -> bool | None:
    """Return whether the policies are distributed, or None if that cannot be told. Warn if a replay fails.

    The policies that ship with eeca-gym are not replayed here, because the project's tests replay them.
    """
    if players.is_central:
        return False
    if are_built_in(players):
        return True
    try:
        with scenario_warnings_hidden():
            local = replay(players, scenario)
    except Exception:
        # The policy has already been scored, so it works. It only cannot be copied or played in this way.
        return None
    if local is False:
        warn(
            f"{players.label} is not distributed, and is ranked apart from the policies that are. A radio "
            "acts differently when it has a copy of the policy to itself, so the policy mixes the rows of "
            "different radios or uses a row's number. Work out each row's action from that row alone. If a "
            "radio needs to know its index, set user_ids=true."
        )
    return local


def replay(players: Population, scenario: Scenario) -> bool | None:
    """Play a few whole episodes, and compare each radio's actions with those of its copy of the policy.

    Returns:
        True if all actions agree, False if the policy is not distributed, and None if that cannot be told.
    """
    if not all(getattr(group.policy, "can_replay", True) for group in players.groups):
        return None
    players = players.private_copy()
    episodes = next(chunks(scenario, _EPISODES, TUNING_EPISODES))
    # A policy may still hold the state of a large batch. Acting once replaces it, so that copies are small.
    players.act(Networks(scenario, 0, episodes))
    control = players.private_copy()  # This copy sees all radios, so it must act just as the original does.
    generators_before = _generator_states(players)
    copies = list(_copies(players))

    networks = Networks(scenario, 0, episodes)
    changed_shares = []  # Each slot adds the share of the radios that act differently in a copy.
    while not networks.finished:
        decision = players.act(networks)
        usual_actions = _action_numbers(decision, scenario)
        changed_shares.append(_acts_differently(copies, networks, usual_actions).mean())
        control_actions = _action_numbers(control.act(networks), scenario)
        if _differ(control_actions, usual_actions).any():
            return None  # The policy's draws do not repeat, or its copies share a memory.
        networks.step(decision)

    if not any(changed_shares):
        return True
    if np.mean(changed_shares) <= _ROUNDING_SHARE and max(changed_shares) <= _ROUNDING_SHARE_IN_A_SLOT:
        return None
    # A policy's own generator gives each row other draws, which looks just like using the row's number.
    if _generator_states(players) != generators_before:
        return None
    return False


def _copies(players: Population) -> Iterator[_Copy]:
    for group in players.groups:
        for rows in _rows_shown(len(group.users)):
            yield _Copy(private_copy(group.policy), group.users[rows], rows == np.arange(len(rows)))


def _rows_shown(count: int) -> Iterator[Array]:
    """Yield an array for each copy of a policy with `count` radios, which says whose view each row gets.

    Usually a copy gets one radio in every row. In a large group that would take too many copies, so only
    evenly spaced radios get one. Further copies then each see half of the radios. For any two radios, some
    copy sees the first and not the second.
    """
    rows = np.arange(count)
    stride = -(-count // _MOST_RADIOS_ALONE)  # This division rounds up.
    for row in rows[::stride]:
        yield np.full(count, row)
    if count <= _MOST_RADIOS_ALONE:
        return
    # Two row numbers differ in at least one bit, so the rows are split into halves by each bit in turn.
    for bit in range((count - 1).bit_length()):
        for value in (0, 1):
            is_shown = (rows >> bit) & 1 == value
            yield np.where(is_shown, rows, is_shown.argmax())  # Hidden rows repeat the first row shown.


def _acts_differently(copies: list[_Copy], networks: Networks, usual_actions: Array) -> Array:
    """Let every copy act in the coming slot, and find the radios whose action changes in some copy.

    Args:
        copies: The copies of the policies.
        networks: The batch that is being played.
        usual_actions: The actions of the original policies, as `_action_numbers` gives them.

    Returns:
        Whether each radio acts differently, as (networks, users).
    """
    scenario = networks.scenario
    differs = np.zeros(usual_actions.shape[:2], bool)
    actions_alone = usual_actions.copy()  # This collects each radio's action in the copy that sees it alone.
    for policy, users, in_own_row in copies:
        actions = _action_numbers(decision_for(policy, networks, users).by_network(len(users)), scenario)
        # With user ids, a policy may use a row's number, so only the radios in their own rows are compared.
        if "user_id" in networks.layout.own:
            actions, users = actions[:, in_own_row], users[in_own_row]
        network, row = np.nonzero(_differ(actions, usual_actions[:, users]))
        differs[network, users[row]] = True
        if (users == users[0]).all():
            actions_alone[:, users[0]] = actions[:, 0]

    # Even a tiny change in a backoff matters if it changes who goes first. The radios that are already known
    # to differ get their usual actions back, so that they do not change the order of the others.
    actions_alone[differs] = usual_actions[differs]
    ends_alone = tone_times(actions_alone[..., : scenario.channels], scenario.minislots)
    usual_ends = tone_times(usual_actions[..., : scenario.channels], scenario.minislots)
    changes_order = (ends_alone != usual_ends) & (_ranks(ends_alone) != _ranks(usual_ends))
    return differs | changes_order.any(axis=2)


def _ranks(ends: Array) -> Array:
    """Return, for each timer, how many radios' timers on the same channel end before it.

    `ends` holds the times at which the timers end. It and the result are (networks, users, channels).
    """
    order = ends.argsort(axis=1)
    sorted_ends = np.take_along_axis(ends, order, axis=1)
    # Radios that tie share the rank of the first of them.
    is_later = sorted_ends != np.roll(sorted_ends, 1, axis=1)
    position = np.indices(ends.shape)[1]
    sorted_ranks = np.maximum.accumulate(is_later * position, axis=1)
    ranks = np.empty(ends.shape, int)
    np.put_along_axis(ranks, order, sorted_ranks, axis=1)
    return ranks


def _action_numbers(decision: Decision, scenario: Scenario) -> Array:
    """Return any kind of decision as one array of the shape (networks, users, channels + 3).

    The last axis holds the backoff on each channel, `defer_any`, the part `power`, and the power in watts. A
    part that a user does not state is NaN.
    """
    timers = decision.as_timers(scenario.channels)
    unstated = np.full(decision.defer_any.shape, np.nan)
    powers = (timers.further.get(name, unstated) for name in ("power", "power_w"))
    return np.dstack([timers.backoff, timers.defer_any, *powers])


def _differ(first: Array, second: Array) -> Array:
    """Return whether two arrays from `_action_numbers` differ by more than rounding in float32 explains.

    The result has the shape (networks, users).
    """
    absolute_tolerance = np.full(first.shape[-1], 1e-6)
    absolute_tolerance[-1] = 0  # Powers in watts span many orders of magnitude, so only their ratio counts.
    is_close = np.isclose(first, second, rtol=1e-4, atol=absolute_tolerance, equal_nan=True)
    return np.asarray(~is_close.all(axis=-1))


def _generator_states(players: Population) -> list[bytes]:
    """Return the state of each random generator that the policies hold."""
    kinds = np.random.Generator, np.random.RandomState, random.Random
    parts = objects_inside([group.policy for group in players.groups], set())
    # A generator of torch is recognised by its method `manual_seed`, so that torch need not be imported.
    return [pickle.dumps(part) for part in parts if isinstance(part, kinds) or hasattr(part, "manual_seed")]
