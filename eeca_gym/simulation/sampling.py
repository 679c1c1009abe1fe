"""Gains that must be learned: a fresh fade in every slot, and radios that know only their samples."""

from collections.abc import Callable

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array, kernel, on_channel
from eeca_gym.oracles.assignment import Oracle
from eeca_gym.radio import power
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channel import Channels, Links, Radio
from eeca_gym.simulation.csi import ExactCSI
from eeca_gym.simulation.mac.tones import WON
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World

_FIRST_GUESS = 0.01  # before any sample, a radio supposes that it needs this share of its maximum power
_GUESS_SPREAD = 0.1  # guesses differ at random, or radios that share a policy would all act alike


class BlockFading(Channels):
    """Other channels give the mean gains, and each slot multiplies them by fresh unit exponentials."""

    def __init__(self, scenario: Scenario, keys: Array, episodes: Array, means: Callable[..., Radio]) -> None:
        super().__init__(scenario, keys, episodes)
        self.varying, self._means = True, means(scenario, keys, episodes)

    def links(self, slot: int) -> Links:
        if slot == 0 or self._means.varying:
            self._gain = self._means.gain(slot)
            steady = self._means.links_from(self._gain)
            self._expected = power.expected_utilities(self.scenario, steady.rate, steady.power)
        gain = randomness.uniform(self.keys, randomness.BLOCK_FADING, slot, *self._gain.shape[1:])
        np.multiply(np.negative(np.log(gain, out=gain), out=gain), self._gain, out=gain)
        return self._means.links_from(gain)._replace(expected=self._expected)


class SampledCSI(ExactCSI):
    """A radio takes the mean of its samples on a channel as the mean gain there, and expects its utility.

    On a channel without a sample it guesses about the mean of its other channels.
    """

    def __init__(self, world: World) -> None:
        scenario, shape = world.scenario, world.links.utility.shape
        self._scenario = scenario
        self._rate, self._snr = power.targets(scenario, np.zeros(shape[:2]))
        draws = randomness.uniform(world.keys, randomness.GUESSES, 0, *shape[1:])
        self._guess = 1 + _GUESS_SPREAD * (draws - 0.5)
        mean_gain = self._snr * power.noise_power_w(scenario) / (_FIRST_GUESS * scenario.max_power_w)
        self.samples = np.zeros(shape)
        self._sums = np.zeros((*shape[:2], 2))  # how many channels each radio has tried, and their gains
        gain = mean_gain[..., None] * self._guess
        needed = power.required_power(scenario, self._snr, gain)
        self.links = Links(self.utility_at(self._rate, needed), gain, needed, mean_gain, self._rate)
        self.previous_links = self.links

    def learn(self, slot: Slot) -> None:
        before, self.samples = self.links, self.samples.copy()
        utility, gain, needed, mean_gain = (part.copy() for part in before[:4])
        sampled = slot.contention.measured(slot.access), slot.channel, slot.links.gain
        # Expected utilities are dear, and most estimates stay as they were.
        user, cell, new_gain = _take_samples(*sampled, self._guess, self.samples, self._sums, gain, mean_gain)
        new_needed = power.required_power(self._scenario, self._snr.take(user), new_gain[:, None])
        _put(cell, new_needed, needed)
        _put(cell, self.utility_at(self._rate.take(user), new_needed), utility)
        self.links, self.previous_links = Links(utility, gain, needed, mean_gain, self._rate), before

    def utility_at(self, rate: Array, needed_w: Array) -> Array:
        return power.expected_utilities(self._scenario, rate, needed_w)


@kernel
def _take_samples(
    measured: Array,
    channel: Array,
    true_gain: Array,
    guess: Array,
    samples: Array,
    sums: Array,
    gain: Array,
    mean_gain: Array,
) -> tuple[Array, Array, Array]:
    """Updates the last four. Returns the flat user, the flat cell and the value of each gain that changed."""
    networks, users, channels = gain.shape
    size, count = measured.sum() * channels + 1, np.uint64(0)
    user, cell, value = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    for b in range(networks):
        for n in range(users):
            if not measured[b, n]:
                continue
            own = channel[b, n]
            earlier = gain[b, n, own] if samples[b, n, own] else 0.0
            samples[b, n, own] += 1
            mean = (earlier * (samples[b, n, own] - 1) + true_gain[b, n, own]) / samples[b, n, own]
            sums[b, n, 0] += samples[b, n, own] == 1
            sums[b, n, 1] += mean - earlier
            overall = mean_gain[b, n] = sums[b, n, 1] / sums[b, n, 0]
            row = b * users + n
            user[count], cell[count], value[count] = row, row * channels + own, mean
            count += np.uint64(1)
            for k in range(channels):  # each is written, and kept only if it is a guess
                user[count], cell[count], value[count] = row, row * channels + k, overall * guess[b, n, k]
                count += np.uint64(samples[b, n, k] == 0)
    _put(cell[:count], value[:count], gain)
    return user[:count], cell[:count], value[:count]


@kernel
def _put(cell: Array, values: Array, target: Array) -> None:
    """Several times faster than NumPy's put."""
    flat, new = target.ravel(), values.ravel()
    for i in range(len(cell)):
        flat[np.uint64(cell[i])] = new[i]


class ExpectedOptimum(Oracle):
    """The Hungarian optimum of the expected utilities. Policies are credited those too, not their luck."""

    def counted(self, slot: Slot) -> Array:
        return on_channel(slot.links.expected, slot.channel, slot.outcome == WON)
