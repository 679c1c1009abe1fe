"""Reading a file's bytes within the memory limit, and decoding them as text.

Parsing a file takes more memory than the file's size. The argument `memory_per_byte` is the caller's
estimate of that factor, so that a file that is too large is refused before it is parsed.
"""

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

_MEMORY_PER_CHARACTER = 40  # A character takes about this many bytes once the text is split into strings.
_BLOCK_BYTES = 2**20
# UTF-32 comes first, because its little-endian mark begins with the mark of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_stream(path: Path) -> bool:
    """Return whether a path stands for standard input or a pipe.

    A stream can be read only once, and its name may not show what kind of file it carries.
    """
    return str(path) in ("-", "/dev/stdin") or path.is_fifo() or path.parent == Path("/dev/fd")


def require_file(path: Path) -> None:
    """Refuse a path that is neither an existing file nor a stream."""
    if path.is_file() or is_stream(path):
        return
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file. Check the path.")
    problem = "is not a file" if path.exists() else "does not exist"
    raise InputError(f"{path} {problem}. Check the path.")


def read_bytes(path: Path, memory_per_byte: int = _MEMORY_PER_CHARACTER) -> bytes:
    """Return the contents of a file or a stream, unless parsing them would exceed the memory limit."""
    require_file(path)
    if not is_stream(path):
        require_memory(path.stat().st_size * memory_per_byte, f"Reading {path}")
        return path.read_bytes()
    with nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb") as stream:
        return b"".join(_blocks_within_limit(stream, memory_per_byte, f"Reading all of {path}"))


def unzipped(data: bytes, path: Path, memory_per_byte: int) -> bytes:
    """Unpack gzip data, unless parsing the result would exceed the memory limit."""
    try:
        # The first pass only measures the size and keeps nothing, so that refusing a file takes no memory.
        stream = gzip.GzipFile(fileobj=io.BytesIO(data))
        deque(_blocks_within_limit(stream, memory_per_byte, f"Unpacking {path}"), maxlen=0)
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged or is not a gzip file ({error}). Pack it again.") from None


def _blocks_within_limit(stream: Any, memory_per_byte: int, activity: str) -> Iterator[bytes]:
    """Yield a stream block by block, and refuse it as soon as its total size is too large.

    `activity` begins the error message, as in "Unpacking gains.csv.gz".
    """
    size = 0
    while block := stream.read(_BLOCK_BYTES):
        size += len(block)
        require_memory(size * memory_per_byte, f"{activity}, even its first {size / 1e6:.3g} MB,")
        yield block


def _guess_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark can be recognised by a zero in every other byte.
    if data[1::2].count(0) > len(data) / 4:
        return "utf-16-le"
    if data[0::2].count(0) > len(data) / 4:
        return "utf-16-be"
    return "utf-8"


def decode_text(data: bytes, path: Path, *, accept_legacy_encoding: bool = False) -> str:
    """Decode a file's bytes as UTF-8, UTF-16 or UTF-32, and return the text with Unix line ends.

    Args:
        data: The contents of the file.
        path: The file's name, for error messages.
        accept_legacy_encoding: Whether to read any other encoding as Latin-1 instead of refusing it. That is
            safe for a table. Legacy code pages agree on digits and signs, so only a label can be garbled.
    """
    try:
        text = data.decode(_guess_encoding(data))
    except UnicodeDecodeError as error:
        if not accept_legacy_encoding:
            line = data[: error.start].count(b"\n") + 1
            raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save it as UTF-8.") from None
        text = data.decode("latin-1")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check that its extension matches its contents.")
    # U+FEFF is the byte order mark, and 0x1A is the character with which DOS programs end a file.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
