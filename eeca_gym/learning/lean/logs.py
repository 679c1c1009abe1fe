"""A run's logs, as Stable-Baselines3 lays them out: a CSV table, and events if TensorBoard is installed."""

import csv
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from eeca_gym.learning.learner import Learner, Watcher, log_table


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
