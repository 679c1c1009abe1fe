"""The style that all of eeca-gym's plots share, and helpers to create and save figures.

Matplotlib is imported only when it is first needed. The figures do not use pyplot, so they need no screen.
"""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from eeca_gym.errors import warn
from eeca_gym.storage.output import atomic

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
# These are Okabe and Ito's palette and two of Paul Tol's colours. Colour-blind readers can tell them apart.
_COLOURS = (
    *("#000000", "#D55E00", "#0072B2", "#009E73", "#E69F00"),
    *("#CC79A7", "#882255", "#56B4E9", "#999999", "#332288"),
)
# The numbers of markers and of colours have no common factor, so a pair of them repeats as late as possible.
_MARKERS = "os^DXP*"
_DASHES = ("-", "--", ":")


def line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Map each name in a figure to the keyword arguments that style its line in Matplotlib's `plot`.

    Markers and dashes vary as well as colours, so that the lines can also be told apart in greyscale.
    """
    return {
        name: {
            "color": _COLOURS[index % len(_COLOURS)],
            "marker": _MARKERS[index % len(_MARKERS)],
            "linestyle": _DASHES[index // len(_MARKERS) % len(_DASHES)],
            "markersize": 4.5,
            # The markers start at different offsets, so that two lines that coincide are both visible.
            "markevery": (index % 5 / 35, 0.15),
        }
        for index, name in enumerate(dict.fromkeys(names))
    }


def legend_below(axes: Any) -> None:
    """Put the legend below a panel, where it covers no data."""
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, ncols=2, fontsize=9, frameon=False
    )


def escape_label(name: str) -> str:
    """Escape a name that the user chose, so that Matplotlib shows it as it is.

    Otherwise a dollar sign would start a formula, and a leading underscore would hide the name from legends.
    """
    escaped = name.replace("$", r"\$")
    return f" {escaped}" if name.startswith("_") else escaped


@contextmanager
def fonts_for(texts: Iterable[str]) -> Iterator[None]:
    """Make Matplotlib use installed fonts that have all the characters of these texts, within a `with` block.

    If no font has some of the characters, one warning replaces Matplotlib's warning for each character.
    """
    from matplotlib import font_manager, rc_context, rcParams

    def lacking(path: str, characters: set[str]) -> set[str]:
        """Return the characters that the font in this file does not have."""
        with suppress(OSError, RuntimeError):  # Some fonts cannot be opened by Matplotlib.
            font = font_manager.get_font(path)
            return {character for character in characters if not font.get_char_index(ord(character))}
        return characters

    families = list(rcParams["font.family"])
    missing = {character for text in texts for character in text if not character.isascii()}
    missing = lacking(font_manager.findfont(font_manager.FontProperties()), missing)
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # The Last Resort font claims to have every character, but it only draws boxes.
        if not missing or font.name.startswith("Last Resort"):
            continue
        still_missing = lacking(font.fname, missing)
        if still_missing != missing:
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
    """Return a new figure and a flat array of its panels, row by row.

    `size` is the width and the height of one panel, in inches.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def save_figure(figure: Any, path: Path, dpi: int = 110) -> None:
    """Save a figure atomically, in the format that the path's suffix names."""
    from matplotlib import rc_context

    kind = path.suffix[1:].lower()
    # A file gets no date and no random ids, so that repeating a run gives exactly the same bytes.
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    with atomic(path) as file, rc_context({"svg.hashsalt": "eeca-gym"}):
        figure.savefig(file, format=kind, dpi=dpi, metadata=undated)
