"""The benchmark: every policy on the same episodes of every task."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.workers import RunOptions
from eeca_gym.benchmark.lineup import Algorithm, Lineup
from eeca_gym.benchmark.report import RESULTS_FILE, write_report
from eeca_gym.benchmark.seeds import pool, require_distinct
from eeca_gym.benchmark.sweep import sweep
from eeca_gym.errors import unwarned, whole_number
from eeca_gym.evaluation.checks import (
    fingerprint,
    warn_if_irrelevant,
    warn_if_no_interval,
    warn_if_no_power,
    warn_if_only_for_learners,
)
from eeca_gym.evaluation.episodes import TOTALS, Episodes, chunks, play
from eeca_gym.evaluation.leakage import warn_if_trained_on
from eeca_gym.evaluation.result import Result, summarise
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import population
from eeca_gym.scenario import Scenario

_EPISODES_PER_JOB = 250


def _job(policy: str, scenario: Scenario, seed: int, first: int, count: int) -> dict[str, Array]:
    with unwarned():
        players = population(policy, scenario)
    played = play(players, scenario, seed, chunks(scenario, count, first))
    return played.metrics | {name: getattr(played, name) for name in TOTALS}


def _episodes(arrays: dict[str, Array], policy: str, scenario: Scenario, seed: int, first: int) -> Episodes:
    """What a part of an earlier format lacks is measured now."""
    if "yardstick_utility" not in arrays or (scenario.has_radio and "throughput_bps" not in arrays):
        arrays = _job(policy, scenario, seed, first, len(arrays["score"])) | arrays
    metrics = {name: values for name, values in arrays.items() if name not in TOTALS}
    return Episodes(metrics, *(arrays[name] for name in TOTALS))


def benchmark(lineup: Lineup, episodes: int, seed: int, changes: Mapping[str, Any], run: RunOptions) -> str:
    """Writes the results, tables and plots, and returns the tables as Markdown.

    `changes` are the settings that the user gave for all the tasks.
    """
    episodes, seed = whole_number("episodes", episodes, 1), whole_number("seed", seed)
    tasks, algorithms = lineup.tasks, lineup.algorithms
    policies = {task: [policy for each in algorithms[task] for policy in each.runs] for task in tasks}
    require_memory(episodes * sum(map(len, policies.values())) * 400, f"The results of {episodes} episodes")
    players = {task: {name: population(name, tasks[task]) for name in policies[task]} for task in tasks}
    for task, scenario in tasks.items():
        for algorithm in algorithms[task]:
            require_distinct(algorithm.label, [players[task][name] for name in algorithm.runs])
        warn_if_irrelevant(scenario)
        warn_if_trained_on(seed, scenario, [*players[task].values()])
    warn_if_only_for_learners(changes, [*next(iter(players.values())).values()])

    counts = {at: min(_EPISODES_PER_JOB, episodes - at) for at in range(0, episodes, _EPISODES_PER_JOB)}
    points = {
        (task, name): {
            f"{t}-{p}-{at}": partial(_job, name, tasks[task], seed, at, n) for at, n in counts.items()
        }
        for t, task in enumerate(tasks)
        for p, name in enumerate(policies[task])
    }
    settings = {
        "command": "benchmark",
        "seed": seed,
        "episodes": episodes,
        "policies": list(
            dict.fromkeys(algorithm.label for each in algorithms.values() for algorithm in each)
        ),
        "tasks": [
            _described(task, tasks[task], [players[task][n] for n in policies[task]]) for task in tasks
        ],
    }
    with sweep(points, settings, RESULTS_FILE, run) as parts:

        def result(task: str, algorithm: Algorithm) -> Result:
            scenario, runs = tasks[task], [players[task][name] for name in algorithm.runs]
            played = []
            for name in algorithm.runs:
                by_start = zip(parts[task, name], counts, strict=True)
                played.append(
                    Episodes.join(_episodes(part, name, scenario, seed, at) for part, at in by_start)
                )
            if algorithm.seeded:
                return replace(
                    pool(algorithm.label, runs, scenario, played), is_baseline=algorithm.is_baseline
                )
            return summarise(runs[0], scenario, played[0])

        results = {task: [result(task, algorithm) for algorithm in algorithms[task]] for task in tasks}
        for task, scenario in tasks.items():
            warn_if_no_interval(results[task], scenario)
            warn_if_no_power(results[task])
        return write_report(run.out, tasks, results, episodes, seed)


def _described(task: str, scenario: Scenario, everyone: list[Population]) -> dict[str, Any]:
    policies = [[{"policy": g.label, "settings": g.settings} for g in players.groups] for players in everyone]
    return {"task": task, "scenario": scenario.as_dict(), "policies": policies, **fingerprint(scenario)}
