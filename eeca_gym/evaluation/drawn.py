"""The function `draw_network`, which returns the randomly drawn network of one episode as arrays."""

from typing import Any

import numpy as np

from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError, whole_number
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.world import World

_BYTES_PER_GAIN = 24  # This allows for three copies of each 8-byte number.


def draw_network(
    task: Task = "spatial-12", episode: int = 0, seed: int = 0, **settings: Any
) -> dict[str, Any]:
    """Return the positions, gains and hearing of the network on which `evaluate` plays one episode.

    "Draw" is meant as in a random draw. The function makes no picture.

    The keys of the result are also settings. To play on this same network again, pass them to `make_scenario`
    or `evaluate`, together with `axes="receivers,transmitters,channels"` and `units="linear"`. The result
    does not say which links are absent, or which share a node.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings. It must use the spatial
            medium.
        episode: The number of the episode, counted from 0.
        seed: The seed of the episodes, as for `evaluate`.
        **settings: Scenario settings that change the task, such as `users=8`.

    Returns:
        A dict with the three entries below. If the setting `drift` is on, each array has one more axis in
        front, with a snapshot for each slot and one after the last slot.

        - `positions`: The coordinates of each link's transmitter and then of its receiver, in metres. The
            shape is (links, 4) in a plane, and (links, 6) with heights. The entry is None if the positions
            are not known.
        - `cross_gains`: The linear power gain of every path, as (receivers, transmitters, channels). It
            leaves out the fresh fade that each slot gets under `knowledge="sampled"`.
        - `hears`: Whether each radio hears each radio's tone, as (listeners, senders).

    Raises:
        InputError: If the task has one collision domain, if an argument is not valid, or if the gains would
            exceed the memory limit.

    Examples:
        >>> import eeca_gym
        >>> network = eeca_gym.draw_network("spatial-12", episode=3)
        >>> {name: values.shape for name, values in network.items()}
        {'positions': (12, 4), 'cross_gains': (12, 12, 3), 'hears': (12, 12)}
    """
    scenario = make_scenario(task, **settings)
    snapshot_count = scenario.slots + 1 if scenario.drift else 1
    gain_count = snapshot_count * scenario.users**2 * scenario.channels
    require_memory(gain_count * _BYTES_PER_GAIN, f"The gains of {snapshot_count} slots")
    seed = whole_number("seed", seed)
    episode = whole_number("episode", episode, 0, 2**62)
    world = World(model_of(scenario), seed, np.array([episode]))
    if world.links.cross_gain is None:
        raise InputError(
            "This task is one collision domain, which has no network to draw: it has no positions and no "
            "gains between links. Use a task such as spatial-12, or set medium=spatial."
        )
    snapshots = [_snapshot(world)]
    if not scenario.drift:
        return snapshots[0]
    for _ in range(scenario.slots):
        world.advance()
        snapshots.append(_snapshot(world))
    return {
        name: None if values is None else np.array([snapshot[name] for snapshot in snapshots])
        for name, values in snapshots[0].items()
    }


def _snapshot(world: World) -> dict[str, Any]:
    """Return a copy of a world's one network in its current slot.

    The simulation puts transmitters and senders on the first axis. Users give receivers and listeners first,
    so those axes are swapped.
    """
    links = world.links
    return {
        "positions": None if links.positions is None else links.positions[0].copy(),
        "cross_gains": world.gain.swapaxes(0, 1).copy(),
        "hears": links.hears[0].T.copy(),
    }
