"""Train one recipe with several seeds side by side, in local processes or on a Ray cluster.

Each seed is an ordinary run in a subfolder of its own, such as `seed-0`.

The nodes of a cluster need no shared disk. The *driver*, which is the process that the user started, sends a
node the files that the seed's folder already has. The node trains in a temporary folder. Whenever it saves,
it sends the files that have changed back through a queue, and the driver writes them into the seed's folder.
"""

import numbers
import os
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import chdir, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from joblib import cpu_count

from eeca_gym._internal.progress import progress_bar
from eeca_gym._internal.workers import RunOptions, ray_cluster, runner
from eeca_gym.errors import InputError, require_extra, scenario_warnings_hidden, whole_number
from eeca_gym.learning.config import Recipe
from eeca_gym.learning.monitor import Progress, saved_steps
from eeca_gym.learning.training import checked_learner, claimed_folder, run_training
from eeca_gym.policies.specs import population
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import atomic
from eeca_gym.storage.run_folder import SETTINGS_FILE, seed_folder

_MOST_SEEDS = 1000
_PROGRESS_POLL_SECONDS = 2.0  # The progress bar reads the runs' checkpoints this often.
_RAY_POLL_SECONDS = 0.2  # The driver collects the files that the nodes have sent this often.
Files = dict[str, bytes]  # These are the contents of a run's files, by their paths within the run's folder.


def checked_seeds(seeds: Any) -> list[int]:
    """Return the seeds as a sorted list, given either the seeds themselves or their number.

    A number n stands for the seeds 0 to n - 1.
    """
    if isinstance(seeds, numbers.Number | str) or not isinstance(seeds, Iterable):
        return list(range(whole_number("The number of seeds", seeds, 1, _MOST_SEEDS)))
    listed = [whole_number("seed", seed, 0, 2**32 - 1) for seed in seeds]
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"seeds must list at least one seed, and each once, not {listed!r:.60}.")
    return sorted(listed)


def train_seeds(
    scenario: Scenario, recipe: Recipe, seeds: list[int], run: RunOptions
) -> dict[Path, Progress]:
    """Train a run for each seed in a subfolder of `run.out`, and return each run's progress by its folder."""
    if run.ray is not None:
        require_extra("ray", "ray")
    workers = cpu_count() if run.workers is None else whole_number("workers", run.workers, 1)
    folders = {seed: seed_folder(run.out, seed) for seed in seeds}
    # This learner does not train. It checks the input once for all seeds, before anything is written.
    steps = checked_learner(scenario, recipe, seeds[0], folders[seeds[0]]).planned_steps
    with (
        claimed_folder(run, scenario, recipe, {"seeds": seeds}, steps),
        _joint_progress_bar(folders.values(), steps, run.quiet),
    ):
        if run.ray is not None:
            teacher = _describe_teacher(scenario, recipe)
            train = partial(_train_with_same_teacher, teacher, os.getcwd(), scenario, recipe)
            return _train_on_ray(train, folders, run.ray)
        jobs = {seed: partial(_train_seed, scenario, recipe, folders[seed], seed) for seed in seeds}
        run_jobs = runner(min(workers, len(seeds)))
        progress_by_seed = dict(run_jobs(jobs))
    return {folders[seed]: progress_by_seed[seed] for seed in seeds}


def _train_seed(scenario: Scenario, recipe: Recipe, folder: Path, seed: int, **options: Any) -> Progress:
    """Train or resume one seed, without repeating the warnings that `train_seeds` has already given."""
    with scenario_warnings_hidden():
        return run_training(scenario, recipe, seed, RunOptions(folder, resume=True, quiet=True), **options)


def _describe_teacher(scenario: Scenario, recipe: Recipe) -> list[dict[str, Any]] | None:
    """Return the settings and checksums of the teacher, which is the policy that the recipe imitates.

    The result is None if the recipe imitates no policy, or if the policy cannot be found.
    """
    with suppress(InputError), scenario_warnings_hidden():
        if recipe.imitate:
            return [group.settings for group in population(recipe.imitate, scenario).groups]
    return None


