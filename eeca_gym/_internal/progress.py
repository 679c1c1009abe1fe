"""Progress on standard error: a bar on a terminal, and a few plain lines in a log file."""

import io
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from tqdm import tqdm

_SECONDS_BETWEEN_LINES = 10
_SILENT_SECONDS = 0.8  # a shorter wait needs no bar
_PASSING = {"leave": False, "smoothing": 0, "miniters": 0}
_running: ContextVar[tqdm | None] = ContextVar("running", default=None)
Item = TypeVar("Item")


class _Lines(tqdm):
    """Each redrawing is a line of its own, so they grow rarer."""

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        if msg is None:
            print(self, file=sys.stderr, flush=True)
        if self.n > self.initial:
            self.mininterval: float = min(max(3 * self.mininterval, 1.1), _SECONDS_BETWEEN_LINES)


def progress_bar(label: str, total: int, quiet: bool, **look: Any) -> tqdm:
    if sys.stderr.isatty():
        return tqdm(desc=label, total=total, disable=quiet, **look)
    return _Lines(
        desc=label,
        total=total,
        disable=quiet,
        file=io.StringIO(),
        ncols=0,
        **look | {"miniters": 0, "smoothing": 0},
    )


@contextmanager
def slots_shown(label: str, total: int, quiet: bool) -> Iterator[None]:
    """If the block takes long, a bar of the slots that `count_slots` reports within it."""
    look = {"unit": "slot", "unit_scale": True, "delay": _SILENT_SECONDS}
    with progress_bar(label, total, quiet, **look, **_PASSING) as bar:
        token = _running.set(None if quiet else bar)
        waiting = threading.Timer(1.1 * _SILENT_SECONDS, bar.update, [0])  # the first slot may be far off
        waiting.start()
        try:
            yield
        finally:
            waiting.cancel()
            _running.reset(token)


def count_slots(count: int) -> None:
    if (bar := _running.get()) is not None:
        bar.update(count)


def shown_if_long(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """For the work within one slot, under `slots_shown`. Before the first slot, only this has a time left."""
    if (slots := _running.get()) is None:
        yield from items
        return
    with progress_bar(
        label, total, False, delay=_SILENT_SECONDS * (3 if slots.n else 0.3), **_PASSING
    ) as bar:
        for item in items:
            yield item
            bar.update()
