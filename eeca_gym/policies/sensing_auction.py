"""The sensing auction: eeca-gym's own protocol, not the paper's."""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.policies.base import Protocol, best_two, bid_backoff, holders, pick
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.tones import IDLE
from eeca_gym.simulation.view import View

FIRST_EPSILON = 0.05  # where epsilon scaling starts


def scaling_plan(epsilon: float, scaling: float, users: int, channels: int) -> tuple[bool, float, float]:
    """Whether to scale, the first epsilon, and the highest bid there can be.

    Scaling carries prices from phase to phase, which keeps the guarantee only if every channel ends up
    taken. So it needs N = K, and nobody stays silent; bids can then pass 1.
    """
    if scaling > 1 and users == channels > 1 and epsilon < FIRST_EPSILON:
        return True, FIRST_EPSILON, 3 * (1 + FIRST_EPSILON)
    return False, epsilon, 1 + epsilon


@dataclass(kw_only=True)
class SensingAuction(Protocol):
    """Ours: a tone's onset reveals the winning bid, so everyone bids against the true prices."""

    epsilon: float = 0.01
    scaling: float = 1.0  # above 1, epsilon starts coarse and shrinks by this factor whenever all are placed
    decay: float = 0.0  # the share by which prices fall in each slot, for changing scenarios
    margin: float = 0.1  # how far a holder's profit may trail its best before it moves, in such scenarios
    restart: int | None = 0  # holders move on by themselves once their channel falls behind
    persistence: float = 0.5
    curve: float = 1.0

    def idle_settings(self, scenario: Scenario) -> dict[str, str]:
        idle = super().idle_settings(scenario)
        if not scenario.changing:
            idle["margin"] = "unless the scenario changes over time"
        scales = scaling_plan(self.epsilon, self.scaling, scenario.users, scenario.channels)[0]
        if scenario.changing or scenario.minislots or not scales:
            idle["scaling"] = (
                f"without N = K, fixed conditions, no mini-slots and epsilon below {FIRST_EPSILON}"
            )
        return idle

    def reset(self, view: View) -> None:
        scaling = 1.0 if view.changing or view.minislots else self.scaling
        self._scaled, self._first, self._ceiling = scaling_plan(
            self.epsilon, scaling, view.users, view.channels
        )
        self._price = np.zeros((view.rows, view.channels))
        self._step = np.full(view.rows, self._first)

    def act(self, view: View) -> Action:
        assigned = view.won.copy() if self._scaled else holders(view, self.persistence)
        # A fresh winner trails its best profit by exactly epsilon, so it must take more to move it.
        tolerance = np.full(view.rows, self.epsilon + self.margin if view.changing else np.inf)
        onset = self.recall(view)
        if self.starting(view):
            self.reset(view)
            assigned[:] = False
        else:
            self._hear_prices(onset)
            if self._scaled:
                tolerance = self._next_phase(view)

        profit = view.usable_utility - self._price
        own = pick(profit, view.channel)
        wanted, best, second = best_two(profit)
        assigned &= own >= best - tolerance
        if not self._scaled:  # silence is worth 0
            second = np.maximum(second, 0)
            wanted = np.where(best > 0, wanted, -1)

        channel = np.where(assigned, view.channel, wanted)
        bid = pick(self._price, channel) + np.where(assigned, 0, best - second + self._step)
        return Action(channel, bid_backoff(bid, self._ceiling, self.curve))

    def _hear_prices(self, onset: Array) -> None:
        heard = np.clip(1 - onset, 0, 1) ** (1 / self.curve) * self._ceiling
        if self._scaled:  # a channel let go between phases keeps its price
            heard = np.where(onset < IDLE, heard, self._price)
        self._price = heard * (1 - self.decay)

    def _next_phase(self, view: View) -> Array:
        """Shrink epsilon once every channel is taken. Returns how far a holder may trail its best profit."""
        ended = (view.onset < IDLE).all(axis=1) & (self._step > self.epsilon)
        self._step[ended] = np.maximum(self._step[ended] / self.scaling, self.epsilon)
        self._price[ended] -= self._price[ended].min(axis=1, keepdims=True)
        return np.where(ended, self._step, np.inf)
