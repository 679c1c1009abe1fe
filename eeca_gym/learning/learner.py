"""What the training loop asks of an algorithm, and what the algorithms share."""

import csv
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.learning.recipe import Recipe
from eeca_gym.policies.base import Policy
from eeca_gym.scenario import Scenario

# Called with the steps so far before each rollout, and at the end. It returns any figures to log.
Watcher = Callable[[int], dict[str, float]]


class Learner(Protocol):
    rollout_steps: int  # between two looks at the budget

    @property
    def steps(self) -> int: ...

    def weights(self) -> dict[str, Array]:
        """A copy, as `Learned` takes them."""

    def header(self) -> dict[str, Any]:
        """What else it needs to run them."""

    def policy(self) -> Policy:
        """Acts as those weights would."""

    def state(self) -> dict[str, Array]:
        """The weights and the optimiser, for a checkpoint."""

    def restore(self, state: dict[str, Array], steps: int) -> None: ...

    def threads(self) -> AbstractContextManager[object]:
        """Holds its arithmetic to the recipe's threads."""

    def learn(self, watch: Watcher, logs: Path) -> None:
        """Up to the recipe's steps."""


def training_scenario(scenario: Scenario, recipe: Recipe) -> Scenario:
    slots = recipe.training_slots or scenario.slots
    return replace(scenario, reward=recipe.reward, actions=recipe.actions_on(scenario), slots=slots)


def planned_steps(learner: Learner, recipe: Recipe) -> int:
    """The recipe's, rounded up to whole rollouts."""
    return -(-recipe.steps // learner.rollout_steps) * learner.rollout_steps


def require_finite(outputs: Array) -> None:
    if not np.isfinite(outputs).all():
        raise InputError("Training has diverged. Start again with a lower learning_rate, or smaller rewards.")


def log_table(logs: Path, steps: int) -> Path:
    """A resumed run logs to a new file, named after the step at which it starts."""
    logs.mkdir(exist_ok=True)
    return logs / (f"progress-{steps}.csv" if steps else "progress.csv")


def run_logged(
    learner: Learner,
    steps: int,
    improve: Callable[[Counter[str]], None],
    watch: Watcher,
    folder: Path,
    logged: Sequence[str],
) -> None:
    """Up to so many steps. `improve` adds to the sums of the `logged` figures, which are shown per step."""
    sums, logged_at = Counter[str](), learner.steps
    with _open_logs(folder, learner.steps, logged) as log:
        while True:
            if figures := watch(learner.steps):
                log(
                    learner.steps, figures | {name: sums[name] / (learner.steps - logged_at) for name in sums}
                )
                sums, logged_at = Counter[str](), learner.steps
            if learner.steps >= steps:
                return
            with np.errstate(over="ignore", invalid="ignore"):  # learners report a divergence themselves
                improve(sums)


@contextmanager
def _open_logs(
    folder: Path, first_step: int, later: Sequence[str]
) -> Iterator[Callable[[int, dict[str, float]], None]]:
    """A function that logs figures at a step. `later` names those that the first row may lack."""
    with ExitStack() as stack:
        file = stack.enter_context(log_table(folder, first_step).open("w", newline="", encoding="utf-8"))
        table: csv.DictWriter[str] = csv.DictWriter(file, [])
        events = None
        if find_spec("tensorboard"):
            from tensorboard.summary import Writer

            events = stack.enter_context(closing(Writer(str(folder))))

        def log(steps: int, figures: dict[str, float]) -> None:
            row = {"time/total_timesteps": steps} | figures
            if not table.fieldnames:
                table.fieldnames = list(dict.fromkeys([*row, *later]))
                table.writeheader()
            table.writerow(row)
            file.flush()
            if events:
                for name, value in figures.items():
                    events.add_scalar(name, value, steps)
                events.flush()

        yield log
