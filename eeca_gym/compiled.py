"""The one Numba configuration, and the array alias used throughout."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_OWN_IMPORT = re.compile(r"^from (eeca_gym[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Choosing a float by a flag compiles to a branch, which random actions make unpredictable.
# Kernels on the hot path look the float up instead.
_AS_FLOAT = np.array([0.0, 1.0])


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


@kernel
def as_float(flag: bool) -> float:
    return _AS_FLOAT[np.uint64(flag)]
