"""Protocols that reach the stable matching, by backoffs that fall as the utility rises.

In the *stable matching*, the pair of a user and a channel with the highest utility is matched first, then
the best pair of those that remain, and so on. `Greedy` needs several slots to reach it. `StableMatching`
reaches it within one slot, as in Leshem, Zehavi and Yaffe (IEEE JSAC 30(1), 2012).
docs/protocols/matchings.md has the steps.
"""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.settings import setting_like, tunable
from eeca_gym.policies.base import Protocol, Tunable, at_channel, bid_backoff, channel_mask, holders
from eeca_gym.policies.protocols.auctions import Auction
from eeca_gym.policies.protocols.random_access import Aloha
from eeca_gym.simulation.actions import Action, Timers
from eeca_gym.simulation.mac.tones import IDLE, tone_times
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class Greedy(Protocol):
    """Each user takes the best channel on which its tone would have come first in the last slot.

    A user bids a channel's whole utility, and a higher bid means a shorter backoff. After a few slots the
    users reach the stable matching, in which the best pair of a user and a channel is matched first.
    """

    # No restarts are needed, because the protocol remembers only one slot and so follows changes by itself.
    restart: int | None = setting_like(Protocol, "restart", default=0)
    margin: float = tunable(
        0.0,
        "The amount of utility by which another channel must be better before a user leaves the channel that "
        "it holds.",
        allowed=(0, 1),
        symbol=r"w_{\mathrm{margin}}",
    )
    persistence: float = setting_like(Auction, "persistence")
    curve: float = setting_like(
        Auction,
        "curve",
        meaning="The exponent that turns a utility into a backoff. At 1 the backoff falls linearly with the "
        "utility, and below 1 more of the mini-slots go to small utilities.",
    )

    def act(self, view: View) -> Action:
        backoff = bid_backoff(view.utility, 1.0, self.curve)
        would_come_first = tone_times(backoff, view.minislots) < self.remembered_onsets(view)
        within_reach = would_come_first | self.starts_afresh(view)
        holder_rows = np.flatnonzero(holders(view, self.persistence))
        within_reach[holder_rows, view.channel[holder_rows]] = True

        appeal = np.where(within_reach, view.utility, 0.0)
        appeal[holder_rows, view.channel[holder_rows]] += self.margin
        channel = appeal.argmax(axis=1)
        sending = (at_channel(appeal, channel) > 0) & (view.queue > 0)
        return Action(np.where(sending, channel, -1), at_channel(backoff, channel))


@dataclass(kw_only=True)
class StableMatching(Tunable):
    """Each user runs a timer on each channel, and the timer of a better channel ends sooner.

    The best pair of a user and a channel is matched first, then the best pair of those that remain, and so
    on. This reaches the stable matching within one slot (Leshem, Zehavi and Yaffe, 2012).
    """

    curve: float = setting_like(Greedy, "curve")
    # Without jitter or loyalty, two users whose timers end in the same mini-slot would collide for ever.
    jitter: float = tunable(
        0.0,
        "The width of the random shift that a user adds to each timer if it did not win in the last slot. "
        "Timers run from 0 to 1.",
        allowed=(0, 1),
        search=(0, 0.5),
        symbol=r"b_{\mathrm{jitter}}",
    )
    loyalty: float = tunable(
        0.0,
        "The fraction by which a user shortens its timer on the channel that it won in the last slot.",
        allowed=(0, 1),
        symbol=r"\lambda_{\mathrm{loyalty}}",
    )
    floor: float = setting_like(
        Aloha, "floor", meaning="The utility that a channel must exceed for the user to run a timer on it."
    )

    def act(self, view: View) -> Timers:
        backoff = bid_backoff(view.utility, 1.0, self.curve)
        if self.jitter:
            backoff += self.jitter * (view.random(view.channels) - 0.5) * ~view.won[:, None]
        backoff -= self.loyalty * backoff * channel_mask(view, view.channel) * view.won[:, None]
        has_timer = (view.utility > self.floor) & (view.queue > 0)[:, None]
        return Timers(np.where(has_timer, np.clip(backoff, 0, 1), IDLE))
