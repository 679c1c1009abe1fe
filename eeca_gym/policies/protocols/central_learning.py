"""Central references that pool what all users have observed, and know nothing more.

Such a controller is called *causal*, because it sees neither the true gains of the whole network nor the
future. It shows what the users could gain by talking to each other. docs/protocols/central.md has the steps.

A *cross gain* is the gain from one link's transmitter to another link's receiver. A receiver's *noise rise*
is its noise plus interference, divided by the noise alone.
"""

from collections import deque
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting_like, tunable
from eeca_gym._internal.threads import call_on_all_cores
from eeca_gym.oracles.base import best_assignment
from eeca_gym.oracles.power_grid import MOST_USERS_ON_A_GRID, best_on_a_grid
from eeca_gym.oracles.power_search import PowerProblem, search_powers
from eeca_gym.oracles.powers import all_silent, power_problems, schedule_of
from eeca_gym.oracles.sender_search import search_sender_sets
from eeca_gym.oracles.sender_sets import ReuseProblem
from eeca_gym.oracles.spatial import reuse_problems
from eeca_gym.policies.base import CentralPolicy, Tunable, at_channel, channel_mask
from eeca_gym.policies.protocols.bandits import StakeAuction, optimistic_utility
from eeca_gym.policies.protocols.central import scheduled_action
from eeca_gym.radio.power import noise_power_w
from eeca_gym.simulation.actions import Action, AnyAction
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.view import View

# This is the effort of each slot's search at a target rate. See `search_sender_sets`.
_ROUNDS_PER_USER = 3
# This is the effort of each slot's search with chosen power. See `search_powers`.
_MOVES_PER_USER = 6
_TEMPERATURE = 0.2
_POLISHING_ROUNDS = 4

_REMEMBERED_SLOTS = 64  # The cross gains are fitted to the measurements of this many slots.
_UPDATES_PER_SLOT = 3  # Each slot's fit goes on from the last slot's estimates, so a few updates are enough.
# A link is dead if its SNR is below 1, and is also below the best link's SNR by more than this factor.
_DEAD_BELOW_THE_BEST = 100


@dataclass(kw_only=True)
class CentralUcb(Tunable, CentralPolicy):
    """A central controller plays the best assignment of all users' optimistic estimates of their utilities.

    The estimates are those of stake-auction. The controller is not distributed, but it knows only the samples
    that the users have taken. So it shows what the users could gain by talking to each other.
    """

    explore: int = setting_like(
        StakeAuction,
        "explore",
        meaning="The number of slots at the start in which each user gets the channels that it has not yet "
        "sampled first. At 0, there is no such phase.",
    )
    prior: float = setting_like(StakeAuction, "prior", default=1.0)
    bonus: float = setting_like(StakeAuction, "bonus")
    taper: float = setting_like(StakeAuction, "taper")

    def command(self, networks: Networks) -> AnyAction:
        view = View(networks)
        utility = optimistic_utility(view, self.prior, self.bonus, self.taper) * view.present[:, None]
        if view.slot < self.explore:
            usable_and_untried = (utility > 0) & (view.samples == 0)
            utility = utility + usable_and_untried
        return scheduled_action(best_assignment(utility.reshape(-1, view.users, view.channels)))


