"""Comparing algorithms over several training seeds and tasks, and exporting the scores to other tools.

The statistics are those of Agarwal et al. (NeurIPS 2021). A *run* is the policy that one training seed
produced. A protocol has no training seeds, and counts as a single run. An algorithm's scores form an array of
shape (runs, tasks). The exports are the input files of the libraries rliable and marl-eval.
"""

import json
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.benchmark.seeds import SeedsResult, best_protocol, is_users_seeded_algorithm, runs_of
from eeca_gym.evaluation.result import Result
from eeca_gym.storage.output import atomic, write_text

# For each kind of radio, a comparison has one more entry, which takes the best protocol on each task.
BEST_PROTOCOL_NAMES = {"one-channel": "best one-channel protocol", "timers": "best protocol of either radio"}
_RESAMPLES = 10_000


class Estimate(NamedTuple):
    """A statistic with the ends of its 95% interval. The ends are None if there is no interval."""

    value: float
    low: float | None = None
    high: float | None = None


def interquartile_mean(scores: Array) -> Estimate:
    """Return the mean of the middle half of the scores, which have the shape (runs, tasks)."""
    from scipy.stats import trim_mean  # This import is slow, and most commands never need it.

    def statistic(*task_scores: Array, axis: int) -> Array:
        return trim_mean(np.concatenate(task_scores, axis), 0.25, axis)

    return _bootstrap(statistic, scores)


def probability_of_improvement(first: Array, second: Array) -> Estimate:
    """Return the probability that a random run of one algorithm beats a random run of another.

    The task is also drawn at random, and a tie counts as half a win.

    Args:
        first: The scores of the algorithm whose chance of winning is wanted, of shape (runs, tasks).
        second: The scores of its rival on the same tasks. The number of runs may differ.
    """
    task_count = first.shape[1]

    def statistic(*task_scores: Array, axis: int) -> Array:
        # Each pair of runs gives +1 for a win, 0 for a tie and -1 for a loss.
        mean_signs = [
            np.sign(own[..., None] - rival[..., None, :]).mean(axis=(-2, -1))
            for own, rival in zip(task_scores[:task_count], task_scores[task_count:], strict=True)
        ]
        return (1 + np.mean(mean_signs, axis=0)) / 2

    return _bootstrap(statistic, first, second)


def _bootstrap(statistic: Callable[..., Array], *algorithms: Array) -> Estimate:
    """Return a statistic with its 95% percentile interval from a stratified bootstrap.

    Stratified means that the runs of each task are resampled separately.

    Args:
        statistic: Takes an array of runs for each task of the first algorithm, then for each task of the
            next. The runs are on the last axis.
        *algorithms: The scores of each algorithm, of shape (runs, tasks).
    """
    from scipy.stats import bootstrap

    samples = [task_scores for scores in algorithms for task_scores in scores.T]
    value = float(statistic(*samples, axis=-1))
    if max(map(len, samples)) == 1:  # Resampling single runs would give an interval with no width.
        return Estimate(value)
    # SciPy needs at least two values in a sample. So a single run is doubled here, and each resample is cut
    # back to the original length.
    padded_samples = [np.resize(sample, max(len(sample), 2)) for sample in samples]

    def statistic_without_padding(*resamples: Array, axis: int) -> Array:
        cut = (resample[..., : len(sample)] for resample, sample in zip(resamples, samples, strict=True))
        return statistic(*cut, axis=axis)

    options = {"n_resamples": _RESAMPLES, "batch": 500, "method": "percentile", "random_state": 0}
    low, high = bootstrap(padded_samples, statistic_without_padding, **options).confidence_interval
    return Estimate(value, float(low), float(high))


