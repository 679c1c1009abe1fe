"""Drawing frames with Matplotlib.

The picture of one network has up to four kinds of panel:

- The main panel is a map of the links, if the scenario has positions. Otherwise it is a map of each user's
  utility on each channel, with the users' backoffs below it.
- If the frame has a timeline, that replaces the map of the utilities, or stands beside the map of the links.
- There is a side panel for each of the frame's details, such as its batteries or its queues. The
  picture grows wider to make room for them.
- The bottom panel shows the score of each slot.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from eeca_gym._internal.compiled import Array
from eeca_gym.rendering.floors import has_several_floors, with_floors_apart
from eeca_gym.rendering.frame import Comparison, FloorPlan, Frame
from eeca_gym.rendering.side_panels import draw_side_panel
from eeca_gym.rendering.styles import (
    CHANNEL_COLOURS,
    MOST_USERS_WITH_TEXT,
    OUTCOME_STYLES,
    SILENT_STYLE,
    channel_palette,
)
from eeca_gym.rendering.timeline import draw_timeline
from eeca_gym.simulation.mac.tones import SILENT, sent_tone
from eeca_gym.storage.plots import escape_label

_BASIC_INCHES = (4.8, 6.4)  # The narrowest picture of one network has this width and height.
_SIDE_PANEL_STEP = 1 / 3  # Each further side panel adds this share of the basic width.
_MAP_WIDENING = 1 / 4  # A map with numbered links is wider by this share of the basic width.
_TIMELINE_WIDTH = 1.3  # A timeline with its labels takes this share of the basic width.
_SCORE_LABELS = {
    Comparison.SAME_SLOT: "of oracle",
    Comparison.AVERAGE_SLOT: "of oracle's\naverage slot",
    Comparison.AGE_BOUND: "bound / cost\nof slot's ages",
}


def size_inches(frame: Frame) -> tuple[float, float]:
    """Return the width and the height of the picture of one network."""
    width, height = _BASIC_INCHES
    return width * (1 + _extra_width(frame)), height


def _extra_width(frame: Frame) -> float:
    """Return the width that a frame needs beyond the basic width, as a share of the basic width."""
    return _extra_map_width(frame) + _SIDE_PANEL_STEP * len(frame.details[1:]) + _timeline_widening(frame)


def _timeline_widening(frame: Frame) -> float:
    """Return the width that a frame's timeline adds, as a share of the basic width."""
    if frame.timeline is None:
        return 0
    return _TIMELINE_WIDTH if frame.floor_plan else _TIMELINE_WIDTH - _main_panel_width(frame)


def _main_panel_width(frame: Frame) -> float:
    return 0.5 if frame.details else 0.82


def _extra_map_width(frame: Frame) -> float:
    return _MAP_WIDENING if frame.floor_plan and not frame.has_brief_labels else 0


def picture(frames: Sequence[Frame], titles: Sequence[str]) -> Array:
    """Return the frames side by side, as a uint8 RGB array of shape (height, width, 3).

    A network with more than 32 users or channels is drawn with more pixels.
    """
    dpi = 80 if max(frames[0].utility.shape) <= 32 else 140
    canvas = FigureCanvasAgg(figure_of(frames, titles, dpi))
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def figure_of(frames: Sequence[Frame], titles: Sequence[str], dpi: int) -> Figure:
    """Return a new figure that shows the frames side by side."""
    width, height = size_inches(frames[0])
    # Matplotlib rounds down to whole pixels, so a width that is a hair too small would lose a column.
    figure = Figure(figsize=(round(width * len(frames), 6), height), dpi=dpi)
    draw(figure, frames, titles)
    return figure


def draw(figure: Any, frames: Sequence[Frame], titles: Sequence[str]) -> None:
    """Draw each frame in its own column of a Matplotlib figure, under its title, which may be empty."""
    extra_width, extra_map_width = _extra_width(frames[0]), _extra_map_width(frames[0])
    column_width = 1 + extra_width
    figure_width = column_width * len(frames)
    for column, (frame, title) in enumerate(zip(frames, titles, strict=True)):
        start = column * column_width

        def panel(left: float, bottom: float, width: float, height: float, start: float = start) -> Any:
            """Add axes to this column. Their place and size are given as fractions of the basic size."""
            return figure.add_axes(((start + left) / figure_width, bottom, width / figure_width, height))

        progress = f"slot {len(frame.efficiency)}"
        heading = f"{escape_label(title)}, {progress}" if title else progress
        centre = (start + 0.55 + extra_width / 2) / figure_width
        figure.text(centre, 0.965, heading, ha="center", size="large")
        width = _main_panel_width(frame)
        widening = extra_map_width + _timeline_widening(frame)
        if frame.timeline is not None:
            left = 0.14 + width + widening - _TIMELINE_WIDTH
            indent = 0.1 if frame.floor_plan else 0  # This keeps the timeline's labels off the map.
            draw_timeline(panel(left + indent, 0.29, _TIMELINE_WIDTH - 0.12 - indent, 0.61), frame)
        if frame.floor_plan:
            _draw_links(panel(0.14, 0.27, width + extra_map_width, 0.6), frame)
        elif frame.timeline is None:
            _draw_contention(panel(0.14, 0.44, width, 0.475), panel(0.14, 0.28, width, 0.15), frame)
        for place, detail in enumerate(frame.details):
            left = 0.7 + widening + place * _SIDE_PANEL_STEP
            side_axes = panel(left, 0.44, 0.26, 0.43 if frame.floor_plan else 0.475)
            draw_side_panel(side_axes, frame, detail)
            if not frame.has_brief_labels:
                _number_rows(side_axes, len(frame.utility))
        _draw_efficiency(panel(0.14, 0.07, 0.82 + extra_width, 0.125), frame)


