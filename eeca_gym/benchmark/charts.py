"""Plots of results: score by task, and efficiency over the slots of an episode."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym.benchmark.names import legend_name
from eeca_gym.evaluation.result import Result
from eeca_gym.evaluation.statistics import has_interval
from eeca_gym.storage.plots import legend_below, looks, new_figure, plain, save_figure

_MOST_CURVES = 6  # in a panel of many tasks; more cannot be told apart
_BESIDE = {"textcoords": "offset points", "va": "center"}


def _label(result: Result) -> str:
    radio = "central" if result.radio == "central" else "one-channel"  # timers are hatched instead
    return plain(textwrap.fill(legend_name(result.policy, [(radio, result.yardstick, result.local)]), 30))


def _draw_scores(axes: Any, results: list[Result], styles: dict[str, Any]) -> None:
    for place, result in enumerate(reversed(results)):
        errors = np.abs(np.array(result.score_ci)[:, None] - result.score)
        shown = errors if has_interval(result.score_ci) else None
        look = {"color": styles[result.policy]["color"], "hatch": "///" * (result.radio == "timers")}
        bar = axes.barh(place, result.score, xerr=shown, edgecolor="white", linewidth=0, **look)
        axes.annotate(f"{result.score:.3f}", (max(bar[0].get_width(), 0), place), (5, 0), **_BESIDE)
    axes.set_yticks(range(len(results)), [_label(result) for result in reversed(results)])
    scores = [result.score for result in results]
    hatched = " (hatched: timers)" * any(result.radio == "timers" for result in results)
    axes.set(xlabel=f"score{hatched}", xlim=(min(0, *scores), 1.24 * max(1, *scores)))
    axes.grid(False)


def _draw_efficiency(axes: Any, results: list[Result], styles: dict[str, Any]) -> None:
    for result in results:
        slots = np.arange(1, len(result.efficiency) + 1)
        axes.plot(slots, result.efficiency, label=_label(result), **styles[result.policy])
    shown = np.concatenate([result.efficiency for result in results])
    axes.set(xlabel="slot", ylabel="utility / oracle", ylim=(min(0, shown.min()), 1.02 * max(1, shown.max())))
    legend_below(axes)


def _by_task(results: dict[str, list[Result]], draw: Any, height: float) -> Any:
    columns, styles = min(len(results), 4), looks(each.policy for task in results.values() for each in task)
    figure, panels = new_figure(math.ceil(len(results) / columns), columns, (4.2, height))
    for axes, (task, entries) in zip(panels, results.items(), strict=False):
        draw(axes, entries, styles)
        axes.set_title(plain(task))
    for axes in panels[len(results) :]:
        axes.remove()
    return figure


def plot_scores(results: dict[str, list[Result]], path: Path) -> None:
    ranked = {
        task: sorted(entries, key=lambda r: (r.category, -r.score)) for task, entries in results.items()
    }
    save_figure(_by_task(ranked, _draw_scores, max(3, 0.8 + 0.2 * max(map(len, results.values())))), path)


def plot_efficiency(results: dict[str, list[Result]], path: Path) -> None:
    """Of many policies, only the best distributed ones."""

    def leaders(entries: list[Result]) -> list[Result]:
        if len(entries) <= _MOST_CURVES:
            return entries
        return sorted(entries, key=lambda result: (result.local is False, -result.score))[:_MOST_CURVES]

    save_figure(
        _by_task({task: leaders(each) for task, each in results.items()}, _draw_efficiency, 3.7), path
    )


def plot_comparison(task: str, results: list[Result], path: Path) -> None:
    """Both plots for one task."""
    figure, (scores, efficiency) = new_figure(1, 2, (5.5, 3.8 + 0.15 * len(results)))
    styles = looks(result.policy for result in results)
    _draw_scores(scores, results, styles)
    _draw_efficiency(efficiency, results, styles)
    figure.suptitle(plain(task))
    save_figure(figure, path)
