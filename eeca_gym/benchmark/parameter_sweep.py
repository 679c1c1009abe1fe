"""The function `eeca_gym.sweep`, which measures policies while one or two settings vary.

A *point* is one combination of the varied values. A sweep runs as a benchmark whose tasks are its points, and
then turns the results into a row for each point and policy.
"""

import itertools
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.plugins import name_of
from eeca_gym._internal.workers import RunOptions
from eeca_gym.benchmark.metrics import (
    COLUMN_SUFFIXES,
    chosen_metrics,
    column_of,
    mean_and_interval,
    swept_metrics,
)
from eeca_gym.benchmark.points import Point, points_of
from eeca_gym.benchmark.report import blank_if_nan
from eeca_gym.benchmark.seeds import runs_of
from eeca_gym.benchmark.suite import results_of
from eeca_gym.benchmark.sweep_lineup import sweep_lineup, tuned_elsewhere
from eeca_gym.benchmark.sweep_plots import plot_sweep
from eeca_gym.benchmark.tables import latex_table
from eeca_gym.benchmark.views import Results, sweep_rows
from eeca_gym.errors import InputError, warn, whole_number
from eeca_gym.evaluation.metrics import USER_METRICS, Measure
from eeca_gym.evaluation.result import is_own_setting, solves_oracle
from eeca_gym.readers.scenarios import Task
from eeca_gym.storage.output import write_csv, write_text
from eeca_gym.version import __version__

SWEEP_FILE = "sweep.csv"
_LATEX_COMMENT = (
    "% Each cell gives a mean and its 95% interval, over {} episodes of seed {}, with eeca-gym {}.\n"
)
Row = dict[str, Any]


def sweep(
    policies: Any,
    task: Task = "ee-16",
    vary: Mapping[str, Iterable[Any]] | None = None,
    episodes: int = 1000,
    seed: int = 0,
    *,
    out: str | os.PathLike[str] | None = None,
    metrics: str | Sequence[str] | None = None,
    oracle: bool | None = None,
    resume: bool = False,
    workers: int | None = None,
    ray: str | None = None,
    quiet: bool = False,
    **overrides: Any,
) -> dict[str, Array]:
    """Score policies while one or two settings vary, and return every metric with its 95% interval.

    Each combination of the varied values is called a point. The result at a point is what `evaluate` gives
    for those settings.

    Args:
        policies: A list of policies, in any form that `evaluate` accepts. A folder that holds several
            training seeds counts as one policy. To choose the names in the results, pass a dict from names
            to policies.
        task: The scenario to start from: a task's name, a scenario file, a `Scenario` or a dict of settings.
        vary: The values of one or two settings, as in `{"users": [4, 8, 16]}`. This argument is required.
        episodes: The number of episodes to play at each point.
        seed: The seed of the channels and of everything else that is random. Every policy meets the same
            episodes.
        out: A folder for the CSV files, the plots and a LaTeX table. If a sweep is interrupted, the same call
            continues it from this folder. Without a folder, no files are kept.
        metrics: The names of the metrics that the LaTeX table shows. By default it shows the main ones. The
            other files and the result always have every metric.
        oracle: Pass False to measure the physical metrics alone, such as the throughput. No oracle is solved,
            which saves most of the time on a large network, and there are no columns of scores. None, the
            default, acts as True.
        resume: Whether `out` may hold a finished run of this sweep, whose stored results are then used again.
        workers: The number of processes to run on. The default is one for each core.
        ray: The address of a Ray cluster to run on, in place of local processes.
        quiet: Whether to hide the progress bars.
        **overrides: Scenario settings that hold at every point, such as `channels=4`.

    Returns:
        A dict of columns, which `pandas.DataFrame` accepts as it is. Each column is an array with an entry
            for each point and policy. The columns hold the varied settings, `policy`, each metric's mean,
            and the ends of its interval as `<metric>_low` and `<metric>_high`. The last four columns are
            `tuned_elsewhere`, `radio`, `yardstick` and `local`, which the guide to sweeps explains.

    Raises:
        InputError: If `vary` or a setting is not valid, if a policy cannot run at one of the points, or if
            `out` holds a different run. A finished run in `out` is refused too, unless `resume` is True.

    Examples:
        The policy `hungarian` is optimal. Random choices fall further behind it as the network fills up.

        >>> import eeca_gym
        >>> columns = eeca_gym.sweep(
        ...     ["hungarian", "random"], vary={"users": [2, 16]}, episodes=20, workers=1, quiet=True
        ... )
        >>> for users, policy, score in zip(columns["users"], columns["policy"], columns["score"]):
        ...     print(users, policy, f"{score:.2f}")
        2 hungarian 1.00
        2 random 0.45
        16 hungarian 1.00
        16 random 0.34
    """
    if not (vary and isinstance(vary, Mapping)):
        raise InputError(
            f"A sweep needs a dict of settings and their values, but vary is {vary!r:.60}. Give the settings "
            'to vary, as in vary={"users": [4, 8, 16]}.'
        )
    if not isinstance(out, str | os.PathLike | None) or (resume and out is None):
        raise InputError(f'out must be a folder, as in out="runs/a", not {out!r:.60}.')
    if metrics is not None and out is None:
        raise InputError(
            'metrics chooses the columns of the LaTeX table, which needs a folder, as in out="runs/a".'
        )
    with tempfile.TemporaryDirectory() as scratch:
        run = RunOptions(Path(out or scratch), resume, quiet, workers, ray)
        points = points_of(task, vary, overrides)
        if any(is_own_setting(oracle, point.scenario) for point in points.values()):
            points, oracle = points_of(task, vary, overrides | {"oracle": oracle}), None
        return sweep_points(policies, points, episodes, seed, run, metrics, bool(out), solves_oracle(oracle))


