"""A sweep's jobs. Each result is saved as it arrives, so that a run can resume."""

from collections.abc import Mapping
from pathlib import Path

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.progress import progress_bar
from eeca_gym._internal.workers import Job, Runner
from eeca_gym.storage.formats import read_archive, write_archive
from eeca_gym.storage.run_folder import SETTINGS_FILE

PART_FORMAT = 2  # a benchmark's parts of format 1 lack yardstick_utility and timer_slots


def unfinished(folder: Path, last_file: str) -> bool:
    """Whether the folder holds an interrupted run, which the same command continues without --resume."""
    return (folder / SETTINGS_FILE).exists() and not (folder / last_file).exists()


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
