"""Protocols for packets with deadlines, which wait for a good channel but not for too long.

The gains drift, so a packet may be cheaper to send later. A user that stays silent *sleeps*: it spends no
energy and hears nothing. Most of the protocols here are built from two quantities:

- A channel's *advantage* is what the user gains by sending on it now, over what it expects from waiting. It
  is a difference of utilities, and is not the advantage that an RL algorithm estimates.
- A user's *lateness*, from 0 to 1, says how late it starts among the users that contend. It falls as the
  advantage rises, and has a random part.

A user's *backoff* is how long it listens before it claims a channel with a signal, called a tone. The
earliest tone wins. With *mini-slots*, backoffs are rounded down to a grid, and equally early tones collide. A
channel's *holder* is the user that won it in the last slot.

In the shapes below, "rows" is the axis of the users, with one row for each user of each network.
docs/protocols/packets.md has the steps of each protocol.
"""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting_like, tunable
from eeca_gym.oracles.base import best_assignment
from eeca_gym.policies.base import CentralPolicy, Tunable, at_channel, channel_mask
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, AnyAction, Timers
from eeca_gym.simulation.addons.user_ids import round_robin
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.traffic import queues
from eeca_gym.simulation.view import View

_UNUSABLE = -1  # This is the advantage of a channel on which a user cannot send.
_RECORD_SMOOTHING = 0.25  # This is the weight of the latest try in a channel's record of wins and losses.
_MOST_TURNS = 256  # A user without an id keeps count of at most this many turns.


def slots_to_spare(view: View) -> Array:
    """Return how many slots each user can wait and still deliver all of its packets, as (rows,).

    A user can send one packet in each slot, oldest first. The end of the episode is a deadline too.
    """
    deadline = view.deadline_slots[:, None]
    has_packet = view.packets[:, ::-1]  # The shape is (rows, ages), with the oldest age first.
    age_plus_one = np.arange(has_packet.shape[1], 0, -1)
    # For each packet, this counts the slots after the current one in which it could still be sent.
    slots_left = np.minimum(deadline - age_plus_one, view.slots - 1 - view.slot)
    place_in_queue = has_packet.cumsum(axis=1)  # The oldest packet has place 1.
    spare_slots = slots_left + 1 - place_in_queue  # Each older packet uses up one of the slots.
    return np.where(has_packet, spare_slots, deadline).min(axis=1).clip(0)


@dataclass(kw_only=True)
class Threshold(Tunable):
    """Each user sends on its best channel once the utility passes a threshold that falls with time.

    The threshold is highest for a new packet, and falls linearly until the deadline of the oldest packet.
    While its best utility is below the threshold, a user sleeps.
    """

    floor: float = tunable(
        0.55,
        "The utility that a channel must exceed in the last slot in which a packet can be sent.",
        allowed=(0, 1),
        symbol=r"u_{\mathrm{floor}}",
    )
    ceiling: float = tunable(
        0.7,
        "The utility that a channel must exceed for a packet that has just arrived.",
        allowed=(0, 2),
        search=(0, 1.5),
        symbol=r"u_{\mathrm{ceiling}}",
    )
    jitter: float = tunable(
        0.8,
        "The fraction of the backoff that is random. At 0, the backoff depends only on how good the channel "
        "is.",
        allowed=(0, 1),
        symbol=r"\lambda_{\mathrm{jitter}}",
    )

    def act(self, view: View) -> Action:
        deadline = view.deadline_slots
        slots_left = np.minimum(deadline - 1 - queues(view.packets).oldest_age, view.slots - 1 - view.slot)
        threshold = self.floor + (self.ceiling - self.floor) * slots_left / np.maximum(deadline - 1, 1)
        channel = view.usable_utility.argmax(axis=1)
        utility = at_channel(view.usable_utility, channel)
        backoff = (1 - self.jitter) * (1 - utility) + self.jitter * view.random()
        return Action(np.where(utility > threshold, channel, -1), backoff)


