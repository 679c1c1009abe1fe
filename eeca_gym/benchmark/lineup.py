"""Deciding which tasks a benchmark has, and which policies run on each of them.

An *algorithm* is one row of the benchmark's table. It is either a single policy, or several *runs*: policies
that were trained in the same way with different seeds. The user's folder of runs can have these forms:

    runs/mine/weights.npz                      one run
    runs/mine/seed-0/weights.npz               several seeds
    runs/mine/spatial-12/weights.npz           one run for each task
    runs/mine/spatial-12/seed-0/weights.npz    several seeds for each task
"""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from eeca_gym.errors import InputError, scenario_warnings_hidden, warn
from eeca_gym.policies.catalogue import POLICIES, SHIPPED_SEEDS, WITHOUT_A_FLOOR, baselines_for
from eeca_gym.policies.learned import WEIGHTS_FILE, Learned
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import names_a_folder, population, split_label
from eeca_gym.readers.scenarios import make_scenario
from eeca_gym.readers.sources import already_read
from eeca_gym.scenario import OF_A_NETWORK, Scenario
from eeca_gym.simulation.action_spaces import power_levels
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings, seed_folder
from eeca_gym.tasks import OPEN_TASKS, TASKS
from eeca_gym.version import __version__


class Algorithm(NamedTuple):
    """One entry in a benchmark: a single policy, or several training seeds of one method.

    Attributes:
        label: The name under which the results appear.
        runs: The policies to score, in any form that `evaluate` accepts. There is one for each seed.
        seeded: Whether the runs are training seeds, whose results are combined into one.
        is_baseline: Whether these are eeca-gym's own seeds, added as a baseline and not listed by the user.
    """

    label: str
    runs: tuple[Any, ...]
    seeded: bool = False
    is_baseline: bool = False


def _shipped_seeds(label: str, task: str) -> Algorithm | None:
    """Return the seeds that eeca-gym ships under a name such as "seeds/ppo", or None if the task has none."""
    policy = SHIPPED_SEEDS[label]
    runs = tuple(f"{policy.name}:seed={seed}" for seed in range(len(policy.runs(task))))
    return Algorithm(label, runs, seeded=True) if runs else None


def algorithm_for(text: str, task: str) -> Algorithm | None:
    """Return the algorithm that a policy's name or folder stands for on one task. It may have a label.

    The result is None if the folder has runs for other tasks, but not for this one.
    """
    label, policy = split_label(text)
    algorithm = _unlabelled_algorithm(policy, task)
    return algorithm and algorithm._replace(label=label)


def _unlabelled_algorithm(policy: str, task: str) -> Algorithm | None:
    folder = Path(policy)
    if policy in SHIPPED_SEEDS and not folder.exists():
        return _shipped_seeds(policy, task)
    if not names_a_folder(policy) or (folder / WEIGHTS_FILE).exists():
        return Algorithm(policy, (policy,))
    has_task_subfolders = any((folder / name).is_dir() for name in (*TASKS, task))
    if has_task_subfolders:
        folder /= task
        if not folder.is_dir():
            return None
    runs = [folder] if (folder / WEIGHTS_FILE).exists() else _runs_in(folder)
    if not runs:  # Loading the folder as a policy will fail later, with a message that says what it lacks.
        return Algorithm(policy, (str(folder.absolute()),))
    _require_one_recipe(runs)
    return Algorithm(policy, tuple(map(str, runs)), seeded=True)


def _runs_in(folder: Path) -> list[Path]:
    """Return the subfolders that hold a training run, sorted so that seed-2 comes before seed-10.

    A run that was planned or begun but has no weights is refused. Leaving it out without a word could make
    the algorithm look better than it is.
    """
    runs = {file.parent for name in (WEIGHTS_FILE, SETTINGS_FILE) for file in folder.glob(f"*/{name}")}
    if (folder / SETTINGS_FILE).exists():
        runs |= {seed_folder(folder, seed) for seed in read_settings(folder, "train").get("seeds", ())}
    without_weights = [run for run in runs if not (run / WEIGHTS_FILE).exists()]
    if without_weights:
        raise InputError(
            f"{min(without_weights)} has no {WEIGHTS_FILE}, so this seed cannot be scored. Finish its "
            "training with eeca-gym train --resume."
        )
    return sorted(runs, key=lambda run: re.sub(r"\d+", lambda digits: digits[0].zfill(12), run.name))


