"""Algorithms side by side over seeds and tasks, after Agarwal et al. (NeurIPS 2021), and their exports."""

import json
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.benchmark.seeds import SeedsResult, best_protocol, is_users_seeds, runs_of
from eeca_gym.evaluation.result import Result
from eeca_gym.storage.output import atomic, write_text

BEST = {"one-channel": "best one-channel protocol", "timers": "best protocol of either radio"}
_RESAMPLES = 10_000


class Estimate(NamedTuple):
    value: float
    low: float | None = None
    high: float | None = None


def interquartile_mean(scores: Array) -> Estimate:
    """Of (runs, tasks)."""
    from scipy.stats import trim_mean  # slow to import, and most commands never need it

    def statistic(*tasks: Array, axis: int) -> Array:
        return trim_mean(np.concatenate(tasks, axis), 0.25, axis)

    return _bootstrapped(statistic, scores)


def probability_of_improvement(first: Array, second: Array) -> Estimate:
    """That on a random task a random run of the first beats one of the second. A tie counts half."""

    def statistic(*tasks: Array, axis: int) -> Array:
        pairs = zip(tasks[: first.shape[1]], tasks[first.shape[1] :], strict=True)
        signs = [np.sign(own[..., None] - other[..., None, :]).mean(axis=(-2, -1)) for own, other in pairs]
        return (1 + np.mean(signs, axis=0)) / 2

    return _bootstrapped(statistic, first, second)


def _bootstrapped(statistic: Callable[..., Array], *algorithms: Array) -> Estimate:
    """The 95% percentile interval. Each task's runs are resampled on their own, which stratifies it."""
    from scipy.stats import bootstrap

    samples = [task for scores in algorithms for task in scores.T]
    value = float(statistic(*samples, axis=-1))
    if max(map(len, samples)) == 1:  # resampling single runs would claim certainty
        return Estimate(value)
    # SciPy wants two values in a sample, so a single run is doubled, and cut back when it is drawn.
    padded = [np.resize(task, max(len(task), 2)) for task in samples]

    def resampled(*tasks: Array, axis: int) -> Array:
        drawn = (task[..., : len(own)] for task, own in zip(tasks, samples, strict=True))
        return statistic(*drawn, axis=axis)

    options = {"n_resamples": _RESAMPLES, "batch": 500, "method": "percentile", "random_state": 0}
    low, high = bootstrap(padded, resampled, **options).confidence_interval
    return Estimate(value, float(low), float(high))


class Comparison(NamedTuple):
    tasks: tuple[str, ...]
    results: dict[str, list[Result]]  # by algorithm, with one for each task

    @property
    def seeded(self) -> list[str]:
        """The user's algorithms with seeds. Ours never change which of these runs count."""
        return [name for name, each in self.results.items() if is_users_seeds(each[0])]

    @property
    def baseline_seeds(self) -> list[str]:
        return [
            n for n, each in self.results.items() if isinstance(each[0], SeedsResult) and n not in self.seeded
        ]

    def runs(self, name: str) -> list[tuple[Result, ...]]:
        """As (runs, tasks). Where a task has more seeds than another, its last are left out."""
        return list(zip(*map(runs_of, self.results[name]), strict=False))

    @property
    def common_runs(self) -> int:
        return min(len(self.runs(name)) for name in self.seeded)

    def left_out(self, name: str) -> Iterator[str]:
        """In words, its seeds that do not fit a rectangular array."""
        seeds, used = [runs_of(result) for result in self.results[name]], len(self.runs(name))
        exported = self.common_runs if self.fits_marl_eval(name) else 0
        for first, last, place, reason in (
            (used, None, "the IQM, the chances and both exports", "every task"),
            (exported, used, "marl-eval's file", "every algorithm"),
        ):
            if spare := ", ".join(dict.fromkeys(run.policy for runs in seeds for run in runs[first:last])):
                yield f"Left out of {place}, as {reason} needs equally many seeds: {spare}."

    def fits_marl_eval(self, name: str) -> bool:
        """Repeating some of several seeds would narrow their interval."""
        return not 1 < len(self.runs(name)) < self.common_runs

    def scores(self, name: str) -> Array:
        return np.array([[result.score for result in run] for run in self.runs(name)])

    def as_dict(self) -> dict[str, Any]:
        scores = {name: self.scores(name) for name in self.results}
        pairs = [(first, second) for first in self.seeded for second in scores if second != first]
        return {
            "tasks": list(self.tasks),
            "iqm": [
                {"policy": name, "runs": len(each), **interquartile_mean(each)._asdict()}
                for name, each in scores.items()
            ],
            "probability_of_improvement": [
                {"policy": a, "against": b, **probability_of_improvement(scores[a], scores[b])._asdict()}
                for a, b in pairs
            ],
        }


def comparisons(results: dict[str, list[Result]]) -> list[Comparison]:
    """One for each set of tasks on which a folder of seeds ran, the largest first."""
    by_name: dict[str, dict[str, Result]] = {}
    for task, entries in results.items():
        for result in entries:
            by_name.setdefault(result.policy, {})[task] = result
    seeded = [each for each in by_name.values() if is_users_seeds(next(iter(each.values())))]
    for radio in (radio for radio in BEST if any(r.radio == radio for each in seeded for r in each.values())):
        bests = {task: best_protocol(entries, radio) for task, entries in results.items()}
        by_name[BEST[radio]] = {task: best for task, best in bests.items() if best}
    return [
        Comparison(
            tasks, {n: [each[t] for t in tasks] for n, each in by_name.items() if each.keys() >= {*tasks}}
        )
        for tasks in sorted(dict.fromkeys(map(tuple, seeded)), key=len, reverse=True)
    ]


def export(comparison: Comparison, folder: Path, number: int) -> None:
    suffix = f"-{number}" if number > 1 else ""
    # np.savez would take some names for its own keywords.
    with atomic(folder / f"rliable{suffix}.npz") as file, zipfile.ZipFile(file, "w") as archive:
        for name in comparison.results:
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, comparison.scores(name))
    write_text(folder / f"marl-eval{suffix}.json", json.dumps(_for_marl_eval(comparison), allow_nan=False))


def _marl_eval_names(names: Iterable[str]) -> list[str]:
    """It refuses commas, keeps "extra" for itself, and merges names that differ only in case."""
    found = ["extra"]
    for name in names:
        name = name.replace(",", ";")
        while name.casefold() in map(str.casefold, found):
            name += "'"
        found.append(name)
    return found[1:]


def _for_marl_eval(comparison: Comparison) -> dict[str, Any]:
    """It wants the same runs of all algorithms, so a policy without seeds stands in every run."""
    count, tasks = comparison.common_runs, _marl_eval_names(comparison.tasks)
    by_task: dict[str, Any] = {task: {} for task in tasks}
    names = [*filter(comparison.fits_marl_eval, comparison.results)]
    for name, shown in zip(names, _marl_eval_names(names), strict=True):
        for number, run in enumerate((comparison.runs(name) * count)[:count]):
            for task, result in zip(tasks, run, strict=True):
                metrics = {"score": result.per_episode["score"].round(6).tolist()}
                final = {"step_1": {"step_count": 1, **metrics}, "absolute_metrics": metrics}
                by_task[task].setdefault(shown, {})[f"run_{number}"] = final
    return {"eeca-gym": by_task}
