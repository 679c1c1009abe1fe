"""The points of a sweep: a task with one or two settings varied."""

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

_PLAIN_VALUES = (str, os.PathLike, numbers.Number, np.generic, list, tuple)  # equal if their names are


class Point(NamedTuple):
    values: dict[str, Any]  # of the varied settings, as numbers or text
    changes: dict[str, Any]  # all that was given
    scenario: Scenario


@contextmanager
def at(point: str) -> Iterator[None]:
    """Errors in the block name the point."""
    try:
        yield
    except InputError as error:
        raise InputError(f"At {point}: {error}" if point else str(error)) from error.__cause__


def _shown(value: Any, place: int) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, numbers.Real | str):
        return value
    if callable(value) or is_dataclass(value):
        return name_of(value)
    if isinstance(value, list | tuple) and any(callable(each) or is_dataclass(each) for each in value):
        return ", ".join(str(_shown(each, place)) for each in value)
    return f"array {place}" if isinstance(value, np.ndarray) or len(str(value)) > 200 else str(value)


def told_apart(names: list[Any], objects: list[Any]) -> list[Any]:
    """Number the names that different objects share, as two lambdas or two instances of a class do."""
    sharing: dict[Any, list[int]] = {}
    for place, (name, each) in enumerate(zip(names, objects, strict=True)):
        if not isinstance(each, _PLAIN_VALUES):
            sharing.setdefault(name, []).append(place)
    names = list(names)
    for name, places in sharing.items():
        if 1 < len(places) == len({id(objects[place]) for place in places}):
            for number, place in enumerate(places, 1):
                names[place] = f"{name} #{number}"
    return names


def _checked(name: str, values: Any) -> list[tuple[Any, Any]]:
    """Each value as it is shown, and as it is."""
    if (
        isinstance(values, str | Mapping | set)
        or not isinstance(values, Iterable)
        or not (values := list(values))
    ):
        raise InputError(f"Give {name} a list of values to vary over, not {values!r:.60}.")
    shown = [_shown(value, place) for place, value in enumerate(values)]
    shown = told_apart(shown, values)
    if len(set(shown)) < len(shown):
        raise InputError(f"{name} has the value {max(shown, key=shown.count)} twice. Give each once.")
    return list(zip(shown, values, strict=True))


def points_of(task: Task, vary: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, Point]:
    """Every combination, under a label such as "users=4, channels=2"."""
    if len(vary) > 2:
        raise InputError(f"Vary one or two settings, not {len(vary)}. For more, run several sweeps.")
    refuse_argument_names([*vary, *fixed])
    for name in vary.keys() & fixed.keys():
        raise InputError(f"{name} is both varied and fixed. Leave one out.")
    for source in (task, *fixed.values()) if vary else ():
        if isinstance(source, str | os.PathLike) and is_stream(Path(source)):
            raise InputError(f"{source} can be read only once, and each point reads it. Save it as a file.")
    points = {}
    for combination in itertools.product(*itertools.starmap(_checked, vary.items())):
        shown, values = (
            {name: pair[part] for name, pair in zip(vary, combination, strict=True)} for part in (0, 1)
        )
        label, changes = ", ".join(f"{name}={value}" for name, value in shown.items()), {**fixed, **values}
        with at(label):
            points[label] = Point(shown, changes, make_scenario(task, **changes))
    return points
