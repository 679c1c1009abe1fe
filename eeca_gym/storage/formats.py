"""Read and write eeca-gym's versioned files, and refuse files that are damaged or too large.

There are two kinds of file. One is a JSON object. The other is an archive, which is a NumPy .npz file
with named arrays and a JSON header. Both record the version of their format under the key "format", so that
an older eeca-gym can refuse a newer file with a clear message.
"""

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

# Parsing takes at most this many bytes of memory for each byte of a JSON or TOML file. The default memory
# limit therefore allows a file of 10 MB.
SETTINGS_BYTES_PER_BYTE = 400
# These limit how deeply a JSON or TOML file may nest, and how long a number or an unquoted name may be.
_DEEPEST, _LONGEST_WORD = 16, 200
# This pattern matches the strings of JSON and TOML in all four kinds of quotes, and TOML's comments.
_STRINGS_AND_COMMENTS = re.compile(
    r'"""(?:\\.|(?!""").)*+"{0,5}|"(?:\\.|[^"\\\n])*+"?' r"|'''(?:(?!''').)*+'{0,5}|'[^'\n]*+'?|#[^\n]*",
    re.DOTALL,
)


def require_shallow(text: str, label: object) -> None:
    """Refuse JSON or TOML text that nests too deeply, or that has a very long number or name.

    Call this before parsing. The parsers recurse into brackets, and they take quadratic time on dotted
    keys such as `a.b.c`. The error message calls the text `label`.
    """
    bare = _STRINGS_AND_COMMENTS.sub("_", text)
    brackets = re.findall(r"[][{}]", bare)
    depths = itertools.accumulate(1 if bracket in "[{" else -1 for bracket in brackets)
    deep_dotted_key = rf"(\.[\w \t-]*+){{{_DEEPEST}}}"
    if max(depths, default=0) > _DEEPEST or re.search(deep_dotted_key, bare):
        raise InputError(
            f"{label} nests more than {_DEEPEST} deep, but no setting needs that many levels. "
            "Remove the extra brackets or dotted keys."
        )
    if re.search(rf"\b\w{{{_LONGEST_WORD + 1}}}", bare):
        raise InputError(f"{label} has a number or a name of over {_LONGEST_WORD} characters. Shorten it.")


def check_format(version: object, newest: int, path: Path) -> None:
    """Refuse the file at `path` unless its format version is a whole number from 1 to `newest`."""
    if isinstance(version, str):
        raise InputError(f"{path} has format {version!r}, which is text. Write a number, without quotes.")
    if version not in range(1, newest + 1):
        raise InputError(
            f"{path} has format {version!r}, and this eeca-gym reads formats up to {newest}. "
            "Upgrade eeca-gym."
        )


def read_json(path: Path, newest: int, fix: str) -> dict[str, Any]:
    """Read a JSON object that eeca-gym wrote, and check its format version.

    Args:
        path: The file.
        newest: The newest format version that the caller can read.
        fix: A sentence that tells the user what to do if the file is damaged.
    """
    require_memory(path.stat().st_size * SETTINGS_BYTES_PER_BYTE, f"Reading {path}")
    stored = path.read_bytes()
    require_shallow(stored.decode(json.detect_encoding(stored), "replace"), path)
    try:
        content = json.loads(stored)
        version = content["format"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. {fix}") from None
    check_format(version, newest, path)
    return content


# Reading an array takes this much memory per value, counting the copies that convert and check it.
BYTES_PER_VALUE = 32
# zipfile, NumPy, SciPy and json raise these errors on a file that was corrupted or cut off.
DAMAGE = (
    *(ValueError, TypeError, LookupError, EOFError, OSError, RuntimeError, SyntaxError),
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError),
)


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and the dtype of the array in an open .npy file, without reading its values."""
    npy = np.lib.format
    is_version_1 = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return shape, dtype


def read_npy(file: IO[bytes], path: Path) -> np.ndarray:
    """Read the array in an open .npy file. Error messages call the file `path`.

    The header is checked first, so that pickled objects and oversized arrays are never loaded.
    """
    shape, dtype = npy_header(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects, which are never loaded. Save a numeric array.")
    require_memory(math.prod(shape) * max(BYTES_PER_VALUE, dtype.itemsize), f"The array in {path}")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def write_archive(path: Path, version: int, header: dict[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write named arrays and a JSON header to an .npz file, atomically. `version` is its format version."""
    text = json.dumps({"format": version, "arrays": list(arrays), **header})
    with atomic(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_archive(path: Path, newest: int, fix: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and the arrays of a file from `write_archive`.

    Args:
        path: The file.
        newest: The newest format version that the caller can read.
        fix: A sentence that tells the user what to do if the file is damaged.
    """

    def read_member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
        with archive.open(f"{name}.npy") as file:
            return read_npy(file, path)

    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise ValueError("wrong checksum")
            header = json.loads(read_member(archive, "header").tobytes())
            arrays = {name: read_member(archive, name) for name in header["arrays"]}
    except (InputError, PermissionError, FileNotFoundError):
        raise  # The next clause would catch these too, but they have better messages of their own.
    except DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}). {fix}") from None
    check_format(header.get("format"), newest, path)
    return header, arrays


def in_sections(**sections: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Merge groups of named arrays into one dictionary for an archive, with keys such as "group/name"."""
    return {f"{title}/{name}": array for title, part in sections.items() for name, array in part.items()}


def section(arrays: Mapping[str, np.ndarray], name: str) -> dict[str, np.ndarray]:
    """Return the arrays of one group that `in_sections` merged, under their original names."""
    prefix = f"{name}/"
    return {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}
