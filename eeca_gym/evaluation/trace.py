"""`trace`: what every user did and got in every slot."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import whole_number
from eeca_gym.evaluation.checks import warn_if_no_optimum, warn_if_only_for_learners
from eeca_gym.evaluation.episodes import chunk_size, chunks, played_slots
from eeca_gym.evaluation.leakage import warn_if_trained_on
from eeca_gym.evaluation.metrics import metrics_of
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import population_among
from eeca_gym.radio.own_models import warn_unless_mean_is_one
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import reward_function

Columns = dict[str, Array]
_BYTES_PER_ROW = 250  # the columns, and their parts while they are joined
_ROWS_PER_PART = 100_000


def trace(
    policy: Any,
    task: Task = "ee-16",
    episodes: int = 10,
    seed: int = 0,
    *,
    others: Any = None,
    batch_size: int | None = None,
    masks: Callable[[np.ndarray], Any] | None = None,
    **overrides: Any,
) -> Columns:
    """The episodes that `evaluate` plays, as equal-length columns with a row per episode, slot and user.

    The arguments are those of `evaluate`. `pandas.DataFrame` takes the result as it is.
    """
    scenario, episodes = make_scenario(task, **overrides), whole_number("episodes", episodes, 1)
    rows = episodes * scenario.slots * scenario.users
    require_memory(rows * _BYTES_PER_ROW, f"A trace of {rows:,} rows")
    players = population_among(policy, others, scenario, masks)
    warn_if_only_for_learners(overrides, [players], shown_rewards="all")
    parts = list(trace_parts(players, scenario, episodes, seed, batch_size))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def trace_parts(
    players: Population, scenario: Scenario, episodes: int, seed: int, batch_size: int | None = None
) -> Iterator[Columns]:
    """A few episodes at a time, so that a file can be longer than memory."""
    rows = scenario.slots * scenario.users
    require_memory(rows * _BYTES_PER_ROW + scenario.slots * 2000, f"An episode's trace of {rows:,} rows")
    warn_if_trained_on(seed := whole_number("seed", seed), scenario, [players])
    metrics_of(scenario)  # refuses an add-on's metric that would replace a column
    warn_unless_mean_is_one(scenario)
    warn_if_no_optimum([players], scenario)
    if batch_size is None:
        batch_size = min(max(_ROWS_PER_PART // rows, 1), chunk_size(scenario))
    for batch in chunks(scenario, episodes, size=batch_size):
        yield _columns(players, Networks(scenario, seed, batch))


def _columns(players: Population, networks: Networks) -> Columns:
    scenario, episodes = networks.scenario, networks.world.episodes
    rewards, slots = reward_function(networks.world), []
    for slot, best in played_slots(players, networks):
        values = {
            "present": ~slot.absent,
            "channel": slot.channel,
            "backoff": slot.backoff,
            "defer_any": slot.offer.decision.defer_any,
            "outcome": slot.outcome.astype(int),
            "utility": slot.earned,
            "yardstick_utility": best,
            "reward": rewards(slot),
        }
        if slot.links.expected is not None:
            values["scored_utility"] = oracle_for(networks).counted(slot)
        slots.append(values | slot.records())

    labels = np.empty(scenario.users, object)
    for group in players.groups:
        labels[group.users] = group.label
    episode, number, user = np.indices((len(episodes), scenario.slots, scenario.users)).reshape(3, -1)
    places = {"episode": episodes[episode], "slot": number, "user": user, "policy": labels[user]}
    return places | {name: np.stack([each[name] for each in slots], axis=1).ravel() for name in slots[0]}
