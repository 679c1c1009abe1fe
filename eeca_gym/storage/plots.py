"""The look of every plot. Matplotlib loads on first use, and needs no screen."""

import zlib
from pathlib import Path
from typing import Any

from eeca_gym.storage.output import atomic

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
_COLOURS = {
    **dict.fromkeys(("optimum", "hungarian", "central-scheduler"), "#000000"),
    **dict.fromkeys(("ppo", "ppo-timers"), "#D55E00"),
    "sensing-auction": "#0072B2",
    "parallel-matching": "#56B4E9",
    "auction": "#009E73",
    "greedy": "#E69F00",
    "fast-matching": "#CC79A7",
    "random": "#999999",
    # The rest are from Paul Tol's. A protocol and its form with timers share a colour.
    **dict.fromkeys(("soft-auction", "timer-auction"), "#332288"),
    "stable-matching": "#E69F00",
    "dcf": "#999933",
    "aloha": "#DDCC77",
    **dict.fromkeys(
        ("ucb-auction", "ucb-timers", "polite-reuse", "deadline-index", "deadline-timers"), "#882255"
    ),
    **dict.fromkeys(("explore-auction", "least-interference", "threshold"), "#44AA99"),
    **dict.fromkeys(("musical-chairs", "stay-or-hop"), "#CC6677"),
    **dict.fromkeys(
        ("stake-auction", "stake-reuse", "urgent-first", "relative-bidder", "relative-timers"), "#117733"
    ),
}
_OTHER_COLOURS = ("#7B1FA2", "#B2182B", "#8C510A", "#827717", "#332288", "#004D40", "#EE3377")


def colour(policy: str) -> str:
    return _COLOURS.get(policy, _OTHER_COLOURS[zlib.crc32(policy.encode()) % len(_OTHER_COLOURS)])


def plain(name: str) -> str:
    """A user's name as Matplotlib text: dollars would start maths, and a leading _ hides it from legends."""
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")


def new_figure(rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.5, 3.8)) -> tuple[Any, Any]:
    """A figure and its panels in reading order; `size` is one panel's, in inches."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def save_figure(figure: Any, path: Path) -> None:
    with atomic(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)
