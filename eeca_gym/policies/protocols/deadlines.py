"""Protocols for packets with deadlines: wait for a good fade, but not too long."""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import tunable
from eeca_gym.oracles.base import best_assignment
from eeca_gym.policies.base import CentralPolicy, Tunable, chosen, pick
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, AnyAction, Timers
from eeca_gym.simulation.addons.user_ids import round_robin
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.traffic import queues
from eeca_gym.simulation.view import View

_MOST_TURNS = 256  # of which an anonymous radio keeps count


def slots_to_spare(view: View) -> Array:
    """How long a user can wait and still deliver all its packets, one in each slot."""
    deadline, oldest_first = view.deadline_slots[:, None], view.packets[:, ::-1]
    left = np.minimum(deadline - np.arange(oldest_first.shape[1], 0, -1), view.slots - 1 - view.slot)
    return np.where(oldest_first, left + 1 - oldest_first.cumsum(axis=1), deadline).min(axis=1).clip(0)


@dataclass(kw_only=True)
class Threshold(Tunable):
    """Send on your best channel once its utility passes a threshold that falls as the deadline nears."""

    floor: float = tunable(0.55, 0, 1)
    ceiling: float = tunable(0.7, 0, 2, (0, 1.5))
    jitter: float = tunable(0.8, 0, 1)

    def act(self, view: View) -> Action:
        deadline, channel = view.deadline_slots, view.usable_utility.argmax(axis=1)
        left = np.minimum(deadline - 1 - queues(view.packets).oldest_age, view.slots - 1 - view.slot)
        threshold = self.floor + (self.ceiling - self.floor) * left / np.maximum(deadline - 1, 1)
        utility = pick(view.usable_utility, channel)
        backoff = (1 - self.jitter) * (1 - utility) + self.jitter * view.random()
        return Action(np.where(utility > threshold, channel, -1), backoff)


@dataclass(kw_only=True)
class _Waiting(Tunable):
    """What a user gains by sending now, over what it expects of waiting."""

    floor: float = tunable(0.5, 0, 1)
    patience: float = tunable(1.0, 0, 2)
    haste: float = tunable(0.3, 0, 1)
    luck: float = tunable(1.3, 0.01, 100, (0.3, 5))
    backlog: float = tunable(0.1, 0, 1, (0, 0.4))
    trend: float = tunable(0.7, 0, 10, (0, 2))

    def reset(self, view: View) -> None:
        self._best_before = view.utility.max(axis=1)

    def advantage(self, view: View) -> Array:
        """On each channel. It is below 0 where the user would rather sleep."""
        best = view.utility.max(axis=1)
        rising, self._best_before = best - self._best_before, best
        lucky_gain = np.maximum(self.luck * view.mean_gain[:, None], 1e-300)
        hope = view.utility_under(np.maximum(view.gain, 1e-300) / lucky_gain)[:, 0]
        later = (
            self.patience * (hope - self.floor).clip(0)
            + self.trend * rising
            - self.backlog * (view.queue - 1)
        )
        waiting = self.floor + later * (1 - (1 - self.haste) ** slots_to_spare(view))
        return np.where(view.usable_utility > 0, view.utility - waiting[:, None], -1)


@dataclass(kw_only=True)
class _Contending(_Waiting):
    eager: float = tunable(0.45, 0.01, 10, (0.05, 1.2))
    jitter: float = tunable(0.4, 0, 1)
    redraw: float = tunable(0.2, 0, 1)
    loyalty: float = tunable(0.03, 0, 1, (0, 0.4))

    def reset(self, view: View) -> None:
        super().reset(view)
        self._lot = view.random()

    def lateness(self, view: View, advantage: Array) -> Array:
        """From 0 to 1. A user keeps its lot until it collides, so that rivals drift apart."""
        self._lot = np.where(view.collided | (view.random() < self.redraw), view.random(), self._lot)
        return (1 - self.jitter) * np.clip(1 - advantage / self.eager, 0, 1) + self.jitter * self._lot[
            :, None
        ]


def _after_the_holders(view: View, lateness: Array, held: Array) -> Array:
    """The first mini-slot is kept for each channel's last winner, which therefore cannot collide."""
    first = 1 / max(view.minislots, 2)
    return np.where(held, 0, first + (1 - first) * np.minimum(lateness, 1))


@dataclass(kw_only=True)
class DeadlineIndex(_Contending):
    """Ours: send when that beats what your own link can hope for later, and steer clear of busy channels."""

    caution: float = tunable(0.05, 0, 1, (0, 0.6))
    home: float = tunable(0.02, 0, 1, (0, 0.4))
    yielding: float = tunable(0.0, -1, 1, (-0.3, 0.3))

    def reset(self, view: View) -> None:
        super().reset(view)
        self._record = np.zeros((view.rows, view.channels))  # of wins less losses

    def act(self, view: View) -> AnyAction:
        advantage, tried = self.advantage(view), chosen(view, view.channel)
        held = tried & view.won[:, None]
        self._record += 0.25 * tried * (2 * held - 1 - self._record)
        heard = np.clip(1 - view.onset, 0, 1)
        appeal = advantage + np.where(held, self.loyalty, -self.caution * heard) + self.home * self._record
        channel = np.where(advantage > -1, self.amended(view, appeal), -np.inf).argmax(axis=1)
        sending = pick(advantage - self.yielding * held, channel) > 0
        return Action(np.where(sending, channel, -1), pick(self.backoffs(view, advantage, held), channel))

    def amended(self, view: View, appeal: Array) -> Array:
        return appeal

    def backoffs(self, view: View, advantage: Array, held: Array) -> Array:
        return _after_the_holders(view, self.lateness(view, advantage), held)


