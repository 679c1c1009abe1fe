"""The paper's distributed auction (Table I)."""

from dataclasses import dataclass

import numpy as np

from eeca_gym.policies.base import Protocol, best_two, bid_backoff, holders, pick
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.tones import IDLE
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class Auction(Protocol):
    """Table I: each user raises its own private prices, and its backoff carries the bid."""

    epsilon: float = 0.01
    persistence: float = 0.5
    curve: float = 1.0

    def reset(self, view: View) -> None:
        self._price = np.zeros((view.rows, view.channels))

    def act(self, view: View) -> Action:
        return self.bid(view, self.recall(view), afresh=self.starting(view))

    def bid(self, view: View, onset: np.ndarray, afresh: bool | np.ndarray) -> Action:
        """One round. Users marked `afresh` begin it unassigned and with prices of zero."""
        afresh = afresh | ~view.present
        assigned = holders(view, self.persistence) & ~afresh
        # Beyond the table: an idle channel has lost its holder. On the ideal medium it never had one.
        self._price[afresh[:, None] | (onset == IDLE)] = 0

        # Steps 1 and 2. Silence is worth 0, like the paper's artificial channels when N > K.
        users = np.flatnonzero(~assigned)
        wanted, best, second = best_two(view.usable_utility[users] - self._price[users])
        # Step 3.
        self._price[users, wanted] += np.where(best > 0, best - np.maximum(second, 0) + self.epsilon, 0)
        # Step 4. The medium is step 5.
        channel = view.channel.copy()
        channel[users] = np.where(best > 0, wanted, -1)
        return Action(channel, bid_backoff(pick(self._price, channel), 1 + self.epsilon, self.curve))
