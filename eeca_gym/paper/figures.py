"""Drawing the paper's four figures, each with a CSV file of the numbers that it shows.

The input is the rows of `summary.csv`. There is a row for each sweep, number of users and method. A row holds
the mean of each quantity over the trials, and the standard error of that mean under `<quantity>_se`.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eeca_gym.evaluation.statistics import student_quantile
from eeca_gym.paper.trials import METHODS, QUANTILE_MATCHING
from eeca_gym.storage.output import write_csv
from eeca_gym.storage.plots import line_styles, new_figure, save_figure

_OUR_METHODS = ("sensing-auction", "parallel-matching")  # These two are not in the paper.
_DISTRIBUTED_METHODS = tuple(method for method in METHODS if method != "hungarian")
_LINE_STYLES = line_styles([*METHODS, QUANTILE_MATCHING])
_SWEEP_TITLES = {
    "rayleigh": "Rayleigh, gee objective",
    "rayleigh-ee": "Rayleigh, ee objective",
    "epa": "EPA",
    "epa-shadowing": "EPA with 4 dB shadowing",
}
_AXIS_LABELS = {
    "over_n_ln_n": "P(slots > N ln N)",
    "slots": "mean slots to converge",
    "power_w": "mean power of served users, W",
    "gee_bit_per_j": "GEE, bit/J",
    "gee_per_slot": "GEE / slots to converge, bit/J",
    "gee_ratio": "GEE / Hungarian's",
    "utility_ratio": "mean EE / Hungarian's",
}
# Fast matching falls back to the auction if it finds no matching in time. Its mean slots get an error bar
# only if at least this many trials fell back.
_FEWEST_FALLBACKS = 20
_QUANTITIES_IN_EVERY_CSV = ("share_served", "fallback_share")


class Panel(NamedTuple):
    """One plot in a figure. It shows a quantity against the number of users, with a line for each method.

    Attributes:
        sweep: The channel model, as a key of `trials.SWEEPS`.
        quantity: The column of the summary that is on the vertical axis.
        methods: The methods that get a line.
    """

    sweep: str
    quantity: str
    methods: tuple[str, ...] = METHODS


# Each figure has two panels in a row, in this order.
_FIGURES = {
    "figure1_iterations": [
        Panel("rayleigh", "over_n_ln_n", ("fast-matching", QUANTILE_MATCHING)),
        Panel("epa", "over_n_ln_n", ("fast-matching", QUANTILE_MATCHING)),
        Panel("rayleigh", "slots", _DISTRIBUTED_METHODS),
        Panel("epa", "slots", _DISTRIBUTED_METHODS),
    ],
    "figure2_power": [Panel("epa", "power_w"), Panel("epa-shadowing", "power_w")],
    "figure3_gee": [
        Panel("epa", "gee_bit_per_j"),
        Panel("epa-shadowing", "gee_bit_per_j"),
        Panel("epa", "gee_per_slot", _DISTRIBUTED_METHODS),
        Panel("epa-shadowing", "gee_per_slot", _DISTRIBUTED_METHODS),
    ],
    "figure4_convergence": [
        Panel("rayleigh", "gee_ratio", _DISTRIBUTED_METHODS),
        Panel("rayleigh-ee", "utility_ratio", _DISTRIBUTED_METHODS),
    ],
}


def draw_figures(rows: list[dict[str, Any]], folder: Path) -> None:
    """Write each of the four figures into the folder, as a PNG file and a CSV file."""
    for name, panels in _FIGURES.items():
        figure, all_axes = new_figure(len(panels) // 2, 2)
        legend: dict[str, Any] = {}
        for axes, panel in zip(all_axes, panels, strict=True):
            _draw_panel(axes, panel, [row for row in rows if row["sweep"] == panel.sweep])
            legend |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
        save_figure(figure, folder / f"{name}.png")
        _write_figure_csv(folder / f"{name}.csv", panels, rows)


def _write_figure_csv(path: Path, panels: list[Panel], rows: list[dict[str, Any]]) -> None:
    """Write the rows and columns of the summary that these panels show."""
    quantities = [*(panel.quantity for panel in panels), *_QUANTITIES_IN_EVERY_CSV]
    if "power_w" in quantities:
        quantities.append("power_with_outages_w")
    columns = ["sweep", "users", "method", "trials"]
    for quantity in quantities:
        columns += [quantity, f"{quantity}_se"]
    drawn_lines = {(panel.sweep, method) for panel in panels for method in panel.methods}
    drawn_rows = (row for row in rows if (row["sweep"], row["method"]) in drawn_lines)
    write_csv(path, ({column: row[column] for column in columns} for row in drawn_rows))


def _draw_panel(axes: Any, panel: Panel, rows: list[dict[str, Any]]) -> None:
    """Draw one panel from the rows of its sweep, with Student's 95% intervals as error bars."""
    for method in panel.methods:
        points = [row for row in rows if row["method"] == method]
        if not points:
            continue
        users = np.array([row["users"] for row in points])
        trials = np.array([row["trials"] for row in points])
        means = np.array([row[panel.quantity] for row in points])
        standard_errors = np.array([row[f"{panel.quantity}_se"] for row in points])  # NaN draws no bar.
        style = _LINE_STYLES[method] | {
            "markevery": None,
            "linestyle": "--" if method in _OUR_METHODS else "-",
        }
        if method == "hungarian":  # Its line is wide and pale, because the auctions' lines lie on top of it.
            style |= {"linewidth": 5, "alpha": 0.35}
        if panel.quantity == "over_n_ln_n":
            # A logarithmic axis cannot show a probability of 0. If an event never happened in n trials, the
            # 95% upper limit of its probability is about 3 / n, so a marker is drawn there instead.
            never_seen = means == 0
            axes.plot(users[never_seen], 3 / trials[never_seen], "v", color=style["color"], fillstyle="none")
            means = np.where(never_seen, np.nan, means)
            standard_errors = standard_errors * np.nan
        if panel.quantity == "slots" and method == "fast-matching":
            # A trial that falls back to the auction outweighs hundreds of other trials. A sample with only a
            # few such trials says little about the spread, so it gets no error bar.
            fallbacks = trials * [row["fallback_share"] for row in points]
            standard_errors = np.where(fallbacks < _FEWEST_FALLBACKS, np.nan, standard_errors)
        label = f"{method} (ours)" if method in _OUR_METHODS else method
        axes.errorbar(users, means, student_quantile(trials - 1) * standard_errors, label=label, **style)
    sizes = sorted({row["users"] for row in rows})
    if panel.quantity == "over_n_ln_n":
        axes.plot(sizes, 1 / np.array(sizes), "k:", label="1/N")
        axes.plot([], [], "kv", fillstyle="none", label="never seen: 95% upper limit")
    if panel.quantity in ("over_n_ln_n", "slots", "gee_per_slot"):
        axes.set_yscale("log")
    axes.set(
        xscale="log", xlabel="N = K", ylabel=_AXIS_LABELS[panel.quantity], title=_SWEEP_TITLES[panel.sweep]
    )
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)