@dataclass(kw_only=True)
class _Waiting(Tunable):
    """The base of the policies that compare sending now with waiting for a better gain."""

    floor: float = tunable(
        0.5,
        "The utility that a channel must exceed when a user has no slots to spare.",
        allowed=(0, 1),
        symbol=r"u_{\mathrm{floor}}",
    )
    patience: float = tunable(
        1.0,
        "The weight that a user gives to the utility that it hopes for in a later slot. At 0, that hope is "
        "no reason to wait.",
        allowed=(0, 2),
        symbol=r"w_{\mathrm{patience}}",
    )
    haste: float = tunable(
        0.3,
        "The probability with which a user expects the better gain to come in each slot that it can spare. "
        "At 0, waiting is worth only the floor.",
        allowed=(0, 1),
        symbol=r"p_{\mathrm{haste}}",
    )
    luck: float = tunable(
        1.3,
        "The gain that a user hopes for in a later slot, as a multiple of its mean gain.",
        allowed=(0.01, 100),
        search=(0.3, 5),
        symbol=r"w_{\mathrm{luck}}",
    )
    backlog: float = tunable(
        0.1,
        "The amount of utility by which each further packet in the queue lowers the value of waiting.",
        allowed=(0, 1),
        search=(0, 0.4),
        symbol=r"w_{\mathrm{backlog}}",
    )
    trend: float = tunable(
        0.7,
        "The weight of the last slot's rise in a user's best utility. It makes a user wait while its "
        "channels improve, and send while they get worse.",
        allowed=(0, 10),
        search=(0, 2),
        symbol=r"w_{\mathrm{trend}}",
    )

    def reset(self, view: View) -> None:
        self._last_best_utility = view.utility.max(axis=1)

    def advantage(self, view: View) -> Array:
        """Return what sending now gains over waiting, as (rows, channels). Call this once in each slot.

        The advantage is below 0 on a channel for which the user would rather sleep.
        """
        best_utility = view.utility.max(axis=1)
        utility_rise = best_utility - self._last_best_utility
        self._last_best_utility = best_utility
        # `utility_under` gives the utility if the noise were multiplied by some factor. Only the ratio of
        # gain to noise matters, so the factor gain / hoped_gain gives the utility at the hoped-for gain. That
        # utility is the same on every channel, so it is read from the first one.
        hoped_gain = np.maximum(self.luck * view.mean_gain[:, None], 1e-300)
        hoped_utility = view.utility_under(np.maximum(view.gain, 1e-300) / hoped_gain)[:, 0]
        benefit_of_waiting = (
            self.patience * (hoped_utility - self.floor).clip(0)
            + self.trend * utility_rise
            - self.backlog * (view.queue - 1)
        )
        chance_of_benefit = 1 - (1 - self.haste) ** slots_to_spare(view)
        value_of_waiting = self.floor + benefit_of_waiting * chance_of_benefit
        return np.where(view.usable_utility > 0, view.utility - value_of_waiting[:, None], _UNUSABLE)


@dataclass(kw_only=True)
class _Contending(_Waiting):
    """The base of the distributed policies in which a user with a larger advantage starts earlier."""

    eager: float = tunable(
        0.45,
        "The advantage of sending over waiting, in units of utility, at and above which a user starts as "
        "early as it can.",
        allowed=(0.01, 10),
        search=(0.05, 1.2),
        symbol=r"a_{\mathrm{eager}}",
    )
    jitter: float = setting_like(Threshold, "jitter", default=0.4)
    redraw: float = tunable(
        0.2,
        "The probability in each slot that a user draws the random part of its backoff again. It always "
        "draws again after a collision.",
        allowed=(0, 1),
        symbol=r"p_{\mathrm{redraw}}",
    )
    loyalty: float = tunable(
        0.03,
        "The bonus, in units of utility, with which a user favours the channel that it won in the last slot.",
        allowed=(0, 1),
        search=(0, 0.4),
        symbol=r"w_{\mathrm{loyalty}}",
    )

    def reset(self, view: View) -> None:
        super().reset(view)
        self._random_lateness = view.random()

    def lateness(self, view: View, advantage: Array) -> Array:
        """Return how late each user would start, from 0 to 1, as (rows, channels). Call this once in a slot.

        A user mostly keeps the random part of its lateness until it collides. So users that have collided
        move apart, and then stay apart.
        """
        redraws = view.collided | (view.random() < self.redraw)
        self._random_lateness = np.where(redraws, view.random(), self._random_lateness)
        reluctance = np.clip(1 - advantage / self.eager, 0, 1)
        return (1 - self.jitter) * reluctance + self.jitter * self._random_lateness[:, None]


