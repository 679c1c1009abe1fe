"""Reproducing the paper: planning the trials, and summarising them."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array, ratio
from eeca_gym._internal.workers import Job, Runner
from eeca_gym.benchmark.sweep import run_jobs, unfinished
from eeca_gym.errors import whole_number
from eeca_gym.paper.figures import draw_figures
from eeca_gym.paper.trials import EPSILON, MEASURES, SWEEPS, M, run_trials
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import write_csv
from eeca_gym.storage.run_folder import run_folder

FULL_TRIALS = 5000
SUMMARY_FILE = "summary.csv"
_LINKS_PER_JOB = 10_000_000


def quick_trials(users: int) -> int:
    """Fewer for large networks, which cost more and vary less."""
    return min(600, max(12, 3_000_000 // users**2))


def reproduce(
    folder: Path,
    run: Runner,
    *,
    trials: int | None = None,
    max_users: int = 1000,
    seed: int = 0,
    resume: bool = False,
    quiet: bool = False,
) -> None:
    seed, max_users = whole_number("seed", seed), whole_number("max_users", max_users, 10)
    if trials is not None:
        trials = whole_number("trials", trials, 2, 1e6)
    jobs: dict[str, Job] = {}
    points: dict[tuple[str, int], list[str]] = {}
    for name, sweep in SWEEPS.items():
        for users in (size for size in sweep.sizes if size <= max_users):
            total, step = trials or quick_trials(users), min(_LINKS_PER_JOB // users**2, 250)
            for first in range(0, total, step):
                job = f"{name}-{users}-{first}"
                jobs[job] = partial(run_trials, name, users, seed, first, min(step, total - first))
                points.setdefault((name, users), []).append(job)

    settings = {
        "command": "paper",
        "seed": seed,
        "trials": trials,
        "max_users": max_users,
        "m": M,
        "epsilon": EPSILON,
    }
    with run_folder(folder, settings, resume=resume or unfinished(folder, SUMMARY_FILE)):
        parts = run_jobs(jobs, folder, run, quiet)
        rows = []
        for (name, users), names in points.items():
            measured = {
                measure: np.concatenate([parts[job][measure] for job in names]) for measure in MEASURES
            }
            rows += _summarise(name, users, measured)
        draw_figures(rows, folder)
        write_csv(folder / SUMMARY_FILE, rows)  # last, because this file marks the run as finished


def _gee(scenario: Scenario, served: Array, power_w: Array) -> Array:
    bit_rate = served * scenario.target_rate * scenario.bandwidth_hz
    return bit_rate / (power_w + scenario.users * scenario.circuit_power_w)


def _summarise(name: str, users: int, measured: dict[str, Array]) -> list[dict[str, Any]]:
    """One row per method: means over the trials, and the standard error of each."""
    sweep = SWEEPS[name]
    scenario, optimum = sweep.scenario(users), sweep.methods.index("hungarian")
    slots, served, power = measured["slots"], measured["served"], measured["power_w"]
    gee = _gee(scenario, served, power)
    per_trial = {
        "slots": slots,
        "over_n_ln_n": slots > users * math.log(users),
        "fallback_share": measured["fell_back"],
        "converged_share": measured["converged"],
        "share_served": served / users,
        "power_w": ratio(power, served),
        "power_with_outages_w": (power + (users - served) * scenario.max_power_w) / users,
        "gee_bit_per_j": gee,
        "gee_per_slot": gee / np.maximum(slots, 1),
        "gee_ratio": ratio(gee, gee[:, [optimum]], 1.0),
        "utility_ratio": ratio(measured["utility"], measured["utility"][:, [optimum]], 1.0),
    }
    rows = []
    for column, method in enumerate(sweep.methods):
        row: dict[str, Any] = {"sweep": name, "users": users, "method": method, "trials": len(slots)}
        for quantity, values in per_trial.items():
            row[quantity] = float(f"{values[:, column].mean():.6g}")
            row[f"{quantity}_se"] = float(f"{values[:, column].std(ddof=1) / math.sqrt(len(slots)):.2g}")
        rows.append(row)
    return rows
