"""The protocol `roll-call`, with which radios that get only acknowledgements learn to take turns.

Time is cut into frames of ceil(N / K) slots. A *seat* is one channel in one slot of the frame, so there is a
seat for every radio. Seat s lies in slot s // K of the frame, on channel s % K.

docs/protocols/little-feedback.md has the steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import tunable
from eeca_gym.policies.base import Tunable
from eeca_gym.policies.protocols.blind_access import sending_on, usable_channel
from eeca_gym.simulation.actions import AnyAction
from eeca_gym.simulation.view import View

_NO_SEAT = -1


class _Tournament:
    """A schedule in which every two seats meet once, alone on a channel, as in a round-robin tournament.

    In each round, all seats play in pairs, K pairs in each slot.

    Attributes:
        slots: The number of slots that the whole schedule takes.
    """

    def __init__(self, seats: int, channels: int) -> None:
        self._seats, self._channels = seats, channels
        self._rounds = seats - 1 + seats % 2
        self._slots_per_round = math.ceil((self._rounds + 1) / 2 / channels)
        self.slots = self._rounds * self._slots_per_round

    def meetings(self, seat: Array, slot: int) -> tuple[Array, Array]:
        """Return each seat's opponent in a slot of the schedule, and their channel or -1, as (rows,)."""
        round_number, step = divmod(slot, self._slots_per_round)
        # The seats stand in a circle, and each meets its mirror image about the seat `round_number`. That
        # seat has no image. It meets the last seat, which stands outside the circle if the number of seats is
        # even.
        is_outside = seat == self._rounds
        image = (2 * round_number - seat) % self._rounds
        opponent = np.select([is_outside, image == seat], [round_number, self._rounds], image)
        # The pairs of a round are numbered by their distance from the mirror's axis.
        places_after_axis = (seat - round_number) % self._rounds
        pair = np.where(is_outside, 0, np.minimum(places_after_axis, self._rounds - places_after_axis))
        meets_now = (pair // self._channels == step) & (opponent < self._seats) & (seat != _NO_SEAT)
        return opponent, np.where(meets_now, pair % self._channels, -1)


@dataclass(kw_only=True)
class RollCall(Tunable):
    """Each user finds a seat in a frame, learns from a roll call which seats are empty, and shares those.

    A seat is one channel in one slot of the frame. In the roll call, every two seats send together once, so
    an acknowledgement tells a user that the other seat is empty. The roll call takes about N**2 / (2 K)
    slots, and it needs all users to start together.
    """

    seating_frames: float = tunable(
        3.25,
        "The number of frames before the roll call, in which users search for a seat.",
        allowed=(0, 1e7),
        search=(1, 10),
        symbol=r"f_{\mathrm{seating}}",
    )
    first_crowd: float = tunable(
        0.84,
        "A user's first guess at how many users have no seat yet, as a share of N.",
        allowed=(0, 1e3),
        search=(0.3, 2),
        symbol="c_0",
    )
    crowd_decay: float = tunable(
        0.64,
        "The factor by which that guess falls in each frame.",
        allowed=(0, 1),
        search=(0.3, 1),
        symbol="d",
    )
    least_crowd: float = tunable(
        2.0, "The lowest value of that guess.", allowed=(1, 1e9), search=(1, 5), symbol=r"c_{\min}"
    )
    pause_frames: float = tunable(
        25.0,
        "The number of frames for which a user borrows no seat after a collision.",
        allowed=(0, 1e7),
        search=(0, 40),
        symbol=r"f_{\mathrm{pause}}",
    )

    def reset(self, view: View) -> None:
        self._frame = math.ceil(view.users / view.channels)
        seats = self._frame * view.channels
        self._tournament = _Tournament(seats, view.channels)
        start = round(self.seating_frames * self._frame)
        self._call_slots = range(start, start + self._tournament.slots)
        # A roll call is useless if no time remains after it, or if a user's own seat fills the whole frame.
        if self._call_slots.stop >= view.slots or self._frame == 1:
            self._call_slots = range(view.slots, view.slots)
        self._seat = np.full(view.rows, _NO_SEAT)
        self._is_empty = np.zeros((view.rows, seats), bool)
        self._paused_until = np.zeros(view.rows)

    def act(self, view: View) -> AnyAction:
        self._learn(view)
        if view.slot in self._call_slots:
            slot_of_call = view.slot - self._call_slots.start
            self._opponent, channel = self._tournament.meetings(self._seat, slot_of_call)
            return sending_on(view, channel)
        has_own_turn = self._seat // view.channels == view.slot % self._frame
        if_seated = np.where(has_own_turn, self._seat % view.channels, self._borrowed_channel(view))
        return sending_on(view, np.where(self._seat == _NO_SEAT, self._searched_channel(view), if_seated))

    def _learn(self, view: View) -> None:
        """Draw the lesson from the outcome of the last slot."""
        last_slot = view.slot - 1
        if last_slot in self._call_slots:
            self._is_empty[view.won, self._opponent[view.won]] = True
            return
        tried_seat = last_slot % self._frame * view.channels + view.channel
        self._seat = np.where(view.won & (self._seat == _NO_SEAT), tried_seat, self._seat)
        if last_slot >= self._call_slots.stop:  # A collision may mean that a late user has found a seat.
            failed = (view.channel >= 0) & ~view.won
            self._paused_until[failed] = view.slot + self.pause_frames * self._frame

    def _searched_channel(self, view: View) -> Array:
        """Return the channel that each user would try in search of a seat, or -1."""
        crowd = self.first_crowd * view.users * self.crowd_decay ** (view.slot / self._frame)
        sends = view.random() < view.channels / max(crowd, self.least_crowd)
        return np.where(sends, usable_channel(view), -1)

    def _borrowed_channel(self, view: View) -> Array:
        """Return the channel of the empty seat in this slot that each user may borrow, or -1.

        The owners of the seats in the other slots form a queue, in the order of their seats. The queue turns
        by one place in each frame, and its first users get the empty seats.
        """
        seats = np.arange(self._is_empty.shape[1])
        is_in_this_slot = seats // view.channels == view.slot % self._frame
        is_in_queue = ~self._is_empty & ~is_in_this_slot
        first_place = (is_in_queue & (seats < self._seat[:, None])).sum(axis=1)
        place = (first_place + view.slot // self._frame) % np.maximum(is_in_queue.sum(axis=1), 1)
        is_free = self._is_empty[:, is_in_this_slot]
        is_offered = is_free & (is_free.cumsum(axis=1) == place[:, None] + 1)
        may_borrow = is_offered.any(axis=1) & (view.slot >= self._paused_until)
        return np.where(may_borrow, is_offered.argmax(axis=1), -1)
