"""The benchmark: every policy on the same episodes of every task."""

import itertools
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.workers import Job, Runner
from eeca_gym.benchmark import report
from eeca_gym.benchmark.lineup import Algorithm
from eeca_gym.benchmark.seeds import pool, require_distinct
from eeca_gym.benchmark.sweep import run_jobs, unfinished
from eeca_gym.errors import ScenarioWarning, whole_number
from eeca_gym.evaluation.checks import (
    fingerprint,
    warn_if_irrelevant,
    warn_if_no_interval,
    warn_if_only_for_learners,
)
from eeca_gym.evaluation.episodes import TOTALS, Episodes, chunks, play
from eeca_gym.evaluation.leakage import warn_if_trained_on
from eeca_gym.evaluation.result import Result, summarise
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import population
from eeca_gym.scenario import Scenario
from eeca_gym.storage.run_folder import run_folder

_EPISODES_PER_JOB = 250


def _job(policy: str, scenario: Scenario, seed: int, first: int, count: int) -> dict[str, Array]:
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):  # the parent has given them
        players = population(policy, scenario)
    played = Episodes.join(play(players, scenario, seed, batch) for batch in chunks(scenario, count, first))
    return played.metrics | {name: getattr(played, name) for name in TOTALS}


def _episodes(arrays: dict[str, Array], scenario: Scenario, seed: int, first: int) -> Episodes:
    if "yardstick_utility" not in arrays:  # format 1, when there were no timers
        best = _job("optimum", scenario, seed, first, len(arrays["score"]))
        arrays = arrays | {name: best[name] for name in ("yardstick_utility", "timer_slots")}
    metrics = {name: values for name, values in arrays.items() if name not in TOTALS}
    return Episodes(metrics, *(arrays[name] for name in TOTALS))


def _describe(players: Population) -> list[dict[str, Any]]:
    return [{"policy": group.label, "settings": group.settings} for group in players.groups]


def _players(algorithm: Algorithm, scenario: Scenario) -> list[Population]:
    runs = [population(policy, scenario) for policy in algorithm.runs]
    require_distinct(algorithm.label, runs)
    return runs


def benchmark(
    algorithms: dict[str, list[Algorithm]],
    tasks: dict[str, Scenario],
    folder: Path,
    run: Runner,
    *,
    episodes: int,
    seed: int,
    changes: Mapping[str, Any],
    resume: bool = False,
    quiet: bool = False,
) -> str:
    """Writes the results, tables and plots to `folder`, and returns the Markdown score table.

    `algorithms` are by task, and `changes` are the settings that the user gave for all the tasks.
    """
    episodes, seed = whole_number("episodes", episodes, 1), whole_number("seed", seed)
    policies = {task: [run for algorithm in algorithms[task] for run in algorithm.runs] for task in tasks}
    require_memory(episodes * sum(map(len, policies.values())) * 400, f"The results of {episodes} episodes")
    by_algorithm = {
        task: [_players(algorithm, tasks[task]) for algorithm in algorithms[task]] for task in tasks
    }
    players = {task: list(itertools.chain(*by_algorithm[task])) for task in tasks}
    for task, scenario in tasks.items():
        warn_if_irrelevant(scenario)
        warn_if_trained_on(seed, scenario, players[task])
    warn_if_only_for_learners(changes, next(iter(players.values())))

    starts = range(0, episodes, _EPISODES_PER_JOB)
    jobs: dict[str, Job] = {
        f"{t}-{p}-{first}": partial(
            _job, policy, scenario, seed, first, min(_EPISODES_PER_JOB, episodes - first)
        )
        for t, (task, scenario) in enumerate(tasks.items())
        for p, policy in enumerate(policies[task])
        for first in starts
    }
    settings = {
        "command": "benchmark",
        "seed": seed,
        "episodes": episodes,
        "policies": list(
            dict.fromkeys(algorithm.label for each in algorithms.values() for algorithm in each)
        ),
        "tasks": [
            {
                "task": task,
                "scenario": scenario.as_dict(),
                "policies": list(map(_describe, players[task])),
                **fingerprint(scenario),
            }
            for task, scenario in tasks.items()
        ],
    }
    with run_folder(folder, settings, resume=resume or unfinished(folder, report.RESULTS_FILE)):
        parts = iter(run_jobs(jobs, folder, run, quiet).values())

        def result(algorithm: Algorithm, runs: list[Population], scenario: Scenario) -> Result:
            played = [
                Episodes.join(_episodes(next(parts), scenario, seed, at) for at in starts) for _ in runs
            ]
            if algorithm.seeded:
                return pool(algorithm.label, runs, scenario, played)
            return summarise(runs[0], scenario, played[0])

        results = {
            task: [result(*each, scenario) for each in zip(algorithms[task], by_algorithm[task], strict=True)]
            for task, scenario in tasks.items()
        }
        for task, scenario in tasks.items():
            warn_if_no_interval(results[task], scenario)
        return report.write_report(folder, tasks, results, episodes, seed)