def _backoffs_with_holders_first(view: View, lateness: Array, held: Array) -> Array:
    """Convert lateness into backoffs, and keep the first mini-slot for each channel's holder.

    No newcomer starts in that mini-slot, so a holder cannot collide. All arrays are (rows, channels).
    """
    first_minislot = 1 / max(view.minislots, 2)
    return np.where(held, 0, first_minislot + (1 - first_minislot) * np.minimum(lateness, 1))


@dataclass(kw_only=True)
class DeadlineIndex(_Contending):
    """Each user sends when that beats what it can hope for by waiting, and avoids busy channels.

    The value of waiting depends on the user's mean gain, on its queue, and on how many slots it can spare.
    A channel's last winner starts in the first mini-slot. The other users start earlier the more they gain
    by sending now.
    """

    caution: float = tunable(
        0.05,
        "The penalty, in units of utility, on a channel where another user's tone began at time 0 in the "
        "last slot. A later tone gives a smaller penalty.",
        allowed=(0, 1),
        search=(0, 0.6),
        symbol=r"w_{\mathrm{caution}}",
    )
    home: float = tunable(
        0.02,
        "The largest bonus, in units of utility, for a channel on which a user has lately won more often "
        "than it has lost.",
        allowed=(0, 1),
        search=(0, 0.4),
        symbol=r"w_{\mathrm{home}}",
    )
    yielding: float = tunable(
        0.0,
        "The advantage over waiting, in units of utility, that a user needs to send again on the channel "
        "that it has just won. Above 0, it leaves the channel to others sooner.",
        allowed=(-1, 1),
        search=(-0.3, 0.3),
        symbol=r"a_{\mathrm{yielding}}",
    )

    def reset(self, view: View) -> None:
        super().reset(view)
        # A channel's record is a running mean of +1 for each win there, and -1 for each try that failed.
        self._record = np.zeros((view.rows, view.channels))

    def act(self, view: View) -> AnyAction:
        advantage = self.advantage(view)
        tried = channel_mask(view, view.channel)
        held = tried & view.won[:, None]
        win_or_loss = 2 * held - 1  # This is +1 for a win, and otherwise -1.
        self._record += _RECORD_SMOOTHING * tried * (win_or_loss - self._record)
        # A channel's onset is the time of its first tone in the last slot. An early one suggests a rival.
        earliness = np.clip(1 - view.onset, 0, 1)
        appeal = (
            advantage + np.where(held, self.loyalty, -self.caution * earliness) + self.home * self._record
        )
        channel = np.where(advantage > _UNUSABLE, self.adjusted_appeal(view, appeal), -np.inf).argmax(axis=1)
        sending = at_channel(advantage - self.yielding * held, channel) > 0
        backoff = at_channel(self.backoffs(view, advantage, held), channel)
        return Action(np.where(sending, channel, -1), backoff)

    def adjusted_appeal(self, view: View, appeal: Array) -> Array:
        """Return the (rows, channels) values by which users pick a channel. A subclass may change them."""
        return appeal

    def backoffs(self, view: View, advantage: Array, held: Array) -> Array:
        """Return the backoff that each user would take on each channel, as (rows, channels)."""
        return _backoffs_with_holders_first(view, self.lateness(view, advantage), held)


