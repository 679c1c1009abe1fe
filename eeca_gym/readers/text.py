"""A file's bytes within the memory limit, and its text as editors save it."""

import codecs
import gzip
import io
import sys
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError

_BYTES_PER_CHARACTER = 40  # once split into Python strings
_BLOCK_BYTES = 2**20
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_stream(path: Path) -> bool:
    """Standard input or a pipe: it can be read only once, and its name may not tell its kind."""
    return str(path) in ("-", "/dev/stdin") or path.is_fifo() or path.parent == Path("/dev/fd")


def require_file(path: Path) -> None:
    if path.is_file() or is_stream(path):
        return
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file. Check the path.")
    raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Check the path.")


def read_bytes(path: Path, bytes_each: int = _BYTES_PER_CHARACTER) -> bytes:
    """`bytes_each` is the memory that a byte of it goes on to take."""
    require_file(path)
    if not is_stream(path):
        require_memory(path.stat().st_size * bytes_each, f"Reading {path}")
        return path.read_bytes()
    with nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb") as stream:
        return b"".join(_blocks(stream, bytes_each, f"Reading all of {path}"))


def unzipped(data: bytes, path: Path, bytes_each: int) -> bytes:
    """A first pass keeps nothing, so that refusing a file takes no memory."""
    try:
        deque(_blocks(gzip.GzipFile(fileobj=io.BytesIO(data)), bytes_each, f"Unpacking {path}"), maxlen=0)
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged or is not a gzip file ({error}). Pack it again.") from None


def _blocks(stream: Any, bytes_each: int, what: str) -> Iterator[bytes]:
    size = 0
    while block := stream.read(_BLOCK_BYTES):
        size += len(block)
        require_memory(size * bytes_each, f"{what}, even its first {size / 1e6:.3g} MB,")
        yield block


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero in every other byte.
    if data[1::2].count(0) > len(data) / 4:
        return "utf-16-le"
    if data[0::2].count(0) > len(data) / 4:
        return "utf-16-be"
    return "utf-8"


def decode_text(data: bytes, path: Path, *, labels_matter: bool = True) -> str:
    """The file's text with Unix line ends.

    Legacy code pages agree on digits and signs, so one is accepted where other text is only a label.
    """
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        if labels_matter:
            line = data[: error.start].count(b"\n") + 1
            raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save it as UTF-8.") from None
        text = data.decode("latin-1")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check that its extension matches its contents.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
