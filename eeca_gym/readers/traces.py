"""Loading a trace with a row for each slot: the watts in `harvest`, or the busy channels in `outside`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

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
