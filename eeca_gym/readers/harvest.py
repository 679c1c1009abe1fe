"""Loading the setting `harvest`, a trace of harvested watts with the shape (slots, users)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eeca_gym.readers.arrays import as_array
from eeca_gym.readers.reading import ReadingOptions


def load_harvest(source: Any, options: Mapping[str, Any]) -> np.ndarray:
    """Read a trace from a path, a data frame or an array. `Scenario` checks its size and its values.

    `options` may hold the options `array` and `columns`. A plain list of numbers becomes a
    single column, which all users share.
    """
    # Missing values pass as NaN, so that `Scenario` can name their slot and their user.
    loaded = as_array(source, ReadingOptions.checked("harvest", {**options, "missing": "outage"}))
    if loaded.values.ndim < 2:
        loaded = loaded._replace(values=loaded.values.reshape(-1, 1))
    loaded.report("in watts")
    return loaded.values
