"""The one Numba configuration, and the array alias used throughout."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Choosing a float by a flag compiles to a branch, which random actions make unpredictable.
# Kernels on the hot path look the float up instead.
_AS_FLOAT = np.array([0.0, 1.0])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. No fast-math, so results match NumPy's."""
    return cast(Function, numba.njit(cache=True, error_model="numpy")(function))


@kernel
def as_float(flag: bool) -> float:
    return _AS_FLOAT[np.uint64(flag)]
