"""Playing episodes and measuring each one.

Episodes are played in batches, with one network for each episode. A batch is also called a chunk. The size of
the batches changes the speed and the memory use, but never the measurements.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.progress import count_slots
from eeca_gym.errors import whole_number
from eeca_gym.evaluation.metrics import USER_METRICS, metrics_of
from eeca_gym.evaluation.totals import Totals
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.policies.population import Population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.slot import Slot

_BYTES_PER_EPISODE = 400  # The metrics of one episode take about this much memory.


@dataclass
class Episodes:
    """The measurements of some episodes.

    Every field but `metrics` is a sum over the episodes, so that two sets of episodes can be added together.

    Attributes:
        metrics: Each metric by its name, as (episodes,), with NaN where an episode has nothing to measure. A
            metric of single users is (episodes, users).
        efficiency: The score of each slot, as (slots,). It is empty if the episodes were not scored.
        user_utility: Each user's mean utility in a slot, as (users,).
        user_served: The share of the slots in which each user delivered data, as (users,).
        timer_slots: The number of slots in which any user ran a timer on each channel.
    """

    metrics: dict[str, Array]
    efficiency: Array
    user_utility: Array
    user_served: Array
    timer_slots: Array

    @classmethod
    def join(cls, parts: Iterator["Episodes"]) -> "Episodes":
        """Combine the measurements of one or more batches, and keep their episodes in order."""
        first = next(parts)
        metrics_of_parts = [first.metrics]
        sums = [getattr(first, name) for name in SUMMED_FIELDS]
        for part in parts:
            metrics_of_parts.append(part.metrics)
            sums = [so_far + getattr(part, name) for so_far, name in zip(sums, SUMMED_FIELDS, strict=True)]
        joined = {}
        for name in first.metrics:
            joined[name] = np.concatenate([metrics[name] for metrics in metrics_of_parts])
        return cls(joined, *sums)


# These are the names of the fields of `Episodes` that are sums over the episodes.
SUMMED_FIELDS = tuple(spec.name for spec in fields(Episodes))[1:]


def episode_count(metrics: Mapping[str, Array]) -> int:
    """Return how many episodes some metrics cover. They may lack a score, but never lack `share_served`."""
    return len(metrics["share_served"])


def chunks(scenario: Scenario, episodes: int, first: int = 0, size: int | None = None) -> Iterator[Array]:
    """Split a range of episodes into batches, and yield the episode numbers of each batch.

    Args:
        scenario: The scenario that will be played.
        episodes: How many episodes there are in all.
        first: The number of the first episode.
        size: The most episodes in one batch. The default is the model's `default_batch_size`.
    """
    episodes = whole_number("episodes", episodes, 1)
    require_memory(episodes * _BYTES_PER_EPISODE, f"The results of {episodes} episodes")
    size = model_of(scenario).default_batch_size if size is None else whole_number("batch_size", size, 1)
    for start in range(first, first + episodes, size):
        yield np.arange(start, min(start + size, first + episodes))


def played_slots(players: Population, networks: Networks, oracle: bool = True) -> Iterator[tuple[Slot, Any]]:
    """Play a batch to its end, and yield each slot with the oracle's utility in it, as (networks, users).

    If `oracle` is false, no oracle is solved, and None stands in for its utility.
    """
    slots = players.rollout(networks)
    while not networks.finished:
        # The oracle plans first, because playing the slot moves the networks on to the next one.
        oracle_utility = oracle_for(networks).plan().utility if oracle else None
        yield next(slots), oracle_utility
        count_slots(len(networks.world.keys))


def play(
    players: Population,
    scenario: Scenario,
    seed: int,
    batches: Iterable[Array],
    per_user: bool = False,
    oracle: bool = True,
) -> Episodes:
    """Play some episodes, and return their measurements.

    Args:
        players: The policies that the users run.
        scenario: The scenario to play.
        seed: The seed of the episodes.
        batches: The episode numbers of each batch, as `chunks` yields them.
        per_user: Whether to measure the metrics of single users too, which are (episodes, users).
        oracle: Whether to solve the oracle. Without it, the metrics that need it are left out.
    """
    return Episodes.join(
        _play_batch(players, Networks(scenario, seed, episodes), per_user, oracle) for episodes in batches
    )


def _play_batch(players: Population, networks: Networks, per_user: bool, oracle: bool) -> Episodes:
    measures = metrics_of(networks.scenario)
    if per_user:
        measures = measures | USER_METRICS
    totals = Totals(networks)
    for slot, oracle_utility in played_slots(players, networks, oracle):
        totals.add(slot, oracle_utility)
    if players.legacy:
        totals.by_user["utility alone"] = _utility_without_newcomers(players, networks)
    # Fast matching keeps a flag for each radio, which says whether the radio has switched to the auction.
    for group in players.groups:
        if hasattr(group.policy, "fell_back"):
            in_any_radio = group.policy.fell_back.reshape(len(totals.fell_back), -1).any(axis=1)
            totals.fell_back = np.maximum(totals.fell_back, in_any_radio)

    return Episodes(
        metrics={
            name: measure.value(totals)
            for name, measure in measures.items()
            if measure.needs in totals.by_user
        },
        efficiency=np.array(totals.summed_slot_scores),
        user_utility=totals.by_user["utility"].sum(axis=0) / totals.slots,
        user_served=totals.by_user["served"].sum(axis=0) / totals.slots,
        timer_slots=np.array(totals.timer_slots),
    )


def _utility_without_newcomers(players: Population, played: Networks) -> Array:
    """Play a batch again with only its legacy radios sending, and return each user's total utility."""
    networks = Networks(played.scenario, played.world.seed, played.world.episodes)
    legacy_alone = Population("legacy", [], players.legacy)
    total_utility = np.zeros(networks.world.absent.shape)
    for slot in legacy_alone.rollout(networks):
        total_utility += oracle_for(played).credited_utility(slot)
    return total_utility
