"""Reading one numeric array from a file of any supported kind, or from an object in memory.

This module works out what kind of input it was given, and hands the input to the reader for that kind.
Nothing is ever unpickled, because unpickling can run any code.
"""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.matrices import TRACE_AXES
from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError, warn
from eeca_gym.readers.checks import suspicious_columns
from eeca_gym.readers.containers import NUMERIC_KINDS, read_mat, read_npz
from eeca_gym.readers.nodes.pairing import positions_of_links
from eeca_gym.readers.nodes.sumo import find_sumo_header, read_sumo_table, read_sumo_xml
from eeca_gym.readers.nodes.table import holds_nodes, read_nodes
from eeca_gym.readers.reading import (
    GAIN_AXES,
    LoadedArray,
    ReadingOptions,
    apply_axes_option,
    without_spare_axes,
)
from eeca_gym.readers.settings import BACKSLASH_HINT
from eeca_gym.readers.tables.excel import read_sheet
from eeca_gym.readers.tables.networks import read_network_table
from eeca_gym.readers.tables.positions import read_positions
from eeca_gym.readers.tables.read import read_table
from eeca_gym.readers.tables.rows import Rows
from eeca_gym.readers.tables.table import Table
from eeca_gym.readers.tables.traces import read_trace_table
from eeca_gym.readers.text import is_stream, read_bytes, require_file, unzipped
from eeca_gym.storage.formats import BYTES_PER_VALUE, DAMAGE, read_npy

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".k7")
# A file whose name does not show its kind is recognised by its first bytes.
_SUFFIX_BY_SIGNATURE = {b"\x93NUMPY": ".npy", b"PK\x03\x04": ".npz", b"MATLAB ": ".mat"}
_BINARY_SUFFIXES = tuple(_SUFFIX_BY_SIGNATURE.values())
_GZIP_SIGNATURE = b"\x1f\x8b"
_MEMORY_PER_BYTE = 5  # Each byte of a table takes at least this many bytes of memory while it is read.


def as_array(source: Any, reading: ReadingOptions) -> LoadedArray:
    """Read the array that a path, a pandas data frame or an array-like object holds.

    The values contain NaN only if `reading` allows missing values.
    """
    return _read_source(source, reading)._replace(standard_axes=reading.standard_axes)


def _read_source(source: Any, reading: ReadingOptions) -> LoadedArray:
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source), reading)
    if reading.array is not None:
        raise InputError(
            f"array={reading.array!r} picks an array in a file, but this is no file. Leave it out."
        )
    is_data_frame = hasattr(source, "to_csv") and source.ndim == 2
    if is_data_frame and not _is_plain_matrix(source, reading):
        return _read_data_frame(source, reading)
    try:
        values = np.asarray(source)
    except ValueError:
        raise InputError("The array's rows differ in length. Make them equal.") from None
    require_memory(values.size * BYTES_PER_VALUE, "The array")
    if np.ma.is_masked(source) and values.dtype.kind in NUMERIC_KINDS:
        values = np.where(source.mask, np.nan, values)
    values = without_spare_axes(values, reading)
    return LoadedArray(_checked_array(values, "the array", reading), "the array")


def _read_data_frame(frame: Any, reading: ReadingOptions) -> LoadedArray:
    """Read a data frame by writing it as CSV text, so that the same rules apply as to a file."""
    index_holds_labels = (
        any(frame.index.names) or frame.index.dtype.kind != "i" or _has_numbered_links(frame, reading)
    )
    text = frame.to_csv(index=index_holds_labels, float_format="%.17g")  # 17 digits keep a float exact.
    known_header = {"header": ("1",)} if frame.columns.nlevels == 1 else {}
    rows = Rows(text.encode(), Path("the data frame"), ",")
    loaded = _read_rows(rows, reading._replace(columns=known_header | dict(reading.columns)))
    return loaded._replace(layout="")


def _read_rows(rows: Rows, reading: ReadingOptions) -> LoadedArray:
    if reading.standard_axes == GAIN_AXES:
        return read_table(rows, reading)
    if reading.kind in TRACE_AXES:
        return read_trace_table(rows, reading)
    if reading.kind == "positions":
        return _read_positions(rows, reading)
    if {"link", "node"} & set(reading.standard_axes):
        raise InputError(
            f"{reading.kind} takes an array, or an .npy, .npz or .mat file, but {rows.path} is a table. To "
            "describe nodes in a table, give the table as positions."
        )
    return read_network_table(rows, reading)


