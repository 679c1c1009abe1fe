"""Whether a policy is distributed: each radio must act the same with a copy of the policy to itself."""

import pickle
import random

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym.errors import unwarned, warn
from eeca_gym.policies.catalogue import POLICIES
from eeca_gym.policies.copying import parts_of, private_copy
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.population import Population, decision_for
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.network import Networks

_SLOTS, _MOST_RADIOS = 24, 64
_ROUNDING_SHARE = 0.01  # so few actions may differ because rounding broke a tie


def is_local(players: Population, scenario: Scenario) -> bool | None:
    """None where it cannot be told. Ours need no replay, since the tests give them one."""
    if players.is_central:
        return False
    if all(type(group.policy) in (*POLICIES.values(), Learned) for group in players.groups):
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
    """A radio's copy gets that radio in every row, so it sees the usual shapes and nobody else."""
    if not all(getattr(group.policy, "can_replay", True) for group in players.groups):
        return None
    players = players.private_copy()
    players.dry_run(scenario)  # sheds the state of a large batch before it is copied
    control, generators = players.private_copy(), _generators(players)
    radios = [
        (group.users, place, private_copy(group.policy))
        for group in players.groups
        for place in range(0, len(group.users), -(-len(group.users) // _MOST_RADIOS))
    ]
    networks, differing = Networks(scenario, 0, np.array([TUNING_EPISODES])), []
    for _ in range(min(scenario.slots, _SLOTS)):
        decision = players.act(networks)
        together = _as_rows(decision, scenario)
        for users, place, policy in radios:
            alone = _as_rows(decision_for(policy, networks, np.full_like(users, users[place])), scenario)
            # With user ids the row's number gives nothing away.
            rows = alone[place] if scenario.model.identity.known else alone
            differing.append(not _alike(rows, together[users[place]]))
        if not _alike(_as_rows(control.act(networks), scenario), together):
            return None  # its draws do not repeat, or its copies share a memory
        networks.step(decision)
    if not any(differing):
        return True
    # A generator of its own gives each row other draws, which looks like reading the row's number.
    return None if np.mean(differing) <= _ROUNDING_SHARE or _generators(players) != generators else False


def _as_rows(decision: Decision, scenario: Scenario) -> Array:
    """A row for each user, of its timers and the other parts. In a mix, a part that it lacks is NaN."""
    timers = decision.as_timers(scenario.channels)
    parts = (
        timers.further.get(name, np.full(timers.defer_any.size, np.nan)) for name in ("power", "power_w")
    )
    return np.column_stack(
        [timers.backoff.reshape(-1, scenario.channels), *map(np.ravel, (timers.defer_any, *parts))]
    )


def _alike(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=1e-4, atol=1e-6, equal_nan=True)


def _generators(players: Population) -> list[bytes]:
    """The state of each random generator that the policies hold."""
    kinds = np.random.Generator, np.random.RandomState, random.Random
    parts = parts_of([group.policy for group in players.groups], set())
    return [pickle.dumps(part) for part in parts if isinstance(part, kinds) or hasattr(part, "manual_seed")]
