"""Drawing frames with Matplotlib.

The picture of one network has up to three parts:

- The main panel is a map of the links, if the scenario has positions. Otherwise it is a map of each user's
  utility on each channel, with the users' backoffs below it.
- A side panel shows the queues or the chosen powers, if the scenario has either.
- The bottom panel shows each slot's utility as a share of the oracle's.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from eeca_gym._internal.compiled import Array
from eeca_gym.rendering.frame import Frame
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, SILENT, WON, sent_tone
from eeca_gym.storage.plots import escape_label

SIZE_INCHES = (4.8, 6.4)  # The picture of one network has this width and height.
_OUTCOME_STYLES = {
    WON: {"label": "holds", "marker": "o", "c": "#00C853"},
    DEFERRED: {"label": "contends", "marker": "^", "c": "#FFB300"},
    COLLIDED: {"label": "collides", "marker": "X", "c": "#E53935"},
}
_SILENT_STYLE = {"label": "silent", "marker": "s", "c": "white"}
# These colours are chosen to differ from the green, amber and red of the outcomes.
_CHANNEL_COLOURS = ("#0072B2", "#AA3377", "#8C510A", "#44AA99")


def picture(frames: Sequence[Frame], titles: Sequence[str]) -> Array:
    """Return the frames side by side, as a uint8 RGB array of shape (height, width, 3).

    A network with more than 32 users or channels is drawn with more pixels.
    """
    dpi = 80 if max(frames[0].utility.shape) <= 32 else 140
    canvas = FigureCanvasAgg(Figure(figsize=(SIZE_INCHES[0] * len(frames), SIZE_INCHES[1]), dpi=dpi))
    draw(canvas.figure, frames, titles)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def draw(figure: Any, frames: Sequence[Frame], titles: Sequence[str]) -> None:
    """Draw each frame in its own column of a Matplotlib figure, under its title, which may be empty."""
    for column, (frame, title) in enumerate(zip(frames, titles, strict=True)):

        def panel(left: float, bottom: float, width: float, height: float, column: int = column) -> Any:
            """Add axes to the figure. Their place and size are given as fractions of the column."""
            return figure.add_axes(((column + left) / len(frames), bottom, width / len(frames), height))

        progress = f"slot {len(frame.efficiency)}"
        heading = f"{escape_label(title)}, {progress}" if title else progress
        figure.text((column + 0.55) / len(frames), 0.965, heading, ha="center", size="large")
        width = 0.5 if frame.has_side_panel else 0.82
        if frame.floor_plan:
            _draw_links(panel(0.14, 0.27, width, 0.6), frame)
        else:
            _draw_contention(panel(0.14, 0.44, width, 0.475), panel(0.14, 0.28, width, 0.15), frame)
        if frame.has_side_panel:
            side_axes = panel(0.7, 0.44, 0.26, 0.43 if frame.floor_plan else 0.475)
            if frame.queues:
                _draw_queues(side_axes, frame)
            else:
                _draw_powers(side_axes, frame)
        _draw_efficiency(panel(0.14, 0.07, 0.82, 0.125), frame)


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
    for outcome, outcome_style in _OUTCOME_STYLES.items():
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
    legend_centre = 0.82 if frame.has_side_panel else 0.5
    utility_axes.legend(
        loc="lower center", bbox_to_anchor=(legend_centre, 0.985), ncols=3, frameon=False, handletextpad=0
    )
    backoff_axes.set(xlabel="channel", ylabel="backoff", ylim=(1.1, -0.1))


def _draw_efficiency(axes: Any, frame: Frame) -> None:
    """Plot each slot's utility as a share of the oracle's, and print the latest share."""
    axes.axhline(1, color="black", linestyle=":", linewidth=1)
    axes.plot(np.arange(1, len(frame.efficiency) + 1), frame.efficiency, ".-", color="#0072B2", markersize=4)
    axes.set(xlabel="slot", ylabel="of oracle", xlim=(0, frame.slots + 0.5))
    # With packets, a slot is compared with the oracle's average slot, so its share can be above 1. The share
    # is negative if the slot wastes energy.
    lowest, highest = (-0.5, 1.5) if frame.queues else (0, 1.1)
    axes.set_ylim(min((lowest, *frame.efficiency)), max((highest, *frame.efficiency)))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    if frame.efficiency:
        axes.text(0.98, 0.08, f"{frame.efficiency[-1]:.1%}", transform=axes.transAxes, ha="right")


def _segments(starts: Array, ends: Array) -> Array:
    """Turn complex start and end points into line segments, as an array indexed by [line, end, x or y]."""
    points = np.stack([starts, ends], axis=1)
    return np.stack([points.real, points.imag], axis=2)


def _palette(channels: int) -> list[Any]:
    """Return a colour for each channel."""
    if channels <= len(_CHANNEL_COLOURS):
        return list(_CHANNEL_COLOURS[:channels])
    return [colormaps["turbo"](channel / channels) for channel in range(channels)]


def _draw_links(axes: Any, frame: Frame) -> None:
    """Draw a map of the links of all present users.

    A marker stands at each transmitter, and shows its outcome. A line leads from there to the receiver. The
    line has the colour of the channel in use, or is grey if the user did not send. Dotted lines join the
    transmitters that are within sensing range of each other.
    """
    assert frame.floor_plan
    transmitters, receivers, hears, _ = frame.floor_plan
    users, channels = frame.utility.shape
    palette = _palette(channels)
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
    for outcome, style in (_OUTCOME_STYLES | {SILENT: _SILENT_STYLE}).items():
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

    # The limits include absent users, so that the map stays still when users come and go.
    all_positions = np.concatenate([transmitters, receivers])
    axes.update_datalim(np.column_stack([all_positions.real, all_positions.imag]))
    axes.set_aspect("equal", "datalim")
    axes.set(xlabel="metres (dotted: transmitters in range)")
    channels_fit_in_legend = channels <= len(_CHANNEL_COLOURS)
    _add_legends(axes, palette if channels_fit_in_legend else [], frame)


def _add_legends(axes: Any, palette: list[Any], frame: Frame) -> None:
    """Put a legend of the outcomes above the map, and one of the channels unless the palette is empty."""
    centre = 0.8 if frame.has_side_panel else 0.5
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


def _draw_queues(axes: Any, frame: Frame) -> None:
    """Draw a row for each user, with a square for each waiting packet. Older packets are further right.

    A row is grey while its user sleeps. A packet is green if it was delivered, and red if it expires.
    """
    assert frame.queues
    packets, delay, awake, deadline = frame.queues
    users, ages = packets.shape
    row_brightness = np.where(awake, 1, 0.88)
    axes.imshow(
        np.broadcast_to(row_brightness[:, None], packets.shape), cmap="gray", vmin=0, vmax=1, aspect="auto"
    )
    user, age = np.nonzero(packets)
    colours = np.where(age == deadline[user] - 1, _OUTCOME_STYLES[COLLIDED]["c"], "#455A64")
    colours = np.where(age == delay[user], _OUTCOME_STYLES[WON]["c"], colours)
    axes.scatter(age, user, s=np.clip(min(65 / ages, 150 / users) ** 2, 1, 50), c=colours, marker="s")
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set(yticks=[], xlim=(-0.5, ages - 0.5), ylim=(users - 0.5, -0.5))
    axes.set_xlabel("age of packets\n\ngreen: delivered\nred: expires\ngrey row: asleep", size="small")


def _draw_powers(axes: Any, frame: Frame) -> None:
    """Draw each sender's power in dBm as a bar in the colour of its channel, and print its rate beside it."""
    assert frame.powers
    users, channels = frame.utility.shape
    power_w, rate, lowest_w, highest_w = frame.powers
    # The bars start 6 dB below the lowest power level, so that a bar at that level can still be seen.
    low_dbm, high_dbm = _to_dbm([lowest_w, highest_w]) - (6, 0)
    span_db = high_dbm - low_dbm
    senders = np.flatnonzero(power_w)
    palette = _palette(channels)
    lengths = np.maximum(_to_dbm(power_w[senders]) - low_dbm, 0.5)
    axes.barh(senders, lengths, left=low_dbm, color=[palette[channel] for channel in frame.channel[senders]])
    if users <= 32:  # With more users, the rows are too narrow for text.
        for user in senders:
            label = f"{rate[user]:.1f}"
            axes.text(high_dbm + span_db / 4, user, label, size="x-small", ha="right", va="center")
    axes.set(yticks=[], xlim=(low_dbm, high_dbm + span_db * 0.28), ylim=(users - 0.5, -0.5))
    axes.set_xlabel("each user's dBm,\nand its bit/s/Hz", size="small")


def _to_dbm(power_w: Any) -> Array:
    return 10 * np.log10(power_w) + 30
