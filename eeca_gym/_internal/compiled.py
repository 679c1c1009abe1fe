"""The one Numba configuration, and small compiled operations on arrays."""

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


CELLS_AT_ONCE = 4096  # users times channels; more would outgrow the cache


@kernel
def _gather(matrix: Array, network: Array, channel: Array, mask: Array, out: Array) -> None:
    for row in range(out.shape[0]):
        for n in range(out.shape[1]):
            out[row, n] = matrix[np.uint64(network[row]), n, np.uint64(max(channel[row, n], 0))]
    flat, kept = out.ravel(), mask.ravel()
    for i in range(len(flat)):  # on its own, this loop vectorises and so does not branch
        flat[i] = flat[i] if kept[i] else 0.0


def on_channel(matrix: Array, channel: Array, mask: Array, network: Array | None = None) -> Array:
    """Each user's entry for its channel, and 0 outside the mask. `network` is that of each row."""
    out = np.empty(channel.shape)
    _gather(matrix, np.arange(len(out)) if network is None else network, channel, mask, out)
    return out


@kernel
def sum_over_users(values: Array) -> Array:
    """Several times faster than NumPy on short rows."""
    totals = np.empty(len(values))
    for b in range(len(values)):
        total = 0.0
        for n in range(values.shape[1]):
            total += values[b, n]
        totals[b] = total
    return totals


def ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    """top / bottom, and `otherwise` where the bottom is 0."""
    return np.divide(top, bottom, out=np.full(np.shape(top), otherwise), where=bottom > 0)


def parts(rows: int, channels: int) -> list[slice]:
    """Ranges of rows for a neural network to take at once."""
    size = max(CELLS_AT_ONCE // channels, 1)
    return [slice(first, first + size) for first in range(0, rows, size)]
