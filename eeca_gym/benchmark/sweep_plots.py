"""A sweep's plots, sized for one or both columns of a paper."""

import itertools
import math
import textwrap
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.progress import progress_bar
from eeca_gym.benchmark.metrics import SUFFIXES, column_of
from eeca_gym.benchmark.names import legend_name
from eeca_gym.errors import warn
from eeca_gym.evaluation.metrics import USER_METRICS, Measure
from eeca_gym.storage.plots import fonts_for, looks, new_figure, plain, save_figure

Rows = list[dict[str, Any]]
_COLUMN_INCHES, _PAGE_INCHES, _MOST_PANELS_IN_A_ROW = 3.5, 7.16, 4  # IEEE's widths
_MOST_PANELS = 16  # which fill a page
_MOST_LEVEL_NAMES = 4  # more names under an axis stand upright
_SPAN_FOR_LOG = 50  # of the highest value over the lowest
_UNITS = {"w": "W", "j": "J", "m": "m", "s": "s", "hz": "Hz", "db": "dB", "kmh": "km/h"}
_DASHES = ("-", "--", "-.", ":")
# Font type 42 is TrueType. IEEE refuses Matplotlib's usual Type 3.
_STYLE: Any = {"font.size": 8, "axes.titlesize": 8, "lines.linewidth": 1, "pdf.fonttype": 42}


def plot_sweep(
    folder: Path, varied: list[str], metrics: dict[str, Measure], rows: Rows, quantiles: Rows, quiet: bool
) -> None:
    from matplotlib import rc_context

    by_policy = {policy: own for (policy,), own in _grouped(rows, "policy").items()}
    styles = looks(by_policy)
    for (policy, own), dashes in zip(by_policy.items(), itertools.cycle(_DASHES)):
        label = legend_name(policy, [(row["radio"], row["yardstick"], row["local"]) for row in own])
        styles[policy] |= {
            "label": plain(textwrap.fill(label, 28)),
            "linestyle": dashes,
            "markerfacecolor": "white",
        }
    metric_rows, cdf_rows, plots = _in_few_panels(rows, varied[1:]), _in_few_panels(quantiles, varied), []
    if len(metric_rows) < len(rows) or len(cdf_rows) < len(quantiles):
        warn(
            f"A figure holds {_MOST_PANELS} panels at most, so those that would have more show evenly spaced "
            f"values of {' and '.join(varied)}. sweep.csv and users.csv have every point."
        )
    for name, metric in metrics.items():
        if (column := column_of(name, varied)) in rows[0]:
            draw = partial(_draw_metric, varied[0], column, metric, styles)
            plots.append((folder / column, metric_rows, varied[1:], draw))
    for name, metric in USER_METRICS.items():
        if chosen := [row for row in cdf_rows if row["metric"] == name]:
            plots.append((folder / name, chosen, varied, partial(_draw_cdf, metric, styles)))
    texts = {str(row[name]) for row in rows for name in (*varied, "policy")}
    texts |= {metric.axis_label for metric in metrics.values()}
    with fonts_for(texts), rc_context(_STYLE), progress_bar("drawing", len(plots), quiet, unit="plot") as bar:
        for plot in plots:
            _plot(*plot)
            bar.update()


def _in_few_panels(rows: Rows, by_panel: list[str]) -> Rows:
    """Keep the rows of evenly spaced values of the settings that have a panel for each value."""
    values = {name: [value for (value,) in _grouped(rows, name)] for name in by_panel}
    counts = {name: len(each) for name, each in values.items()}
    while math.prod(counts.values()) > _MOST_PANELS:
        counts[max(counts, key=counts.__getitem__)] -= 1
    kept = {
        name: {values[name][round(place)] for place in np.linspace(0, len(values[name]) - 1, count)}
        for name, count in counts.items()
    }
    return [row for row in rows if all(row[name] in kept[name] for name in by_panel)]


def _grouped(rows: Rows, *names: str) -> dict[tuple[Any, ...], Rows]:
    groups: dict[tuple[Any, ...], Rows] = {}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in names), []).append(row)
    return groups


