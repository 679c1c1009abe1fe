"""What a benchmark ranks: a policy, or the training seeds of one algorithm."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from eeca_gym.errors import InputError, warn
from eeca_gym.policies.learned import WEIGHTS_FILE, Learned
from eeca_gym.policies.specs import names_a_folder
from eeca_gym.scenario import Scenario
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings, seed_folder
from eeca_gym.tasks import TASKS


class Entrant(NamedTuple):
    label: str
    runs: tuple[str, ...]  # policies
    seeded: bool = False


def entrant(policy: str, task: str) -> Entrant | None:
    """None for a folder that has a subfolder for each of some tasks, but not for this one."""
    folder = Path(policy)
    if not names_a_folder(policy) or (folder / WEIGHTS_FILE).exists():
        return Entrant(policy, (policy,))
    if any((folder / name).is_dir() for name in (*TASKS, task)):
        folder /= task
        if not folder.is_dir():
            return None
    runs = [folder] if (folder / WEIGHTS_FILE).exists() else _runs_in(folder)
    if not runs:  # scoring it gives the reason
        return Entrant(policy, (str(folder.absolute()),))
    _require_one_recipe(runs)
    return Entrant(policy, tuple(map(str, runs)), seeded=True)


def _runs_in(folder: Path) -> list[Path]:
    """Leaving out a seed in silence could flatter the rest."""
    runs = {file.parent for name in (WEIGHTS_FILE, SETTINGS_FILE) for file in folder.glob(f"*/{name}")}
    if (folder / SETTINGS_FILE).exists():
        runs |= {seed_folder(folder, seed) for seed in read_settings(folder, "train").get("seeds", ())}
    if lacking := min((run for run in runs if not (run / WEIGHTS_FILE).exists()), default=None):
        raise InputError(f"{lacking} has no {WEIGHTS_FILE}. Finish it with eeca-gym train --resume.")
    return sorted(runs, key=lambda run: re.sub(r"\d+", lambda digits: digits[0].zfill(12), run.name))


def _difference(*runs: dict[str, Any]) -> str:
    """An earlier release's run lacks the settings that were added since. Its scenario had their defaults."""
    defaults = json.loads(json.dumps(Scenario().as_dict()))
    one, other = (defaults | run["scenario"] | run["recipe"] for run in runs)
    differing = (name for name in one if name in other and one[name] != other[name])
    return next((f"{name}: {one[name]!s:.60} and {other[name]!s:.60}" for name in differing), "")


def _require_one_recipe(runs: list[Path]) -> None:
    described = [(run, read_settings(run, "train")) for run in runs if (run / SETTINGS_FILE).exists()]
    for run, settings in described:
        first, its_settings = described[0]
        if difference := _difference(its_settings, settings):
            raise InputError(
                f"{first} and {run} differ in more than their seed ({difference}), so they are not one "
                "algorithm. List them one by one, or move them to separate folders."
            )
        planned = settings["recipe"]["steps"]
        if (done := Learned.load(run).training.get("steps", planned)) < planned:
            warn(f"{run} has trained for {done} of {planned} steps. Finish it with eeca-gym train --resume.")
