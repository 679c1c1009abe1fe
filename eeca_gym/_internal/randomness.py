"""Counter-based random numbers: each draw is a hash of (seed, episode, stream, slot, index).

An episode therefore never depends on the policy, the batch or the worker that runs it. NumPy's
generators could do the same with one generator per episode, but building one takes longer than
simulating the episode. The hash is SplitMix64.
"""

import math
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, kernel, subroutine
from eeca_gym.errors import InputError, check_names, whole_number

DISTANCE, SHADOWING, FADING, DOPPLER, PRESENCE, OUTSIDE, MISSES, FALSE_ALARMS, TIES, JITTER = range(10)
REWARD, BLOCK_FADING, GUESSES, POSITIONS, SENDERS, ARRIVALS = range(10, 16)
POLICY = 16  # a policy's first draw of a slot; its later draws count up from here

# Evaluation counts episodes from 0. These ranges keep training and tuning off them, whatever the seed.
TRAINING_EPISODES = 2**40
TUNING_EPISODES = 2**41
_SPLITS = {"test": 0, "train": TRAINING_EPISODES, "validation": TUNING_EPISODES}

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def named_stream(name: str) -> int:
    """For a new component's draws. It lies above the streams that policies draw from."""
    return 2**32 + zlib.crc32(name.encode())


def first_episode(split: str) -> int:
    check_names("split", [split], _SPLITS)
    return _SPLITS[split]


def split_of(episode: int) -> str:
    return [split for split, first in _SPLITS.items() if first <= episode][-1]


@subroutine
def _hash(key: Any, counter: Any) -> Any:
    z = key + (np.uint64(counter) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@subroutine
def stream_key(key: np.uint64, stream: int, slot: int) -> np.uint64:
    return _hash(_hash(key, stream), slot)


@subroutine
def draw(key: np.uint64, index: int) -> float:
    """Uniform on the open interval (0, 1)."""
    return (float(np.int64(_hash(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


def threshold(probability: float) -> int:
    """For `bernoulli`."""
    return math.ceil(probability * 2**52 - 0.5)


@subroutine
def bernoulli(key: np.uint64, index: int, threshold: int) -> Any:
    """Whether that draw is below the probability. Whole numbers compare faster."""
    return np.int64(_hash(key, index) >> np.uint64(12)) < threshold


@kernel
def _fill(keys: Array, stream: int, slot: int, out: Array) -> None:
    for network in range(len(keys)):
        key = stream_key(keys[network], stream, slot)
        for index in range(out.shape[1]):
            out[network, index] = draw(key, index)


def uniform(keys: Array, stream: int, slot: int, *shape: int) -> Array:
    """Draws of shape (networks, *shape)."""
    out = np.empty((len(keys), *shape))
    _fill(keys, stream, slot, out if len(shape) == 1 else out.reshape(len(keys), -1))
    return out


class Stream(NamedTuple):
    """The random numbers of one hook of an add-on. Each of its draws in a slot gets a counter of its own."""

    number: int
    hook: int

    def uniform(self, keys: Array, slot: int, draw: int, shape: tuple[int, ...]) -> Array:
        if isinstance(shape[0], tuple):
            raise InputError(
                "slot.random takes the sizes for one network as numbers, as in slot.random(4, 2)."
            )
        return uniform(keys, self.number, slot + (self.hook << 56) + (draw << 32), *shape)


class MarkovChains:
    """Two-state chains, `count` for each network, which begin in their steady state.

    `start` and `stop` are the probabilities of switching on and off, for all chains or for each.
    """

    def __init__(self, count: int, start: Any, stop: Any) -> None:
        self._start, self._stop = np.full(count, start, float), np.full(count, stop, float)
        self._on: Any = None

    def step(self, draws: Array) -> Array:
        """Return which chains are on in the next slot. Both arrays are (networks, count)."""
        if self._on is None:
            self._on = draws < self._start / (self._start + self._stop)
        else:
            self._on, before = np.empty(draws.shape, bool), self._on
            _switch(before, draws, self._start, self._stop, self._on)
        return self._on


@kernel
def _switch(before: Array, draws: Array, start: Array, stop: Array, on: Array) -> None:
    for b in range(len(draws)):
        for i in range(len(start)):
            on[b, i] = (before[b, i] & (draws[b, i] >= stop[i])) | (~before[b, i] & (draws[b, i] < start[i]))


def complex_normal(keys: Array, stream: int, *shape: int) -> Array:
    """Circular complex Gaussians of unit power."""
    amplitude = np.sqrt(-np.log(uniform(keys, stream, 0, *shape)))
    return amplitude * np.exp(2j * np.pi * uniform(keys, stream, 1, *shape))


def sender_keys(keys: Array, users: int) -> Array:
    """A key for each transmitter of each network, from which its gains to all receivers are drawn."""
    return _hash(_hash(keys, np.array([SENDERS]))[:, None], np.arange(users)).ravel()


def episode_keys(seed: int | Sequence[int], episodes: Array) -> Array:
    """One key per episode, from one seed for all or one seed each."""
    seeds = seed if isinstance(seed, Sequence) else [seed]
    return _hash(np.array([_root_key(whole_number("seed", each)) for each in seeds]), episodes)


@lru_cache(maxsize=4096)
def _root_key(seed: int) -> np.uint64:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
