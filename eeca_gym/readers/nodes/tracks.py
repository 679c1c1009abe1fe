"""`Sightings`, which collects the rows of a file of nodes, and `Nodes`, which says where each node is.

A sighting is one row, which puts one node at one place at one time. A node's track joins its sightings with
straight lines. Tracks are sampled at snapshots, which are evenly spaced from the file's first time on.
"""

import itertools
import math
from array import array
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError
from eeca_gym.readers.labels import first_few

# These estimate the memory of a sighting and of a distinct name or time, with all the copies that are made.
_BYTES_PER_SIGHTING = 250
_BYTES_PER_LABEL = 600
_BYTES_PER_COORDINATE = 32
_TICKS_PER_SECOND = 1e6  # Times are rounded to microseconds, so that their common step can be found.
# Snapshots fall on all the times in a file, unless that would take more snapshots than both of these allow.
_MOST_SNAPSHOTS_PER_TIME = 20
_FEW_SNAPSHOTS = 10_000
_SNAPSHOTS_PER_USUAL_STEP = 4  # Otherwise, the usual time between a node's rows is cut into this many steps.


class Sightings:
    """The rows that have been read so far from a file of nodes.

    Attributes:
        path: The file's name, for messages.
        node_codes: The number of each node's name. The numbers count from 0 in the order of the file.
        time_codes: The number of each distinct time, as it is written. An empty text means no time.
        kinds: The type of each node, such as "ap", or an empty text.
        cells: The name of the cell or wireless network that each node belongs to, or an empty text.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.node_codes: dict[str, int] = {}
        self.time_codes: dict[str, int] = defaultdict(itertools.count().__next__)
        self.kinds: list[str] = []
        self.cells: list[str] = []
        self._codes = array("q")  # Each sighting has three entries: its node, its time and its line.

    def add(self, line: int, name: str, time: str = "", kind: str = "", cell: str = "") -> None:
        """Note which node a row is about, and when. The caller keeps the row's coordinates."""
        node = self.node_codes.get(name)
        if node is None:
            if not name:
                raise InputError(f"{self.path}, line {line}: the id of the node is missing. Fill it in.")
            node = self.node_codes[name] = len(self.node_codes)
            self.kinds.append(kind)
            self.cells.append(cell)
        self._codes.extend((node, self.time_codes[time], line))

    def require_memory(self) -> None:
        """Refuse the file as soon as the rows so far would exceed the memory limit."""
        count = len(self._codes) // 3
        label_count = len(self.node_codes) + len(self.time_codes)
        size = count * _BYTES_PER_SIGHTING + label_count * _BYTES_PER_LABEL
        require_memory(size, f"The first {count:,} positions in {self.path}")

    def require_any(self) -> None:
        """Refuse a file that has no sighting at all."""
        if not self._codes:
            raise InputError(f"{self.path} holds no position of any node or vehicle. Check the file.")

    def columns(self) -> np.ndarray:
        """Return the node's code, the time's code and the line of every sighting, as (3, sightings)."""
        self.require_any()
        return np.frombuffer(self._codes, np.int64).reshape(-1, 3).T