@dataclass(kw_only=True)
class CentralReuse(Tunable, CentralPolicy):
    """A central controller estimates the interference between links, and searches for the best schedule.

    The controller fits the cross gains, which are the gains between different links, to the interference
    that the receivers have measured. In each slot it runs a short form of the oracle's search on those
    estimates. It is not distributed, but it knows only what the users have observed.
    """

    prior_db: float = tunable(
        -20.0,
        "The first guess of every gain between two different links, in dB relative to a typical link's own "
        "gain.",
        allowed=(-200, 100),
        search=(-40, 0),
        symbol=r"L_{\mathrm{prior}}",
    )
    prior_weight: float = tunable(
        0.1,
        "The weight of that first guess in the mean gain between two links over all channels. A channel that "
        "has been measured often has a weight near 1.",
        allowed=(1e-3, 100),
        search=(0.005, 0.5),
        symbol=r"w_{\mathrm{prior}}",
    )
    pooling: float = tunable(
        0.1,
        "The strength with which the estimated gain between two links on one channel is pulled towards its "
        "mean over all channels. A value of 1 weighs about as much as one clear measurement.",
        allowed=(1e-3, 100),
        search=(0.01, 0.6),
        symbol=r"w_{\mathrm{pooling}}",
    )
    reciprocity: float = tunable(
        0.3,
        "The weight of the gain from link B to link A as evidence about the gain from A to B. At 0, the two "
        "directions are estimated separately.",
        allowed=(0, 1),
        symbol=r"w_{\mathrm{reciprocity}}",
    )
    sensing_slots: int = tunable(
        2,
        "The number of slots at the start in which a user listens before it sends on a new channel. It has "
        "no effect where users choose their power.",
        allowed=(0, 10**7),
        search=(0, 8),
        symbol=r"T_{\mathrm{sensing}}",
    )
    settings_need: ClassVar[dict[str, Trait]] = {"sensing_slots": Trait.TARGET_RATE}

    def command(self, networks: Networks) -> AnyAction:
        view = View(networks)
        known_links = networks.csi.links
        shape = known_links.utility.shape  # It is (networks, users, channels).
        noise_w = noise_power_w(networks.scenario)
        if view.slot == 0:
            self._start_from_the_prior(np.maximum(known_links.mean_gain / noise_w, 1e-30), view)
        else:
            sent_w = channel_mask(view, view.channel) * view.power_w[:, None]
            # A primary user makes the noise rise infinite, which says nothing about the cross gains.
            noise_rise = np.where(np.isinf(view.noise_rise), 1, view.noise_rise)
            self._history.append(np.reshape((sent_w, noise_rise), (2, *shape)).swapaxes(2, 3))
            self._fit_cross_gains(*np.stack(self._history, axis=3))
        # This object stands in for a `World`, and has all that the oracles' searches read of one.
        believed_world: Any = SimpleNamespace(
            scenario=networks.scenario,
            model=networks.model,
            links=known_links._replace(cross_gain=self._cross_gain.transpose(0, 2, 3, 1) * noise_w),
            absent=~view.present.reshape(shape[:2]),
            unavailable=~(view.present[:, None] & (view.usable_utility > 0)).reshape(shape),
        )
        if view.chooses_power:
            return self._schedule_with_powers(believed_world, view)
        return self._schedule_at_target_rate(believed_world, view)

    def _start_from_the_prior(self, own_gain: Array, view: View) -> None:
        """Set up the estimates from each link's own mean gain over the noise power, as (networks, users)."""
        networks, users = own_gain.shape
        # The prior follows the geometric mean of the links' own gains. Dead links are left out of that mean,
        # because one of them would drag it down to nearly 0.
        snr = own_gain * view.max_power_w.reshape(networks, users)
        alive = snr >= np.minimum(snr.max(axis=1, keepdims=True) / _DEAD_BELOW_THE_BEST, 1)
        typical_gain = np.exp(np.log(own_gain).mean(axis=1, where=alive))[:, None, None, None]
        # These three gains are divided by the noise power. Their shape is (networks, channels, transmitters,
        # receivers), except that the prior and the mean have one entry for all channels.
        self._prior_gain = typical_gain * 10 ** (self.prior_db / 10) * (1 - np.eye(users))
        self._mean_gain = self._prior_gain
        self._cross_gain = self._prior_gain.repeat(view.channels, axis=1)
        # Each entry holds one slot's powers and noise rises, as (2, networks, channels, users).
        self._history = deque[Array](maxlen=_REMEMBERED_SLOTS)
        # The last schedule is (networks, 2, users): channels, and then powers as shares of the maximum.
        self._schedules = np.tile(all_silent(users), (networks, 1, 1))

    def _fit_cross_gains(self, sent_w: Array, noise_rise: Array) -> None:
        """Improve the estimated cross gains, so that the powers sent explain the noise rises measured.

        The method is the multiplicative update for the Itakura-Saito divergence, which measures relative
        errors. Both arguments are (networks, channels, slots, users).
        """
        for _ in range(_UPDATES_PER_SLOT):
            predicted_rise = 1 + sent_w @ self._cross_gain
            # The evidence for a path is its share of the predicted noise rise, summed over the slots.
            evidence = self._cross_gain * (sent_w.swapaxes(2, 3) @ (1 / predicted_rise))
            # The same sum follows, with each slot weighted by its measured rise over its predicted rise.
            rise_ratio = noise_rise / predicted_rise
            measured_evidence = self._cross_gain * (sent_w.swapaxes(2, 3) @ (rise_ratio / predicted_rise))
            pooled_total = self._cross_gain * measured_evidence + self.pooling * self._mean_gain
            self._cross_gain = pooled_total / (evidence + self.pooling)

            # The mean over channels also counts the path in the reverse direction, and the prior.
            weight = evidence / (evidence + 1)
            channel_sums = np.sum([weight * self._cross_gain, weight], axis=2, keepdims=True)
            total_gain, total_weight = channel_sums + self.reciprocity * channel_sums.swapaxes(3, 4)
            total_gain += self.prior_weight * self._prior_gain
            self._mean_gain = total_gain / (total_weight + self.prior_weight)

    def _schedule_with_powers(self, believed_world: Any, view: View) -> AnyAction:
        """Search for channels and powers, starting from the last slot's schedule."""
        effort = _MOVES_PER_USER * view.users, _TEMPERATURE, _POLISHING_ROUNDS

        def improve(schedule: Array, problem: PowerProblem) -> None:
            schedule[:] = search_powers(tuple(problem), schedule, *effort, view.slot)
            if view.users <= MOST_USERS_ON_A_GRID:
                schedule[:] = best_on_a_grid(problem, schedule)

        call_on_all_cores(improve, zip(self._schedules, power_problems(believed_world), strict=True))
        return scheduled_action(*schedule_of(believed_world, self._schedules))

    def _schedule_at_target_rate(self, believed_world: Any, view: View) -> AnyAction:
        """Search for each channel's senders, starting from the last slot's schedule."""
        rounds = _ROUNDS_PER_USER * view.users

        def improve(schedule: Array, problem: ReuseProblem) -> None:
            schedule[:] = search_sender_sets(problem, rounds, schedule.astype(int), view.slot)

        call_on_all_cores(improve, zip(self._schedules[:, 0], reuse_problems(believed_world), strict=True))
        channel = self._schedules[:, 0].astype(int).ravel()

        # At first the controller does not know who can share a channel. So newcomers listen before they
        # send, and carrier sensing lets the strongest of them go first.
        sensing = view.slot < self.sensing_slots
        if sensing and view.slot == 0:
            channel = view.utility.argmax(axis=1)
        listens_first = sensing & ~(view.won & (channel == view.channel))
        utility = at_channel(view.utility, channel).clip(0, 1)
        return Action(channel, listens_first * np.minimum(2 * np.sqrt(1 - utility), 1))
