"""A run's logs, as Stable-Baselines3 lays them out: a CSV table, and events if TensorBoard is installed."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec
from pathlib import Path

from eeca_gym.learning.learner import log_table


@contextmanager
def open_logs(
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
