"""The times that a table gives its snapshots."""

import re
from datetime import datetime

import numpy as np

from eeca_gym.readers.labels import Labels
from eeca_gym.readers.tables.cells import as_real, is_real
from eeca_gym.readers.tables.grid import Axis, duration_s, is_time, sort_keys
from eeca_gym.readers.tables.names import SECONDS, words
from eeca_gym.readers.tables.roles import Columns

_CLOCKS = {"time", "timestamp", "stamp", "t", "ts", "elapsed"}
_SECONDS_IN_A_DAY = 86_400


def with_times(labels: Labels, snapshots: Axis, table: Columns, columns: list[int]) -> Labels:
    """Add the snapshots' labels, which came from these columns, and the unit that they are in."""
    if len(columns) > 1:  # such as a date and a time of day
        return labels._replace(times=tuple(label.replace("+", " ") for label in snapshots.labels))
    name = words(table.name(columns[0]))
    stated = [SECONDS[word] for word in (*name, *words(table.unit(columns[0]))) if word in SECONDS]
    is_clock = bool(_CLOCKS & set(name)) and not {"slot", "step", "index", "idx", "id"} & set(name)
    has_fractions = any(re.search(r"[.,]\d*[1-9]", label) for label in snapshots.labels)
    seconds_per_unit = stated[0] if stated else float(is_clock or has_fractions)
    return labels._replace(times=tuple(snapshots.labels), seconds_per_unit=seconds_per_unit)


def seconds_of(labels: Labels) -> np.ndarray | None:
    """Return each snapshot's time in seconds, or None if the labels only count or name the snapshots."""
    times = list(labels.times)
    if len(times) < 2:
        return None
    if None not in (durations := list(map(duration_s, times))):
        return np.array(durations)
    if all(map(is_time, times)):
        return np.array([_as_seconds(key) for key in sort_keys(times, "The trace")])
    if labels.seconds_per_unit and all(map(is_real, times)):
        return np.array([as_real(time) for time in times]) * labels.seconds_per_unit
    return None


def _as_seconds(key: datetime | tuple[bool, datetime]) -> float:
    past_midnight, time = key if isinstance(key, tuple) else (False, key)
    return (time - datetime(2000, 1, 1)).total_seconds() + past_midnight * _SECONDS_IN_A_DAY
