"""Decoding text files as editors and spreadsheets save them."""

import codecs
import sys
from contextlib import nullcontext
from pathlib import Path

from eeca_gym.errors import InputError
from eeca_gym.memory import limit_bytes, require_memory

_BYTES_PER_CHARACTER = 40  # once split into Python strings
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


def read_bytes(path: Path) -> bytes:
    require_file(path)
    if not is_stream(path):
        require_memory(path.stat().st_size * _BYTES_PER_CHARACTER, f"Reading {path}")
        return path.read_bytes()
    most = int(min(limit_bytes(), 1e11) / _BYTES_PER_CHARACTER) + 1
    with nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb") as stream:
        data = stream.read(most)
    require_memory(len(data) * _BYTES_PER_CHARACTER, f"Reading all of {path}")
    return data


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