def _read_positions(rows: Rows, reading: ReadingOptions) -> LoadedArray:
    """Read the positions of links from a table that has a row for each link, node or SUMO vehicle."""
    if sumo_header := find_sumo_header(rows):
        return positions_of_links(read_sumo_table(rows, sumo_header, reading), reading.links)
    table = Table(rows, reading)
    if holds_nodes(table):
        return positions_of_links(read_nodes(table), reading.links)
    return read_positions(table)


def _is_plain_matrix(frame: Any, reading: ReadingOptions) -> bool:
    """Return whether a data frame can be read as an array, because its columns are merely numbered."""
    has_numbered_columns = frame.columns.dtype.kind in "iuf" and frame.index.nlevels == 1
    return has_numbered_columns and not reading.columns and not _has_numbered_links(frame, reading)


def _has_numbered_links(frame: Any, reading: ReadingOptions) -> bool:
    """Return whether a data frame of cross gains or of hearing uses numbers as the labels of its links.

    The numbers are labels if either axis differs from pandas' default of 0, 1, 2 and so on.
    """
    is_matrix = reading.kind in ("cross_gains", "hears") and not reading.columns
    if not (is_matrix and frame.columns.dtype.kind in "iu"):
        return False
    return any(list(axis) != list(range(len(axis))) for axis in (frame.index, frame.columns))


def _checked_array(values: np.ndarray, label: str, reading: ReadingOptions) -> np.ndarray:
    """Check an array that did not come from a table, and put its axes in the standard order."""
    if reading.kind == "positions":  # The caller decides whether the array has a use for `links`.
        reading = reading._replace(links=())
    reading.refuse_table_options(label)
    if values.dtype.kind not in NUMERIC_KINDS or values.size == 0:
        raise InputError(
            f"Expected numbers in {label}, but found {values.size} values of type {values.dtype}. Give a "
            "numeric array that is not empty."
        )
    axes = reading.standard_axes
    if values.ndim > len(axes):
        raise InputError(
            f"Without its axes of length 1, {label} has shape {values.shape}, but only "
            f"{'s, '.join(axes[:-1])}s and {axes[-1]}s can be used. Along another axis, such as antennas, "
            "pick one entry or average the power."
        )
    values = apply_axes_option(values, reading, label)
    if not reading.allows_missing:
        reject_cells(np.isnan(values), label, "is NaN", f"Put a number there.{reading.missing_hint}", axes)
    return values


def reject_cells(
    bad: np.ndarray, label: str, problem: str, fix: str, standard_axes: tuple[str, ...] = GAIN_AXES
) -> None:
    """Raise an `InputError` that gives the index of the first bad value, if any value is bad.

    Args:
        bad: A boolean array that is True for each value that cannot be used.
        label: What the message calls the input.
        problem: What is wrong with the value, such as "is negative".
        fix: One or more sentences that tell the user what to do.
        standard_axes: The names of the axes. If `bad` has fewer axes, the last names are used.
    """
    if bad.any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        axes = standard_axes[-bad.ndim :]
        place = ", ".join(f"{axis} {position}" for axis, position in zip(axes, index, strict=False))
        raise InputError(f"In {label}, the value at {place} (counting from 0) {problem}. {fix}")


def _read_file(path: Path, reading: ReadingOptions) -> LoadedArray:
    # In TOML, a Windows path such as "data\new.csv" turns into text with a control character.
    if not path.exists() and any(character < " " for character in str(path)):
        raise InputError(f"{str(path)!r} does not exist. {BACKSLASH_HINT}")
    require_file(path)
    suffix = path.suffix.lower()
    data = None  # An ordinary binary file is read straight from the disk, without a copy in memory.
    if is_stream(path) or suffix not in _BINARY_SUFFIXES:
        data, suffix = _contents_and_suffix(path)
    if reading.array is not None and suffix not in (".npz", ".mat", ".xlsx"):
        raise InputError(f"{path} holds one array only. Leave out array={reading.array}.")
    if data is None or suffix in _BINARY_SUFFIXES:
        return _read_binary(path, data, suffix, reading)
    if suffix == ".xml":
        if reading.kind != "positions":
            raise InputError(
                f"{path} is XML, which can hold only positions from SUMO. Give a table or an array."
            )
        return positions_of_links(read_sumo_xml(data, path, reading), reading.links)
    if suffix != ".xlsx":
        return _read_rows(Rows(data, path), reading)
    rows = read_sheet(data, path, reading.array, reading.kind)
    loaded = _read_rows(rows, reading)
    return loaded._replace(layout=f"sheet {rows.title}; {loaded.layout}")


