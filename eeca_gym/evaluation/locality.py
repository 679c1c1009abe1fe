"""Whether a policy is distributed: each radio must act the same with a copy of the policy to itself."""

import pickle
import random
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym.errors import unwarned, warn
from eeca_gym.evaluation.episodes import chunks
from eeca_gym.policies.copying import parts_of, private_copy
from eeca_gym.policies.population import Population, decision_for
from eeca_gym.policies.specs import is_ours
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.mac.tones import tone_times
from eeca_gym.simulation.network import Networks

_EPISODES, _MOST_RADIOS_ALONE = 3, 64
# Rounding may break a tie, and so change this share of all actions, or a few of those in one slot.
_ROUNDING_SHARE, _ROUNDING_SHARE_IN_A_SLOT = 0.01, 0.25


class _Copy(NamedTuple):
    """A copy of a group's policy that is shown only some of the group's radios."""

    policy: Any
    users: Array  # the user whose view each row gets
    at_home: Array  # whether each row gets the view that it usually has


def is_local(players: Population, scenario: Scenario) -> bool | None:
    """Return whether the policy is distributed, or None where that cannot be told.

    Our own policies need no replay here, since the tests give them one.
    """
    if players.is_central:
        return False
    if is_ours(players):
        return True
    try:
        with unwarned():
            local = replay(players, scenario)
    except Exception:  # it has been scored, so it only cannot be copied or played this way
        return None
    if local is False:
        warn(
            f"{players.label} is not distributed, and is ranked apart: a radio acts otherwise with a copy of "
            "the policy to itself. Treat every row alike and on its own. For an index, set user_ids=true."
        )
    return local


def replay(players: Population, scenario: Scenario) -> bool | None:
    """Play a few whole episodes, and compare each radio's actions with those of its copy of the policy."""
    if not all(getattr(group.policy, "can_replay", True) for group in players.groups):
        return None
    players = players.private_copy()
    episodes = next(chunks(scenario, _EPISODES, TUNING_EPISODES))
    players.act(Networks(scenario, 0, episodes))  # sheds the state of a large batch before it is copied
    control, generators, copies = players.private_copy(), _generators(players), list(_copies(players))
    networks = Networks(scenario, 0, episodes)
    shares = []  # of the radios that acted otherwise, in each slot
    while not networks.finished:
        decision = players.act(networks)
        together = _as_rows(decision, scenario)
        shares.append(_acts_otherwise(copies, networks, together).mean())
        if _differ(_as_rows(control.act(networks), scenario), together).any():
            return None  # its draws do not repeat, or its copies share a memory
        networks.step(decision)
    if not any(shares):
        return True
    may_be_rounding = np.mean(shares) <= _ROUNDING_SHARE and max(shares) <= _ROUNDING_SHARE_IN_A_SLOT
    # A generator of its own gives each row other draws, which looks like reading the row's number.
    return None if may_be_rounding or _generators(players) != generators else False


def _copies(players: Population) -> Iterator[_Copy]:
    for group in players.groups:
        for rows in _rows_shown(len(group.users)):
            yield _Copy(private_copy(group.policy), group.users[rows], rows == np.arange(len(rows)))


def _rows_shown(count: int) -> Iterator[Array]:
    """Yield, for each copy, the row whose view each of its rows gets. It thus sees the usual shapes.

    A copy gets one radio in every row. Where that would take too many copies, the rest are checked in
    halves: for any two radios, some copy sees the first and not the second.
    """
    rows = np.arange(count)
    yield from (np.full(count, row) for row in rows[:: -(-count // _MOST_RADIOS_ALONE)])
    for bit in range((count - 1).bit_length() if count > _MOST_RADIOS_ALONE else 0):
        for half in (rows >> bit & 1 == 0, rows >> bit & 1 == 1):
            yield np.where(half, rows, half.argmax())


def _acts_otherwise(copies: list[_Copy], networks: Networks, together: Array) -> Array:
    """Return whether each radio of each network acts otherwise in some copy than among all the others."""
    scenario, differing, alone = networks.scenario, np.zeros(together.shape[:2], bool), together.copy()
    for policy, users, at_home in copies:
        rows = _as_rows(decision_for(policy, networks, users).by_network(len(users)), scenario)
        if "user_id" in networks.layout.own:  # then the row's number gives nothing away
            rows, users = rows[:, at_home], users[at_home]
        network, row = np.nonzero(_differ(rows, together[:, users]))
        differing[network, users[row]] = True
        if (users == users[0]).all():
            alone[:, users[0]] = rows[:, 0]
    # However small the change in a backoff, it matters if it changes who goes first.
    alone[differing] = together[differing]
    first, second = (
        tone_times(each[..., : scenario.channels], scenario.minislots) for each in (alone, together)
    )
    return differing | ((first != second) & (_turns(first) != _turns(second))).any(axis=2)


def _turns(ends: Array) -> Array:
    """Return how many radios' timers end before each one's own. Both are (networks, users, channels)."""
    order, turns = ends.argsort(axis=1), np.empty(ends.shape, int)
    in_order = np.take_along_axis(ends, order, axis=1)
    is_later = in_order != np.roll(in_order, 1, axis=1)  # radios that tie share a turn
    np.put_along_axis(
        turns, order, np.maximum.accumulate(is_later * np.indices(ends.shape)[1], axis=1), axis=1
    )
    return turns


def _as_rows(decision: Decision, scenario: Scenario) -> Array:
    """Return a decision as (networks, users, numbers): the timers, then the other parts, then the watts.

    In a mix, a part that a user lacks is NaN.
    """
    timers, unstated = decision.as_timers(scenario.channels), np.full(decision.defer_any.shape, np.nan)
    further = (timers.further.get(name, unstated) for name in ("power", "power_w"))
    return np.dstack([timers.backoff, timers.defer_any, *further])


def _differ(first: Array, second: Array) -> Array:
    """Return whether each user's rows differ by more than rounding in float32 explains."""
    least = np.full(first.shape[-1], 1e-6)
    least[-1] = 0  # watts span many decades, so only their ratio counts
    return np.asarray(~np.isclose(first, second, rtol=1e-4, atol=least, equal_nan=True).all(axis=-1))


def _generators(players: Population) -> list[bytes]:
    """Return the state of each random generator that the policies hold."""
    kinds = np.random.Generator, np.random.RandomState, random.Random
    parts = parts_of([group.policy for group in players.groups], set())
    return [pickle.dumps(part) for part in parts if isinstance(part, kinds) or hasattr(part, "manual_seed")]
