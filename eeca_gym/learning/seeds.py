"""Training one recipe on several seeds, side by side. Each seed is an ordinary run in a folder of its own."""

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
from eeca_gym.errors import InputError, require_extra, unwarned, whole_number
from eeca_gym.learning.config import Recipe
from eeca_gym.learning.monitor import Progress, saved_steps
from eeca_gym.learning.training import checked_learner, claimed, run_training
from eeca_gym.policies.specs import population
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import atomic
from eeca_gym.storage.run_folder import SETTINGS_FILE, seed_folder

_MOST_SEEDS = 1000
_SECONDS_BETWEEN_LOOKS = 2.0
Files = dict[str, bytes]  # by path within a run's folder
_POLL_SECONDS = 0.2


def checked_seeds(seeds: Any) -> list[int]:
    """From a count, or from the seeds themselves."""
    if isinstance(seeds, numbers.Number | str) or not isinstance(seeds, Iterable):
        return list(range(whole_number("The number of seeds", seeds, 1, _MOST_SEEDS)))
    listed = [whole_number("seed", seed, 0, 2**32 - 1) for seed in seeds]
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"seeds must list at least one seed, and each once, not {listed!r:.60}.")
    return sorted(listed)


def train_seeds(
    scenario: Scenario, recipe: Recipe, seeds: list[int], run: RunOptions
) -> dict[Path, Progress]:
    if run.ray is not None:
        require_extra("ray", "ray")
    workers = cpu_count() if run.workers is None else whole_number("workers", run.workers, 1)
    folders = {seed: seed_folder(run.out, seed) for seed in seeds}
    steps = checked_learner(scenario, recipe, seeds[0], folders[seeds[0]]).planned_steps
    with claimed(run, scenario, recipe, {"seeds": seeds}, steps), _shown(folders.values(), steps, run.quiet):
        if run.ray is not None:
            train = partial(_train_elsewhere, _teacher(scenario, recipe), os.getcwd(), scenario, recipe)
            return _train_on_ray(train, folders, run.ray)
        jobs = {seed: partial(_train, scenario, recipe, folders[seed], seed) for seed in seeds}
        done = dict(runner(min(workers, len(seeds)))(jobs))
    return {folders[seed]: done[seed] for seed in seeds}


def _train(scenario: Scenario, recipe: Recipe, folder: Path, seed: int, **options: Any) -> Progress:
    with unwarned():
        return run_training(scenario, recipe, seed, RunOptions(folder, resume=True, quiet=True), **options)


def _teacher(scenario: Scenario, recipe: Recipe) -> list[dict[str, Any]] | None:
    """Return the settings and checksums of the policy to imitate, or None if there is none to be found."""
    with suppress(InputError), unwarned():
        if recipe.imitate:
            return [group.settings for group in population(recipe.imitate, scenario).groups]
    return None


def _train_elsewhere(
    teacher: Any, home: str, scenario: Scenario, recipe: Recipe, folder: Path, seed: int, **options: Any
) -> Progress:
    """Train on a node, where the name of the policy to imitate could stand for other weights."""
    with chdir(home if os.path.isdir(home) else os.curdir):
        if teacher and _teacher(scenario, recipe) != teacher:
            raise InputError(
                f"On a node of the cluster, {recipe.imitate} is missing or holds another policy than here. "
                "Copy it to the same path on every node."
            )
        return _train(scenario, recipe, folder, seed, **options)


@contextmanager
def _shown(folders: Iterable[Path], steps_each: int, quiet: bool) -> Iterator[None]:
    """One progress bar for all the runs, which follows their checkpoints."""
    runs, ended = list(folders), threading.Event()

    def steps() -> int:
        return sum(map(saved_steps, runs))

    def follow() -> None:
        while not ended.wait(_SECONDS_BETWEEN_LOOKS):
            with suppress(OSError, InputError):  # the run itself reports these
                bar.update(steps() - bar.n)

    look = {"initial": steps(), "unit": "step", "unit_scale": True}
    with progress_bar(f"{len(runs)} seeds", len(runs) * steps_each, quiet, **look) as bar:
        threading.Thread(target=follow, daemon=True).start()
        try:
            yield
        finally:
            ended.set()
        bar.update(steps() - bar.n)


def _read(folder: Path) -> Files:
    paths = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _write(folder: Path, files: Files) -> None:
    for name in sorted(files, key=SETTINGS_FILE.__ne__):  # without its settings, a folder cannot resume
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with atomic(folder / name) as file:
            file.write(files[name])


def _on_a_node(train: Callable[..., Progress], seed: int, at_home: Files, mail: Any) -> Progress:
    def send_changes() -> None:
        changed = {name: content for name, content in _read(folder).items() if content != at_home.get(name)}
        mail.put((seed, changed))
        at_home.update(changed)

    with tempfile.TemporaryDirectory() as scratch:
        _write(folder := Path(scratch), at_home)
        return train(folder, seed, on_saved=send_changes)


def _train_on_ray(
    train: Callable[..., Progress], folders: dict[int, Path], address: str
) -> dict[Path, Progress]:
    """Without a shared disk: a run works in a scratch folder, and sends each checkpoint home."""
    with ray_cluster(address) as ray:
        from ray.util.queue import Queue

        # Ray's own retry would start from the files that were sent, and overwrite later checkpoints.
        task, mail = ray.remote(max_retries=0)(_on_a_node), Queue(actor_options={"num_cpus": 0})
        runs = {seed: task.remote(train, seed, _read(folder), mail) for seed, folder in folders.items()}
        waiting = list(runs.values())
        while waiting:
            done, waiting = ray.wait(waiting, timeout=_POLL_SECONDS)
            for seed, files in mail.get_nowait_batch(mail.size()):
                _write(folders[seed], files)
            ray.get(done)  # raises what a run raised
        return {folders[seed]: ray.get(run) for seed, run in runs.items()}
