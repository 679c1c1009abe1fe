"""The settings that hold the user's arrays: their axes, and one check for them all."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eeca_gym.errors import InputError

AXES = {
    "gains": ("snapshot", "user", "channel"),
    "utility": ("snapshot", "user", "channel"),
    "cross_gains": ("snapshot", "receiver", "transmitter", "channel"),
    "positions": ("snapshot", "link", "coordinate"),
    "hears": ("snapshot", "listener", "sender"),
}
FULL_DUPLEX = (
    "Half-duplex radios are not modelled, so a node can send and receive in the same slot, which overstates "
    "the throughput. Unless your radios are full duplex, keep only links that share no such node."
)
_GAINS = 0, np.finfo(float).max, "be finite linear power gains, none below 0"
_RANGES = {
    "gains": _GAINS,
    "utility": (0, 1, "hold numbers from 0 to 1"),
    "cross_gains": _GAINS,
    "positions": (-1e9, 1e9, "be finite, and in metres"),
    "hears": (0, 1, "hold true and false, or 1 and 0"),
}


def checked_matrix(name: str, values: Any, users: int, channels: int) -> np.ndarray:
    """Read-only. A network may have any number of links."""
    is_boolean = name == "hears"
    kinds = "fiub" if is_boolean else "fiu"
    real = isinstance(values, np.ndarray) and values.dtype.kind in kinds and values.ndim > 1
    links = values.shape[1] if real else users
    shapes: dict[str, list[tuple[int, ...]]] = {
        "cross_gains": [(links, links, channels)],
        "positions": [(links, 4), (links, 6)],
        "hears": [(links, links)],
    }
    allowed = shapes.get(name, [(users, channels)])
    if not real or values.shape[1:] not in allowed or not values.size:
        units = ", units=..." * (name == "gains")
        raise InputError(
            f"{name} must be a real array of shape (snapshots, {', '.join(map(str, allowed[0]))}). "
            f"To take N and K from an array or a file, use make_scenario({name}=...{units})."
        )
    low, high, rule = _RANGES[name]
    if not (low <= values.min() and values.max() <= high) or (is_boolean and (values % 1).any()):
        raise InputError(f"{name} must {rule}.")
    if is_boolean:
        values = (values > 0) | np.eye(links, dtype=bool)  # a radio always hears its own tone
    elif values.flags.writeable or values.dtype != np.float64 or not values.flags.c_contiguous:
        values = np.array(values, np.float64, order="C")
    values.flags.writeable = False
    return values


def require_one_network(matrices: Mapping[str, np.ndarray], users: int, drawn: bool) -> None:
    """`drawn` says that positions or gains are drawn for each episode's users alone."""
    for axis, what in enumerate(("snapshots", "links")):
        sizes = {name: values.shape[axis] for name, values in matrices.items() if axis or len(values) > 1}
        if len(set(sizes.values())) > 1:
            found = " and ".join(f"{name} has {size}" for name, size in sizes.items())
            raise InputError(f"Their numbers of {what} differ: {found}. Give the same, or set one to None.")
    for name, links in sizes.items():
        if links < users or (drawn and links > users):
            raise InputError(f"{name} has {links} links, but users is {users}. Set users to {links}.")
