"""Central references that pool what all radios have observed, and know nothing more."""

from collections import deque
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import tunable
from eeca_gym.oracles.base import best_assignment
from eeca_gym.oracles.power_grid import MOST_USERS_ON_A_GRID, best_on_a_grid
from eeca_gym.oracles.power_search import search_powers
from eeca_gym.oracles.powers import all_silent, power_problems, schedule_of
from eeca_gym.oracles.sender_search import search_sender_sets
from eeca_gym.oracles.spatial import reuse_problems
from eeca_gym.policies.base import CentralPolicy, Tunable, chosen, pick
from eeca_gym.policies.protocols.bandits import optimistic_utility
from eeca_gym.policies.protocols.central import scheduled_action
from eeca_gym.radio.power import noise_power_w
from eeca_gym.simulation.actions import Action, AnyAction
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.view import View

_ROUNDS_PER_USER, _MOVES_PER_USER, _TEMPERATURE, _POLISHING_ROUNDS = 3, 6, 0.2, 4  # of a slot's search
_REMEMBERED_SLOTS = 64
_DEAD_BELOW_THE_BEST = 100  # a link is dead if it is this much weaker than the best, and under the noise too
_ITERATIONS = 3  # of the estimates in each slot, from the last ones


@dataclass(kw_only=True)
class CentralUcb(Tunable, CentralPolicy):
    """The Hungarian assignment of all radios' optimistic estimates; not distributed, but causal."""

    explore: int = tunable(16, 0, 10**7, (0, 24))
    prior: float = tunable(1.0, 0.01, 100, (0.05, 3))
    bonus: float = tunable(0.5, 0, 100, (0, 1.2))
    taper: float = tunable(1.0, 0, 100, (0, 3))

    def command(self, networks: Networks) -> AnyAction:
        view = View(networks)
        index = optimistic_utility(view, self.prior, self.bonus, self.taper) * view.present[:, None]
        if view.slot < self.explore:
            index = index + (index > 0) * (view.samples == 0)
        return scheduled_action(best_assignment(index.reshape(-1, view.users, view.channels)))


@dataclass(kw_only=True)
class CentralReuse(Tunable, CentralPolicy):
    """The oracle's search, on cross gains fitted to the interference heard; not distributed, but causal."""

    prior_db: float = tunable(-20.0, -200, 100, (-40, 0))
    prior_weight: float = tunable(0.1, 1e-3, 100, (0.005, 0.5))
    pooling: float = tunable(0.1, 1e-3, 100, (0.01, 0.6))
    reciprocity: float = tunable(0.3, 0, 1)
    sensing_slots: int = tunable(2, 0, 10**7, (0, 8))
    settings_need: ClassVar[dict[str, Trait]] = {"sensing_slots": Trait.TARGET_RATE}

    def command(self, networks: Networks) -> AnyAction:
        scenario, view, own = networks.scenario, View(networks), networks.csi.links
        shape, noise_w = own.utility.shape, noise_power_w(scenario)
        if view.slot == 0:
            self._begin(np.maximum(own.mean_gain / noise_w, 1e-30), view)
        else:
            rise = np.where(np.isinf(view.noise_rise), 1, view.noise_rise)  # a primary user tells nothing
            measured = chosen(view, view.channel) * view.power_w[:, None], rise
            self._history.append(np.reshape(measured, (2, *shape)).swapaxes(2, 3))
            self._fit(*np.stack(self._history, axis=3))
        believed: Any = SimpleNamespace(  # all that a search reads of a World
            scenario=scenario,
            model=networks.model,
            links=own._replace(cross_gain=self._gain.transpose(0, 2, 3, 1) * noise_w),
            absent=~view.present.reshape(shape[:2]),
            unavailable=~(view.present[:, None] & (view.usable_utility > 0)).reshape(shape),
        )
        return self._powers(believed, view) if view.chooses_power else self._senders(believed, view)

    def _begin(self, own_gain: Array, view: View) -> None:
        (networks, users), channels = own_gain.shape, view.channels
        # The prior follows the links' own gains, and a dead link would drag their geometric mean to nothing.
        snr = own_gain * view.max_power_w.reshape(networks, users)
        alive = snr >= np.minimum(snr.max(axis=1, keepdims=True) / _DEAD_BELOW_THE_BEST, 1)
        typical = np.exp(np.log(own_gain).mean(axis=1, where=alive))[:, None, None, None]
        self._prior = self._mean = typical * 10 ** (self.prior_db / 10) * (1 - np.eye(users))
        self._gain = self._prior.repeat(channels, axis=1)  # over the noise, from each sender to each receiver
        self._history = deque[Array](maxlen=_REMEMBERED_SLOTS)
        self._found = np.tile(all_silent(users), (networks, 1, 1))

    def _fit(self, sent_w: Array, rise: Array) -> None:
        """Itakura-Saito multiplicative updates, from arrays of (networks, channels, slots, users)."""
        for _ in range(_ITERATIONS):
            predicted = 1 + sent_w @ self._gain
            evidence, scaled = (
                self._gain * (sent_w.swapaxes(2, 3) @ (y / predicted)) for y in (1, rise / predicted)
            )
            self._gain = (self._gain * scaled + self.pooling * self._mean) / (evidence + self.pooling)
            weight = evidence / (evidence + 1)
            sums = np.sum([weight * self._gain, weight], axis=2, keepdims=True)
            total, count = sums + self.reciprocity * sums.swapaxes(3, 4)
            self._mean = (total + self.prior_weight * self._prior) / (count + self.prior_weight)

    def _powers(self, believed: Any, view: View) -> AnyAction:
        effort = _MOVES_PER_USER * view.users, _TEMPERATURE, _POLISHING_ROUNDS
        for found, problem in zip(self._found, power_problems(believed), strict=True):
            found[:] = search_powers(tuple(problem), found, *effort, view.slot)
            if view.users <= MOST_USERS_ON_A_GRID:
                found[:] = best_on_a_grid(problem, found)
        return scheduled_action(*schedule_of(believed, self._found))

    def _senders(self, believed: Any, view: View) -> AnyAction:
        """Until it knows who can share a channel, carrier sensing lets the strongest newcomers go first."""
        for found, problem in zip(self._found[:, 0], reuse_problems(believed), strict=True):
            found[:] = search_sender_sets(
                problem, _ROUNDS_PER_USER * view.users, found.astype(int), view.slot
            )
        channel, sensing = self._found[:, 0].astype(int).ravel(), view.slot < self.sensing_slots
        if sensing and view.slot == 0:
            channel = view.utility.argmax(axis=1)
        newcomer = sensing & ~(view.won & (channel == view.channel))
        return Action(
            channel, newcomer * np.minimum(2 * np.sqrt(1 - pick(view.utility, channel).clip(0, 1)), 1)
        )
