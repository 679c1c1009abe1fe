"""Who sends, and who gets through? Slotted opportunistic CSMA, with all users in one collision domain."""

from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, kernel, on_channel
from eeca_gym.simulation.actions import Action, AnyAction
from eeca_gym.simulation.mac.race import Race, Tones
from eeca_gym.simulation.mac.sensing import draw_sensing_errors, heard_despite
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, WON, contend, sent_tone, tone_times
from eeca_gym.simulation.world import Moment, World


class Access(NamedTuple):
    """How a contention ended. Arrays are (networks, users) unless noted; replays have a row each."""

    channel: Array  # the one that the user took, or else the first that it tried; -1 for none
    backoff: Array  # on that channel
    outcome: Array
    reached: Array  # (networks, listeners, channels): the first tones; one listener may stand for all
    utility: Array  # of the links that got through
    network: Any = None  # of each row, unless they are the networks in order
    power_w: Any = None  # where the users' powers depend on each other


class Contention:
    """One slot's contention in a batch of networks. It can be replayed with a user taken out."""

    def __init__(self, world: World, action: AnyAction) -> None:
        self.action = action
        self._moment = Moment(world.scenario, world.keys, world.slot, world.outside)
        self._scenario, self._links, self._outside = world.scenario, world.links, world.outside
        self._spent: tuple[Access | None, Any] = None, None  # packets ask for the same powers several times
        self._errors = draw_sensing_errors(self._moment)

    @cached_property
    def race(self) -> Race:
        return Race(self._moment, self.action, self._errors)

    def resolve(self) -> Access:
        return self._first_tones(self.action, None) if self._is_plain else self._raced()

    def replay(self, network: Array, without: Array, only: Array | None = None) -> Access:
        """The slot of each of these networks with that user silent. `only` names a channel that suffices."""
        if self._is_plain:
            action = Action(*(part.take(network, axis=0) for part in self.action))
            action.channel[np.arange(len(network)), without] = -1
            return self._first_tones(action, network)
        return self.judge(self.race.replay(network, without))

    def valued_at(self, utility: Array) -> "Contention":
        """The same contention, if the links were worth this much. For one collision domain."""
        revalued = copy(self)
        revalued._links = self._links._replace(utility=utility)
        return revalued

    @property
    def _is_plain(self) -> bool:
        return isinstance(self.action, Action) and not self._scenario.sensing_errors

    def _first_tones(self, action: Any, network: Array | None) -> Access:
        channel, backoff, defer_any = action
        s, keys, slot, outside = self._moment
        if network is not None:
            keys, outside = keys.take(network), outside.take(network, axis=0)
        outcome, onset = np.empty(channel.shape, np.int8), np.empty(outside.shape)
        tones = channel, tone_times(backoff, s.minislots), defer_any, outside, s.minislots > 0
        contend(*tones, keys, slot, outcome, onset)
        utility = on_channel(self._links.utility, channel, outcome == WON, network)
        return Access(channel, backoff, outcome, onset[:, None], utility, network)

    def _raced(self) -> Access:
        access = self.judge(self.race.run())
        # An action of one channel states a backoff even for silence.
        return access._replace(backoff=self.action.backoff) if isinstance(self.action, Action) else access

    def judge(self, tones: Tones) -> Access:
        """Who gets through, of those that sent a tone."""
        network, channel, backoff, sent, reached = tones
        outcome = _alone_on_channel(network, channel, sent, self._outside)
        utility = on_channel(self._links.utility, channel, outcome == WON, network)
        return Access(channel, backoff, outcome, reached, utility, network)

    def transmit_power_w(self, access: Access) -> Array:
        """Colliding users spend it too. A user in outage knows so, and sends its tone but no data."""
        if self._spent[0] is not access:
            needed = on_channel(self._links.power, access.channel, sent_tone(access.outcome), access.network)
            needed[needed > self._scenario.max_power_w] = 0
            self._spent = access, needed
        return self._spent[1]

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
        start = tone_times(access.backoff, self._scenario.minislots)
        return heard_despite(self._errors, access.reached, access.channel, sent_tone(access.outcome), start)


@kernel
def _alone_on_channel(network: Array, channel: Array, sent: Array, outside: Array) -> Array:
    """The outcomes, where a sender gets through if it has its channel to itself."""
    outcome, senders = np.empty(channel.shape, np.int8), np.empty(outside.shape[1], np.int64)
    for row in range(len(channel)):
        for k in range(len(senders)):
            senders[k] = outside[np.uint64(network[row]), k]
        for n in range(channel.shape[1]):
            senders[np.uint64(max(channel[row, n], 0))] += sent[row, n]
        for n in range(channel.shape[1]):
            clashed = senders[np.uint64(max(channel[row, n], 0))] > 1
            sending, waiting = WON + (COLLIDED - WON) * clashed, DEFERRED * (channel[row, n] >= 0)
            outcome[row, n] = waiting + sent[row, n] * (sending - waiting)
    return outcome