def _number_rows(axes: Any, users: int) -> None:
    """Write the users' numbers beside a side panel. Among many users, only some get their number."""
    axes.set_yticks(range(0, users, int(np.ceil(users / 16))))
    axes.tick_params(axis="y", labelsize="x-small", length=2, pad=1)


def _draw_contention(utility_axes: Any, backoff_axes: Any, frame: Frame) -> None:
    """Draw the utilities as a map of users by channels, and the backoffs on each channel below it.

    In both panels, a marker shows which channel a user tried and what the outcome was.
    """
    users, channels = frame.utility.shape
    # NaN is transparent, so the grey background shows in the rows of absent users.
    utility = np.where(frame.absent[:, None], np.nan, frame.utility)
    utility_axes.imshow(utility, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    utility_axes.set_facecolor("0.75")
    marker_size = np.clip((200 / max(users, channels)) ** 2, 12, 90)
    for outcome, outcome_style in OUTCOME_STYLES.items():
        marked_users = np.flatnonzero(frame.outcome == outcome)
        channel = frame.channel[marked_users]
        style = {"edgecolors": "black", "linewidths": 0.4, "zorder": 3, **outcome_style}
        utility_axes.scatter(channel, marked_users, s=marker_size, **style)
        backoff_axes.scatter(channel, frame.tone_time[marked_users], s=max(marker_size / 2, 12), **style)
    for axes in (utility_axes, backoff_axes):
        for held_channel in np.flatnonzero(frame.outside):
            axes.axvspan(held_channel - 0.5, held_channel + 0.5, color="0.75", linewidth=0)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        axes.set_xlim(-0.5, channels - 0.5)
    utility_axes.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    utility_axes.set(ylabel="user (darker is more utility)", ylim=(users - 0.5, -0.5))
    utility_axes.tick_params(labelbottom=False)
    legend_centre = 0.82 if frame.details else 0.5
    utility_axes.legend(
        loc="lower center", bbox_to_anchor=(legend_centre, 0.985), ncols=3, frameon=False, handletextpad=0
    )
    backoff_axes.set(xlabel="channel", ylabel="backoff", ylim=(1.1, -0.1))


def _draw_efficiency(axes: Any, frame: Frame) -> None:
    """Plot the score of each slot, and print the latest one."""
    axes.axhline(1, color="black", linestyle=":", linewidth=1)
    axes.plot(np.arange(1, len(frame.efficiency) + 1), frame.efficiency, ".-", color="#0072B2", markersize=4)
    axes.set(xlabel="slot", xlim=(0, frame.slots + 0.5))
    # A score is above 1 if a slot is better than the oracle's average one. With packets, the score is
    # negative if the slot wastes energy.
    lowest = -0.5 if frame.queues and frame.ages is None else 0
    highest = 1.5 if frame.queues or frame.comparison is not Comparison.SAME_SLOT else 1.1
    axes.set_ylim(min((lowest, *frame.efficiency)), max((highest, *frame.efficiency)))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    if frame.has_brief_labels:
        axes.set_ylabel(_SCORE_LABELS[Comparison.SAME_SLOT])
        text_place = 0.98, 0.08
    else:
        axes.set_ylabel(_SCORE_LABELS[frame.comparison], size="small", labelpad=1)
        axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))  # Longer ticks would crowd out the label.
        axes.tick_params(axis="y", labelsize="x-small", pad=1)
        text_place = 1, 1.06  # These scores swing widely, so the curve would cross a text inside the panel.
    if frame.efficiency:
        latest = f"this slot: {frame.efficiency[-1]:.1%}"
        axes.text(*text_place, latest, transform=axes.transAxes, ha="right", size="small")


def _segments(starts: Array, ends: Array) -> Array:
    """Turn complex start and end points into line segments, as an array indexed by [line, end, x or y]."""
    points = np.stack([starts, ends], axis=1)
    return np.stack([points.real, points.imag], axis=2)


