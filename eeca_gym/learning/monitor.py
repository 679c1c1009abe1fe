"""Watching a run: the progress bar, evaluation beside the baselines, checkpoints and the learning curve."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.progress import progress_bar
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym._internal.workers import RunOptions
from eeca_gym.evaluation.leakage import training_marks
from eeca_gym.evaluation.result import measure
from eeca_gym.evaluation.silence import warn_if_silent
from eeca_gym.learning.learner import Learner
from eeca_gym.policies.catalogue import reference_protocols
from eeca_gym.policies.learned import WEIGHTS_FILE, WEIGHTS_FORMAT
from eeca_gym.policies.specs import population
from eeca_gym.scenario import Scenario
from eeca_gym.storage.formats import in_sections, read_archive, section, write_archive
from eeca_gym.storage.output import write_csv
from eeca_gym.storage.plots import legend_below, looks, new_figure, save_figure

CHECKPOINT_FILE = "checkpoint.npz"
CHECKPOINT_FORMAT = 1
# The other columns of the curve are baselines.
_OF_THE_LEARNER = ("steps", "seconds", "score", "final_score", "reward")


@dataclass
class Progress:
    curve: list[dict[str, float]] = field(default_factory=list)  # a row for each evaluation
    best_weights: dict[str, Array] = field(default_factory=dict)
    cpu_seconds: float = 0.0  # unlike the curve's seconds, these do not grow when runs share a core

    @property
    def best(self) -> dict[str, float]:
        """The first row with the highest score, or with the highest of the user's own reward."""
        return max(self.curve, key=lambda row: row.get("reward", row["score"]))


def save_checkpoint(folder: Path, learner: Learner, progress: Progress) -> None:
    arrays = learner.state() | in_sections(best=progress.best_weights)
    header = {"steps": learner.steps, "curve": progress.curve, "cpu_seconds": progress.cpu_seconds}
    write_archive(folder / CHECKPOINT_FILE, CHECKPOINT_FORMAT, header, arrays)


def saved_steps(folder: Path) -> int:
    return _read(folder)[0]["steps"] if (folder / CHECKPOINT_FILE).exists() else 0


def _read(folder: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    fix = "Restore it, or delete it to train from the start. weights.npz holds the best policy so far."
    return read_archive(folder / CHECKPOINT_FILE, CHECKPOINT_FORMAT, fix)


def load_checkpoint(folder: Path, learner: Learner) -> Progress:
    header, arrays = _read(folder)
    learner.restore(arrays, header["steps"])
    return Progress(header["curve"], section(arrays, "best"), header.get("cpu_seconds", 0.0))


@contextmanager
def _unless_locked() -> Iterator[None]:
    """Windows cannot replace a file that is open in another program, which is no reason to stop training."""
    try:
        yield
    except PermissionError as error:
        message = f"Cannot update {error.filename2 or error.filename}, which may be open in another program."
        warnings.warn(f"{message} Close it; the next evaluation or --resume writes it.", stacklevel=1)


class Monitor:
    def __init__(self, run: RunOptions, scenario: Scenario, learner: Learner, progress: Progress) -> None:
        self._folder, self._quiet, self._scenario = run.out, run.quiet, scenario
        self._learner, self._recipe, self._progress = learner, learner.recipe, progress
        self._started = time.monotonic() - (progress.curve[-1]["seconds"] if progress.curve else 0)
        self._cpu_started = time.process_time() - progress.cpu_seconds
        # A resumed run keeps its columns.
        names = progress.curve[0] if progress.curve else reference_protocols(scenario)
        results = {name: self._validate(name) for name in names if name not in _OF_THE_LEARNER}
        self._baselines = {name: result.score for name, result in results.items()}
        scored = ((population(name, scenario), result) for name, result in results.items())
        warn_if_silent(scored, scenario, 0, TUNING_EPISODES)

    def _validate(self, policy: Any) -> Any:
        """On the tuning episodes, so that choosing a checkpoint never touches the evaluation episodes."""
        players = population(policy, self._scenario)
        return measure(players, self._scenario, self._recipe.evaluation_episodes, 0, TUNING_EPISODES)

    @cached_property
    def _bar(self) -> Any:
        """Made on first use, since imitation shows one of its own before it."""
        look = {"initial": self._learner.steps, "unit": "step", "unit_scale": True}
        total = max(self._learner.planned_steps, self._learner.steps)
        return progress_bar(self._recipe.algorithm, total, self._quiet, **look)

    def watch(self, steps: int) -> dict[str, float]:
        curve, total = self._progress.curve, self._recipe.steps
        self._bar.update(steps - self._bar.n)
        period, last = total / self._recipe.evaluations, curve[-1]["steps"] if curve else 0
        due = not curve or steps // period > last // period or steps >= total > last
        return self._evaluate() if due else {}

    def finish(self) -> None:
        self._bar.close()
        self._write_weights()  # without these the run has failed, so a lock is an error here
        for write in (self._write_curve, self._plot):
            with _unless_locked():
                write()

    def _evaluate(self) -> dict[str, float]:
        progress, steps, weights = self._progress, self._learner.steps, self._learner.weights()
        result = self._validate(self._learner.policy())
        scores = {"score": result.score, "final_score": result.final_score} | self._baselines
        if "reward" in self._scenario.plugins:
            scores["reward"] = result.reward
        seconds = round(time.monotonic() - self._started, 1)
        progress.curve.append({"steps": steps, "seconds": seconds} | scores)
        progress.cpu_seconds = round(time.process_time() - self._cpu_started, 1)
        if progress.best is progress.curve[-1]:
            progress.best_weights = weights
        for write in (self._write_checkpoint, self._write_weights, self._write_curve):
            with _unless_locked():
                write()
        baseline = max(self._baselines, key=self._baselines.__getitem__)
        self._bar.set_postfix_str(f"score {result.score:.3f}, {baseline} {self._baselines[baseline]:.3f}")
        return {f"eval/{name}": score for name, score in scores.items()}

    def _write_checkpoint(self) -> None:
        save_checkpoint(self._folder, self._learner, self._progress)

    def _write_weights(self) -> None:
        header = {
            "algorithm": self._recipe.algorithm,
            "imitated": self._recipe.imitate,
            "steps": self._progress.best["steps"],
            "run": {
                "steps": self._learner.steps,
                "cpu_seconds": self._progress.cpu_seconds,
                "validation_score": self._progress.best["score"],
            },
            "snapshots": training_marks(self._scenario),
            **self._learner.header(),
        }
        write_archive(self._folder / WEIGHTS_FILE, WEIGHTS_FORMAT, header, self._progress.best_weights)

    def _write_curve(self) -> None:
        write_csv(self._folder / "curve.csv", self._progress.curve)

    def _plot(self) -> None:
        figure, (axes,) = new_figure(size=(5.5, 4.6))
        steps, scores = ([row[key] for row in self._progress.curve] for key in ("steps", "score"))
        lines = {self._recipe.algorithm: scores} | {n: [s] * len(steps) for n, s in self._baselines.items()}
        for name, style in looks(lines).items():
            dashed = {"linestyle": "--", "linewidth": 1} if name in self._baselines else {"markevery": None}
            axes.plot(steps, lines[name], label=name, **style | dashed)
        axes.set(xlabel="agent-steps", ylabel="score on the validation episodes", title=self._scenario.name)
        legend_below(axes)
        save_figure(figure, self._folder / "curve.png")
