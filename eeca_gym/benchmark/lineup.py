"""Which tasks a benchmark has, and which policies, or training seeds of one algorithm, run on each."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from eeca_gym.errors import InputError, unwarned, warn
from eeca_gym.policies.catalogue import POLICIES, SHIPPED_SEEDS, WITHOUT_A_FLOOR, baselines_for
from eeca_gym.policies.learned import WEIGHTS_FILE, Learned
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import names_a_folder, population
from eeca_gym.readers.scenarios import make_scenario
from eeca_gym.readers.sources import Stored
from eeca_gym.scenario import OF_A_NETWORK, READING, Scenario
from eeca_gym.simulation.action_spaces import power_levels
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings, seed_folder
from eeca_gym.tasks import OPEN_TASKS, TASKS
from eeca_gym.version import __version__


class Algorithm(NamedTuple):
    label: str
    runs: tuple[Any, ...]  # policies
    seeded: bool = False
    is_baseline: bool = False


def _shipped_seeds(label: str, task: str) -> Algorithm | None:
    policy = SHIPPED_SEEDS[label]
    runs = tuple(f"{policy.name}:seed={seed}" for seed in range(len(policy.runs(task))))
    return Algorithm(label, runs, seeded=True) if runs else None


def algorithm(policy: str, task: str) -> Algorithm | None:
    """None for a folder that has a subfolder for each of some tasks, but not for this one."""
    folder = Path(policy)
    if policy in SHIPPED_SEEDS and not folder.exists():
        return _shipped_seeds(policy, task)
    if not names_a_folder(policy) or (folder / WEIGHTS_FILE).exists():
        return Algorithm(policy, (policy,))
    if any((folder / name).is_dir() for name in (*TASKS, task)):
        folder /= task
        if not folder.is_dir():
            return None
    runs = [folder] if (folder / WEIGHTS_FILE).exists() else _runs_in(folder)
    if not runs:  # scoring it gives the reason
        return Algorithm(policy, (str(folder.absolute()),))
    _require_one_recipe(runs)
    return Algorithm(policy, tuple(map(str, runs)), seeded=True)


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
    one, other = (defaults | run["scenario"] | run["recipe"] | run["recipe"].get("mappo", {}) for run in runs)
    differing = (name for name in one if name in other and name != "mappo" and one[name] != other[name])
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


Players = dict[str, dict[str, list[Population]]]  # by task and algorithm, with one for each run


def populations(algorithms: Sequence[Algorithm], scenario: Scenario) -> dict[str, list[Population]]:
    return {each.label: [population(run, scenario) for run in each.runs] for each in algorithms}


class Lineup(NamedTuple):
    tasks: dict[str, Scenario]
    algorithms: dict[str, list[Algorithm]]  # by task
    left_out: dict[str, str]  # what cannot run as asked, with the reason


def lineup(
    listed: Sequence[str],
    groups: Sequence[Algorithm],
    baselines: bool,
    named_tasks: Sequence[str],
    changes: dict[str, Any],
    folder: Path,
) -> Lineup:
    """`changes` apply to every task. With `baselines`, each task's own join the `listed` and the `groups`."""
    labels = [*listed, *(group.label for group in groups)]
    if len(set(labels)) < len(labels):
        raise InputError("A policy is listed twice. List each once.")
    default_tasks, default_policies = _defaults(folder)
    if "utility" in changes:  # without their radios and sizes, most tasks would be the same
        default_tasks = ["ee-16"]
    elif changes.keys() & {*OF_A_NETWORK, "hears"}:
        default_tasks = ["spatial-12"]
    found, changes = Lineup({}, {}, {}), dict(changes)

    def entered(name: str) -> list[Algorithm]:
        return [*filter(None, (algorithm(policy, name) for policy in listed)), *groups]

    for task in named_tasks or default_tasks:
        if not named_tasks and task in OPEN_TASKS and (reason := _refusal(task, changes, entered(task))):
            found.left_out[task] = reason
            continue
        scenario = make_scenario(task, **changes)
        for name in changes.keys() & scenario.matrices.keys():  # read once only, since it may be a pipe
            changes |= dict.fromkeys(READING) | {name: Stored(scenario.matrices[name], scenario.labels[name])}
        own, algorithms = baselines_for(scenario) if baselines else [], entered(scenario.name)
        for label in (label for label in listed if label not in (each.label for each in algorithms)):
            found.left_out[f"{label} on {task}"] = f"It has no folder named {scenario.name}."
        own += [name for name in WITHOUT_A_FLOOR if name.partition(":")[0] in own]
        for name in (name for name in default_policies if name not in labels):
            if name in own:
                algorithms.append(Algorithm(name, (name,)))
            elif name.removeprefix("seeds/") in own and (seeds := _shipped_seeds(name, scenario.name)):
                algorithms.append(seeds._replace(is_baseline=True))
        if algorithms:
            found.tasks[task], found.algorithms[task] = scenario, algorithms
    for label in set(listed) - {
        each.label for algorithms in found.algorithms.values() for each in algorithms
    }:
        raise InputError(f"{label} has no folder for any of these tasks. Name one that it has with --task.")
    return found


def _defaults(folder: Path) -> tuple[list[str], list[str]]:
    """All tasks and policies; for a run that an earlier release began, those that it had."""
    if (folder / SETTINGS_FILE).exists():
        saved = read_settings(folder, "benchmark")
        if saved.get("version") != __version__:
            begun = [task["task"] for task in saved["tasks"]]
            return [task for task in begun if task in TASKS] or list(TASKS), saved["policies"]
    return list(TASKS), [*POLICIES, *WITHOUT_A_FLOOR, *SHIPPED_SEEDS]


def _refusal(task: str, changes: dict[str, Any], algorithms: Sequence[Algorithm]) -> str:
    try:
        with unwarned():
            scenario = make_scenario(task, **changes)
            for policy in (run for each in algorithms for run in each.runs):
                players = population(policy, scenario)
                if power_levels(scenario):  # a function's rows may lack the power
                    players.dry_run(scenario)
    except InputError as error:
        return str(error)
    return ""
