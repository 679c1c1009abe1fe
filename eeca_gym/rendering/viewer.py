"""Following one network, and showing it as text, as a picture, in a window, or beside others in a GIF."""

import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import largest
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.progress import count_slots
from eeca_gym.errors import InputError, whole_number
from eeca_gym.oracles.choice import oracle_for, yardstick_of
from eeca_gym.policies.population import Population, presented_name
from eeca_gym.radio.geometry import as_complex
from eeca_gym.radio.rates import level_share
from eeca_gym.rendering.frame import RENDER_FPS, FloorPlan, Frame, Powers, Queues
from eeca_gym.rendering.text import as_text
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import power_levels
from eeca_gym.simulation.mac.tones import OUTSIDE, SILENT, tone_times
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import layout_of
from eeca_gym.simulation.slot import Slot
from eeca_gym.storage.output import atomic, prepare_new_file


def _before_any_slot(networks: Networks, b: int) -> Frame:
    scenario, world = networks.scenario, networks.world
    nobody, nothing = np.full(scenario.users, -1), np.zeros(scenario.users)
    state = world.links.foreseeable[b], world.outside[b], world.absent[b]
    idle = nobody, np.ones(scenario.users), np.full(scenario.users, SILENT)
    floor_plan = _floor_plan(world.links, None, b)
    queues = _queues(scenario, networks.traffic.packets[b], nobody, nothing > 0)
    return Frame(scenario.slots, *state, *idle, (), floor_plan, queues, _powers(scenario, None, b))


def _after(slot: Slot, b: int, efficiency: tuple[float, ...]) -> Frame:
    scenario, offer = slot.scenario, slot.offer
    state = slot.links.foreseeable[b], slot.onset[b] == OUTSIDE, slot.absent[b]
    acts = slot.channel[b], tone_times(slot.backoff[b], scenario.minislots), slot.outcome[b]
    floor_plan = _floor_plan(slot.links, slot, b)
    queues = _queues(scenario, offer.packets[b], slot.delay[b], offer.awake[b])
    return Frame(scenario.slots, *state, *acts, efficiency, floor_plan, queues, _powers(scenario, slot, b))


def _powers(scenario: Scenario, slot: Slot | None, b: int) -> Powers | None:
    if not power_levels(scenario):
        return None
    sent = np.zeros((2, scenario.users)) if slot is None else (slot.transmit_power_w[b], slot.rate[b])
    lowest_w = np.min(scenario.max_power_w) * level_share(np.zeros(1), scenario.power_levels)[0]
    return Powers(sent[0], sent[1], lowest_w, largest(scenario.max_power_w))


def _queues(scenario: Scenario, packets: Array, delay: Array, awake: Array) -> Queues | None:
    deadline = np.full(scenario.users, scenario.deadline_slots)
    return Queues(packets, delay, awake, deadline) if "queue" in layout_of(scenario).own else None


def _floor_plan(links: Links, slot: Slot | None, b: int) -> FloorPlan | None:
    if links.positions is None:
        return None
    transmitters, receivers = map(as_complex, np.split(links.positions[b], 2, axis=1))
    power_w = np.zeros(len(transmitters)) if slot is None else slot.transmit_power_w[b]
    return FloorPlan(transmitters, receivers, links.hears[b] | links.hears[b].T, power_w)


class Viewer:
    def __init__(self, network: int = 0) -> None:
        self._network = network
        self._window: Any = None
        self._outputs: dict[int, Any] = {}  # the picture in the notebook's current cell

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None, "_outputs": {}}

    def record(self, networks: Networks, slot: Slot | None) -> None:
        """Call it before the first slot to be shown, with None, and after each one."""
        b = self._network
        if slot is None:
            self.frame = _before_any_slot(networks, b)
        else:
            oracle = oracle_for(networks)
            score = oracle.slot_score(oracle.counted(slot).sum(axis=1), self._best)[b]
            self.frame = _after(slot, b, (*self.frame.efficiency, float(score)))
        if not networks.finished:
            self._best: Array = oracle_for(networks).plan().utility.sum(axis=1)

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


def _frames(players: Population, scenario: Scenario, seed: int, episode: int) -> Iterator[Frame]:
    networks, viewer = Networks(scenario, seed, np.array([episode])), Viewer()
    viewer.record(networks, None)
    for slot in players.rollout(networks):
        viewer.record(networks, slot)
        yield viewer.frame
        count_slots(1)


def write_gif(
    path: Path, policies: Sequence[Population], scenario: Scenario, seed: int, episode: int
) -> None:
    from PIL import Image

    from eeca_gym.rendering.drawing import picture

    if path.suffix.lower() != ".gif":
        raise InputError(f"render writes a GIF. End {path} with .gif.")
    require_memory(scenario.slots * len(policies) * 2e6, f"A GIF of {scenario.slots} slots")
    episode = whole_number("episode", episode, 0, 2**62)
    prepare_new_file(path)
    titles = [presented_name(players.label, yardstick_of(scenario).kind) for players in policies]
    slots = zip(*(_frames(players, scenario, seed, episode) for players in policies), strict=True)
    first, *rest = (
        Image.fromarray(picture(frames, titles)).quantize(64, Image.Quantize.FASTOCTREE) for frames in slots
    )
    with atomic(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=1000 // RENDER_FPS, loop=0)