class Comparison(NamedTuple):
    """The results of all the algorithms that ran on every one of a set of tasks.

    Attributes:
        tasks: The names of the tasks.
        results: For each algorithm's name, a list with its result on each of those tasks.
    """

    tasks: tuple[str, ...]
    results: dict[str, list[Result]]

    @property
    def user_algorithms(self) -> list[str]:
        """The names of the algorithms with training seeds that the user listed."""
        return [name for name, results in self.results.items() if is_users_seeded_algorithm(results[0])]

    @property
    def baseline_algorithms(self) -> list[str]:
        """The names of the algorithms with training seeds that were added as baselines."""
        return [
            name
            for name, results in self.results.items()
            if isinstance(results[0], SeedsResult) and name not in self.user_algorithms
        ]

    def runs(self, name: str) -> list[tuple[Result, ...]]:
        """Return an algorithm's results as (runs, tasks).

        If the algorithm has more seeds on one task than on another, the extra seeds are left out.
        """
        return list(zip(*map(runs_of, self.results[name]), strict=False))

    @property
    def marl_eval_runs(self) -> int:
        """The number of runs that every algorithm has in marl-eval's file.

        Only the user's algorithms decide it, so that adding baselines never cuts the user's seeds.
        """
        return min(len(self.runs(name)) for name in self.user_algorithms)

    def notes_on_unused_seeds(self, name: str) -> Iterator[str]:
        """Yield sentences that name an algorithm's seeds which the statistics or the exports leave out."""
        runs_by_task = [runs_of(result) for result in self.results[name]]
        in_statistics = len(self.runs(name))
        in_marl_eval = self.marl_eval_runs if self.fits_marl_eval(name) else 0

        def seed_names(start: int, stop: int | None) -> str:
            return ", ".join(dict.fromkeys(run.policy for runs in runs_by_task for run in runs[start:stop]))

        if unused := seed_names(in_statistics, None):
            yield (
                "These seeds are left out of the statistics over tasks and of both export files, because "
                f"every task needs equally many seeds: {unused}."
            )
        if unused := seed_names(in_marl_eval, in_statistics):
            yield (
                "These seeds are left out of marl-eval's file, because every algorithm needs equally many "
                f"seeds: {unused}."
            )

    def fits_marl_eval(self, name: str) -> bool:
        """Return whether an algorithm can fill all the runs of marl-eval's file.

        A single run can be repeated. Repeating some of several seeds would make their interval too narrow.
        """
        return not 1 < len(self.runs(name)) < self.marl_eval_runs

    def scores(self, name: str) -> Array:
        """Return an algorithm's mean scores, of shape (runs, tasks)."""
        return np.array([[result.score for result in run] for run in self.runs(name)])

    def as_dict(self) -> dict[str, Any]:
        """Return the interquartile means and the probabilities of improvement, as results.json holds them."""
        scores = {name: self.scores(name) for name in self.results}
        interquartile_means = [
            {"policy": name, "runs": len(own_scores), **interquartile_mean(own_scores)._asdict()}
            for name, own_scores in scores.items()
        ]
        improvements = []
        for name in self.user_algorithms:
            for rival in scores:
                if rival != name:
                    estimate = probability_of_improvement(scores[name], scores[rival])
                    improvements.append({"policy": name, "against": rival, **estimate._asdict()})
        return {
            "tasks": list(self.tasks),
            "iqm": interquartile_means,
            "probability_of_improvement": improvements,
        }


def comparisons_of(results: dict[str, list[Result]]) -> list[Comparison]:
    """Return a comparison for each set of tasks on which one of the user's algorithms with seeds ran.

    The results are given by task. The comparison with the most tasks comes first.
    """
    by_algorithm: dict[str, dict[str, Result]] = {}  # The inner keys are the tasks.
    for task, task_results in results.items():
        for result in task_results:
            by_algorithm.setdefault(result.policy, {})[task] = result
    user_algorithms = [
        by_task
        for by_task in by_algorithm.values()
        if is_users_seeded_algorithm(next(iter(by_task.values())))
    ]

    radios = {result.radio for by_task in user_algorithms for result in by_task.values()}
    for radio, name in BEST_PROTOCOL_NAMES.items():
        if radio in radios:
            best_by_task = {
                task: best_protocol(task_results, radio) for task, task_results in results.items()
            }
            by_algorithm[name] = {task: best for task, best in best_by_task.items() if best}

    task_sets = dict.fromkeys(tuple(by_task) for by_task in user_algorithms)
    comparisons = []
    for tasks in sorted(task_sets, key=len, reverse=True):
        on_all_tasks = {
            name: [by_task[task] for task in tasks]
            for name, by_task in by_algorithm.items()
            if by_task.keys() >= set(tasks)
        }
        comparisons.append(Comparison(tasks, on_all_tasks))
    return comparisons


def write_exports(comparison: Comparison, folder: Path, number: int) -> None:
    """Write the input files of rliable and marl-eval. A `number` above 1 is added to their names."""
    suffix = f"-{number}" if number > 1 else ""
    # np.savez takes names as keywords, so it would mistake an algorithm named "file" for its own argument.
    with atomic(folder / f"rliable{suffix}.npz") as file, zipfile.ZipFile(file, "w") as archive:
        for name in comparison.results:
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, comparison.scores(name))
    write_text(folder / f"marl-eval{suffix}.json", json.dumps(_marl_eval_data(comparison), allow_nan=False))


def _marl_eval_names(names: Iterable[str]) -> list[str]:
    """Return the names in a form that marl-eval accepts.

    That library refuses commas, reserves the name "extra", and merges names that differ only in case.
    """
    taken = ["extra"]
    for name in names:
        name = name.replace(",", ";")
        while name.casefold() in map(str.casefold, taken):
            name += "'"
        taken.append(name)
    return taken[1:]


def _marl_eval_data(comparison: Comparison) -> dict[str, Any]:
    """Return the scores nested as marl-eval expects: by environment, task, algorithm and run.

    That library needs the same runs for all algorithms, so a policy without seeds is repeated in every run.
    """
    run_count = comparison.marl_eval_runs
    tasks = _marl_eval_names(comparison.tasks)
    by_task: dict[str, Any] = {task: {} for task in tasks}
    names = [name for name in comparison.results if comparison.fits_marl_eval(name)]
    for name, exported_name in zip(names, _marl_eval_names(names), strict=True):
        runs = (comparison.runs(name) * run_count)[:run_count]
        for number, run in enumerate(runs):
            for task, result in zip(tasks, run, strict=True):
                metrics = {"score": result.per_episode["score"].round(6).tolist()}
                # The format holds a learning curve. Only the final policy is scored, so it has one step.
                run_data = {"step_1": {"step_count": 1, **metrics}, "absolute_metrics": metrics}
                by_task[task].setdefault(exported_name, {})[f"run_{number}"] = run_data
    return {"eeca-gym": by_task}
