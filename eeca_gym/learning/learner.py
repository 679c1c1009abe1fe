"""What the training loop asks of an algorithm, and what the algorithms share."""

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

# Called with the steps so far before each rollout, and at the end. It returns any figures to log.
Watcher = Callable[[int], dict[str, float]]


class Learner:
    """Our own algorithms add `arrays` and `improve`. Another library's override what uses those."""

    logged: tuple[str, ...] = ("rollout/ep_rew_mean", "train/approx_kl", "train/value_loss")
    rollout_steps: int  # between two looks at the budget

    def __init__(self, scenario: Scenario, recipe: Recipe, seed: int) -> None:
        slots, actions = recipe.training_slots or scenario.slots, recipe.actions_on(scenario)
        self.scenario = replace(scenario, reward=recipe.reward, actions=actions, slots=slots)
        self.recipe, self.seed, self.steps = recipe, seed, 0
        self.networks = max(recipe.agents // scenario.users // recipe.copies, 1)

    @property
    def planned_steps(self) -> int:
        """The recipe's, rounded up to whole rollouts."""
        return -(-self.recipe.steps // self.rollout_steps) * self.rollout_steps

    def prepare(self, scenario: Scenario) -> None:
        """Called for a new run, before its folder is claimed."""

    def arrays(self) -> dict[str, dict[str, Array]]:
        """All that training changes, by section. `policy` holds the weights."""
        raise NotImplementedError

    def policy(self) -> Policy:
        """Acts as the weights would."""
        raise NotImplementedError

    def improve(self, sums: Counter[str]) -> None:
        """One rollout and its updates. It adds to the sums of the `logged` figures."""
        raise NotImplementedError

    def weights(self) -> dict[str, Array]:
        """A copy, as `Learned` takes them."""
        return {name: value.copy() for name, value in self.arrays()["policy"].items()}

    def header(self) -> dict[str, Any]:
        """What else it needs to run them."""
        return {"observes": layout_of(self.scenario)._asdict()}

    def state(self) -> dict[str, Array]:
        return in_sections(**self.arrays())

    def restore(self, state: dict[str, Array], steps: int) -> None:
        for name, array in in_sections(**self.arrays()).items():
            array[:] = state[name]
        self.steps = steps

    def threads(self) -> AbstractContextManager[object]:
        return threadpool_limits(self.recipe.threads, "blas")

    def learn(self, watch: Watcher, logs: Path, quiet: bool) -> None:
        """Up to the recipe's steps. The logs have Stable-Baselines3's layout, and show the sums per step."""
        sums, logged_at = Counter[str](), self.steps
        with _open_logs(logs, self.steps, self.logged) as log:
            while True:
                if figures := watch(self.steps):
                    log(self.steps, figures | {name: sums[name] / (self.steps - logged_at) for name in sums})
                    sums, logged_at = Counter[str](), self.steps
                if self.steps >= self.recipe.steps:
                    return
                with np.errstate(over="ignore", invalid="ignore"):  # learners report a divergence themselves
                    self.improve(sums)


def gae(rewards: Array, values: Array, ended: Array, gamma: float, trace: float) -> Array:
    """Generalised advantage estimation over (slots, ...). `values` has one more, unless the last ends."""
    found, later = np.empty_like(rewards), np.zeros_like(rewards[0])
    for slot in reversed(range(len(rewards))):
        future = 0 if ended[slot] else gamma * (values[slot + 1] + trace * later)
        later = found[slot] = rewards[slot] + future - values[slot]
    return found


def standardised(advantages: Array) -> Array:
    return (advantages - advantages.mean()) / (advantages.std() + 1e-8)


def require_finite(outputs: Array) -> None:
    if not np.isfinite(outputs).all():
        raise InputError("Training has diverged. Start again with a lower learning_rate, or smaller rewards.")


def log_table(logs: Path, steps: int) -> Path:
    """A resumed run logs to a new file, named after the step at which it starts."""
    logs.mkdir(exist_ok=True)
    return logs / (f"progress-{steps}.csv" if steps else "progress.csv")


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
