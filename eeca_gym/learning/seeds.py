"""Training one recipe on several seeds, side by side. Each seed is an ordinary run in a folder of its own."""

import numbers
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from joblib import cpu_count

from eeca_gym._internal.progress import progress_bar
from eeca_gym._internal.workers import runner
from eeca_gym.errors import InputError, ScenarioWarning, require_extra, whole_number
from eeca_gym.learning.checkpoint import Progress, saved_steps
from eeca_gym.learning.cluster import train_on_ray
from eeca_gym.learning.learner import planned_steps
from eeca_gym.learning.recipe import Recipe
from eeca_gym.learning.training import checked_learner, claimed, run_training
from eeca_gym.scenario import Scenario
from eeca_gym.storage.run_folder import seed_folder

_MOST_SEEDS = 1000
_SECONDS_BETWEEN_LOOKS = 2.0


def checked_seeds(seeds: Any) -> list[int]:
    """From a count, or from the seeds themselves."""
    if isinstance(seeds, numbers.Number | str) or not isinstance(seeds, Iterable):
        return list(range(whole_number("The number of seeds", seeds, 1, _MOST_SEEDS)))
    listed = [whole_number("seed", seed, 0, 2**32 - 1) for seed in seeds]
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"seeds must list at least one seed, and each once, not {listed!r:.60}.")
    return sorted(listed)


def train_seeds(
    scenario: Scenario,
    recipe: Recipe,
    folder: Path,
    seeds: list[int],
    *,
    workers: int | None,
    ray_address: str | None,
    resume: bool,
    quiet: bool,
) -> dict[Path, Progress]:
    if ray_address is not None:
        require_extra("ray", "ray")
    run = runner(min(whole_number("workers", workers, 1) if workers is not None else cpu_count(), len(seeds)))
    folders = {seed: seed_folder(folder, seed) for seed in seeds}
    steps = planned_steps(checked_learner(scenario, recipe, seeds[0], folders[seeds[0]], quiet), recipe)
    train = partial(_train, scenario, recipe)
    with (
        claimed(folder, scenario, recipe, {"seeds": seeds}, steps, resume),
        _shown(folders.values(), steps, quiet),
    ):
        if ray_address is not None:
            return train_on_ray(train, folders, ray_address)
        done = dict(run({str(seed): partial(train, folders[seed], seed) for seed in seeds}))
    return {folders[seed]: done[str(seed)] for seed in seeds}


def _train(scenario: Scenario, recipe: Recipe, folder: Path, seed: int, **options: Any) -> Progress:
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):  # the parent has given them
        return run_training(scenario, recipe, folder, seed, resume=True, quiet=True, **options)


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
