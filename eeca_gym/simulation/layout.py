"""The layout of a learner's observation, which says where each named feature is.

An observation is a flat float32 vector with two sections. The first has the rows. A row is a feature with one
number for each channel, and the rows are stored one after another. The second section has the user's own
features, which are single numbers. `Row` and `Own` list the features that every model has. Components and
add-ons may append more to either section.
"""

from enum import IntEnum
from typing import Any, NamedTuple

from eeca_gym._internal.compiled import Array


class Row(IntEnum):
    """The positions of the basic features that have one number for each channel.

    The comments say what each feature holds. The onset is the time at which a channel's first tone began.
    """

    UTILITY = 0  # The user's utility on the channel.
    RELATIVE_GAIN = 1  # The channel's gain, divided by the user's best gain.
    INVERSE_RANK = 2  # 1 / the rank of that gain, where the best channel has rank 1.
    BUSY = 3  # 1 if the user heard the channel busy in the last slot.
    BID = 4  # 1 - the onset that it heard in the last slot, or 0 if the channel was idle.
    AVERAGE_BID = 5  # A running average of the bid.
    OUTSIDE = 6  # 1 if it heard a primary user on the channel in the last slot.
    TREND = 7  # The change in utility since the last slot, from -1 to 1.
    LOSSES = 8  # 1 - 0.75 ** (the number of times that it has deferred or collided on the channel).
    WON = 9  # 1 if it won the channel in the last slot.
    LOST = 10  # 1 if it deferred or collided on the channel in the last slot.


class Own(IntEnum):
    """The positions of the basic features that are single numbers, counted from the end of the rows."""

    ELAPSED = 0  # The share of the episode that has been played.
    PRESENT = 1  # 1 if the user is in the network.
    COLLIDED = 2  # 1 if it collided in the last slot.
    BACKOFF = 3  # Its backoff in the last slot, or 0 if it was silent.
    LOAD = 4  # users / (users + channels).


class Layout(NamedTuple):
    """The names of an observation's features, in order. The defaults are the basic features.

    Attributes:
        rows: The names of the features that have one number for each channel.
        own: The names of the features that are single numbers.
    """

    rows: tuple[str, ...] = tuple(map(str.lower, Row.__members__))
    own: tuple[str, ...] = tuple(map(str.lower, Own.__members__))

    def size(self, channels: int) -> int:
        """Return how many numbers one user's observation has."""
        return len(self.rows) * channels + len(self.own)

    def split(self, observations: Any) -> tuple[Any, Any]:
        """Split observations with shape (..., size) into their two sections.

        Returns:
            The rows, with shape (..., len(rows), channels), and the user's own features, with shape
            (..., len(own)).
        """
        flat_rows = observations[..., : -len(self.own)]
        rows = flat_rows.reshape(*flat_rows.shape[:-1], len(self.rows), -1)
        return rows, observations[..., -len(self.own) :]

    def select(self, observations: Array, wanted: "Layout") -> tuple[Array, Array]:
        """Pick the features of another layout out of observations that have this layout.

        Args:
            observations: The observations, with shape (radios, size).
            wanted: The names of the features to keep, in the order in which to return them.

        Returns:
            The wanted rows and the wanted own features, in the same form as `split` returns them.
        """
        rows, own = self.split(observations)
        if wanted == self:
            return rows, own
        row_indices = [self.rows.index(name) for name in wanted.rows]
        own_indices = [self.own.index(name) for name in wanted.own]
        return rows[:, row_indices], own[:, own_indices]

    def named(self, observations: Array) -> dict[str, Array]:
        """Return each feature of the observations by its name, as a view and not a copy."""
        rows, own = self.split(observations)
        channel_features = {name: rows[..., index, :] for index, name in enumerate(self.rows)}
        user_features = {name: own[..., index] for index, name in enumerate(self.own)}
        return channel_features | user_features
