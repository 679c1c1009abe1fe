"""Running many jobs in parallel, and storing each result so that an interrupted run can continue.

The commands `benchmark`, `sweep`, `tune` and `paper` all use this file. The public function `eeca_gym.sweep`
is in `parameter_sweep.py`.

A *job* is a function without arguments that returns a dict of arrays. Its result is a *part*, and is stored
as `parts/<job name>.npz` in the run's folder. A *point* is a group of jobs that belong together, such as all
the jobs that score one policy on one task.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.progress import progress_bar
from eeca_gym._internal.workers import Job, RunOptions, runner
from eeca_gym.storage.formats import read_archive, write_archive
from eeca_gym.storage.run_folder import run_folder

# This is the version of a part's file. A benchmark's parts have yardstick_utility since version 2, and
# throughput_bps since version 3.
PART_FORMAT = 3
Point = TypeVar("Point")


@contextmanager
def run_resumable_jobs(
    jobs_by_point: Mapping[Point, Mapping[str, Job]],
    settings: dict[str, Any],
    last_file: str,
    run: RunOptions,
    can_reuse: Callable[[Point, dict[str, dict[str, Array]]], bool] = lambda point, stored: True,
) -> Iterator[dict[Point, list[dict[str, Array]]]]:
    """Run the jobs that have no stored result yet, and give all the results to the `with` block.

    The folder stays locked while the block runs. The block writes the run's output files.

    Args:
        jobs_by_point: Each point's jobs, by name. A name must be unique in the whole run.
        settings: A description of the run. A folder that holds a run with other settings is refused.
        last_file: The name of the file that the block must write last. A folder without that file holds an
            interrupted run, which the same command continues without --resume.
        run: The output folder, and where the jobs run.
        can_reuse: Is called with a point and its stored parts, by job name. If it returns False, all of that
            point's jobs run again.

    Yields:
        Each point's parts, in the order of its jobs.
    """
    execute = runner(run.workers, run.ray)
    parts_folder = run.out / "parts"
    jobs = {name: job for point_jobs in jobs_by_point.values() for name, job in point_jobs.items()}
    resume = run.resume or not (run.out / last_file).exists()
    with run_folder(run.out, settings, resume=resume):
        parts_folder.mkdir(exist_ok=True)
        fix = "Delete it and run the same command with --resume. Only that part is then repeated."
        parts: dict[str, dict[str, Array]] = {}
        for point, point_jobs in jobs_by_point.items():
            stored = {}
            for name in point_jobs:
                path = parts_folder / f"{name}.npz"
                if path.exists():
                    _, stored[name] = read_archive(path, PART_FORMAT, fix)
            if stored and can_reuse(point, stored):
                parts |= stored

        missing_jobs = {name: job for name, job in jobs.items() if name not in parts}
        label = "resuming" if parts else "running"
        with progress_bar(label, len(jobs), run.quiet, initial=len(parts), unit="job") as bar:
            if missing_jobs:
                for name, arrays in execute(missing_jobs):
                    write_archive(parts_folder / f"{name}.npz", PART_FORMAT, {}, arrays)
                    parts[name] = arrays
                    bar.update()
        yield {point: [parts[name] for name in point_jobs] for point, point_jobs in jobs_by_point.items()}