def _brief(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else textwrap.fill(str(value), 24)


def _in_words(setting: str) -> str:
    name, _, unit = setting.rpartition("_")
    return (f"{name} ({_UNITS[unit]})" if unit in _UNITS and "dbm" not in name else setting).replace("_", " ")


def _plot(path: Path, rows: Rows, by_panel: list[str], draw: Callable[[Any, Rows], None]) -> None:
    groups = _grouped(rows, *by_panel)
    across = len(_grouped(rows, *by_panel[-1:]))
    across = math.ceil(across / math.ceil(across / _MOST_PANELS_IN_A_ROW))
    size = min(_COLUMN_INCHES, _PAGE_INCHES / across), 2.1
    figure, panels = new_figure(math.ceil(len(groups) / across), across, size)
    for place, (axes, (values, shown)) in enumerate(zip(panels, groups.items(), strict=False)):
        axes.sharex(panels[0])
        axes.sharey(panels[0])
        draw(axes, shown)
        axes.set_title(plain("\n".join(map("{} = {}".format, map(_in_words, by_panel), map(_brief, values)))))
        if place % across:
            axes.tick_params(which="both", labelleft=False)
            axes.set_ylabel("")
    for axes in panels[len(groups) :]:
        axes.remove()
    lows, highs = zip(*(axes.dataLim.intervaly for axes in figure.axes), strict=True)
    if 0 < _SPAN_FOR_LOG * min(lows) < max(highs):
        panels[0].set_yscale("log")
    _add_legend(figure)
    for suffix in (".png", ".pdf"):
        save_figure(figure, path.with_suffix(suffix), dpi=300)
        figure.set_layout_engine("none")  # finding it takes most of the time


def _add_legend(figure: Any) -> None:
    """Above the panels, in as few rows as fit."""
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    handles = [line for label, line in lines.items() if not label.startswith("_")]
    look = {"loc": "outside upper center", "frameon": False, "handlelength": 3, "columnspacing": 1}
    for rows in range(1, len(handles) + 1):
        figure.legends.clear()
        box = figure.legend(handles=handles, ncols=math.ceil(len(handles) / rows), **look).get_window_extent()
        if box.width < figure.bbox.width:
            break
    figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)


def _draw_metric(
    setting: str, column: str, metric: Measure, styles: dict[str, Any], axes: Any, rows: Rows
) -> None:
    values = [value for (value,) in _grouped(rows, setting)]
    numeric = all(type(value) in (int, float) for value in values)
    places = {value: value if numeric else place for place, value in enumerate(values)}
    by_policy = _grouped(sorted(rows, key=lambda row: places[row[setting]]), "policy")
    for number, ((policy,), own) in enumerate(by_policy.items()):
        x = np.array([places[row[setting]] for row in own], float)
        y, low, high = (np.array([row[column + suffix] for row in own]) / metric.scale for suffix in SUFFIXES)
        style = styles[policy] | {"markevery": None}
        if not numeric:  # names have no order, so their points stand side by side
            x += 0.6 * ((number + 0.5) / len(by_policy) - 0.5)
            style["linestyle"] = "none"
        axes.errorbar(
            x, y, np.abs([y - low, high - y]), fmt="none", color=style["color"], capsize=2, lw=0.6, zorder=3
        )
        axes.plot(x, y, **style)
    if numeric and _suits_log_axis(values):
        axes.set_xscale("log")
        axes.set_xticks([], minor=True)
    if len(values) <= 8 or not numeric:
        upright = not numeric and len(values) > _MOST_LEVEL_NAMES
        names = (f"{value:g}" if numeric else plain(_short(str(value), upright)) for value in values)
        axes.set_xticks([*places.values()], names, rotation=90 * upright)
    axes.set(xlabel=_in_words(setting), ylabel=plain(metric.axis_label))


def _short(name: str, upright: bool) -> str:
    """Fit a name under the axis. Long names mostly differ at their end."""
    return textwrap.fill(name, 14) if not upright else name if len(name) <= 16 else f"...{name[-13:]}"


def _suits_log_axis(values: list[float]) -> bool:
    """Whether they are wide apart, and more evenly so on a logarithmic axis."""
    if len(values) < 3 or not 0 < 8 * min(values) <= max(values):
        return False
    linear, logarithmic = (np.diff(scale(sorted(values))) for scale in (np.array, np.log))
    return bool(logarithmic.min() / logarithmic.max() > linear.min() / linear.max())


def _draw_cdf(metric: Measure, styles: dict[str, Any], axes: Any, rows: Rows) -> None:
    for (policy,), own in _grouped(rows, "policy").items():
        axes.plot([row["value"] / metric.scale for row in own], np.linspace(0, 1, len(own)), **styles[policy])
    axes.set(xlabel=plain(metric.axis_label), ylabel="CDF")
