"""Central power control that knows all gains: WMMSE, fractional programming and Dinkelbach's method.

Each controller first gives every link a channel, and then optimises the powers with those channels fixed.
A power is written as a *share* of the link's maximum power. A *gain* here is scaled so that the noise is 1
and the maximum power is 1, as in `PowerProblem`. The *cap* is the SINR above which a link's rate stops
rising. docs/protocols/power-control.md has the steps.
"""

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

_MOST_SWEEPS = 100  # The choice of channels stops after this many passes over the links.
_STAYING_BONUS = 1e-9  # This keeps rounding errors from moving a link back and forth between two channels.


@dataclass(kw_only=True)
class Wmmse(CentralPolicy):
    """A central controller sets the powers for a high sum rate, by weighted minimum mean square error.

    The method is the WMMSE of Shi et al. (2011). The controller knows all gains, and first gives each link
    the channel that is best for the sum rate at full power. It raises the sum rate whatever the scenario's
    objective is. It is not distributed.
    """

    iterations: int = setting(
        100, "The number of times that the powers are updated for each schedule, from full power.", 1, 1e6
    )
    delay: int = setting(
        0,
        "The age of the gains that the controller knows, in slots. At 0, it knows the current gains.",
        0,
        1e7,
    )
    # This weight on the uncapped rate breaks ties between channels that have the same rate at the cap.
    _tie_weight: ClassVar[float] = 0

    def __post_init__(self) -> None:
        check_fields(self)

    def command(self, networks: Networks) -> AnyAction:
        world = networks.world
        if world.slot == 0:
            # The oldest plan in this queue is the one that is played, which produces the delay.
            self._plans = deque[tuple[Array, Array]](maxlen=self.delay + 1)
        if world.slot == 0 or world.scenario.changing or world.disturbed:
            self._plans.append(self._plan(world))
        return scheduled_action(*self._plans[0])

    def _plan(self, world: World) -> tuple[Array, Array]:
        """Return each user's channel and its power in watts for the current gains, as (networks, users)."""
        problems = list(power_problems(world))
        if world.links.cross_gain is not None:
            channels = np.array(
                [_channels_at_full_power(problem.gain, problem.cap, self._tie_weight) for problem in problems]
            )
        else:  # In one collision domain, no two links can share a channel.
            channels = one_to_one(world)[0]
        return schedule_of(world, np.array(list(map(self._optimise_powers, problems, channels))))

    def _optimise_powers(self, problem: PowerProblem, channel: Array) -> Array:
        """Return one network's schedule as (2, users): the channels, and then the shares of power."""
        users = np.arange(len(channel))
        on_same_channel = (channel[:, None] == channel) & (channel >= 0)
        gain = problem.gain[channel[:, None], users[:, None], users] * on_same_channel
        return np.array([channel, _sum_rate_powers(gain, self.iterations)])


@dataclass(kw_only=True)
class FractionalProgramming(Wmmse):
    """A central controller sets the powers for a high sum rate, by closed-form fractional programming.

    The method is that of Shen and Yu (2018). With one antenna at each end of a link, its iteration is the
    same as that of wmmse, so the two policies give the same results. It is not distributed.
    """


@dataclass(kw_only=True)
class Dinkelbach(Wmmse):
    """A central controller sets the powers for the scenario's objective, by Dinkelbach's method.

    The method suits the objectives that count bits per joule. It puts a price on energy, which is the
    efficiency reached so far, and a price on the interference that each link causes. Each link then takes
    the power that is best at those prices. The controller knows all gains, and is not distributed.
    """

    # If two channels both reach the cap at full power, the one with more SINR to spare needs less energy.
    _tie_weight: ClassVar[float] = 1e-6

    def _optimise_powers(self, problem: PowerProblem, channel: Array) -> Array:
        full_power = np.array([channel, np.ones(len(channel))])
        # With no moves between channels, the oracle's search runs only its rounds of Dinkelbach's method.
        moves, temperature, seed = 0, 0.0, 0
        return search_powers(tuple(problem), full_power, moves, temperature, self.iterations, seed)


@kernel
def _channels_at_full_power(gain: Array, cap: float, tie_weight: float) -> Array:
    """Let each link in turn take the channel that gives the highest sum rate, until no link moves.

    Args:
        gain: The gains of one network, as (channels, transmitters, receivers).
        cap: The SINR above which a link's rate stops rising.
        tie_weight: The weight with which the sum rate without the cap is added.

    Returns:
        Each link's channel, or -1 if it can use none, as (users,).
    """
    channels, users, _ = gain.shape
    channel = np.full(users, -1)
    for _ in range(_MOST_SWEEPS):
        moved = False
        for user in range(users):
            old_channel = channel[user]
            channel[user] = -1
            best_channel, best_rate = -1, -np.inf
            for candidate in range(channels):
                rate = _added_rate(gain[candidate], cap, channel, user, candidate)
                rate += _STAYING_BONUS * (candidate == old_channel)
                if tie_weight:
                    rate += tie_weight * _added_rate(gain[candidate], np.inf, channel, user, candidate)
                if gain[candidate, user, user] > 0 and rate > best_rate:
                    best_channel, best_rate = candidate, rate
            channel[user] = best_channel
            moved = moved or best_channel != old_channel
        if not moved:
            break
    return channel


@kernel
def _added_rate(gain: Array, cap: float, channel: Array, newcomer: int, joined_channel: int) -> float:
    """Return the change in the sum rate, in nats, if a silent link joins a channel. All send at full power.

    `gain` is (transmitters, receivers) on the joined channel, and `channel` holds every link's channel.
    """
    others_change = 0.0
    newcomer_noise = 1.0  # Each noise here includes the interference.
    for member in range(len(channel)):
        if channel[member] == joined_channel:
            newcomer_noise += gain[member, newcomer]
            noise = 1.0
            for sender in range(len(channel)):
                noise += gain[sender, member] * ((channel[sender] == joined_channel) & (sender != member))
            sinr_before = min(gain[member, member] / noise, cap)
            sinr_after = min(gain[member, member] / (noise + gain[newcomer, member]), cap)
            others_change += math.log((1 + sinr_after) / (1 + sinr_before))
    return others_change + math.log1p(min(gain[newcomer, newcomer] / newcomer_noise, cap))


@kernel
def _sum_rate_powers(gain: Array, iterations: int) -> Array:
    """Return each link's share of its maximum power, after iterating the quadratic transform from full power.

    `gain` is (transmitters, receivers), with 0 between links on different channels. `y_squared` is the
    square of the auxiliary variable y of fractional programming. In the terms of WMMSE, `weight` is w and
    `y_squared` is w * u**2.
    """
    users = len(gain)
    share = np.ones(users)
    weight, y_squared = np.empty(users), np.empty(users)
    noise = np.empty(users)  # It includes the interference.
    for _ in range(iterations):
        noise[:] = 1
        for sender in range(users):
            for receiver in range(users):
                noise[receiver] += gain[sender, receiver] * share[sender] * (sender != receiver)
        for link in range(users):
            signal = gain[link, link] * share[link]
            weight[link] = 1 + signal / noise[link]
            y_squared[link] = weight[link] * signal / (signal + noise[link]) ** 2
        for link in range(users):
            cost = 0.0
            for receiver in range(users):
                cost += gain[link, receiver] * y_squared[receiver]
            wanted_share = y_squared[link] * weight[link] * gain[link, link] / max(cost, 1e-150) ** 2
            # A vanishing share is set to 0, because arithmetic on denormal numbers is slow.
            share[link] = min(wanted_share, 1.0) * (wanted_share > 1e-100)
    return share
