"""Reading NumPy's own format, without pickle and within the memory limit."""

import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np

from eeca_gym.errors import InputError
from eeca_gym.memory import require_memory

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
