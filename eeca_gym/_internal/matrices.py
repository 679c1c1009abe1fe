"""Checks for the settings of a scenario that can hold an array of the user's data.

`AXES` lists the settings that describe the network. The first axis of each such array counts snapshots. A
snapshot is the state of the network at one moment, such as one measurement of all gains. `TRACE_AXES` lists
the settings that hold a trace, which has a row for each slot.
"""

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
    "link_nodes": ("snapshot", "link", "end"),
    "link_present": ("snapshot", "link"),
}
NODE_AXES = {"node_positions": ("snapshot", "node", "coordinate")}  # This array has no axis of links.
TRACE_AXES = {"harvest": ("slot", "user"), "outside": ("slot", "channel")}
# Each range holds the lowest value, the highest value, and the words that follow "must" in the error.
_GAINS = 0, np.finfo(float).max, "be finite linear power gains, none below 0"
_RANGES = {
    "gains": _GAINS,
    "utility": (0, 1, "hold numbers from 0 to 1"),
    "cross_gains": _GAINS,
    "positions": (-1e9, 1e9, "be finite, and in metres"),
    "hears": (0, 1, "hold true and false, or 1 and 0"),
    "link_nodes": (0, 1e9, "hold whole numbers that are not below 0"),
    "link_present": (0, 1, "hold true and false, or 1 and 0"),
}


def checked_matrix(name: str, values: Any, users: int, channels: int) -> np.ndarray:
    """Check the shape and the values of one setting's array, and return it as a read-only array.

    `gains` and `utility` must have exactly `users` rows in each snapshot. The other arrays may describe any
    number of links, which `require_one_network` checks later. The result is boolean for `hears` and
    `link_present`, and otherwise float64.

    Args:
        name: The name of the setting, which is a key of `AXES`.
        values: The setting's value.
        users: The scenario's number of users.
        channels: The scenario's number of channels.
    """
    is_boolean = name in ("hears", "link_present")
    kinds = "fiub" if is_boolean else "fiu"  # These are NumPy's codes for float, int, unsigned and bool.
    is_real_array = isinstance(values, np.ndarray) and values.dtype.kind in kinds and values.ndim > 1
    links = values.shape[1] if is_real_array else users
    shapes: dict[str, list[tuple[int, ...]]] = {
        "cross_gains": [(links, links, channels)],
        "positions": [(links, 4), (links, 6)],
        "hears": [(links, links)],
        "link_nodes": [(links, 2)],
        "link_present": [(links,)],
    }
    allowed = shapes.get(name, [(users, channels)])
    if not is_real_array or values.shape[1:] not in allowed or not values.size:
        units = ", units=..." if name == "gains" else ""
        raise InputError(
            f"{name} must be a real array of shape (snapshots, {', '.join(map(str, allowed[0]))}). "
            "To take the numbers of users and channels from an array or a file, use "
            f"make_scenario({name}=...{units})."
        )
    low, high, rule = _RANGES[name]
    must_be_whole = is_boolean or name == "link_nodes"
    if not (low <= values.min() and values.max() <= high) or (must_be_whole and (values % 1).any()):
        raise InputError(f"{name} must {rule}.")
    if name == "link_nodes" and (values[..., 0] == values[..., 1]).any():
        raise InputError("link_nodes must have two different nodes for each link.")
    if name == "hears":
        values = (values > 0) | np.eye(links, dtype=bool)  # A radio always hears its own tone.
    elif is_boolean:
        values = np.ascontiguousarray(values > 0)
    elif values.flags.writeable or values.dtype != np.float64 or not values.flags.c_contiguous:
        values = np.array(values, np.float64, order="C")
    values.flags.writeable = False
    return values


