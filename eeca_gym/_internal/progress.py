"""Show progress on standard error: as a bar on a terminal, and as a few plain lines in a log file.

A command opens a bar with `slots_shown`. Code deep inside the simulation then advances that bar with
`count_slots`, without the bar being passed down to it.
"""

import io
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from tqdm import tqdm

# In a log file, the pause between two lines of progress grows up to this length.
_SECONDS_BETWEEN_LINES = 10
# A wait that is shorter than this gets no bar.
_SILENT_SECONDS = 0.8
# With these options, tqdm erases a bar when it ends, and estimates the time left from the average speed.
_TEMPORARY_BAR = {"leave": False, "smoothing": 0, "miniters": 0}
# This holds the bar that `slots_shown` has opened, if there is one.
_slot_bar: ContextVar[tqdm | None] = ContextVar("running", default=None)
Item = TypeVar("Item")


class _LogLines(tqdm):
    """A progress bar for log files. It prints each update on a new line, with growing pauses between them."""

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        if msg is None:
            print(self, file=sys.stderr, flush=True)
        if self.n > self.initial:
            self.mininterval: float = min(max(3 * self.mininterval, 1.1), _SECONDS_BETWEEN_LINES)


def progress_bar(label: str, total: int, quiet: bool, **options: Any) -> tqdm:
    """Return a tqdm progress bar that suits standard error, whether that is a terminal or a file.

    If `quiet` is true, the bar shows nothing. Any further options are passed to tqdm.
    """
    if sys.stderr.isatty():
        return tqdm(desc=label, total=total, disable=quiet, **options)
    return _LogLines(
        desc=label,
        total=total,
        disable=quiet,
        file=io.StringIO(),
        ncols=0,
        **options | {"miniters": 0, "smoothing": 0},
    )


@contextmanager
def slots_shown(label: str, total: int, quiet: bool) -> Iterator[None]:
    """Show a bar of the slots that `count_slots` reports within a `with` block, if the block takes long."""
    options = {"unit": "slot", "unit_scale": True, "delay": _SILENT_SECONDS}
    with progress_bar(label, total, quiet, **options, **_TEMPORARY_BAR) as bar:
        token = _slot_bar.set(None if quiet else bar)
        # tqdm only draws on an update, and the first slot may take long, so a timer makes the bar appear.
        timer = threading.Timer(1.1 * _SILENT_SECONDS, bar.update, [0])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            _slot_bar.reset(token)


def count_slots(count: int) -> None:
    """Advance the bar of the surrounding `slots_shown` block by `count` slots, if there is such a bar."""
    bar = _slot_bar.get()
    if bar is not None:
        bar.update(count)


def shown_if_long(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Yield the items of slow work within one slot, and show a second bar for them if they take long.

    The second bar appears only inside a `slots_shown` block. It appears sooner before the first slot has
    ended, because until then the bar of slots cannot estimate the time left.
    """
    slot_bar = _slot_bar.get()
    if slot_bar is None:
        yield from items
        return
    delay_s = _SILENT_SECONDS * (3 if slot_bar.n else 0.3)
    with progress_bar(label, total, False, delay=delay_s, **_TEMPORARY_BAR) as bar:
        for item in items:
            yield item
            bar.update()
