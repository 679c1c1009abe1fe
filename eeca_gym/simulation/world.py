"""What no action can change: the links, who is present, an outside network, and packets' arrivals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channel import MakeChannels


class Moment(NamedTuple):
    """What a contention keeps of its slot, so that it can be replayed after the world has moved on."""

    scenario: Scenario
    keys: Array
    slot: int
    outside: Array


class World:
    """A batch of episodes at one slot. What changes is replaced and never edited, so it is safe to keep."""

    def __init__(
        self, scenario: Scenario, seed: int | Sequence[int], episodes: Array, channels: MakeChannels
    ) -> None:
        self.scenario, self._made_from = scenario, (scenario, seed, episodes, channels)
        self.episodes = episodes
        self.keys = randomness.episode_keys(seed, episodes)
        self.slot = 0
        self._channels = channels(scenario, self.keys, episodes)
        self.links = self._channels.links(0)
        self.absent = np.zeros((len(episodes), scenario.users), bool)
        self.outside = np.zeros((len(episodes), scenario.channels), bool)
        self._bursting = self.arrived = np.zeros(self.absent.shape, bool)  # a packet, in this slot
        self._come_and_go()

    def from_the_start(self) -> "World":
        """The same episodes, to look ahead in."""
        return World(*self._made_from)

    def advance(self) -> None:
        self.slot += 1
        if self._channels.varying:
            self.links = self._channels.links(self.slot)
        self._come_and_go()

    @property
    def unavailable(self) -> Array:
        """The links of absent users, and those on channels that the outside network holds."""
        return self.absent[:, :, None] | self.outside[:, None, :]

    def available_utility(self) -> Array:
        return np.where(self.unavailable, 0.0, self.links.foreseeable)

    def _come_and_go(self) -> None:
        s = self.scenario
        if s.leave_probability:
            self.absent = self._switch(
                self.absent, randomness.PRESENCE, s.leave_probability, s.join_probability
            )
        if s.outside_start_probability:
            rates = s.outside_start_probability, s.outside_stop_probability
            self.outside = self._switch(self.outside, randomness.OUTSIDE, *rates)
        if s.packets:
            self._bursting = self._switch(self._bursting, randomness.ARRIVALS, *_arrival_chain(s))
            self.arrived = self._bursting & ~self.absent

    def _switch(self, on: Array, stream: int, start: float, stop: float) -> Array:
        """One step of two-state Markov chains, which begin in their steady state."""
        draws = randomness.uniform(self.keys, stream, self.slot, on.shape[1])
        if self.slot == 0:
            return draws < start / (start + stop)
        return (on & (draws >= stop)) | (~on & (draws < start))


def _arrival_chain(scenario: Scenario) -> tuple[float, float]:
    """The chances that a run of arrivals starts and stops."""
    rate = scenario.arrival_probability
    if not scenario.burst_slots:
        return rate, 1 - rate
    return rate / (1 - rate) / scenario.burst_slots, 1 / scenario.burst_slots
