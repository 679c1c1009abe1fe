"""The function `trace`, which lists what every user did and earned in every slot."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import whole_number
from eeca_gym.evaluation.checks import warn_if_no_optimum, warn_if_only_for_learners
from eeca_gym.evaluation.episodes import chunks, played_slots
from eeca_gym.evaluation.leakage import warn_if_trained_on
from eeca_gym.evaluation.metrics import metrics_of
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import population_with_others, with_user_0_present
from eeca_gym.radio.own_models import warn_unless_mean_is_one
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import reward_function

Columns = dict[str, Array]  # A table is held as one array of the shape (rows,) for each column's name.
_BYTES_PER_ROW = 250  # This covers the columns, and also their parts while those are being joined.
_BYTES_PER_SLOT = 2000  # Each slot's arrays take this much besides their values, until they are joined.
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
    """Play the same episodes as `evaluate`, and return a table with a row for each episode, slot and user.

    Args:
        policy: The policy that the users run, in any form that `evaluate` takes.
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        episodes: How many episodes to play. They are the episodes 0 to `episodes` - 1 of the seed.
        seed: The seed that fixes the channels and everything else that is random.
        others: A second policy. If it is given, only user 0 runs `policy`, and all other users run `others`.
        batch_size: How many episodes to play at once. It does not change the result.
        masks: A function from a batch of observations to their action masks, for a model that takes masks.
        **overrides: Scenario settings that change the task, such as `users=8`.

    Returns:
        A dict from each column's name to an array of the shape (episodes * slots * users,).
        `pandas.DataFrame` accepts the dict as it is. The rows are sorted by episode, then by slot, and then
        by user. Every trace has the columns below.

        - `episode`, `slot` and `user` are counted from 0.
        - `policy` names the user's policy, and `present` says whether the user is in the network.
        - `channel`, `backoff` and `defer_any` are the user's action. The channel is -1 for silence.
        - `outcome` is 0 if the user was silent, 1 if it won, 2 if it deferred, and 3 if it collided.
        - `utility` is what the user earned, and `yardstick_utility` is what it earns under the oracle.
        - `reward` is what a learner would get.

        Most scenarios add more columns, such as `bits`, `joules` and `power_w` (in watts). The page
        "Evaluation" of the docs lists them all.

    Raises:
        InputError: If the policy, the task or a setting is not valid, or if the table would exceed the memory
            limit.

    Examples:
        >>> import eeca_gym
        >>> rows = eeca_gym.trace("auction", "ee-16", episodes=2, users=3, slots=4)
        >>> len(rows["utility"])
        24
        >>> rows["slot"][:6].tolist(), rows["user"][:6].tolist()
        ([0, 0, 0, 1, 1, 1], [0, 1, 2, 0, 1, 2])
    """
    scenario = make_scenario(task, **overrides)
    episodes = whole_number("episodes", episodes, 1)
    rows = episodes * scenario.slots * scenario.users
    require_memory(rows * _BYTES_PER_ROW, f"A trace of {rows:,} rows")
    if others is not None:
        scenario = with_user_0_present(scenario)
    players = population_with_others(policy, others, scenario, masks)
    warn_if_only_for_learners(overrides, [players], shown_rewards="all")
    parts = list(trace_parts(players, scenario, episodes, seed, batch_size))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def trace_parts(
    players: Population, scenario: Scenario, episodes: int, seed: int, batch_size: int | None = None
) -> Iterator[Columns]:
    """Yield the table of `trace` a few episodes at a time, so that a file can be larger than the memory."""
    rows_per_episode = scenario.slots * scenario.users
    require_memory(
        rows_per_episode * _BYTES_PER_ROW + scenario.slots * _BYTES_PER_SLOT,
        f"An episode's trace of {rows_per_episode:,} rows",
    )
    seed = whole_number("seed", seed)
    warn_if_trained_on(seed, scenario, [players])
    metrics_of(scenario)  # This call refuses an add-on's metric that would replace a column.
    warn_unless_mean_is_one(scenario)
    warn_if_no_optimum([players], scenario)
    if batch_size is None:
        batch_size = min(max(_ROWS_PER_PART // rows_per_episode, 1), model_of(scenario).default_batch_size)
    for batch in chunks(scenario, episodes, size=batch_size):
        yield _trace_of_batch(players, Networks(scenario, seed, batch))


def _trace_of_batch(players: Population, networks: Networks) -> Columns:
    """Play a batch of episodes to its end, and return its rows of the trace."""
    scenario, episodes = networks.scenario, networks.world.episodes
    rewards = reward_function(networks.world)
    slot_values = []  # Each slot adds a dict of arrays of the shape (networks, users).
    for slot, oracle_utility in played_slots(players, networks):
        values = {
            "present": ~slot.absent,
            "channel": slot.channel,
            "backoff": slot.backoff,
            "defer_any": slot.offer.decision.defer_any,
            "outcome": slot.outcome.astype(int),
            "utility": slot.earned,
            "yardstick_utility": oracle_utility,
            "reward": rewards(slot),
        }
        if slot.links.expected is not None:  # With sampled gains, the score may count another utility.
            values["scored_utility"] = oracle_for(networks).credited_utility(slot)
        slot_values.append(values | slot.records())

    network, slot_number, user = np.indices((len(episodes), scenario.slots, scenario.users)).reshape(3, -1)
    columns = {
        "episode": episodes[network],
        "slot": slot_number,
        "user": user,
        "policy": players.labels(networks)[network, user],
    }
    for name in slot_values[0]:
        columns[name] = np.stack([values[name] for values in slot_values], axis=1).ravel()
    return columns
