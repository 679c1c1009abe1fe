"""The one Numba configuration, and the array alias used throughout.

A first use waits for compiling, so a kernel is only for what NumPy does badly.
"""

import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from eeca_gym._internal.kernel_cache import KernelCache

Array = NDArray[Any]
Fields = tuple[Any, ...]  # of a named tuple; a kernel takes a plain one microseconds sooner
Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


@contextmanager
def _without_gc() -> Iterator[None]:
    """Numba makes so many objects that collecting them would show in its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _interpreted(function: Function) -> Function:
    """Run a kernel as plain Python, for a debugger. As when compiled, overflows pass without a warning."""

    @functools.wraps(function)
    def quietly(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return cast(Function, quietly)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. No fast-math, so results match NumPy's."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _interpreted(function)
    compiled: Any = numba.njit(**_OPTIONS)(function)
    compiled.compile = _without_gc()(compiled.compile)
    with suppress(RuntimeError):  # there is nowhere to write a cache
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """For what only kernels call, which compiles sooner. Called from Python, it stays plain Python."""
    return cast(Function, register_jitable(function))
