"""Packets with deadlines, and radios that sleep."""

import numpy as np

from eeca_gym.compiled import Array
from eeca_gym.radio.power import energy_j
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import AnyAction, is_silent, silenced
from eeca_gym.simulation.medium import NOBODY, Access, Contention
from eeca_gym.simulation.tones import WON
from eeca_gym.simulation.traffic import Offer, Traffic
from eeca_gym.simulation.world import World


def oldest_age(packets: Array) -> Array:
    """From whether a packet of each age is waiting, on the last axis. It is -1 for an empty queue."""
    return np.where(packets.any(axis=-1), packets.shape[-1] - 1 - packets[..., ::-1].argmax(axis=-1), -1)


def without_oldest(packets: Array, users: Array | bool = True) -> Array:
    taken = np.where(users, oldest_age(packets), -1)
    return packets & (np.arange(packets.shape[-1]) != taken[..., None])


class PacketOffer(Offer):
    """Silence is sleep. A user that acts with an empty queue sends no tone, but listens and pays for it."""

    def __init__(self, scenario: Scenario, action: AnyAction, absent: Array, packets: Array) -> None:
        awake = ~is_silent(action) & ~absent
        super().__init__(silenced(action, absent | ~packets.any(axis=2)), awake, packets)
        self._scenario = scenario

    def served(self, contention: Contention, access: Access) -> Array:
        return (access.outcome == WON) & (contention.transmit_power_w(access) > 0)

    def earned(self, contention: Contention, access: Access, without: int = NOBODY) -> Array:
        awake = self.awake & (np.arange(self._scenario.users) != without)
        spent_j = awake * energy_j(self._scenario, contention.transmit_power_w(access))
        return self.served(contention, access) - spent_j / self._scenario.packet_price_j

    def noticed(self, by_channel: Array, unnoticed: float) -> Array:
        return np.where(self.awake[..., None], by_channel, unnoticed)


class Packets(Traffic):
    """A won slot delivers the oldest packet. One that passes its deadline is dropped."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._age(np.zeros((*world.absent.shape, world.scenario.deadline_slots), bool))

    def offer(self, action: AnyAction) -> Offer:
        return PacketOffer(self._world.scenario, action, self._world.absent, self.packets)

    def settle(self, offer: Offer, contention: Contention, access: Access) -> None:
        self._age(without_oldest(self.packets, offer.served(contention, access)))

    def _age(self, left: Array) -> None:
        self.packets = np.concatenate([self._world.arrived[..., None], left[..., :-1]], axis=2)
