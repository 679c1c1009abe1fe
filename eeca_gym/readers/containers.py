"""Reading one array from a file that may hold several: NumPy's .npz, or any version of MATLAB's .mat.

The size of an array is checked against the memory limit before the array is unpacked.
"""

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
from eeca_gym.readers.reading import GAIN_AXES, ReadingOptions
from eeca_gym.storage.formats import BYTES_PER_VALUE, npy_header, read_npy

ArrayAndName = tuple[np.ndarray, str]
NUMERIC_KINDS = "biufc"  # These are NumPy's codes for boolean, signed, unsigned, float and complex dtypes.

# SciPy gives MATLAB's file formats these version numbers. Formats 5 to 7 have the number 1.
_MATLAB_4 = 0
_MATLAB_7_3 = 2
# In formats 5 to 7, the variables follow a header of this size, and this type code marks a compressed one.
_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15
_MEMORY_PER_STORED_BYTE = 4
_NUMERIC_MATLAB_CLASSES = (b"double", b"single", b"int", b"uint", b"logical")


def _choose_array(path: Path, shapes: dict[str, tuple[int, ...]], reading: ReadingOptions) -> str:
    """Return the name of the array to read, given the shape of each array in the file.

    The option `array` decides if it is given. Otherwise, a part of a network is taken from the array that is
    named like its setting, so that one file can hold a whole network. Failing that, a matrix is preferred to
    a vector and a vector to a scalar, because the smaller arrays are usually labels or settings.
    """
    if reading.array is not None:
        if reading.array not in shapes:
            raise unknown(f"array in {path}:", reading.array, shapes)
        return reading.array
    if reading.standard_axes != GAIN_AXES and reading.kind in shapes:
        return reading.kind
    if not shapes:
        raise InputError(
            f"{path} holds no numeric array. A MATLAB table cannot be read, so convert it with table2array "
            "before you save it."
        )

    # The rank is 0 for a scalar, 1 for a vector, and 2 for a matrix or an array with more axes.
    ranks = {name: min(sum(size > 1 for size in shape), 2) for name, shape in shapes.items()}
    highest_rank = max(ranks.values())
    candidates = [name for name, rank in ranks.items() if rank == highest_rank]
    # An array inside a struct or a cell has a name such as data.H, runs(2).H or cells{1}.
    top_level = [name for name in candidates if not set(name) & set(".({")]
    if len(candidates) > 1 and len(top_level) != 1:
        raise InputError(
            f"{path} holds several arrays: {', '.join(candidates[:20])}. Pick one with --array NAME "
            "(array= in Python)."
        )
    chosen = (top_level or candidates)[0]
    if len(candidates) > 1 or (highest_rank < 2 and len(shapes) > 1):
        warn(
            f"{path} holds more than one array, and {chosen} is the one that is read. Confirm or change that "
            "with --array NAME."
        )
    return chosen


def require_array_fits(shape: tuple[int, ...], path: Path) -> None:
    """Refuse an array of this shape, from the file at `path`, if it would exceed the memory limit."""
    require_memory(math.prod(shape) * BYTES_PER_VALUE, f"The array in {path}")


def read_npz(file: IO[bytes], path: Path, reading: ReadingOptions) -> ArrayAndName:
    """Return one array from an open .npz file, and its name. `path` is only used in messages."""
    with zipfile.ZipFile(file) as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        numeric_shapes = {}
        if reading.array is None:  # The shapes are only needed if the user has not picked an array.
            for name, member in members.items():
                shape, dtype = npy_header(archive.open(member))
                if dtype.kind in NUMERIC_KINDS:
                    numeric_shapes[name] = shape
        chosen = _choose_array(path, numeric_shapes or dict.fromkeys(members, ()), reading)
        with archive.open(members[chosen]) as member_file:
            return read_npy(member_file, path), chosen


def read_mat(file: IO[bytes], path: Path, reading: ReadingOptions) -> ArrayAndName:
    """Return one dense array from an open .mat file, and its name. `path` is only used in messages."""
    from scipy import sparse
    from scipy.io import matlab

    try:
        version = matlab.matfile_version(file)[0]
        if version == _MATLAB_7_3:
            return _read_hdf5(file, path, reading)
        wanted = None if reading.array is None else [_variable_of(reading.array)]
        stored = [] if version == _MATLAB_4 else _stored_variables(file)
        wanted_bytes = sum(size for name, size in stored if wanted is None or name in wanted)
        require_memory(wanted_bytes * _MEMORY_PER_STORED_BYTE, f"The arrays in {path}")
        with warnings.catch_warnings(action="ignore"):  # SciPy warns about objects that it cannot read.
            contents = matlab.loadmat(file, variable_names=wanted)
    except matlab.MatReadError as error:
        raise ValueError(error) from None  # The caller reports a ValueError as a damaged file.

    variables = {name: value for name, value in contents.items() if not name.startswith("__")}
    if reading.array is not None and not variables:
        raise unknown(f"array in {path}:", reading.array, [name for name, _ in stored if name])
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        arrays.update(_numeric_arrays_in(name, value))
    chosen = _choose_array(path, {name: array.shape for name, array in arrays.items()}, reading)
    array = arrays[chosen]
    require_array_fits(array.shape, path)
    return (array.toarray() if sparse.issparse(array) else array), chosen