def _draw_links(axes: Any, frame: Frame) -> None:
    """Draw a map of the links of all present users.

    A marker stands at each transmitter, and shows its outcome. A line leads from there to the receiver. The
    line has the colour of the channel in use, or is grey if the user did not send. Dotted lines join the
    transmitters that are within sensing range of each other.
    """
    assert frame.floor_plan
    plan = frame.floor_plan
    axes.set(xlabel="metres (dotted: transmitters in range)")
    if has_several_floors(plan):
        plan = with_floors_apart(axes, plan)
    transmitters, receivers, hears, *_ = plan
    users, channels = frame.utility.shape
    palette = channel_palette(channels)
    present = ~frame.absent
    sending = sent_tone(frame.outcome)

    # The upper triangle holds each pair of users once.
    first, second = np.nonzero(np.triu(hears & present & present[:, None], 1))
    in_range = _segments(transmitters[first], transmitters[second])
    axes.add_collection(LineCollection(list(in_range), colors="0.8", linewidths=0.6, linestyles=":"))

    links = _segments(transmitters, receivers)[present]
    colours = [palette[frame.channel[user]] if sending[user] else "0.6" for user in np.flatnonzero(present)]
    widths = np.where(sending, 2.5, 0.8)[present]
    axes.add_collection(LineCollection(list(links), colors=colours, linewidths=widths))

    axes.scatter(receivers.real[present], receivers.imag[present], s=8, c="0.3", zorder=3)
    for outcome, style in (OUTCOME_STYLES | {SILENT: SILENT_STYLE}).items():
        positions = transmitters[present & (frame.outcome == outcome)]
        axes.scatter(
            positions.real,
            positions.imag,
            s=np.clip(800 / users, 10, 50),
            edgecolors="black",
            linewidths=0.4,
            # Several transmitters may share a place, and a silent one must not hide the others.
            zorder=4 if outcome == SILENT else 5,
            **style,
        )

    if not frame.has_brief_labels and users <= MOST_USERS_WITH_TEXT:
        _number_links(axes, frame, plan)

    # The limits include absent users, so that the map stays still when users come and go.
    all_positions = np.concatenate([transmitters, receivers])
    axes.update_datalim(np.column_stack([all_positions.real, all_positions.imag]))
    axes.set_aspect("equal", "datalim")
    channels_fit_in_legend = channels <= len(CHANNEL_COLOURS)
    _add_legends(axes, palette if channels_fit_in_legend else [], frame)


def _number_links(axes: Any, frame: Frame, plan: FloorPlan) -> None:
    """Write each present user's number beside its receiver, to match the rows of the side panels."""
    transmitters, receivers, *_ = plan
    taken = np.concatenate([transmitters, receivers])
    # A number stands about this many metres from its receiver, in one of twelve directions.
    gap_m = 0.035 * max(np.ptp(taken.real), np.ptp(taken.imag))
    directions = np.exp(2j * np.pi * np.arange(12) / 12)
    style = {"textcoords": "offset points", "size": "x-small", "ha": "center", "va": "center", "zorder": 6}
    # Absent users keep their places too, so that no number jumps when users come and go.
    for user, receiver in enumerate(receivers):
        distances_m = np.abs((receiver + gap_m * directions)[:, None] - taken)
        crowding = (1 / np.maximum(distances_m, 1e-9) ** 2).sum(axis=1)
        direction = directions[crowding.argmin()]
        taken = np.append(taken, receiver + gap_m * direction)
        if not frame.absent[user]:
            offset_pt = 8 * direction.real, 8 * direction.imag
            axes.annotate(str(user), (receiver.real, receiver.imag), offset_pt, **style)
    axes.margins(0.09)  # This leaves room for the numbers at the edges of the map.


def _add_legends(axes: Any, palette: list[Any], frame: Frame) -> None:
    """Put a legend of the outcomes above the map, and one of the channels unless the palette is empty."""
    centre = 0.8 if frame.details else 0.5
    style = {"loc": "lower center", "ncols": 4, "frameon": False, "columnspacing": 0.8, "fontsize": "small"}
    outcome_legend = axes.legend(bbox_to_anchor=(centre, 1.05), handletextpad=0, **style)
    if palette:
        # A second legend would replace the first, unless the first is added as an artist of its own.
        axes.add_artist(outcome_legend).set_clip_on(False)
        lines = [Line2D([], [], color=colour, linewidth=2.5) for colour in palette]
        names = [
            f"channel {channel} (outside)" if has_primary_user else f"channel {channel}"
            for channel, has_primary_user in enumerate(frame.outside)
        ]
        axes.legend(lines, names, bbox_to_anchor=(centre, 0.99), handlelength=1, **style)
