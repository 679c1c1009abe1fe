"""What the two matching protocols share: good channels, and the count h of claims on each channel."""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.policies.base import Protocol, holders, pick
from eeca_gym.simulation.tones import IDLE
from eeca_gym.simulation.view import View

NO_CHANNEL = np.iinfo(np.int64).max


def early_tones(view: View) -> Array:
    return (view.onset >= 0) & (view.onset < 1)


def ranks(utility: Array) -> Array:
    """0 for each row's best channel; ties go to the lower index."""
    order = np.argsort(-utility, axis=1, kind="stable")
    rank = np.empty_like(order)
    np.put_along_axis(rank, order, np.arange(utility.shape[1]), axis=1)
    return rank


@dataclass(kw_only=True)
class Matching(Protocol):
    m: float = 2.5
    restart: int | None = 0  # good channels and h follow changes by themselves

    def reset(self, view: View) -> None:
        self._h = np.zeros((view.rows, view.channels), np.int64)
        self._rank = ranks(view.utility)

    def listen(self, view: View) -> Array:
        """Count the last slot's claims, and return who is assigned."""
        self._onset = self.recall(view)
        if view.changing:
            self._rank = ranks(view.usable_utility)
        if self.starting(view):
            self._h[:] = 0
            return np.zeros(view.rows, bool)
        self._h += early_tones(view)
        # Beyond the table: an idle channel is free again. On the ideal medium it was never claimed.
        self._h[self._onset == IDLE] = 0
        return holders(view)

    def least_claimed(self, view: View, users: Array, good: Array) -> tuple[Array, Array]:
        """These users' good channel of lowest h, their best among equals (-1 if none), and that h."""
        usable = good & (view.usable_utility[users] > 0)
        key = np.where(usable, self._h[users] * view.channels + self._rank[users], NO_CHANNEL)
        channel = key.argmin(axis=1)
        return np.where(usable.any(axis=1), channel, -1), pick(self._h[users], channel)
