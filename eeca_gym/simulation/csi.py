"""The CSI (channel state information) component, which holds what each radio knows of its own gains.

The world holds the true links. A CSI object holds the known links, which are the gains, needed powers and
utilities that the radios believe they have. Views and observations take their links from here alone, so a
policy cannot see a gain that its radio has not learned.
"""

from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.arrays import of_users
from eeca_gym._internal.compiled import Array
from eeca_gym.radio import power
from eeca_gym.radio.fading import with_new_fades
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.feedback import FullFeedback
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World

# Before its first sample, a radio guesses a gain at which it would need this share of its maximum power.
_FIRST_GUESS_POWER_SHARE = 0.01
# Each guess is multiplied by a random factor from a range of this width around 1. Without that, radios that
# share a deterministic policy would all act alike.
_GUESS_SPREAD = 0.1


class ExactCSI(Component):
    """CSI in which each radio knows its own links exactly. This is also the base class of other CSI.

    The class methods tell the `World` how to build the true links. An instance holds the knowledge of the
    radios in one batch of episodes.

    Attributes:
        links: The links as the radios now believe them to be.
        previous_links: The links as the radios believed them to be one slot ago.
        samples: The number of samples behind each known gain, with shape (networks, users, channels). It is
            inf for exact knowledge.
    """

    @classmethod
    def steady_links(cls, world: World) -> Links:
        """Return the true links at the channel's gains, before any block fading."""
        return world.links_at(world.gain)

    @classmethod
    def links_in_slot(cls, world: World, steady: Links) -> Links:
        """Return the true links in the world's current slot, given the result of `steady_links`."""
        return steady

    def __init__(self, world: World) -> None:
        self._world = world
        self.links = self.previous_links = world.links

    @cached_property
    def samples(self) -> Array:
        return np.broadcast_to(np.inf, self.links.utility.shape)

    def learn(self, slot: Slot, feedback: FullFeedback) -> None:
        """Update the known links from a slot and its feedback. Call this after the world has moved on.

        Changed links must be a new object, because the observer detects a change by identity.
        """
        self.previous_links = self.links
        self.links = self._world.links

    def utility_at(self, rate: Array, needed_w: Array, user: Any = power.EVERY_USER) -> Array:
        """Return the utility that a radio expects from links that it believes to need these powers.

        The arguments and the result are those of `Objective.link_utility`.
        """
        return self._world.model.objective.link_utility(rate, needed_w, user)


class SampledCSI(ExactCSI):
    """CSI in which a radio must learn its gains, and gets a sample only from a channel that it uses.

    Every slot multiplies each gain by a new random fade, which is called block fading. Without it, one sample
    would tell a radio its gain. A radio's estimate for a channel is the mean of its samples there. For a
    channel that it has not tried, it guesses about the mean of its other estimates. Its known utility is the
    utility that it would expect over the fades if its estimate were the true mean gain.

    The feature `samples` is n / (n + 1) for a channel with n samples.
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
        gain = with_new_fades(world.keys, randomness.BLOCK_FADING, world.slot, world.gain)
        return world.links_at(gain)._replace(expected=steady.expected)

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        samples = networks.csi.samples.astype(np.float32)
        return {"samples": np.divide(samples, samples + 1, out=samples)}

    @classmethod
    def state_shapes(cls, scenario: Scenario) -> dict[str, tuple[int, ...]]:
        return {"estimated_utility": (scenario.users, scenario.channels)}

    @classmethod
    def state(cls, networks: Any) -> list[Array]:
        return [networks.csi.links.utility]

    def __init__(self, world: World) -> None:
        self._world = world
        scenario = world.scenario
        networks, users, channels = shape = world.links.utility.shape
        # The mean gains are unknown, so zeros stand in. The targets do not depend on them with sampled gains.
        self._target_rate, self._target_snr = world.model.link.targets(np.zeros((networks, users)))
        self.samples = np.zeros(shape)
        # These two give the mean of a user's estimates, over the channels that it has sampled.
        self._channels_sampled = np.zeros((networks, users))
        self._sum_of_estimates = np.zeros((networks, users))

        draws = randomness.uniform(world.keys, randomness.GUESSES, 0, users, channels)
        self._guess_factor = 1 + _GUESS_SPREAD * (draws - 0.5)
        guessed_power_w = _FIRST_GUESS_POWER_SHARE * of_users(scenario.max_power_w)
        mean_gain = self._target_snr * power.noise_power_w(scenario) / guessed_power_w
        gain = mean_gain[..., None] * self._guess_factor
        needed_w = power.required_power(scenario, self._target_snr, gain)
        utility = self.utility_at(self._target_rate, needed_w)
        self.links = self.previous_links = Links(utility, gain, needed_w, mean_gain, self._target_rate)

    def utility_at(self, rate: Array, needed_w: Array, user: Any = power.EVERY_USER) -> Array:
        return self._world.model.objective.expected_link_utility(rate, needed_w, user)

    def learn(self, slot: Slot, feedback: FullFeedback) -> None:
        self.previous_links = old_links = self.links
        gain = old_links.gain.copy()
        needed_w = old_links.power.copy()
        utility = old_links.utility.copy()
        mean_gain = old_links.mean_gain.copy()
        samples = self.samples.copy()

        # Step 1: Add each new sample to the mean for its link. `samplers` indexes (network, user), and
        # `sampled_links` indexes (network, user, channel).
        samplers = np.nonzero(feedback.got_sample)
        sampled_channel = slot.channel[samplers]
        sampled_links = *samplers, sampled_channel
        old_count = samples[sampled_links]
        old_estimate = gain[sampled_links] * (old_count > 0)  # A mere guess counts as 0.
        new_estimate = (old_estimate * old_count + slot.links.gain[sampled_links]) / (old_count + 1)
        samples[sampled_links] = old_count + 1
        gain[sampled_links] = new_estimate
        self._channels_sampled[samplers] += old_count == 0
        self._sum_of_estimates[samplers] += new_estimate - old_estimate
        mean_gain[samplers] = self._sum_of_estimates[samplers] / self._channels_sampled[samplers]

        # Step 2: Renew the same users' guesses for the channels that they have not tried. From here on,
        # indices are flat. A radio is `network * users + user`, and a link is `radio * channels + channel`.
        channels = gain.shape[2]
        sampling_radios = np.ravel_multi_index(samplers, mean_gain.shape)
        sampler, untried_channel = np.divmod(np.flatnonzero(samples[samplers] == 0), channels)
        guessing_radios = sampling_radios[sampler]
        guessed_links = guessing_radios * channels + untried_channel
        gain.ravel()[guessed_links] = mean_gain.take(guessing_radios) * self._guess_factor.take(guessed_links)

        # Step 3: Expected utilities are slow to compute, so they are renewed only where the gain has changed.
        # The changed links form a column, as if each were a user with a single channel.
        changed_links = np.concatenate([sampling_radios * channels + sampled_channel, guessed_links])[:, None]
        radio = changed_links // channels
        target_snr, target_rate = self._target_snr.take(radio[:, 0]), self._target_rate.take(radio[:, 0])
        new_needed_w = power.required_power(slot.scenario, target_snr, gain.take(changed_links))
        needed_w.ravel()[changed_links] = new_needed_w
        utility.ravel()[changed_links] = self.utility_at(
            target_rate, new_needed_w, radio % slot.scenario.users
        )

        self.links = Links(utility, gain, needed_w, mean_gain, self._target_rate)
        self.samples = samples
