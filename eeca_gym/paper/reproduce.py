"""Reproducing the paper: planning the trials, and summarising them."""

import math
from functools import partial
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import largest, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.workers import RunOptions
from eeca_gym.benchmark.sweep import sweep
from eeca_gym.errors import whole_number
from eeca_gym.paper.figures import draw_figures
from eeca_gym.paper.trials import EPSILON, MEASURES, SWEEPS, M, run_trials
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import write_csv

FULL_TRIALS = 5000
SUMMARY_FILE = "summary.csv"
_LINKS_PER_JOB = 10_000_000


def quick_trials(users: int) -> int:
    """Fewer for large networks, which cost more and vary less."""
    return min(600, max(12, 3_000_000 // users**2))


def reproduce(run: RunOptions, trials: int | None, max_users: int, seed: int) -> None:
    seed, max_users = whole_number("seed", seed), whole_number("max_users", max_users, 10)
    if trials is not None:
        trials = whole_number("trials", trials, 2, 1e6)
    points = {}
    for name, series in SWEEPS.items():
        for users in (size for size in series.sizes if size <= max_users):
            total, step = trials or quick_trials(users), min(_LINKS_PER_JOB // users**2, 250)
            points[name, users] = {
                f"{name}-{users}-{first}": partial(
                    run_trials, name, users, seed, first, min(step, total - first)
                )
                for first in range(0, total, step)
            }
    settings = {"command": "paper", "seed": seed, "trials": trials, "max_users": max_users}
    with sweep(points, settings | {"m": M, "epsilon": EPSILON}, SUMMARY_FILE, run) as parts:
        rows = [row for point in points for row in _summarise(*point, parts[point])]
        draw_figures(rows, run.out)
        write_csv(run.out / SUMMARY_FILE, rows)


def _gee(scenario: Scenario, served: Array, power_w: Array) -> Array:
    bit_rate = served * scenario.target_rate * scenario.bandwidth_hz
    return bit_rate / (power_w + scenario.users * largest(scenario.circuit_power_w))


def _summarise(name: str, users: int, parts: list[dict[str, Array]]) -> list[dict[str, Any]]:
    """One row per method: means over the trials, and the standard error of each."""
    measured = {measure: np.concatenate([part[measure] for part in parts]) for measure in MEASURES}
    scenario, methods = SWEEPS[name].scenario(users), SWEEPS[name].methods
    optimum = methods.index("hungarian")
    slots, served, power = measured["slots"], measured["served"], measured["power_w"]
    gee = _gee(scenario, served, power)
    per_trial = {
        "slots": slots,
        "over_n_ln_n": slots > users * math.log(users),
        "fallback_share": measured["fell_back"],
        "converged_share": measured["converged"],
        "share_served": served / users,
        "power_w": ratio(power, served),
        "power_with_outages_w": (power + (users - served) * largest(scenario.max_power_w)) / users,
        "gee_bit_per_j": gee,
        "gee_per_slot": gee / np.maximum(slots, 1),
        "gee_ratio": ratio(gee, gee[:, [optimum]], 1.0),
        "utility_ratio": ratio(measured["utility"], measured["utility"][:, [optimum]], 1.0),
    }
    rows = []
    for column, method in enumerate(methods):
        row: dict[str, Any] = {"sweep": name, "users": users, "method": method, "trials": len(slots)}
        for quantity, values in per_trial.items():
            row[quantity] = float(f"{values[:, column].mean():.6g}")
            row[f"{quantity}_se"] = float(f"{values[:, column].std(ddof=1) / math.sqrt(len(slots)):.2g}")
        rows.append(row)
    return rows
