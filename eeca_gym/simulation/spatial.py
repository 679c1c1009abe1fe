"""Links spread over an area: a channel can carry many, which interfere and may not hear each other."""

from typing import NamedTuple

import numpy as np

from eeca_gym import randomness
from eeca_gym.compiled import Array
from eeca_gym.radio import geometry, interference, power
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channels import Links, Radio
from eeca_gym.simulation.medium import NOBODY, Access, Contention
from eeca_gym.simulation.race import Race
from eeca_gym.simulation.tones import COLLIDED, DEFERRED, SILENT, WON, sent_tone
from eeca_gym.simulation.world import World

_NEAREST_M = 1.0  # where the path gain is defined; a stranger's receiver may fall closer


class Places(NamedTuple):
    transmitters: Array  # (networks, users), as x + iy in metres
    receivers: Array
    hears: Array  # (networks, users, users): whether two transmitters hear each other's tones


class SpreadOut(Radio):
    """Each transmitter's gains to all the receivers are drawn as a network of their own, by any fading."""

    def __init__(self, scenario: Scenario, keys: Array, episodes: Array, fading: type[Radio]) -> None:
        transmitters, receivers = geometry.draw_places(scenario, keys)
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


def send_together(scenario: Scenario, links: Links, channel: Array) -> tuple[Array, Array]:
    """The power that each user needs, and its utility, when all whose channel is not -1 send."""
    limits = power.noise_power_w(scenario), scenario.max_power_w
    needed_w = interference.needed_powers(channel, links.power, links.cross_gain, *limits)
    return needed_w, power.utilities(scenario, links.rate, needed_w[..., None])[..., 0]


class SpatialContention(Contention):
    """All who do not defer send. One that cannot meet its target spends the maximum power, and collides."""

    _race: Race

    def _race_for(self, world: World) -> Race:
        return Race(world, self.action, self._errors, lots=False)

    def resolve(self, without: int = NOBODY) -> Access:
        max_power_w = self._scenario.max_power_w
        channel, backoff, sent, reached = self._race.run(self._links.places.hears, without)
        links = self._links
        if self._scenario.outside_start_probability:  # no power is enough against the outside network
            links = links._replace(power=np.where(self._outside[:, None], np.inf, links.power))
        needed_w, utility = send_together(self._scenario, links, np.where(sent, channel, -1))
        sending, waiting = (
            np.where(needed_w <= max_power_w, WON, COLLIDED),
            np.where(channel < 0, SILENT, DEFERRED),
        )
        outcome = np.where(sent, sending, waiting).astype(np.int8)
        power_w = sent * np.minimum(needed_w, max_power_w)
        return Access(channel, self._stated(backoff), outcome, reached, utility, power_w)

    def transmit_power_w(self, access: Access) -> Array:
        return access.power_w

    def measured(self, access: Access) -> Array:
        return sent_tone(access.outcome)

    def interference_w(self, access: Access) -> Array:
        found = interference.interference_w(access.channel, access.power_w, self._links.cross_gain)
        return np.where(self._outside[:, None], np.inf, found)
