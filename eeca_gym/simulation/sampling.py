"""Gains that must be learned: a fresh fade in every slot, and radios that know only their samples."""

from collections.abc import Callable

import numpy as np

from eeca_gym import randomness
from eeca_gym.compiled import Array
from eeca_gym.radio import power
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.arrays import on_channel
from eeca_gym.simulation.channels import Channels, Links, Radio
from eeca_gym.simulation.knowledge import Knowledge
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.tones import WON
from eeca_gym.simulation.world import World
from eeca_gym.simulation.yardstick import Yardstick

_FIRST_GUESS = 0.01  # before any sample, a radio supposes that it needs this share of its maximum power
_GUESS_SPREAD = 0.1  # guesses differ at random, or radios that share a policy would all act alike


class Flickering(Channels):
    """Other channels give the mean gains, and each slot multiplies them by fresh unit exponentials."""

    def __init__(self, scenario: Scenario, keys: Array, episodes: Array, means: Callable[..., Radio]) -> None:
        super().__init__(scenario, keys, episodes)
        self.varying, self._means = True, means(scenario, keys, episodes)

    def links(self, slot: int) -> Links:
        if slot == 0 or self._means.varying:
            self._gain = self._means.gain(slot)
            steady = self._means.links_from(self._gain)
            self._expected = power.expected_utilities(self.scenario, steady.rate, steady.power)
        fade = -np.log(randomness.uniform(self.keys, randomness.FLICKER, slot, *self._gain.shape[1:]))
        return self._means.links_from(self._gain * fade)._replace(expected=self._expected)


class Estimates(Knowledge):
    """A radio takes the mean of its samples on a channel as the mean gain there, and expects its utility.

    On a channel without a sample it guesses about the mean of its other channels.
    """

    def __init__(self, world: World) -> None:
        scenario, shape = world.scenario, world.links.utility.shape
        self._scenario = scenario
        self._rate, self._snr = power.targets(scenario, np.zeros(shape[:2]))
        draws = randomness.uniform(world.keys, randomness.GUESSES, 0, *shape[1:])
        self._guess = 1 + _GUESS_SPREAD * (draws - 0.5)
        self._first_gain = self._snr * power.noise_power_w(scenario) / (_FIRST_GUESS * scenario.max_power_w)
        self.samples, self._total = np.zeros((2, *shape))
        self.links = self.previous_links = self._beliefs(None)

    def learn(self, slot: Slot) -> None:
        measured = slot.contention.measured(slot.access)
        here = measured[..., None] & (slot.channel[..., None] == np.arange(self._scenario.channels))
        self.samples = self.samples + here
        self._total += here * slot.links.gain
        self.links, self.previous_links = self._beliefs(self.links), self.links

    def _beliefs(self, before: Links | None) -> Links:
        tried, means = self.samples > 0, self._total / np.maximum(self.samples, 1)
        count = tried.sum(axis=2)
        mean_gain = np.where(count > 0, means.sum(axis=2) / np.maximum(count, 1), self._first_gain)
        gain = np.where(tried, means, mean_gain[..., None] * self._guess)
        needed = power.required_power(self._scenario, self._snr, gain)
        # The exponential integral is slow, and most estimates stay as they were.
        stale = np.nonzero(gain != (np.nan if before is None else before.gain))
        utility = np.empty(gain.shape) if before is None else before.utility.copy()
        utility[stale] = self.utility_at(self._rate[stale[:2]], needed[stale][:, None])[:, 0]
        return Links(utility, gain, needed, mean_gain, self._rate)

    def utility_at(self, rate: Array, needed_w: Array) -> Array:
        return power.expected_utilities(self._scenario, rate, needed_w)


class ExpectedOptimum(Yardstick):
    """The Hungarian optimum of the expected utilities. Policies are credited those too, not their luck."""

    def counted(self, slot: Slot) -> Array:
        return on_channel(slot.links.expected, slot.channel, slot.outcome == WON)
