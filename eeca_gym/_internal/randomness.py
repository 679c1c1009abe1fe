"""Counter-based random numbers: each draw is a hash of (seed, episode, stream, slot, index).

No generator keeps any state. An episode's draws therefore never depend on the policy, on the other episodes
in its batch, or on the worker that runs it. One NumPy generator for each episode would achieve the same,
but building a generator takes longer than simulating the episode. The hash function is SplitMix64.

The module uses these terms:

- A key is a 64-bit hash of a seed and an episode number. Each network of a batch plays one episode, so an
  array called `keys` has the shape (networks,).
- A stream is a number for one source of randomness, such as fading. Each source has its own stream, so that
  switching one source on does not change the draws of another.
- The slot is normally the number of the time slot. Code that draws only once in an episode uses 0, 1 and so
  on to get several independent sets of draws.
- The index counts the draws within one stream and one slot.
"""

import math
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, in_place_kernel, subroutine
from eeca_gym.errors import InputError, check_names, whole_number

# These are the built-in streams. Changing one of the numbers would change the results of every seed.
DISTANCE = 0  # This stream draws the length of each link.
SHADOWING = 1
FADING = 2
DOPPLER = 3  # This stream draws the angles of arrival for drifting channels.
PRESENCE = 4  # This stream decides when users join and leave.
OUTSIDE = 5  # This stream decides when primary users occupy a channel.
MISSES = 6  # This stream decides when carrier sensing misses a tone.
FALSE_ALARMS = 7  # This stream decides when carrier sensing hears a tone that is not there.
TIES = 8  # This stream breaks ties between equal backoffs.
JITTER = 9  # This stream places a discrete backoff within its level.
REWARD = 10  # The user's own reward function draws from this stream.
BLOCK_FADING = 11  # This stream draws the new fade of each slot when gains are only sampled.
GUESSES = 12  # This stream draws the radios' first guesses of gains that they have not sampled.
POSITIONS = 13
SENDERS = 14  # This stream derives a key for each transmitter.
ARRIVALS = 15  # This stream decides when packets arrive.
POLICY = 16  # A policy's first draw in a slot uses this stream. Its later draws use 17, 18 and so on.

# Test episodes are numbered from 0. Training and validation episodes start at these numbers, so that they
# never overlap with the test episodes, whatever the seed.
TRAINING_EPISODES = 2**40
TUNING_EPISODES = 2**41
_SPLITS = {"test": 0, "train": TRAINING_EPISODES, "validation": TUNING_EPISODES}

# SplitMix64 advances by this constant, which is 2**64 divided by the golden ratio.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def named_stream(name: str) -> int:
    """Derive a stream from a name, for a new component. It lies above all the streams that policies use."""
    return 2**32 + zlib.crc32(name.encode())


def first_episode(split: str) -> int:
    """Return the number of the first episode of the split "test", "train" or "validation"."""
    check_names("split", [split], _SPLITS)
    return _SPLITS[split]


def split_of(episode: int) -> str:
    """Return the name of the split to which an episode number belongs."""
    return [split for split, first in _SPLITS.items() if first <= episode][-1]


