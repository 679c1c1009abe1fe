"""Channel state information: what does a radio know of its gains? Views and observations ask here alone."""

from typing import Any

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.arrays import of_users
from eeca_gym._internal.compiled import Array
from eeca_gym.radio import power
from eeca_gym.radio.fading import faded
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World

_FIRST_GUESS = 0.01  # before any sample, a radio supposes that it needs this share of its maximum power
_GUESS_SPREAD = 0.1  # guesses differ at random, or radios that share a policy would all act alike


class ExactCSI(Component):
    """Each radio knows its own links exactly."""

    @classmethod
    def steady_links(cls, world: World) -> Links:
        """Return the links at the channel's gains, before any block fading."""
        return world.links_at(world.gain)

    @classmethod
    def links_in_slot(cls, world: World, steady: Links) -> Links:
        """Return the true links in the world's current slot."""
        return steady

    def __init__(self, world: World) -> None:
        self._world = world
        self.links = self.previous_links = world.links  # as the radios believe them, now and a slot ago
        self.samples = np.broadcast_to(np.inf, world.links.utility.shape)  # behind each belief

    def learn(self, slot: Slot) -> None:
        """Called after each slot, once the world has moved on. New beliefs must be a new object."""
        self.links, self.previous_links = self._world.links, self.links

    def utility_at(self, rate: Array, needed_w: Array, user: Any = power.EVERY_USER) -> Array:
        """Return the utility that a radio would expect of links that it believed to need these powers."""
        return self._world.model.objective.link_utility(rate, needed_w, user)


class SampledCSI(ExactCSI):
    """A radio takes the mean of its samples on a channel as the mean gain there, and expects its utility.

    Every slot has a fresh block fade, since otherwise one sample would tell a radio its gain.
    """

    rows = ("samples",)

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        return ["block fading"]

    @classmethod
    def steady_links(cls, world: World) -> Links:
        links = world.links_at(world.gain)
        return links._replace(expected=world.model.objective.expected_link_utility(links.rate, links.power))

    @classmethod
    def links_in_slot(cls, world: World, steady: Links) -> Links:
        gain = faded(world.keys, randomness.BLOCK_FADING, world.slot, world.gain)
        return world.links_at(gain)._replace(expected=steady.expected)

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
        self._rate, self._snr = world.model.link.targets(np.zeros(shape[:2]))
        draws = randomness.uniform(world.keys, randomness.GUESSES, 0, *shape[1:])
        self._guess = 1 + _GUESS_SPREAD * (draws - 0.5)
        mean_gain = (
            self._snr * power.noise_power_w(scenario) / (_FIRST_GUESS * of_users(scenario.max_power_w))
        )
        self.samples = np.zeros(shape)
        self._tried, self._total_gain = np.zeros((2, *shape[:2]))  # of the channels with a sample
        gain = mean_gain[..., None] * self._guess
        needed = power.required_power(scenario, self._snr, gain)
        self.links = Links(self.utility_at(self._rate, needed), gain, needed, mean_gain, self._rate)
        self.previous_links = self.links

    def utility_at(self, rate: Array, needed_w: Array, user: Any = power.EVERY_USER) -> Array:
        return self._world.model.objective.expected_link_utility(rate, needed_w, user)

    def learn(self, slot: Slot) -> None:
        self.previous_links = before = self.links
        gain, needed, utility, mean_gain, samples = (
            each.copy()
            for each in (before.gain, before.power, before.utility, before.mean_gain, self.samples)
        )
        users = np.nonzero(slot.transmission.measured())
        links = *users, slot.channel[users]
        count = samples[links]
        earlier = gain[links] * (count > 0)
        mean = (earlier * count + slot.links.gain[links]) / (count + 1)
        self._tried[users] += count == 0
        self._total_gain[users] += mean - earlier
        mean_gain[users] = self._total_gain[users] / self._tried[users]
        samples[links], gain[links] = count + 1, mean

        # Expected utilities are dear, so only the new means and the same users' guesses are redone.
        channels, rows = gain.shape[2], np.ravel_multi_index(users, mean_gain.shape)
        which, untried = np.divmod(np.flatnonzero(samples[users] == 0), channels)
        guesses = rows[which] * channels + untried
        gain.ravel()[guesses] = mean_gain.take(rows[which]) * self._guess.take(guesses)
        cells = np.concatenate([rows * channels + links[2], guesses])[:, None]
        row = cells // channels
        new_needed = power.required_power(slot.scenario, self._snr.take(row[:, 0]), gain.take(cells))
        needed.ravel()[cells] = new_needed
        utility.ravel()[cells] = self.utility_at(
            self._rate.take(row[:, 0]), new_needed, row % slot.scenario.users
        )
        self.links, self.samples = Links(utility, gain, needed, mean_gain, self._rate), samples