def _variable_of(array_name: str) -> str:
    """Return the variable that holds an array, such as "runs" for "runs(2).H"."""
    return array_name.split(".")[0].split("(")[0].split("{")[0]


def _stored_variables(file: IO[bytes]) -> list[tuple[str, int]]:
    """Return the name and the unpacked size in bytes of each variable in a MATLAB file of format 5 to 7.

    SciPy's own listing cannot be used, because it stops at a string and skips structs.
    """
    file.seek(_MAT_HEADER_BYTES - 2)
    byte_order = "<" if file.read(2) == b"IM" else ">"
    variables = []
    # Each variable starts with a tag of 8 bytes, which holds a type code and the stored size.
    while len(tag := file.read(8)) == 8:
        type_code, stored_size = struct.unpack(f"{byte_order}II", tag)
        start = file.read(min(stored_size, 1024))
        file.seek(stored_size - len(start), 1)
        # A compressed variable unpacks to an ordinary one, with a tag of its own.
        start = zlib.decompressobj().decompress(start, 512) if type_code == _MAT_COMPRESSED else tag + start
        variables.append(_name_and_size(start, byte_order))
    file.seek(0)
    return variables


def _name_and_size(start: bytes, byte_order: str) -> tuple[str, int]:
    """Return a variable's name and its size in bytes, given the first bytes of the unpacked variable."""
    # In 32-bit words, the layout is: the variable's tag (0 and 1), its flags (2 to 5), the tag of its
    # dimensions (6 and 7), the dimensions padded to a multiple of 8 bytes, and then the tag of its name.
    words = struct.unpack(f"{byte_order}128I", start[:512].ljust(512, b"\0"))
    name_tag = min(8 + 2 * math.ceil(words[7] / 8), 126)
    # The tag of a short name is a single word, whose upper half holds the length.
    short_length = words[name_tag] >> 16
    if short_length:
        offset, length = 4 * name_tag + 4, short_length
    else:
        offset, length = 4 * name_tag + 8, words[name_tag + 1]
    return start[offset : offset + length].decode("latin-1"), words[1]


def _numeric_arrays_in(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield (name, array) for each non-empty numeric array in a variable, searching its structs and cells.

    Each name is the MATLAB expression that reaches the array, such as data.H, runs(2).H or cells{1}.
    """
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction") or not hasattr(value, "dtype"):
        return
    if value.dtype.kind in NUMERIC_KINDS:
        if math.prod(value.shape):
            yield name, value
    elif value.dtype.kind in "OV":  # SciPy loads a cell array as objects (O), and a struct as records (V).
        for index, item in enumerate(value.ravel("F"), 1):
            if value.dtype.names:
                struct_name = f"{name}({index})" if value.size > 1 else name
                for field in value.dtype.names:
                    yield from _numeric_arrays_in(f"{struct_name}.{field}", item[field])
            else:
                yield from _numeric_arrays_in(f"{name}{{{index}}}", item)


def _read_hdf5(file: IO[bytes], path: Path, reading: ReadingOptions) -> ArrayAndName:
    """Return one dense array and its name from a MATLAB 7.3 file, which is an HDF5 file.

    HDF5 lists the axes in the reverse of MATLAB's order, so the array is transposed.
    """
    require_extra("files", "h5py")
    import h5py
    from scipy import sparse

    items: dict[str, Any] = {}
    shapes: dict[str, tuple[int, ...]] = {}

    def record_if_numeric(hdf5_path: str, item: Any) -> None:
        name = hdf5_path.replace("/", ".")
        matlab_class = np.bytes_(item.attrs.get("MATLAB_class", b""))
        # Names that start with "#" are MATLAB's internal groups, which hold the contents of cell arrays.
        if name.startswith("#") or not matlab_class.startswith(_NUMERIC_MATLAB_CLASSES):
            return
        if "MATLAB_sparse" in item.attrs:  # That attribute holds the number of rows.
            items[name] = item
            shapes[name] = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        elif isinstance(item, h5py.Dataset) and "MATLAB_empty" not in item.attrs:
            items[name] = item
            shapes[name] = item.shape[::-1]

    def read_dataset(dataset: Any) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            raise ValueError("it refers to other files")
        require_array_fits(dataset.shape, path)
        stored = dataset[()]
        return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored

    with h5py.File(file, "r") as root:
        root.visititems(record_if_numeric)
        chosen = _choose_array(path, shapes, reading)
        require_array_fits(shapes[chosen], path)
        item = items[chosen]
        if isinstance(item, h5py.Dataset):
            return read_dataset(item).T, chosen
        # A sparse matrix is stored as its values, their row indices (ir), and the start of each column (jc).
        parts = tuple(read_dataset(item[part]) for part in ("data", "ir", "jc"))
        matrix = sparse.csc_array(parts, shapes[chosen])
        matrix.check_format()
        return matrix.toarray(), chosen
