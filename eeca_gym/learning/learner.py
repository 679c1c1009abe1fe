"""What the training loop asks of an algorithm."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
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
