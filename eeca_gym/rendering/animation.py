"""Several policies on the same episode, side by side, as a GIF."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.progress import count_slots
from eeca_gym.errors import InputError, whole_number
from eeca_gym.policies.population import Population
from eeca_gym.rendering.drawing import picture
from eeca_gym.rendering.frame import RENDER_FPS, Frame
from eeca_gym.rendering.viewer import Viewer
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.network import Networks
from eeca_gym.storage.output import atomic, prepare_new_file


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
    if path.suffix.lower() != ".gif":
        raise InputError(f"render writes a GIF. End {path} with .gif.")
    require_memory(scenario.slots * len(policies) * 2e6, f"A GIF of {scenario.slots} slots")
    episode = whole_number("episode", episode, 0, 2**62)
    prepare_new_file(path)
    titles = [players.label for players in policies]
    slots = zip(*(_frames(players, scenario, seed, episode) for players in policies), strict=True)
    first, *rest = (
        Image.fromarray(picture(frames, titles)).quantize(64, Image.Quantize.FASTOCTREE) for frames in slots
    )
    with atomic(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=1000 // RENDER_FPS, loop=0)
