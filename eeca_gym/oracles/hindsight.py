"""The oracle for packets with deadlines, which finds the best schedule of a whole episode in hindsight.

A packet may wait for a better slot, so the slots cannot be solved one by one. The oracle first looks ahead to
the end of the episode, and learns every arrival and every fade. It then solves the whole episode at once.

Two terms describe the problem:

- A turn is one user in one slot in which that user could send a packet.
- A place is one channel in one slot.

A delivery uses one packet, one turn within that packet's deadline, and one place in that turn's slot. Each of
them can be used only once. This is a minimum-cost flow from packets through turns to places, and it is solved
as a matching in a sparse bipartite graph, in which every row must be matched to a column:

    Row              Column                         Meaning                     Cost
    a place          a turn in the same slot        the user sends there        minus its utility
    a place          the place's own idle column    nobody sends there          0
    a turn's twin    that turn                      the turn is not used        0
    a turn's twin    a packet waiting in the turn   the turn sends the packet   0

The twin is an extra row for each turn. If a place takes the turn, the twin can no longer take it, and must
take a packet. So no turn is used without a packet, and no packet is sent twice.
"""

import heapq
from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import largest, ratio
from eeca_gym._internal.compiled import Array, Fields, kernel
from eeca_gym._internal.memory import require_memory
from eeca_gym.oracles.base import Oracle, Plan, on_assigned_channel
from eeca_gym.oracles.cache import Memoised
from eeca_gym.oracles.foresight import foreseen_episodes
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.traits import Trait

# The matching takes about this much memory for each packet and each slot in which it could be sent.
_BYTES_PER_CHANCE = 100


@Memoised
def best_schedule(utility: Array, arrived: Array, deadline: Any, reuse: bool) -> Array:
    """Return the schedule that earns the most utility in one episode.

    The module's docstring explains the method, and the terms "turn", "place" and "twin".

    Args:
        utility: What a delivery would earn, as (slots, users, channels).
        arrived: Whether a packet arrives, as (slots, users).
        deadline: In how many slots a packet can be sent, as one number or one for each user.
        reuse: Whether a channel has room for every user at once. Each turn then has a place of its own.

    Returns:
        Each user's channel, or -1 for silence, as (slots, users).
    """
    slots, users, channels = utility.shape
    # List every chance to send, which is a packet together with the number of slots that it has waited.
    arrival_slot, owner = np.nonzero(arrived)
    usable_slots = np.minimum(np.broadcast_to(deadline, users)[owner], slots - arrival_slot)
    packet, wait = np.nonzero(np.arange(usable_slots.max(initial=0)) < usable_slots[:, None])
    # A turn is numbered slot * users + user.
    sending_slot = arrival_slot[packet] + wait
    turns, turn_of_chance = np.unique(sending_slot * users + owner[packet], return_inverse=True)

    # List every transmission that is worth considering, which is a turn together with a channel.
    turn_utility = utility.reshape(-1, channels)[turns]
    is_useful = turn_utility > 0
    if reuse:  # Nobody competes for a channel, so only a turn's best channel matters.
        is_useful &= turn_utility == turn_utility.max(axis=1, keepdims=True)
    turn, channel = np.nonzero(is_useful)
    place_number = turn if reuse else turns[turn] // users * channels + channel
    places, place = np.unique(place_number, return_inverse=True)

    # The rows are the twins and then the places. The columns are the turns, the idle columns and then the
    # packets. The four groups of edges are in the order of the table in the module's docstring.
    every_turn = np.arange(len(turns))
    every_place = len(turns) + np.arange(len(places))
    place_row = len(turns) + place
    packet_column = len(turns) + len(places) + packet
    rows = np.concatenate([place_row, every_place, every_turn, turn_of_chance])
    columns = np.concatenate([turn, every_place, every_turn, packet_column])
    costs = np.zeros(len(rows))
    costs[: len(turn)] = -turn_utility[turn, channel]

    schedule = np.full(slots * users, -1, np.int32)
    if len(turn):
        is_sent = cheapest_matching(rows, columns, costs)[place_row] == turn
        schedule[turns[turn[is_sent]]] = channel[is_sent]
    return schedule.reshape(slots, users)


