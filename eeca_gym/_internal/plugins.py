"""The user's own code, given as an object or as module:object."""

import importlib
import inspect
import os
import re
import sys
import traceback
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from eeca_gym.errors import InputError, unknown

OBJECT_NAME = re.compile(r"[\w.]+:[\w.]+")


def import_object(name: str) -> Any:
    module, _, attributes = name.partition(":")
    if os.getcwd() not in sys.path:  # installed commands leave the current folder out
        sys.path.append(os.getcwd())
    try:
        found = importlib.import_module(module.removesuffix(".py"))
    except ImportError as error:
        raise InputError(f"Cannot import {module} ({error}). Run from its folder, or install it.") from None
    except Exception as error:
        raise InputError(f"Importing {module} raised {describe_error(error)}. Fix that first.") from error
    for attribute in attributes.split("."):
        if not hasattr(found, attribute):
            raise unknown(f"object in {module}:", attribute, [n for n in dir(found) if not n.startswith("_")])
        found = getattr(found, attribute)
    return found


def is_plugin(value: Any) -> bool:
    """Whether a setting's value stands for the user's code, and not for one of our choices."""
    return callable(value) or (isinstance(value, str) and ":" in value)


class Plugin:
    """A function that a setting holds. Runs record its `name`, and every error about it gives that name."""

    def __init__(self, setting: str, source: Any) -> None:
        self.setting = setting
        self._pickled: bytes | None = None
        self._by_name = isinstance(source, str)
        self.name = source.replace(".py:", ":") if self._by_name else name_of(source)
        if not self._by_name:
            self.source = source
        elif not self.importable:
            raise InputError(
                f"Cannot import {setting} {source}. Write module:object, as in mine:Name for the file "
                "mine.py, or pass the function or class itself in Python."
            )
        self._check_source()

    def _check_source(self) -> None:
        if not callable(self.function):
            raise self.refusal(f"is a {type(self.function).__name__}, not a function. Name a function.")

    @property
    def importable(self) -> bool:
        return bool(OBJECT_NAME.fullmatch(self.name))

    @cached_property
    def source(self) -> Any:
        """A worker loads it on first use, so that a failure is its job's error and not the pool's."""
        return import_object(self.name) if self._pickled is None else cloudpickle.loads(self._pickled)

    @cached_property
    def function(self) -> Callable[..., Any]:
        try:
            return self.source() if isinstance(self.source, type) else self.source
        except TypeError as error:
            raise self.refusal(f"cannot be built without arguments ({error}). Give an instance.") from None

    @cached_property
    def parameters(self) -> set[str]:
        try:
            called = self.source.__call__ if isinstance(self.source, type) else self.source
            return set(inspect.signature(called).parameters)
        except (ValueError, TypeError):  # a compiled function may not tell
            return set()

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def result(self, usage: str, *arguments: Any, **keywords: Any) -> np.ndarray:
        """What it returns, as finite numbers. `usage` is how we call it."""
        return self.checked_result(self.function, usage, *arguments, **keywords)

    def checked_result(self, function: Any, usage: str, *arguments: Any, **keywords: Any) -> np.ndarray:
        try:
            answer = function(*arguments, **keywords)
        except Exception as error:
            raise self.refusal(f"raised {describe_error(error)}. It is called as {usage}.") from error
        try:
            values = np.asarray(answer)
        except (ValueError, TypeError, RuntimeError):
            values = np.asarray(None)
        if values.dtype.kind not in "biufc" or np.ma.is_masked(answer):
            raise self.refusal(f"returned {' '.join(repr(answer).split()):.60}. Return an array of numbers.")
        if not np.isfinite(values).all():
            raise self.refusal(f"returned {values[~np.isfinite(values)][0]}. Return finite numbers.")
        return values

    def refusal(self, problem: str) -> InputError:
        return InputError(f"The {self.setting} {self.name} {problem}")

    def __repr__(self) -> str:
        return self.name

    def __eq__(self, other: object) -> bool:
        """Two lambdas may share a name."""
        return isinstance(other, Plugin) and self.name == other.name and self.source == other.source

    def __hash__(self) -> int:
        return hash(self.name)

    def __deepcopy__(self, memo: Any) -> "Plugin":
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Plain pickle, as between a vector's processes, cannot carry a lambda."""
        pickled = None if self._by_name else cloudpickle.dumps(self.source)
        return {"setting": self.setting, "name": self.name, "_by_name": self._by_name, "_pickled": pickled}


def name_of(source: Any) -> str:
    """module:object if importing that gives it back, and otherwise a description in angle brackets."""
    name = " ".join(re.sub(r" at 0x\w+", "", _description(source)).split())  # addresses differ between runs
    module, _, attributes = name.partition(":")
    found = sys.modules.get(module)
    for attribute in attributes.split("."):
        found = getattr(found, attribute, None)
    return name if found is source else f"<{name}>"


def _description(source: Any) -> str:
    if isinstance(source, partial):
        given = [*map(repr, source.args), *(f"{name}={value!r}" for name, value in source.keywords.items())]
        return f"{_description(source.func)}({', '.join(given)})"
    if inspect.ismethod(source):
        return f"{_description(source.__self__)}.{source.__name__}"
    if hasattr(source, "__qualname__"):
        return f"{getattr(source, '__module__', None)}:{source.__qualname__}"
    kind = type(source)
    instance = f"{kind.__qualname__}()" if kind.__repr__ is object.__repr__ else repr(source)
    return f"{kind.__module__}:{instance}"


def describe_error(error: Exception) -> str:
    """Name the error with the line of the user's code, since the command line shows no traceback."""
    return f"{type(error).__name__}{place_of(error)} ({' '.join(str(error).split()).rstrip('.')})"


def place_of(error: Exception) -> str:
    """Return words such as " at mine.py, line 3" for the line of the user's code that raised the error."""
    frames = (
        each
        for each in traceback.extract_tb(error.__traceback__)[1:]
        # The second is the __init__ that a dataclass generates.
        if "importlib" not in each.filename and (each.filename, each.name) != ("<string>", "__init__")
    )
    return next((f" at {Path(frame.filename).name}, line {frame.lineno}" for frame in frames), "")
