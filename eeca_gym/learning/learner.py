"""Define `Learner`, the base class of every training algorithm, and the helpers that the algorithms share.

A learner alternates between two things. It collects a *rollout*, which is a batch of experience under the
current policy, and then it updates the policy from that rollout. Its progress is counted in *agent-steps*.
One agent-step is one user's action in one slot.
"""

import csv
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.learning.config import Recipe
from eeca_gym.policies.base import Policy
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.observations import layout_of
from eeca_gym.storage.formats import in_sections

# A learner calls its watcher with the number of agent-steps so far, before each rollout and once at the end.
# The watcher returns *figures*, which are named numbers to log, or an empty dict if there is nothing to log.
Watcher = Callable[[int], dict[str, float]]


class Learner:
    """One training algorithm, as the training loop sees it.

    A subclass sets `rollout_steps` and implements `policy`. An algorithm that is written in NumPy also
    implements `arrays` and `improve`. A wrapper of another library instead overrides the methods that call
    those two, which are `weights`, `state`, `restore` and `learn`.

    Args:
        scenario: The scenario that the user asked for.
        recipe: The settings of the training.
        seed: The seed of the initial weights, the training episodes and all other draws.

    Attributes:
        scenario: The scenario to train on. It has the recipe's reward, action space and episode length.
        steps: The number of agent-steps trained so far.
        networks: The number of different episodes that are played at once. Each episode is simulated
            `recipe.copies` times, so the batch holds `networks * recipe.copies` wireless networks.
        rollout_steps: The number of agent-steps in one rollout. A run can only stop between two rollouts.
        logged: The names of the figures that `improve` adds up. They are Stable-Baselines3's names.
    """

    logged: tuple[str, ...] = ("rollout/ep_rew_mean", "train/approx_kl", "train/value_loss")
    rollout_steps: int

    def __init__(self, scenario: Scenario, recipe: Recipe, seed: int) -> None:
        slots = recipe.training_slots or scenario.slots
        self.scenario = replace(
            scenario, reward=recipe.reward, actions=recipe.actions_on(scenario), slots=slots
        )
        self.recipe = recipe
        self.seed = seed
        self.steps = 0
        self.networks = max(recipe.agents // scenario.users // recipe.copies, 1)

    @property
    def planned_steps(self) -> int:
        """The number of agent-steps in the run, which is `recipe.steps` rounded up to whole rollouts."""
        rollouts = (self.recipe.steps + self.rollout_steps - 1) // self.rollout_steps
        return rollouts * self.rollout_steps

    def prepare(self, scenario: Scenario) -> None:
        """Do any checks and set-up that only a new run needs. Nothing has been written to disk yet."""

    def arrays(self) -> dict[str, dict[str, Array]]:
        """Return all the arrays that training changes, as `{section: {name: array}}`.

        The section "policy" holds the policy's weights. The arrays must not be copies, because `restore`
        writes into them.
        """
        raise NotImplementedError

    def policy(self) -> Policy:
        """Return a policy for validation, which acts as the current weights would if they were saved."""
        raise NotImplementedError

    def improve(self, sums: Counter[str]) -> None:
        """Collect one rollout, update the policy from it, and advance `steps`.

        Args:
            sums: A running sum for each figure in `logged`, to which this method adds. The logs show each
                sum divided by the number of agent-steps.
        """
        raise NotImplementedError

    def weights(self) -> dict[str, Array]:
        """Return a copy of the policy's weights, in the form that the policy class `Learned` takes."""
        return {name: value.copy() for name, value in self.arrays()["policy"].items()}

    def header(self) -> dict[str, Any]:
        """Return what `Learned` needs besides the weights, for the header of the weights file."""
        return {"observes": layout_of(self.scenario)._asdict()}

    def state(self) -> dict[str, Array]:
        """Return the arrays that a checkpoint stores, under names of the form "section/name"."""
        return in_sections(**self.arrays())

    def restore(self, state: dict[str, Array], steps: int) -> None:
        """Continue from a checkpoint, given its arrays and its number of agent-steps."""
        for name, array in in_sections(**self.arrays()).items():
            array[:] = state[name]
        self.steps = steps

    def threads(self) -> AbstractContextManager[object]:
        """Return a context in which matrix products use the recipe's number of threads."""
        return threadpool_limits(self.recipe.threads, "blas")

    def learn(self, watch: Watcher, logs: Path, quiet: bool) -> None:
        """Train until the recipe's number of steps is reached.

        Args:
            watch: The function to call before each rollout and at the end. Whenever it returns figures, one
                row is logged.
            logs: The folder for the logs, which have the same layout as those of Stable-Baselines3.
            quiet: Whether to hide any progress bar that the algorithm shows itself.
        """
        sums = Counter[str]()
        last_logged_step = self.steps
        with _open_logs(logs, self.steps, self.logged) as log:
            while True:
                figures = watch(self.steps)
                if figures:
                    means = {name: total / (self.steps - last_logged_step) for name, total in sums.items()}
                    log(self.steps, figures | means)
                    sums = Counter[str]()
                    last_logged_step = self.steps
                if self.steps >= self.recipe.steps:
                    return
                # NumPy's warnings are silenced, because `require_finite` reports a divergence more clearly.
                with np.errstate(over="ignore", invalid="ignore"):
                    self.improve(sums)


def gae(rewards: Array, values: Array, ended: Array, gamma: float, gae_lambda: float) -> Array:
    """Return the advantages by generalised advantage estimation (GAE).

    An advantage says how much better an action turned out than the critic expected. For slot t it is:

        advantage[t] = rewards[t] + gamma * (values[t + 1] + gae_lambda * advantage[t + 1]) - values[t]

    The term with `gamma` is left out in the last slot of an episode.

    Args:
        rewards: The rewards, of shape (slots, ...).
        values: The critic's values, of shape (slots + 1, ...). The extra slot may be left out if an episode
            ends in the last slot.
        ended: Whether the episodes ended with each slot, of shape (slots,).
        gamma: The discount.
        gae_lambda: How far the estimate relies on later rewards (1) instead of the critic's values (0).

    Returns:
        An array of the same shape as `rewards`.
    """
    advantages = np.empty_like(rewards)
    next_advantage = np.zeros_like(rewards[0])
    for slot in reversed(range(len(rewards))):
        future = 0 if ended[slot] else gamma * (values[slot + 1] + gae_lambda * next_advantage)
        next_advantage = advantages[slot] = rewards[slot] + future - values[slot]
    return advantages


def standardised(advantages: Array) -> Array:
    """Return the advantages shifted and scaled to a mean of 0 and a standard deviation of 1."""
    return (advantages - advantages.mean()) / (advantages.std() + 1e-8)


def require_finite(outputs: Array) -> None:
    """Stop the training with an `InputError` if any output of the neural network is infinite or NaN."""
    if not np.isfinite(outputs).all():
        raise InputError(
            "Training has diverged: the policy's outputs are no longer finite. Start again with a lower "
            "learning_rate, or with smaller rewards."
        )


def log_table(logs: Path, steps: int) -> Path:
    """Create the folder `logs`, and return the path of the CSV log for a run that starts at `steps`.

    A resumed run logs to a new file, which is named after the step at which it starts.
    """
    logs.mkdir(exist_ok=True)
    return logs / (f"progress-{steps}.csv" if steps else "progress.csv")


@contextmanager
def _open_logs(
    folder: Path, first_step: int, later_columns: Sequence[str]
) -> Iterator[Callable[[int, dict[str, float]], None]]:
    """Open the CSV log, and TensorBoard's log if it is installed. Yield a function `log(steps, figures)`.

    Args:
        folder: The folder for the logs.
        first_step: The number of agent-steps at which this run starts.
        later_columns: The figures that need a column although the first row may not have them.
    """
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
                table.fieldnames = list(dict.fromkeys([*row, *later_columns]))
                table.writeheader()
            table.writerow(row)
            file.flush()
            if events:
                for name, value in figures.items():
                    events.add_scalar(name, value, steps)
                events.flush()

        yield log
