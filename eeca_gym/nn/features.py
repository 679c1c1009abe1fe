"""From one radio's observations so far to the network's inputs."""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.simulation.addons.user_ids import round_robin
from eeca_gym.simulation.layout import Layout

_FIRST_SLOTS = 4  # `elapsed` barely tells these apart
_ODDS_MARGIN = 0.02  # keeps the log-odds of a utility finite


class Design(NamedTuple):
    """All that a trained policy is, beside its weights."""

    observes: Layout
    memory: tuple[tuple[str, float], ...]  # running averages of the past: of what, and at which rate
    neighbours: bool  # each channel also sees what happened on the one below it
    levels: int  # of the backoff; 0 is a timer on each channel
    temperature: float  # of its draws: 1 as in training, and 0 for the likeliest action
    power_levels: int = 0  # if it chooses its power
    fallbacks: bool = False  # with levels: it also runs later timers on the other channels

    @property
    def has_ids(self) -> bool:
        return "user_id" in self.observes.own

    def draws(self, channels: int) -> int:
        """How many an action takes."""
        return 2 + bool(self.power_levels) + channels * self.fallbacks if self.levels else channels

    def header(self) -> dict[str, Any]:
        rest = self._asdict()
        return {"observes": rest.pop("observes")._asdict(), "design": rest}

    @classmethod
    def from_header(cls, observes: Layout, design: dict[str, Any]) -> "Design":
        return cls(observes, **design)._replace(memory=tuple(map(tuple, design["memory"])))

    @property
    def sizes(self) -> tuple[int, int]:
        """How many inputs there are for each channel, and for the user."""
        rows, own = (len(part) + sum(name in part for name, _ in self.memory) for part in self.observes)
        return rows + 3 + 3 * self.neighbours + self.has_ids, own + 2


class Features:
    """For some radios, through one episode."""

    def __init__(self, design: Design, offered: Layout, users: int, channels: int) -> None:
        self._design, self._users, self._channels, self._slot = design, users, channels, 0
        rows, own = design.observes
        self._rows = np.array([offered.rows.index(name) * channels for name in rows])
        self._own = len(offered.rows) * channels + np.array([offered.own.index(name) for name in own], int)
        self._memories = [_Memory(names, design.memory) for names in design.observes]

    def read(self, observations: Array) -> tuple[Array, Array]:
        """The inputs for each channel and for the user. Call it once a slot."""
        (per_channel, per_user), count = self._design.sizes, len(observations)
        rows = np.empty((self._channels, per_channel, count), np.float32)
        own = np.empty((1, per_user, count), np.float32)
        for places, inputs, memory in zip((self._rows, self._own), (rows, own), self._memories, strict=True):
            _transpose(observations, places, inputs)
            memory.recall(inputs, self._slot)
        own[0, -2] = _FIRST_SLOTS / (_FIRST_SLOTS + self._slot)
        own[0, -1] = 1  # in place of biases
        self._derive(rows)
        if self._design.has_ids:
            user_id = np.rint(own[0, self._design.observes.own.index("user_id")] * self._users)
            rows[:, -1] = round_robin(user_id, self._slot, self._users, self._channels).T
        self._slot += 1
        return rows, own[0]

    def _derive(self, rows: Array) -> None:
        """What a small network would be slow to work out for itself."""
        names = self._design.observes.rows
        seen, derived = dict(zip(names, rows.swapaxes(0, 1), strict=False)), rows[:, self._memories[0].end :]
        worth = seen.get("interfered_utility", seen["utility"])
        derived[:, 0] = _lead(np.ascontiguousarray(worth))
        derived[:, 1] = _lead(worth - seen["bid"]) if "bid" in seen else 0
        derived[:, 2] = np.log((seen["utility"] + _ODDS_MARGIN) / (1 + _ODDS_MARGIN - seen["utility"]))
        if self._design.neighbours:
            for place, name in enumerate(("busy", "won"), 3):
                derived[:, place] = np.roll(seen[name], 1, axis=0) if name in seen else 0
            derived[:, 5] = derived[:, 4] * (seen["samples"] == 0)  # the next channel, if that is untried


class _Memory:
    def __init__(self, names: tuple[str, ...], memory: tuple[tuple[str, float], ...]) -> None:
        self._sources = np.array([names.index(name) for name, _ in memory if name in names], int)
        self._rates = np.array([rate for name, rate in memory if name in names], np.float32)
        self._first, self.end = len(names), len(names) + len(self._rates)

    def recall(self, inputs: Array, slot: int) -> None:
        if slot == 0:
            self._averages = np.ascontiguousarray(inputs[:, self._sources])
        # A plain mean while the past is short, so that the first slot does not linger.
        rates = np.maximum(self._rates, np.float32(1 / (slot + 1)))
        _recall(inputs, self._sources, rates, self._first, self._averages)


@kernel
def _transpose(observations: Array, places: Array, out: Array) -> None:
    tile, count = 16, len(observations)  # rows that stay in the cache together
    for first in range(0, count, tile):
        for feature in range(len(places)):
            for k in range(len(out)):
                column = np.uint64(places[feature] + k)
                for n in range(first, min(first + tile, count)):
                    out[k, feature, np.uint64(n)] = observations[np.uint64(n), column]


@kernel
def _recall(inputs: Array, sources: Array, rates: Array, first: int, averages: Array) -> None:
    for k in range(len(inputs)):
        for m in range(len(sources)):
            now, past, recalled, rate = inputs[k, sources[m]], averages[k, m], inputs[k, first + m], rates[m]
            for n in range(len(now)):
                recalled[n] = past[n]
            for n in range(len(now)):
                past[n] += rate * (now[n] - past[n])


@kernel
def _lead(worth: Array) -> Array:
    """Of each channel over the best of the others, doubled to the scale of the other inputs."""
    best, lead = np.full(worth.shape[1], np.float32(-1)), np.empty_like(worth)
    second = best.copy()
    for k in range(len(worth)):
        for n in range(len(best)):
            second[n], best[n] = max(second[n], min(best[n], worth[k, n])), max(best[n], worth[k, n])
    for k in range(len(worth)):
        for n in range(len(best)):
            value, top, runner_up = worth[k, n], best[n], second[n]
            lead[k, n] = np.float32(2) * (value - (runner_up if value == top else top))
    return lead
