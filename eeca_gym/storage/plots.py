"""The look of every plot. Matplotlib loads on first use, and needs no screen."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from eeca_gym.errors import warn
from eeca_gym.storage.output import atomic

# Okabe and Ito's palette and two of Paul Tol's, which stay distinct for colour-blind readers.
_COLOURS = (
    *("#000000", "#D55E00", "#0072B2", "#009E73", "#E69F00"),
    *("#CC79A7", "#882255", "#56B4E9", "#999999", "#332288"),
)
_MARKERS = "os^DXP*"  # their number shares no factor with the colours'
_DASHES = ("-", "--", ":")


def looks(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A line style for each of a figure's names. Markers and dashes tell them apart in grey too."""
    return {
        name: {
            "color": _COLOURS[place % len(_COLOURS)],
            "marker": _MARKERS[place % len(_MARKERS)],
            "linestyle": _DASHES[place // len(_MARKERS) % len(_DASHES)],
            "markersize": 4.5,
            "markevery": (place % 5 / 35, 0.15),  # staggered, so that coinciding lines both show
        }
        for place, name in enumerate(dict.fromkeys(names))
    }


def legend_below(axes: Any) -> None:
    """Where it covers nothing."""
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, ncols=2, fontsize=9, frameon=False
    )


def plain(name: str) -> str:
    """A user's name as Matplotlib text: dollars would start maths, and a leading _ hides it from legends."""
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")


@contextmanager
def fonts_for(texts: Iterable[str]) -> Iterator[None]:
    """Draw with the installed fonts that have these texts' characters, or warn once if none has them."""
    from matplotlib import font_manager, rc_context, rcParams

    def lacking(path: str, characters: set[str]) -> set[str]:
        with suppress(OSError, RuntimeError):  # Matplotlib cannot open every font
            font = font_manager.get_font(path)
            return {character for character in characters if not font.get_char_index(ord(character))}
        return characters

    families = list(rcParams["font.family"])
    missing = {character for text in texts for character in text if not character.isascii()}
    missing = lacking(font_manager.findfont(font_manager.FontProperties()), missing)
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # The Last Resort font has a box for every character.
        if not missing or font.name.startswith("Last Resort"):
            continue
        if (still_missing := lacking(font.fname, missing)) != missing:
            families.append(font.name)
            missing = still_missing
    if missing:
        warn(
            f"No font that Matplotlib knows has the characters {''.join(sorted(missing)):.20}, so the plots "
            "show boxes in their place. Use other labels, or install a font such as Noto Sans CJK and "
            "delete Matplotlib's fontlist file."
        )
    with rc_context({"font.family": families}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        yield


def new_figure(rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.5, 3.8)) -> tuple[Any, Any]:
    """A figure and its panels in reading order; `size` is one panel's, in inches."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def save_figure(figure: Any, path: Path, dpi: int = 110) -> None:
    kind = path.suffix[1:].lower()
    undated = {"CreationDate": None} if kind == "pdf" else None  # so that a run repeats to the byte
    with atomic(path) as file:
        figure.savefig(file, format=kind, dpi=dpi, metadata=undated)
