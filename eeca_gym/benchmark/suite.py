"""Running a benchmark, in which every policy plays the same episodes of every task.

The work is divided into jobs. One job plays up to 250 episodes of one policy on one task, and its stored
result is called a *part*. An algorithm with several training seeds has a policy for each seed, which is
called a *run*. A sweep uses `results_of` too, with its points in place of tasks.
"""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.workers import Job, RunOptions
from eeca_gym.benchmark.lineup import Algorithm, Lineup, Players, populations
from eeca_gym.benchmark.report import RESULTS_FILE, write_report
from eeca_gym.benchmark.reuse import can_reuse_parts, runs_own_code
from eeca_gym.benchmark.seeds import pool_seeds, require_distinct_seeds
from eeca_gym.benchmark.sweep import run_resumable_jobs
from eeca_gym.errors import scenario_warnings_hidden, whole_number
from eeca_gym.evaluation.checks import (
    check_scenario,
    warn_if_no_interval,
    warn_if_no_power,
    warn_if_nothing_is_delivered,
    warn_if_only_for_learners,
)
from eeca_gym.evaluation.episodes import SUMMED_FIELDS, Episodes, chunks, play
from eeca_gym.evaluation.fingerprint import fingerprint
from eeca_gym.evaluation.leakage import warn_if_trained_on
from eeca_gym.evaluation.locality import is_local
from eeca_gym.evaluation.result import Result, summarise
from eeca_gym.evaluation.silence import warn_if_silent
from eeca_gym.policies.catalogue import POLICIES
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import population, self_contained
from eeca_gym.scenario import Scenario

_EPISODES_PER_JOB = 250
# These estimate the memory that the metrics of one episode take, and the metrics of each of its users.
_BYTES_PER_EPISODE = 400
_BYTES_PER_USER = 50

# A run is identified by its task, its algorithm's label, and its index among that algorithm's runs.
RunKey = tuple[str, str, int]


def _play_part(
    policy: Any,
    scenario: Scenario,
    seed: int,
    first: int,
    count: int,
    per_user: bool = False,
    oracle: bool = True,
) -> dict[str, Array]:
    """Play `count` episodes from the number `first` on, and return their metrics and totals by name."""
    with scenario_warnings_hidden():  # The main process has already given any warning about the policy.
        players = population(policy, scenario)
    played = play(players, scenario, seed, chunks(scenario, count, first), per_user, oracle)
    return played.metrics | {name: getattr(played, name) for name in SUMMED_FIELDS}


def _episodes_in(part: dict[str, Array], policy: Any, scenario: Scenario, seed: int, first: int) -> Episodes:
    """Turn a stored part back into measurements.

    A part in file format 1 or 2 lacks metrics that every report needs. Its episodes are played again to add
    them.
    """
    lacks_yardstick = "score" in part and "yardstick_utility" not in part
    if lacks_yardstick or (scenario.has_radio and "throughput_bps" not in part):
        part = _play_part(policy, scenario, seed, first, len(part["score"])) | part
    metrics = {name: values for name, values in part.items() if name not in SUMMED_FIELDS}
    return Episodes(metrics, *(part[name] for name in SUMMED_FIELDS))


def _keep_shared_metrics(pieces: list[Episodes]) -> None:
    """Drop the metrics that only some pieces have, because an earlier release played the others."""
    shared = set.intersection(*(set(piece.metrics) for piece in pieces))
    for piece in pieces:
        piece.metrics = {name: values for name, values in piece.metrics.items() if name in shared}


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
    oracle: bool = True,
) -> Iterator[dict[str, list[Result]]]:
    """Score every algorithm on every task, and give the results to the `with` block.

    The output folder stays locked while the block runs. The block writes the run's output files.

    Args:
        lineup: The tasks, and the algorithms on each.
        players: The loaded policies of those algorithms.
        episodes: The number of episodes to play on each task.
        seed: The seed of the episodes.
        run: The output folder, and where the jobs run.
        settings: The command's own entries for settings.json. The tasks and policies are added here.
        last_file: The name of the file that the block must write last, which marks the run as finished.
        per_user: Whether to keep the metrics that have a value for each user.
        oracle: Whether to solve the oracle, without which the results have no score.

    Yields:
        For each task's name, a list with the result of each algorithm.
    """
    tasks, algorithms = lineup.tasks, lineup.algorithms
    _check_before_playing(tasks, players, episodes, seed, per_user, oracle)
    first_episodes = range(0, episodes, _EPISODES_PER_JOB)
    jobs_by_run = _plan_jobs(lineup, players, episodes, seed, per_user, oracle)
    settings = settings | {
        "seed": seed,
        "episodes": episodes,
        "policies": list(dict.fromkeys(itertools.chain(*players.values()))),
        "tasks": [_task_settings(task, tasks[task], _all_runs(players[task])) for task in tasks],
    }

    def can_reuse(key: RunKey, stored: dict[str, dict[str, Array]]) -> bool:
        task, label, index = key
        if not runs_own_code(players[task][label][index], tasks[task]):
            return True
        parts_by_first_episode = {
            first: stored[job_name]
            for first, job_name in zip(first_episodes, jobs_by_run[key], strict=True)
            if job_name in stored
        }
        policy = next(algorithm.runs[index] for algorithm in algorithms[task] if algorithm.label == label)
        replay = partial(_play_part, policy, tasks[task], seed, oracle=oracle)
        return can_reuse_parts(parts_by_first_episode, replay, tasks[task], f"{label} on {task}", run.out)

    with run_resumable_jobs(jobs_by_run, settings, last_file, run, can_reuse) as parts:

        def result_of(task: str, algorithm: Algorithm) -> Result:
            scenario = tasks[task]
            pieces_of_runs = []
            for index, policy in enumerate(algorithm.runs):
                run_parts = zip(parts[task, algorithm.label, index], first_episodes, strict=True)
                pieces_of_runs.append(
                    [_episodes_in(part, policy, scenario, seed, first) for part, first in run_parts]
                )
            _keep_shared_metrics([*itertools.chain(*pieces_of_runs)])
            played = [Episodes.join(iter(pieces)) for pieces in pieces_of_runs]
            return _summarise_algorithm(algorithm, players[task][algorithm.label], scenario, played)

        results = {task: [result_of(task, algorithm) for algorithm in algorithms[task]] for task in tasks}
        for task, scenario in tasks.items():
            warn_if_no_interval(results[task], scenario)
            warn_if_no_power(results[task])
            warn_if_nothing_is_delivered(results[task], scenario)
            if oracle:  # Only the oracle can tell whether more could have been sent.
                first_runs = (players[task][algorithm.label][0] for algorithm in algorithms[task])
                warn_if_silent(zip(first_runs, results[task], strict=True), scenario, seed)
        yield results


