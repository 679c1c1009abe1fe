"""`Observer`, which keeps what each radio knows and has heard, and assembles the observations from it.

`layout.py` defines the features. One user's observation is a flat vector, in which the feature `Row.X` of
channel k has the index `Row.X * channels + k`. The user's own features follow all those rows.

The kernels cast indices to uint64, so that Numba does not test them for negative values.
"""

import numpy as np

from eeca_gym._internal.compiled import Array, in_place_kernel, subroutine
from eeca_gym._internal.short_rows import compiled_in, copy_row
from eeca_gym.simulation.csi import ExactCSI
from eeca_gym.simulation.feedback import FullFeedback
from eeca_gym.simulation.layout import Layout, Own, Row
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, IDLE, WON
from eeca_gym.simulation.world import World

# One slot moves the running averages `average_bid` and `losses` this share of the way to its own value.
_MEMORY_RATE = 0.25
_SMALLEST_GAIN = 1e-300  # This avoids a division by 0 for a user whose gains are all 0.
# If all users listen, the kernel takes them for one listener with a long row, which it can vectorise.
_EVERYONE_LISTENS = np.ones(1, bool)
_NO_TREND = np.empty((0, 0, 0), np.float32)  # This tells the kernel that no utility has changed.
_LINK_ROWS = Row.BUSY.value  # An observation begins with this many rows that describe the user's links.


class Observer:
    """The observations of a batch of networks.

    A large batch spends most of its step on moving observations through memory. So the observer stores each
    number only once, even if all users share it, and writes each observation in a single pass.
    """

    def __init__(self, world: World, layout: Layout) -> None:
        networks, users, channels = shape = world.links.utility.shape
        self._world, self._layout = world, layout
        self._own_start = len(layout.rows) * channels  # The user's own features begin at this index.
        self._shape = networks, users, layout.size(channels)
        self._link_rows = np.empty((networks, users, _LINK_ROWS * channels), np.float32)
        self._trend = np.empty(shape, np.float32)
        self._links = object()  # These are the links that `_link_rows` describes. There are none yet.
        # In the next two arrays, a single listener stands for all users while they have all heard the same.
        self._heard = np.full((networks, 1, channels), IDLE)
        self._average_bid = np.zeros(self._heard.shape, np.float32)
        self._losses = np.zeros(shape, np.float32)
        self._scratch = np.zeros((4, users * channels), np.float32)
        # These are each user's channel, backoff and outcome in the last slot. It begins as if it was silent.
        self._last_attempt = np.full(shape[:2], -1), np.zeros(shape[:2]), np.zeros(shape[:2], np.int8)

    def record(self, feedback: FullFeedback) -> None:
        """Remember what each user did and heard in a played slot."""
        users, heard = self._shape[1], feedback.heard
        if feedback.hears_all is not None or heard.shape != self._heard.shape:
            heard, self._average_bid = _for_each_user(heard, users), _for_each_user(self._average_bid, users)
        self._heard = heard
        self._last_attempt = feedback.channel, feedback.backoff, feedback.outcome
        listening = _EVERYONE_LISTENS if feedback.hears_all is None else feedback.hears_all.ravel()
        by_listener = len(listening), -1
        onsets, average_bid = heard.reshape(by_listener), self._average_bid.reshape(by_listener)
        _update_averages(onsets, listening, average_bid, feedback.channel, feedback.outcome, self._losses)
        if feedback.sensed_channel is not None:
            self._average_the_sensed_bids(feedback.sensed_channel)

    def _average_the_sensed_bids(self, sensed_channel: Array) -> None:
        """Move `average_bid` on the one channel to which each user listened, or on none for the value -1."""
        network, user = np.nonzero(sensed_channel >= 0)
        sensed = network, user, sensed_channel[network, user]
        bids = (1 - self._heard[sensed].clip(0, 1)).astype(np.float32)
        self._average_bid[sensed] += _MEMORY_RATE * (bids - self._average_bid[sensed])

    def observe(self, csi: ExactCSI, extra_features: dict[str, Array]) -> Array:
        """Return the observations in a new array, with shape (networks, users, features).

        Args:
            csi: The component that holds what the radios know of their links.
            extra_features: The values of the features that components and add-ons add, by name.
        """
        world, links = self._world, csi.links
        channels = compiled_in(world.scenario.channels, self._losses.size)
        # Links are replaced and never edited, so the same object means that nothing has changed.
        if self._links is not links:
            self._links = links
            # Without a radio model there are no gains, so the channels are ranked by their utilities.
            gain = links.utility if links.gain is None else links.gain
            _describe_links(channels, links.utility, gain, self._link_rows)
        has_trend = csi.previous_links is not links
        if has_trend:
            np.subtract(links.utility, csi.previous_links.utility, out=self._trend)

        observations = np.empty(self._shape, np.float32)
        # The arguments are not bundled, because a kernel takes longer to unpack a tuple.
        _assemble(
            channels,
            self._link_rows,
            self._trend if has_trend else _NO_TREND,
            self._heard.reshape(len(observations), -1),
            self._average_bid,
            self._losses,
            *self._last_attempt,
            world.absent,
            world.slot / world.scenario.slots,
            self._own_start,
            self._scratch,
            observations,
        )
        for name, values in extra_features.items():
            if name in self._layout.own:
                observations[..., self._own_start + self._layout.own.index(name)] = values
            else:
                row = self._layout.rows.index(name)
                _put_row(channels, np.ascontiguousarray(values, np.float32), row, observations)
        return observations


