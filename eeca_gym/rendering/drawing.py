"""Drawing frames: the utility map and backoffs, or the map of links; queues or powers; and efficiency."""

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
from eeca_gym.storage.plots import plain

SIZE_INCHES = (4.8, 6.4)  # of one network
_OUTCOME_STYLES = {
    WON: {"label": "holds", "marker": "o", "c": "#00C853"},
    DEFERRED: {"label": "contends", "marker": "^", "c": "#FFB300"},
    COLLIDED: {"label": "collides", "marker": "X", "c": "#E53935"},
}
_SILENT_STYLE = {"label": "silent", "marker": "s", "c": "white"}
_CHANNEL_COLOURS = ("#0072B2", "#AA3377", "#8C510A", "#44AA99")  # unlike the outcomes' colours


def picture(frames: Sequence[Frame], titles: Sequence[str]) -> Array:
    """Networks side by side, as RGB. Larger ones get more pixels."""
    dpi = 80 if max(frames[0].utility.shape) <= 32 else 140
    canvas = FigureCanvasAgg(Figure(figsize=(SIZE_INCHES[0] * len(frames), SIZE_INCHES[1]), dpi=dpi))
    draw(canvas.figure, frames, titles)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def draw(figure: Any, frames: Sequence[Frame], titles: Sequence[str]) -> None:
    for index, (frame, title) in enumerate(zip(frames, titles, strict=True)):

        def panel(left: float, bottom: float, width: float, height: float, index: int = index) -> Any:
            return figure.add_axes(((index + left) / len(frames), bottom, width / len(frames), height))

        progress = f"slot {len(frame.efficiency)}"
        heading = f"{plain(title)}, {progress}" if title else progress
        figure.text((index + 0.55) / len(frames), 0.965, heading, ha="center", size="large")
        width = 0.5 if frame.has_side_panel else 0.82
        if frame.floor_plan:
            _draw_links(panel(0.14, 0.27, width, 0.6), frame)
        else:
            _draw_contention(panel(0.14, 0.44, width, 0.475), panel(0.14, 0.28, width, 0.15), frame)
        if frame.has_side_panel:
            side = panel(0.7, 0.44, 0.26, 0.43 if frame.floor_plan else 0.475)
            (_draw_queues if frame.queues else _draw_powers)(side, frame)
        _draw_efficiency(panel(0.14, 0.07, 0.82, 0.125), frame)


