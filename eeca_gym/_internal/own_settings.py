"""The settings that a user's add-on, objective or rate function declares for itself.

If the user's code is a dataclass, its settings are its fields. If it is a function, its settings are its
arguments that have a default. For example, `def objective(rate, power_w, price=0.5)` declares `price`.

A scenario keeps the values in `own_settings`. They can then be set, varied and recorded by name, just like
the settings that are built into eeca-gym.
"""

import ast
import dataclasses
import hashlib
import inspect
import math
import numbers
import textwrap
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.plugins import Plugin, describe_error
from eeca_gym._internal.settings import flag
from eeca_gym.errors import InputError, check_names, real_number, whole_number

# Settings are passed as keywords to functions and environments that also have these arguments, so a user's
# setting cannot have one of these names.
ARGUMENT_NAMES = (
    *("task", "scenario", "policy", "policies", "others", "episode", "episodes", "seed", "seeds", "masks"),
    *("batch_size", "vary", "out", "resume", "workers", "ray", "quiet", "recipe", "format", "addon"),
    *("split", "horizon", "render_mode", "max_cycles", "max_episode_steps", "num_envs", "networks"),
    *("autoreset_mode", "name_or_folder"),
)
# An add-on describes itself with these class attributes, so they cannot be its settings.
ADDON_DECLARATIONS = ("features", "channel_features", "metrics")
# This stands in for the default of a setting that has none.
_REQUIRED = dataclasses.MISSING


class OwnSettings(dict[str, Any]):
    """The values of the user's own settings. They cannot be edited, since a scenario is frozen."""

    def __setitem__(self, name: str, value: Any) -> None:
        raise TypeError(f"A scenario is frozen. Use make_scenario(scenario, {name}=...) for a changed one.")

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the values as an argument of the constructor, since `__setitem__` would refuse them."""
        return type(self), (dict(self),)

    def as_json(self) -> dict[str, Any]:
        """Return the values as a plain dictionary, with lists in place of tuples."""
        return {
            name: np.array(value).tolist() if isinstance(value, tuple) else value
            for name, value in self.items()
        }


class _Declared(NamedTuple):
    """The default value and the type annotation with which the user's code declares one setting."""

    default: Any
    annotation: Any


class Configurable(Plugin):
    """A user's function or class that may declare settings of its own."""

    def _check_source(self) -> None:
        """Refuse code that cannot be called, and a class that has settings but is not a dataclass."""
        source = self.source
        if not (callable(source) or dataclasses.is_dataclass(source)):
            raise self.refusal(
                f"is an object of type {type(source).__name__}. Give a function or a class. To give an "
                "instance, write @dataclass above its class."
            )
        if isinstance(source, type) and "__dataclass_fields__" not in vars(source):
            annotations = inspect.get_annotations(source).values()
            has_fields = any("ClassVar" not in str(annotation) for annotation in annotations)
            if has_fields or ("__init__" in vars(source) and inspect.signature(source).parameters):
                raise self.refusal(
                    "has settings, but is not a dataclass. Write @dataclass above the class, and give each "
                    "setting as a field, as in share: float = 0.1."
                )

    @cached_property
    def declared(self) -> dict[str, _Declared]:
        """The default and the annotation of each setting that the code declares, by the setting's name."""
        source = self.source
        if dataclasses.is_dataclass(source):
            fields = (spec for spec in dataclasses.fields(source) if spec.init)
            return {spec.name: _Declared(_default_of(source, spec), spec.type) for spec in fields}
        if isinstance(source, type) or not self.parameters:
            return {}
        return {
            parameter.name: _Declared(parameter.default, parameter.annotation)
            for parameter in inspect.signature(source).parameters.values()
            if parameter.name != "scenario" and _is_plain(parameter.default)
        }

    def build(self, values: Mapping[str, Any]) -> Any:
        """Return a new instance of the user's class, or the user's function, with its settings filled in.

        `values` must hold every setting that this code declares. Any other entries are ignored.
        """
        source = self.source
        settings = {name: _as_received(values[name]) for name in self.declared}
        try:
            if isinstance(source, type):
                return source(**settings)
            if dataclasses.is_dataclass(source):
                return dataclasses.replace(self.source, **settings)
            return partial(source, **settings) if settings else source
        except Exception as error:
            given = ", ".join(f"{name}={values[name]!r:.40}" for name in settings) or "no settings"
            raise self.refusal(f"cannot be built with {given}: it raised {describe_error(error)}.") from error

    def checksum(self) -> str | None:
        """Return a checksum of the source code, or None if the source cannot be read.

        Comments and docstrings do not count, so editing them does not keep a run from resuming.
        """
        # The source of a lambda is its whole line, which may hold unrelated code.
        if self.name.startswith("<") and "<lambda>" in self.name:
            return None
        source = self.source.func if isinstance(self.source, partial) else self.source
        try:
            text = inspect.getsource(source if hasattr(source, "__qualname__") else type(source))
            tree = ast.parse(textwrap.dedent(text))
        except (OSError, TypeError, SyntaxError):
            return None
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
                del node.body[0]
        return hashlib.sha256(ast.unparse(tree).encode()).hexdigest()[:16]


