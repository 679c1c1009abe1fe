"""Drawing a sweep's plots, at the width of one column or one page of an IEEE paper.

There are two kinds of plot, and each has a line for each policy:

- A metric's plot shows its mean against the first varied setting. It has a panel for each value of the second
  setting, if there is one. Its data are the rows of sweep.csv.
- A metric that has a value for each user is shown as a cumulative distribution function (CDF). That plot has
  a panel for each point of the sweep. Its data are the rows of users.csv.
"""

import itertools
import math
import re
import textwrap
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.progress import progress_bar
from eeca_gym.benchmark.metrics import COLUMN_SUFFIXES, column_of
from eeca_gym.benchmark.names import legend_name
from eeca_gym.errors import warn
from eeca_gym.evaluation.metrics import USER_METRICS, Measure
from eeca_gym.storage.plots import escape_label, fonts_for, line_styles, new_figure, save_figure

Rows = list[dict[str, Any]]
# These are the widths of a column and of a page in IEEE's format.
_COLUMN_INCHES = 3.5
_PAGE_INCHES = 7.16
_PANEL_HEIGHT_INCHES = 2.1
_MOST_PANELS_IN_A_ROW = 4
_MOST_PANELS = 16  # So many panels fill a page.
_MOST_HORIZONTAL_NAMES = 4  # If an axis has more names than this, they are written vertically.
_CHARACTERS_UNDER_AXIS = 42  # Horizontal names share this width.
_MOST_NUMBERS_WITH_OWN_TICKS = 8  # With more values than this, Matplotlib chooses the ticks.
_RATIO_FOR_LOG_Y_AXIS = 50  # The highest value must be more than this many times the lowest.
# A setting's name may end in one of these units, as in "max_power_w".
_UNITS = {"w": "W", "j": "J", "m": "m", "s": "s", "hz": "Hz", "db": "dB", "kmh": "km/h"}
_DASHES = ("-", "--", "-.", ":")
# Font type 42 is TrueType. IEEE refuses Matplotlib's usual Type 3.
_STYLE: Any = {"font.size": 8, "axes.titlesize": 8, "lines.linewidth": 1, "pdf.fonttype": 42}


def plot_sweep(
    folder: Path,
    varied: list[str],
    metrics: dict[str, Measure],
    rows: Rows,
    percentile_rows: Rows,
    quiet: bool,
) -> None:
    """Save every plot of a sweep, each as a PNG file and a PDF file.

    Args:
        folder: The output folder.
        varied: The names of the one or two varied settings.
        metrics: The metrics to plot, by name. Any that has no column in the rows is skipped.
        rows: The rows of sweep.csv.
        percentile_rows: The rows of users.csv.
        quiet: Whether to hide the progress bar.
    """
    from matplotlib import rc_context

    styles = _line_styles(rows)
    metric_rows = _limit_panels(rows, varied[1:])
    cdf_rows = _limit_panels(percentile_rows, varied)
    if len(metric_rows) < len(rows) or len(cdf_rows) < len(percentile_rows):
        warn(
            f"A figure holds {_MOST_PANELS} panels at most, and some figures of this sweep would need more. "
            f"They show only evenly spaced values of {' and '.join(varied)}. The files sweep.csv and "
            "users.csv have every point."
        )

    plots = []  # Each entry holds the arguments of `_plot`.
    for name, metric in metrics.items():
        column = column_of(name, varied)
        if column in rows[0]:
            draw = partial(_draw_metric, varied[0], column, metric, styles)
            plots.append((folder / column, metric_rows, varied[1:], draw))
    for name, metric in USER_METRICS.items():
        rows_of_metric = [row for row in cdf_rows if row["metric"] == name]
        if rows_of_metric:
            plots.append((folder / name, rows_of_metric, varied, partial(_draw_cdf, metric, styles)))

    texts = {str(row[name]) for row in rows for name in (*varied, "policy")}
    texts |= {metric.axis_label for metric in metrics.values()}
    with fonts_for(texts), rc_context(_STYLE), progress_bar("drawing", len(plots), quiet, unit="plot") as bar:
        for plot in plots:
            _plot(*plot)
            bar.update()


