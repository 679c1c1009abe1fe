"""Watch a training run: show its progress, validate its policy, and save its files.

To *validate* is to score the current policy on a fixed set of validation episodes, which neither training nor
`evaluate` plays. A few protocols are scored once on the same episodes, as *baselines*. Each validation adds a
row to the learning curve, and updates three files in the run's folder:

- `checkpoint.npz` holds the latest state of the learner, from which the run can resume.
- `weights.npz` holds the policy that has done best in validation so far.
- `curve.csv` holds the learning curve. When the run ends, `curve.png` plots it.
"""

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
from eeca_gym.evaluation.result import Result, measure
from eeca_gym.evaluation.silence import warn_if_silent
from eeca_gym.learning.config import Recipe
from eeca_gym.learning.learner import Learner
from eeca_gym.policies.catalogue import reference_protocols
from eeca_gym.policies.learned import WEIGHTS_FILE, WEIGHTS_FORMAT
from eeca_gym.policies.specs import population
from eeca_gym.scenario import Scenario
from eeca_gym.storage.formats import in_sections, read_archive, section, write_archive
from eeca_gym.storage.output import write_csv
from eeca_gym.storage.plots import legend_below, line_styles, new_figure, save_figure

CHECKPOINT_FILE = "checkpoint.npz"
CHECKPOINT_FORMAT = 1
# Every other column of the learning curve holds a baseline's score.
_LEARNER_COLUMNS = ("steps", "seconds", "score", "final_score", "reward")


@dataclass
class Progress:
    """The results of a training run so far.

    Attributes:
        curve: The learning curve, with a row for each validation. A row has the agent-steps so far (`steps`),
            the wall-clock `seconds` so far, the policy's `score` and `final_score`, and each baseline's score
            under the baseline's name. With the user's own reward function, it also has the `reward` earned.
        best_weights: The policy's weights at the `best` row.
        cpu_seconds: The processor time so far. Unlike the curve's `seconds`, it does not grow when several
            runs share a core.
    """

    curve: list[dict[str, float]] = field(default_factory=list)
    best_weights: dict[str, Array] = field(default_factory=dict)
    cpu_seconds: float = 0.0

    @property
    def best(self) -> dict[str, float]:
        """The first row of the curve with the highest score, or the highest `reward` if the rows have one."""
        return max(self.curve, key=lambda row: row.get("reward", row["score"]))


def validate(policy: Any, scenario: Scenario, recipe: Recipe) -> Result:
    """Score a policy, or the policy of this name, on the validation episodes of seed 0.

    These are the episodes that tuning uses too. The best weights are thus chosen without ever seeing the
    test episodes that `evaluate` plays.
    """
    return measure(population(policy, scenario), scenario, recipe.evaluation_episodes, 0, TUNING_EPISODES)


def save_checkpoint(folder: Path, learner: Learner, progress: Progress) -> None:
    """Write the learner's state and the run's progress to the folder's checkpoint."""
    arrays = learner.state() | in_sections(best=progress.best_weights)
    header = {"steps": learner.steps, "curve": progress.curve, "cpu_seconds": progress.cpu_seconds}
    write_archive(folder / CHECKPOINT_FILE, CHECKPOINT_FORMAT, header, arrays)


def saved_steps(folder: Path) -> int:
    """Return the number of agent-steps in the folder's checkpoint, or 0 if there is no checkpoint yet."""
    if not (folder / CHECKPOINT_FILE).exists():
        return 0
    header, _ = _read_checkpoint(folder)
    return header["steps"]


