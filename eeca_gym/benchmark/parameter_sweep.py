"""`eeca_gym.sweep`: policies' metrics against one or two settings."""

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
from eeca_gym.benchmark.metrics import SUFFIXES, column_of, estimate, swept_metrics
from eeca_gym.benchmark.points import Point, points_of
from eeca_gym.benchmark.report import blank_if_nan
from eeca_gym.benchmark.seeds import runs_of
from eeca_gym.benchmark.suite import results_of
from eeca_gym.benchmark.sweep_lineup import sweep_lineup, tuned_elsewhere
from eeca_gym.benchmark.sweep_plots import plot_sweep
from eeca_gym.benchmark.views import Results
from eeca_gym.errors import InputError, whole_number
from eeca_gym.evaluation.metrics import USER_METRICS
from eeca_gym.readers.scenarios import Task
from eeca_gym.storage.output import write_csv

SWEEP_FILE = "sweep.csv"
Row = dict[str, Any]


def sweep(
    policies: Any,
    task: Task = "ee-16",
    vary: Mapping[str, Iterable[Any]] | None = None,
    episodes: int = 1000,
    seed: int = 0,
    *,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    workers: int | None = None,
    ray: str | None = None,
    quiet: bool = False,
    **overrides: Any,
) -> dict[str, Array]:
    """What `evaluate` measures at each point, as equal-length columns with a row per point and policy.

    They hold the varied settings, `policy`, and each metric with its 95% interval as `<metric>_low` and
    `<metric>_high`. `pandas.DataFrame` takes the result as it is.

    Args:
        policies: A list of what `evaluate` takes, or of folders of seeds. A dict also gives them names.
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        vary: The values of one or two settings, as in `{"users": [4, 8, 16]}`.
        episodes: How many to play at each point.
        seed: It fixes their channels and all else that is random, alike for every policy.
        out: A folder for the CSV files and the plots. With one, an interrupted sweep continues.
        resume: Whether to open a finished sweep in `out` again.
        workers: On how many processes to run; by default one per core.
        ray: The address of a Ray cluster to run on instead.
        quiet: Whether to hide the progress.
        **overrides: Scenario settings for every point.
    """
    if not (vary and isinstance(vary, Mapping)):
        raise InputError('Give the settings to vary, as in vary={"users": [4, 8, 16]}.')
    if not isinstance(out, str | os.PathLike | None) or (resume and out is None):
        raise InputError(f'out must be a folder, as in out="runs/a", not {out!r:.60}.')
    with tempfile.TemporaryDirectory() as scratch:
        run = RunOptions(Path(out or scratch), resume, quiet, workers, ray)
        return sweep_points(policies, points_of(task, vary, overrides), episodes, seed, run, write=bool(out))


def sweep_points(
    policies: Any, points: dict[str, Point], episodes: int, seed: int, run: RunOptions, write: bool = True
) -> dict[str, Array]:
    """Do the work of `sweep`. Without `write`, the run's folder holds only the parts of the results."""
    episodes, seed = whole_number("episodes", episodes, 1), whole_number("seed", seed)
    lineup, players = sweep_lineup(policies, points)
    elsewhere, algorithms = tuned_elsewhere(lineup, players), next(iter(lineup.algorithms.values()))
    objects = [run for each in algorithms for run in each.runs if not isinstance(run, str)]
    settings = {"command": "sweep", "objects": [*map(name_of, objects)]}
    run = replace(run, workers=_workers_for(objects, run.workers, run.ray))
    with results_of(lineup, players, episodes, seed, run, settings, SWEEP_FILE, per_user=True) as results:
        rows = list(_rows(points, results, elsewhere))
        if write:
            _write(run, [*next(iter(points.values())).values], rows, points, results)
    return {name: _column([row[name] for row in rows]) for name in rows[0]}


def _workers_for(objects: list[Any], workers: int | None, ray: str | None) -> int | None:
    try:
        if workers != 1:
            cloudpickle.dumps(objects)
    except Exception as error:
        if workers is None and ray is None:
            return 1
        raise InputError(f"A policy cannot go to another process ({error}). Pass workers=1.") from None
    return workers


def _rows(points: dict[str, Point], results: Results, elsewhere: dict[str, list[str]]) -> Iterator[Row]:
    everyone = [result for entries in results.values() for result in entries]
    metrics = swept_metrics(point.scenario for point in points.values())
    measured = [name for name in metrics if any(result.metrics.get(name) is not None for result in everyone)]
    for label, (values, _, scenario) in points.items():
        for result in results[label]:
            row = values | {"policy": result.policy}
            for name in measured:
                columns = (column_of(name, values) + suffix for suffix in SUFFIXES)
                row |= zip(columns, estimate(result, name, scenario), strict=True)
            row["tuned_elsewhere"] = label in elsewhere.get(result.policy, ())
            yield row | {"radio": result.radio, "yardstick": result.yardstick, "local": result.local}


def _column(values: Sequence[Any]) -> Array:
    return np.array(values, object if any(isinstance(value, str) for value in values) else None)


def _write(
    run: RunOptions, varied: list[str], rows: list[Row], points: dict[str, Point], results: Results
) -> None:
    quantiles = list(_quantile_rows(points, results))
    if quantiles:
        write_csv(run.out / "users.csv", quantiles)
    metrics = swept_metrics(point.scenario for point in points.values())
    plot_sweep(run.out, varied, metrics, rows, quantiles, run.quiet)
    write_csv(
        run.out / SWEEP_FILE, ({name: blank_if_nan(cell) for name, cell in row.items()} for row in rows)
    )


def _quantile_rows(points: dict[str, Point], results: Results) -> Iterator[Row]:
    """Over all users of all episodes and seeds."""
    for label, point in points.items():
        for result, name in itertools.product(results[label], USER_METRICS):
            values = np.array([run.per_episode.get(name, np.nan) for run in runs_of(result)])
            if np.isfinite(values).any():
                quantiles = np.nanpercentile(values, range(101), method="inverted_cdf").tolist()
                row = point.values | {"policy": result.policy, "metric": name}
                yield from (
                    row | {"percentile": share, "value": value} for share, value in enumerate(quantiles)
                )
