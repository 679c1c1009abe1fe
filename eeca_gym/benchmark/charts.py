"""The plots of `benchmark` and `evaluate`: bars of the scores, and curves of the efficiency in each slot.

A slot's *efficiency* is the utility that a policy earns in that slot, divided by the oracle's utility.
"""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym.benchmark.names import legend_name
from eeca_gym.evaluation.result import Result
from eeca_gym.evaluation.statistics import has_interval
from eeca_gym.storage.plots import escape_label, legend_below, line_styles, new_figure, save_figure

_MOST_CURVES = 6  # A reader cannot tell more curves than this apart in one small panel.
_MOST_PANELS_IN_A_ROW = 4


def _label(result: Result) -> str:
    # A radio with timers is shown by a hatched bar, so its label needs no mark.
    radio = "central" if result.radio == "central" else "one-channel"
    name = legend_name(result.policy, [(radio, result.yardstick, result.local)])
    return escape_label(textwrap.fill(name, 30))


def _draw_scores(axes: Any, results: list[Result], styles: dict[str, Any]) -> None:
    """Draw a horizontal bar for each result's score, with the first result at the top."""
    for position, result in enumerate(reversed(results)):
        margins = np.abs(np.array(result.score_ci)[:, None] - result.score)
        bar = axes.barh(
            position,
            result.score,
            xerr=margins if has_interval(result.score_ci) else None,
            edgecolor="white",
            linewidth=0,
            color=styles[result.policy]["color"],
            hatch="///" if result.radio == "timers" else "",
        )
        end_of_bar = max(bar[0].get_width(), 0), position
        axes.annotate(f"{result.score:.3f}", end_of_bar, (5, 0), textcoords="offset points", va="center")
    axes.set_yticks(range(len(results)), [_label(result) for result in reversed(results)])
    scores = [result.score for result in results]
    any_timers = any(result.radio == "timers" for result in results)
    # The axis runs past the longest bar, to leave room for its number.
    limits = min(0, *scores), 1.24 * max(1, *scores)
    axes.set(xlabel="score (hatched: timers)" if any_timers else "score", xlim=limits)
    axes.grid(False)


def _draw_efficiency(axes: Any, results: list[Result], styles: dict[str, Any]) -> None:
    for result in results:
        slots = np.arange(1, len(result.efficiency) + 1)
        axes.plot(slots, result.efficiency, label=_label(result), **styles[result.policy])
    values = np.concatenate([result.efficiency for result in results])
    limits = min(0, values.min()), 1.02 * max(1, values.max())
    axes.set(xlabel="slot", ylabel="utility / oracle", ylim=limits)
    legend_below(axes)


def _figure_of_tasks(results: dict[str, list[Result]], draw: Any, panel_height: float) -> Any:
    """Return a figure with a panel for each task, which `draw` fills. The height is in inches."""
    columns = min(len(results), _MOST_PANELS_IN_A_ROW)
    styles = line_styles(result.policy for task_results in results.values() for result in task_results)
    figure, panels = new_figure(math.ceil(len(results) / columns), columns, (4.2, panel_height))
    for axes, (task, task_results) in zip(panels, results.items(), strict=False):
        draw(axes, task_results, styles)
        axes.set_title(escape_label(task))
    for axes in panels[len(results) :]:
        axes.remove()
    return figure


def plot_scores(results: dict[str, list[Result]], path: Path) -> None:
    """Save a bar chart for each task. The policies are grouped by category, and sorted by score."""
    ranked = {
        task: sorted(task_results, key=lambda result: (result.category, -result.score))
        for task, task_results in results.items()
    }
    most_bars = max(map(len, results.values()))
    save_figure(_figure_of_tasks(ranked, _draw_scores, max(3, 0.8 + 0.2 * most_bars)), path)


def plot_efficiency(results: dict[str, list[Result]], path: Path) -> None:
    """Save a plot of the efficiency in each slot, with a panel for each task.

    If a task has too many policies for one panel, only its best are shown, and distributed ones come first.
    """

    def leaders(task_results: list[Result]) -> list[Result]:
        if len(task_results) <= _MOST_CURVES:
            return task_results
        return sorted(task_results, key=lambda result: (result.local is False, -result.score))[:_MOST_CURVES]

    plotted = {task: leaders(task_results) for task, task_results in results.items()}
    save_figure(_figure_of_tasks(plotted, _draw_efficiency, 3.7), path)


def plot_comparison(task: str, results: list[Result], path: Path) -> None:
    """Save one task's scores and efficiency curves side by side, as `evaluate --plot` shows them."""
    figure, (score_axes, efficiency_axes) = new_figure(1, 2, (5.5, 3.8 + 0.15 * len(results)))
    styles = line_styles(result.policy for result in results)
    _draw_scores(score_axes, results, styles)
    _draw_efficiency(efficiency_axes, results, styles)
    figure.suptitle(escape_label(task))
    save_figure(figure, path)
