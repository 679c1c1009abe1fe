"""Stored formats: versions, limits on TOML and JSON, and arrays as an .npz with a JSON header."""

import itertools
import json
import math
import re
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError
from eeca_gym.storage.output import atomic

SETTINGS_BYTES_PER_BYTE = 400  # at most, once parsed; the default memory limit thus allows 10 MB
_DEEPEST, _LONGEST_WORD = 16, 200
_STRINGS_AND_COMMENTS = re.compile(
    r'"""(?:\\.|(?!""").)*+"{0,5}|"(?:\\.|[^"\\\n])*+"?' r"|'''(?:(?!''').)*+'{0,5}|'[^'\n]*+'?|#[^\n]*",
    re.DOTALL,
)


def require_shallow(text: str, label: object) -> None:
    """Before parsing, which recurses into brackets and takes quadratic time on dotted keys."""
    bare = _STRINGS_AND_COMMENTS.sub("_", text)
    depths = itertools.accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare))
    if max(depths, default=0) > _DEEPEST or re.search(rf"(\.[\w \t-]*+){{{_DEEPEST}}}", bare):
        raise InputError(f"{label} nests more than {_DEEPEST} deep, which no setting does. Flatten it.")
    if re.search(rf"\b\w{{{_LONGEST_WORD + 1}}}", bare):
        raise InputError(f"{label} has a number or a name of over {_LONGEST_WORD} characters. Shorten it.")


def check_format(found: object, newest: int, path: Path) -> None:
    if isinstance(found, str):
        raise InputError(f"{path} has format {found!r}, which is text. Write a number, without quotes.")
    if found not in range(1, newest + 1):
        raise InputError(
            f"{path} has format {found!r}, and this eeca-gym reads formats up to {newest}. Upgrade eeca-gym."
        )


def read_json(path: Path, newest: int, fix: str) -> dict[str, Any]:
    """An object of ours. `fix` tells the user what to do if the file is damaged."""
    require_memory(path.stat().st_size * SETTINGS_BYTES_PER_BYTE, f"Reading {path}")
    require_shallow((stored := path.read_bytes()).decode(json.detect_encoding(stored), "replace"), path)
    try:
        found = json.loads(stored)
        version = found["format"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. {fix}") from None
    check_format(version, newest, path)
    return found


BYTES_PER_VALUE = 32  # as stored, converted and checked
# What zipfile, NumPy, SciPy and json raise on bytes that were changed or cut off.
DAMAGE = (
    *(ValueError, TypeError, LookupError, EOFError, OSError, RuntimeError, SyntaxError),
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError),
)


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    old_header = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old_header else npy.read_array_header_2_0)(file)
    return shape, dtype


def read_npy(file: IO[bytes], path: Path) -> np.ndarray:
    """Read the header first, so that an oversized array is refused before it is allocated."""
    shape, dtype = npy_header(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects, which are never loaded. Save a numeric array.")
    require_memory(math.prod(shape) * max(BYTES_PER_VALUE, dtype.itemsize), f"The array in {path}")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def write_archive(path: Path, version: int, header: dict[str, Any], arrays: Mapping[str, Any]) -> None:
    text = json.dumps({"format": version, "arrays": list(arrays), **header})
    with atomic(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_archive(path: Path, newest: int, fix: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays. `fix` tells the user what to do if the file is damaged."""

    def member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
        with archive.open(f"{name}.npy") as file:
            return read_npy(file, path)

    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise ValueError("wrong checksum")
            header = json.loads(member(archive, "header").tobytes())
            arrays = {name: member(archive, name) for name in header["arrays"]}
    except (InputError, PermissionError, FileNotFoundError):
        raise
    except DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}). {fix}") from None
    check_format(header.get("format"), newest, path)
    return header, arrays


def in_sections(**sections: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {f"{title}/{name}": array for title, part in sections.items() for name, array in part.items()}


def section(arrays: Mapping[str, np.ndarray], name: str) -> dict[str, np.ndarray]:
    """Those stored as name/..., without that prefix."""
    prefix = f"{name}/"
    return {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}