def _train_with_same_teacher(
    teacher: Any,
    driver_directory: str,
    scenario: Scenario,
    recipe: Recipe,
    folder: Path,
    seed: int,
    **options: Any,
) -> Progress:
    """Train one seed on a node, after checking that the policy to imitate is the same as on the driver.

    On a node, the path in `recipe.imitate` could lead to other weights, or to none. `teacher` is the result
    of `_describe_teacher` on the driver. A relative path starts from the driver's working directory, if the
    node has that directory.
    """
    with chdir(driver_directory if os.path.isdir(driver_directory) else os.curdir):
        if teacher and _describe_teacher(scenario, recipe) != teacher:
            raise InputError(
                f"On a node of the cluster, {recipe.imitate} is missing or holds another policy than here. "
                "Copy it to the same path on every node."
            )
        return _train_seed(scenario, recipe, folder, seed, **options)


@contextmanager
def _joint_progress_bar(folders: Iterable[Path], steps_per_run: int, quiet: bool) -> Iterator[None]:
    """Show one progress bar for all the runs. A background thread reads their steps from the checkpoints."""
    runs = list(folders)
    ended = threading.Event()

    def steps_so_far() -> int:
        return sum(map(saved_steps, runs))

    def keep_bar_updated() -> None:
        while not ended.wait(_PROGRESS_POLL_SECONDS):
            with suppress(OSError, InputError):  # The run itself reports a checkpoint that cannot be read.
                bar.update(steps_so_far() - bar.n)

    total = len(runs) * steps_per_run
    with progress_bar(
        f"{len(runs)} seeds", total, quiet, initial=steps_so_far(), unit="step", unit_scale=True
    ) as bar:
        threading.Thread(target=keep_bar_updated, daemon=True).start()
        try:
            yield
        finally:
            ended.set()
        bar.update(steps_so_far() - bar.n)


def _read_files(folder: Path) -> Files:
    """Return the contents of the files in a folder and its subfolders, except for hidden files."""
    paths = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _write_files(folder: Path, files: Files) -> None:
    # The settings are written first. If the writing were interrupted, a folder without them could not resume.
    for name in sorted(files, key=lambda name: name != SETTINGS_FILE):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with atomic(folder / name) as file:
            file.write(files[name])


def _run_on_node(train: Callable[..., Progress], seed: int, driver_files: Files, queue: Any) -> Progress:
    """Train one seed in a temporary folder on a node, and send the driver each file that changes.

    Args:
        train: The function that trains, called as `train(folder, seed, on_saved=...)`.
        seed: The run's seed.
        driver_files: The files that the driver has for this seed. A new run has none.
        queue: The Ray queue on which the driver receives pairs of (seed, changed files).
    """

    def send_changes() -> None:
        files = _read_files(folder)
        changed = {name: content for name, content in files.items() if content != driver_files.get(name)}
        queue.put((seed, changed))
        driver_files.update(changed)

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _write_files(folder, driver_files)
        return train(folder, seed, on_saved=send_changes)


def _train_on_ray(
    train: Callable[..., Progress], folders: dict[int, Path], address: str
) -> dict[Path, Progress]:
    """Train each seed as a task on a Ray cluster, and write the files that the tasks send to `folders`."""
    with ray_cluster(address) as ray:
        from ray.util.queue import Queue

        # Ray must not retry a task. A retry would start from the files that were sent at first, and would
        # overwrite later checkpoints.
        task = ray.remote(max_retries=0)(_run_on_node)
        queue = Queue(actor_options={"num_cpus": 0})
        runs = {
            seed: task.remote(train, seed, _read_files(folder), queue) for seed, folder in folders.items()
        }
        unfinished = list(runs.values())
        while unfinished:
            finished, unfinished = ray.wait(unfinished, timeout=_RAY_POLL_SECONDS)
            for seed, files in queue.get_nowait_batch(queue.size()):
                _write_files(folders[seed], files)
            ray.get(finished)  # This raises any exception that a finished run has raised.
        return {folders[seed]: ray.get(run) for seed, run in runs.items()}
