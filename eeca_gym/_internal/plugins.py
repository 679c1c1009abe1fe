"""Load, name and call the user's own code, and report its failures in one clear line.

A plugin is a function or class of the user's that a setting holds, such as a fading model or a reward. The
user gives either the object itself, or its name in the form "module:object". For example, "mine:rician"
names the function `rician` in the file mine.py.
"""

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

# This pattern matches a name of the form "module:object".
OBJECT_NAME = re.compile(r"[\w.]+:[\w.]+")


def import_object(name: str) -> Any:
    """Import and return the object that "module:object" names. The module may be in the current folder."""
    module, _, attributes = name.partition(":")
    # An installed command, unlike `python -m`, does not have the current folder on its path.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        target = importlib.import_module(module.removesuffix(".py"))
    except ImportError as error:
        raise InputError(f"Cannot import {module} ({error}). Run from its folder, or install it.") from None
    except Exception as error:
        raise InputError(f"Importing {module} raised {describe_error(error)}. Fix that first.") from error
    for attribute in attributes.split("."):
        if not hasattr(target, attribute):
            public_names = [other for other in dir(target) if not other.startswith("_")]
            raise unknown(f"object in {module}:", attribute, public_names)
        target = getattr(target, attribute)
    return target


def is_plugin(value: Any) -> bool:
    """Return whether a setting's value is the user's own code, as opposed to a built-in choice."""
    return callable(value) or (isinstance(value, str) and ":" in value)


class Plugin:
    """A user's function that a setting holds, together with the name by which runs and errors refer to it.

    Args:
        setting: The name of the setting, such as "fading".
        source: A function, a callable object or a class of callable objects, or its name as "module:object".

    Attributes:
        name: The text "module:object", or a description in angle brackets if the code cannot be imported.
    """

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
        """Whether `name` has the form "module:object", so that a worker or a later run can import it."""
        return bool(OBJECT_NAME.fullmatch(self.name))

    @cached_property
    def source(self) -> Any:
        """The user's function, class or object, which is imported or unpickled on first use.

        Loading it late matters in a worker process. A failure then ends one job, and not the whole pool.
        """
        return import_object(self.name) if self._pickled is None else cloudpickle.loads(self._pickled)

    @cached_property
    def function(self) -> Callable[..., Any]:
        """The object to call. If the user gave a class, this is an instance built without arguments."""
        try:
            return self.source() if isinstance(self.source, type) else self.source
        except TypeError as error:
            raise self.refusal(f"cannot be built without arguments ({error}). Give an instance.") from None

    @cached_property
    def parameters(self) -> set[str]:
        """The names of the arguments that the user's function takes."""
        try:
            called = self.source.__call__ if isinstance(self.source, type) else self.source
            return set(inspect.signature(called).parameters)
        except (ValueError, TypeError):  # A compiled function may have no signature to inspect.
            return set()

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def result(self, usage: str, *arguments: Any, **keywords: Any) -> np.ndarray:
        """Call the user's function, and return its result as an array of finite numbers.

        Args:
            usage: How eeca-gym calls the function, such as "fading(rng, shape)". An error message quotes it.
            *arguments: The function's positional arguments.
            **keywords: The function's keyword arguments.

        Raises:
            InputError: If the function raises an error, or returns anything but finite numbers.
        """
        return self.checked_result(self.function, usage, *arguments, **keywords)

    def checked_result(self, function: Any, usage: str, *arguments: Any, **keywords: Any) -> np.ndarray:
        """Call `function` with the checks of `result`. It is the user's function, perhaps with settings."""
        try:
            answer = function(*arguments, **keywords)
        except Exception as error:
            raise self.refusal(f"raised {describe_error(error)}. It is called as {usage}.") from error
        try:
            values = np.asarray(answer)
        except (ValueError, TypeError, RuntimeError):
            values = np.asarray(None)  # This array is not numeric, so the next check refuses it.
        if values.dtype.kind not in "biufc" or np.ma.is_masked(answer):
            on_one_line = " ".join(repr(answer).split())
            raise self.refusal(f"returned {on_one_line:.60}. Return an array of numbers.")
        if not np.isfinite(values).all():
            raise self.refusal(f"returned {values[~np.isfinite(values)][0]}. Return finite numbers.")
        return values

    def refusal(self, problem: str) -> InputError:
        """Build an error that names this plugin. `problem` continues the sentence, as in "returned nan."."""
        return InputError(f"The {self.setting} {self.name} {problem}")

    def __repr__(self) -> str:
        return self.name

    def __eq__(self, other: object) -> bool:
        """Compare the code as well as the name, because two different lambdas may have the same name."""
        return isinstance(other, Plugin) and self.name == other.name and self.source == other.source

    def __hash__(self) -> int:
        return hash(self.name)

    def __deepcopy__(self, memo: Any) -> "Plugin":
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Serialise the code with cloudpickle, unless it was given by name.

        Plain pickle, which the processes of a vector environment use, cannot serialise a lambda.
        """
        pickled = None if self._by_name else cloudpickle.dumps(self.source)
        return {"setting": self.setting, "name": self.name, "_by_name": self._by_name, "_pickled": pickled}


def name_of(source: Any) -> str:
    """Return "module:object" if that name leads to this object, or else a description in angle brackets."""
    # Memory addresses are removed, because they differ between runs.
    name = " ".join(re.sub(r" at 0x\w+", "", _description(source)).split())
    module, _, attributes = name.partition(":")
    target = sys.modules.get(module)
    for attribute in attributes.split("."):
        target = getattr(target, attribute, None)
    return name if target is source else f"<{name}>"


def _description(source: Any) -> str:
    """Describe a function, class, method, partial or instance, starting with its module and a colon."""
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
    """Describe an error from the user's code in one line, with its type, its place and its message.

    The place is needed because the command line shows no traceback.
    """
    return f"{type(error).__name__}{place_of(error)} ({' '.join(str(error).split()).rstrip('.')})"


def place_of(error: Exception) -> str:
    """Return text such as " at mine.py, line 3" for the user's line that led to an error, or "" if none."""
    # The first frame is the code in eeca-gym that caught the error.
    for frame in traceback.extract_tb(error.__traceback__)[1:]:
        is_dataclass_init = (frame.filename, frame.name) == ("<string>", "__init__")
        if "importlib" not in frame.filename and not is_dataclass_init:
            return f" at {Path(frame.filename).name}, line {frame.lineno}"
    return ""