def _read_checkpoint(folder: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header and the arrays of the folder's checkpoint."""
    if_damaged = "Restore it, or delete it to train from the start. weights.npz holds the best policy so far."
    return read_archive(folder / CHECKPOINT_FILE, CHECKPOINT_FORMAT, if_damaged)


def load_checkpoint(folder: Path, learner: Learner) -> Progress:
    """Restore the learner from the folder's checkpoint, and return the progress that was saved with it."""
    header, arrays = _read_checkpoint(folder)
    learner.restore(arrays, header["steps"])
    return Progress(header["curve"], section(arrays, "best"), header.get("cpu_seconds", 0.0))


@contextmanager
def _warn_if_locked() -> Iterator[None]:
    """Turn the failure to write a locked file into a warning.

    Windows cannot replace a file that is open in another program, and that is no reason to stop training.
    """
    try:
        yield
    except PermissionError as error:
        warnings.warn(
            f"Cannot update {error.filename2 or error.filename}, which may be open in another program. "
            "Close it there. The next validation, or a run with --resume, will write it.",
            stacklevel=1,
        )


class Monitor:
    """The observer of one run, which validates and saves it at even intervals.

    Creating a monitor scores the baselines. The training loop then calls `watch` between rollouts, and
    `finish` at the end.

    Args:
        run: The output folder, and whether to hide the progress bar.
        scenario: The scenario to validate on, with its full episodes.
        learner: The learner that is being trained.
        progress: The results so far, which are empty for a new run. The monitor adds to them.
    """

    def __init__(self, run: RunOptions, scenario: Scenario, learner: Learner, progress: Progress) -> None:
        self._folder = run.out
        self._quiet = run.quiet
        self._scenario = scenario
        self._learner = learner
        self._recipe = learner.recipe
        self._progress = progress
        # The starting times are moved back, so that a resumed run's clocks continue from where they stopped.
        earlier_seconds = progress.curve[-1]["seconds"] if progress.curve else 0
        self._started = time.monotonic() - earlier_seconds
        self._cpu_started = time.process_time() - progress.cpu_seconds

        # A resumed run keeps the baselines that its curve already has as columns.
        names = progress.curve[0] if progress.curve else reference_protocols(scenario)
        results = {name: self._validate(name) for name in names if name not in _LEARNER_COLUMNS}
        self._baseline_scores = {name: result.score for name, result in results.items()}
        scored = ((population(name, scenario), result) for name, result in results.items())
        warn_if_silent(scored, scenario, 0, TUNING_EPISODES)

    def _validate(self, policy: Any) -> Result:
        return validate(policy, self._scenario, self._recipe)

    @cached_property
    def _bar(self) -> Any:
        """The progress bar. It is created on first use, so that it comes after any bar of imitation."""
        steps = self._learner.steps
        total = max(self._learner.planned_steps, steps)
        return progress_bar(
            self._recipe.algorithm, total, self._quiet, initial=steps, unit="step", unit_scale=True
        )

    def watch(self, steps: int) -> dict[str, float]:
        """Advance the progress bar to `steps`, and validate and save the run if that is due.

        Returns:
            The validation's figures for the logs, or an empty dict if no validation was due.
        """
        self._bar.update(steps - self._bar.n)
        return self._validate_and_save() if self._validation_is_due(steps) else {}

    def _validation_is_due(self, steps: int) -> bool:
        """Return whether the run has just begun, has entered its next interval, or has just ended."""
        curve, total = self._progress.curve, self._recipe.steps
        if not curve:
            return True
        interval = total / self._recipe.evaluations
        last_validated = curve[-1]["steps"]
        return steps // interval > last_validated // interval or steps >= total > last_validated

    def finish(self) -> None:
        """Close the progress bar, and write the best weights, the learning curve and its plot."""
        self._bar.close()
        self._write_weights()  # A run without its weights has failed, so here a locked file is an error.
        for write in (self._write_curve, self._write_plot):
            with _warn_if_locked():
                write()

    def _validate_and_save(self) -> dict[str, float]:
        """Add a row to the learning curve, update the run's files, and return the figures for the logs."""
        progress = self._progress
        weights = self._learner.weights()
        result = self._validate(self._learner.policy())
        scores: dict[str, Any] = {"score": result.score, "final_score": result.final_score}
        scores |= self._baseline_scores
        if "reward" in self._scenario.plugins:
            scores["reward"] = result.reward
        seconds = round(time.monotonic() - self._started, 1)
        progress.curve.append({"steps": self._learner.steps, "seconds": seconds} | scores)
        progress.cpu_seconds = round(time.process_time() - self._cpu_started, 1)
        if progress.best is progress.curve[-1]:
            progress.best_weights = weights

        for write in (self._write_checkpoint, self._write_weights, self._write_curve):
            with _warn_if_locked():
                write()
        best_baseline, baseline_score = max(self._baseline_scores.items(), key=lambda item: item[1])
        self._bar.set_postfix_str(f"score {result.score:.3f}, {best_baseline} {baseline_score:.3f}")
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
            # These checksums of the user's data let `evaluate` notice if it scores on the training data.
            "snapshots": training_marks(self._scenario),
            **self._learner.header(),
        }
        write_archive(self._folder / WEIGHTS_FILE, WEIGHTS_FORMAT, header, self._progress.best_weights)

    def _write_curve(self) -> None:
        write_csv(self._folder / "curve.csv", self._progress.curve)

    def _write_plot(self) -> None:
        """Plot the learner's score at each validation, with a dashed horizontal line for each baseline."""
        figure, (axes,) = new_figure(size=(5.5, 4.6))
        curve = self._progress.curve
        steps = [row["steps"] for row in curve]
        lines = {self._recipe.algorithm: [row["score"] for row in curve]}
        for name, score in self._baseline_scores.items():
            lines[name] = [score] * len(steps)
        for name, style in line_styles(lines).items():
            is_baseline = name in self._baseline_scores
            overrides = {"linestyle": "--", "linewidth": 1} if is_baseline else {"markevery": None}
            axes.plot(steps, lines[name], label=name, **style | overrides)
        axes.set(xlabel="agent-steps", ylabel="score on the validation episodes", title=self._scenario.name)
        legend_below(axes)
        save_figure(figure, self._folder / "curve.png")
