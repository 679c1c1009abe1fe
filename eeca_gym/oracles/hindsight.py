"""The oracle for packets with deadlines: the best schedule in hindsight."""

from functools import cached_property

import numpy as np

from eeca_gym._internal.compiled import Array, on_channel, ratio
from eeca_gym._internal.memory import require_memory
from eeca_gym.oracles.assignment import Oracle, Plan
from eeca_gym.oracles.cache import Remembered
from eeca_gym.oracles.sparse_matching import cheapest_matching
from eeca_gym.simulation.world import World

_BYTES_PER_TURN = 100  # for each packet, and each slot in which it could be sent


@Remembered
def best_schedule(utility: Array, arrived: Array, deadline: int, reuse: bool) -> Array:
    """Each user's channel, or -1, in each slot of one episode. `utility` is (slots, users, channels).

    This min-cost flow from packet to (user, slot) to (slot, channel) is solved as a sparse matching. Each
    (slot, channel) takes a (user, slot) or stays idle. Each (user, slot) also has a twin that takes it
    if it is free, and must otherwise find a packet. With `reuse`, a channel has room for every user.
    """
    slots, users, channels = utility.shape
    born, owner = np.nonzero(arrived)
    packet, wait = np.nonzero(born[:, None] + np.arange(min(deadline, slots)) < slots)
    turns, turn_of_packet = np.unique((born[packet] + wait) * users + owner[packet], return_inverse=True)
    worth = utility.reshape(-1, channels)[turns]
    turn, channel = np.nonzero((worth > 0) & (worth == worth.max(axis=1, keepdims=True) if reuse else True))
    places, place = np.unique(
        turn if reuse else turns[turn] // users * channels + channel, return_inverse=True
    )

    idle, twins = np.arange(len(places)), np.arange(len(turns))
    rows = np.concatenate([len(turns) + place, len(turns) + idle, twins, turn_of_packet])
    columns = np.concatenate([turn, len(turns) + idle, twins, len(turns) + len(places) + packet])
    costs = np.zeros(len(rows))
    costs[: len(turn)] = -worth[turn, channel]
    schedule = np.full(slots * users, -1, np.int32)
    if len(turn):
        taken = cheapest_matching(rows, columns, costs)[len(turns) + place] == turn
        schedule[turns[turn[taken]]] = channel[taken]
    return schedule.reshape(slots, users)


class Hindsight(Oracle):
    """It knows every arrival and fade of the episode. Serving the oldest packet first keeps its schedule."""

    is_assignment = per_slot = False
    lowest_score = -np.inf  # packets can cost more than they earn
    _reuse = False

    def plan(self) -> Plan:
        return Plan(*(part[self._world.slot] for part in self._episodes))

    def slot_score(self, earned: Array, best: Array) -> Array:
        """The schedule trades one slot against another, so a slot is measured against its mean slot."""
        return ratio(earned, self._mean_slot, 1.0)

    @cached_property
    def _mean_slot(self) -> Array:
        return self._episodes.utility.sum(axis=2).mean(axis=0)

    @cached_property
    def _episodes(self) -> Plan:
        """As (slots, networks, users)."""
        scenario = self._world.scenario
        world = World(scenario, self._world.seed, self._world.episodes)  # to look ahead in
        turns = scenario.users * scenario.slots * min(scenario.deadline_slots, scenario.slots)
        what = f"The best schedule over {scenario.slots} slots, with deadlines of {scenario.deadline_slots},"
        require_memory(turns * _BYTES_PER_TURN * scenario.arrival_probability, what)
        utility = np.empty((len(world.keys), scenario.slots, scenario.users, scenario.channels))
        arrived = np.empty(utility.shape[:3], bool)
        for slot in range(scenario.slots):
            utility[:, slot] = np.where(world.unavailable, 0.0, world.links.utility)
            arrived[:, slot] = world.arrived
            world.advance()
        rules = scenario.deadline_slots, self._reuse
        channel = np.array([best_schedule(*each, *rules) for each in zip(utility, arrived, strict=True)], int)
        earned = np.array([on_channel(u, c, c >= 0) for u, c in zip(utility, channel, strict=True)])
        return Plan(channel.swapaxes(0, 1), earned.swapaxes(0, 1))


class InterferenceFreeBound(Hindsight):
    """The best schedule in hindsight if no link disturbed another."""

    kind = "bound"
    _reuse = True
