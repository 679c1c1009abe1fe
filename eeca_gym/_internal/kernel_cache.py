"""Compiled kernels on disk.

Numba's own cache watches only a kernel's own file, though it builds in kernels and constants from others.
It also trusts its files, so that a damaged one stops every later run.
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

_OURS = "eeca_gym"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _described(value: Any, names: tuple[str, ...] = ()) -> Any:
    """A value as a kernel builds it in. Of one of our modules, that is these `names`."""
    value = getattr(value, "py_func", value)
    if isinstance(value, ModuleType):
        used = [name for name in names if name in vars(value) and value.__name__.startswith(_OURS)]
        return value.__name__, [_described(vars(value)[name]) for name in used]
    if isinstance(value, FunctionType) and value.__module__.startswith(_OURS):
        return _function_digest(value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.tolist()
    if isinstance(value, type) or callable(value):
        return value.__name__, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
    return value


def _instructions(code: CodeType, scope: dict[str, Any]) -> Iterator[Any]:
    yield code.co_code, code.co_names, code.co_varnames
    for constant in code.co_consts:
        yield list(_instructions(constant, scope)) if isinstance(constant, CodeType) else constant
    yield [_described(scope[name], code.co_names) for name in code.co_names if name in scope]


@cache
def _function_digest(function: FunctionType) -> str:
    """Changes with its code and with all that this uses, however indirectly."""
    return _digest(*_instructions(function.__code__, function.__globals__), function.__defaults__)


def _field_names(kind: Any) -> Any:
    """Numba's name for a named tuple leaves them out, and its module too."""
    own = getattr(kind, "fields", None), getattr(getattr(kind, "instance_class", None), "__module__", None)
    return own, [_field_names(each) for each in getattr(kind, "types", ())]


class KernelCache(FunctionCache):
    """A file for each signature, behind its checksum. With no index, processes share it without a lock."""

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._py_func
        name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
        arguments = [(str(kind), _field_names(kind)) for kind in signature]
        build = _digest(arguments, codegen.magic_tuple(), numba.__version__, np.__version__)
        return Path(self.cache_path, f"{name}.{_function_digest(function)}.{build}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(OSError, ImportError, AttributeError):  # it may name a type that has since moved
            stored = self._path(signature, context.codegen()).read_bytes()
            if stored[:32] == hashlib.sha256(stored[32:]).digest():
                return self._impl.rebuild(context, pickle.loads(stored[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        path, content = self._path(signature, compiled.codegen), dumps(self._impl.reduce(compiled))
        name, version, *_ = path.name.rsplit(".", 3)
        with suppress(OSError):  # a full disk only costs the next run its time
            partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(path)
            for outdated in set(path.parent.glob(f"{name}.*")) - set(path.parent.glob(f"{name}.{version}.*")):
                outdated.unlink()
