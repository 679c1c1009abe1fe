"""The oracle for packets with deadlines: the best schedule in hindsight."""

import heapq
from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import largest, ratio
from eeca_gym._internal.compiled import Array, Fields, kernel
from eeca_gym._internal.memory import require_memory
from eeca_gym.oracles.base import Oracle, Plan, on_assigned_channel
from eeca_gym.oracles.cache import Memoised
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.world import World

_BYTES_PER_TURN = 100  # for each packet, and each slot in which it could be sent


@Memoised
def best_schedule(utility: Array, arrived: Array, deadline: Any, reuse: bool) -> Array:
    """Each user's channel, or -1, in each slot of one episode. `utility` is (slots, users, channels).

    This min-cost flow from packet to (user, slot) to (slot, channel) is solved as a sparse matching. Each
    (slot, channel) takes a (user, slot) or stays idle. Each (user, slot) also has a twin that takes it
    if it is free, and must otherwise find a packet. With `reuse`, a channel has room for every user.
    """
    slots, users, channels = utility.shape
    born, owner = np.nonzero(arrived)
    usable = np.minimum(np.broadcast_to(deadline, users)[owner], slots - born)
    packet, wait = np.nonzero(np.arange(usable.max(initial=0)) < usable[:, None])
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

    needs = (Trait.PACKETS,)
    handles: tuple[Trait, ...] = (Trait.SAMPLED_GAINS, Trait.OWN_OBJECTIVE)
    highest_slot_score = np.inf
    _reuse = False

    def plan(self) -> Plan:
        slot = self._played_world.slot
        return Plan(self._episodes.channel[slot], self._episodes.utility[slot])

    def slot_score(self, earned: Array, best: Array) -> Array:
        """The schedule trades one slot against another, so a slot is measured against its mean slot."""
        return ratio(earned, self._mean_slot, 1.0)

    @cached_property
    def _mean_slot(self) -> Array:
        return self._episodes.utility.sum(axis=2).mean(axis=0)

    @cached_property
    def _episodes(self) -> Plan:
        """As (slots, networks, users)."""
        played, scenario = self._played_world, self._played_world.scenario
        world = World(played.model, played.seed, played.episodes, without_reactions=True)  # to look ahead in
        deadline = largest(scenario.deadline_slots)
        turns = scenario.users * scenario.slots * min(deadline, scenario.slots)
        what = f"The best schedule over {scenario.slots} slots, with deadlines of {deadline},"
        require_memory(turns * _BYTES_PER_TURN * largest(scenario.arrival_probability), what)
        utility = np.empty((len(world.keys), scenario.slots, scenario.users, scenario.channels))
        arrived = np.empty(utility.shape[:3], bool)
        for slot in range(scenario.slots):
            utility[:, slot] = np.where(world.unavailable, 0.0, world.links.utility)
            arrived[:, slot] = world.arrived
            world.advance()
        rules = scenario.deadline_slots, self._reuse
        channel = np.array([best_schedule(*each, *rules) for each in zip(utility, arrived, strict=True)], int)
        earned = np.array([on_assigned_channel(u, c) for u, c in zip(utility, channel, strict=True)])
        return Plan(channel.swapaxes(0, 1), earned.swapaxes(0, 1))


class InterferenceFreeBound(Hindsight):
    """The best schedule in hindsight if no link disturbed another."""

    handles = (*Hindsight.handles, Trait.CHANNEL_REUSE)
    kind, ignores = "bound", "interference"
    _reuse = True


def cheapest_matching(rows: Array, columns: Array, costs: Array) -> Array:
    """From a list of edges, each row's column. There must be a way to match every row.

    It takes shortest augmenting paths. SciPy's resets every column for each row, so its time grows with
    the square of an episode's length. This one resets only those that a search touched.
    """
    order = np.argsort(rows, kind="stable")
    first_edge = np.concatenate([[0], np.bincount(rows).cumsum()])
    count, width = len(first_edge) - 1, columns.max() + 1
    column_of, row_of, prices = np.full(count, -1), np.full(width, -1), (np.zeros(count), np.zeros(width))
    search = np.full(width, np.inf), np.empty(width, int), np.zeros(width, bool)
    _match((first_edge, columns[order], costs[order]), column_of, row_of, prices, search)
    return column_of


@kernel
def _match(edges: Fields, column_of: Array, row_of: Array, prices: Fields, search: Fields) -> None:
    (first_edge, columns, costs), (row_price, column_price) = edges, prices
    distance, came_from, settled = search
    for start in range(len(column_of)):
        # Among equally near columns, a free one comes first and ends the search.
        queue, touched = [(0.0, False, 0) for _ in range(0)], [0 for _ in range(0)]
        row, reach, column = start, 0.0, -1
        while row >= 0:
            for edge in range(first_edge[row], first_edge[row + 1]):
                column = columns[edge]
                further = reach + costs[edge] - row_price[row] - column_price[column]
                if not settled[column] and further < distance[column]:
                    distance[column], came_from[column] = further, row
                    touched.append(column)
                    heapq.heappush(queue, (further, row_of[column] >= 0, column))
            reach, _, column = heapq.heappop(queue)
            while settled[column]:
                reach, _, column = heapq.heappop(queue)
            settled[column], row = True, row_of[column]

        row_price[start] += reach
        for each in touched:
            if settled[each] and each != column:
                row_price[row_of[each]] += reach - distance[each]
                column_price[each] -= reach - distance[each]
            distance[each], settled[each] = np.inf, False
        while column >= 0:
            row = row_of[column] = came_from[column]
            column_of[row], column = column, column_of[row]