@dataclass(kw_only=True)
class DeadlineTimers(_Contending):
    """Ours: deadline-index with a timer on each channel."""

    fallback: float = tunable(0.1, 0, 1)
    span: float = tunable(0.8, 0, 1)
    stagger: float = tunable(0.1, 0, 1, (0, 0.4))

    def act(self, view: View) -> AnyAction:
        advantage = self.advantage(view)
        best = advantage.max(axis=1, keepdims=True)
        held = chosen(view, view.channel) & view.won[:, None] & (advantage >= best - self.loyalty)
        # Once awake, a user has paid for its circuit, and takes a poorer channel than it would wake for.
        running = (best > 0) & (advantage > -self.fallback)
        rank = (advantage[:, None] > advantage[..., None]).sum(axis=2)
        lateness = self.span * self.lateness(view, advantage) + (self.stagger + 1e-6) * rank
        return Timers(np.where(running, _after_the_holders(view, lateness, held), IDLE))


@dataclass(kw_only=True)
class CentralScheduler(_Waiting, CentralPolicy):
    """Assigns channels by the gain from not waiting; not distributed, but it does not see the future."""

    def command(self, networks: Networks) -> Action:
        view = View(networks)
        if view.slot == 0:
            self.reset(view)
        unavailable = networks.world.unavailable
        advantage = self.advantage(view).reshape(unavailable.shape)
        return Action(best_assignment(advantage.clip(0) * ~unavailable).ravel(), 0.0)


@dataclass(kw_only=True)
class UrgentFirst(DeadlineIndex):
    """Ours, after ppo: deadline-index with a later mini-slot for holders, and urgent packets before it."""

    seat: float = tunable(0.4, 0, 1)
    delay: float = tunable(0.3, -1, 1, (-0.3, 0.8))
    hurry: float = tunable(0.2, 0, 10, (0, 0.8))
    pressure: float = tunable(0.05, 0, 10, (0, 0.3))
    claim: float = tunable(0.3, 0, 1)
    scatter: float = tunable(0.02, 0, 1, (0, 0.3))

    def amended(self, view: View, appeal: Array) -> Array:
        return appeal - self.scatter * (chosen(view, view.channel) & ~view.won[:, None])

    def backoffs(self, view: View, advantage: Array, held: Array) -> Array:
        levels = max(view.minislots, 2)
        urgency = self.hurry / (1 + slots_to_spare(view)) + self.pressure * (view.queue - 1)
        lateness = self.delay + (1 - self.delay) * self.lateness(view, advantage) - urgency[:, None]
        level, seat = np.clip(lateness * levels, 0, levels - 1).astype(int), int(self.seat * (levels - 1))
        seated = held & (lateness > self.seat - self.claim)
        return np.minimum((np.where(seated, seat, level + (level >= seat)) + 0.5) / levels, 1)


@dataclass(kw_only=True)
class _TakingTurns(DeadlineIndex):
    def unused(self, scenario: Scenario) -> dict[str, str]:
        return dict.fromkeys(("eager", "jitter", "redraw"), "since its turn sets the backoff")


@dataclass(kw_only=True)
class RoundRobin(_TakingTurns):
    """Ours, with user ids: deadline-index in which each radio has a mini-slot to itself, in rotation."""

    late_bonus: float = tunable(0.08, -1, 1, (0, 0.3))

    def advantage(self, view: View) -> Array:
        """A radio with a late turn displaces few others, so it can ask less of a channel."""
        advantage = super().advantage(view)
        self._turns = round_robin(view.user_id, view.slot, view.users, view.channels)
        return np.where(advantage > -1, advantage + self.late_bonus * (self._turns - 0.5), -1)

    def backoffs(self, view: View, advantage: Array, held: Array) -> Array:
        return self._turns


@dataclass(kw_only=True)
class AnonymousRoundRobin(_TakingTurns):
    """Ours: round-robin without ids. A radio draws a number, and gives it up if it hears another use it."""

    def reset(self, view: View) -> None:
        super().reset(view)
        self._levels = min(view.minislots or view.users, _MOST_TURNS)
        self._number, self._heard = (
            (self._lot * self._levels).astype(int),
            np.zeros((view.rows, self._levels)),
        )

    def backoffs(self, view: View, advantage: Array, held: Array) -> Array:
        numbers, own = (
            np.arange(self._levels),
            chosen(view, view.channel) & (view.won | view.collided)[:, None],
        )
        turns_before = round_robin(numbers, max(view.slot - 1, 0), self._levels, view.channels) * self._levels
        onsets = np.floor(np.where(own, IDLE, view.onset) * self._levels + 1e-6)
        heard = (onsets[:, None] == np.floor(turns_before)).any(axis=2)
        self._heard += heard
        taken = pick(heard, self._number) | (view.collided & (view.random() < 0.5))
        crowding = np.where(numbers == self._number[:, None], np.inf, self._heard + view.random(self._levels))
        self._number = np.where(taken, crowding.argmin(axis=1), self._number)
        return round_robin(self._number, view.slot, self._levels, view.channels)
