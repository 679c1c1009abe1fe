"""The one sweep. Each job's result is saved as it arrives, so that a run can resume."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.progress import progress_bar
from eeca_gym._internal.workers import Job, RunOptions, runner
from eeca_gym.storage.formats import read_archive, write_archive
from eeca_gym.storage.run_folder import run_folder

PART_FORMAT = 3  # a benchmark's parts lack throughput_bps before 3, and yardstick_utility before 2
Point = TypeVar("Point")


@contextmanager
def sweep(
    points: Mapping[Point, Mapping[str, Job]],
    settings: dict[str, Any],
    last_file: str,
    run: RunOptions,
    can_reuse: Callable[[Point, dict[str, dict[str, Array]]], bool] = lambda point, stored: True,
) -> Iterator[dict[Point, list[dict[str, Array]]]]:
    """The results of each point's named jobs. The block writes what it makes of them, `last_file` last.

    Without that file a run was interrupted, and the same command continues it without --resume.
    `can_reuse` is asked about the stored results of each point, by their names. Those it rejects are redone.
    """
    execute, parts = runner(run.workers, run.ray), run.out / "parts"
    jobs = {name: job for named in points.values() for name, job in named.items()}
    with run_folder(run.out, settings, resume=run.resume or not (run.out / last_file).exists()):
        parts.mkdir(exist_ok=True)
        fix = "Delete it and run the same command with --resume; only that part is repeated."
        results: dict[str, dict[str, Array]] = {}
        for point, named in points.items():
            saved = (name for name in named if (parts / f"{name}.npz").exists())
            stored = {name: read_archive(parts / f"{name}.npz", PART_FORMAT, fix)[1] for name in saved}
            if stored and can_reuse(point, stored):
                results |= stored
        missing = {name: job for name, job in jobs.items() if name not in results}
        label = "resuming" if results else "running"
        with progress_bar(label, len(jobs), run.quiet, initial=len(results), unit="job") as bar:
            for name, arrays in execute(missing) if missing else ():
                write_archive(parts / f"{name}.npz", PART_FORMAT, {}, arrays)
                results[name] = arrays
                bar.update()
        yield {point: [results[name] for name in named] for point, named in points.items()}
