"""Drawing the timeline of a frame, which shows who sent on each channel in each recent slot.

The timeline wraps like lines of text. Each *strip* has a row for each channel, and a column for each of
`STRIP_SLOTS` slots. Radios that take turns with a period that divides that number make equal strips.
"""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from eeca_gym.rendering.frame import STRIP_SLOTS, TIMELINE_STRIPS, Frame, Senders, describe_legacy
from eeca_gym.rendering.styles import MOST_USERS_WITH_TEXT

_MOST_ROWS = 12  # With more channels, fewer strips are shown, so that the rows stay high enough to read.
_STRIP_GAP = 0.5  # This many rows lie between two strips.
_MOST_NUMBERS_IN_A_CELL = 3
# No user is red, white or grey, because those colours show collisions, idle slots and primary users.
_USER_COLOURS = ("#56B4E9", "#F0E442", "#00C853", "#B39DDB", "#FFB74D", "#4DD0C1", "#5C8DFF", "#C5E1A5")
_FAILED_COLOUR = "#C62828"
_IDLE_COLOUR = "white"
_PRIMARY_USER_COLOUR = "0.6"
_UNPLAYED_COLOUR = "0.93"


def _user_colours(users: int) -> list[Any]:
    if users <= len(_USER_COLOURS):
        return list(_USER_COLOURS)
    return list(colormaps["turbo"](np.linspace(0.12, 0.7, users)))  # This range of the map has no red.


def _rectangle(left: float, top: float, width: float, height: float) -> list[tuple[float, float]]:
    return [(left, top), (left + width, top), (left + width, top + height), (left, top + height)]


def draw_timeline(axes: Any, frame: Frame) -> None:
    """Draw the latest strips of the timeline, with a legend above them."""
    assert frame.timeline is not None
    users, channels = frame.utility.shape
    strips = min(max(_MOST_ROWS // channels, 1), TIMELINE_STRIPS, -(-frame.slots // STRIP_SLOTS))
    latest_slot = frame.timeline[-1].slot if frame.timeline else 0
    first_slot = max(latest_slot // STRIP_SLOTS - strips + 1, 0) * STRIP_SLOTS
    strip_height = channels + _STRIP_GAP
    user_colours = _user_colours(users)
    has_numbers = users <= MOST_USERS_WITH_TEXT and channels <= 2 * _MOST_ROWS
    played = {senders.slot: senders for senders in frame.timeline}

    shapes, colours = [], []
    for slot in range(first_slot, min(first_slot + strips * STRIP_SLOTS, frame.slots)):
        strip, left = divmod(slot - first_slot, STRIP_SLOTS)
        for channel in range(channels):
            top = strip * strip_height + channel
            parts = _parts_of_cell(played.get(slot), channel, user_colours)
            for place, (colour, user) in enumerate(parts):
                height = 1 / len(parts)
                shapes.append(_rectangle(left, top + place * height, 1, height))
                colours.append(colour)
                if has_numbers and user is not None and len(parts) <= _MOST_NUMBERS_IN_A_CELL:
                    centre = left + 0.5, top + (place + 0.5) * height
                    _write_number(axes, centre, user, colour, is_alone=len(parts) == 1)
    axes.add_collection(PolyCollection(shapes, facecolors=colours, edgecolors="0.8", linewidths=0.4))

    columns = min(frame.slots, STRIP_SLOTS)
    axes.set(xlim=(0, columns), ylim=(strips * strip_height - _STRIP_GAP, 0))
    _label_axes(axes, strips, channels, columns, first_slot)
    _add_legend(axes, frame)
    axes.set_xlabel(f"A number is a user that sent.{describe_legacy(frame)}", size="small", labelpad=1)


def _parts_of_cell(senders: Senders | None, channel: int, user_colours: list[Any]) -> list[tuple[Any, Any]]:
    """Return the colour and the user of each part of a cell. A cell has a part for each of its senders."""
    if senders is None:
        return [(_UNPLAYED_COLOUR, None)]
    parts: list[tuple[Any, Any]] = [(_PRIMARY_USER_COLOUR, None)] if senders.outside[channel] else []
    for user in np.flatnonzero(senders.channel == channel):
        parts.append((user_colours[user] if senders.delivered[user] else _FAILED_COLOUR, user))
    return parts or [(_IDLE_COLOUR, None)]


def _write_number(axes: Any, centre: tuple[float, float], user: int, fill: Any, is_alone: bool) -> None:
    colour = "white" if fill is _FAILED_COLOUR else "black"
    size = "small" if is_alone else "xx-small"
    axes.text(*centre, str(user), ha="center", va="center_baseline", size=size, color=colour)


def _label_axes(axes: Any, strips: int, channels: int, columns: int, first_slot: int) -> None:
    """Write the channels' numbers on the left, and each strip's first slot on the right."""
    strip_tops = np.arange(strips) * (channels + _STRIP_GAP)
    numbered = np.arange(0, channels, -(-channels // _MOST_ROWS))
    axes.set_yticks((strip_tops[:, None] + numbered + 0.5).ravel(), np.tile(numbered, strips))
    axes.set_xticks(np.arange(0, columns, 4) + 0.5, [f"+{slot}" for slot in range(0, columns, 4)])
    axes.set_ylabel("channel")
    axes.tick_params(length=0, labelsize="small")
    for strip, top in enumerate(strip_tops):
        label = f"from\nslot {first_slot + strip * STRIP_SLOTS}"
        axes.text(1.01 * columns, top + channels / 2, label, va="center", size="small")
    axes.spines[:].set_visible(False)


def _add_legend(axes: Any, frame: Frame) -> None:
    assert frame.timeline is not None
    entries = {
        "delivered (a colour for each user)": _USER_COLOURS[0],
        "collided": _FAILED_COLOUR,
        "idle": _IDLE_COLOUR,
    }
    if any(senders.outside.any() for senders in frame.timeline):
        entries["primary user"] = _PRIMARY_USER_COLOUR
    patches = [Patch(facecolor=colour, edgecolor="0.6", label=label) for label, colour in entries.items()]
    style = {"ncols": 4, "frameon": False, "fontsize": "small", "handlelength": 1, "columnspacing": 1}
    axes.legend(handles=patches, loc="lower center", bbox_to_anchor=(0.5, 1), **style)
