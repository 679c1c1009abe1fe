"""A disk cache for compiled kernels, which replaces Numba's own cache.

Numba's cache has two weaknesses. First, it only notices edits to a kernel's own file, although the compiled
code also contains functions and constants from other files. Second, it trusts its files, so one damaged file
stops every later run.

Here the name of each file contains a digest, which is a short hash, of the kernel's code and of everything
that the kernel uses. An edit therefore leads to a new name. Each file also starts with a checksum of its
content, and a file that fails its checksum is compiled again.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_PACKAGE = "eeca_gym"
_CHECKSUM_BYTES = 32  # This is the length of a SHA-256 hash.


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _fingerprint(value: Any, names: tuple[str, ...] = ()) -> Any:
    """Reduce a global value that a kernel uses to data whose `repr` changes whenever the value does.

    If the value is a module of eeca-gym, only its attributes that are listed in `names` count.
    """
    value = getattr(value, "py_func", value)  # A compiled kernel keeps its Python function here.
    if isinstance(value, ModuleType):
        used = [name for name in names if name in vars(value) and value.__name__.startswith(_PACKAGE)]
        return value.__name__, [_fingerprint(vars(value)[name]) for name in used]
    if isinstance(value, FunctionType) and value.__module__.startswith(_PACKAGE):
        return _function_digest(value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.tolist()
    if isinstance(value, type) or callable(value):
        return value.__name__, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
    return value


def _instructions(code: CodeType, scope: dict[str, Any]) -> Iterator[Any]:
    """Yield the bytecode, names and constants of a piece of code, and the globals in `scope` that it uses."""
    yield code.co_code, code.co_names, code.co_varnames
    for constant in code.co_consts:
        yield list(_instructions(constant, scope)) if isinstance(constant, CodeType) else constant
    yield [_fingerprint(scope[name], code.co_names) for name in code.co_names if name in scope]


@cache
def _function_digest(function: FunctionType) -> str:
    """Return a digest that changes with the function's code and with all that it uses, even indirectly."""
    return _digest(*_instructions(function.__code__, function.__globals__), function.__defaults__)


def _field_names(numba_type: Any) -> Any:
    """Return the field names and the module of a named tuple's type, and of any types nested in it.

    Numba's own name for the type leaves these out, so it cannot tell two such named tuples apart.
    """
    fields = getattr(numba_type, "fields", None)
    module = getattr(getattr(numba_type, "instance_class", None), "__module__", None)
    return (fields, module), [_field_names(inner) for inner in getattr(numba_type, "types", ())]


class KernelCache(FunctionCache):
    """The cache of one kernel, with a file for each signature (combination of argument types).

    There is no index file, so several processes can share the cache without a lock.

    Args:
        function: The kernel's Python function.
        options: The options with which Numba compiles it.
    """

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function)
        self._options = options

    def _path(self, signature: Any, codegen: Any) -> Path:
        """Return the file for a signature, named as kernel.code_digest.build_digest.nbc.

        The build digest covers the argument types, the processor, and the versions of Numba and NumPy.
        """
        function = self._py_func
        name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
        arguments = [(str(kind), _field_names(kind)) for kind in signature]
        build = _digest(arguments, codegen.magic_tuple(), numba.__version__, np.__version__)
        code = _digest(_function_digest(function), self._options)
        return Path(self.cache_path, f"{name}.{code}.{build}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code for a signature, or None if Numba must compile it."""
        context.refresh()
        # The file may be missing, or it may name a type that has since moved.
        with suppress(OSError, ImportError, AttributeError):
            stored = self._path(signature, context.codegen()).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(content).digest():
                return self._impl.rebuild(context, pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the compiled code for a signature, and delete the files of the kernel's earlier versions."""
        if not self._impl.check_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        content = dumps(self._impl.reduce(compiled))
        name, version, *_ = path.name.rsplit(".", 3)
        with suppress(OSError):  # If the disk is full, the next run simply compiles again.
            partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(path)
            all_versions = set(path.parent.glob(f"{name}.*"))
            this_version = set(path.parent.glob(f"{name}.{version}.*"))
            for outdated in all_versions - this_version:
                outdated.unlink()
