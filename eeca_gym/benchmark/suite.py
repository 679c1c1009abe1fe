"""The benchmark: every policy on the same episodes of every task."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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


def _job(
    policy: Any, scenario: Scenario, seed: int, first: int, count: int, per_user: bool = False
) -> dict[str, Array]:
    with unwarned():
        players = population(policy, scenario)
    played = play(players, scenario, seed, chunks(scenario, count, first), per_user)
    return played.metrics | {name: getattr(played, name) for name in TOTALS}


def _episodes(arrays: dict[str, Array], policy: Any, scenario: Scenario, seed: int, first: int) -> Episodes:
    """What a part of an earlier format lacks is measured now."""
    if "yardstick_utility" not in arrays or (scenario.has_radio and "throughput_bps" not in arrays):
        arrays = _job(policy, scenario, seed, first, len(arrays["score"])) | arrays
    metrics = {name: values for name, values in arrays.items() if name not in TOTALS}
    return Episodes(metrics, *(arrays[name] for name in TOTALS))


@contextmanager
def results_of(
    lineup: Lineup,
    episodes: int,
    seed: int,
    run: RunOptions,
    settings: dict[str, Any],
    last_file: str,
    per_user: bool = False,
) -> Iterator[dict[str, list[Result]]]:
    """By task, with one for each algorithm. As in `sweep`, the block writes `last_file` last."""
    tasks, algorithms = lineup.tasks, lineup.algorithms
    policies = {task: [policy for each in algorithms[task] for policy in each.runs] for task in tasks}
    size = sum(len(policies[task]) * (400 + 50 * per_user * tasks[task].users) for task in tasks)
    require_memory(episodes * size, f"The results of {episodes} episodes")
    players = {task: [population(policy, tasks[task]) for policy in policies[task]] for task in tasks}
    for task, scenario in tasks.items():
        remaining = iter(players[task])
        for algorithm in algorithms[task]:
            require_distinct(algorithm.label, [next(remaining) for _ in algorithm.runs])
        warn_if_irrelevant(scenario)
        warn_if_trained_on(seed, scenario, players[task])

    counts = {at: min(_EPISODES_PER_JOB, episodes - at) for at in range(0, episodes, _EPISODES_PER_JOB)}
    points = {
        (task, p): {
            f"{t}-{p}-{at}": partial(_job, policy, tasks[task], seed, at, n, per_user)
            for at, n in counts.items()
        }
        for t, task in enumerate(tasks)
        for p, policy in enumerate(policies[task])
    }
    settings = settings | {
        "seed": seed,
        "episodes": episodes,
        "policies": list(
            dict.fromkeys(algorithm.label for each in algorithms.values() for algorithm in each)
        ),
        "tasks": [_described(task, tasks[task], players[task]) for task in tasks],
    }
    with sweep(points, settings, last_file, run) as parts:

        def played(task: str, place: int) -> Episodes:
            policy, by_start = policies[task][place], zip(parts[task, place], counts, strict=True)
            return Episodes.join(_episodes(part, policy, tasks[task], seed, at) for part, at in by_start)

        results: dict[str, list[Result]] = {}
        for task, scenario in tasks.items():
            runs = ((each, played(task, place)) for place, each in enumerate(players[task]))
            results[task] = [
                _result(each, scenario, [next(runs) for _ in each.runs]) for each in algorithms[task]
            ]
            warn_if_no_interval(results[task], scenario)
            warn_if_no_power(results[task])
        yield results


def _result(algorithm: Algorithm, scenario: Scenario, runs: list[tuple[Population, Episodes]]) -> Result:
    players, played = ([*each] for each in zip(*runs, strict=True))
    if algorithm.seeded:
        return replace(pool(algorithm.label, players, scenario, played), is_baseline=algorithm.is_baseline)
    return replace(summarise(players[0], scenario, played[0]), policy=algorithm.label)


def benchmark(lineup: Lineup, episodes: int, seed: int, changes: Mapping[str, Any], run: RunOptions) -> str:
    """Writes the results, tables and plots, and returns the tables as Markdown.

    `changes` are the settings that the user gave for all the tasks.
    """
    episodes, seed = whole_number("episodes", episodes, 1), whole_number("seed", seed)
    task, scenario = next(iter(lineup.tasks.items()))
    warn_if_only_for_learners(
        changes, [population(each.runs[0], scenario) for each in lineup.algorithms[task]]
    )
    with results_of(lineup, episodes, seed, run, {"command": "benchmark"}, RESULTS_FILE) as results:
        return write_report(run.out, lineup.tasks, results, episodes, seed)


def _described(task: str, scenario: Scenario, everyone: list[Population]) -> dict[str, Any]:
    policies = [[{"policy": g.label, "settings": g.settings} for g in players.groups] for players in everyone]
    return {"task": task, "scenario": scenario.as_dict(), "policies": policies, **fingerprint(scenario)}
