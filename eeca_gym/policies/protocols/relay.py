"""The protocol `relay`, with which radios that get only acknowledgements hand the channels to each other.

docs/protocols/little-feedback.md has the steps.
"""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import tunable
from eeca_gym.policies.base import Tunable, channel_mask, draw_channel
from eeca_gym.policies.protocols.blind_access import sending_on
from eeca_gym.simulation.actions import AnyAction
from eeca_gym.simulation.view import View

_SHORTEST_REST = 2  # A user that came back sooner would meet its own successor's second try.


@dataclass(kw_only=True)
class Relay(Tunable):
    """Each user sends until another collides with it, and then leaves the channel to that user and rests.

    A user that has rested asks for a channel by colliding with its holder, so a handover costs one delivery.
    The more a user has delivered, the longer it rests.
    """

    rest: float = tunable(
        46.0,
        "The number of slots for which a user rests, before debt and credit adjust that.",
        allowed=(0, 1e7),
        search=(0, 70),
        symbol="R",
    )
    debt: float = tunable(
        1.7,
        "The number of slots that each of the user's deliveries so far adds to its rest.",
        allowed=(0, 1e6),
        search=(0, 4),
        symbol=r"w_{\mathrm{debt}}",
    )
    credit: float = tunable(
        0.56,
        "The number of slots that each slot of the episode so far takes off a rest.",
        allowed=(0, 1e6),
        search=(0, 1.5),
        symbol=r"w_{\mathrm{credit}}",
    )
    closing: int = tunable(
        6,
        "The number of slots at the end of an episode in which no user comes back from its rest.",
        allowed=(0, 10**7),
        search=(0, 16),
        symbol=r"T_{\mathrm{closing}}",
    )
    first_p: float = tunable(
        0.7, "The probability that a user sends in the first slot.", allowed=(0, 1), symbol="p_0"
    )
    first_wait: float = tunable(
        20.0,
        "The longest wait, in slots, of a user that does not get a channel at the start.",
        allowed=(0, 1e7),
        search=(2, 50),
        symbol="W",
    )
    opening: int = tunable(
        2,
        "The number of slots at the start in which users expect the channels to have no holder yet.",
        allowed=(0, 10**7),
        search=(0, 8),
        symbol=r"T_{\mathrm{opening}}",
    )
    persistence: float = tunable(
        0.55,
        "The probability that a user tries again at once, after it has collided with another contender.",
        allowed=(0, 1),
        symbol=r"p_{\mathrm{again}}",
    )

    def reset(self, view: View) -> None:
        self._deliveries = np.zeros(view.rows)
        self._won_before = self._failed_before = np.zeros(view.rows, bool)
        self._last_channel = np.full(view.rows, -1)
        starts_at_once = view.random() < self.first_p
        self._wakes_at = np.where(starts_at_once, 0, self.first_wait * view.random())

    def act(self, view: View) -> AnyAction:
        slot, has_sent = view.slot, view.channel >= 0
        failed = has_sent & ~view.won
        self._deliveries += view.won

        # A first failure is normally the collision with the holder, who then leaves. So the user stays.
        is_opening = slot <= self.opening
        met_a_contender = failed & ~self._won_before & (self._failed_before | is_opening)
        steps_back = met_a_contender & (view.random() >= self.persistence)
        pause = 1 + is_opening * self.first_wait * view.random()
        self._wakes_at = np.where(steps_back, slot + pause, self._wakes_at)

        rest = np.maximum(self.rest + self.debt * self._deliveries - self.credit * slot, _SHORTEST_REST)
        end_of_rest = np.where(slot + rest > view.slots - self.closing, np.inf, slot + rest)
        self._wakes_at = np.where(failed & self._won_before, end_of_rest, self._wakes_at)

        self._won_before, self._failed_before = view.won.copy(), failed
        self._last_channel = np.where(has_sent, view.channel, self._last_channel)
        channel = np.where(has_sent, view.channel, self._another_channel(view))
        return sending_on(view, np.where(slot >= self._wakes_at, channel, -1))

    def _another_channel(self, view: View) -> Array:
        """Draw a usable channel for each user, and avoid the one that it last tried if there is a choice."""
        is_usable = view.utility > 0
        is_other = is_usable & ~channel_mask(view, self._last_channel)
        return draw_channel(view, np.where(is_other.any(axis=1, keepdims=True), is_other, is_usable))
