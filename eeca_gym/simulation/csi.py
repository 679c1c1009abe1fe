"""Channel state information: what does a radio know of its gains? Views and observations ask here alone."""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.arrays import of_users
from eeca_gym._internal.compiled import Array, Fields, kernel
from eeca_gym.errors import InputError
from eeca_gym.radio import power
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import Links, World

_FIRST_GUESS = 0.01  # before any sample, a radio supposes that it needs this share of its maximum power
_GUESS_SPREAD = 0.1  # guesses differ at random, or radios that share a policy would all act alike


class ExactCSI(Component):
    """Each radio knows its own links exactly."""

    switch, name = "knowledge", "exact"
    exact = True  # otherwise the gains get block fading

    def __init__(self, world: World) -> None:
        self._world = world
        self.links = self.previous_links = world.links  # as the radios believe them, now and a slot ago
        self.samples = np.broadcast_to(np.inf, world.links.utility.shape)  # behind each belief

    def learn(self, slot: Slot) -> None:
        """Called after each slot, once the world has moved on. New beliefs must be a new object."""
        self.links, self.previous_links = self._world.links, self.links

    def utility_at(self, rate: Array, needed_w: Array, user: Any = power.EVERY_USER) -> Array:
        """What a radio would expect of links that it believed to need these powers."""
        link, scenario = self._world.model.link, self._world.scenario
        return (link.utility if self.exact else link.expected_utility)(scenario, rate, needed_w, user)


class _Estimates(NamedTuple):
    guess: Array  # on a channel without a sample: the gain, over the mean of the radio's others
    samples: Array
    sums: Array  # (networks, users, 2): how many channels each radio has tried, and their gains
    gain: Array
    mean_gain: Array


class SampledCSI(ExactCSI):
    """A radio takes the mean of its samples on a channel as the mean gain there, and expects its utility."""

    name, exact, is_random = "sampled", False, True
    rows = ("samples",)

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        cls.require_radio(scenario)
        if scenario.rate_rule != "fixed":
            raise InputError(
                "rate_rule=theorem-1 sets a radio's rate by its path gain, which under knowledge=sampled it "
                "does not know. Use rate_rule=fixed."
            )

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        samples = networks.csi.samples.astype(np.float32)
        return {"samples": np.divide(samples, samples + 1, out=samples)}

    @classmethod
    def state_size(cls, scenario: Scenario) -> int:
        return scenario.users * scenario.channels

    @classmethod
    def state(cls, networks: Any) -> list[Array]:
        return [networks.csi.links.utility]

    def __init__(self, world: World) -> None:
        self._world, scenario, shape = world, world.scenario, world.links.utility.shape
        self._rate, self._snr = world.model.link.targets(scenario, np.zeros(shape[:2]))
        draws = randomness.uniform(world.keys, randomness.GUESSES, 0, *shape[1:])
        self._guess = 1 + _GUESS_SPREAD * (draws - 0.5)
        mean_gain = (
            self._snr * power.noise_power_w(scenario) / (_FIRST_GUESS * of_users(scenario.max_power_w))
        )
        self.samples, self._sums = np.zeros(shape), np.zeros((*shape[:2], 2))
        gain = mean_gain[..., None] * self._guess
        needed = power.required_power(scenario, self._snr, gain)
        self.links = Links(self.utility_at(self._rate, needed), gain, needed, mean_gain, self._rate)
        self.previous_links = self.links

    def learn(self, slot: Slot) -> None:
        before, self.samples = self.links, self.samples.copy()
        utility, needed = before.utility.copy(), before.power.copy()
        known = _Estimates(self._guess, self.samples, self._sums, before.gain.copy(), before.mean_gain.copy())
        # Expected utilities are dear, and most estimates stay as they were.
        measured = slot.transmission.measured()
        row, cell, gain = _take_samples(measured, slot.channel, slot.links.gain, tuple(known))
        user = row[:, None] % slot.scenario.users
        new_needed = power.required_power(slot.scenario, self._snr.take(row), gain[:, None])
        _put(cell, new_needed, needed)
        _put(cell, self.utility_at(self._rate.take(row), new_needed, user), utility)
        self.links = Links(utility, known.gain, needed, known.mean_gain, self._rate)
        self.previous_links = before


@kernel
def _take_samples(measured: Array, channel: Array, true_gain: Array, known: Fields) -> tuple[Array, ...]:
    """Updates what is known. Returns the flat user, the flat cell and the value of each gain that changed."""
    guess, samples, sums, gain, mean_gain = known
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
