"""The one Numba configuration, and the array alias used throughout."""

from collections.abc import Callable, Sized
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from eeca_gym._internal.kernel_cache import KernelCache

Array = NDArray[Any]
Fields = tuple[Any, ...]  # of a named tuple; a kernel takes a plain one microseconds sooner
Function = TypeVar("Function", bound=Callable[..., Any])

# Choosing a float by a flag compiles to a branch, which random actions make unpredictable.
# Kernels on the hot path look the float up instead.
_AS_FLOAT = np.array([0.0, 1.0])
_LONGEST_UNROLLED_ROW = 64
_SMALLEST_UNROLLED_BATCH = 4096  # numbers; for fewer, compiling once more would not pay


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. No fast-math, so results match NumPy's."""
    compiled: Any = numba.njit(error_model="numpy")(function)
    with suppress(RuntimeError):  # there is nowhere to write a cache
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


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
