"""The Gymnasium spaces of observations and of the global state, and the functions that split them.

`layout.py` describes the features of an observation, and `observer.py` works out their values.
"""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import as_numbers
from eeca_gym.simulation.layout import Layout
from eeca_gym.simulation.model import model_of


def layout_of(scenario: Scenario) -> Layout:
    """Return the names of the features that a user of this scenario observes."""
    return model_of(scenario).layout


def observation_size(scenario: Scenario) -> int:
    """Return how many numbers one user's observation has."""
    return layout_of(scenario).size(scenario.channels)


def observation_space(scenario: Scenario, users: int = 1) -> spaces.Box:
    """Return the space of the observations of this many users, joined into one flat vector."""
    low = np.zeros(observation_size(scenario), np.float32)
    layout_of(scenario).named(low)["trend"][:] = -1  # The trend is the only feature that can be negative.
    return spaces.Box(np.tile(low, users), np.float32(1), dtype=np.float32)


def _state_shapes(scenario: Scenario) -> dict[str, tuple[int, ...]]:
    """Return the name and the shape of each part of one network's state, in the order of `Networks.state`."""
    model, users, channels = model_of(scenario), scenario.users, scenario.channels
    shapes: dict[str, tuple[int, ...]] = {
        "utility": (users, channels),
        "won": (users, channels),
        "present": (users,),
        "bid": (channels,),
        "outside": (channels,),
        "elapsed": (),
    }
    for source in (*model.components, *model.addons):
        shapes |= dict.fromkeys(source.rows, (users, channels)) | dict.fromkeys(source.own, (users,))
    for component in model.components_in_state_order:
        for name, shape in component.state_shapes(scenario).items():
            # An add-on may have taken the name.
            shapes[f"network {name}" if name in shapes else name] = shape
    return shapes


def state_space(scenario: Scenario) -> spaces.Box:
    """Return the space of one network's global state, which `Networks.state` builds."""
    return spaces.Box(0, 1, (sum(map(math.prod, _state_shapes(scenario).values())),), np.float32)


def split_state(state: Any, scenario: Scenario) -> dict[str, Array]:
    """Split a flat global state into its named parts.

    Args:
        state: The result of an environment's `state()`. It may have leading axes, such as a batch axis.
        scenario: The scenario of the environment that the state came from, such as `env.scenario`.

    Returns:
        A dict from each part's name to its values, in the order of the state. Each part keeps the leading
            axes. The guide to the environments lists the parts with their shapes.

    Raises:
        InputError: If `scenario` is not a `Scenario`, or if the state is not an array of numbers with the
            size that the scenario gives it.

    Examples:
        >>> import eeca_gym
        >>> env = eeca_gym.parallel_env(utility=[[0.75, 0.5], [0.25, 1.0]])
        >>> observations, infos = env.reset(seed=0)
        >>> parts = eeca_gym.split_state(env.state(), env.scenario)
        >>> list(parts)
        ['utility', 'won', 'present', 'bid', 'outside', 'elapsed']
        >>> parts["utility"].tolist()
        [[0.75, 0.5], [0.25, 1.0]]
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"Give split_state a Scenario, such as env.scenario, not {scenario!r:.60}.")
    values, shapes = as_numbers(state, what="The state"), _state_shapes(scenario)
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    if values.shape[-1:] != (ends[-1],):
        raise InputError(
            f"The state has shape {values.shape}, but a state of this scenario has {ends[-1]} numbers. Give "
            "the scenario of the environment that it came from."
        )
    parts = zip(shapes.items(), np.split(values, ends[:-1], axis=-1), strict=True)
    return {name: part.reshape((*values.shape[:-1], *shape)) for (name, shape), part in parts}


def split_observation(observation: Any, scenario: Scenario) -> dict[str, Array]:
    """Split a flat observation into its named features.

    Args:
        observation: One user's observation, or the joint observation of all users that `Network-v0` gives. It
            may have leading axes, such as a batch axis.
        scenario: The scenario of the environment that the observation came from, such as `env.scenario`.

    Returns:
        A dict from each feature's name to its values. A feature with a number for each channel has shape
            (..., channels), and any other has shape (...). Here "..." stands for the leading axes, followed
            by an axis of users if the observation is a joint one.

    Raises:
        InputError: If `scenario` is not a `Scenario`, or if the observation is not an array of numbers with
            the size that the scenario gives it.

    Examples:
        >>> import eeca_gym
        >>> env = eeca_gym.parallel_env(utility=[[0.75, 0.5], [0.25, 1.0]])
        >>> observations, infos = env.reset(seed=0)
        >>> observations["user_0"].shape
        (27,)
        >>> features = eeca_gym.split_observation(observations["user_0"], env.scenario)
        >>> features["utility"].tolist()
        [0.75, 0.5]
        >>> float(features["elapsed"])
        0.0
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"Give split_observation a Scenario, such as env.scenario, not {scenario!r:.60}.")
    values = as_numbers(observation, what="The observation")
    size = observation_size(scenario)
    joint_size = scenario.newcomers * size
    if values.shape[-1:] not in ((size,), (joint_size,)):
        raise InputError(
            f"The observation has shape {values.shape}, but a user of this scenario observes {size} "
            "numbers. Give the scenario of the environment that it came from."
        )
    if values.shape[-1] != size:
        values = values.reshape(*values.shape[:-1], scenario.newcomers, size)
    return layout_of(scenario).named(values)
