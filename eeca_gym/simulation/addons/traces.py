"""`Trace`, which plays back the user's trace of harvested watts or of busy channels."""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.radio.own_models import draw_own_trace
from eeca_gym.scenario import Scenario


class Trace:
    """The rows of a trace that each network of a batch meets.

    If the trace has more rows than an episode has slots, each episode starts at a random row.

    Args:
        scenario: The settings.
        setting: The name of the setting that holds the trace, as an array or as a function.
        draws: One uniform number for each network. It picks the first row, or seeds the function.
    """

    def __init__(self, scenario: Scenario, setting: str, draws: Array) -> None:
        source = getattr(scenario, setting)
        if callable(source):
            self._rows = draw_own_trace(scenario, setting, (draws * 2**52).astype(np.uint64))
        else:
            self._rows = np.broadcast_to(source, (len(draws), *source.shape))
        self._first_row = (draws * (self._rows.shape[1] - scenario.slots + 1)).astype(int)

    def at(self, slot: int) -> Array:
        """Return each network's row for a slot, with shape (networks, columns)."""
        # The observation after the last slot may need one row more than the trace has.
        row = (self._first_row + slot) % self._rows.shape[1]
        return self._rows[np.arange(len(row)), row]
