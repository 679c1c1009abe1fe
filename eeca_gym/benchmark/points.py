"""Building the points of a sweep or a tuning. A point is a task with one value for each varied setting."""

import itertools
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.plugins import name_of
from eeca_gym.errors import InputError
from eeca_gym.readers.scenarios import Task, make_scenario, refuse_argument_names
from eeca_gym.readers.text import is_stream
from eeca_gym.scenario import Scenario

# Two values of these types are the same if they are shown the same, so they are never numbered.
_PLAIN_TYPES = (str, os.PathLike, numbers.Number, np.generic, list, tuple)
_LONGEST_SHOWN_VALUE = 200  # The unit is characters.


class Point(NamedTuple):
    """One combination of the varied settings' values.

    Attributes:
        values: The varied settings as the results show them. Each value is a number or text.
        changes: All the settings that the user gave, both fixed and varied, with their original values.
        scenario: The task with those changes applied.
    """

    values: dict[str, Any]
    changes: dict[str, Any]
    scenario: Scenario


@contextmanager
def errors_name_the_point(label: str) -> Iterator[None]:
    """Put a point's label before any InputError that the block raises, as in "At users=0: ..."."""
    try:
        yield
    except InputError as error:
        raise InputError(f"At {label}: {error}" if label else str(error)) from error.__cause__


def _is_code(value: Any) -> bool:
    """Return whether a value is the user's own code, such as a function or an add-on."""
    return callable(value) or is_dataclass(value)


def _display_value(value: Any, index: int) -> Any:
    """Return the number or text that stands for a setting's value in tables, files and plots.

    An array, or any other long value, is named after its index in the list of values.
    """
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, numbers.Real | str):
        return value
    if _is_code(value):
        return name_of(value)
    if isinstance(value, list | tuple) and any(map(_is_code, value)):
        return ", ".join(str(_display_value(item, index)) for item in value)
    if isinstance(value, np.ndarray) or len(str(value)) > _LONGEST_SHOWN_VALUE:
        return f"array {index}"
    return str(value)


def number_shared_names(names: list[Any], objects: list[Any]) -> list[Any]:
    """Add "#1", "#2" and so on to a name that different objects share, as two lambdas do.

    If one object is listed twice, its name stays the same, so that the caller can refuse the repeat.

    Args:
        names: The name of each object.
        objects: The objects, in the same order.
    """
    indices_by_name: dict[Any, list[int]] = {}
    for index, (name, named_object) in enumerate(zip(names, objects, strict=True)):
        if not isinstance(named_object, _PLAIN_TYPES):
            indices_by_name.setdefault(name, []).append(index)
    names = list(names)
    for name, indices in indices_by_name.items():
        all_differ = len({id(objects[index]) for index in indices}) == len(indices)
        if len(indices) > 1 and all_differ:
            for number, index in enumerate(indices, 1):
                names[index] = f"{name} #{number}"
    return names


def _checked_values(setting: str, values: Any) -> list[tuple[Any, Any]]:
    """Check the values of a varied setting, and return a pair (displayed value, original value) for each."""
    is_sequence = isinstance(values, Iterable) and not isinstance(values, str | Mapping | set)
    if is_sequence:
        values = list(values)
    if not (is_sequence and values):
        raise InputError(f"Give {setting} a list of values to vary over, not {values!r:.60}.")
    displayed = [_display_value(value, index) for index, value in enumerate(values)]
    displayed = number_shared_names(displayed, values)
    if len(set(displayed)) < len(displayed):
        raise InputError(
            f"The setting {setting} has the value {max(displayed, key=displayed.count)} twice, which would "
            "repeat a point. Give each value once."
        )
    return list(zip(displayed, values, strict=True))


def points_of(task: Task, vary: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, Point]:
    """Return a point for every combination of the varied values, under a label like "users=4, channels=2".

    Args:
        task: The scenario to start from.
        vary: The values of up to two settings. If it is empty, there is one point, with the label "".
        fixed: The settings that hold at every point.

    Raises:
        InputError: If the settings are not valid at some point, or cannot be varied in this way.
    """
    if len(vary) > 2:
        raise InputError(f"Vary one or two settings, not {len(vary)}. For more, run several sweeps.")
    refuse_argument_names([*vary, *fixed])
    for name in vary:
        if name in fixed:
            raise InputError(
                f"The setting {name} is both varied and fixed. Leave out either its list of values or its "
                "fixed value."
            )
    if vary:
        for source in (task, *fixed.values()):
            if isinstance(source, str | os.PathLike) and is_stream(Path(source)):
                raise InputError(
                    f"{source} is a stream that can be read only once, but every point needs to read it. "
                    "Save it as a file, and give that file instead."
                )

    choices = [_checked_values(name, values) for name, values in vary.items()]
    points = {}
    for combination in itertools.product(*choices):
        displayed, changes = {}, dict(fixed)
        for name, (displayed_value, value) in zip(vary, combination, strict=True):
            displayed[name] = displayed_value
            changes[name] = value
        label = ", ".join(f"{name}={value}" for name, value in displayed.items())
        with errors_name_the_point(label):
            points[label] = Point(displayed, changes, make_scenario(task, **changes))
    return points
