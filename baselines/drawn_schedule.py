"""A legacy radio for the recipe dlma-mix.toml, which has a new periodic schedule in every episode."""

import numpy as np

from eeca_gym import Action, Policy, View

# The frames on which dlma.py measures the learner are left out.
FRAMES = np.setdiff1d(np.arange(2, 25), [5, 7, 10, 11])


class DrawnSchedule(Policy):
    """Send in the same slots of every frame. Each episode draws the frame's length and those slots.

    The share of the slots that are taken is uniform from 0 to 1. In half of the episodes the taken slots
    follow each other, as under the protocol `tdma`. In the other half they are scattered over the frame.
    """

    def reset(self, view: View) -> None:
        self._frame = FRAMES[(view.random() * len(FRAMES)).astype(int)]
        self._offset = (view.random() * self._frame).astype(int)
        in_order = (np.arange(FRAMES.max()) + 0.5) / self._frame[:, None]
        rank = np.where(view.random(1) < 0.5, in_order, view.random(FRAMES.max()))
        self._taken = rank < view.random(1)

    def act(self, view: View) -> Action:
        sends = self._taken[np.arange(view.rows), (view.slot + self._offset) % self._frame]
        return Action(np.where(sends, 0, -1), 0)