@subroutine
def _hash(key: Any, counter: Any) -> Any:
    """Return output number `counter` of a SplitMix64 generator that is seeded with `key`."""
    z = key + (np.uint64(counter) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@subroutine
def stream_key(key: np.uint64, stream: int, slot: int) -> np.uint64:
    """Return the key for one stream in one slot of an episode. Pass it to `draw` or `bernoulli`."""
    return _hash(_hash(key, stream), slot)


@subroutine
def draw(key: np.uint64, index: int) -> float:
    """Return draw number `index` for a key from `stream_key`. It is uniform on the open interval (0, 1)."""
    # The top 52 bits of the hash are used. Adding 0.5 keeps the result away from both 0 and 1.
    return (float(np.int64(_hash(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


def threshold(probability: float) -> int:
    """Convert a probability into the integer threshold that `bernoulli` takes."""
    return math.ceil(probability * 2**52 - 0.5)


@subroutine
def bernoulli(key: np.uint64, index: int, threshold: int) -> Any:
    """Return whether `draw(key, index)` is below the probability from which the threshold was made.

    Comparing integers is faster than converting the draw to a float.
    """
    return np.int64(_hash(key, index) >> np.uint64(12)) < threshold


@in_place_kernel
def _fill(keys: Array, stream: int, slot: int, out: Array) -> None:
    for network in range(len(keys)):
        key = stream_key(keys[network], stream, slot)
        for index in range(out.shape[1]):
            out[network, index] = draw(key, index)


def uniform(keys: Array, stream: int, slot: int, *shape: int) -> Array:
    """Return uniform draws on (0, 1) for one stream and slot, as (networks, *shape)."""
    out = np.empty((len(keys), *shape))
    _fill(keys, stream, slot, out if len(shape) == 1 else out.reshape(len(keys), -1))
    return out


class Stream(NamedTuple):
    """The source of random numbers for one hook (method) of an add-on.

    Attributes:
        number: The add-on's stream.
        hook: The index of the hook, which keeps its draws apart from those of the add-on's other hooks.
    """

    number: int
    hook: int

    def uniform(self, keys: Array, slot: int, draw: int, shape: tuple[int, ...]) -> Array:
        """Return uniform draws as (networks, *shape). `draw` counts the hook's earlier calls in this slot."""
        if isinstance(shape[0], tuple):
            raise InputError(
                "slot.random takes the sizes for one network as numbers, as in slot.random(4, 2)."
            )
        # The slot, the call and the hook each occupy their own bits of one counter.
        return uniform(keys, self.number, slot + (self.hook << 56) + (draw << 32), *shape)


class MarkovChains:
    """Independent Markov chains that switch between on and off. They begin in their steady state.

    Args:
        count: The number of chains in each network.
        start: The probability that a chain which is off switches on in a slot. It is one number for all
            chains, or one for each chain.
        stop: The probability that a chain which is on switches off in a slot, in the same form.
    """

    def __init__(self, count: int, start: Any, stop: Any) -> None:
        self._start, self._stop = np.full(count, start, float), np.full(count, stop, float)
        self._on: Any = None

    def step(self, draws: Array) -> Array:
        """Advance by one slot with these uniform draws, and return which chains are on.

        The draws and the result are both (networks, count).
        """
        if self._on is None:
            self._on = draws < self._start / (self._start + self._stop)
        else:
            before = self._on
            self._on = np.empty(draws.shape, bool)
            _switch(before, draws, self._start, self._stop, self._on)
        return self._on


@in_place_kernel
def _switch(before: Array, draws: Array, start: Array, stop: Array, on: Array) -> None:
    """Write the chains' next states into `on`, given their states `before`."""
    for b in range(len(draws)):
        for i in range(len(start)):
            stays_on = before[b, i] & (draws[b, i] >= stop[i])
            switches_on = ~before[b, i] & (draws[b, i] < start[i])
            on[b, i] = stays_on | switches_on


def complex_normal(keys: Array, stream: int, *shape: int) -> Array:
    """Return circular complex Gaussian draws with a mean power of 1, as (networks, *shape)."""
    amplitude = np.sqrt(-np.log(uniform(keys, stream, 0, *shape)))
    return amplitude * np.exp(2j * np.pi * uniform(keys, stream, 1, *shape))


def sender_keys(keys: Array, users: int) -> Array:
    """Return a key for each transmitter of each network, as (networks * users,).

    A transmitter's gains to all receivers are drawn from its key.
    """
    return _hash(_hash(keys, np.array([SENDERS]))[:, None], np.arange(users)).ravel()


def episode_keys(seed: int | Sequence[int], episodes: Array) -> Array:
    """Return the key of each episode number. `seed` is one seed for all episodes, or one seed for each."""
    seeds = seed if isinstance(seed, Sequence) else [seed]
    root_keys = np.array([_root_key(whole_number("seed", value)) for value in seeds])
    return _hash(root_keys, episodes)


@lru_cache(maxsize=4096)
def _root_key(seed: int) -> np.uint64:
    """Scramble a seed of any size into a 64-bit key."""
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
