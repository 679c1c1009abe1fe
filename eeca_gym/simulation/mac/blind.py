"""Medium access without carrier sensing, as in slotted ALOHA."""

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.mac.contention import HiddenRadios, MediumAccess
from eeca_gym.simulation.mac.race import Access
from eeca_gym.simulation.mac.sensing import heard_onsets, sensing_errors
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, IDLE, OUTSIDE, SILENT, WON, sent_tone

NO_TIMERS = (
    "Timers need carrier sensing, because a radio must hear which channels are still quiet, but this "
    "scenario has carrier_sense=false."
)


class BlindAccess(MediumAccess):
    """The access to one collision domain by radios that do not listen before they send.

    Every radio that picks a channel sends on it at time 0, whatever backoff it has stated. It collides if
    another radio or a primary user is on that channel. The one exception is a radio in outage, whose link
    would fail even without interference. It sends nothing, and its outcome is `DEFERRED`.
    """

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return dict.fromkeys(("backoff_levels", "minislots"), "without carrier sensing, which has no backoff")

    @classmethod
    def action_parts(cls, scenario: Scenario) -> dict[str, int]:
        return {"channel": scenario.channels + 1}  # The extra channel stands for silence.

    def resolve(self) -> Access:
        decision = self._offer.decision
        if decision.has_timers:
            raise InputError(
                f"{NO_TIMERS} Make the policy return an Action, with one channel for each radio."
            )
        self._in_outage = self._link.in_outage(self._moment, self._offer)
        return self._access_of(decision.channel, self._in_outage, self._moment.outside, None)

    def replay(self, network: Array, silent_user: Array) -> Access:
        channel = self._offer.decision.channel[network]
        channel[np.arange(len(network)), silent_user] = -1
        return self._access_of(channel, self._in_outage[network], self._moment.outside[network], network)

    def _access_of(self, channel: Array, in_outage: Array, outside: Array, network: Array | None) -> Access:
        """Return the result of some choices. Each argument has a row for each network, or for each replay."""
        outcome, onset = np.empty(channel.shape, np.int8), np.empty(outside.shape)
        _send_at_once(channel, in_outage, outside, outcome, onset)
        return Access(channel, np.zeros(channel.shape), outcome, onset[:, None], network)

    def heard(self, access: Access) -> Array:
        if not self._moment.scenario.sensing_errors:
            return access.reached
        # With a single mini-slot, a false alarm comes at time 0, as every real transmission does.
        errors = sensing_errors(self._moment, minislots=1)
        nobody_sent = np.zeros_like(access.outcome)
        heard = heard_onsets(errors, access.reached, access.channel, access.backoff, nobody_sent)
        # A sender never misses its own signal, but a primary user's signal has begun earlier.
        senders = np.nonzero(sent_tone(access.outcome))
        own_channel = *senders, access.channel[senders]
        heard[own_channel] = np.minimum(heard[own_channel], 0)
        return heard

    def found_outage(self, access: Access) -> Array:
        return access.outcome == DEFERRED


class HiddenBlindAccess(HiddenRadios, BlindAccess):
    """The access without carrier sensing in one collision domain, where no radio hears another afterwards."""

    def resolve(self) -> Access:
        access = super().resolve()
        channels = self._moment.scenario.channels
        is_heard = heard_on_each_channel(sent_tone(access.outcome), access.channel, self.hears, channels)
        reached = np.where(self._moment.outside[:, None], OUTSIDE, np.where(is_heard, 0.0, IDLE))
        return access._replace(reached=reached)


class LocalBlindAccess(HiddenBlindAccess):
    """The access without carrier sensing on the spatial medium, where the link decides who gets through."""

    @property
    def hears(self) -> Array:
        return self._moment.links.hears

    def _access_of(self, channel: Array, in_outage: Array, outside: Array, network: Array | None) -> Access:
        sends = (channel >= 0) & ~in_outage
        outcome = np.select([sends, channel >= 0], [WON, DEFERRED], SILENT).astype(np.int8)
        no_onsets = np.empty((0, 0, 0))  # `resolve` fills them in, and a replay needs none.
        return Access(channel, np.zeros(channel.shape), outcome, no_onsets, network)


def heard_on_each_channel(marked: Array, channel: Array, hears: Array | None, channels: int) -> Array:
    """Return whether each listener is in range of a marked user on each channel.

    Args:
        marked: Whether each user counts, with shape (networks, users).
        channel: Each user's channel, with shape (networks, users).
        hears: Whether each sender reaches each listener, with shape (networks, senders, listeners). It is
            None if all users hear each other.
        channels: The number of channels.

    Returns:
        Booleans with shape (networks, listeners, channels). If all hear each other, there is one listener.
    """
    on_channel = marked[..., None] & (channel[..., None] == np.arange(channels))
    if hears is None:
        return on_channel.any(axis=1, keepdims=True)
    return hears.swapaxes(1, 2) @ on_channel


@kernel
def _send_at_once(channel: Array, in_outage: Array, outside: Array, outcome: Array, onset: Array) -> None:
    """Fill in each user's `outcome` and each channel's `onset`, for one collision domain.

    `outside` and `onset` have shape (networks, channels), and the others have shape (networks, users). The
    loops use arithmetic on flags, because random actions would make branches unpredictable and slow.
    """
    networks, users = channel.shape
    channels = outside.shape[1]
    senders = np.empty(channels, np.int64)  # A primary user counts as a sender too.
    for net in range(networks):
        for k in range(channels):
            senders[k] = outside[net, k]
        for user in range(users):
            sends = (channel[net, user] >= 0) & ~in_outage[net, user]
            senders[np.uint64(max(channel[net, user], 0))] += sends
        for user in range(users):
            is_shared = senders[np.uint64(max(channel[net, user], 0))] > 1
            if_sent = WON + (COLLIDED - WON) * is_shared
            if_picked = if_sent + (DEFERRED - if_sent) * in_outage[net, user]
            outcome[net, user] = if_picked * (channel[net, user] >= 0)  # SILENT is 0.
        for k in range(channels):
            onset[net, k] = OUTSIDE if outside[net, k] else (0.0 if senders[k] else IDLE)