def _for_each_user(readings: Array, users: int) -> Array:
    """Turn readings with shape (networks, 1 or users, channels) into ones with a listener for each user."""
    return readings if readings.shape[1] == users else readings.repeat(users, axis=1)


@subroutine
def _bid(onset: float) -> float:
    """Return the bid that an onset stands for. It is 0 on an idle channel, and 1 under a primary user."""
    return 1 - max(min(onset, 1.0), 0.0)


@in_place_kernel
def _update_averages(
    heard: Array, listening: Array, average_bid: Array, channel: Array, outcome: Array, losses: Array
) -> None:
    """Move the running averages `average_bid` and `losses` by one played slot.

    Args:
        heard: The onsets, with shape (listeners, channels), for the listeners of all the networks.
        listening: Whether each listener listened to all channels, with shape (listeners,).
        average_bid: The averages of the bids, with the shape of `heard`.
        channel: Each user's channel, with shape (networks, users).
        outcome: Each user's outcome, with shape (networks, users).
        losses: The averages of the losses, with shape (networks, users, channels).
    """
    for listener in range(len(heard)):
        rate = _MEMORY_RATE * listening[listener]  # A user that slept has heard nothing.
        for k in range(heard.shape[1]):
            average_bid[listener, k] += rate * (_bid(heard[listener, k]) - average_bid[listener, k])
    networks, users = channel.shape
    for net in range(networks):
        for user in range(users):
            lost = outcome[net, user] >= DEFERRED  # The user deferred or collided.
            tried = np.uint64(max(channel[net, user], 0))  # A silent user has lost nothing, on channel 0.
            losses[net, user, tried] += lost * _MEMORY_RATE * (1 - losses[net, user, tried])


@in_place_kernel
def _describe_links(channels: int, utility: Array, gain: Array, link_rows: Array) -> None:
    """Write the rows that describe each user's links: utility, relative gain and inverse rank.

    The inputs have shape (networks, users, channels), and `link_rows` has (networks, users, 3 * channels).
    A channel's rank is 1 plus the number of stronger channels, so equal gains share a rank. Counting those
    is faster than sorting, up to a few hundred channels.
    """
    networks, users, _ = gain.shape
    for net in range(networks):
        for user in range(users):
            best_gain = _SMALLEST_GAIN
            for k in range(channels):
                best_gain = max(best_gain, gain[net, user, k])
            for k in range(channels):
                rank = 1
                for other in range(channels):
                    rank += gain[net, user, other] > gain[net, user, k]
                link_rows[net, user, np.uint64(Row.UTILITY.value * channels + k)] = utility[net, user, k]
                relative_gain, inverse_rank = gain[net, user, k] / best_gain, np.float32(1) / np.float32(rank)
                link_rows[net, user, np.uint64(Row.RELATIVE_GAIN.value * channels + k)] = relative_gain
                link_rows[net, user, np.uint64(Row.INVERSE_RANK.value * channels + k)] = inverse_rank