def checked_node_positions(values: Any, matrices: Mapping[str, np.ndarray]) -> np.ndarray:
    """Check the setting `node_positions` against the scenario's other arrays, and return it read-only."""
    positions, link_nodes = matrices.get("positions"), matrices.get("link_nodes")
    fits = (
        positions is not None
        and link_nodes is not None
        and isinstance(values, np.ndarray)
        and values.dtype.kind in "fiu"
        and values.ndim == 3
        and values.shape[::2] == (len(positions), positions.shape[2] // 2)
        and values.shape[1] > link_nodes.max()
        and not np.isinf(values).any()
    )
    if not fits:
        raise InputError(
            "node_positions must have the snapshots and the coordinates of positions, for each node in "
            "link_nodes. Leave it out, and give a table of nodes as positions."
        )
    values = np.array(values, np.float64, order="C")
    values.flags.writeable = False
    return values


def checked_harvest(values: Any, slots: int, users: int) -> np.ndarray:
    """Check a trace of harvested watts, and return it as a read-only float64 array.

    The trace needs a row for each slot of an episode, and may have more. It has a column for each user, or
    one column that all users share.
    """
    if not (isinstance(values, np.ndarray) and values.dtype.kind in "fiu" and values.ndim == 2):
        raise InputError(
            "harvest must be a real array of shape (slots, users), in watts. To read a list or a file, use "
            "make_scenario(harvest=...)."
        )
    rows, columns = values.shape
    if rows < slots:
        if columns >= slots and rows == users:
            fix = "If its rows are the users, transpose it."
        elif rows in (1, users):
            fix = "For a power that does not change, use harvest_w."
        else:
            fix = f"To use a shorter trace, set slots to {rows}."
        raise InputError(
            f"The trace in harvest has {rows} rows, but an episode has {slots} slots. Give a row for each "
            f"slot and a column for each user. {fix}"
        )
    if columns not in (1, users):
        raise InputError(
            f"The trace in harvest has {columns} columns for {users} users. Give a column for each user, or "
            "one column for all of them."
        )
    is_valid = np.isfinite(values) & (values >= 0)
    if not is_valid.all():
        slot, user = np.argwhere(~is_valid)[0]
        raise InputError(
            f"The trace in harvest has {values[slot, user]} at slot {slot}, user {user} (counting from 0). "
            "Give a finite number of watts that is not below 0."
        )
    values = np.array(values, np.float64, order="C")
    values.flags.writeable = False
    return values


def checked_outside(values: Any, slots: int, channels: int) -> np.ndarray:
    """Check a trace of the channels that primary users hold, and return it as a read-only boolean array.

    The trace needs a row for each slot of an episode, and may have more. It has a column for each channel.
    """
    if not (isinstance(values, np.ndarray) and values.dtype.kind in "fiub" and values.ndim == 2):
        raise InputError(
            "outside must be an array of shape (slots, channels), which is true where a channel is busy. To "
            "read a list or a file, use make_scenario(outside=...)."
        )
    rows, columns = values.shape
    if columns != channels:
        fix = "If its rows are the channels, transpose it." if rows == channels else ""
        raise InputError(
            f"The trace in outside has {columns} columns for {channels} channels. Give a row for each slot "
            f"and a column for each channel. {fix or f'To use this trace, set channels to {columns}.'}"
        )
    if rows < slots:
        raise InputError(
            f"The trace in outside has {rows} rows, but an episode has {slots} slots. Give a row for each "
            f"slot, by repeating the rows if they are periodic, or set slots to {rows}."
        )
    is_valid = (values == 0) | (values == 1)
    if not is_valid.all():
        slot, channel = np.argwhere(~is_valid)[0]
        raise InputError(
            f"The trace in outside has {values[slot, channel]} at slot {slot}, channel {channel} (counting "
            "from 0). Give 1 or true for a busy channel, and 0 or false for a free one."
        )
    values = np.array(values, bool, order="C")
    values.flags.writeable = False
    return values


def require_one_network(matrices: Mapping[str, np.ndarray], users: int, drawn: bool) -> None:
    """Refuse arrays that do not agree with each other, or with `users`, about the size of the network.

    Args:
        matrices: The scenario's arrays, by the names of their settings.
        users: The scenario's number of users.
        drawn: Whether positions or gains are drawn anew for the users of each episode. If so, the arrays
            must have exactly `users` links. Otherwise they may have more, from which each episode picks some.
    """
    # An array with a single snapshot fits any number of snapshots.
    snapshot_counts = {name: len(values) for name, values in matrices.items() if len(values) > 1}
    link_counts = {name: values.shape[1] for name, values in matrices.items()}
    for axis_name, counts in (("snapshots", snapshot_counts), ("links", link_counts)):
        if len(set(counts.values())) > 1:
            listed = " and ".join(f"{name} has {count}" for name, count in counts.items())
            raise InputError(
                f"The arrays' numbers of {axis_name} differ: {listed}. Give them the same number of "
                f"{axis_name}, or set one of the arrays to None."
            )
    for name, links in link_counts.items():
        if links < users or (drawn and links > users):
            raise InputError(f"{name} has {links} links, but users is {users}. Set users to {links}.")
