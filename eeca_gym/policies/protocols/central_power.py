"""Central power control with all gains: WMMSE, fractional programming and Dinkelbach's method."""

import math
from collections import deque
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym._internal.settings import check_fields, setting
from eeca_gym.oracles.base import one_to_one
from eeca_gym.oracles.power_search import PowerProblem, search_powers
from eeca_gym.oracles.powers import power_problems, schedule_of
from eeca_gym.policies.base import CentralPolicy
from eeca_gym.policies.protocols.central import scheduled_action
from eeca_gym.simulation.actions import AnyAction
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.world import World

_MOST_SWEEPS = 100
_STAYING_BONUS = 1e-9  # so that rounding does not move a link back and forth


@dataclass(kw_only=True)
class Wmmse(CentralPolicy):
    """Weighted minimum mean square error (Shi et al.), for the sum rate; not distributed."""

    iterations: int = setting(100, "from full power", 1, 1e6)
    delay: int = setting(0, "the age of the gains that it knows, in slots", 0, 1e7)
    _tie_weight: ClassVar[float] = 0  # of the uncapped rate, where channels have the same rate at the cap

    def __post_init__(self) -> None:
        check_fields(self)

    def command(self, networks: Networks) -> AnyAction:
        world = networks.world
        if world.slot == 0:
            self._plans = deque[tuple[Array, Array]](maxlen=self.delay + 1)
        if world.slot == 0 or world.scenario.changing or world.disturbed:
            self._plans.append(self._plan(world))
        return scheduled_action(*self._plans[0])

    def _plan(self, world: World) -> tuple[Array, Array]:
        problems = list(power_problems(world))
        if world.links.cross_gain is not None:
            channels = np.array(
                [_channels_at_full_power(each.gain, each.cap, self._tie_weight) for each in problems]
            )
        else:
            channels = one_to_one(world)[0]
        return schedule_of(world, np.array([*map(self._solved, problems, channels)]))

    def _solved(self, problem: PowerProblem, channel: Array) -> Array:
        users = np.arange(len(channel))
        together = (channel[:, None] == channel) & (channel >= 0)
        gain = problem.gain[channel[:, None], users[:, None], users] * together
        return np.array([channel, _quadratic_transform(gain, self.iterations)])


@dataclass(kw_only=True)
class FractionalProgramming(Wmmse):
    """Shen and Yu's closed-form fractional programming, which here has the iterates of wmmse."""


@dataclass(kw_only=True)
class Dinkelbach(Wmmse):
    """Dinkelbach's method over interference pricing, for the energy objectives; not distributed."""

    # Of two channels that reach the cap at full power, the one with more to spare needs less energy.
    _tie_weight: ClassVar[float] = 1e-6

    def _solved(self, problem: PowerProblem, channel: Array) -> Array:
        start = np.array([channel, np.ones(len(channel))])
        return search_powers(tuple(problem), start, 0, 0.0, self.iterations, 0)


@kernel
def _channels_at_full_power(gain: Array, cap: float, tie_weight: float) -> Array:
    """Each link in turn takes the channel that gives the highest sum rate, until none moves."""
    channels, users, _ = gain.shape
    channel = np.full(users, -1)
    for _ in range(_MOST_SWEEPS):
        moved = False
        for n in range(users):
            old, channel[n] = channel[n], -1
            best, most = -1, -np.inf
            for k in range(channels):
                added = _added_rate(gain[k], cap, channel, n, k) + _STAYING_BONUS * (k == old)
                if tie_weight:
                    added += tie_weight * _added_rate(gain[k], np.inf, channel, n, k)
                if gain[k, n, n] > 0 and added > most:
                    best, most = k, added
            channel[n], moved = best, moved or best != old
        if not moved:
            break
    return channel


@kernel
def _added_rate(gain: Array, cap: float, channel: Array, n: int, k: int) -> float:
    added, own_noise = 0.0, 1.0
    for j in range(len(channel)):
        if channel[j] == k:
            own_noise, noise = own_noise + gain[j, n], 1.0
            for i in range(len(channel)):
                noise += gain[i, j] * ((channel[i] == k) & (i != j))
            before, after = min(gain[j, j] / noise, cap), min(gain[j, j] / (noise + gain[n, j]), cap)
            added += math.log((1 + after) / (1 + before))
    return added + math.log1p(min(gain[n, n] / own_noise, cap))


@kernel
def _quadratic_transform(gain: Array, iterations: int) -> Array:
    """Shares of the maximum power, for gains over the noise as (transmitters, receivers).

    In WMMSE's terms, `weight` is w and `y_squared` is w u^2.
    """
    users = len(gain)
    share, weight, y_squared, noise = np.ones(users), np.empty(users), np.empty(users), np.empty(users)
    for _ in range(iterations):
        noise[:] = 1
        for i in range(users):
            for j in range(users):
                noise[j] += gain[i, j] * share[i] * (i != j)
        for j in range(users):
            signal = gain[j, j] * share[j]
            weight[j] = 1 + signal / noise[j]
            y_squared[j] = weight[j] * signal / (signal + noise[j]) ** 2
        for i in range(users):
            cost = 0.0
            for j in range(users):
                cost += gain[i, j] * y_squared[j]
            wanted = y_squared[i] * weight[i] * gain[i, i] / max(cost, 1e-150) ** 2
            share[i] = min(wanted, 1.0) * (wanted > 1e-100)  # denormal numbers are slow
    return share
