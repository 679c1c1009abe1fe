"""`EpisodeGains`, which stores the gains between all transmitters and receivers for whole episodes."""

import numpy as np

from eeca_gym._internal.compiled import Array, kernel


class EpisodeGains:
    """The gain from every transmitter to every receiver, in every slot of a batch of networks.

    These are the largest arrays of a batch, and merely writing them takes much of its time. A transmitter
    that has the same gains as the one before it, such as another link of the same base station, is therefore
    stored only once.
    """

    def __init__(self, networks: int, slots: int, users: int, channels: int) -> None:
        self._shape_of_network = slots, users, users, channels
        # There is room for every transmitter, but memory that is never written costs nothing.
        self._stored = np.empty((networks * users, slots, users, channels))
        self._stored_count = 0
        self._place = np.empty((networks, users), int)  # This is each transmitter's index in `_stored`.
        self._network_count = 0

    def add_network(self, gains: Array) -> None:
        """Store the next network's gains, given as (slots, receivers, transmitters, channels).

        The first axis may be missing if there is only one slot.
        """
        gains = np.ascontiguousarray(gains, float).reshape(self._shape_of_network)
        place = self._place[self._network_count]
        self._stored_count = _store(gains, self._stored, self._stored_count, place)
        self._network_count += 1

    def in_slot(self, slot: int) -> Array:
        """Return the gains of one slot in a new array, as (networks * transmitters, receivers, channels)."""
        return self._stored[self._place.ravel(), slot]


@kernel
def _store(gains: Array, stored: Array, count: int, place: Array) -> int:
    """Do the work of `add_network`, given how many transmitters are stored, and return their new number."""
    slots, users, _, channels = gains.shape
    # Most of the work is this comparison, so it runs along whole rows of transmitters and channels.
    rows = gains.reshape(slots * users, users * channels)
    differs_from_next = np.zeros((users - 1) * channels, np.int64)
    for row in range(len(rows)):
        for i in range(len(differs_from_next)):
            differs_from_next[i] |= rows[row, i] != rows[row, np.uint64(i + channels)]

    for sender in range(users):
        is_new = sender == 0
        for k in range(channels if sender else 0):
            is_new |= differs_from_next[(sender - 1) * channels + k] != 0
        if is_new:
            for slot in range(slots):
                for receiver in range(users):
                    for k in range(channels):
                        stored[count, slot, receiver, k] = gains[slot, receiver, sender, k]
            count += 1
        place[sender] = count - 1
    return count