def sweep_points(
    policies: Any,
    points: dict[str, Point],
    episodes: int,
    seed: int,
    run: RunOptions,
    metrics: Any = None,
    write: bool = True,
    oracle: bool = True,
) -> dict[str, Array]:
    """Score the policies at each point, and return the columns that `sweep` describes.

    Args:
        policies: The policies, in any form that `sweep` accepts.
        points: The points by their labels, from `points_of`.
        episodes: The number of episodes to play at each point.
        seed: The seed of the episodes.
        run: The output folder, and where the jobs run.
        metrics: The metrics of the LaTeX table, in any form that `chosen_metrics` accepts.
        write: Whether to write the output files. The results of the jobs are stored in any case.
        oracle: Whether to solve the oracle, without which there are no scores.
    """
    episodes = whole_number("episodes", episodes, 1)
    seed = whole_number("seed", seed)
    swept = swept_metrics(point.scenario for point in points.values())
    chosen = chosen_metrics(metrics, swept)
    if not oracle and (scores := [name for name in chosen if swept[name].needs_oracle]):
        raise InputError(
            f"The metric {scores[0]} needs the oracle, which is switched off. Choose other metrics, or leave "
            "out --no-oracle (oracle=False in Python)."
        )
    lineup, players = sweep_lineup(policies, points)
    untuned_points = tuned_elsewhere(lineup, players)
    algorithms = next(iter(lineup.algorithms.values()))
    # These policies were given as Python objects, and not by their names.
    objects = [policy for algorithm in algorithms for policy in algorithm.runs if not isinstance(policy, str)]
    settings = {"command": "sweep", "objects": [*map(name_of, objects)], "oracle": oracle}
    run = replace(run, workers=_workers_for(objects, run.workers, run.ray))
    with results_of(
        lineup, players, episodes, seed, run, settings, SWEEP_FILE, per_user=True, oracle=oracle
    ) as results:
        rows = list(_rows(points, results, untuned_points))
        columns = {name: _column([row[name] for row in rows]) for name in rows[0]}
        if write:
            varied = list(next(iter(points.values())).values)
            if unmeasured := [name for name in chosen if column_of(name, varied) not in columns]:
                warn(
                    f"Nothing in this sweep has the metric {' or '.join(unmeasured)}, so the table leaves it "
                    "out."
                )
            table = latex_table(sweep_rows(columns, varied, swept, chosen, "± "), left=len(varied) + 1)
            write_text(run.out / "sweep.tex", _LATEX_COMMENT.format(episodes, seed, __version__) + table)
            _write_files(run, varied, swept, rows, points, results)
    return columns


def _workers_for(objects: list[Any], workers: int | None, ray: str | None) -> int | None:
    """Return the number of workers to use, given that a policy must be pickled to reach another process.

    If a policy cannot be pickled, the sweep runs in this process. That is an error only if the user asked for
    several workers or for Ray.
    """
    try:
        if workers != 1:
            cloudpickle.dumps(objects)
    except Exception as error:
        if workers is None and ray is None:
            return 1
        raise InputError(
            f"A policy cannot be pickled ({error}), so it cannot be sent to another process. To run in this "
            "process, pass workers=1 and leave out ray."
        ) from None
    return workers


def _rows(points: dict[str, Point], results: Results, untuned_points: dict[str, list[str]]) -> Iterator[Row]:
    """Yield the rows of sweep.csv. A metric gets its columns if any policy has it at any point."""
    all_results = [result for point_results in results.values() for result in point_results]
    measured_metrics = [
        name
        for name in swept_metrics(point.scenario for point in points.values())
        if any(result.metrics.get(name) is not None for result in all_results)
    ]
    for label, point in points.items():
        for result in results[label]:
            row = point.values | {"policy": result.policy}
            for name in measured_metrics:
                columns = (column_of(name, point.values) + suffix for suffix in COLUMN_SUFFIXES)
                row |= zip(columns, mean_and_interval(result, name, point.scenario), strict=True)
            row["tuned_elsewhere"] = label in untuned_points.get(result.policy, ())
            yield row | {"radio": result.radio, "yardstick": result.yardstick, "local": result.local}


def _column(values: Sequence[Any]) -> Array:
    """Return the values as an array. A column with any text holds objects, so its numbers stay numbers."""
    return np.array(values, object if any(isinstance(value, str) for value in values) else None)


def _write_files(
    run: RunOptions,
    varied: list[str],
    metrics: dict[str, Measure],
    rows: list[Row],
    points: dict[str, Point],
    results: Results,
) -> None:
    percentile_rows = list(_percentile_rows(points, results))
    if percentile_rows:
        write_csv(run.out / "users.csv", percentile_rows)
    plot_sweep(run.out, varied, metrics, rows, percentile_rows, run.quiet)
    # This file comes last, because it marks the run as finished.
    write_csv(
        run.out / SWEEP_FILE, ({name: blank_if_nan(cell) for name, cell in row.items()} for row in rows)
    )


def _percentile_rows(points: dict[str, Point], results: Results) -> Iterator[Row]:
    """Yield the rows of users.csv: percentiles 0 to 100 of each metric that has a value for each user."""
    for label, point in points.items():
        for result, name in itertools.product(results[label], USER_METRICS):
            # The shape is (training seeds, episodes, users), and the percentiles are taken over all of it.
            values = np.array([run.per_episode.get(name, np.nan) for run in runs_of(result)])
            if np.isfinite(values).any():
                percentiles = np.nanpercentile(values, range(101), method="inverted_cdf").tolist()
                row = point.values | {"policy": result.policy, "metric": name}
                for percentile, value in enumerate(percentiles):
                    yield row | {"percentile": percentile, "value": value}
