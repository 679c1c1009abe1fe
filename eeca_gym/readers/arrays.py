"""One numeric array from a file of any supported kind. Nothing is ever unpickled."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError, warn
from eeca_gym.readers.checks import anomalies
from eeca_gym.readers.containers import read_mat, read_npz
from eeca_gym.readers.reading import AXES, Found, Reading, with_axes, without_spare_axes
from eeca_gym.readers.settings import BACKSLASHES
from eeca_gym.readers.tables.excel import read_sheet
from eeca_gym.readers.tables.networks import read_network_table
from eeca_gym.readers.tables.read import read_table
from eeca_gym.readers.tables.rows import Rows
from eeca_gym.readers.text import is_stream, read_bytes, require_file, unzipped
from eeca_gym.storage.formats import BYTES_PER_VALUE, DAMAGE, read_npy

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".k7")
_SIGNATURES = {b"\x93NUMPY": ".npy", b"PK\x03\x04": ".npz", b"MATLAB ": ".mat"}
_GZIP = b"\x1f\x8b"
_BYTES_PER_BYTE = 5  # the least that a byte of a table takes while it is read


def as_array(source: Any, reading: Reading) -> Found:
    """What a path, a data frame or an array-like stands for. It has NaN only where `reading` allows gaps."""
    return _as_array(source, reading)._replace(order=reading.order)


def _as_array(source: Any, reading: Reading) -> Found:
    if isinstance(source, str | os.PathLike):
        return _read(Path(source), reading)
    if reading.array is not None:
        raise InputError(
            f"array={reading.array!r} picks an array in a file, but this is no file. Leave it out."
        )
    if hasattr(source, "to_csv") and source.ndim == 2 and not _has_bare_columns(source, reading):
        text = source.to_csv(
            index=any(source.index.names)
            or source.index.dtype.kind != "i"
            or _has_numbered_links(source, reading),
            float_format="%.17g",
        )
        header = {"header": ("1",)} if source.columns.nlevels == 1 else {}
        rows = Rows(text.encode(), Path("the data frame"), ",")
        return _from_table(rows, reading._replace(columns=header | dict(reading.columns)))._replace(source="")
    try:
        values = np.asarray(source)
    except ValueError:
        raise InputError("The array's rows differ in length. Make them equal.") from None
    require_memory(values.size * BYTES_PER_VALUE, "The array")
    if np.ma.is_masked(source) and values.dtype.kind in "biufc":
        values = np.where(source.mask, np.nan, values)
    return Found(_checked(without_spare_axes(values, reading), "the array", reading), "the array")


def _from_table(rows: Rows, reading: Reading) -> Found:
    return (read_table if reading.order == AXES else read_network_table)(rows, reading)


def _has_bare_columns(frame: Any, reading: Reading) -> bool:
    numbered = frame.columns.dtype.kind in "iuf" and frame.index.nlevels == 1
    return numbered and not reading.columns and not _has_numbered_links(frame, reading)


def _has_numbered_links(frame: Any, reading: Reading) -> bool:
    """Whether a frame of cross gains or of hearing numbers its columns, and either axis names its links."""
    is_matrix = reading.kind in ("cross_gains", "hears") and not reading.columns
    if not (is_matrix and frame.columns.dtype.kind in "iu"):
        return False
    return any(list(axis) != list(range(len(axis))) for axis in (frame.index, frame.columns))


def _checked(values: np.ndarray, label: str, reading: Reading) -> np.ndarray:
    reading.refuse_table_options(label)
    if values.dtype.kind not in "biufc" or values.size == 0:
        raise InputError(f"Expected numbers in {label}, found {values.size} values of type {values.dtype}.")
    if values.ndim > len(order := reading.order):
        raise InputError(
            f"Without its axes of length 1, {label} has shape {values.shape}, but only "
            f"{'s, '.join(order[:-1])}s and {order[-1]}s can be used. Along another axis, such as antennas, "
            "pick one entry or average the power."
        )
    values = with_axes(values, reading, label)
    if not reading.outage:
        reject_cells(np.isnan(values), label, "is NaN", f"Put a number there.{reading.if_missing}", order)
    return values


def reject_cells(bad: np.ndarray, label: str, problem: str, fix: str, order: tuple[str, ...] = AXES) -> None:
    """Name the first bad cell, if there is one."""
    if bad.any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        axes = order[-bad.ndim :]
        place = ", ".join(f"{axis} {position}" for axis, position in zip(axes, index, strict=False))
        raise InputError(f"In {label}, the value at {place} (counting from 0) {problem}. {fix}")


def _read(path: Path, reading: Reading) -> Found:
    if not path.exists() and any(character < " " for character in str(path)):
        raise InputError(f"{str(path)!r} does not exist. {BACKSLASHES}")
    require_file(path)
    suffix, data = path.suffix.lower(), None
    if is_stream(path) or suffix not in _SIGNATURES.values():
        if suffix not in (*_TEXT_SUFFIXES, ".xlsx", ".gz") and suffix and not is_stream(path):
            raise InputError(
                f"{path} is of an unknown kind. Save it as .npy, .npz, .mat, .xlsx, .csv or .tsv."
            )
        data = read_bytes(path, _BYTES_PER_BYTE)
        if suffix == ".gz" or data.startswith(_GZIP):
            data, suffix = unzipped(data, path, _BYTES_PER_BYTE), Path(path.stem).suffix.lower()
        if suffix not in (*_TEXT_SUFFIXES, *_SIGNATURES.values(), ".xlsx"):
            suffix = next((kind for start, kind in _SIGNATURES.items() if data.startswith(start)), ".txt")
            suffix = ".xlsx" if suffix == ".npz" and b"xl/workbook.xml" in data else suffix
    if reading.array is not None and suffix not in (".npz", ".mat", ".xlsx"):
        raise InputError(f"{path} holds one array only. Leave out array={reading.array}.")
    if data is None or suffix in _SIGNATURES.values():
        return _read_binary(path, data, suffix, reading)
    if suffix != ".xlsx":
        return _from_table(Rows(data, path), reading)
    rows = read_sheet(data, path, reading.array, reading.kind)
    found = _from_table(rows, reading)
    return found._replace(source=f"sheet {rows.title}; {found.source}")


def _read_binary(path: Path, data: bytes | None, suffix: str, reading: Reading) -> Found:
    try:
        with path.open("rb") if data is None else io.BytesIO(data) as file:
            if suffix == ".npy":
                values, name = read_npy(file, path), "an array"
            else:
                values, name = (read_npz if suffix == ".npz" else read_mat)(file, path, reading)
    except (InputError, PermissionError):
        raise
    except DAMAGE as error:
        raise InputError(f"{path} is damaged or is not a {suffix} file ({error}). Save it again.") from None
    values = without_spare_axes(values, reading)
    axes = ", ".join(f"{axis}s" for axis in reading.axes or reading.order[-values.ndim :])
    found = Found(_checked(values, str(path), reading), str(path), f"{name} of {axes}")
    if not reading.axes and reading.order == AXES:
        _warn_if_odd(values, path, suffix, reading)
    return found


def _warn_if_odd(values: np.ndarray, path: Path, suffix: str, reading: Reading) -> None:
    if values.ndim == 3 and values.shape[2] > (4 if suffix == ".mat" else 64) * max(values.shape[:2]) > 4:
        warn(
            f"{path} has shape {values.shape}, which is read as {values.shape[2]} channels. If its last axis "
            "is time, add --axes users,channels,snapshots; if not, --axes snapshots,users,channels."
        )
    for part, matrix in (("column", values), ("row", values.T)) if values.ndim == 2 else ():
        for index, reason, _ in anomalies(matrix, reading.kind):
            fix = "If it holds no values, remove it; if it does, add --axes users,channels."
            return warn(f"In {path}, {part} {index} (counting from 0) {reason}. {fix}")
