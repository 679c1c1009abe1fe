"""Playing episodes and measuring each one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields

import numpy as np

from eeca_gym._internal.arrays import ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.progress import count_slots
from eeca_gym.errors import whole_number
from eeca_gym.policies.population import Population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.chosen_power import AtChosenPower
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.own_reward import OwnReward
from eeca_gym.simulation.slot import Slot

_CHUNK_BYTES = 24e6  # small enough to stay in cache
RATIOS = {
    "ee_bit_per_j": ("ee", "awake"),
    "gee_bit_per_j": ("bits", "energy"),
    "power_w": ("power", "served"),
    "share_served": ("served", "present"),
}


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
    return max(int(_CHUNK_BYTES // scenario.network_bytes), 1)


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
        best = networks.oracle.plan().utility
        yield next(slots), best
        count_slots(len(best))


def play(
    players: Population, scenario: Scenario, seed: int, batches: Iterable[Array], per_user: bool = False
) -> Episodes:
    """`per_user` adds metrics as (episodes, users)."""
    return Episodes.join(_play(players, Networks(scenario, seed, episodes), per_user) for episodes in batches)


def _play(players: Population, networks: Networks, per_user: bool) -> Episodes:
    episodes = networks.world.episodes
    meter = _Meter(networks)
    for slot, best in played_slots(players, networks):
        meter.add(slot, best.sum(axis=1))

    fell_back = np.zeros(len(episodes))
    for group in players.groups:
        if hasattr(group.policy, "fell_back"):
            fell_back = np.maximum(fell_back, group.policy.fell_back.reshape(len(episodes), -1).any(axis=1))
    played = meter.episodes(fell_back)
    played.metrics |= meter.per_user() if per_user else {}
    return played


class _Meter:
    def __init__(self, played: Networks) -> None:
        scenario, networks = played.scenario, len(played.world.episodes)
        self._scenario, self._oracle = scenario, played.oracle
        self._own_reward = OwnReward(played.world) if "reward" in scenario.plugins else None
        self._per_user: dict[str, Array] = defaultdict(lambda: np.zeros((networks, scenario.users)))
        self._earned, self._best, self._unsettled = np.zeros((3, networks))
        self._assignment = np.full((networks, scenario.users), -1)
        self._efficiency: list[float] = []
        self._deliveries = None if played.traffic.saturated else _Deliveries(played.traffic.packets)
        self._timer_slots = 0

    def add(self, slot: Slot, best: Array) -> None:
        served = slot.served
        self._last = {
            "earned": self._oracle.counted(slot),
            "served": served,
            "present": ~slot.absent,
            "awake": slot.offer.awake,
            "collided": slot.outcome == COLLIDED,
        }
        if self._scenario.has_radio:
            bits, energy, power = slot.bits, slot.energy_j, slot.transmit_power_w * served
            self._last |= {"bits": bits, "energy": energy, "ee": ratio(bits, energy), "power": power}
        if isinstance(slot.transmission, AtChosenPower):
            self._last["unstated"] = slot.transmission.unstated
        if self._deliveries:
            self._last["delay"] = np.maximum(self._deliveries.add(slot), 0)
        self._timer_slots += slot.offer.decision.has_timers * len(best)
        if self._own_reward:
            self._last["reward"] = self._own_reward(slot)
        for name, values in self._last.items():
            self._per_user[name] += values
        earned = self._last["earned"].sum(axis=1)
        self._earned += earned
        self._best += best
        self._final_score = self._oracle.slot_score(earned, best)
        self._efficiency.append(self._final_score.sum())

        assignment = slot.assignment
        unsettled = ((assignment != self._assignment) | (slot.outcome >= DEFERRED)).any(axis=1)
        self._unsettled[unsettled] = len(self._efficiency)
        self._assignment = assignment

    def per_user(self) -> dict[str, Array]:
        users, scenario, metrics = self._per_user, self._scenario, {}
        if scenario.has_radio:
            metrics["user_throughput_bps"] = users["bits"] / (scenario.slots * scenario.slot_s)
        if self._deliveries:
            metrics["user_delay_slots"] = ratio(users["delay"], users["served"], np.nan)
        return metrics

    def episodes(self, fell_back: Array) -> Episodes:
        users, slots = self._per_user, self._scenario.slots
        metrics = {"score": self._oracle.score(self._earned, self._best), "final_score": self._final_score}
        for prefix, values in (("", users), ("final_", self._last)):
            total = {name: per_user.sum(axis=1) for name, per_user in values.items()}
            for name, (top, bottom) in RATIOS.items():
                if top in total:
                    metrics[prefix + name] = ratio(total[top], total[bottom], np.nan)
        utility = np.maximum(ratio(users["earned"], users["present"]), 0)
        seen, contended = (users["present"] > 0).sum(axis=1), self._unsettled > 0
        metrics |= {
            "fairness": ratio(utility.sum(axis=1) ** 2, seen * (utility**2).sum(axis=1), np.nan),
            "collision_share": ratio(users["collided"].sum(axis=1), users["present"].sum(axis=1), np.nan),
            "slots_to_converge": np.where(contended, self._unsettled, np.nan),
            "converged_share": np.where(contended, self._unsettled < slots, np.nan),
            "fallback_share": fell_back,
            "yardstick_utility": self._best / slots,
        }
        if self._scenario.has_radio:
            metrics["throughput_bps"] = users["bits"].sum(axis=1) / (slots * self._scenario.slot_s)
        if "unstated" in users:
            metrics["default_power_share"] = ratio(
                users["unstated"].sum(axis=1), users["present"].sum(axis=1)
            )
        if self._deliveries:
            metrics |= self._deliveries.metrics(users["energy"].sum(axis=1))
        if self._own_reward:
            metrics["reward"] = users["reward"].mean(axis=1) / slots
        earned, served = (users[name].sum(axis=0) / slots for name in ("earned", "served"))
        return Episodes(metrics, np.array(self._efficiency), earned, served, np.array(self._timer_slots))


class _Deliveries:
    def __init__(self, packets: Array) -> None:
        self._arrived = np.zeros(len(packets))
        self._by_delay = np.zeros((len(packets), packets.shape[2]), int)

    def add(self, slot: Slot) -> Array:
        """Returns the delays."""
        self._arrived += slot.offer.packets[..., 0].sum(axis=1)
        delay = slot.delay
        np.add.at(self._by_delay, (np.nonzero(delay >= 0)[0], delay[delay >= 0]), 1)
        return delay

    def metrics(self, energy_j: Array) -> dict[str, Array]:
        """A value for each episode. A packet that still waits at the end counts as lost."""
        delivered, delays = self._by_delay.sum(axis=1), np.arange(self._by_delay.shape[1])
        within = 20 * self._by_delay.cumsum(axis=1) >= 19 * delivered[:, None]
        return {
            "delivery_ratio": ratio(delivered, self._arrived, np.nan),
            "mean_delay_slots": ratio(self._by_delay @ delays, delivered, np.nan),
            "p95_delay_slots": np.where(delivered > 0, within.argmax(axis=1), np.nan),
            "joules_per_packet": ratio(energy_j, delivered, np.nan),
        }
