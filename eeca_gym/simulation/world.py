"""What no action can change: the links, who is present, primary users, and packets' arrivals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym.radio.fading import faded
from eeca_gym.scenario import Scenario


class Links(NamedTuple):
    """Every user's link on every channel in one slot, as it would be without interference."""

    utility: Array  # (networks, users, channels)
    # The rest are arrays where there is a radio.
    gain: Any = None  # (networks, users, channels)
    power: Any = None  # (networks, users, channels): what meets the user's target
    mean_gain: Any = None  # (networks, users)
    rate: Any = None  # (networks, users)
    expected: Any = None  # under block fading: the mean utility over the slot's fade
    observed_snr: Any = None  # with chosen power, so that fixed gains are scaled only once
    cross_gain: Any = None  # with channel reuse: (networks, transmitters, receivers, channels)
    hears: Any = None  # and (networks, senders, listeners): whether a tone carries
    positions: Any = None  # and if they are known, (networks, users, 4 or 6)

    @property
    def foreseeable(self) -> Array:
        """The utility that one who knew all but the slot's block fade would expect."""
        return self.utility if self.expected is None else self.expected


class Moment(NamedTuple):
    """The world in one slot, which can be replayed after the world has moved on."""

    scenario: Scenario
    keys: Array
    slot: int
    links: Links
    absent: Array  # (networks, users)
    outside: Array  # (networks, channels): held by a primary user


class World:
    """A batch of episodes at one slot. What changes is replaced and never edited, so it is safe to keep."""

    def __init__(self, scenario: Scenario, seed: int | Sequence[int], episodes: Array) -> None:
        self.scenario, self.model, self.seed, self.episodes = scenario, scenario.model, seed, episodes
        self.keys, self.slot = randomness.episode_keys(seed, episodes), 0
        self._topology = self.model.topology(scenario, self.keys, episodes)
        self._channel = self.model.channel(scenario, self._topology)
        self.absent = np.zeros((len(episodes), scenario.users), bool)
        self.outside = np.zeros((len(episodes), scenario.channels), bool)
        self._bursting = self.arrived = np.zeros(self.absent.shape, bool)  # a packet, in this slot
        self._draw_slot()

    @property
    def moment(self) -> Moment:
        return Moment(self.scenario, self.keys, self.slot, self.links, self.absent, self.outside)

    @property
    def unavailable(self) -> Array:
        """The links of absent users, and those on channels that a primary user holds."""
        return self.absent[:, :, None] | self.outside[:, None, :]

    def available_utility(self) -> Array:
        return np.where(self.unavailable, 0.0, self.links.foreseeable)

    def advance(self) -> None:
        self.slot += 1
        self._draw_slot()

    def _draw_slot(self) -> None:
        self._draw_links()
        s = self.scenario
        if s.leave_probability:
            rates = s.leave_probability, s.join_probability
            self.absent = self._switch(self.absent, randomness.PRESENCE, *rates)
        if s.outside_start_probability:
            rates = s.outside_start_probability, s.outside_stop_probability
            self.outside = self._switch(self.outside, randomness.OUTSIDE, *rates)
        if arrivals := self.model.traffic.arrival_chain(s):
            self._bursting = self._switch(self._bursting, randomness.ARRIVALS, *arrivals)
            self.arrived = self._bursting & ~self.absent

    def _draw_links(self) -> None:
        block_fading = not self.model.csi.exact  # or one sample would tell a radio its gain
        if moved := self.slot > 0 and self._topology.moving:
            self._topology.move(self.slot)
        if self.slot == 0 or moved or self._channel.varying:
            mean_gain, self.gain = self._channel.gains(self.slot)  # before any block fading
            if self.slot == 0 or moved:
                self._link = self.model.link(self.scenario, self._topology.direct(mean_gain))
            self.links = links = self._topology.links(self._link.alone, self.gain)
            if block_fading:
                self._expected = self.model.link.expected_utility(self.scenario, links.rate, links.power)
        if block_fading:
            gain = faded(self.keys, randomness.BLOCK_FADING, self.slot, self.gain)
            self.links = self._topology.links(self._link.alone, gain)._replace(expected=self._expected)

    def _switch(self, on: Array, stream: int, start: float, stop: float) -> Array:
        """One step of two-state Markov chains, which begin in their steady state."""
        draws = randomness.uniform(self.keys, stream, self.slot, on.shape[1])
        if self.slot == 0:
            return draws < start / (start + stop)
        return (on & (draws >= stop)) | (~on & (draws < start))
