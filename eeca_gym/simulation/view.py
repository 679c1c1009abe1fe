"""`View`, which shows a distributed policy everything that each of its radios may know.

A view takes its links from the CSI (channel state information), which holds what the radios believe, and
never from the true world. It takes the last slot from the feedback, which holds what the radios have learned.
Most of its arrays are worked out only when a policy first reads them.
"""

from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users, read_only
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError, check_names, whole_number
from eeca_gym.radio.power import energy_j, noise_power_w
from eeca_gym.simulation.actions import NO_CHOICE_OF_POWER
from eeca_gym.simulation.addons.user_ids import NO_USER_IDS
from eeca_gym.simulation.mac.tones import COLLIDED, IDLE, OUTSIDE, SILENT, WON
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.welfare import NO_AGES


class View:
    """The knowledge of each radio at the start of a slot. `Policy.act` receives it.

    For speed, one view covers many radios from many networks. Every array has one row for each radio, so its
    shape is (rows,) or (rows, channels). A real radio cannot see what another knows, so a policy must work
    out each row's action from that row alone. Treat all the arrays as read-only.

    The gains, utilities and packets describe the coming slot. The outcomes and measurements, such as `won`,
    `onset` and `noise_rise`, describe the last slot. If the scenario has `knowledge="sampled"`, the gains and
    utilities are the radio's estimates.

    The setting `feedback` may hide a part of the last slot. A channel that a radio did not hear then has an
    `onset` of `inf` and a `noise_rise` of 1. With `feedback="ack"`, `won` means that data was delivered, and
    every other attempt counts as `collided`.

    Attributes:
        rows: The number of radios in this view.
        slot: The number of the coming slot, from 0.
        slots: The number of slots in an episode.
        users: The number of radios in one network, N. With `min_users`, it is the most that there can be.
        channels: The number of channels, K.
        minislots: The number of steps to which a backoff is rounded down. Radios that claim a channel in the
            same step collide. It is 0 on the ideal medium, where backoffs are not rounded.
        present: Whether each radio is in the network in this slot, with shape (rows,).
        drift: Whether the gains change during an episode.
        changing: Whether the best assignment of channels can change during an episode. That can be through
            drift, users that leave and join, primary users, sampled gains or packets.
        chooses_power: Whether the radios choose their power, so that the action should be a `WithPower`.
    """

    def __init__(self, networks: Networks, users: slice | Array = slice(None)) -> None:
        # `users` selects the radios of each network that this view covers.
        self._networks, self._users = networks, users
        self._known_links = networks.csi.links
        self._samples = networks.csi.samples
        self._packets = networks.traffic.packets
        self._feedback = networks.feedback
        self._layout = networks.layout
        self._model, self._welfare = networks.model, networks.welfare
        self._addon_features = networks.addon_features
        self._draws_made = 0

        scenario = networks.scenario
        self.slot, self.slots = networks.world.slot, scenario.slots
        self.users, self.channels, self.minislots = scenario.users, scenario.channels, scenario.minislots
        self.changing, self.drift = scenario.changing, scenario.drift
        self.chooses_power = "power" in networks.model.action_parts
        self.present = self._rows(~networks.world.absent)
        self.rows = len(self.present)

    def _rows(self, array: Array) -> Array:
        """Turn an array with shape (networks, users, ...) into a read-only one with shape (rows, ...)."""
        return read_only(array[:, self._users].reshape(-1, *array.shape[2:]))

    @cached_property
    def _user(self) -> Array:
        """Each radio's index in its network. It is private, because radios are anonymous by default."""
        networks = len(self._packets)
        return self._rows(np.arange(self.users)[None].repeat(networks, axis=0))

    @cached_property
    def user_id(self) -> Array:
        """Each radio's index in its network, from 0 to N - 1, with shape (rows,).

        Reading it raises `InputError` unless the scenario has `user_ids=True`.
        """
        if "user_id" not in self._layout.own:
            raise InputError(NO_USER_IDS)
        return self._user

    def _radio_rows(self, values: Array | None) -> Array:
        """Return the rows of a quantity of the radio model, and refuse if the scenario has no such model."""
        if values is None:
            raise InputError(
                "The policy asks for its gains or rates, but this scenario gives utility in place of a radio "
                "model, so there are none. Use a policy that needs only utilities, or give gains instead."
            )
        return self._rows(values)

    def _from_last_slot(self, name: str, default: float) -> Array:
        """Return the rows of an attribute of the feedback, or the default before the first slot."""
        if self._feedback is None:
            return np.full(self.rows, default)
        return self._rows(getattr(self._feedback, name))

    @cached_property
    def utility(self) -> Array:
        """The worth of each channel to each radio, from 0 to 1, with shape (rows, channels).

        This is the radio's own valuation of sending on the channel in this slot, without interference.
        """
        return self._rows(self._known_links.utility)

    @cached_property
    def gain(self) -> Array:
        """The linear power gain of each radio's own link on each channel, with shape (rows, channels).

        Reading it raises `InputError` if the scenario gives `utility` in place of a radio model.
        """
        return self._radio_rows(self._known_links.gain)

    @cached_property
    def mean_gain(self) -> Array:
        """The long-term linear gain of each radio's own link, before fading, with shape (rows,).

        Reading it raises `InputError` if the scenario gives `utility` in place of a radio model.
        """
        return self._radio_rows(self._known_links.mean_gain)

    @cached_property
    def snr(self) -> Array:
        """The signal-to-noise ratio that each radio would have at its maximum power, without interference.

        The ratio is linear and not in dB, with shape (rows, channels). It needs a radio model, like `gain`.
        """
        return self.gain * (self.max_power_w[:, None] / noise_power_w(self._networks.scenario))

    @cached_property
    def samples(self) -> Array:
        """The number of samples behind each estimate of a gain, with shape (rows, channels).

        It is `inf` if the radios know their gains exactly.
        """
        return self._rows(self._samples)

    @cached_property
    def packets(self) -> Array:
        """Whether each radio has a waiting packet of each age, with shape (rows, ages).

        An age is counted in slots, from 0. A saturated radio, which always has data, has one packet of age 0.
        """
        return self._rows(self._packets)

    @cached_property
    def deadline_slots(self) -> Array:
        """The number of slots in which a packet can be sent before it is dropped, with shape (rows,).

        It is 1 for saturated radios.
        """
        deadline = self._networks.traffic.deadline_slots(self._networks.scenario)
        return np.full(self.rows, of_users(deadline, self._user))

    @cached_property
    def queue(self) -> Array:
        """The number of packets that each radio has waiting, with shape (rows,)."""
        return self.packets.sum(axis=1)

    @cached_property
    def age(self) -> Array:
        """Each radio's age of information at the start of the coming slot, in slots, with shape (rows,).

        Reading it raises `InputError` unless the scenario has `objective="age"`.
        """
        if "age" not in self._welfare.own:
            raise InputError(NO_AGES)
        return self._rows(self._welfare.ages)

    @cached_property
    def battery_j(self) -> Array:
        """The capacity of each radio's battery in joules, or `inf` without one, with shape (rows,)."""
        return np.full(self.rows, of_users(self._model.scenario.battery_j or np.inf, self._user))

    @cached_property
    def charge_j(self) -> Array:
        """The joules in each radio's battery, with shape (rows,). They are `inf` without a battery.

        They include the energy that was harvested at the start of the coming slot.
        """
        has_battery = self._model.scenario.battery_j is not None
        return self.battery_j * self._exact_feature("charge") if has_battery else self.battery_j

    @cached_property
    def awake_j(self) -> Array:
        """The joules that each radio spends in a slot in which it is awake and does not send, as (rows,)."""
        return np.full(self.rows, energy_j(self._model.scenario, 0.0, self._user))

    @cached_property
    def channel(self) -> Array:
        """The channel that each radio tried in the last slot, with shape (rows,).

        It is -1 if the radio was silent, and before the first slot. For a radio with timers, it is the
        channel that the radio took, or else the first one that it tried.
        """
        return self._from_last_slot("channel", -1)

    @cached_property
    def backoff(self) -> Array:
        """The backoff that each radio chose in the last slot, from 0 to 1, with shape (rows,).

        It is 1 before the first slot.
        """
        return self._from_last_slot("backoff", 1.0)

    @cached_property
    def won(self) -> Array:
        """Whether each radio won the channel that it tried in the last slot, with shape (rows,)."""
        return self._from_last_slot("outcome", SILENT) == WON

    @cached_property
    def collided(self) -> Array:
        """Whether each radio sent in the last slot and did not get through, with shape (rows,)."""
        return self._from_last_slot("outcome", SILENT) == COLLIDED

    @cached_property
    def onset(self) -> Array:
        """The time at which each radio heard each channel claimed in the last slot.

        The shape is (rows, channels). A time runs from 0 to 1 like a backoff, and is when the first claiming
        signal (tone) began, which may be the radio's own. It is `inf` if the radio heard no tone, and -1 if
        it heard a primary user holding the channel.
        """
        if self._feedback is None:
            return np.full((self.rows, self.channels), IDLE)
        return self._rows(np.broadcast_to(self._feedback.heard, self._known_links.utility.shape))

    @cached_property
    def usable_utility(self) -> Array:
        """The `utility` of each channel that the radio can expect to use, with shape (rows, channels).

        It is 0 on a channel where the radio heard a primary user in the last slot. It is 0 on every channel
        while the radio has nothing to send.
        """
        utility = self.utility
        if self._networks.world.disturbed:
            utility = np.where(self.onset == OUTSIDE, 0.0, utility)
        has_packet = self.queue > 0
        return utility if has_packet.all() else np.where(has_packet[:, None], utility, 0.0)

    @cached_property
    def power_w(self) -> Array:
        """The power with which each radio sent in the last slot, in watts, with shape (rows,).

        Radios observe their power only on the spatial medium or with `power="chosen"`. In other scenarios
        this is always 0.
        """
        is_observed = "power" in self._layout.own
        return self._from_last_slot("transmit_power_w", 0.0) if is_observed else np.zeros(self.rows)

    @cached_property
    def max_power_w(self) -> Array:
        """The highest transmit power that the scenario allows each radio, in watts, with shape (rows,)."""
        return np.full(self.rows, of_users(self._networks.scenario.max_power_w, self._user))

    @cached_property
    def rate(self) -> Array:
        """The rate that each radio delivered in the last slot, in bit/s/Hz, with shape (rows,).

        It needs a radio model, like `gain`.
        """
        target_rate = self._radio_rows(self._known_links.rate)
        return np.zeros_like(target_rate) if self._feedback is None else self._rows(self._feedback.rate)

    @cached_property
    def noise_rise(self) -> Array:
        """The ratio (noise + interference) / noise that each receiver measured in the last slot.

        The ratio is linear, with shape (rows, channels). The power that a link needs grows by this factor. It
        is 1 where nothing interfered, and is always 1 in one collision domain.
        """
        return self._rows(self._networks.noise_rise(self._feedback))

    def utility_under(self, noise_rise: Array, power_w: Any = None) -> Array:
        """Return the utility that each radio would get from each channel under some interference.

        Args:
            noise_rise: The linear ratio (noise + interference) / noise, such as `view.noise_rise`. It must
                broadcast with (rows, channels).
            power_w: The transmit power in watts, which must broadcast with (rows, channels). Give it only if
                the radios choose their power. By default such a radio is taken to use its best power.
                With packets, a radio earns for as many of its waiting packets as this power carries.

        Returns:
            The utilities, with shape (rows, channels).

        Raises:
            InputError: If `power_w` is given, but the scenario does not have `power="chosen"`.
        """
        if power_w is not None:
            return self._utility_at_power(noise_rise, power_w)
        if self._known_links.power is None:  # Utilities that are given directly do not depend on the noise.
            return self.utility
        user = self._user[:, None]
        needed_w = self._rows(self._known_links.power) * noise_rise
        return self._networks.csi.utility_at(self._rows(self._known_links.rate), needed_w, user)

    def _utility_at_power(self, noise_rise: Array, power_w: Any) -> Array:
        link, user = self._model.link, self._user[:, None]
        needed_w = self._power_for_peak_rate(noise_rise)
        rate = link.carried_rate(link.rate_at(power_w, needed_w), self.queue[:, None], user)
        return self._model.objective.own_utility(rate, power_w, user)

    def best_power_w(self, noise_rise: Array) -> Array:
        """Return the transmit power that maximises each radio's own utility on each channel.

        If several powers are equally good, the lowest is returned. With packets, it is the power for one
        packet.

        Args:
            noise_rise: The linear ratio (noise + interference) / noise, such as `view.noise_rise`. It must
                broadcast with (rows, channels).

        Returns:
            The powers in watts, with shape (rows, channels).

        Raises:
            InputError: If the scenario does not have `power="chosen"`.
        """
        needed_w = self._power_for_peak_rate(noise_rise)
        return self._model.objective.best_power(needed_w, self._user[:, None])[0]

    def power_for_packets_w(self, count: int, noise_rise: Array) -> Array:
        """Return the least transmit power with which each radio could send some packets on each channel.

        Args:
            count: The number of packets to send in one slot, at least 1.
            noise_rise: The linear ratio (noise + interference) / noise, such as `view.noise_rise`. It must
                broadcast with (rows, channels).

        Returns:
            The powers in watts, with shape (rows, channels). A power may be above `max_power_w`. It is `inf`
            if `max_sinr_db` does not allow that many packets.

        Raises:
            InputError: If the scenario does not have `power="chosen"` and `traffic="packets"`.
        """
        needed_w = self._power_for_peak_rate(noise_rise)
        return self._model.link.power_for_packets(
            whole_number("count", count, 1), needed_w, self._user[:, None]
        )

    def _power_for_peak_rate(self, noise_rise: Array) -> Array:
        """Return the watts at which each link would reach `max_sinr_db` under this rise in the noise."""
        if not self.chooses_power:
            raise InputError(NO_CHOICE_OF_POWER)
        return self._rows(self._known_links.power) * noise_rise

    @cached_property
    def observation(self) -> Array:
        """The observation that an environment would give each radio, in float32.

        The shape is (rows, observation size).
        """
        return self._networks.observe()[:, self._users].reshape(self.rows, -1)

    def feature(self, name: str) -> Array:
        """Return one feature of the observation, such as a feature that an add-on declares.

        Args:
            name: The feature's name, which is one of the keys that `split_observation` returns.

        Returns:
            The values, with shape (rows,), or (rows, channels) for a feature of each channel.

        Raises:
            InputError: If the observation has no feature of that name.
        """
        features = self._layout.named(self.observation)
        check_names("feature", [name], features)
        return features[name]

    def _exact_feature(self, name: str) -> Array:
        """Return a feature of an add-on before it is rounded to float32 for the observation."""
        return self._rows(self._addon_features[name])

    def random(self, *shape: int) -> Array:
        """Draw new uniform random numbers on (0, 1), independently for each radio.

        The numbers are the same in every run with the same seed, however the episodes are split into batches.

        Args:
            *shape: The shape of the draws for one radio. By default each radio gets one number.

        Returns:
            The draws, with shape (rows, *shape).
        """
        draw_number = self._draws_made
        self._draws_made += 1
        return self._rows(self._networks.policy_draws(draw_number, shape))
