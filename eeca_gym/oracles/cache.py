"""A cache of the oracles' slow answers, in memory and on disk.

Every policy that is scored on an episode needs the same schedule from the oracle, so the schedule is worked
out only once. An answer is looked up by a key, which is a hash of the function's arguments, of eeca-gym's
source code, and of the libraries and the processor in use.

Each cached function has one file, with a line for each answer. A line holds the key, a checksum, and the
answer as JSON. Processes only append whole lines, so they need no lock. If a line is damaged, its checksum
fails, and only that one answer is worked out again.
"""

import hashlib
import itertools
import json
import os
import platform
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.threads import call_on_all_cores, thread_count
from eeca_gym.version import __version__

# This environment variable names the cache's folder. If it is empty, answers are kept in memory only.
FOLDER_VARIABLE = "EECA_GYM_CACHE"
# When one function's answers outgrow this size, in memory or on disk, they are dropped there.
_MOST_BYTES = 64e6
_BYTES_PER_ENTRY = 300  # An answer in memory takes about this much in addition to its line.
_KEY_LENGTH = 32  # A key has this many hexadecimal digits.
# Problems are solved in groups of this many for each thread. A larger group leaves the threads idle less
# often, but an interruption loses its answers.
_PROBLEMS_PER_THREAD = 48
Arguments = tuple[Any, ...]


@cache
def _version_digest() -> bytes:
    """Return a hash of everything besides the arguments that an answer depends on.

    The hash covers eeca-gym's source code, and the libraries and the processor, which may round differently.
    """
    versions = __version__, np.__version__, numba.__version__, platform.libc_ver(), get_host_cpu_name()
    sources = (file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join([repr(versions).encode(), *sources])).digest()


def _key_of(arguments: Arguments) -> bytes:
    """Return the hash by which the answer for these arguments is looked up."""
    arrays: list[Any] = list(map(np.ascontiguousarray, arguments))
    forms = repr([(array.shape, array.dtype.char) for array in arrays]).encode()
    return hashlib.sha256(b"".join([_version_digest(), forms, *arrays])).hexdigest()[:_KEY_LENGTH].encode()


def _format_line(key: bytes, answer: bytes) -> bytes:
    """Return the line that stores an answer: the key, a checksum and the answer, separated by spaces."""
    return b"%s %08x %s" % (key, zlib.crc32(key + answer), answer)


class Memoised:
    """A decorator that remembers a function's answers by the values of its arguments.

    Args:
        function: A function that takes arrays and numbers by position, and returns an array. The cache's file
            is named after the function. Several threads may call the function at once.
    """

    def __init__(self, function: Callable[..., Array]) -> None:
        self._function = function
        self._name = function.__name__.strip("_")
        self._lines: dict[bytes, bytes] = {}  # This holds the line of each answer in memory, by its key.
        self._bytes_in_memory = 0
        self._read_up_to = 0  # The file has been read up to this byte.

    def __call__(self, *arguments: Any) -> Array:
        """Return the function's answer from memory, or else from the file, or else by calling it."""
        return self.for_each([arguments])[0]

    def for_each(self, problems: Iterable[Arguments]) -> Array:
        """Return the answers to many tuples of arguments, stacked along a new first axis.

        The answers must have the same shape. Those that are new are worked out on all cores at once.
        """
        remaining = iter(problems)
        answers: list[bytes] = []
        while group := list(itertools.islice(remaining, _PROBLEMS_PER_THREAD * thread_count())):
            answers += self._answers_to(group)
        return np.array(json.loads(b"[%s]" % b",".join(answers)))

    def _answers_to(self, problems: list[Arguments]) -> list[bytes]:
        """Return the answers as JSON. Those in neither the memory nor the file are solved and stored."""
        keys = list(map(_key_of, problems))
        answers = {key: self._answer_in_memory(key) for key in keys}
        if not all(answers.values()):
            path = self._file()
            if path:
                self._load_new_lines(path)
                answers = {key: answer or self._answer_in_memory(key) for key, answer in answers.items()}
            unsolved = {key: problem for key, problem in zip(keys, problems, strict=True) if not answers[key]}
            answers |= self._solve_and_store(unsolved, path)
        return [answers[key] for key in keys]

    def _solve_and_store(self, problems: dict[bytes, Arguments], path: Path | None) -> dict[bytes, bytes]:
        """Call the function for each problem, store the answers, and return them as JSON by their keys."""
        answers, lines = {}, []
        for key, result in zip(problems, call_on_all_cores(self._function, problems.values()), strict=True):
            answers[key] = json.dumps(result.tolist(), separators=(",", ":")).encode()
            lines.append(_format_line(key, answers[key]))
            self._keep_in_memory(lines[-1])
        if path and lines:
            _append(path, b"\n".join(lines))
        return answers

    def _answer_in_memory(self, key: bytes) -> bytes:
        """Return the answer for a key as JSON, or empty bytes if its line is missing or damaged."""
        line = self._lines.get(key, b"")
        answer = line.rpartition(b" ")[2]
        return answer if line == _format_line(key, answer) else b""

    def _keep_in_memory(self, line: bytes) -> None:
        if self._bytes_in_memory > _MOST_BYTES:
            self._lines = {}
            self._bytes_in_memory = 0
        key = line[:_KEY_LENGTH]
        if self._lines.get(key) != line:
            self._lines[key] = line
            self._bytes_in_memory += len(line) + _BYTES_PER_ENTRY

    def _file(self) -> Path | None:
        """Return the path of this function's file, or None if there is no folder for the cache."""
        user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        default_folder = user_cache / "eeca-gym" if user_cache.is_absolute() else ""
        folder = os.environ.get(FOLDER_VARIABLE, default_folder)
        return Path(folder, f"{self._name}.oracles") if folder else None

    def _load_new_lines(self, path: Path) -> None:
        """Read into memory the lines that any process has added to the file since it was last read."""
        with suppress(OSError), path.open("rb") as file:
            file_size = file.seek(0, os.SEEK_END)
            if file_size < self._read_up_to:  # The file has been deleted and begun again.
                self._read_up_to = 0
            file.seek(self._read_up_to)
            *lines, unfinished_line = file.read(int(_MOST_BYTES)).split(b"\n")
            self._read_up_to = file.tell() - len(unfinished_line)
            for line in filter(None, lines):
                self._keep_in_memory(line)


def _append(path: Path, lines: bytes) -> None:
    """Add one or more lines to a cache file, and delete the file if it has grown too large."""
    # A failed write does no harm. The next command only has to work out the answer again.
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab", buffering=0) as file:
            # The first line break ends any line that an interrupted process left unfinished.
            file.write(b"\n%s\n" % lines)
            is_full = file.tell() > _MOST_BYTES
        if is_full:
            path.unlink()