class Nodes:
    """Named nodes, with their tracks.

    A node is present from its first sighting to its last. A node that has no time stands still, and is always
    present. An absent node keeps the position that it had last, or will have first.

    Args:
        sightings: The rows of the file.
        points_m: The coordinates in each row, with the shape (sightings, 2 or 3).
        times: The value of each distinct time, in the order of `sightings.time_codes`. No time is NaN.
        layout: A description of the columns that were read.
        in_seconds: Whether the times are seconds. If not, they only put the snapshots in order.
        gaps_are_absences: Whether the file lists every present node at each of its times, as SUMO does.

    Attributes:
        path: The file's name, for messages.
        names: The name of each node.
        kinds: The type of each node, or an empty text.
        cells: The cell of each node, or an empty text.
        layout: A description of the columns that were read.
        snapshot_s: The time between two snapshots, or None if nothing moves or the times are not seconds.
        snapshot_count: The number of snapshots.
    """

    def __init__(
        self,
        sightings: Sightings,
        points_m: np.ndarray,
        times: Sequence[float],
        layout: str,
        in_seconds: bool = True,
        gaps_are_absences: bool = False,
    ) -> None:
        self.path, self.layout = sightings.path, layout
        self.names, self.kinds, self.cells = list(sightings.node_codes), sightings.kinds, sightings.cells
        self._gaps_are_absences = gaps_are_absences
        node, time_code, line = sightings.columns()
        is_finite = np.isfinite(points_m).all(axis=1)
        if not is_finite.all():
            raise InputError(
                f"{self.path}, line {line[is_finite.argmin()]}: a coordinate is not a finite number. Correct "
                "it."
            )
        ticks = self._in_ticks(np.asarray(times, float))[time_code]
        order = np.lexsort((ticks, node))
        node, ticks, line = node[order], ticks[order], line[order]
        self._points_m = points_m[order]
        self._first_row = np.searchsorted(node, np.arange(len(self.names) + 1))

        continues_a_track = np.diff(node) == 0
        steps = np.diff(ticks)
        is_repeat = continues_a_track & ~(steps > 0)
        if is_repeat.any():
            row = is_repeat.argmax()
            if np.isnan(ticks[row + 1]) and not np.isnan(ticks[row]):
                raise InputError(
                    f"{self.path}, line {line[row + 1]}: the time is missing, but the node "
                    f"{self.names[node[row]]!r:.60} has other rows with times. Fill it in."
                )
            raise InputError(
                f"{self.path}, line {line[row : row + 2].max()}: the node {self.names[node[row]]!r:.60} "
                f"repeats line {line[row : row + 2].min()}. Give each node one row. If it moves, give each "
                "of its rows a different value in a column named time."
            )
        distinct = np.unique(ticks[~np.isnan(ticks)])
        step = _snapshot_step(distinct, steps[continues_a_track])
        self._times = ticks / step  # These are counted in snapshots.
        self.snapshot_count = math.floor(distinct.max(initial=0) / step) + 1
        self.snapshot_s = step / _TICKS_PER_SECOND if in_seconds and self.snapshot_count > 1 else None

    def _in_ticks(self, times: np.ndarray) -> np.ndarray:
        """Return the times as whole microseconds after the earliest one."""
        known = times[~np.isnan(times)]
        if known.size and not (np.isfinite(known).all() and np.ptp(known) * _TICKS_PER_SECOND < 2**53):
            raise InputError(
                f"The times in {self.path} run from {known.min():g} s to {known.max():g} s, which is too "
                "long. If they are not in seconds, state their unit in the header, as in time (ms)."
            )
        return np.round((times - known.min(initial=np.inf)) * _TICKS_PER_SECOND)

    @property
    def seen_once(self) -> list[str]:
        """The names of the nodes that have a time, but only one, in a file with several snapshots."""
        has_one_row = np.diff(self._first_row) == 1
        is_timed = ~np.isnan(self._times[self._first_row[:-1]]) & (self.snapshot_count > 1)
        return list(itertools.compress(self.names, has_one_row & is_timed))

    def describe(self) -> str:
        """Return the number of nodes and the first of their names, for a message."""
        return f"{len(self.names)} nodes ({first_few(self.names)})"

    def positions(self, nodes: Sequence[int], snapshots: np.ndarray) -> np.ndarray:
        """Return where some nodes are at some snapshots, with the shape (snapshots, nodes, 2 or 3)."""
        shape = len(snapshots), len(nodes), self._points_m.shape[1]
        self.require_memory(*shape)
        positions = np.empty(shape)
        for index, node in enumerate(nodes):
            rows = self._rows_of(node)
            for axis, coordinate_m in enumerate(self._points_m[rows].T):
                positions[:, index, axis] = np.interp(
                    snapshots, np.nan_to_num(self._times[rows]), coordinate_m
                )
        return positions

    def present(self, nodes: Sequence[int]) -> np.ndarray:
        """Return whether some nodes are present at each snapshot, with the shape (snapshots, nodes)."""
        self.require_memory(self.snapshot_count, len(nodes), 1 / 8)
        snapshots = np.arange(self.snapshot_count)
        present = np.ones((self.snapshot_count, len(nodes)), bool)
        for index, node in enumerate(nodes):
            times = self._times[self._rows_of(node)]
            if np.isnan(times[0]):
                continue
            if self._gaps_are_absences:
                present[:, index] = np.isin(snapshots, times)
            else:
                present[:, index] = (times[0] <= snapshots) & (snapshots <= times[-1])
        return present

    def require_memory(self, snapshots: int, nodes: int, coordinates: float) -> None:
        """Refuse an array of this shape if it would exceed the memory limit."""
        size = snapshots * nodes * coordinates * _BYTES_PER_COORDINATE
        require_memory(size, f"The {snapshots:,} snapshots of {nodes:,} radios in {self.path}")

    def _rows_of(self, node: int) -> slice:
        return slice(self._first_row[node], self._first_row[node + 1])


def _snapshot_step(distinct: np.ndarray, steps_of_nodes: np.ndarray) -> float:
    """Choose the time between two snapshots. All times here are whole numbers of ticks.

    Args:
        distinct: The distinct times in the file, in rising order from 0.
        steps_of_nodes: The times between consecutive sightings of one node.
    """
    if len(distinct) < 2:
        return 1.0
    common_step = float(np.gcd.reduce(distinct.astype(np.int64)))
    if distinct[-1] / common_step <= max(_MOST_SNAPSHOTS_PER_TIME * len(distinct), _FEW_SNAPSHOTS):
        return common_step
    if steps_of_nodes.size and (steps_of_nodes == common_step).mean() > 0.5:  # The file only has long pauses.
        return common_step
    usual_step = np.median(steps_of_nodes if steps_of_nodes.size else np.diff(distinct))
    return float(distinct[-1] / math.ceil(distinct[-1] / usual_step * _SNAPSHOTS_PER_USUAL_STEP))