def _line_styles(rows: Rows) -> dict[str, dict[str, Any]]:
    """Return Matplotlib's keywords for each policy's line, so that it looks the same in every plot."""
    rows_by_policy = {policy: policy_rows for (policy,), policy_rows in _group_by(rows, "policy").items()}
    styles = line_styles(rows_by_policy)
    for (policy, policy_rows), dashes in zip(rows_by_policy.items(), itertools.cycle(_DASHES)):
        label = legend_name(policy, [(row["radio"], row["yardstick"], row["local"]) for row in policy_rows])
        styles[policy] |= {
            "label": escape_label(textwrap.fill(label, 28)),
            "linestyle": dashes,
            "markerfacecolor": "white",
        }
    return styles


def _limit_panels(rows: Rows, panel_settings: list[str]) -> Rows:
    """Return the rows that fit into one figure.

    The figure has a panel for each combination of the values of `panel_settings`. If that makes too many
    panels, only evenly spaced values of those settings are kept.
    """
    values = {name: _distinct_values(rows, name) for name in panel_settings}
    counts = {name: len(values[name]) for name in panel_settings}
    while math.prod(counts.values()) > _MOST_PANELS:
        setting_with_most_values = max(counts, key=counts.__getitem__)
        counts[setting_with_most_values] -= 1
    kept_values = {}
    for name, count in counts.items():
        indices = np.linspace(0, len(values[name]) - 1, count)
        kept_values[name] = {values[name][round(index)] for index in indices}
    return [row for row in rows if all(row[name] in kept_values[name] for name in panel_settings)]


def _group_by(rows: Rows, *columns: str) -> dict[tuple[Any, ...], Rows]:
    """Group the rows by their values in these columns. Without any column, all rows form one group."""
    groups: dict[tuple[Any, ...], Rows] = {}
    for row in rows:
        groups.setdefault(tuple(row[column] for column in columns), []).append(row)
    return groups


def _distinct_values(rows: Rows, column: str) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in rows))


def _setting_label(setting: str) -> str:
    """Return a setting's name for a plot. For example, "max_power_w" becomes "max power (W)"."""
    name, _, unit = setting.rpartition("_")
    ends_in_a_unit = unit in _UNITS and "dbm" not in name  # The unit of "noise_dbm_hz" is not Hz.
    label = f"{name} ({_UNITS[unit]})" if ends_in_a_unit else setting
    return label.replace("_", " ")


def _panel_title(settings: list[str], values: tuple[Any, ...]) -> str:
    lines = []
    for setting, value in zip(settings, values, strict=True):
        value_text = f"{value:.4g}" if isinstance(value, float) else textwrap.fill(str(value), 24)
        lines.append(f"{_setting_label(setting)} = {value_text}")
    return escape_label("\n".join(lines))


def _plot(path: Path, rows: Rows, panel_settings: list[str], draw: Callable[[Any, Rows], None]) -> None:
    """Draw one figure, and save it as PNG and PDF.

    Args:
        path: The files' path, without a suffix.
        rows: The rows to show.
        panel_settings: The figure gets a panel for each combination of these settings' values.
        draw: Fills one panel. It takes the panel's axes and rows.
    """
    rows_by_panel = _group_by(rows, *panel_settings)
    # The last setting's values run across the page. If they need several lines, they are spread evenly.
    values_across = len(_group_by(rows, *panel_settings[-1:]))
    lines_needed = math.ceil(values_across / _MOST_PANELS_IN_A_ROW)
    columns = math.ceil(values_across / lines_needed)
    panel_size = min(_COLUMN_INCHES, _PAGE_INCHES / columns), _PANEL_HEIGHT_INCHES
    figure, panels = new_figure(math.ceil(len(rows_by_panel) / columns), columns, panel_size)
    for index, (axes, (values, panel_rows)) in enumerate(zip(panels, rows_by_panel.items(), strict=False)):
        axes.sharex(panels[0])
        axes.sharey(panels[0])
        draw(axes, panel_rows)
        axes.set_title(_panel_title(panel_settings, values))
        if index % columns:  # Only the leftmost panels label the shared vertical axis.
            axes.tick_params(which="both", labelleft=False)
            axes.set_ylabel("")
    for axes in panels[len(rows_by_panel) :]:
        axes.remove()
    lows, highs = zip(*(axes.dataLim.intervaly for axes in figure.axes), strict=True)
    if 0 < _RATIO_FOR_LOG_Y_AXIS * min(lows) < max(highs):
        panels[0].set_yscale("log")
    _add_legend(figure)
    for suffix in (".png", ".pdf"):
        save_figure(figure, path.with_suffix(suffix), dpi=300)
        # Finding the layout takes most of the time, so the PDF keeps the layout of the PNG.
        figure.set_layout_engine("none")


