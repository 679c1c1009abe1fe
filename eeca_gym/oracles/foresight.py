"""Looking ahead to the end of an episode, for the oracles that cannot solve its slots one by one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eeca_gym._internal.arrays import row_slices
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym.simulation.addons.battery import battery_of
from eeca_gym.simulation.addons.stack import HookInputs
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.world import World

_LINKS_AT_ONCE = 2**21  # Episodes are foreseen in groups that have about this many links in all their slots.
_BYTES_PER_LINK = 64  # This covers the arrays of an episode, and an oracle's copies of them.


class Episode(NamedTuple):
    """Everything that happens in one episode and that no policy can change.

    Attributes:
        links: The true `utility` and needed `power` of every link, as (slots, users, channels). A link whose
            user is absent, or whose channel a primary user holds, has the utility 0 and needs infinite power.
        absent: Whether each user is out of the network, as (slots, users).
        arrived: Whether a packet arrives, as (slots, users).
        harvest_j: The harvested joules that arrive, as (slots, users). They are 0 without a battery.
    """

    links: Links
    absent: Array
    arrived: Array
    harvest_j: Array


def foreseen_episodes(world: World) -> Iterator[Episode]:
    """Yield the whole episode of each network of a batch. The given world stays at its slot."""
    scenario = world.scenario
    links_per_episode = scenario.slots * scenario.users * scenario.channels
    require_memory(links_per_episode * _BYTES_PER_LINK, f"The oracle's plan over {scenario.slots} slots")
    for group in row_slices(len(world.keys), links_per_episode, _LINKS_AT_ONCE):
        yield from _play_through(world.restarted(group))


def _play_through(world: World) -> Iterator[Episode]:
    scenario = world.scenario
    shape = len(world.keys), scenario.slots, scenario.users
    utility, needed_w = np.empty((2, *shape, scenario.channels))
    absent, arrived = np.empty((2, *shape), bool)
    harvest_j = np.zeros(shape)
    battery = battery_of(world)
    for slot in range(scenario.slots):
        links, unavailable = world.links, world.unavailable
        utility[:, slot] = np.where(unavailable, 0.0, links.utility)
        needed_w[:, slot] = np.where(unavailable, np.inf, 0.0 if links.power is None else links.power)
        absent[:, slot], arrived[:, slot] = world.absent, world.arrived
        if battery:
            battery.observe(slot, HookInputs(world.topology, world.absent, links, world.arrived[..., None]))
            harvest_j[:, slot] = battery.addon.harvest_j
        world.advance()
    for network in range(len(world.keys)):
        links = Links(utility[network], power=needed_w[network])
        yield Episode(links, absent[network], arrived[network], harvest_j[network])
