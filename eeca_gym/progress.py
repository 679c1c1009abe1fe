"""Progress on standard error: a bar on a terminal, and a few plain lines in a log file."""

import sys
from typing import Any

from tqdm import tqdm

_SECONDS_BETWEEN_LINES = 10


class _Lines:
    """Turns each redrawing of a bar into a line of its own."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)


def progress_bar(label: str, total: int, quiet: bool, **look: Any) -> tqdm:
    if not sys.stderr.isatty():
        look |= {"file": _Lines(), "ncols": 0, "mininterval": _SECONDS_BETWEEN_LINES, "miniters": 1}
    return tqdm(desc=label, total=total, disable=quiet, **look)
