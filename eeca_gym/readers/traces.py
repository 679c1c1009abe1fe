"""Loading a trace with a row for each slot: the watts in `harvest`, or the busy channels in `outside`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eeca_gym.errors import warn
from eeca_gym.readers.arrays import as_array
from eeca_gym.readers.reading import ReadingOptions


def load_trace(setting: str, source: Any, options: Mapping[str, Any]) -> np.ndarray:
    """Read a setting's trace from a path, a data frame or an array. `Scenario` checks its values.

    `options` may hold the options `array` and `columns`. A plain list of numbers becomes a single column.
    """
    # Missing values pass as NaN, so that `Scenario` can name their place.
    loaded = as_array(source, ReadingOptions.checked(setting, {**options, "missing": "outage"}))
    if loaded.values.ndim < 2:
        loaded = loaded._replace(values=loaded.values.reshape(-1, 1))
    loaded.report("in watts" if setting == "harvest" else "of busy flags")
    return loaded.values


def warn_if_headed_by_numbers(setting: str, trace: np.ndarray, slots: Any) -> None:
    """Warn if a trace has one row too many, and its first row counts the columns, as pandas' header does."""
    if trace.ndim == 2 and len(trace) - 1 == slots and trace[0].tolist() == [*range(max(trace.shape[1], 2))]:
        warn(
            f"The trace in {setting} has one row more than an episode has slots, and its first row counts "
            "from 0. That row is read as data. If it is a header, remove it or give the columns names."
        )
