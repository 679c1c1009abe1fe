"""Following one network, and showing it as text, as a picture or in a window."""

import sys
import time
from typing import Any

import numpy as np

from eeca_gym.compiled import Array
from eeca_gym.rendering.frame import Frame
from eeca_gym.rendering.text import as_text
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.tones import OUTSIDE, SILENT, tone_times


class Viewer:
    def __init__(self, network: int = 0) -> None:
        self._network = network
        self._window: Any = None
        self._outputs: dict[int, Any] = {}  # the picture in the notebook's current cell

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None, "_outputs": {}}

    def record(self, networks: Networks, slot: Slot | None) -> None:
        """Call it before the first slot to be shown, with None, and after each one."""
        b, slots, world = self._network, networks.scenario.slots, networks.world
        if slot is None:
            users = networks.scenario.users
            idle = np.full(users, -1), np.ones(users), np.full(users, SILENT)
            self.frame = Frame(
                slots, world.links.foreseeable[b], world.outside[b], world.absent[b], *idle, ()
            )
        else:
            score = networks.yardstick.slot_score(networks.yardstick.counted(slot).sum(axis=1), self._best)[b]
            state = slot.links.foreseeable[b], slot.onset[b] == OUTSIDE, slot.absent[b]
            acts = slot.channel[b], tone_times(slot.backoff[b], slot.scenario.minislots), slot.outcome[b]
            self.frame = Frame(slots, *state, *acts, (*self.frame.efficiency, float(score)))
        if not networks.finished:
            self._best: Array = networks.yardstick.plan().utility.sum(axis=1)

    def text(self) -> str:
        return as_text(self.frame)

    def picture(self) -> Array:
        from eeca_gym.rendering.drawing import picture

        return picture([self.frame], [""])

    def show(self, seconds: float) -> None:
        """In a notebook's cell, or a window. With no screen there is none, so the text is printed instead."""
        ipython = sys.modules.get("IPython")
        if ipython and hasattr(ipython.get_ipython(), "kernel"):
            self._show_in_notebook(seconds, ipython.get_ipython().execution_count)
            return
        from matplotlib import pyplot

        from eeca_gym.rendering.drawing import SIZE_INCHES, draw

        self._window = self._window or pyplot.figure("eeca-gym", figsize=SIZE_INCHES)
        if self._window.canvas.required_interactive_framework is None:
            self.close()
            print(self.text())
            return
        self._window.clear()
        draw(self._window, [self.frame], [""])
        pyplot.pause(seconds)

    def _show_in_notebook(self, seconds: float, cell: int) -> None:
        from PIL import Image

        image = Image.fromarray(self.picture())
        if cell in self._outputs:
            self._outputs[cell].update(image)
        else:
            self._outputs = {cell: sys.modules["IPython"].display.display(image, display_id=True)}
        time.sleep(seconds)

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None
