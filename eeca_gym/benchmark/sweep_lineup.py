"""The policies at each point of a sweep, and which of them were tuned for another."""

import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eeca_gym.benchmark.lineup import Algorithm, Lineup, Players, algorithm, populations
from eeca_gym.benchmark.points import Point, at, told_apart
from eeca_gym.benchmark.tuning import search_space
from eeca_gym.errors import InputError, warn
from eeca_gym.evaluation.checks import warn_if_no_optimum, warn_if_only_for_learners
from eeca_gym.policies.base import Tunable
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.population import Group, changed_settings
from eeca_gym.policies.specs import population, spec_text
from eeca_gym.scenario import Scenario
from eeca_gym.storage.run_folder import SETTINGS_FILE, read_settings


def _algorithm(policy: Any, scenario: Scenario) -> Algorithm:
    if isinstance(policy, Algorithm):
        return policy
    if not isinstance(policy, str | os.PathLike):
        return Algorithm(population(policy, scenario).label, (policy,))
    if not (found := algorithm(spec_text(policy), scenario.name)):
        raise InputError(f"{policy} has no runs for {scenario.name}. Give the folder of another task's.")
    return found


def _algorithms(policies: Any, scenario: Scenario) -> list[Algorithm]:
    if isinstance(policies, Mapping):
        return [_algorithm(policy, scenario)._replace(label=str(name)) for name, policy in policies.items()]
    listed = policies if isinstance(policies, list | tuple) else [policies]
    algorithms = [_algorithm(policy, scenario) for policy in listed]
    labels = told_apart([each.label for each in algorithms], list(listed))
    return [each._replace(label=label) for each, label in zip(algorithms, labels, strict=True)]


def sweep_lineup(policies: Any, points: dict[str, Point]) -> tuple[Lineup, Players]:
    """With the points as its tasks. Every policy has a dry run at each."""
    lineup, players = Lineup({}, {}, {}), {}
    for label, (_, changes, scenario) in points.items():
        with at(label):
            algorithms = _algorithms(policies, scenario)
            players[label] = populations(algorithms, scenario)
            everyone = [*itertools.chain(*players[label].values())]
            for each in everyone:
                each.dry_run(scenario)
        if not algorithms:
            raise InputError('Give at least one policy, as in ["greedy", "dcf"].')
        if len(players[label]) < len(algorithms):
            raise InputError("A policy is listed twice. List each once, or in Python name them in a dict.")
        warn_if_only_for_learners(changes, everyone)
        warn_if_no_optimum(everyone, scenario)
        lineup.tasks[label], lineup.algorithms[label] = scenario, algorithms
    return lineup, players


def _is_tuned_elsewhere(group: Group, scenario: Scenario) -> bool:
    if group.rule and isinstance(group.policy, Tunable) and not search_space(group.rule.name, scenario):
        return False
    stored = group.rule and group.rule.tuned_on
    if isinstance(group.policy, Learned) and (Path(group.label) / SETTINGS_FILE).exists():
        stored = read_settings(Path(group.label), "train")["scenario"]
    return bool(stored and changed_settings(stored, scenario))


def tuned_elsewhere(lineup: Lineup, players: Players) -> dict[str, list[str]]:
    """By policy, the points that it was not tuned or trained for. It also warns of them."""
    found: dict[str, list[str]] = {}
    for label, scenario in lineup.tasks.items():
        for policy, runs in players[label].items():
            if any(_is_tuned_elsewhere(group, scenario) for group in runs[0].groups):
                found.setdefault(policy, []).append(label)
    if found:
        who = ", ".join(f"{policy} at {len(labels)}" for policy, labels in found.items())
        warn(
            f"Tuned or trained for another point: {who} of {len(lineup.tasks)} points. The column "
            "tuned_elsewhere says which. To tune a rule at each, give eeca-gym tune the same --vary."
        )
    return found
