"""`Observer`, which keeps the users' observations up to date with what each radio knows and has heard.

`layout.py` defines the features. One user's observation is a flat vector, in which the feature `Row.X` of
channel k has the index `Row.X * channels + k`. The user's own features follow all those rows.
"""

import numpy as np

from eeca_gym._internal.compiled import Array, Fields, kernel
from eeca_gym.simulation.csi import ExactCSI
from eeca_gym.simulation.feedback import FullFeedback
from eeca_gym.simulation.layout import Layout, Own, Row
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, WON
from eeca_gym.simulation.world import World

# One slot moves the running averages `average_bid` and `losses` this share of the way to its own value.
_MEMORY_RATE = 0.25
_SMALLEST_GAIN = 1e-300  # This avoids a division by 0 for a user whose gains are all 0.
_EVERYONE_LISTENS = np.ones((0, 0), bool)  # An empty mask tells the kernel that all users listen.


class Observer:
    """The observations of a batch of networks.

    One array with shape (networks, users, features) is edited in place from slot to slot. It also serves as
    the users' memory for the running averages. `observe` hands out copies of it.
    """

    def __init__(self, world: World, layout: Layout) -> None:
        networks, users, channels = world.links.utility.shape
        self._world, self._layout = world, layout
        self._own_start = len(layout.rows) * channels  # The user's own features begin at this index.
        self._observations = np.zeros((networks, users, layout.size(channels)), np.float32)
        self._observations[..., self._own_start + Own.PRESENT] = ~world.absent
        self._observations[..., self._own_start + Own.LOAD] = users / (users + channels)
        self._last_channel = np.zeros((networks, users), np.uint64)
        # These are the links that the array now describes. The placeholder makes the first `observe` update.
        self._links = self._previous_links = object()

    def record(self, feedback: FullFeedback) -> None:
        """Write what each user did and heard in a played slot. Call this after the world has moved on."""
        listening = _EVERYONE_LISTENS if feedback.hears_all is None else feedback.hears_all
        played = feedback.heard, listening, feedback.channel, feedback.backoff, feedback.outcome
        elapsed = self._world.slot / self._world.scenario.slots
        absent = self._world.absent
        _write_slot_features(played, absent, elapsed, self._own_start, self._last_channel, self._observations)
        if feedback.sensed_channel is not None:
            self._average_the_sensed_bids(feedback.sensed_channel)

    def _average_the_sensed_bids(self, sensed_channel: Array) -> None:
        """Move `average_bid` on the one channel to which each user listened, or on none for the value -1."""
        rows, _ = self._layout.split(self._observations)
        network, user = np.nonzero(sensed_channel >= 0)
        channel = sensed_channel[network, user]
        bids, averages = rows[network, user, Row.BID, channel], rows[network, user, Row.AVERAGE_BID, channel]
        rows[network, user, Row.AVERAGE_BID, channel] += _MEMORY_RATE * (bids - averages)

    def observe(self, csi: ExactCSI, extra_features: dict[str, Array]) -> Array:
        """Return a copy of the observations, with shape (networks, users, features).

        Args:
            csi: The component that holds what the radios know of their links.
            extra_features: The values of the features that components and add-ons add, by name.
        """
        # Links are replaced and never edited, so the same object means that nothing has changed.
        if self._links is not csi.links or self._previous_links is not csi.previous_links:
            self._links = links = csi.links
            self._previous_links = previous = csi.previous_links
            # Without a radio model there are no gains, so the channels are ranked by their utilities.
            gain = links.utility if links.gain is None else links.gain
            _write_link_features(links.utility, previous.utility, gain, gain.argsort(), self._observations)
        observations = self._observations.copy()
        for name, values in extra_features.items():
            if name in self._layout.own:
                observations[..., self._own_start + self._layout.own.index(name)] = values
            else:
                rows, _ = self._layout.split(observations)
                rows[:, :, self._layout.rows.index(name)] = values
        return observations