def _contents_and_suffix(path: Path) -> tuple[bytes, str]:
    """Return a file's bytes, unpacked if it is a gzip file, and the suffix that says how to parse them."""
    suffix = path.suffix.lower()
    if suffix and suffix not in (*_TEXT_SUFFIXES, ".xlsx", ".xml", ".gz") and not is_stream(path):
        raise InputError(f"{path} is of an unknown kind. Save it as .npy, .npz, .mat, .xlsx, .csv or .tsv.")
    data = read_bytes(path, _MEMORY_PER_BYTE)
    if suffix == ".gz" or data.startswith(_GZIP_SIGNATURE):
        data = unzipped(data, path, _MEMORY_PER_BYTE)
        suffix = Path(path.stem).suffix.lower()
    if suffix not in (*_TEXT_SUFFIXES, *_BINARY_SUFFIXES, ".xlsx", ".xml"):
        suffix = _suffix_from_contents(data)
    return data, suffix


def _suffix_from_contents(data: bytes) -> str:
    for signature, suffix in _SUFFIX_BY_SIGNATURE.items():
        if data.startswith(signature):
            # A workbook is a zip archive, as an .npz file is, so both start with the same bytes.
            return ".xlsx" if suffix == ".npz" and b"xl/workbook.xml" in data else suffix
    return ".xml" if data.startswith((b"<?xml", b"<fcd-export")) else ".txt"


def _read_binary(path: Path, data: bytes | None, suffix: str, reading: ReadingOptions) -> LoadedArray:
    """Read an .npy, .npz or .mat file from `data`, or from the disk if `data` is None."""
    try:
        with path.open("rb") if data is None else io.BytesIO(data) as file:
            if suffix == ".npy":
                values, array_name = read_npy(file, path), "an array"
            elif suffix == ".npz":
                values, array_name = read_npz(file, path, reading)
            else:
                values, array_name = read_mat(file, path, reading)
    except (InputError, PermissionError):
        raise
    except DAMAGE as error:
        raise InputError(f"{path} is damaged or is not a {suffix} file ({error}). Save it again.") from None
    values = without_spare_axes(values, reading)
    axes = ", ".join(f"{axis}s" for axis in reading.axes or reading.standard_axes[-values.ndim :])
    loaded = LoadedArray(_checked_array(values, str(path), reading), str(path), f"{array_name} of {axes}")
    if not reading.axes and reading.standard_axes == GAIN_AXES:
        _warn_if_last_axis_may_be_time(values, path, suffix)
        _warn_of_suspicious_row_or_column(values, path, reading.kind)
    return loaded


def _warn_if_last_axis_may_be_time(values: np.ndarray, path: Path, suffix: str) -> None:
    # MATLAB users usually put time last, so a smaller ratio is enough for a warning there.
    suspicious_ratio = 4 if suffix == ".mat" else 64
    if values.ndim == 3 and values.shape[2] > suspicious_ratio * max(values.shape[:2]) > 4:
        warn(
            f"{path} has shape {values.shape}, which is read as {values.shape[2]} channels. If its last axis "
            "is time, add --axes users,channels,snapshots; if not, --axes snapshots,users,channels."
        )


def _warn_of_suspicious_row_or_column(values: np.ndarray, path: Path, kind: str) -> None:
    """Warn of the first column or row of a matrix that seems to hold ids, times or totals."""
    if values.ndim != 2:
        return
    for part, matrix in (("column", values), ("row", values.T)):
        if anomalies := suspicious_columns(matrix, kind):
            first = anomalies[0]
            warn(
                f"In {path}, {part} {first.column} (counting from 0) {first.reason}. If it holds no values, "
                "remove it; if it does, add --axes users,channels."
            )
            return
