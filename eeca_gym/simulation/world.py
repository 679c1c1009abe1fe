"""What no action can change: the gains, who is present, and which channels an outside network holds."""

from collections.abc import Sequence

import numpy as np

from eeca_gym import randomness
from eeca_gym.compiled import Array, kernel
from eeca_gym.radio import fading, geometry, power
from eeca_gym.scenario import Scenario


class World:
    """A batch of episodes at one slot. Arrays are replaced and never edited, so they are safe to keep."""

    def __init__(self, scenario: Scenario, seed: int | Sequence[int], episodes: Array) -> None:
        self.scenario = scenario
        self.episodes = episodes
        self.keys = randomness.episode_keys(seed, episodes)
        self.slot = 0
        if scenario.gains is not None:
            gain = scenario.gains[episodes % len(scenario.gains)]
            self.mean_gain = gain.mean(axis=2)
        else:
            self.mean_gain = geometry.draw_mean_gains(scenario, self.keys)
            if scenario.drift:
                self._phasors, self._turns = fading.draw_sinusoids(scenario, self.keys)
                gain = self._drifted_gain()
            else:
                gain = fading.draw_fixed_fading(scenario, self.keys)
                gain *= self.mean_gain[..., None]
        self.rate, self._snr = power.targets(scenario, self.mean_gain)
        self._set_gain(gain)
        self.previous_utility = self.utility
        self.absent = np.zeros((len(episodes), scenario.users), bool)
        self.outside = np.zeros((len(episodes), scenario.channels), bool)
        self._come_and_go()

    def advance(self) -> None:
        self.slot += 1
        if self.scenario.drift:
            self.previous_utility = self.utility
            self._set_gain(self._drifted_gain())
        self._come_and_go()

    def available_utility(self) -> Array:
        """The utilities, with 0 for absent users and for channels that the outside network holds."""
        return np.where(self.absent[:, :, None] | self.outside[:, None, :], 0.0, self.utility)

    def _set_gain(self, gain: Array) -> None:
        self.gain = gain
        self.power = power.required_power(self.scenario, self._snr, gain)
        self.utility = power.utilities(self.scenario, self.rate, self.power)

    def _drifted_gain(self) -> Array:
        trace = self.scenario.gains
        if trace is not None:
            return trace[(self.episodes + self.slot) % len(trace)]
        taps = np.empty(self._phasors.shape[:-1], complex)
        _sum_and_turn(self._phasors.reshape(taps.size, -1), self._turns.reshape(taps.size, -1), taps.ravel())
        return fading.power_response(self.scenario, taps) * self.mean_gain[..., None]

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


@kernel
def _sum_and_turn(phasors: Array, turns: Array, taps: Array) -> None:
    for tap in range(len(taps)):
        total = 0j
        for sinusoid in range(phasors.shape[1]):
            total += phasors[tap, sinusoid]
            phasors[tap, sinusoid] *= turns[tap, sinusoid]
        taps[tap] = total
