"""What no action can change: the links, who is present, and which channels an outside network holds."""

from collections.abc import Sequence

import numpy as np

from eeca_gym import randomness
from eeca_gym.compiled import Array
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channels import MakeChannels


class World:
    """A batch of episodes at one slot. What changes is replaced and never edited, so it is safe to keep."""

    def __init__(
        self, scenario: Scenario, seed: int | Sequence[int], episodes: Array, channels: MakeChannels
    ) -> None:
        self.scenario = scenario
        self.episodes = episodes
        self.keys = randomness.episode_keys(seed, episodes)
        self.slot = 0
        self._channels = channels(scenario, self.keys, episodes)
        self.links = self._channels.links(0)
        self.absent = np.zeros((len(episodes), scenario.users), bool)
        self.outside = np.zeros((len(episodes), scenario.channels), bool)
        self._come_and_go()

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

    def _switch(self, on: Array, purpose: int, start: float, stop: float) -> Array:
        """One step of two-state Markov chains, which begin in their steady state."""
        draws = randomness.uniform(self.keys, purpose, self.slot, on.shape[1])
        if self.slot == 0:
            return draws < start / (start + stop)
        return np.where(on, draws >= stop, draws < start)