class Hindsight(Oracle):
    """The oracle that knows every arrival and every fade of an episode in advance.

    Its schedule says when a user sends, but not which packet. A radio always sends its oldest packet, and in
    that order it has a packet for every slot of the schedule.
    """

    needs: tuple[Trait, ...] = (Trait.PACKETS,)
    handles: tuple[Trait, ...] = (Trait.SAMPLED_GAINS, Trait.OWN_OBJECTIVE)
    highest_slot_score = np.inf
    most_reweightings = 40
    _reuse = False

    def plan(self) -> Plan:
        slot = self._played_world.slot
        return Plan._make(None if part is None else part[slot] for part in self._plan_of_all_slots)

    def slot_score(self, slot: Slot, oracle_utility: Array) -> Array:
        """Return each network's utility in one slot, divided by the oracle's utility in an average slot.

        The oracle may earn little in one slot in order to earn more in another. Its utility in the same slot
        would therefore be no useful measure.
        """
        return ratio(slot.earned.sum(axis=1), self._mean_slot_utility, 1.0)

    @cached_property
    def _mean_slot_utility(self) -> Array:
        """The oracle's utility in an average slot of each episode, as (networks,)."""
        return self._plan_of_all_slots.utility.sum(axis=2).mean(axis=0)

    @cached_property
    def _plan_of_all_slots(self) -> Plan:
        """The schedule of the whole batch of episodes, with arrays of the shape (slots, networks, users)."""
        scenario = self._played_world.scenario
        deadline = largest(scenario.deadline_slots)
        most_chances = scenario.users * scenario.slots * min(deadline, scenario.slots)
        require_memory(
            most_chances * _BYTES_PER_CHANCE * largest(scenario.arrival_probability),
            f"The best schedule over {scenario.slots} slots, with deadlines of {deadline},",
        )
        schedules, earnings = [], []
        for episode in foreseen_episodes(self._played_world):
            utility = episode.links.utility
            schedule = best_schedule(utility, episode.arrived, scenario.deadline_slots, self._reuse)
            schedules.append(schedule)
            earnings.append(on_assigned_channel(utility, schedule))
        return Plan(np.array(schedules, int).swapaxes(0, 1), np.array(earnings).swapaxes(0, 1))


class InterferenceFreeBound(Hindsight):
    """An upper bound for packets on the spatial medium: the best schedule if no link disturbed another."""

    handles = (*Hindsight.handles, Trait.CHANNEL_REUSE)
    kind = "bound"
    ignores = "interference"
    _reuse = True


def cheapest_matching(rows: Array, columns: Array, costs: Array) -> Array:
    """Match every row of a sparse bipartite graph to a column of its own, at the lowest total cost.

    There must be a way to match every row. The method is that of shortest augmenting paths. SciPy's version
    resets every column for each row, so its time grows with the square of an episode's length. This version
    resets only the columns that a search has touched.

    Args:
        rows: The row of each edge, as (edges,).
        columns: The column of each edge, as (edges,).
        costs: The cost of each edge, as (edges,).

    Returns:
        The column that each row is matched to.
    """
    # Once the edges are sorted by row, those of row r run from first_edge[r] to first_edge[r + 1].
    order = np.argsort(rows, kind="stable")
    first_edge = np.concatenate([[0], np.bincount(rows).cumsum()])
    row_count, column_count = len(first_edge) - 1, columns.max() + 1
    column_of, row_of = np.full(row_count, -1), np.full(column_count, -1)
    prices = np.zeros(row_count), np.zeros(column_count)
    search = np.full(column_count, np.inf), np.empty(column_count, int), np.zeros(column_count, bool)
    _match_rows((first_edge, columns[order], costs[order]), column_of, row_of, prices, search)
    return column_of


@kernel
def _match_rows(edges: Fields, column_of: Array, row_of: Array, prices: Fields, search: Fields) -> None:
    """Add the rows to the matching one by one, each along the cheapest path to a free column.

    A path goes from the new row to a column, from there to the row that holds this column, and so on until a
    column is free. Dijkstra's algorithm finds the cheapest path. It measures an edge by its cost, less the
    prices of its row and column. The prices keep that measure from being negative for a matched row.

    Args:
        edges: Each row's first edge, and the edges' columns and costs, sorted by row.
        column_of: Each row's column, or -1. This array is filled in.
        row_of: Each column's row, or -1. This array is filled in.
        prices: The prices of the rows and of the columns, which start at 0.
        search: Three arrays of work space with an entry for each column: its distance from the new row, the
            row from which it was reached, and whether its distance is final.
    """
    first_edge, columns, costs = edges
    row_price, column_price = prices
    distance, came_from, settled = search
    for new_row in range(len(column_of)):
        # The queue holds (distance, whether the column is taken, column). Among equally near columns, a free
        # one thus comes first and ends the search. The empty comprehensions tell Numba the lists' types.
        queue = [(0.0, False, 0) for _ in range(0)]
        touched = [0 for _ in range(0)]
        row, path_length, column = new_row, 0.0, -1
        while row >= 0:
            for edge in range(first_edge[row], first_edge[row + 1]):
                column = columns[edge]
                new_distance = path_length + costs[edge] - row_price[row] - column_price[column]
                if not settled[column] and new_distance < distance[column]:
                    distance[column], came_from[column] = new_distance, row
                    touched.append(column)
                    heapq.heappush(queue, (new_distance, row_of[column] >= 0, column))
            path_length, _, column = heapq.heappop(queue)
            while settled[column]:
                path_length, _, column = heapq.heappop(queue)
            settled[column] = True
            row = row_of[column]

        # The search has reached a free column. Update the prices, and reset the work space.
        row_price[new_row] += path_length
        for visited in touched:
            if settled[visited] and visited != column:
                row_price[row_of[visited]] += path_length - distance[visited]
                column_price[visited] -= path_length - distance[visited]
            distance[visited], settled[visited] = np.inf, False
        # Walk back along the path. Each row takes its new column, and gives up its old one.
        while column >= 0:
            row = row_of[column] = came_from[column]
            column_of[row], column = column, column_of[row]