def _add_legend(figure: Any) -> None:
    """Add a legend above the panels, in as few rows as the figure's width allows."""
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    handles = [line for label, line in lines.items() if not label.startswith("_")]
    style = {"loc": "outside upper center", "frameon": False, "handlelength": 3, "columnspacing": 1}
    for legend_rows in range(1, len(handles) + 1):
        figure.legends.clear()
        legend = figure.legend(handles=handles, ncols=math.ceil(len(handles) / legend_rows), **style)
        box = legend.get_window_extent()
        if box.width < figure.bbox.width:
            break
    figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)


def _draw_metric(
    setting: str, column: str, metric: Measure, styles: dict[str, Any], axes: Any, rows: Rows
) -> None:
    """Draw a metric's mean and interval against a setting, in one panel."""
    values = _distinct_values(rows, setting)
    numeric = all(type(value) in (int, float) for value in values)
    x_positions = {value: value if numeric else index for index, value in enumerate(values)}
    rows_by_policy = _group_by(sorted(rows, key=lambda row: x_positions[row[setting]]), "policy")
    for number, ((policy,), policy_rows) in enumerate(rows_by_policy.items()):
        x = np.array([x_positions[row[setting]] for row in policy_rows], float)
        mean, low, high = (
            np.array([row[column + suffix] for row in policy_rows]) / metric.scale
            for suffix in COLUMN_SUFFIXES
        )
        style = styles[policy] | {"markevery": None}
        if not numeric:  # Names have no order, so no line joins them, and the policies stand side by side.
            x += 0.6 * ((number + 0.5) / len(rows_by_policy) - 0.5)
            style["linestyle"] = "none"
        margins = np.abs([mean - low, high - mean])
        axes.errorbar(x, mean, margins, fmt="none", color=style["color"], capsize=2, lw=0.6, zorder=3)
        axes.plot(x, mean, **style)

    if numeric and _suits_log_axis(values):
        axes.set_xscale("log")
        axes.set_xticks([], minor=True)
    if len(values) <= _MOST_NUMBERS_WITH_OWN_TICKS or not numeric:
        vertical = not numeric and len(values) > _MOST_HORIZONTAL_NAMES
        labels = (
            f"{value:g}" if numeric else escape_label(_tick_label(str(value), len(values)))
            for value in values
        )
        axes.set_xticks([*x_positions.values()], labels, rotation=90 if vertical else 0)
    axes.set(xlabel=_setting_label(setting), ylabel=escape_label(metric.axis_label))


def _tick_label(name: str, count: int) -> str:
    """Make one of `count` names fit under the axis."""
    if count > _MOST_HORIZONTAL_NAMES:  # A vertical name keeps its end, where long names mostly differ.
        return name if len(name) <= 16 else f"...{name[-13:]}"
    width = min(_CHARACTERS_UNDER_AXIS // count, 14)
    lines = [""]
    for part in re.split(r"(?<=[+,:])", name):  # A mix of policies is best broken after these signs.
        if len(lines[-1] + part) > width:
            lines.append("")
        lines[-1] += part
    return "\n".join(textwrap.fill(line, width) for line in lines if line)


def _suits_log_axis(values: list[float]) -> bool:
    """Return whether the values span a factor of 8, and are spaced more evenly on a logarithmic axis."""
    if len(values) < 3 or not 0 < 8 * min(values) <= max(values):
        return False
    linear_gaps = np.diff(sorted(values))
    logarithmic_gaps = np.diff(np.log(sorted(values)))
    return bool(logarithmic_gaps.min() / logarithmic_gaps.max() > linear_gaps.min() / linear_gaps.max())


def _draw_cdf(metric: Measure, styles: dict[str, Any], axes: Any, rows: Rows) -> None:
    """Draw each policy's distribution of a metric over the users, from its percentiles, in one panel."""
    for (policy,), policy_rows in _group_by(rows, "policy").items():
        percentiles = [row["value"] / metric.scale for row in policy_rows]
        axes.plot(percentiles, np.linspace(0, 1, len(percentiles)), **styles[policy])
    axes.set(xlabel=escape_label(metric.axis_label), ylabel="CDF")
