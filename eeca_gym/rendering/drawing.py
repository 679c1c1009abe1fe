"""Drawing frames: the utility map, the slot's backoff timeline, and efficiency over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eeca_gym._internal.compiled import Array
from eeca_gym.rendering.frame import Frame
from eeca_gym.rendering.panels import OUTCOME_STYLES, draw_links, draw_queues
from eeca_gym.storage.plots import plain

SIZE_INCHES = (4.8, 6.4)  # of one network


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
        width = 0.5 if frame.queues else 0.82
        if frame.floor_plan:
            draw_links(panel(0.14, 0.27, width, 0.6), frame)
        else:
            _draw_contention(panel(0.14, 0.44, width, 0.475), panel(0.14, 0.28, width, 0.15), frame)
        if frame.queues:
            draw_queues(panel(0.7, 0.44, 0.26, 0.43 if frame.floor_plan else 0.475), frame)
        _draw_efficiency(panel(0.14, 0.07, 0.82, 0.125), frame)


def _draw_contention(utility: Any, timeline: Any, frame: Frame) -> None:
    users, channels = frame.utility.shape
    shown = np.where(frame.absent[:, None], np.nan, frame.utility)
    utility.imshow(shown, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    utility.set_facecolor("0.75")
    size = np.clip((200 / max(users, channels)) ** 2, 12, 90)
    for outcome, style in OUTCOME_STYLES.items():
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
    middle = 0.82 if frame.queues else 0.5
    utility.legend(
        loc="lower center", bbox_to_anchor=(middle, 0.985), ncols=3, frameon=False, handletextpad=0
    )
    timeline.set(xlabel="channel", ylabel="backoff", ylim=(1.1, -0.1))


def _draw_efficiency(axes: Any, frame: Frame) -> None:
    axes.axhline(1, color="black", linestyle=":", linewidth=1)
    axes.plot(np.arange(1, len(frame.efficiency) + 1), frame.efficiency, ".-", color="#0072B2", markersize=4)
    axes.set(xlabel="slot", ylabel="of optimum", xlim=(0, frame.slots + 0.5))
    lowest, highest = (-0.5, 1.5) if frame.queues else (0, 1.1)
    axes.set_ylim(min((lowest, *frame.efficiency)), max((highest, *frame.efficiency)))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    if frame.efficiency:
        axes.text(0.98, 0.08, f"{frame.efficiency[-1]:.1%}", transform=axes.transAxes, ha="right")
