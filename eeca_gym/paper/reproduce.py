"""Reproducing the paper: dividing the trials into jobs, and summarising their results.

A *point* is one of the sweeps in `trials.py` at one number of users.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import largest, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.workers import RunOptions
from eeca_gym.benchmark.sweep import run_resumable_jobs
from eeca_gym.errors import whole_number
from eeca_gym.paper.figures import draw_figures
from eeca_gym.paper.trials import EPSILON, MEASURES, SWEEPS, M, run_trials
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import write_csv

FULL_TRIALS = 5000  # The paper runs this many trials at each point.
SUMMARY_FILE = "summary.csv"
# These limits keep each job short. A trial with N users has N * N links from a user to a channel.
_MOST_LINKS_PER_JOB = 10_000_000
_MOST_TRIALS_PER_JOB = 250


def default_trials(users: int) -> int:
    """Return the default number of trials. Large networks get fewer, because they cost more and vary less."""
    return min(600, max(12, 3_000_000 // users**2))


def reproduce(run: RunOptions, trials: int | None, max_users: int, seed: int) -> None:
    """Run the trials, and write the four figures, their CSV files and the summary.

    Args:
        run: The output folder, and where the jobs run.
        trials: The number of trials at every point, or None for `default_trials`.
        max_users: Networks with more users than this are left out.
        seed: The seed of the random networks.
    """
    seed = whole_number("seed", seed)
    max_users = whole_number("max_users", max_users, 10)
    if trials is not None:
        trials = whole_number("trials", trials, 2, 1e6)
    jobs_by_point = {}
    for name, sweep in SWEEPS.items():
        for users in sweep.sizes:
            if users > max_users:
                continue
            total = trials or default_trials(users)
            per_job = min(_MOST_LINKS_PER_JOB // users**2, _MOST_TRIALS_PER_JOB)
            jobs = {}
            for first in range(0, total, per_job):
                count = min(per_job, total - first)
                jobs[f"{name}-{users}-{first}"] = partial(run_trials, name, users, seed, first, count)
            jobs_by_point[name, users] = jobs

    settings = {"command": "paper", "seed": seed, "trials": trials, "max_users": max_users}
    settings |= {"m": M, "epsilon": EPSILON}
    with run_resumable_jobs(jobs_by_point, settings, SUMMARY_FILE, run) as parts:
        rows = []
        for name, users in jobs_by_point:
            rows += _summarise(name, users, parts[name, users])
        draw_figures(rows, run.out)
        write_csv(run.out / SUMMARY_FILE, rows)


def _global_energy_efficiency(scenario: Scenario, served: Array, power_w: Array) -> Array:
    """Return the network's bits per joule, from the number of served users and their total transmit power.

    A user that is not served delivers no bits, but its circuits still draw power.
    """
    bit_rate = served * scenario.target_rate * scenario.bandwidth_hz
    return bit_rate / (power_w + scenario.users * largest(scenario.circuit_power_w))


def _summarise(sweep_name: str, users: int, parts: list[dict[str, Array]]) -> list[dict[str, Any]]:
    """Return a row for each method at one point, with each quantity's mean and its standard error (`_se`)."""
    # Every array here has the shape (trials, methods).
    measured = {measure: np.concatenate([part[measure] for part in parts]) for measure in MEASURES}
    scenario = SWEEPS[sweep_name].scenario(users)
    methods = SWEEPS[sweep_name].methods
    optimum_column = methods.index("hungarian")
    slots, served, power = measured["slots"], measured["served"], measured["power_w"]
    gee = _global_energy_efficiency(scenario, served, power)
    per_trial = {
        "slots": slots,
        "over_n_ln_n": slots > users * math.log(users),
        "fallback_share": measured["fell_back"],
        "converged_share": measured["converged"],
        "share_served": served / users,
        "power_w": ratio(power, served),
        # The mean above favours a method that serves fewer users. This one charges the others full power.
        "power_with_outages_w": (power + (users - served) * largest(scenario.max_power_w)) / users,
        "gee_bit_per_j": gee,
        "gee_per_slot": gee / np.maximum(slots, 1),
        "gee_ratio": ratio(gee, gee[:, [optimum_column]], 1.0),
        "utility_ratio": ratio(measured["utility"], measured["utility"][:, [optimum_column]], 1.0),
    }
    rows = []
    trials = len(slots)
    for column, method in enumerate(methods):
        row: dict[str, Any] = {"sweep": sweep_name, "users": users, "method": method, "trials": trials}
        for quantity, values in per_trial.items():
            standard_error = values[:, column].std(ddof=1) / math.sqrt(trials)
            row[quantity] = float(f"{values[:, column].mean():.6g}")
            row[f"{quantity}_se"] = float(f"{standard_error:.2g}")
        rows.append(row)
    return rows
