"""Files that hold several arrays: NumPy's .npz, and MATLAB's .mat in all its versions."""

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError, require_extra, unknown, warn
from eeca_gym.readers.reading import AXES, Reading
from eeca_gym.storage.formats import BYTES_PER_VALUE, npy_header, read_npy

Named = tuple[np.ndarray, str]
_HEADER_BYTES, _COMPRESSED = 128, 15  # of a MATLAB file before 7.3
_BYTES_PER_STORED_BYTE = 4


def _choose(path: Path, shapes: dict[str, tuple[int, ...]], reading: Reading) -> str:
    """Beside a matrix, scalars and vectors are settings or labels. One file can hold a whole network."""
    if reading.array is None and reading.order != AXES and reading.kind in shapes:
        return reading.kind
    if (name := reading.array) is not None:
        if name not in shapes:
            raise unknown(f"array in {path}:", name, shapes)
        return name
    if not shapes:
        raise InputError(
            f"{path} holds no numeric array. MATLAB's tables are not read: save table2array of one."
        )
    spanned = {key: min(sum(size > 1 for size in shape), 2) for key, shape in shapes.items()}
    names = [key for key, axes in spanned.items() if axes == max(spanned.values())]
    top = [key for key in names if not set(key) & set(".({")]
    several = f"{path} holds several arrays: {', '.join(names[:20])}."
    if len(names) > 1 and len(top) != 1:
        raise InputError(f"{several} Pick one with --array NAME (array= in Python).")
    chosen = (top or names)[0]
    if len(names) > 1 or spanned[chosen] < 2 <= len(shapes):
        warn(f"Of the arrays in {path}, {chosen} is read. Confirm or change that with --array NAME.")
    return chosen


def require_fits(shape: tuple[int, ...], path: Path) -> None:
    require_memory(math.prod(shape) * BYTES_PER_VALUE, f"The array in {path}")


def read_npz(file: IO[bytes], path: Path, reading: Reading) -> Named:
    with zipfile.ZipFile(file) as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        headers = {key: npy_header(archive.open(members[key])) for key in members if reading.array is None}
        numeric = {key: shape for key, (shape, dtype) in headers.items() if dtype.kind in "biufc"}
        chosen = _choose(path, numeric or dict.fromkeys(members, ()), reading)
        with archive.open(members[chosen]) as member:
            return read_npy(member, path), chosen


def read_mat(file: IO[bytes], path: Path, reading: Reading) -> Named:
    from scipy import sparse
    from scipy.io import matlab

    name = reading.array
    try:
        version = matlab.matfile_version(file)[0]
        if version == 2:
            return _read_hdf5(file, path, reading)
        wanted = None if name is None else [name.split(".")[0].split("(")[0].split("{")[0]]
        sizes = [size for key, size in _stored_sizes(file) if not wanted or key in wanted] if version else []
        require_memory(sum(sizes) * _BYTES_PER_STORED_BYTE, f"The arrays in {path}")
        with warnings.catch_warnings(action="ignore"):  # about objects that SciPy cannot read
            loaded = matlab.loadmat(file, variable_names=wanted)
    except matlab.MatReadError as error:
        raise ValueError(error) from None
    variables = {key: value for key, value in loaded.items() if not key.startswith("__")}
    arrays = dict(leaf for key, value in variables.items() for leaf in _leaves(key, value))
    if name is not None and not variables:
        raise unknown(
            f"array in {path}:", name, [key for key, _ in _stored_sizes(file) if key] if version else []
        )
    chosen = _choose(path, {key: array.shape for key, array in arrays.items()}, reading)
    require_fits(arrays[chosen].shape, path)
    return arrays[chosen].toarray() if sparse.issparse(arrays[chosen]) else arrays[chosen], chosen


def _stored_sizes(file: IO[bytes]) -> list[tuple[str, int]]:
    """Each variable's name and unpacked bytes. SciPy's own listing stops at a string, and skips structs."""
    file.seek(_HEADER_BYTES - 2)
    order, found = "<" if file.read(2) == b"IM" else ">", []
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        start = file.read(min(size, 1024))
        file.seek(size - len(start), 1)
        start = zlib.decompressobj().decompress(start, 512) if kind == _COMPRESSED else tag + start
        words = struct.unpack(f"{order}128I", start[:512].ljust(512, b"\0"))
        at = min(8 + 2 * math.ceil(words[7] / 8), 126)  # the name follows the flags and the dimensions
        first, length = (4 * at + 4, words[at] >> 16) if words[at] >> 16 else (4 * at + 8, words[at + 1])
        found.append((start[first : first + length].decode("latin-1"), words[1]))
    file.seek(0)
    return found


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The numeric arrays in a variable, named as MATLAB would reach them."""
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction") or not hasattr(value, "dtype"):
        return
    if value.dtype.kind in "biufc":
        if math.prod(value.shape):
            yield name, value
    elif value.dtype.kind in "OV":
        for index, item in enumerate(value.ravel("F"), 1):
            if value.dtype.names:
                for field in value.dtype.names:
                    yield from _leaves(f"{name}{f'({index})' * (value.size > 1)}.{field}", item[field])
            else:
                yield from _leaves(f"{name}{{{index}}}", item)


def _read_hdf5(file: IO[bytes], path: Path, reading: Reading) -> Named:
    """MATLAB 7.3. HDF5 lists the axes in reverse."""
    require_extra("files", "h5py")
    import h5py
    from scipy import sparse

    items, shapes = {}, dict[str, tuple[int, ...]]()

    def note(key: str, item: Any) -> None:
        key, kind = key.replace("/", "."), np.bytes_(item.attrs.get("MATLAB_class", b""))
        if key.startswith("#") or not kind.startswith((b"double", b"single", b"int", b"uint", b"logical")):
            return
        if "MATLAB_sparse" in item.attrs:
            items[key], shapes[key] = item, (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        elif isinstance(item, h5py.Dataset) and "MATLAB_empty" not in item.attrs:
            items[key], shapes[key] = item, item.shape[::-1]

    def values(dataset: Any) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            raise ValueError("it refers to other files")
        require_fits(dataset.shape, path)
        return stored["real"] + 1j * stored["imag"] if (stored := dataset[()]).dtype.names else stored

    with h5py.File(file, "r") as root:
        root.visititems(note)
        chosen = _choose(path, shapes, reading)
        require_fits(shapes[chosen], path)
        if isinstance(item := items[chosen], h5py.Dataset):
            return values(item).T, chosen
        matrix = sparse.csc_array(tuple(values(item[part]) for part in ("data", "ir", "jc")), shapes[chosen])
        matrix.check_format()
        return matrix.toarray(), chosen
