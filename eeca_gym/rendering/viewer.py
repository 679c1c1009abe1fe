"""Following one network, and showing its frames as text, as a picture, in a window or in a GIF.

The simulation holds a batch of networks. Throughout this file, `network` is the index of the one to show.
Matplotlib and Pillow are imported only where they are needed, because every environment imports this module.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.progress import count_slots
from eeca_gym.errors import InputError, whole_number
from eeca_gym.oracles.choice import oracle_for, yardstick_of
from eeca_gym.policies.population import Population, display_name
from eeca_gym.rendering.frame import RENDER_FPS, Batteries, Frame
from eeca_gym.rendering.recording import coming_batteries, first_frame, frame_after
from eeca_gym.rendering.text import as_text
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.slot import Slot
from eeca_gym.storage.output import atomic, prepare_new_file


class Viewer:
    """An object that follows one network of a batch, and can show that network's latest frame.

    Args:
        network: The index of the network in its batch.

    Attributes:
        frame: The latest frame. It exists once `record` has been called.
    """

    def __init__(self, network: int = 0) -> None:
        self._network = network
        self._window: Any = None
        # In a notebook, this maps the number of the current cell to the picture that is displayed in it.
        self._cell_displays: dict[int, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Leave the window and any notebook display out of a pickle or a copy."""
        return self.__dict__ | {"_window": None, "_cell_displays": {}}

    def record(self, networks: Networks, slot: Slot | None) -> None:
        """Update the frame.

        Call this method with `slot=None` before the first slot that is to be shown, and then after every
        slot with the slot that was just played.
        """
        network = self._network
        if slot is None:
            self.frame = first_frame(networks, network)
        else:
            score = oracle_for(networks).slot_score(slot, self._oracle_utility)[network]
            self.frame = frame_after(networks, slot, network, self.frame, float(score), self._batteries)
        self._batteries: Batteries | None = coming_batteries(networks, network)
        if not networks.finished:
            # The oracle plans only for the coming slot, so its utility is kept for the next call.
            self._oracle_utility: Array = oracle_for(networks).plan().utility

    def text(self) -> str:
        """Return the latest frame as text for a terminal."""
        return as_text(self.frame)

    def picture(self) -> Array:
        """Return the latest frame as a uint8 RGB array of shape (height, width, 3)."""
        from eeca_gym.rendering.drawing import picture

        return picture([self.frame], [""])

    def show(self, seconds: float) -> None:
        """Show the latest frame in the current notebook cell or in a window, and wait for some seconds.

        If there is neither a notebook nor a screen, this method prints the frame as text and does not wait.
        """
        ipython = sys.modules.get("IPython")
        if ipython and hasattr(ipython.get_ipython(), "kernel"):
            self._show_in_notebook(seconds, ipython.get_ipython().execution_count)
            return
        from matplotlib import pyplot

        from eeca_gym.rendering.drawing import draw, size_inches

        self._window = self._window or pyplot.figure("eeca-gym", figsize=size_inches(self.frame))
        if self._window.canvas.required_interactive_framework is None:  # Matplotlib cannot open a window.
            self.close()
            print(self.text())
            return
        self._window.clear()
        draw(self._window, [self.frame], [""])
        pyplot.pause(seconds)

    def _show_in_notebook(self, seconds: float, cell: int) -> None:
        """Display the picture in this cell, in place of any picture that the cell already shows."""
        from PIL import Image

        image = Image.fromarray(self.picture())
        if cell in self._cell_displays:
            self._cell_displays[cell].update(image)
        else:
            self._cell_displays = {cell: sys.modules["IPython"].display.display(image, display_id=True)}
        time.sleep(seconds)

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None


def _episode_frames(players: Population, scenario: Scenario, seed: int, episode: int) -> Iterator[Frame]:
    """Play one episode, and yield the frame after each slot."""
    networks = Networks(scenario, seed, np.array([episode]))
    viewer = Viewer()
    viewer.record(networks, None)
    for slot in players.rollout(networks):
        viewer.record(networks, slot)
        yield viewer.frame
        count_slots(1)


def write_gif(
    path: Path, policies: Sequence[Population], scenario: Scenario, seed: int, episode: int
) -> None:
    """Write a GIF in which several policies play the same episode side by side, with an image for each slot.

    Args:
        path: The file to write. Its name must end with .gif, and it must not exist yet.
        policies: The policies, from left to right.
        scenario: The settings of the simulation.
        seed: The seed of the episode.
        episode: The number of the episode within that seed.
    """
    from PIL import Image

    from eeca_gym.rendering.drawing import picture

    if path.suffix.lower() != ".gif":
        raise InputError(f"render writes a GIF, but the file is named {path}. End its name with .gif.")
    # All images are held in memory at once. The estimate allows 2 MB for each slot of each policy.
    require_memory(scenario.slots * len(policies) * 2e6, f"A GIF of {scenario.slots} slots")
    episode = whole_number("episode", episode, 0, 2**62)
    prepare_new_file(path)
    titles = [display_name(players.label, yardstick_of(scenario).kind) for players in policies]
    frames_by_policy = [_episode_frames(players, scenario, seed, episode) for players in policies]
    first_image, *later_images = (
        Image.fromarray(picture(frames, titles)).quantize(64, Image.Quantize.FASTOCTREE)
        for frames in zip(*frames_by_policy, strict=True)
    )
    with atomic(path) as file:
        first_image.save(
            file, "GIF", save_all=True, append_images=later_images, duration=1000 // RENDER_FPS, loop=0
        )
