"""Keeping costly schedules on disk, since every policy that is scored on an episode needs the same one.

Each function has a file with a line for each answer: a key, a checksum, and the array as JSON. Processes
only append whole lines, so they need no lock, and a damaged line costs just its own answer.
"""

import hashlib
import json
import os
import platform
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name

from eeca_gym._internal.compiled import Array
from eeca_gym.version import __version__

FOLDER_VARIABLE = "EECA_GYM_CACHE"
_MOST_BYTES = 64e6  # of each function's answers, in memory and on disk; then it starts afresh
_BYTES_PER_ENTRY = 300
_KEY_LENGTH = 32


@cache
def _version_digest() -> bytes:
    """All that an answer depends on beside its arguments: our code, and what may round differently."""
    platforms = __version__, np.__version__, numba.__version__, platform.libc_ver(), get_host_cpu_name()
    sources = (file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join([repr(platforms).encode(), *sources])).digest()


def _line(key: bytes, answer: bytes) -> bytes:
    return b"%s %08x %s" % (key, zlib.crc32(key + answer), answer)


class Memoised:
    """A function from arrays and numbers to an array, looked up by their values."""

    def __init__(self, function: Callable[..., Array]) -> None:
        self._function, self._name = function, function.__name__.strip("_")
        self._lines: dict[bytes, bytes] = {}
        self._bytes = self._read_up_to = 0

    def __call__(self, *arguments: Any) -> Array:
        digest = hashlib.sha256(_version_digest())
        for array in map(np.ascontiguousarray, arguments):
            digest.update(repr((array.shape, array.dtype.char)).encode())
            digest.update(array.data)
        key = digest.hexdigest()[:_KEY_LENGTH].encode()
        return np.array(json.loads(self._lookup(key) or self._load_or_solve(key, arguments)))

    def _load_or_solve(self, key: bytes, arguments: tuple[Any, ...]) -> bytes:
        if path := self._file():
            self._load_new_lines(path)
        if not (answer := self._lookup(key)):
            answer = json.dumps(self._function(*arguments).tolist(), separators=(",", ":")).encode()
            self._keep(line := _line(key, answer))
            if path:
                _append(path, line)
        return answer

    def _lookup(self, key: bytes) -> bytes:
        answer = (line := self._lines.get(key, b"")).rpartition(b" ")[2]
        return answer if line == _line(key, answer) else b""

    def _keep(self, line: bytes) -> None:
        if self._bytes > _MOST_BYTES:
            self._lines, self._bytes = {}, 0
        if self._lines.get(key := line[:_KEY_LENGTH]) != line:
            self._lines[key], self._bytes = line, self._bytes + len(line) + _BYTES_PER_ENTRY

    def _file(self) -> Path | None:
        home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        folder = os.environ.get(FOLDER_VARIABLE, home / "eeca-gym" if home.is_absolute() else "")
        return Path(folder, f"{self._name}.oracles") if folder else None

    def _load_new_lines(self, path: Path) -> None:
        """Takes in what any process has added since the last time."""
        with suppress(OSError), path.open("rb") as file:
            if file.seek(0, os.SEEK_END) < self._read_up_to:
                self._read_up_to = 0
            file.seek(self._read_up_to)
            *lines, unfinished = file.read(int(_MOST_BYTES)).split(b"\n")
            self._read_up_to = file.tell() - len(unfinished)
            for line in filter(None, lines):
                self._keep(line)


def _append(path: Path, line: bytes) -> None:
    with suppress(OSError):  # that only costs the next command its time
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab", buffering=0) as file:
            file.write(b"\n%s\n" % line)  # the first break ends a line that was cut off
            full = file.tell() > _MOST_BYTES
        if full:
            path.unlink()
