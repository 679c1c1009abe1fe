"""One numeric array from a file of any supported kind. Nothing is ever unpickled."""

import io
import math
import os
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from eeca_gym.errors import InputError, unknown
from eeca_gym.memory import require_memory
from eeca_gym.readers.tables import read_table
from eeca_gym.readers.text import is_stream, read_bytes, require_file
from eeca_gym.storage.npy import BYTES_PER_VALUE, DAMAGE, read_npy

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_SIGNATURES = {b"\x93NUMPY": ".npy", b"PK\x03\x04": ".npz", b"MATLAB ": ".mat"}


def as_array(source: Any, name: str | None = None) -> tuple[np.ndarray, str]:
    """The array that a path or an array-like stands for, and what to call it in messages."""
    if isinstance(source, str | os.PathLike):
        values, label = _read(Path(source), name), str(source)
    else:
        if name is not None:
            raise InputError(f"array={name!r} picks an array in a file, but this is no file. Leave it out.")
        label = "the array"
        try:
            values = np.asarray(source)
        except ValueError:
            raise InputError("The array's rows differ in length. Make them equal.") from None
        require_memory(values.size * BYTES_PER_VALUE, "The array")
    if values.dtype.kind not in "biufc" or values.size == 0:
        raise InputError(f"Expected numbers in {label}, found {values.size} values of type {values.dtype}.")
    reject_cells(np.isnan(values), label, "is NaN", "Put a number there.")
    return values, label


def reject_cells(bad: np.ndarray, label: str, problem: str, fix: str) -> None:
    """Name the first bad cell, if there is one."""
    if bad.any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        axes = ("snapshot", "user", "channel")[-bad.ndim :]
        place = ", ".join(f"{axis} {position}" for axis, position in zip(axes, index, strict=False))
        raise InputError(f"In {label}, the value at {place} (counting from 0) {problem}. {fix}")


def _read(path: Path, name: str | None) -> np.ndarray:
    require_file(path)
    suffix = path.suffix.lower()
    piped = read_bytes(path) if is_stream(path) else None
    if piped is not None and not suffix:
        suffix = next((kind for start, kind in _SIGNATURES.items() if piped.startswith(start)), ".txt")
    if name is not None and suffix not in (".npz", ".mat"):
        raise InputError(f"{path} holds one array only. Leave out array={name}.")
    if suffix in _TEXT_SUFFIXES:
        return read_table(read_bytes(path) if piped is None else piped, path)
    if suffix not in _SIGNATURES.values():
        raise InputError(f"{path} is of an unknown kind. Save it as .npy, .npz, .mat, .csv or .tsv.")
    try:
        with path.open("rb") if piped is None else io.BytesIO(piped) as file:
            if suffix == ".npy":
                return read_npy(file, path)
            return (_read_npz if suffix == ".npz" else _read_mat)(file, path, name)
    except (InputError, PermissionError):
        raise
    except DAMAGE as error:
        raise InputError(f"{path} is damaged or is not a {suffix} file ({error}). Save it again.") from None


def _choose(path: Path, names: list[str], name: str | None) -> str:
    if name is not None:
        if name not in names:
            raise unknown(f"array in {path}:", name, names)
        return name
    if not names:
        raise InputError(f"{path} holds no numeric array. Save one at its top level.")
    if len(names) > 1:
        raise InputError(
            f"{path} holds several arrays: {', '.join(names)}. Pick one with --array NAME (array= in Python)."
        )
    return names[0]


def _read_npz(file: IO[bytes], path: Path, name: str | None) -> np.ndarray:
    with zipfile.ZipFile(file) as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        with archive.open(members[_choose(path, list(members), name)]) as member:
            return read_npy(member, path)


def _read_mat(file: IO[bytes], path: Path, name: str | None) -> np.ndarray:
    from scipy import sparse
    from scipy.io import matlab

    try:
        listing = matlab.whosmat(file)
        shapes = {key: shape for key, shape, kind in listing if kind not in ("char", "cell", "struct")}
        chosen = _choose(path, list(shapes), name)
        require_memory(math.prod(shapes[chosen]) * BYTES_PER_VALUE, f"The array in {path}")
        values = matlab.loadmat(file, variable_names=[chosen])[chosen]
    except NotImplementedError:
        raise InputError(f"{path} is a MATLAB 7.3 file. Save it again with the '-v7' option.") from None
    except matlab.MatReadError as error:
        raise ValueError(error) from None
    return values.toarray() if sparse.issparse(values) else values
