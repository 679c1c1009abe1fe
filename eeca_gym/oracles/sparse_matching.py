"""The cheapest matching of a sparse graph, by shortest augmenting paths.

SciPy's resets every column for each row, so its time grows with the square of an episode's length.
This one resets only those that a search touched.
"""

import heapq

import numpy as np

from eeca_gym._internal.compiled import Array, kernel


def cheapest_matching(rows: Array, columns: Array, costs: Array) -> Array:
    """From a list of edges, each row's column. There must be a way to match every row."""
    order = np.argsort(rows, kind="stable")
    first_edge = np.concatenate([[0], np.bincount(rows).cumsum()])
    return _match(first_edge, columns[order], costs[order], columns.max() + 1)


@kernel
def _match(first_edge: Array, columns: Array, costs: Array, width: int) -> Array:
    count = len(first_edge) - 1
    column_of, row_of = np.full(count, -1), np.full(width, -1)
    row_price, column_price = np.zeros(count), np.zeros(width)
    distance, came_from, settled = (
        np.full(width, np.inf),
        np.empty(width, np.int64),
        np.zeros(width, np.bool_),
    )
    for start in range(count):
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
    return column_of
