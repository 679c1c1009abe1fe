"""Packets with deadlines, and radios that sleep."""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, copy_run, kernel, row_of
from eeca_gym.radio.power import energy_j
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import AnyAction, is_silent, silenced
from eeca_gym.simulation.mac.contention import Access, Contention
from eeca_gym.simulation.mac.tones import WON
from eeca_gym.simulation.traffic import Offer, Traffic
from eeca_gym.simulation.world import World


class Queues(NamedTuple):
    """An age is -1 where there is no such packet."""

    length: Array
    oldest_age: Array
    next_age: Array


def queues(packets: Array) -> Queues:
    """From whether a packet of each age is waiting, on the last axis."""
    found = np.empty((3, *packets.shape[:-1]), np.int32)
    _survey(packets.ravel(), row_of(packets), *found.reshape(3, -1))
    return Queues(*found)


@kernel
def _survey(packets: Array, ages: Sized, length: Array, oldest: Array, second: Array) -> None:
    for user in range(len(length)):
        count, top, below = 0, 0, 0
        for age in range(len(ages)):
            waiting = packets[np.uint64(user * len(ages) + age)]
            count += waiting
            top, below = max(top, waiting * (age + 1)), max(below, waiting * top)
        length[user], oldest[user], second[user] = count, top - 1, below - 1


@kernel
def _aged(packets: Array, delivered: Array, oldest: Array, arrived: Array) -> Array:
    """A slot later. Moving every packet one place on drops those at their deadline."""
    ages, later = packets.shape[2], np.empty(packets.size + 1, np.bool_)
    copy_run(packets, 0, later, 1, packets.size)
    gone, age, new = delivered.ravel(), oldest.ravel(), arrived.ravel()
    for user in range(len(new)):
        later[np.uint64(user * ages + age[user] + 1)] &= not gone[user]
        later[np.uint64(user * ages)] = new[user]
    return later[:-1].reshape(packets.shape)


class PacketOffer(Offer):
    """Silence is sleep. A user that acts with an empty queue sends no tone, but listens and pays for it."""

    def __init__(self, scenario: Scenario, action: AnyAction, absent: Array, packets: Array) -> None:
        self.queues = queues(packets)
        idle = absent | (self.queues.length == 0)
        super().__init__(silenced(action, idle), ~is_silent(action) & ~absent, packets)
        self._scenario = scenario

    def served(self, contention: Contention, access: Access) -> Array:
        return (access.outcome == WON) & (contention.transmit_power_w(access) > 0)

    def earned(self, contention: Contention, access: Access) -> Array:
        awake = self.awake if access.network is None else self.awake[access.network]
        spent = energy_j(self._scenario, contention.transmit_power_w(access))
        spent *= awake
        spent /= self._scenario.packet_price_j
        return np.subtract(self.served(contention, access), spent, out=spent)

    def noticed(self, by_channel: Array, unnoticed: float) -> Array:
        out = np.empty((*self.awake.shape, by_channel.shape[2]))
        _while_awake(by_channel, self.awake, unnoticed, row_of(out), out)
        return out


@kernel
def _while_awake(by_channel: Array, awake: Array, unnoticed: float, row: Sized, out: Array) -> None:
    (networks, users), listeners, k = awake.shape, by_channel.shape[1], len(row)
    either = np.full((2, k), unnoticed)  # to choose from without a branch
    for b in range(networks):
        for n in range(users):
            if n < listeners:
                copy_run(by_channel, (b * listeners + n) * k, either, k, k)
            copy_run(either, awake[b, n] * k, out, (b * users + n) * k, k)


class Packets(Traffic):
    """A won slot delivers the oldest packet. One that passes its deadline is dropped."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.packets = np.zeros((*world.absent.shape, world.scenario.deadline_slots), bool)
        self.packets[..., 0] = world.arrived

    def offer(self, action: AnyAction) -> Offer:
        return PacketOffer(self._world.scenario, action, self._world.absent, self.packets)

    def settle(self, offer: Offer, contention: Contention, access: Access) -> None:
        assert isinstance(offer, PacketOffer)
        delivered = offer.served(contention, access)
        self.packets = _aged(self.packets, delivered, offer.queues.oldest_age, self._world.arrived)
