"""Playing episodes and measuring each one."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields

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

_CHUNK_BYTES = 24e6  # small enough to stay in cache


@dataclass
class Episodes:
    """Measurements of some episodes. All but the metrics are sums over them."""

    metrics: dict[str, Array]  # one value per episode; NaN where there is nothing to measure
    efficiency: Array  # per slot: utility earned / the optimum's
    user_utility: Array  # per user: mean over the slots
    user_served: Array
    timer_slots: Array  # slots in which any user ran a timer on each channel

    @classmethod
    def join(cls, parts: Iterator["Episodes"]) -> "Episodes":
        total = next(parts)
        metrics, sums = [total.metrics], [getattr(total, name) for name in TOTALS]
        for part in parts:
            metrics.append(part.metrics)
            sums = [so_far + getattr(part, name) for so_far, name in zip(sums, TOTALS, strict=True)]
        joined = {name: np.concatenate([chunk[name] for chunk in metrics]) for name in total.metrics}
        return cls(joined, *sums)


TOTALS = tuple(spec.name for spec in fields(Episodes))[1:]


def chunk_size(scenario: Scenario) -> int:
    return max(int(_CHUNK_BYTES // model_of(scenario).network_bytes), 1)


def chunks(scenario: Scenario, episodes: int, first: int = 0, size: int | None = None) -> Iterator[Array]:
    episodes = whole_number("episodes", episodes, 1)
    require_memory(episodes * 400, f"The results of {episodes} episodes")
    size = chunk_size(scenario) if size is None else whole_number("batch_size", size, 1)
    for start in range(first, first + episodes, size):
        yield np.arange(start, min(start + size, first + episodes))


def played_slots(players: Population, networks: Networks) -> Iterator[tuple[Slot, Array]]:
    """Each slot, and what the oracle gives each user in it."""
    slots = players.rollout(networks)
    while not networks.finished:
        best = oracle_for(networks).plan().utility
        yield next(slots), best
        count_slots(len(best))


def play(
    players: Population, scenario: Scenario, seed: int, batches: Iterable[Array], per_user: bool = False
) -> Episodes:
    """`per_user` adds metrics as (episodes, users)."""
    return Episodes.join(_play(players, Networks(scenario, seed, episodes), per_user) for episodes in batches)


def _play(players: Population, networks: Networks, per_user: bool) -> Episodes:
    measures = metrics_of(networks.scenario) | (USER_METRICS if per_user else {})
    totals = Totals(networks)
    for slot, best in played_slots(players, networks):
        totals.add(slot, best)
    for group in players.groups:
        if hasattr(group.policy, "fell_back"):
            in_any_radio = group.policy.fell_back.reshape(len(totals.fell_back), -1).any(axis=1)
            totals.fell_back = np.maximum(totals.fell_back, in_any_radio)

    metrics = {name: each.value(totals) for name, each in measures.items() if each.needs in totals.by_user}
    utility, served = (totals.by_user[name].sum(axis=0) / totals.slots for name in ("utility", "served"))
    return Episodes(
        metrics, np.array(totals.summed_slot_scores), utility, served, np.array(totals.timer_slots)
    )