def _draw_contention(utility: Any, timeline: Any, frame: Frame) -> None:
    users, channels = frame.utility.shape
    shown = np.where(frame.absent[:, None], np.nan, frame.utility)
    utility.imshow(shown, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    utility.set_facecolor("0.75")
    size = np.clip((200 / max(users, channels)) ** 2, 12, 90)
    for outcome, style in _OUTCOME_STYLES.items():
        who = np.flatnonzero(frame.outcome == outcome)
        look = {"edgecolors": "black", "linewidths": 0.4, "zorder": 3, **style}
        utility.scatter(frame.channel[who], who, s=size, **look)
        timeline.scatter(frame.channel[who], frame.start[who], s=max(size / 2, 12), **look)
    for axes in (utility, timeline):
        for channel in np.flatnonzero(frame.outside):
            axes.axvspan(channel - 0.5, channel + 0.5, color="0.75", linewidth=0)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        axes.set_xlim(-0.5, channels - 0.5)
    utility.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    utility.set(ylabel="user (darker is more utility)", ylim=(users - 0.5, -0.5))
    utility.tick_params(labelbottom=False)
    middle = 0.82 if frame.has_side_panel else 0.5
    utility.legend(
        loc="lower center", bbox_to_anchor=(middle, 0.985), ncols=3, frameon=False, handletextpad=0
    )
    timeline.set(xlabel="channel", ylabel="backoff", ylim=(1.1, -0.1))


def _draw_efficiency(axes: Any, frame: Frame) -> None:
    axes.axhline(1, color="black", linestyle=":", linewidth=1)
    axes.plot(np.arange(1, len(frame.efficiency) + 1), frame.efficiency, ".-", color="#0072B2", markersize=4)
    axes.set(xlabel="slot", ylabel="of oracle", xlim=(0, frame.slots + 0.5))
    lowest, highest = (-0.5, 1.5) if frame.queues else (0, 1.1)
    axes.set_ylim(min((lowest, *frame.efficiency)), max((highest, *frame.efficiency)))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    if frame.efficiency:
        axes.text(0.98, 0.08, f"{frame.efficiency[-1]:.1%}", transform=axes.transAxes, ha="right")


def _segments(starts: Array, ends: Array) -> Array:
    points = np.stack([starts, ends], axis=1)
    return np.stack([points.real, points.imag], axis=2)


def _palette(channels: int) -> list[Any]:
    few = channels <= len(_CHANNEL_COLOURS)
    return [_CHANNEL_COLOURS[k] if few else colormaps["turbo"](k / channels) for k in range(channels)]


def _draw_links(axes: Any, frame: Frame) -> None:
    """A marker is a transmitter, and its line leads to its receiver, in the colour of the channel in use."""
    assert frame.floor_plan
    transmitters, receivers, hears, _ = frame.floor_plan
    users, channels = frame.utility.shape
    palette, few = _palette(channels), channels <= len(_CHANNEL_COLOURS)
    present, sending = ~frame.absent, sent_tone(frame.outcome)

    first, second = np.nonzero(np.triu(hears & present & present[:, None], 1))
    in_range = _segments(transmitters[first], transmitters[second])
    axes.add_collection(LineCollection(list(in_range), colors="0.8", linewidths=0.6, linestyles=":"))
    colours = [palette[frame.channel[n]] if sending[n] else "0.6" for n in np.flatnonzero(present)]
    links, widths = _segments(transmitters, receivers)[present], np.where(sending, 2.5, 0.8)[present]
    axes.add_collection(LineCollection(list(links), colors=colours, linewidths=widths))
    axes.scatter(receivers.real[present], receivers.imag[present], s=8, c="0.3", zorder=3)
    for outcome, style in (_OUTCOME_STYLES | {SILENT: _SILENT_STYLE}).items():
        at = transmitters[present & (frame.outcome == outcome)]
        axes.scatter(
            at.real,
            at.imag,
            s=np.clip(800 / users, 10, 50),
            edgecolors="black",
            linewidths=0.4,
            zorder=4 + (outcome != SILENT),  # several links may share a place
            **style,
        )

    everywhere = np.concatenate([transmitters, receivers])
    axes.update_datalim(np.column_stack([everywhere.real, everywhere.imag]))
    axes.set_aspect("equal", "datalim")
    axes.set(xlabel="metres (dotted: transmitters in range)")
    _add_legends(axes, palette if few else [], frame)


def _add_legends(axes: Any, palette: list[Any], frame: Frame) -> None:
    middle = 0.8 if frame.has_side_panel else 0.5
    look = {"loc": "lower center", "ncols": 4, "frameon": False, "columnspacing": 0.8, "fontsize": "small"}
    outcomes = axes.legend(bbox_to_anchor=(middle, 1.05), handletextpad=0, **look)
    if palette:
        axes.add_artist(outcomes).set_clip_on(False)
        lines = [Line2D([], [], color=colour, linewidth=2.5) for colour in palette]
        names = [f"channel {k}" + " (outside)" * int(taken) for k, taken in enumerate(frame.outside)]
        axes.legend(lines, names, bbox_to_anchor=(middle, 0.99), handlelength=1, **look)


def _draw_queues(axes: Any, frame: Frame) -> None:
    """A row for each user, which is grey while it sleeps. Packets age towards the right."""
    assert frame.queues
    packets, delay, awake, own_deadline = frame.queues
    users, deadline = packets.shape
    axes.imshow(
        np.broadcast_to(np.where(awake, 1, 0.88)[:, None], packets.shape),
        cmap="gray",
        vmin=0,
        vmax=1,
        aspect="auto",
    )
    user, age = np.nonzero(packets)
    colours = np.where(age == own_deadline[user] - 1, _OUTCOME_STYLES[COLLIDED]["c"], "#455A64")
    colours = np.where(age == delay[user], _OUTCOME_STYLES[WON]["c"], colours)
    axes.scatter(age, user, s=np.clip(min(65 / deadline, 150 / users) ** 2, 1, 50), c=colours, marker="s")
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set(yticks=[], xlim=(-0.5, deadline - 0.5), ylim=(users - 0.5, -0.5))
    axes.set_xlabel("age of packets\n\ngreen: delivered\nred: expires\ngrey row: asleep", size="small")


def _draw_powers(axes: Any, frame: Frame) -> None:
    """A bar for each sender, in the colour of its channel."""
    assert frame.powers
    (users, channels), (power_w, rate, *ends_w) = frame.utility.shape, frame.powers
    low, high = 10 * np.log10(ends_w) + 30 - (6, 0)
    senders, palette = np.flatnonzero(power_w), _palette(channels)
    lengths = np.maximum(10 * np.log10(power_w[senders]) + 30 - low, 0.5)
    axes.barh(senders, lengths, left=low, color=[palette[k] for k in frame.channel[senders]])
    for n in senders if users <= 32 else ():
        axes.text(high + (high - low) / 4, n, f"{rate[n]:.1f}", size="x-small", ha="right", va="center")
    axes.set(yticks=[], xlim=(low, high + (high - low) * 0.28), ylim=(users - 0.5, -0.5))
    axes.set_xlabel("each user's dBm,\nand its bit/s/Hz", size="small")