def _all_runs(runs_by_algorithm: dict[str, list[Population]]) -> list[Population]:
    return [*itertools.chain(*runs_by_algorithm.values())]


def _check_before_playing(
    tasks: dict[str, Scenario], players: Players, episodes: int, seed: int, per_user: bool, oracle: bool
) -> None:
    """Give the errors and warnings that need no episode, so that the user sees them before the long wait."""
    bytes_per_episode = 0
    for task, scenario in tasks.items():
        user_bytes = _BYTES_PER_USER * scenario.users if per_user else 0
        bytes_per_episode += len(_all_runs(players[task])) * (_BYTES_PER_EPISODE + user_bytes)
    require_memory(episodes * bytes_per_episode, f"The results of {episodes} episodes")
    for task, scenario in tasks.items():
        for label, runs in players[task].items():
            require_distinct_seeds(label, runs)
        check_scenario(scenario, oracle)
        warn_if_trained_on(seed, scenario, _all_runs(players[task]))


def _plan_jobs(
    lineup: Lineup, players: Players, episodes: int, seed: int, per_user: bool, oracle: bool
) -> dict[RunKey, dict[str, Job]]:
    """Return each run's jobs, by name.

    A job's name is "<task>-<run>-<first episode>", where the tasks are numbered, and so are all the runs on a
    task. Stored parts are found by these names, so the numbering must not change.
    """
    jobs_by_run = {}
    for task_number, (task, scenario) in enumerate(lineup.tasks.items()):
        runs = [
            (algorithm.label, index, policy)
            for algorithm in lineup.algorithms[task]
            for index, policy in enumerate(algorithm.runs)
        ]
        for run_number, (label, index, policy) in enumerate(runs):
            # A worker may not see the same files, so the job carries what was read from them.
            loaded_policy = self_contained(policy, players[task][label][index], scenario)
            jobs: dict[str, Job] = {}
            for first in range(0, episodes, _EPISODES_PER_JOB):
                count = min(_EPISODES_PER_JOB, episodes - first)
                job = partial(_play_part, loaded_policy, scenario, seed, first, count, per_user, oracle)
                jobs[f"{task_number}-{run_number}-{first}"] = job
            jobs_by_run[task, label, index] = jobs
    return jobs_by_run


def _summarise_algorithm(
    algorithm: Algorithm, runs: list[Population], scenario: Scenario, played: list[Episodes]
) -> Result:
    """Return an algorithm's result on one task, from the loaded policy and the measurements of each run."""
    if algorithm.seeded:
        return replace(pool_seeds(algorithm.label, runs, scenario, played), is_baseline=algorithm.is_baseline)
    result = summarise(runs[0], scenario, played[0])
    return replace(result, policy=algorithm.label, local=is_local(runs[0], scenario))


def _task_settings(task: str, scenario: Scenario, runs: list[Population]) -> dict[str, Any]:
    """Return a task's entry in settings.json. A run can be resumed only while this entry stays the same."""
    policies = [
        [{"policy": group.label, "settings": group.settings} for group in players.groups] for players in runs
    ]
    return {"task": task, "scenario": scenario.as_dict(), "policies": policies, **fingerprint(scenario)}


def benchmark(lineup: Lineup, episodes: int, seed: int, changes: Mapping[str, Any], run: RunOptions) -> str:
    """Run a benchmark, write its results, tables and plots, and return the tables as Markdown.

    Args:
        lineup: The tasks, and the algorithms on each.
        episodes: The number of episodes to play on each task.
        seed: The seed of the episodes.
        changes: The scenario settings that the user gave. They are needed only to warn of unused ones.
        run: The output folder, and where the jobs run.
    """
    episodes = whole_number("episodes", episodes, 1)
    seed = whole_number("seed", seed)
    players = {
        task: populations(lineup.algorithms[task], scenario) for task, scenario in lineup.tasks.items()
    }
    on_first_task = next(iter(players.values()))
    warn_if_only_for_learners(changes, _all_runs(on_first_task))
    with results_of(lineup, players, episodes, seed, run, {"command": "benchmark"}, RESULTS_FILE) as results:
        baselines = {
            task: {label for label, runs in players[task].items() if _is_baseline(runs[0])}
            for task in players
        }
        return write_report(run.out, lineup.tasks, results, baselines, episodes, seed)


def _is_baseline(players: Population) -> bool:
    """Return whether all users run the same one of eeca-gym's named policies, with any settings."""
    rule = players.groups[0].rule
    return len(players.groups) == 1 and rule is not None and rule.name in POLICIES