def _first_difference(first_run: dict[str, Any], second_run: dict[str, Any]) -> str:
    """Describe the first setting in which two training runs differ, or return "" if they agree.

    A run from an earlier release lacks the settings that were added since. A missing setting of the scenario
    counts as its default, and a missing setting of the recipe is not compared.
    """
    defaults = json.loads(json.dumps(Scenario().as_dict()))  # The stored settings also went through JSON.

    def all_settings(run: dict[str, Any]) -> dict[str, Any]:
        return defaults | run["scenario"] | run["recipe"] | run["recipe"].get("mappo", {})

    first, second = all_settings(first_run), all_settings(second_run)
    for name in first:
        # The entries of the table "mappo" are compared one by one, so the table as a whole is skipped.
        if name in second and name != "mappo" and first[name] != second[name]:
            return f"{name}: {first[name]!s:.60} and {second[name]!s:.60}"
    return ""


def _require_one_recipe(runs: list[Path]) -> None:
    """Refuse runs that differ in more than their seed, and warn of any run that has not finished."""
    runs_with_settings = [
        (run, read_settings(run, "train")) for run in runs if (run / SETTINGS_FILE).exists()
    ]
    for run, settings in runs_with_settings:
        first_run, first_settings = runs_with_settings[0]
        if difference := _first_difference(first_settings, settings):
            raise InputError(
                f"{first_run} and {run} differ in more than their seed ({difference}), so they are not one "
                "algorithm. List them one by one, or move them to separate folders."
            )
        planned_steps = settings["recipe"]["steps"]
        trained_steps = Learned.load(run).training.get("steps", planned_steps)
        if trained_steps < planned_steps:
            warn(
                f"{run} has trained for only {trained_steps} of {planned_steps} steps. Finish its training "
                "with eeca-gym train --resume."
            )


# These are the loaded policies. `players[task][label]` is a list with a population for each run. A
# population says which policy each user of a network runs.
Players = dict[str, dict[str, list[Population]]]


def populations(algorithms: Sequence[Algorithm], scenario: Scenario) -> dict[str, list[Population]]:
    """Load every run of every algorithm for a scenario, and return the loaded runs by algorithm label."""
    return {
        algorithm.label: [population(run, scenario) for run in algorithm.runs] for algorithm in algorithms
    }


class Lineup(NamedTuple):
    """The tasks of a benchmark, and the algorithms that run on each.

    Attributes:
        tasks: The scenario of each task, by the task's name.
        algorithms: The algorithms on each task, by the task's name.
        left_out: The reason why something cannot run as asked. A key is a task, or "<policy> on <task>".
    """

    tasks: dict[str, Scenario]
    algorithms: dict[str, list[Algorithm]]
    left_out: dict[str, str]