@dataclass(kw_only=True)
class DeadlineTimers(_Contending):
    """Users run deadline-index with a timer on each channel, so a loser can take another channel at once.

    A user wakes if sending on its best channel beats waiting. It then runs timers on all channels that are
    good enough, and the timers of the poorer channels end later.
    """

    loyalty: float = setting_like(
        _Contending,
        "loyalty",
        meaning="A user keeps the first mini-slot on the channel that it has just won, unless that channel "
        "trails its best one by more than this much utility.",
    )
    fallback: float = tunable(
        0.1,
        "The amount of utility by which a channel may be worse than waiting and still get a timer, once the "
        "user is awake.",
        allowed=(0, 1),
        symbol=r"a_{\mathrm{fallback}}",
    )
    span: float = tunable(
        0.8,
        "The fraction of the contention window over which the timers of the users' best channels are spread.",
        allowed=(0, 1),
        symbol=r"b_{\mathrm{span}}",
    )
    stagger: float = tunable(
        0.1,
        "The delay of a channel's timer for each channel that is better for the user, as a fraction of the "
        "contention window.",
        allowed=(0, 1),
        search=(0, 0.4),
        symbol=r"b_{\mathrm{stagger}}",
    )

    def act(self, view: View) -> AnyAction:
        advantage = self.advantage(view)
        best_advantage = advantage.max(axis=1, keepdims=True)
        just_won = channel_mask(view, view.channel) & view.won[:, None]
        held = just_won & (advantage >= best_advantage - self.loyalty)
        # A user that is awake already pays its circuit power. So it accepts a poorer channel than one for
        # which it would wake.
        has_timer = (best_advantage > 0) & (advantage > -self.fallback)
        # For each channel, this counts the user's channels that have a larger advantage.
        better_channels = (advantage[:, None] > advantage[..., None]).sum(axis=2)
        # The 1e-6 keeps the channels in order even at a stagger of 0.
        lateness = self.span * self.lateness(view, advantage) + (self.stagger + 1e-6) * better_channels
        return Timers(np.where(has_timer, _backoffs_with_holders_first(view, lateness, held), IDLE))


@dataclass(kw_only=True)
class CentralScheduler(_Waiting, CentralPolicy):
    """A central controller gives the channels to the users that gain the most by sending now.

    The controller values waiting as deadline-index does. It knows all queues and all current gains, but not
    the future. It is not distributed.
    """

    def command(self, networks: Networks) -> Action:
        view = View(networks)
        if view.slot == 0:
            self.reset(view)
        unavailable = networks.world.unavailable
        advantage = self.advantage(view).reshape(unavailable.shape)
        return Action(best_assignment(advantage.clip(0) * ~unavailable).ravel(), 0.0)


@dataclass(kw_only=True)
class UrgentFirst(DeadlineIndex):
    """Users run deadline-index, but a user with an urgent packet can start before a channel's last winner.

    The mini-slot that is kept for each channel's last winner is not the first one, but a later one. A user
    starts earlier the fewer slots it can spare and the longer its queue is. The rule was written after
    studying what ppo learned.
    """

    seat: float = tunable(
        0.4,
        "The place of the mini-slot that is kept for each channel's last winner, from 0 for the first "
        "mini-slot to 1 for the last.",
        allowed=(0, 1),
        symbol=r"b_{\mathrm{seat}}",
    )
    delay: float = tunable(
        0.3,
        "The shortest backoff that a user takes before its urgency is counted. Backoffs run from 0 to 1.",
        allowed=(-1, 1),
        search=(-0.3, 0.8),
        symbol=r"b_{\mathrm{delay}}",
    )
    hurry: float = tunable(
        0.2,
        "The amount by which a user shortens its backoff when it has no slots to spare. With slots to spare, "
        "it shortens it less.",
        allowed=(0, 10),
        search=(0, 0.8),
        symbol=r"b_{\mathrm{hurry}}",
    )
    pressure: float = tunable(
        0.05,
        "The amount by which a user shortens its backoff for each further packet in its queue.",
        allowed=(0, 10),
        search=(0, 0.3),
        symbol=r"b_{\mathrm{pressure}}",
    )
    claim: float = tunable(
        0.3,
        "A channel's last winner leaves the mini-slot that is kept for it if its own backoff would be "
        "shorter by at least this much.",
        allowed=(0, 1),
        symbol=r"b_{\mathrm{claim}}",
    )
    scatter: float = tunable(
        0.02,
        "The penalty, in units of utility, on a channel that a user has just tried and not won.",
        allowed=(0, 1),
        search=(0, 0.3),
        symbol=r"w_{\mathrm{scatter}}",
    )

    def adjusted_appeal(self, view: View, appeal: Array) -> Array:
        just_lost = channel_mask(view, view.channel) & ~view.won[:, None]
        return appeal - self.scatter * just_lost

    def backoffs(self, view: View, advantage: Array, held: Array) -> Array:
        minislots = max(view.minislots, 2)
        urgency = self.hurry / (1 + slots_to_spare(view)) + self.pressure * (view.queue - 1)
        lateness = self.delay + (1 - self.delay) * self.lateness(view, advantage) - urgency[:, None]
        own_minislot = np.clip(lateness * minislots, 0, minislots - 1).astype(int)
        holders_minislot = int(self.seat * (minislots - 1))
        takes_seat = held & (lateness > self.seat - self.claim)
        # Every other user skips the holders' mini-slot, so from there on it starts one mini-slot later.
        minislot = np.where(takes_seat, holders_minislot, own_minislot + (own_minislot >= holders_minislot))
        return np.minimum((minislot + 0.5) / minislots, 1)