@in_place_kernel
def _assemble(
    channels: int,
    link_rows: Array,
    trend: Array,
    heard: Array,
    average_bid: Array,
    losses: Array,
    channel: Array,
    backoff: Array,
    outcome: Array,
    absent: Array,
    elapsed: float,
    own_start: int,
    scratch: Array,
    out: Array,
) -> None:
    """Write all the basic features into the observations.

    The rows that follow from the onsets are first worked out for a whole network in one long loop, which the
    compiler can vectorise. Each user's part of every row is then copied into its observation.

    Args:
        channels: The number of channels.
        link_rows: The result of `_describe_links`.
        trend: The change in each utility, with shape (networks, users, channels). It is empty for no change.
        heard: The onsets of the last slot, with shape (networks, listeners * channels).
        average_bid: The averages of the bids, with shape (networks, listeners, channels).
        losses: The averages of the losses, with shape (networks, users, channels).
        channel: Each user's channel in the last slot. This and the next three have shape (networks, users).
        backoff: Its backoff in that slot.
        outcome: Its outcome in that slot.
        absent: Whether it is absent in the coming slot.
        elapsed: The share of the episode that has been played.
        own_start: The index at which a user's own features begin.
        scratch: Work space with shape (4, users * channels), whose last row holds zeros.
        out: The observations, with shape (networks, users, features).
    """
    networks, users, features = out.shape
    listeners = average_bid.shape[1]
    busy, bid, outside, zeros = scratch[0], scratch[1], scratch[2], scratch[3]
    for net in range(networks):
        for i in range(heard.shape[1]):
            onset = heard[net, i]
            busy[i], bid[i], outside[i] = onset <= 1, _bid(onset), onset < 0

        for user in range(users):
            radio, listener = net * users + user, min(user, listeners - 1)
            start = radio * features
            copy_row(_LINK_ROWS * channels, link_rows, radio, out, start)
            copy_row(channels, busy, listener, out, start + Row.BUSY.value * channels)
            copy_row(channels, bid, listener, out, start + Row.BID.value * channels)
            averaged = net * listeners + listener
            copy_row(channels, average_bid, averaged, out, start + Row.AVERAGE_BID.value * channels)
            copy_row(channels, outside, listener, out, start + Row.OUTSIDE.value * channels)
            if len(trend):
                copy_row(channels, trend, radio, out, start + Row.TREND.value * channels)
            else:
                copy_row(channels, zeros, 0, out, start + Row.TREND.value * channels)
            copy_row(channels, losses, radio, out, start + Row.LOSSES.value * channels)
            copy_row(channels, zeros, 0, out, start + Row.WON.value * channels)
            copy_row(channels, zeros, 0, out, start + Row.LOST.value * channels)

            tried = max(channel[net, user], 0)  # A silent user sets no flag, on channel 0.
            out[net, user, np.uint64(Row.WON.value * channels + tried)] = outcome[net, user] == WON
            out[net, user, np.uint64(Row.LOST.value * channels + tried)] = outcome[net, user] >= DEFERRED

            was_active = channel[net, user] >= 0
            out[net, user, np.uint64(own_start + Own.ELAPSED.value)] = elapsed
            out[net, user, np.uint64(own_start + Own.PRESENT.value)] = not absent[net, user]
            out[net, user, np.uint64(own_start + Own.COLLIDED.value)] = outcome[net, user] == COLLIDED
            out[net, user, np.uint64(own_start + Own.BACKOFF.value)] = backoff[net, user] * was_active
            out[net, user, np.uint64(own_start + Own.LOAD.value)] = users / (users + channels)


@in_place_kernel
def _put_row(channels: int, values: Array, row: int, out: Array) -> None:
    """Copy values with shape (networks, users, channels) into one row of the observations `out`."""
    networks, users, features = out.shape
    assert values.shape == (networks, users, channels)  # `copy_row` checks no bounds.
    for radio in range(networks * users):
        copy_row(channels, values, radio, out, radio * features + row * channels)
