"""All that a distributed policy may know."""

from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users, read_only
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError, check_names
from eeca_gym.radio.power import noise_power_w
from eeca_gym.simulation.actions import NO_CHOICE_OF_POWER
from eeca_gym.simulation.addons.user_ids import NO_USER_IDS
from eeca_gym.simulation.mac.tones import COLLIDED, IDLE, OUTSIDE, SILENT, WON
from eeca_gym.simulation.network import Networks


class View:
    """One row per radio, for many radios of many networks at once. A policy must not mix rows.

    Arrays are read-only, and (rows,) or (rows, channels). Outcomes and onsets are the last slot's.

    Attributes:
        rows: How many radios there are in this view.
        slot: This slot's number, from 0.
        slots: How many the episode has.
        users: N, the radios in one network.
        channels: K.
        minislots: Into how many steps a backoff is rounded; 0 on the ideal medium.
        present: Whether each radio is in the network now.
        drift: Whether the gains change during an episode.
        changing: Whether anything does, be it by drift, churn, primary users, sampled gains or packets.
        chooses_power: Whether its action should be a `WithPower`.
    """

    def __init__(self, networks: Networks, users: slice | Array = slice(None)) -> None:
        self._networks, self._users = networks, users
        self._links, self._last = networks.csi.links, networks.last
        self._samples, self._packets = networks.csi.samples, networks.traffic.packets
        self._layout, self._draws = networks.layout, 0
        scenario = networks.scenario
        self.slot, self.slots = networks.world.slot, scenario.slots
        self.users, self.channels, self.minislots = scenario.users, scenario.channels, scenario.minislots
        self.changing, self.drift = scenario.changing, scenario.drift
        self.chooses_power = "power" in networks.model.action_parts
        self.present = self._rows(~networks.world.absent)
        self.rows = len(self.present)

    def _rows(self, array: Array) -> Array:
        return read_only(array[:, self._users].reshape(-1, *array.shape[2:]))

    @cached_property
    def _user(self) -> Array:
        return self._rows(np.arange(self.users)[None].repeat(len(self._packets), axis=0))

    @cached_property
    def user_id(self) -> Array:
        """Its index in its network, from 0 to N - 1. It needs `user_ids=True`."""
        if "user_id" not in self._layout.own:
            raise InputError(NO_USER_IDS)
        return self._user

    def _of_the_radio(self, gains: Array | None) -> Array:
        if gains is None:
            raise InputError(
                "The policy asks for its gains, but utility replaces the radio, so there are none. "
                "Use a policy or settings that need only utilities."
            )
        return self._rows(gains)

    def _from_last_slot(self, name: str, at_first: float) -> Array:
        return np.full(self.rows, at_first) if self._last is None else self._rows(getattr(self._last, name))

    @cached_property
    def utility(self) -> Array:
        """What each channel is worth to it now, as far as it knows."""
        return self._rows(self._links.utility)

    @cached_property
    def gain(self) -> Array:
        """The power gain of its link on each channel, as far as it knows."""
        return self._of_the_radio(self._links.gain)

    @cached_property
    def mean_gain(self) -> Array:
        """The radio's own long-term gain, before fading."""
        return self._of_the_radio(self._links.mean_gain)

    @cached_property
    def snr(self) -> Array:
        """On each channel at its maximum power, without interference; linear, and as far as it knows."""
        return self.gain * (self.max_power_w[:, None] / noise_power_w(self._networks.scenario))

    @cached_property
    def samples(self) -> Array:
        """How many samples each of its estimates rests on; inf where it knows its gains."""
        return self._rows(self._samples)

    @cached_property
    def packets(self) -> Array:
        """Whether a packet of each age is waiting, as (rows, ages). Saturated users have one, of age 0."""
        return self._rows(self._packets)

    @cached_property
    def deadline_slots(self) -> Array:
        """In how many slots each of its packets can be sent; 1 for saturated users."""
        deadline = self._networks.traffic.deadline_slots(self._networks.scenario)
        return np.full(self.rows, of_users(deadline, self._user))

    @cached_property
    def queue(self) -> Array:
        """How many packets it has waiting."""
        return self.packets.sum(axis=1)

    @cached_property
    def channel(self) -> Array:
        """The channel it tried, or -1."""
        return self._from_last_slot("channel", -1)

    @cached_property
    def backoff(self) -> Array:
        """The backoff that it chose."""
        return self._from_last_slot("backoff", 1.0)

    @cached_property
    def won(self) -> Array:
        """Whether it won the channel that it tried."""
        return self._from_last_slot("outcome", SILENT) == WON

    @cached_property
    def collided(self) -> Array:
        """Whether it sent, and did not get through."""
        return self._from_last_slot("outcome", SILENT) == COLLIDED

    @cached_property
    def onset(self) -> Array:
        """When it heard a tone begin: inf for none, -1 for a channel held by a primary user."""
        if self._last is None:
            return np.full((self.rows, self.channels), IDLE)
        return self._rows(np.broadcast_to(self._last.heard, self._links.utility.shape))

    @cached_property
    def usable_utility(self) -> Array:
        """Its utilities, with 0 where it heard a primary user, and while it has nothing to send."""
        utility, has_packet = self.utility, self.queue > 0
        if self._networks.world.disturbed:
            utility = np.where(self.onset == OUTSIDE, 0.0, utility)
        return utility if has_packet.all() else np.where(has_packet[:, None], utility, 0.0)

    @cached_property
    def power_w(self) -> Array:
        """The power with which it sent. It is 0 at a target rate in one collision domain."""
        known = "power" in self._layout.own
        return self._from_last_slot("transmit_power_w", 0.0) if known else np.zeros(self.rows)

    @cached_property
    def max_power_w(self) -> Array:
        """The most that it can send with."""
        return np.full(self.rows, of_users(self._networks.scenario.max_power_w, self._user))

    @cached_property
    def rate(self) -> Array:
        """What it delivered, in bit/s/Hz."""
        target = self._of_the_radio(self._links.rate)
        return np.zeros_like(target) if self._last is None else self._rows(self._last.rate)

    @cached_property
    def noise_rise(self) -> Array:
        """Noise and interference at its receiver, over the noise alone. The power needed grows by this."""
        return self._rows(self._networks.noise_rise(self._last))

    def utility_under(self, noise_rise: Array, power_w: Any = None) -> Array:
        """What its utilities would be under such a rise in the noise.

        With chosen power that is at the best, or at `power_w`, which broadcasts with (rows, channels).
        """
        model, user = self._networks.model, self._user[:, None]
        if power_w is not None:
            rate = model.link.rate_at(power_w, self._power_for_peak_rate(noise_rise))
            return model.objective.own_utility(rate, power_w, user)
        if self._links.power is None:
            return self.utility
        needed_w = self._rows(self._links.power) * noise_rise
        return self._networks.csi.utility_at(self._rows(self._links.rate), needed_w, user)

    def best_power_w(self, noise_rise: Array) -> Array:
        """On each channel, the least power that gives it the most utility under such a rise."""
        needed_w = self._power_for_peak_rate(noise_rise)
        return self._networks.model.objective.best_power(needed_w, self._user[:, None])[0]

    def _power_for_peak_rate(self, noise_rise: Array) -> Array:
        if not self.chooses_power:
            raise InputError(NO_CHOICE_OF_POWER)
        return self._rows(self._links.power) * noise_rise

    @cached_property
    def observation(self) -> Array:
        """What a learner in its place would observe."""
        return self._networks.observe()[:, self._users].reshape(self.rows, -1)

    def feature(self, name: str) -> Array:
        """Return one feature of the observation by its name, such as a feature that an add-on declares.

        The shape is (rows,), or (rows, channels) for a feature of each channel.
        """
        features = self._layout.named(self.observation)
        check_names("feature", [name], features)
        return features[name]

    def random(self, *shape: int) -> Array:
        """Fresh private draws on (0, 1), as (rows, *shape). They repeat with the seed, in any batch."""
        self._draws += 1
        return self._rows(self._networks.policy_draws(self._draws - 1, shape))
