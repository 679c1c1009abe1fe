"""Following one network, and showing its frames as text, as a picture, in a window or in a file.

The simulation holds a batch of networks. Throughout this file, `network` is the index of the one to show.
Matplotlib and Pillow are imported only where they are needed, because every environment imports this module.
"""

import itertools
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.progress import count_slots
from eeca_gym.errors import InputError, real_number, whole_number
from eeca_gym.oracles.choice import oracle_for, yardstick_of
from eeca_gym.policies.population import Population, display_name
from eeca_gym.rendering.frame import RENDER_FPS, Batteries, Frame
from eeca_gym.rendering.recording import coming_batteries, first_frame, frame_after
from eeca_gym.rendering.text import as_text
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.slot import Slot
from eeca_gym.storage.output import atomic, prepare_new_file
from eeca_gym.storage.plots import FIGURE_SUFFIXES, save_figure

_STILL_DPI = 200


class Viewer:
    """An object that follows one network of a batch, and can show that network's latest frame.

    Args:
        network: The index of the network in its batch.
        floor_m: The height of a floor, by which the map draws floors apart. By default, it is taken from the
            model of path loss.

    Attributes:
        frame: The latest frame. It exists once `record` has been called.
    """

    _floor_m: float | None = None  # A viewer that was pickled by an earlier release lacks this.

    def __init__(self, network: int = 0, floor_m: float | None = None) -> None:
        self._network = network
        self._floor_m = floor_m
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
            self.frame = first_frame(networks, network, self._floor_m)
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


def _episode_frames(players: Population, networks: Networks, floor_m: float | None) -> Iterator[Frame]:
    """Play the episode of one network, and yield the frame before it and then the frame after each slot."""
    viewer = Viewer(floor_m=floor_m)
    viewer.record(networks, None)
    yield viewer.frame
    for slot in players.rollout(networks):
        viewer.record(networks, slot)
        yield viewer.frame
        count_slots(1)


def write_rendering(
    path: Path,
    policies: Sequence[Population],
    scenario: Scenario,
    seed: int,
    episode: int,
    slot: int | None = None,
    floor_m: float | None = None,
) -> None:
    """Write a file in which several policies play the same episode side by side.

    Args:
        path: The file to write, which must not exist yet. A GIF shows every slot, and any other kind one.
        policies: The policies, from left to right.
        scenario: The settings of the simulation.
        seed: The seed of the episode.
        episode: The number of the episode within that seed.
        slot: The slot to show, counting from 1 as the pictures do. The default is the last.
        floor_m: The height of a floor, as for `Viewer`.
    """
    from eeca_gym.rendering.drawing import figure_of

    is_gif = path.suffix.lower() == ".gif"
    if not is_gif and path.suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(
            f"render cannot write {path}, since its name gives no known format. End its name with .gif for "
            "the whole episode, or with .png, .pdf or .svg for one slot."
        )
    if is_gif and slot is not None:
        raise InputError("A GIF shows every slot. Leave out --slot, or write a .png, .pdf or .svg file.")
    slot = scenario.slots if slot is None else whole_number("slot", slot, 0, scenario.slots)
    episodes = np.array([whole_number("episode", episode, 0, 2**62)])
    if floor_m is not None:
        real_number("--floor-height", floor_m, 0.01)
    frames_by_policy = [
        _episode_frames(players, Networks(scenario, seed, episodes), floor_m) for players in policies
    ]
    frames_by_slot = zip(*frames_by_policy, strict=True)
    before_first_slot = next(frames_by_slot)
    plan = before_first_slot[0].floor_plan
    if floor_m is not None and (plan is None or plan.floors is None):
        raise InputError(
            "--floor-height needs radios with heights. Give positions a z, or leave the flag out."
        )
    titles = [display_name(players.label, yardstick_of(scenario).kind) for players in policies]
    if is_gif:
        # All images are held in memory at once. The estimate allows 2 MB for each slot of each policy.
        require_memory(scenario.slots * len(policies) * 2e6, f"A GIF of {scenario.slots} slots")
    prepare_new_file(path)
    if is_gif:
        _write_gif(path, frames_by_slot, titles)
    else:
        frames = next(itertools.islice(frames_by_slot, slot - 1, None)) if slot else before_first_slot
        save_figure(figure_of(frames, titles, _STILL_DPI), path, _STILL_DPI)


def _write_gif(path: Path, frames_by_slot: Iterator[Sequence[Frame]], titles: Sequence[str]) -> None:
    from PIL import Image

    from eeca_gym.rendering.drawing import picture

    first_image, *later_images = (
        Image.fromarray(picture(frames, titles)).quantize(64, Image.Quantize.FASTOCTREE)
        for frames in frames_by_slot
    )
    with atomic(path) as file:
        first_image.save(
            file, "GIF", save_all=True, append_images=later_images, duration=1000 // RENDER_FPS, loop=0
        )
