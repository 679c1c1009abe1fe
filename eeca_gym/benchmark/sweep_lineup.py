"""Loading the policies at each point of a sweep, and finding those that were tuned for other settings.

A *point* is one combination of the varied values. `lineup.py` explains algorithms and their runs.
"""

import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eeca_gym.benchmark.lineup import Algorithm, Lineup, Players, algorithm_for, populations
from eeca_gym.benchmark.points import Point, errors_name_the_point, number_shared_names
from eeca_gym.benchmark.tuning import search_space
from eeca_gym.errors import InputError, warn
from eeca_gym.evaluation.checks import warn_if_no_optimum, warn_if_only_for_learners
from eeca_gym.policies.base import Tunable
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.population import Group, changed_settings
from eeca_gym.policies.specs import population, spec_text
from eeca_gym.scenario import Scenario
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings


def _as_algorithm(policy: Any, scenario: Scenario) -> Algorithm:
    """Turn one policy, which may be a name, a path or a Python object, into an algorithm."""
    if isinstance(policy, Algorithm):
        return policy
    if not isinstance(policy, str | os.PathLike):
        return Algorithm(population(policy, scenario).label, (policy,))
    algorithm = algorithm_for(spec_text(policy), scenario.name)
    if not algorithm:
        raise InputError(
            f"{policy} has no runs for {scenario.name}. To use the runs that were trained on another task, "
            "give that task's subfolder."
        )
    return algorithm


def _as_algorithms(policies: Any, scenario: Scenario) -> list[Algorithm]:
    """Turn a dict of named policies, a list of policies or a single policy into labelled algorithms."""
    if isinstance(policies, Mapping):
        return [
            _as_algorithm(policy, scenario)._replace(label=str(name)) for name, policy in policies.items()
        ]
    listed = policies if isinstance(policies, list | tuple) else [policies]
    algorithms = [_as_algorithm(policy, scenario) for policy in listed]
    labels = number_shared_names([algorithm.label for algorithm in algorithms], list(listed))
    return [algorithm._replace(label=label) for algorithm, label in zip(algorithms, labels, strict=True)]


def sweep_lineup(policies: Any, points: dict[str, Point]) -> tuple[Lineup, Players]:
    """Return a lineup whose tasks are the sweep's points, and the policies loaded for each point.

    Every policy plays one slot at every point, so that any error is raised before the long work begins.
    """
    lineup = Lineup({}, {}, {})
    players = {}
    for label, (_, changes, scenario) in points.items():
        with errors_name_the_point(label):
            algorithms = _as_algorithms(policies, scenario)
            players[label] = populations(algorithms, scenario)
            all_runs = [*itertools.chain(*players[label].values())]
            for run in all_runs:
                run.dry_run(scenario)
        if not algorithms:
            raise InputError(
                'The list of policies is empty. Give at least one policy, as in ["greedy", "dcf"].'
            )
        if len(players[label]) < len(algorithms):
            names = [algorithm.label for algorithm in algorithms]
            raise InputError(
                f"The policy {max(names, key=names.count)} is listed twice, but each policy needs a name of "
                "its own. List each policy once, give each a label as in Ours=runs/first, or in Python name "
                "them in a dict."
            )
        warn_if_only_for_learners(changes, all_runs)
        warn_if_no_optimum(all_runs, scenario)
        lineup.tasks[label] = scenario
        lineup.algorithms[label] = algorithms
    return lineup, players


def _is_tuned_elsewhere(group: Group, scenario: Scenario) -> bool:
    """Return whether a group's policy is known to have been tuned or trained on a different scenario."""
    # A protocol that has no setting worth tuning in this scenario cannot be badly tuned for it.
    if group.rule and isinstance(group.policy, Tunable) and not search_space(group.rule.name, scenario):
        return False
    tuned_on = group.rule.tuned_on if group.rule else None
    if isinstance(group.policy, Learned) and (Path(group.label) / SETTINGS_FILE).exists():
        tuned_on = read_settings(Path(group.label), "train")["scenario"]
    return bool(tuned_on and changed_settings(tuned_on, scenario))


def tuned_elsewhere(lineup: Lineup, players: Players) -> dict[str, list[str]]:
    """Return the labels of the points that each policy was not tuned or trained for, and warn of them."""
    points_by_policy: dict[str, list[str]] = {}
    for label, scenario in lineup.tasks.items():
        for policy, runs in players[label].items():
            if any(_is_tuned_elsewhere(group, scenario) for group in runs[0].groups):
                points_by_policy.setdefault(policy, []).append(label)
    if points_by_policy:
        counts = ", ".join(
            f"{policy} at {len(labels)} of {len(lineup.tasks)} points"
            for policy, labels in points_by_policy.items()
        )
        warn(
            f"Some policies run with settings or weights that were chosen for another scenario: {counts}. "
            "They may score below their best there, and the column tuned_elsewhere marks those rows. To tune "
            "a protocol at every point, run eeca-gym tune with the same --vary."
        )
    return points_by_policy
