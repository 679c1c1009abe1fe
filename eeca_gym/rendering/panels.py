"""The panels of the open models: the map of links, and the queues."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from eeca_gym._internal.compiled import Array
from eeca_gym.rendering.frame import Frame
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, SILENT, WON, sent_tone

OUTCOME_STYLES = {
    WON: {"label": "holds", "marker": "o", "c": "#00C853"},
    DEFERRED: {"label": "contends", "marker": "^", "c": "#FFB300"},
    COLLIDED: {"label": "collides", "marker": "X", "c": "#E53935"},
}
_SILENT_STYLE = {"label": "silent", "marker": "s", "c": "white"}
_CHANNEL_COLOURS = ("#0072B2", "#AA3377", "#8C510A", "#44AA99")  # unlike the outcomes' colours


def _segments(starts: Array, ends: Array) -> Array:
    points = np.stack([starts, ends], axis=1)
    return np.stack([points.real, points.imag], axis=2)


def draw_links(axes: Any, frame: Frame) -> None:
    """A marker is a transmitter, and its line leads to its receiver, in the colour of the channel in use."""
    assert frame.floor_plan
    transmitters, receivers, hears, _ = frame.floor_plan
    users, channels = frame.utility.shape
    few = channels <= len(_CHANNEL_COLOURS)
    palette = [_CHANNEL_COLOURS[k] if few else colormaps["turbo"](k / channels) for k in range(channels)]
    present, sending = ~frame.absent, sent_tone(frame.outcome)

    first, second = np.nonzero(np.triu(hears & present & present[:, None], 1))
    in_range = _segments(transmitters[first], transmitters[second])
    axes.add_collection(LineCollection(list(in_range), colors="0.8", linewidths=0.6, linestyles=":"))
    colours = [palette[frame.channel[n]] if sending[n] else "0.6" for n in np.flatnonzero(present)]
    links, widths = _segments(transmitters, receivers)[present], np.where(sending, 2.5, 0.8)[present]
    axes.add_collection(LineCollection(list(links), colors=colours, linewidths=widths))
    axes.scatter(receivers.real[present], receivers.imag[present], s=8, c="0.3", zorder=3)
    for outcome, style in (OUTCOME_STYLES | {SILENT: _SILENT_STYLE}).items():
        at = transmitters[present & (frame.outcome == outcome)]
        axes.scatter(
            at.real,
            at.imag,
            s=np.clip(800 / users, 10, 50),
            edgecolors="black",
            linewidths=0.4,
            zorder=4,
            **style,
        )

    everywhere = np.concatenate([transmitters, receivers])
    axes.update_datalim(np.column_stack([everywhere.real, everywhere.imag]))
    axes.set_aspect("equal", "datalim")
    axes.set(xlabel="metres (dotted: transmitters in range)")
    _add_legends(axes, palette if few else [], frame)


def _add_legends(axes: Any, palette: list[Any], frame: Frame) -> None:
    middle = 0.8 if frame.queues else 0.5
    look = {"loc": "lower center", "ncols": 4, "frameon": False, "columnspacing": 0.8, "fontsize": "small"}
    outcomes = axes.legend(bbox_to_anchor=(middle, 1.05), handletextpad=0, **look)
    if palette:
        axes.add_artist(outcomes).set_clip_on(False)
        lines = [Line2D([], [], color=colour, linewidth=2.5) for colour in palette]
        names = [f"channel {k}" + " (outside)" * int(taken) for k, taken in enumerate(frame.outside)]
        axes.legend(lines, names, bbox_to_anchor=(middle, 0.99), handlelength=1, **look)


def draw_queues(axes: Any, frame: Frame) -> None:
    """A row for each user, which is grey while it sleeps. Packets age towards the right."""
    assert frame.queues
    packets, delay, awake = frame.queues
    users, deadline = packets.shape
    axes.imshow(
        np.broadcast_to(np.where(awake, 1, 0.88)[:, None], packets.shape),
        cmap="gray",
        vmin=0,
        vmax=1,
        aspect="auto",
    )
    user, age = np.nonzero(packets)
    colours = np.where(age == deadline - 1, OUTCOME_STYLES[COLLIDED]["c"], "#455A64")
    colours = np.where(age == delay[user], OUTCOME_STYLES[WON]["c"], colours)
    axes.scatter(age, user, s=np.clip(min(65 / deadline, 150 / users) ** 2, 1, 50), c=colours, marker="s")
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set(yticks=[], xlim=(-0.5, deadline - 0.5), ylim=(users - 0.5, -0.5))
    axes.set_xlabel("age of packets\n\ngreen: delivered\nred: expires\ngrey row: asleep", size="small")
