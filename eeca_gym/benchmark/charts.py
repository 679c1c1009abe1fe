"""Plots of results: score by task, and efficiency over the slots of an episode."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym.evaluation.result import Result
from eeca_gym.evaluation.statistics import has_interval
from eeca_gym.storage.plots import colour, new_figure, plain, save_figure


def _draw_scores(axes: Any, results: list[Result]) -> None:
    for place, result in enumerate(reversed(results)):
        errors = np.abs(np.array(result.score_ci)[:, None] - result.score)
        shown = errors if has_interval(result.score_ci) else None
        bar = axes.barh(place, result.score, xerr=shown, color=colour(result.policy))
        axes.bar_label(bar, fmt="%.3f", padding=3)
    axes.set_yticks(range(len(results)), [plain(result.policy) for result in reversed(results)])
    axes.set(xlabel="score", xlim=(0, 1.2), xticks=np.linspace(0, 1, 6))
    axes.grid(False)


def _draw_efficiency(axes: Any, results: list[Result]) -> None:
    for result in results:
        slots = np.arange(1, len(result.efficiency) + 1)
        axes.plot(slots, result.efficiency, color=colour(result.policy), label=plain(result.policy))
    axes.set(xlabel="slot", ylabel="utility / optimum", ylim=(0, 1.02))


def _by_task(results: dict[str, list[Result]], draw: Any) -> Any:
    columns = min(len(results), 4)
    figure, panels = new_figure(math.ceil(len(results) / columns), columns, (3.9, 3.0))
    for axes, (task, entries) in zip(panels, results.items(), strict=False):
        draw(axes, entries)
        axes.set_title(plain(task))
    for axes in panels[len(results) :]:
        axes.remove()
    return figure


def plot_scores(results: dict[str, list[Result]], path: Path) -> None:
    save_figure(_by_task(results, _draw_scores), path)


def plot_efficiency(results: dict[str, list[Result]], path: Path) -> None:
    figure = _by_task(results, _draw_efficiency)
    columns = 2 * min(len(results), 4)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=columns)
    save_figure(figure, path)


def plot_comparison(task: str, results: list[Result], path: Path) -> None:
    """Both plots for one task."""
    figure, (scores, efficiency) = new_figure(1, 2)
    _draw_scores(scores, results)
    _draw_efficiency(efficiency, results)
    efficiency.legend(fontsize="small", loc="lower right")
    figure.suptitle(plain(task))
    save_figure(figure, path)