def lineup(
    listed: Sequence[str],
    groups: Sequence[Algorithm],
    baselines: bool,
    named_tasks: Sequence[str],
    changes: dict[str, Any],
    folder: Path,
) -> Lineup:
    """Work out the tasks of a benchmark and the algorithms on each, from the command's arguments.

    Args:
        listed: The policies and folders that the user listed.
        groups: The algorithms that the user gave with --seeds-of.
        baselines: Whether to add each task's baselines.
        named_tasks: The tasks that the user named. If there are none, the default tasks run.
        changes: The scenario settings that apply to every task.
        folder: The output folder, which may hold an earlier run that is now continued.

    Raises:
        InputError: If a policy is listed twice, or if a folder has runs for none of the tasks.
    """
    listed_labels = [split_label(text)[0] for text in listed]
    labels = [*listed_labels, *(group.label for group in groups)]
    if len(set(labels)) < len(labels):
        raise InputError(
            f"The policy {max(labels, key=labels.count)} is listed twice, but each row of the results needs "
            "a name of its own. List each policy once."
        )
    default_tasks, baseline_names = _default_tasks_and_policies(folder)
    for label, policy in map(split_label, listed):
        if baselines and label != policy and label in baseline_names:
            raise InputError(
                f"The label {label} is also the name of a baseline. Give {policy} another label."
            )
    if "utility" in changes:
        # The user's own table of utilities replaces the radio model and fixes the numbers of users and
        # channels. Most tasks would then be the same, so only one runs.
        default_tasks = ["ee-16"]
    elif changes.keys() & {*OF_A_NETWORK, "hears"}:  # The user has given a network of their own.
        default_tasks = ["spatial-12"]
    chosen = Lineup({}, {}, {})
    changes = dict(changes)

    def user_algorithms(task_name: str) -> list[Algorithm]:
        algorithms = [algorithm_for(policy, task_name) for policy in listed]
        return [*filter(None, algorithms), *groups]

    for task in named_tasks or default_tasks:
        # An open task is one on which the best protocols fall well short of the oracle. If one cannot run,
        # and the user did not name it, it is skipped. Any other task that cannot run raises its error.
        if not named_tasks and task in OPEN_TASKS:
            reason = _why_it_cannot_run(task, changes, user_algorithms(task))
            if reason:
                chosen.left_out[task] = reason
                continue
        scenario = make_scenario(task, **changes)
        changes |= already_read(changes, scenario)

        suitable_baselines = baselines_for(scenario) if baselines else []
        algorithms = user_algorithms(scenario.name)
        labels_with_runs = {algorithm.label for algorithm in algorithms}
        for label in listed_labels:
            if label not in labels_with_runs:
                reason = f"{label} has no subfolder named {scenario.name}, so it has no runs for that task."
                chosen.left_out[f"{label} on {task}"] = reason
        unlisted_names = [name for name in baseline_names if name not in labels]
        algorithms += _baseline_algorithms(unlisted_names, suitable_baselines, scenario.name)
        if algorithms:
            chosen.tasks[task] = scenario
            chosen.algorithms[task] = algorithms

    running = {algorithm.label for algorithms in chosen.algorithms.values() for algorithm in algorithms}
    for label in listed_labels:
        if label not in running:
            raise InputError(
                f"{label} has no folder for any of these tasks, so there is nothing of it to score. Use "
                "--task to name a task for which it has a subfolder."
            )
    return chosen


def _baseline_algorithms(names: list[str], suitable: list[str], task: str) -> list[Algorithm]:
    """Return an algorithm for each of the names that is a baseline on this task.

    Args:
        names: The candidates, in the order in which they are to run.
        suitable: The policies that suit the task. Two kinds of variant suit it whenever their policy does.
            One is a protocol without a minimum utility for sending, such as "dcf:floor=0". The other is the
            set of a shipped policy's training seeds, such as "seeds/ppo".
        task: The task's name.
    """
    suitable = suitable + [name for name in WITHOUT_A_FLOOR if name.partition(":")[0] in suitable]
    algorithms = []
    for name in names:
        if name in suitable:
            algorithms.append(Algorithm(name, (name,)))
        elif name.removeprefix("seeds/") in suitable and (seeds := _shipped_seeds(name, task)):
            algorithms.append(seeds._replace(is_baseline=True))
    return algorithms


def _default_tasks_and_policies(folder: Path) -> tuple[list[str], list[str]]:
    """Return the names of all tasks and of all the policies that can be baselines.

    If the folder holds a run that another release began, the names are those of that run, so that the run
    can continue.
    """
    if (folder / SETTINGS_FILE).exists():
        saved = read_settings(folder, "benchmark")
        if saved.get("version") != __version__:
            saved_tasks = [entry["task"] for entry in saved["tasks"] if entry["task"] in TASKS]
            return saved_tasks or list(TASKS), saved["policies"]
    return list(TASKS), [*POLICIES, *WITHOUT_A_FLOOR, *SHIPPED_SEEDS]


def _why_it_cannot_run(task: str, changes: dict[str, Any], algorithms: Sequence[Algorithm]) -> str:
    """Return the error that these settings or algorithms would raise on a task, or "" if there is none."""
    try:
        with scenario_warnings_hidden():
            scenario = make_scenario(task, **changes)
            for algorithm in algorithms:
                for policy in algorithm.runs:
                    players = population(policy, scenario)
                    # Where radios choose their power, a user's function may return actions that lack the
                    # power. That shows only once the function acts.
                    if power_levels(scenario):
                        players.dry_run(scenario)
    except InputError as error:
        return str(error)
    return ""
