"""Write text, JSON and CSV files atomically, so that a crash never leaves half of a file.

The content first goes to a hidden temporary file in the same folder. That file replaces the target only
once it is complete. After a crash, the target is therefore either complete or as it was before.
"""

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, Any

from eeca_gym.errors import InputError

PARTIAL_SUFFIX = ".partial"  # The name of a temporary file ends with this.


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Yield an open binary file that replaces `path` if the `with` block ends without an error."""
    partial = path.with_name(f".{path.name}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def prepare_new_file(path: Path) -> None:
    """Create the folder for a new file, and refuse a path that exists already or cannot be written.

    Call this before a long computation, so that a bad path is reported before the work and not after it.
    """
    if path.exists():
        raise InputError(f"{path} already exists. Choose another name, or delete it.")
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write to {path.parent}. Choose another folder.")


def write_text(path: Path, text: str) -> None:
    """Write text to a file in UTF-8, atomically."""
    with atomic(path) as file:
        file.write(text.encode())


def write_json(path: Path, value: Any) -> None:
    """Write a value to a file as indented JSON, atomically. NaN and infinity raise a `ValueError`."""
    write_text(path, json.dumps(value, indent=2, allow_nan=False) + "\n")


def _escape_formula(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value


@contextmanager
def atomic_text(path: Path) -> Iterator[IO[str]]:
    """Yield an open UTF-8 text file that replaces `path` if the `with` block ends without an error."""
    with atomic(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        yield text
        text.detach()  # This flushes the text, and leaves the file open for `atomic` to finish.


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows to a CSV file, atomically. The keys of the first row become the columns."""
    with atomic_text(path) as text:
        writer = csv.writer(text, lineterminator="\n")
        columns: list[str] = []
        for row in rows:
            if not columns:
                columns = list(row)
                writer.writerow(map(_escape_formula, columns))
            writer.writerow(_escape_formula(row[column]) for column in columns)


def write_columns(text: IO[str], parts: Iterable[Mapping[str, Any]]) -> None:
    """Write a table that arrives in parts to an open text file, as CSV.

    Each part holds the next rows of the table. It maps each column's name to a one-dimensional array.
    """
    writer = csv.writer(text, lineterminator="\n")
    escape = cache(_escape_formula)
    for index, part in enumerate(parts):
        if index == 0:
            writer.writerow(part)
        columns = (
            map(escape, column) if column.dtype == object else column.tolist() for column in part.values()
        )
        writer.writerows(zip(*columns, strict=True))
