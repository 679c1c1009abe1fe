"""`draw_network`, which shows the user the network of an episode."""

from typing import Any

import numpy as np

from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError, whole_number
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.world import World


def draw_network(
    task: Task = "spatial-12", episode: int = 0, seed: int = 0, **settings: Any
) -> dict[str, Any]:
    """The network that an episode of `evaluate` is played on.

    As settings, with `axes="receivers,transmitters,channels"` and `units="linear"`, it gives that network
    back. Under drift each array begins with an axis of snapshots: the slots, and one more.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings, on the spatial medium.
        episode: Which one, from 0.
        seed: As for `evaluate`.
        **settings: Scenario settings that change the task.

    Returns:
        `positions` as (links, 4 or 6) or None, `cross_gains` as (receivers, transmitters, channels) before
        any block fading, and `hears` as (listeners, senders).
    """
    scenario = make_scenario(task, **settings)
    steps = scenario.slots * scenario.drift + 1
    require_memory(steps * scenario.users**2 * scenario.channels * 24, f"The gains of {steps} slots")
    seed, episode = whole_number("seed", seed), whole_number("episode", episode, 0, 2**62)
    world = World(model_of(scenario), seed, np.array([episode]))
    if world.links.cross_gain is None:
        raise InputError(
            "One collision domain has no network to draw. Use spatial-12, or set medium=spatial."
        )
    slots = [_network_in(world)]
    if not scenario.drift:
        return slots[0]
    for _ in range(scenario.slots):
        world.advance()
        slots.append(_network_in(world))
    return {
        name: None if first is None else np.array([slot[name] for slot in slots])
        for name, first in slots[0].items()
    }


def _network_in(world: World) -> dict[str, Any]:
    """Receivers and listeners come first, as users give them."""
    links = world.links
    return {
        "positions": None if links.positions is None else links.positions[0].copy(),
        "cross_gains": world.gain.swapaxes(0, 1).copy(),
        "hears": links.hears[0].T.copy(),
    }
