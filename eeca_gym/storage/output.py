"""Atomic writes: after a crash a file is either whole or as it was before."""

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

PARTIAL_SUFFIX = ".partial"


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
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
    """Fail before the work rather than after it."""
    if path.exists():
        raise InputError(f"{path} already exists. Choose another name, or delete it.")
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write to {path.parent}. Choose another folder.")


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode())


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=2, allow_nan=False) + "\n")


def _as_text(value: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value


@contextmanager
def atomic_text(path: Path) -> Iterator[IO[str]]:
    with atomic(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        yield text
        text.detach()


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """The first row's keys are the columns."""
    with atomic_text(path) as text:
        writer = csv.writer(text, lineterminator="\n")
        columns: list[str] = []
        for row in rows:
            if not columns:
                columns = list(row)
                writer.writerow(map(_as_text, columns))
            writer.writerow(_as_text(row[column]) for column in columns)


def write_columns(text: IO[str], parts: Iterable[Mapping[str, Any]]) -> None:
    """As CSV. Each part holds the next rows, as an array for each column."""
    writer, as_text = csv.writer(text, lineterminator="\n"), cache(_as_text)
    for index, part in enumerate(parts):
        if index == 0:
            writer.writerow(part)
        columns = (map(as_text, each) if each.dtype == object else each.tolist() for each in part.values())
        writer.writerows(zip(*columns, strict=True))
