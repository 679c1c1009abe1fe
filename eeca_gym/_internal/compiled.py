"""The decorators that compile functions with Numba, and the `Array` type that the whole package uses.

A kernel is a compiled function that Python code can call. A subroutine is a function that is compiled into
the kernels that call it. The first call of a kernel waits for the compiler, so write a kernel only for work
that NumPy does badly.

Kernels often convert an index with `np.uint64`. Numba then leaves out its check for a negative index.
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
# This is the type of a kernel's argument that bundles several values. It is a plain tuple, because a named
# tuple adds microseconds to each call.
Fields = tuple[Any, ...]
Function = TypeVar("Function", bound=Callable[..., Any])
# With NumPy's error model, a division by zero gives inf or NaN instead of raising an error. No kernel is
# called from C, so Numba need not compile a wrapper for that. A kernel releases Python's lock (the GIL), so
# that several threads can run kernels at once.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}


@contextmanager
def _without_gc() -> Iterator[None]:
    """Pause the garbage collector. Numba creates so many objects that collecting them slows the compiler."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _interpreted(function: Function) -> Function:
    """Wrap a kernel to run as plain Python, for debugging with NUMBA_DISABLE_JIT=1.

    NumPy's warnings about overflows are switched off, because the compiled kernel does not give them either.
    """

    @functools.wraps(function)
    def quietly(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return cast(Function, quietly)


def kernel(function: Function) -> Function:
    """Decorate a function so that it is compiled on its first call, and cached on disk for later runs.

    Numba's fast-math option is off, so that the results match NumPy's.
    """
    return _compiled(function, _OPTIONS)


def in_place_kernel(function: Function) -> Function:
    """Decorate a kernel that only edits the arrays it is given, and neither creates nor returns any.

    Numba need not count the references to such a kernel's arrays, so a call on a single network is faster.
    """
    return _compiled(function, _OPTIONS | {"_nrt": False})


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _interpreted(function)
    compiled: Any = numba.njit(**options)(function)
    compiled.compile = _without_gc()(compiled.compile)  # A context manager also works as a decorator.
    with suppress(RuntimeError):  # Numba raises this error if it has nowhere to write a cache.
        compiled._cache = KernelCache(function, options)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """Decorate a function so that it is compiled into the kernels that call it.

    A subroutine cannot create or return arrays, so the kernel must pass it any work space. In exchange, Numba
    does not count the references to its arrays, which would take most of a search's time. When Python code
    calls the function, it runs as plain Python.
    """
    return cast(Function, register_jitable(_nrt=False, forceinline=True, no_cfunc_wrapper=True)(function))
