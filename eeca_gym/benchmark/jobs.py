"""Running many jobs on all cores or on Ray. Each result is saved as it arrives, so that a run can resume."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from eeca_gym.compiled import Array
from eeca_gym.errors import InputError, require_extra, whole_number
from eeca_gym.progress import progress_bar
from eeca_gym.storage.archive import read_archive, write_archive
from eeca_gym.storage.run_folder import SETTINGS_FILE

PART_FORMAT = 2  # a benchmark's parts of format 1 lack yardstick_utility and timer_slots
Job = Callable[[], dict[str, Array]]
Runner = Callable[[Mapping[str, Job]], Iterator[tuple[str, dict[str, Array]]]]


def unfinished(folder: Path, last_file: str) -> bool:
    """Whether the folder holds an interrupted run, which the same command continues without --resume."""
    return (folder / SETTINGS_FILE).exists() and not (folder / last_file).exists()


def _named(name: str, job: Job) -> tuple[str, dict[str, Array]]:
    return name, job()


def runner(workers: int | None = None, ray_address: str | None = None) -> Runner:
    if ray_address is not None:
        require_extra("ray", "ray")
        return lambda jobs: _on_ray(jobs, ray_address)
    count = -1 if workers is None else whole_number("workers", workers, 1)
    return lambda jobs: _on_cores(jobs, count)


def _end_with_parent(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers, so they watch for it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":  # only there does an orphan get a new parent
        threading.Thread(target=watch, daemon=True).start()


def worker_pool(workers: int = -1, **options: Any) -> Parallel:
    return Parallel(workers, initializer=_end_with_parent, initargs=(os.getpid(),), **options)


def _on_cores(jobs: Mapping[str, Job], workers: int) -> Iterator[tuple[str, dict[str, Array]]]:
    # Workers inherit this deafness to Ctrl-C, so that only the parent reports it, and then stops them.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        parallel = worker_pool(workers, return_as="generator_unordered", batch_size=1)
        return parallel(delayed(_named)(*job) for job in jobs.items())
    finally:
        signal.signal(signal.SIGINT, handler)


def _on_ray(jobs: Mapping[str, Job], address: str) -> Iterator[tuple[str, dict[str, Array]]]:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    import ray

    try:
        ray.init(address=address, logging_level="ERROR")
    except (ConnectionError, ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach Ray at {address} ({error}). Start it with: ray start --head"
        ) from None
    try:
        task = ray.remote(_named)
        waiting = [task.remote(*job) for job in jobs.items()]
        while waiting:
            done, waiting = ray.wait(waiting)
            yield ray.get(done[0])
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, InputError):
            raise error.cause from None
        raise
    finally:
        ray.shutdown()


def run_jobs(jobs: Mapping[str, Job], folder: Path, run: Runner, quiet: bool) -> dict[str, dict[str, Array]]:
    """Every job's result, in the order of `jobs`. Those already saved in the folder are not run again."""
    parts = folder / "parts"
    parts.mkdir(exist_ok=True)
    fix = "Delete it and run the same command with --resume; only that part is repeated."
    saved = (name for name in jobs if (parts / f"{name}.npz").exists())
    results = {name: read_archive(parts / f"{name}.npz", PART_FORMAT, fix)[1] for name in saved}
    missing = {name: job for name, job in jobs.items() if name not in results}
    label = "resuming" if results else "running"
    with progress_bar(label, len(jobs), quiet, initial=len(results), unit="job") as bar:
        for name, arrays in run(missing) if missing else ():
            write_archive(parts / f"{name}.npz", PART_FORMAT, {}, arrays)
            results[name] = arrays
            bar.update()
    return {name: results[name] for name in jobs}