@kernel
def _write_slot_features(
    played: Fields, absent: Array, elapsed: float, own_start: int, last_channel: Array, observations: Array
) -> None:
    """Update the features that describe the slot that has just been played.

    Taking a slice for each row lets the compiler vectorise the loop over channels. Indices are cast to uint64
    so that Numba does not test them for negative values.

    Args:
        played: The slot's heard onsets with shape (networks, listeners, channels), and then whether each user
            listened to all channels, its channel, its backoff and its outcome.
        absent: Whether each user is absent in the coming slot, with shape (networks, users).
        elapsed: The share of the episode that has been played.
        own_start: The index at which a user's own features begin.
        last_channel: The channel on which each user's `won` or `lost` flag may be set. It is updated.
        observations: The array to update, with shape (networks, users, features).
    """
    heard, listening, channel, backoff, outcome = played
    networks, users = absent.shape
    _, listeners, channels = heard.shape
    won_start = np.uint64(Row.WON.value * channels)
    lost_start = np.uint64(Row.LOST.value * channels)
    losses_start = np.uint64(Row.LOSSES.value * channels)
    for net in range(networks):
        for user in range(users):
            features = observations[net, user]

            listener = np.uint64(user if listeners > 1 else 0)
            onsets = heard[net, listener]
            busy = features[Row.BUSY.value * channels :]
            bids = features[Row.BID.value * channels :]
            average_bids = features[Row.AVERAGE_BID.value * channels :]
            outside = features[Row.OUTSIDE.value * channels :]
            # A user that slept has heard nothing, so its averages do not move.
            rate = _MEMORY_RATE * (len(listening) == 0 or listening[net, user])
            for k in range(channels):
                # The onset is inf on an idle channel, and -1 under a primary user. Their bids are 0 and 1.
                bid = 1 - max(min(onsets[k], 1.0), 0.0)
                busy[k], bids[k], outside[k] = onsets[k] <= 1, bid, onsets[k] < 0
                average_bids[k] += rate * (bid - average_bids[k])

            # Clear the flags of the slot before, and set those of this slot. A silent user is treated as
            # being on channel 0, where it sets no flag.
            features[won_start + last_channel[net, user]] = 0
            features[lost_start + last_channel[net, user]] = 0
            tried = last_channel[net, user] = np.uint64(max(channel[net, user], 0))
            lost = outcome[net, user] >= DEFERRED  # The user deferred or collided.
            features[won_start + tried] = outcome[net, user] == WON
            features[lost_start + tried] = lost
            features[losses_start + tried] += lost * _MEMORY_RATE * (1 - features[losses_start + tried])

            was_active = channel[net, user] >= 0
            features[np.uint64(own_start + Own.ELAPSED.value)] = elapsed
            features[np.uint64(own_start + Own.PRESENT.value)] = not absent[net, user]
            features[np.uint64(own_start + Own.COLLIDED.value)] = outcome[net, user] == COLLIDED
            features[np.uint64(own_start + Own.BACKOFF.value)] = backoff[net, user] * was_active


@kernel
def _write_link_features(
    utility: Array, previous_utility: Array, gain: Array, weakest_first: Array, out: Array
) -> None:
    """Update the features that describe each user's links: utility, relative gain, inverse rank and trend.

    The inputs have shape (networks, users, channels). `weakest_first` lists each user's channels in the order
    of rising gain. `out` holds the observations, with shape (networks, users, features).
    """
    networks, users, channels = gain.shape
    for net in range(networks):
        for user in range(users):
            best_gain = max(gain[net, user, weakest_first[net, user, -1]], _SMALLEST_GAIN)
            rank, gain_of_rank = 1, np.inf
            for position in range(1, channels + 1):  # This goes from the strongest channel to the weakest.
                k = weakest_first[net, user, channels - position]
                if gain[net, user, k] < gain_of_rank:  # Equal gains share a rank.
                    rank, gain_of_rank = position, gain[net, user, k]
                out[net, user, Row.UTILITY.value * channels + k] = utility[net, user, k]
                out[net, user, Row.RELATIVE_GAIN.value * channels + k] = gain[net, user, k] / best_gain
                out[net, user, Row.INVERSE_RANK.value * channels + k] = np.float32(1) / np.float32(rank)
                trend = utility[net, user, k] - previous_utility[net, user, k]
                out[net, user, Row.TREND.value * channels + k] = trend
