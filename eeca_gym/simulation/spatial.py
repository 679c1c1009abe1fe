"""Links spread over an area: a channel can carry many, which interfere and may not hear each other."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym.radio import geometry, interference, power
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channel import Links, Radio
from eeca_gym.simulation.mac.contention import Access, Contention
from eeca_gym.simulation.mac.race import Race, Tones
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, SILENT, WON, sent_tone

_NEAREST_M = 1.0  # where the path gain is defined; a stranger's receiver may fall closer


class Places(NamedTuple):
    transmitters: Array  # (networks, users), as x + iy in metres
    receivers: Array
    hears: Array  # (networks, users, users): whether two transmitters hear each other's tones


class SpreadOut(Radio):
    """Each transmitter's gains to all the receivers are drawn as a network of their own, by any fading."""

    def __init__(self, scenario: Scenario, keys: Array, episodes: Array, fading: type[Radio]) -> None:
        transmitters, receivers = geometry.draw_positions(scenario, keys)
        hears = np.abs(transmitters[:, :, None] - transmitters[:, None]) <= scenario.sensing_range_m
        self._places = Places(transmitters, receivers, hears)
        distance_m = np.maximum(np.abs(transmitters[:, :, None] - receivers[:, None]), _NEAREST_M)
        self._pairs = distance_m.shape
        senders = randomness.sender_keys(keys, scenario.users), episodes.repeat(scenario.users)
        self._fading = fading(scenario, *senders, distance_m.reshape(-1, scenario.users))
        super().__init__(scenario, keys, episodes)

    def draw_mean_gain(self) -> Array:
        return np.einsum("bnn->bn", self._fading.mean_gain.reshape(self._pairs)).copy()

    def gain(self, slot: int) -> Array:
        return self._fading.gain(slot).reshape(*self._pairs, -1)

    def links_from(self, gain: Array) -> Links:
        own = np.einsum("bnnk->bnk", gain).copy()
        return super().links_from(own)._replace(cross_gain=gain, places=self._places)


def send_together(
    scenario: Scenario, links: Links, channel: Array, network: Array | None = None
) -> tuple[Array, Array]:
    """The power that each user needs, and its utility, when all whose channel is not -1 send."""
    network = np.arange(len(channel)) if network is None else network
    limits = power.noise_power_w(scenario), scenario.max_power_w
    needed_w = interference.needed_powers(network, channel, links.power, links.cross_gain, *limits)
    return needed_w, power.utilities(scenario, links.rate[network], needed_w[..., None])[..., 0]


class SpatialContention(Contention):
    """All who do not defer send. One that cannot meet its target spends the maximum power, and collides."""

    @cached_property
    def race(self) -> Race:
        return Race(self._moment, self.action, self._errors, self._links.places.hears)

    def resolve(self) -> Access:
        return self._raced()

    def replay(self, network: Array, without: Array, only: Array | None = None) -> Access:
        tones = self.race.replay(network, without)
        if only is not None:  # settling the other channels' powers would be wasted
            tones = tones._replace(sent=tones.sent & (tones.channel == only[:, None]))
        return self.judge(tones)

    def judge(self, tones: Tones) -> Access:
        network, channel, backoff, sent, reached = tones
        links, max_power_w = self._links, self._scenario.max_power_w
        if self._scenario.outside_start_probability:  # no power is enough against the outside network
            links = links._replace(power=np.where(self._outside[:, None], np.inf, links.power))
        needed_w, utility = send_together(self._scenario, links, np.where(sent, channel, -1), network)
        sending = np.where(needed_w <= max_power_w, WON, COLLIDED)
        outcome = np.where(sent, sending, np.where(channel < 0, SILENT, DEFERRED)).astype(np.int8)
        power_w = sent * np.minimum(needed_w, max_power_w)
        return Access(channel, backoff, outcome, reached, utility, network, power_w)

    def transmit_power_w(self, access: Access) -> Array:
        return access.power_w

    def measured(self, access: Access) -> Array:
        return sent_tone(access.outcome)

    def interference_w(self, access: Access) -> Array:
        found = interference.interference_w(access.channel, access.power_w, self._links.cross_gain)
        return np.where(self._outside[:, None], np.inf, found) if self._outside.any() else found