def _default_of(source: Any, spec: dataclasses.Field[Any]) -> Any:
    """Return a dataclass field's default, or `_REQUIRED`. For an instance, return the field's value."""
    if not isinstance(source, type):
        return getattr(source, spec.name)
    if callable(spec.default_factory):
        return spec.default_factory()
    # A class that was pickled for a worker has its own copy of MISSING, so only its type can be compared.
    return _REQUIRED if isinstance(spec.default, type(_REQUIRED)) else spec.default


def split_code_and_values(kind: str, source: Any) -> tuple[Configurable, dict[str, Any]]:
    """Split what the user gave into the code and the values of its settings.

    Only an instance of a dataclass brings values with it. It is recorded as its class plus those values, so
    that a later run can build it again from its name.

    Args:
        kind: The role of the code: "add-on", or the name of the setting that holds it.
        source: A function, a class, an instance, a name such as "mine:Quota", or a `Configurable`.
    """
    if isinstance(source, Configurable) and source.setting == kind:
        return source, {}
    if isinstance(source, type) or not dataclasses.is_dataclass(source):
        return Configurable(kind, source), {}
    code = Configurable(kind, type(source))
    return code, {name: getattr(source, name) for name in code.declared}


def checked_values(
    code: Iterable[Configurable], given: Mapping[str, Any], taken: Iterable[str]
) -> OwnSettings:
    """Return a value for every setting that the user's code declares: the given one, or else its default.

    Args:
        code: The scenario's add-ons, and its objective and rate function if those are the user's.
        given: The values that the user gave, by name.
        taken: The names of eeca-gym's built-in settings, which the user's code may not declare.
    """
    values: dict[str, Any] = {}
    reserved = {*taken, *ARGUMENT_NAMES}
    for plugin in code:
        for name, declared in plugin.declared.items():
            if name in reserved or name in values:
                clash = "eeca-gym uses that name" if name in reserved else "your other code has one too"
                raise plugin.refusal(f"has a setting named {name}, but {clash}. Rename it.")
            if name in ADDON_DECLARATIONS and plugin.setting == "add-on":
                raise plugin.refusal(
                    f"has {name} as a setting, because the name has a type annotation. "
                    f"Assign {name} without an annotation."
                )
            if name != name.lower():
                raise plugin.refusal(
                    f"has a setting named {name}. Use lower case, as the settings in files and flags do."
                )
            value = given.get(name, declared.default)
            if value is _REQUIRED:
                raise plugin.refusal(f"has no default for its setting {name}. Give {name} a value.")
            values[name] = _checked_value(name, value, declared)
    check_names("setting of your own code:", given, values)
    return OwnSettings(values)


def _checked_value(name: str, value: Any, declared: _Declared) -> Any:
    """Check a value against its setting's annotation and default, and return it as the scenario keeps it.

    The annotation may be a type or the name of a type. A list is kept as a tuple, which cannot be edited.
    """
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    kind = getattr(declared.annotation, "__name__", declared.annotation)
    if value is None and declared.default is None:
        return None
    if kind == "bool" or isinstance(declared.default, bool):
        return flag(name, value)
    if kind == "int":
        return whole_number(name, value, -math.inf)
    if kind == "float":
        return math.inf if value == math.inf else real_number(name, value, -math.inf)
    expects_numbers = isinstance(declared.default, numbers.Real | list | tuple | np.ndarray)
    if not _is_plain(value) or (isinstance(value, str) and expects_numbers and "str" not in str(kind)):
        allowed = (
            "a number or a list of numbers" if expects_numbers else "a number, text or a list of numbers"
        )
        raise InputError(f"{name} must be {allowed}, not {value!r:.60}. A list is written as [1, 2].")
    return _as_tuples(value)


def _is_plain(value: Any) -> bool:
    """Return whether JSON and TOML can hold the value."""
    if value is None or isinstance(value, str):
        return True
    try:
        array = np.array(value)
    except (ValueError, TypeError):
        return False
    return array.dtype.kind in "biuf" and not np.isnan(array).any()


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, np.array(value).tolist())) if isinstance(value, list | tuple) else value


def _as_received(value: Any) -> Any:
    """Convert a stored value into the form that the user's code receives. A tuple becomes an array."""
    return np.array(value) if isinstance(value, tuple) else value
