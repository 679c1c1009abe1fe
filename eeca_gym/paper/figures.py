"""The paper's four figures, each with the CSV of what it shows."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eeca_gym.evaluation.statistics import student_quantile
from eeca_gym.paper.trials import METHODS, QUANTILE_MATCHING
from eeca_gym.storage.output import write_csv
from eeca_gym.storage.plots import looks, new_figure, save_figure

_OURS = ("sensing-auction", "parallel-matching")
_DISTRIBUTED = tuple(method for method in METHODS if method != "hungarian")
_LOOKS = looks([*METHODS, QUANTILE_MATCHING])
_TITLES = {
    "rayleigh": "Rayleigh, gee objective",
    "rayleigh-ee": "Rayleigh, ee objective",
    "epa": "EPA",
    "epa-shadowing": "EPA with 4 dB shadowing",
}
_LABELS = {
    "over_n_ln_n": "P(slots > N ln N)",
    "slots": "mean slots to converge",
    "power_w": "mean power of served users, W",
    "gee_bit_per_j": "GEE, bit/J",
    "gee_per_slot": "GEE / slots to converge, bit/J",
    "gee_ratio": "GEE / Hungarian's",
    "utility_ratio": "mean EE / Hungarian's",
}
_FEWEST_FALLBACKS = 20
_ALWAYS = ("share_served", "fallback_share")


class Panel(NamedTuple):
    sweep: str
    quantity: str
    methods: tuple[str, ...] = METHODS


_EPA = ("epa", "epa-shadowing")
_FIGURES = {
    "figure1_iterations": [
        *(Panel(sweep, "over_n_ln_n", ("fast-matching", QUANTILE_MATCHING)) for sweep in ("rayleigh", "epa")),
        *(Panel(sweep, "slots", _DISTRIBUTED) for sweep in ("rayleigh", "epa")),
    ],
    "figure2_power": [Panel(sweep, "power_w") for sweep in _EPA],
    "figure3_gee": [
        *(Panel(sweep, "gee_bit_per_j") for sweep in _EPA),
        *(Panel(sweep, "gee_per_slot", _DISTRIBUTED) for sweep in _EPA),
    ],
    "figure4_convergence": [
        Panel("rayleigh", "gee_ratio", _DISTRIBUTED),
        Panel("rayleigh-ee", "utility_ratio", _DISTRIBUTED),
    ],
}


def draw_figures(rows: list[dict[str, Any]], folder: Path) -> None:
    for name, panels in _FIGURES.items():
        figure, all_axes = new_figure(len(panels) // 2, 2)
        legend: dict[str, Any] = {}
        for axes, panel in zip(all_axes, panels, strict=True):
            _draw_panel(axes, panel, [row for row in rows if row["sweep"] == panel.sweep])
            legend |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
        save_figure(figure, folder / f"{name}.png")

        quantities = [*(panel.quantity for panel in panels), *_ALWAYS]
        quantities += ["power_with_outages_w"] if "power_w" in quantities else []
        columns = [
            "sweep",
            "users",
            "method",
            "trials",
            *(q + end for q in quantities for end in ("", "_se")),
        ]
        drawn = {(panel.sweep, method) for panel in panels for method in panel.methods}
        shown = (row for row in rows if (row["sweep"], row["method"]) in drawn)
        write_csv(folder / f"{name}.csv", ({column: row[column] for column in columns} for row in shown))


def _draw_panel(axes: Any, panel: Panel, rows: list[dict[str, Any]]) -> None:
    for method in panel.methods:
        points = [row for row in rows if row["method"] == method]
        if not points:
            continue
        users, values, errors, trials = (
            np.array([row[key] for row in points])
            for key in ("users", panel.quantity, f"{panel.quantity}_se", "trials")
        )
        style = _LOOKS[method] | {"markevery": None, "linestyle": "--" if method in _OURS else "-"}
        if method == "hungarian":  # the auctions lie on top of it
            style |= {"linewidth": 5, "alpha": 0.35}
        if panel.quantity == "over_n_ln_n":
            # A log axis cannot show 0, so mark the 95% upper limit that the trials give.
            never = values == 0
            axes.plot(users[never], 3 / trials[never], "v", color=style["color"], fillstyle="none")
            values, errors = np.where(never, np.nan, values), errors * np.nan
        if panel.quantity == "slots" and method == "fast-matching":
            # One fallback outweighs hundreds of other trials, so a few say nothing about the spread.
            fallbacks = trials * [row["fallback_share"] for row in points]
            errors = np.where(fallbacks < _FEWEST_FALLBACKS, np.nan, errors)
        label = f"{method} (ours)" if method in _OURS else method
        axes.errorbar(users, values, student_quantile(trials - 1) * errors, label=label, **style)
    sizes = sorted({row["users"] for row in rows})
    if panel.quantity == "over_n_ln_n":
        axes.plot(sizes, 1 / np.array(sizes), "k:", label="1/N")
        axes.plot([], [], "kv", fillstyle="none", label="never seen: 95% upper limit")
    if panel.quantity in ("over_n_ln_n", "slots", "gee_per_slot"):
        axes.set_yscale("log")
    axes.set(xscale="log", xlabel="N = K", ylabel=_LABELS[panel.quantity], title=_TITLES[panel.sweep])
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)
