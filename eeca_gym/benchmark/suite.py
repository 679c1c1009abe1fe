"""The benchmark: every policy on the same episodes of every task."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.workers import RunOptions
from eeca_gym.benchmark.lineup import Algorithm, Lineup, Players, populations
from eeca_gym.benchmark.report import RESULTS_FILE, write_report
from eeca_gym.benchmark.reuse import runs_own_code, still_hold
from eeca_gym.benchmark.seeds import pool, require_distinct
from eeca_gym.benchmark.sweep import sweep
from eeca_gym.errors import unwarned, whole_number
from eeca_gym.evaluation.checks import (
    warn_if_irrelevant,
    warn_if_no_interval,
    warn_if_no_power,
    warn_if_only_for_learners,
)
from eeca_gym.evaluation.episodes import TOTALS, Episodes, chunks, play
from eeca_gym.evaluation.fingerprint import fingerprint
from eeca_gym.evaluation.leakage import warn_if_trained_on
from eeca_gym.evaluation.locality import is_local
from eeca_gym.evaluation.result import Result, summarise
from eeca_gym.evaluation.silence import warn_if_silent
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import population, self_contained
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
    players: Players,
    episodes: int,
    seed: int,
    run: RunOptions,
    settings: dict[str, Any],
    last_file: str,
    per_user: bool = False,
) -> Iterator[dict[str, list[Result]]]:
    """By task, with one for each algorithm. As in `sweep`, the block writes `last_file` last."""
    tasks, algorithms = lineup.tasks, lineup.algorithms
    everyone = {task: [*itertools.chain(*players[task].values())] for task in tasks}
    size = sum(len(everyone[task]) * (400 + 50 * per_user * tasks[task].users) for task in tasks)
    require_memory(episodes * size, f"The results of {episodes} episodes")
    for task, scenario in tasks.items():
        for label, runs in players[task].items():
            require_distinct(label, runs)
        warn_if_irrelevant(scenario)
        warn_if_trained_on(seed, scenario, everyone[task])

    counts = {at: min(_EPISODES_PER_JOB, episodes - at) for at in range(0, episodes, _EPISODES_PER_JOB)}
    points = {}
    for t, (task, scenario) in enumerate(tasks.items()):
        entered = ((each.label, *entry) for each in algorithms[task] for entry in enumerate(each.runs))
        for p, (label, number, policy) in enumerate(entered):
            sent = self_contained(policy, players[task][label][number], scenario)
            points[task, label, number] = {
                f"{t}-{p}-{at}": partial(_job, sent, scenario, seed, at, n, per_user)
                for at, n in counts.items()
            }
    settings = settings | {
        "seed": seed,
        "episodes": episodes,
        "policies": list(dict.fromkeys(itertools.chain(*players.values()))),
        "tasks": [_described(task, tasks[task], everyone[task]) for task in tasks],
    }

    def can_reuse(point: tuple[str, str, int], stored: dict[str, dict[str, Array]]) -> bool:
        task, label, number = point
        if not runs_own_code(players[task][label][number], tasks[task]):
            return True
        by_start = {
            at: stored[name] for at, name in zip(counts, points[point], strict=True) if name in stored
        }
        policy = next(each.runs[number] for each in algorithms[task] if each.label == label)
        replay = partial(_job, policy, tasks[task], seed)
        return still_hold(by_start, replay, tasks[task], f"{label} on {task}", run.out)

    with sweep(points, settings, last_file, run, can_reuse) as parts:

        def result(task: str, algorithm: Algorithm) -> Result:
            scenario, runs, played = tasks[task], players[task][algorithm.label], []
            for number, policy in enumerate(algorithm.runs):
                by_start = zip(parts[task, algorithm.label, number], counts, strict=True)
                played.append(
                    Episodes.join(_episodes(part, policy, scenario, seed, at) for part, at in by_start)
                )
            if algorithm.seeded:
                return replace(
                    pool(algorithm.label, runs, scenario, played), is_baseline=algorithm.is_baseline
                )
            return replace(
                summarise(runs[0], scenario, played[0]),
                policy=algorithm.label,
                local=is_local(runs[0], scenario),
            )

        results = {task: [result(task, algorithm) for algorithm in algorithms[task]] for task in tasks}
        for task, scenario in tasks.items():
            warn_if_no_interval(results[task], scenario)
            warn_if_no_power(results[task])
            first_runs = (players[task][algorithm.label][0] for algorithm in algorithms[task])
            warn_if_silent(zip(first_runs, results[task], strict=True), scenario, seed)
        yield results


def benchmark(lineup: Lineup, episodes: int, seed: int, changes: Mapping[str, Any], run: RunOptions) -> str:
    """Writes the results, tables and plots, and returns the tables as Markdown.

    `changes` are the settings that the user gave for all the tasks.
    """
    episodes, seed = whole_number("episodes", episodes, 1), whole_number("seed", seed)
    players = {
        task: populations(lineup.algorithms[task], scenario) for task, scenario in lineup.tasks.items()
    }
    warn_if_only_for_learners(changes, [*itertools.chain(*next(iter(players.values())).values())])
    with results_of(lineup, players, episodes, seed, run, {"command": "benchmark"}, RESULTS_FILE) as results:
        return write_report(run.out, lineup.tasks, results, episodes, seed)


def _described(task: str, scenario: Scenario, everyone: list[Population]) -> dict[str, Any]:
    policies = [[{"policy": g.label, "settings": g.settings} for g in players.groups] for players in everyone]
    return {"task": task, "scenario": scenario.as_dict(), "policies": policies, **fingerprint(scenario)}
