"""Who sends, and who gets through? Slotted opportunistic CSMA, with all users in one collision domain."""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym.compiled import Array, kernel
from eeca_gym.simulation.actions import Action, AnyAction
from eeca_gym.simulation.arrays import on_channel
from eeca_gym.simulation.first_tone import contend
from eeca_gym.simulation.race import Race
from eeca_gym.simulation.tones import (
    COLLIDED,
    DEFERRED,
    IDLE,
    SILENT,
    WON,
    draw_sensing_errors,
    sent_tone,
    tone_times,
)
from eeca_gym.simulation.world import World

NOBODY = -1


class Access(NamedTuple):
    """How a contention ended. Arrays are (networks, users) unless noted."""

    channel: Array  # the one that the user took, or else the first that it tried; -1 for none
    backoff: Array  # on that channel
    outcome: Array
    reached: Array  # (networks, listeners, channels): the first tones; one listener may stand for all
    utility: Array  # of the links that got through
    power_w: Any = None  # where the users' powers depend on each other


class Contention:
    """One slot's contention in a batch of networks. It can be replayed with a user taken out."""

    def __init__(self, world: World, action: AnyAction) -> None:
        self.action = action
        self._scenario, self._links, self._outside = world.scenario, world.links, world.outside
        self._keys, self._slot = world.keys, world.slot
        self._errors = draw_sensing_errors(world)
        self._race = self._race_for(world)

    def _race_for(self, world: World) -> Race | None:
        if isinstance(self.action, Action) and not world.scenario.sensing_errors:
            return None
        return Race(world, self.action, self._errors, lots=not world.scenario.minislots)

    def resolve(self, without: int = NOBODY) -> Access:
        channel, backoff, outcome, reached = self._contend(without)
        utility = on_channel(self._links.utility, channel, outcome == WON)
        return Access(channel, backoff, outcome, reached, utility)

    def _contend(self, without: int) -> tuple[Array, Array, Array, Array]:
        outcome = np.empty(self.action.defer_any.shape, np.int8)
        if self._race:
            channel, backoff, sent, reached = self._race.run(np.ones((*outcome.shape, 1), bool), without)
            _judge(channel, sent, self._outside, outcome)
            return channel, self._stated(backoff), outcome, reached
        assert isinstance(self.action, Action)
        channel, backoff, defer_any = self.action
        if without != NOBODY:
            channel = channel.copy()
            channel[:, without] = -1
        minislots, onset = self._scenario.minislots, np.empty(self._outside.shape)
        tones = channel, tone_times(backoff, minislots), defer_any, self._outside, minislots > 0
        contend(*tones, self._keys, self._slot, outcome, onset)
        return channel, backoff, outcome, onset[:, None]

    def _stated(self, backoff: Array) -> Array:
        """An action of one channel states a backoff even for silence."""
        return self.action.backoff if isinstance(self.action, Action) else backoff

    def transmit_power_w(self, access: Access) -> Array:
        """Colliding users spend it too. A user in outage knows so, and sends its tone but no data."""
        needed = on_channel(self._links.power, access.channel, sent_tone(access.outcome))
        return np.where(needed <= self._scenario.max_power_w, needed, 0.0)

    def measured(self, access: Access) -> Array:
        """Who has learned this slot's gain on its channel."""
        return access.outcome == WON

    def interference_w(self, access: Access) -> Array:
        """At each receiver on each channel. One collision domain has collisions in its place."""
        return np.zeros(self._links.utility.shape)

    def heard(self, access: Access) -> Array:
        """Onsets as (networks, listeners, channels)."""
        if not self._scenario.sensing_errors:
            return access.reached
        heard = np.minimum(np.where(self._errors.missed, IDLE, access.reached), self._errors.imagined)
        senders = np.nonzero(sent_tone(access.outcome))
        own_tones = tone_times(access.backoff[senders], self._scenario.minislots)
        heard[*senders, access.channel[senders]] = own_tones
        return heard


@kernel
def _judge(channel: Array, sent: Array, outside: Array, outcome: Array) -> None:
    """A sender gets through if it has its channel to itself."""
    senders = np.empty(outside.shape[1], np.int64)
    for b in range(len(channel)):
        senders[:] = outside[b]
        for n in range(channel.shape[1]):
            senders[channel[b, n]] += sent[b, n]
        for n in range(channel.shape[1]):
            if sent[b, n]:
                outcome[b, n] = WON if senders[channel[b, n]] == 1 else COLLIDED
            else:
                outcome[b, n] = SILENT if channel[b, n] < 0 else DEFERRED
