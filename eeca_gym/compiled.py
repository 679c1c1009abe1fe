"""The one Numba configuration, and the array alias used throughout."""

import hashlib
import re
from collections.abc import Callable, Sized
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_OWN_IMPORT = re.compile(r"^from (eeca_gym[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Choosing a float by a flag compiles to a branch, which random actions make unpredictable.
# Kernels on the hot path look the float up instead.
_AS_FLOAT = np.array([0.0, 1.0])
_LONGEST_UNROLLED_ROW = 64
_SMALLEST_UNROLLED_BATCH = 4096  # numbers; for fewer, compiling once more would not pay


@cache
def _source(module: str) -> str:
    """Empty for a package, or for a name that is no module."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text("utf-8") if path.is_file() else ""


@cache
def _sources_digest(module: str) -> str:
    """Changes with the module and with all that it imports from this package, however indirectly."""
    digest = hashlib.sha256(_source(module).encode())
    for package, names in _OWN_IMPORT.findall(_source(module)):
        inside = [] if _source(package) else [f"{package}.{name}" for name in re.findall(r"\w+", names)]
        for imported in (package, *inside):
            digest.update(_sources_digest(imported).encode())
    return digest.hexdigest()[:10]


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. No fast-math, so results match NumPy's."""
    # Numba builds in kernels and constants from other files, but watches only the function's own file.
    # It names its cache files after the function, so this name makes it watch them all.
    function.__qualname__ += f"_{_sources_digest(function.__module__)}"
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # there is nowhere to write a cache
        return cast(Function, numba.njit(error_model="numpy")(function))


def _copy_run(_: Any, source: Any, start: Any, target: Any, place: Any, count: Any) -> Any:
    """In a kernel, copies `count` numbers between flat positions of two contiguous arrays of one type.

    Numba would move a short run one number at a time.
    """
    assert source.dtype == target.dtype and source.layout == target.layout == "C"

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        origin = builder.gep(context.make_array(source)(context, builder, values[0]).data, [values[1]])
        goal = builder.gep(context.make_array(target)(context, builder, values[2]).data, [values[3]])
        size = context.get_abi_sizeof(context.get_data_type(source.dtype))
        cgutils.raw_memcpy(builder, goal, origin, values[4], size)

    return numba.void(source, numba.intp, target, numba.intp, numba.intp), generate


copy_run = cast(Callable[[Array, int, Array, int, int], None], intrinsic(_copy_run))


def row_of(array: Array) -> Sized:
    """Something as long as the array's last axis, for a kernel to take its loops' length from.

    For many short rows it is a tuple, whose length Numba compiles in, so that those loops are unrolled.
    """
    length = array.shape[-1]
    unrolled = length <= _LONGEST_UNROLLED_ROW and array.size >= _SMALLEST_UNROLLED_BATCH
    return (0,) * length if unrolled else np.empty(length, bool)


@kernel
def as_float(flag: bool) -> float:
    return _AS_FLOAT[np.uint64(flag)]
