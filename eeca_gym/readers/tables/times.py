"""Interpreting the labels of a table's snapshots as times in seconds.

The simulation uses only the order of the snapshots. Their times are kept so that joining.py can warn when
they do not match the length of a slot, or the times of another input.
"""

import re
from datetime import datetime

import numpy as np

from eeca_gym.readers.labels import Labels
from eeca_gym.readers.tables.cells import as_real, is_real
from eeca_gym.readers.tables.grid import duration_s, is_time, sort_keys
from eeca_gym.readers.tables.names import SECONDS_PER_UNIT, words_in
from eeca_gym.readers.tables.roles import Columns

_CLOCK_WORDS = {"time", "timestamp", "stamp", "t", "ts", "elapsed"}
_COUNTER_WORDS = {"slot", "step", "index", "idx", "id"}  # With these, "time step" is a count, not a clock.
_SECONDS_IN_A_DAY = 86_400


def with_times(labels: Labels, times: list[str], columns: Columns, time_columns: list[int]) -> Labels:
    """Return the labels with the snapshots' times, and the unit of those times, filled in.

    The header or a row of units may state the unit. Otherwise the times are in seconds if the column is named
    like a clock, or if they have fractions. Any other numbers only count the snapshots.

    Args:
        labels: The labels of the table's links.
        times: The label of each snapshot.
        columns: The table's columns.
        time_columns: The indices of the columns that hold those labels.
    """
    if len(time_columns) > 1:  # These are usually a date and a time of day, which were joined with "+".
        return labels._replace(times=tuple(label.replace("+", " ") for label in times))
    name_words = words_in(columns.name(time_columns[0]))
    unit_words = words_in(columns.unit(time_columns[0]))
    stated_units = [word for word in (*name_words, *unit_words) if word in SECONDS_PER_UNIT]
    is_clock = bool(_CLOCK_WORDS & set(name_words)) and not _COUNTER_WORDS & set(name_words)
    has_fractions = any(re.search(r"[.,]\d*[1-9]", label) for label in times)
    if stated_units:
        seconds_per_unit = SECONDS_PER_UNIT[stated_units[0]]
    else:
        seconds_per_unit = 1.0 if is_clock or has_fractions else 0.0
    return labels._replace(times=tuple(times), seconds_per_unit=seconds_per_unit)


def seconds_of(labels: Labels) -> np.ndarray | None:
    """Return each snapshot's time in seconds, or None if the labels only count or name the snapshots.

    The result is also None if there are fewer than two snapshots.
    """
    times = list(labels.times)
    if len(times) < 2:
        return None
    durations = list(map(duration_s, times))
    if None not in durations:
        return np.array(durations)
    if all(map(is_time, times)):
        return np.array([_seconds_since_2000(key) for key in sort_keys(times, "The trace")])
    if labels.seconds_per_unit and all(map(is_real, times)):
        return np.array([as_real(time) for time in times]) * labels.seconds_per_unit
    return None


def _seconds_since_2000(key: datetime | tuple[bool, datetime]) -> float:
    """Convert a key from `sort_keys` to seconds. A key that is a pair is (is past midnight, datetime)."""
    past_midnight, time = key if isinstance(key, tuple) else (False, key)
    seconds = (time - datetime(2000, 1, 1)).total_seconds()
    return seconds + _SECONDS_IN_A_DAY if past_midnight else seconds