@dataclass(kw_only=True)
class _TakingTurns(DeadlineIndex):
    """The base of the policies in which a user's backoff is its turn in a rotation."""

    def unused(self, scenario: Scenario) -> dict[str, str]:
        return dict.fromkeys(("eager", "jitter", "redraw"), "because each user's turn sets its backoff")


@dataclass(kw_only=True)
class RoundRobin(_TakingTurns):
    """Users run deadline-index, but their ids give each one a backoff of its own, in an order that rotates.

    With at least as many mini-slots as users, nothing collides. The scenario needs user_ids=true. The
    settings eager, jitter and redraw have no effect, because each user's turn sets its backoff.
    """

    late_bonus: float = tunable(
        0.08,
        "The amount of utility by which the user with the last turn is more willing to send than the user "
        "with the first turn.",
        allowed=(-1, 1),
        search=(0, 0.3),
        symbol=r"w_{\mathrm{late}}",
    )

    def advantage(self, view: View) -> Array:
        """Return the advantage with a bonus for a late turn, and store the turns for `backoffs`.

        A user with a late turn gets a channel only if no earlier user wants it. Its sending displaces few
        others, so it may send more readily.
        """
        advantage = super().advantage(view)
        self._turns = round_robin(view.user_id, view.slot, view.users, view.channels)
        return np.where(advantage > _UNUSABLE, advantage + self.late_bonus * (self._turns - 0.5), _UNUSABLE)

    def backoffs(self, view: View, advantage: Array, held: Array) -> Array:
        return self._turns


@dataclass(kw_only=True)
class AnonymousRoundRobin(_TakingTurns):
    """Users take turns as in round-robin, but each one draws a number at random in place of a user id.

    A user gives its number up if it hears another user start at its turn, and after half of its collisions.
    It then takes the number that it has heard least. The settings eager, jitter and redraw have no effect,
    because each user's turn sets its backoff.
    """

    def reset(self, view: View) -> None:
        super().reset(view)
        self._turn_count = min(view.minislots or view.users, _MOST_TURNS)
        self._own_number = (self._random_lateness * self._turn_count).astype(int)
        self._times_heard = np.zeros((view.rows, self._turn_count))

    def backoffs(self, view: View, advantage: Array, held: Array) -> Array:
        turn_count = self._turn_count
        numbers = np.arange(turn_count)
        # Each user's number stands in for a user id, and fixes its turn on each channel in each slot.
        # A number was heard if another user's tone began at that number's turn on some channel. Turns and
        # onsets are compared as whole steps, and the 1e-6 keeps rounding from moving an onset a step down.
        last_turns = round_robin(numbers, max(view.slot - 1, 0), turn_count, view.channels) * turn_count
        own_tone = channel_mask(view, view.channel) & (view.won | view.collided)[:, None]
        onset_steps = np.floor(np.where(own_tone, IDLE, view.onset) * turn_count + 1e-6)
        heard = (onset_steps[:, None] == np.floor(last_turns)).any(axis=2)  # The shape is (rows, numbers).
        self._times_heard += heard

        gives_up = at_channel(heard, self._own_number) | (view.collided & (view.random() < 0.5))
        # The random fractions break ties between numbers that have been heard equally often.
        is_own_number = numbers == self._own_number[:, None]
        crowding = np.where(is_own_number, np.inf, self._times_heard + view.random(turn_count))
        self._own_number = np.where(gives_up, crowding.argmin(axis=1), self._own_number)
        return round_robin(self._own_number, view.slot, turn_count, view.channels)
