"""Loading the setting `harvest`, a trace of harvested watts with the shape (slots, users)."""

from typing import Any

import numpy as np

from eeca_gym.readers.arrays import as_array
from eeca_gym.readers.reading import ReadingOptions


def load_harvest(source: Any, array_name: str | None) -> np.ndarray:
    """Read a trace from a path, a data frame or an array. `Scenario` checks its size and its values.

    `array_name` picks an array or a sheet in a file that holds several. A plain list of numbers becomes a
    single column, which all users share.
    """
    loaded = as_array(source, ReadingOptions.checked("harvest", {"array": array_name}))
    if loaded.values.ndim < 2:
        loaded = loaded._replace(values=loaded.values.reshape(-1, 1))
    loaded.report("in watts")
    return loaded.values
