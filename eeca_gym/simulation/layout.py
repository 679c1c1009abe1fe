"""The layout of a learner's float32 observation: rows of per-channel features, then the user's own."""

from enum import IntEnum
from typing import Any, NamedTuple

from eeca_gym._internal.compiled import Array


class Row(IntEnum):
    """One number for each channel. docs/environments.md defines them."""

    UTILITY = 0
    RELATIVE_GAIN = 1
    INVERSE_RANK = 2
    BUSY = 3
    BID = 4
    AVERAGE_BID = 5
    OUTSIDE = 6
    TREND = 7
    LOSSES = 8
    WON = 9
    LOST = 10


class Own(IntEnum):
    """One number about the user, after the rows."""

    ELAPSED = 0
    PRESENT = 1
    COLLIDED = 2
    BACKOFF = 3
    LOAD = 4


class Layout(NamedTuple):
    """The names in an observation. A model's further rows and numbers follow those that all models have."""

    rows: tuple[str, ...] = tuple(map(str.lower, Row.__members__))
    own: tuple[str, ...] = tuple(map(str.lower, Own.__members__))

    def size(self, channels: int) -> int:
        return len(self.rows) * channels + len(self.own)

    def split(self, observations: Any) -> tuple[Any, Any]:
        """Return the features of each channel as (..., rows, channels), and the user's own as (..., own)."""
        rows = observations[..., : -len(self.own)]
        return rows.reshape(*rows.shape[:-1], len(self.rows), -1), observations[..., -len(self.own) :]

    def select(self, observations: Array, wanted: "Layout") -> tuple[Array, Array]:
        """Return only the features that `wanted` names, in its order and in the two arrays of `split`."""
        rows, own = self.split(observations)
        if wanted == self:
            return rows, own
        return rows[:, [*map(self.rows.index, wanted.rows)]], own[:, [*map(self.own.index, wanted.own)]]

    def named(self, observations: Array) -> dict[str, Array]:
        """Return each feature of the observations by its name, as a view and not a copy."""
        rows, own = self.split(observations)
        by_channel = {name: rows[..., place, :] for place, name in enumerate(self.rows)}
        return by_channel | {name: own[..., place] for place, name in enumerate(self.own)}
